"""The what-if form: the estimators' options and the noise that the rig states, as text to edit."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from driftcore.errors import InputError
from driftcore.settings import other_angle_unit, validate
from scenarios.assembly import Assembly
from scenarios.overrides import apply_override, parse_override

# A rig's key is about noise if its name holds one of these.
_NOISE_WORDS = "sigma", "noise", "walk"


@dataclass
class Entry:
    key: str
    """As `--set` takes it."""
    was: str
    text: str

    @property
    def is_changed(self) -> bool:
        return self.text != self.was

    @property
    def value(self) -> Any:
        return parse_override(f"value={self.text}")[1]


class Form:
    def __init__(self, assembly: Assembly, estimator: str, sensor: str | None) -> None:
        """It opens at the noise of `sensor`, or else at the options of `estimator`."""
        self._rig = assembly.source.rig
        self._options = {n: assembly.estimators[n].options for n in assembly.scenario.estimators}
        options = {name: one.model_dump(mode="json") for name, one in self._options.items()}
        pairs = list(_flattened("estimators", options))
        for name, table in self._rig.model_dump(mode="json", exclude_none=True)["sensors"].items():
            for key, value in _flattened("", table):
                if any(word in key for word in _NOISE_WORDS) and isinstance(value, float):
                    in_degrees = "_rad" in key and "_deg" in other_angle_unit(key)
                    key, value = (
                        (other_angle_unit(key), math.degrees(value)) if in_degrees else (key, value)
                    )
                    pairs.append((f"rig.{name}{key}", value))
        self.entries = [Entry(key, _text(value), _text(value)) for key, value in pairs]
        start = f"rig.{sensor}." if sensor else f"estimators.{estimator}."
        self.picked = next((i for i, e in enumerate(self.entries) if e.key.startswith(start)), 0)
        self.is_typing, self.problem = False, ""

    def pick(self, row: int) -> None:
        self.picked, self.is_typing = row % len(self.entries), False

    def type(self, letters: str) -> None:
        """The first of them replace the value."""
        entry = self.entries[self.picked]
        entry.text, self.is_typing = entry.text * self.is_typing + letters, True

    def erase(self) -> None:
        entry = self.entries[self.picked]
        entry.text, self.is_typing = entry.text[:-1], True

    def scale(self, factor: float) -> None:
        """Of a number; a yes or no is turned over."""
        entry, self.is_typing = self.entries[self.picked], False
        if isinstance(value := entry.value, bool):
            entry.text = _text(not value)
        elif isinstance(value, int | float) and math.isfinite(value):
            entry.text = _text(type(value)(value * factor))

    def changes(self) -> dict[str, Any] | None:
        """The overrides; or None, with the `problem` set, if one would be refused."""
        changes = {}
        for row, entry in enumerate(self.entries):
            if entry.is_changed and entry.text.strip():
                changes[entry.key] = entry.value
                self.picked = row
        try:
            self._check(changes)
        except InputError as error:
            self.problem = str(error).removeprefix("what if: ")
            return None
        return changes

    def _check(self, changes: Mapping[str, Any]) -> None:
        options = {
            n: o.model_dump(mode="json", exclude_none=True) for n, o in self._options.items()
        }
        table: dict[str, Any] = {"estimators": options, "rig": {}}
        for key, value in changes.items():
            apply_override(table, key, value)
        for name, before in self._options.items():
            validate(type(before), options[name], "what if", f"estimators.{name}")
        self._rig.overridden(table["rig"], "what if")


def _flattened(prefix: str, table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(f"{prefix}.{key}", value)
        else:
            yield f"{prefix}.{key}", value


def _text(value: Any) -> str:
    """As TOML has it; nothing for an option that is not set."""
    if isinstance(value, float):
        return repr(float(f"{value:.6g}"))
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)
