"""A rig file whose sensor keys are laid over a source's, as `--rig` and `rig_file` name one."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pydantic import Field

from driftcore.errors import InputError, log
from driftcore.io.text import check_format, read_toml
from driftcore.sensors.custom_kinds import is_plug_in
from driftcore.sensors.rig import FORMAT, Rig, SensorTables, complete_sensors
from driftcore.settings import Origin, Settings, validate
from hardware.rigs.rig_file import TruthConfig
from scenarios.sources import find_source
from scenarios.truth_correction import as_source_keys

RIG_FILE = "rig_file"
"""The key of a scenario, and of its overrides, that names one."""


class _Content(Settings):
    """A rig file may also be laid over a source's rig, by `--rig FILE` or the key `rig_file`.

    It may then hold any subset of the keys.

    - Each of these overrides those before it: the source's rig, the scenario's `rig_file`, the
      scenario's table `rig`, `--rig`, and `--set`.
    - In a simulation the file changes only what the estimators are told.
    - A sensor that the source lacks is ignored with a warning. The file is refused if the source
      lacks all its sensors, or has another `kind` under the same name.
    - The table `truth` corrects a log's truth. The tables `devices` and `drive` are ignored.
    - A run's `scenario.toml` holds the file's keys, so it no longer needs the file.
    """

    format: Literal[1] = 1
    description: str = ""
    sensors: SensorTables = Field(default_factory=dict)
    truth: TruthConfig = TruthConfig()
    # These are for opening a robot, and are passed over.
    devices: Any = None
    drive: Any = None


class RigOverlay(NamedTuple):
    path: str
    sensors: SensorTables
    truth_keys: dict[str, Any]
    """What its `[truth]` table sets under `source`."""

    def keys_for(self, scenario: Mapping[str, Any]) -> dict[str, Any]:
        """The scenario keys that it stands for. A simulation's truth needs no correction."""
        has_log = isinstance(scenario.get("source"), dict) and scenario["source"]
        return {"rig": self.sensors} | ({"source": self.truth_keys} if has_log else {})


def take_rig_file(keys: dict[str, Any], folder: Path, origin: str) -> RigOverlay | None:
    """The file that `keys` name, if any. The key that names it is removed."""
    name = keys.pop(RIG_FILE, None)
    if isinstance(keys.get("rig"), str | Path):
        if name is not None:
            raise InputError(f"{origin}: rig and {RIG_FILE} both name a rig file; keep one")
        name = keys.pop("rig")
    if name is None:
        return None
    if not (isinstance(name, str | Path) and name):
        raise InputError(f"{origin}: {RIG_FILE}: should be a path in quotes")
    path = find_source(name, folder)
    if not (table := read_toml(path)):
        raise InputError(f"{path}: is empty; add a [sensors.NAME] table, or name another rig file")
    check_format(table, FORMAT, path)
    complete_sensors(table.get("sensors"), path.parent, infer_kinds=False)
    content = validate(_Content, table, str(path))
    return RigOverlay(str(path), content.sensors, as_source_keys(content.truth))


def overlaid(
    rig: Rig, changes: SensorTables, overlays: Sequence[RigOverlay], origin: Origin
) -> Rig:
    """`rig` with a scenario's `changes`, into which the keys of `overlays` have been merged."""
    absent = {name for overlay in overlays for name in _absent_sensors(overlay, rig)}
    try:
        changed = rig.overridden({n: k for n, k in changes.items() if n not in absent}, origin)
    except InputError:
        for overlay in overlays:  # If a file fails by itself, that is the error to report.
            present = {n: keys for n, keys in overlay.sensors.items() if n not in absent}
            rig.overridden(present, overlay.path, under="sensors")
        raise
    for overlay in overlays:
        if names := ", ".join(name for name in overlay.sensors if name in absent):
            log.warning(f"{overlay.path}: passed over {names}, which the source does not have")
    return changed


def _absent_sensors(overlay: RigOverlay, rig: Rig) -> list[str]:
    """It refuses a file that seems to be another robot's."""
    absent = [name for name in overlay.sensors if name not in rig.sensors]
    if absent and len(absent) == len(overlay.sensors):
        raise InputError(
            f"{overlay.path}: sensors: the source has none of {', '.join(absent)}; "
            f"name them as it does: {', '.join(rig.sensors)}"
        )
    for name, sensor in rig.sensors.items():
        kind, own = overlay.sensors.get(name, {}).get("kind"), getattr(sensor, "kind", None)
        if kind not in (None, own) and not is_plug_in(kind):
            raise InputError(
                f"{overlay.path}: sensors.{name}.kind: is {kind!r}, and the source's {name!r} is "
                f"{own!r}; mend the kind or the name"
            )
    return absent
