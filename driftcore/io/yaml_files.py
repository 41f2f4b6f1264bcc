"""The one way that YAML is read: plain, or in OpenCV's dialect."""

import re
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, BeforeValidator, model_validator

from driftcore.bounds import MAX_NESTING, MAX_YAML_VALUES
from driftcore.errors import InputError
from driftcore.io.text import read_text, too_deep

_LOADER = yaml.CSafeLoader if yaml.__with_libyaml__ else yaml.SafeLoader
_OPENCV_MARKS = re.compile(r"^%YAML:1\.\d|(?<= )!!opencv-[a-z-]+(?=\s)", re.MULTILINE)
_DECIMAL_COMMA_VALUE = re.compile(r"^ *+\w++: ++-?\d++,\d++ *+(#|$)", re.MULTILINE)

FlatMatrix = BeforeValidator(lambda value: value.get("data") if isinstance(value, dict) else value)
"""Lets a list of numbers also be given as an OpenCV matrix."""


class YamlKeys(BaseModel):
    """Keys in any letter case. Others are passed over, since tools add their own."""

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        ours = {name.lower(): name for name in cls.model_fields}
        return {ours.get(str(key).strip().lower(), key): value for key, value in table.items()}


def read_yaml(path: Path) -> Any:
    """An OpenCV matrix comes as its table of `rows`, `cols` and `data`."""
    text = _OPENCV_MARKS.sub("", read_text(path).replace("\t", " "))
    # Code pages and pasting leave control characters, which YAML forbids.
    text = re.sub(r"[\x01-\x08\x0b-\x1f\x7f-\xa0]", " ", text)
    if _DECIMAL_COMMA_VALUE.search(text):  # C prints decimal commas in many locales.
        text = re.sub(r"(?<=[\s\[])(-?\d++),(?=\d++(?!,\d)[\s,\]]|\d++$)", r"\1.", text)
    try:
        _check_bounds(text, path)
        return yaml.load(text, _LOADER)
    # A tag such as !!bool or !!timestamp fails in its own way on a value that does not suit it.
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, OverflowError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        problem = str(getattr(error, "problem", error)).partition("\n")[0][:200]
        raise InputError(f"{place}: is not valid YAML ({problem}); mend it") from None


def _check_bounds(text: str, path: Path) -> None:
    """Measures what the text stands for, without building any of it."""
    # `deepest` has the deepest level reached in the whole, and in each open collection.
    count, deepest = 0, [0]
    # Each open collection has its anchor, and the count at its start.
    opened: list[tuple[str | None, int]] = []
    # Each anchor has the number of values and of levels that it stands for.
    sizes: dict[str | None, tuple[int, int]] = {}
    for event in yaml.parse(text, _LOADER):
        if isinstance(event, yaml.CollectionStartEvent):
            sizes[event.anchor] = 0, MAX_NESTING  # An alias within itself has no end.
            opened.append((event.anchor, count))
            deepest.append(len(opened))
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            (anchor, began), reached = opened.pop(), deepest.pop()
            sizes[anchor] = count - began, reached - len(opened)
            deepest[-1] = max(deepest[-1], reached)
        elif isinstance(event, yaml.AliasEvent):
            values, levels = sizes.get(event.anchor, (1, 0))
            count, deepest[-1] = count + values, max(deepest[-1], len(opened) + levels)
        else:
            count += isinstance(event, yaml.ScalarEvent)
        if deepest[-1] > MAX_NESTING:
            raise too_deep(path)
        if count > MAX_YAML_VALUES:
            raise InputError(
                f"{path}: holds more than the limit of {MAX_YAML_VALUES:,} values, "
                "with its aliases written out; keep only what is needed"
            )
