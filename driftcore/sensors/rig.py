"""The rig: a robot's sensors, with their mounts, calibration and nominal noise."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import PlainSerializer

from driftcore.errors import InputError, unknown
from driftcore.geometry.lens import Lens
from driftcore.io.plugins import anchored
from driftcore.io.text import check_format, locate, read_toml
from driftcore.sensors import Sensor
from driftcore.sensors.custom_kinds import (
    columns_of,
    is_plug_in,
    load_kind,
    unloaded,
    with_other_kind,
)
from driftcore.sensors.registry import KINDS
from driftcore.settings import Origin, Settings, by_kind, merged, validate

FORMAT = 1
"""The newest version of the rig file's format."""
_COLUMNS = "driftlab.columns"
"""In a recording's rig, this holds the columns of a user's sensor. No rig key can be called so."""

_AnySensor = Annotated[
    Sensor,
    by_kind(Sensor, lambda: {name: kind.sensor for name, kind in KINDS.items()}),
    PlainSerializer(lambda sensor: sensor.model_dump(mode="json", exclude_none=True)),
]
SensorTables = dict[str, dict[str, Any]]
"""By name, sensors' keys that are not yet checked, and to which a device may still add."""
SomeSensor = TypeVar("SomeSensor", bound=Sensor)


class Rig(Settings):
    """The robot's sensors, with the extrinsics, the calibration and the noise of each."""

    format: Literal[1] = 1
    sensors: dict[str, _AnySensor]
    """The sensors, by name."""

    def of_type(self, sensor_type: type[SomeSensor]) -> dict[str, SomeSensor]:
        """Return the sensors of one class, by name, in the rig's order."""
        return {name: s for name, s in self.sensors.items() if isinstance(s, sensor_type)}

    def overridden(
        self, changes: Mapping[str, Mapping[str, Any]], origin: Origin, under: str = "rig"
    ) -> "Rig":
        """This rig with keys replaced, sensor by sensor. Errors name them as below `under`."""
        sensors = dict(self.sensors)
        for name, keys in changes.items():
            where = origin if isinstance(origin, str) else origin(f"{under}.{name}")
            if name not in sensors:
                raise InputError(f"{where}: {under}: {unknown('sensor', name, sensors)}")
            entry, table = type(sensors[name]), sensors[name].model_dump()
            if is_plug_in(kind := keys.get("kind")) and kind in KINDS:
                try:
                    entry, table = with_other_kind(sensors[name], kind)
                except ValueError as error:
                    raise InputError(f"{where}: {under}.{name}.kind: {error}") from None
            elif kind and columns_of(sensors[name]) and kind != table["kind"]:
                raise InputError(f'{where}: {under}.{name}.kind: should be as "file.py:Class"')
            sensors[name] = validate(entry, merged(table, keys), origin, f"{under}.{name}")
        return Rig(sensors=sensors)


def complete_sensors(sensors: object, folder: Path, *, infer_kinds: bool = True) -> None:
    """In tables of sensors: paths start from `folder`, and `kind` defaults to the name.

    A user's own kind is loaded, which runs its code. So this is only for what a person wrote.
    """
    for name, sensor in sensors.items() if isinstance(sensors, dict) else ():
        if isinstance(sensor, dict):
            if infer_kinds:
                sensor.setdefault("kind", name)
            if is_plug_in(sensor.get("kind")):
                sensor["kind"] = anchored(sensor["kind"], folder)
                load_kind(sensor["kind"])
            elif isinstance(sensor.get("mask"), str):
                sensor["mask"] = str(locate(sensor["mask"], folder).resolve())


def read_rig_file(path: Path) -> dict[str, Any]:
    table = read_toml(path)
    check_format(table, FORMAT, path)
    complete_sensors(table.get("sensors"), path.parent)
    return table


def load_rig(path: str | Path) -> Rig:
    """Read the sensors of the rig file at `path`, which has a table `[sensors.NAME]` for each."""
    table = read_rig_file(Path(path))
    # These keys are read when the robot is opened.
    for key in "description", "devices", "drive", "truth":
        table.pop(key, None)
    return validate(Rig, table, str(path))


def build_rig(tables: SensorTables, origin: str, **defaults: Any) -> Rig:
    return validate(Rig, {"sensors": {name: defaults | t for name, t in tables.items()}}, origin)


def rig_to_record(rig: Rig) -> dict[str, Any]:
    """As JSON holds it, with what `recorded_rig` needs."""
    table = rig.model_dump(mode="json", exclude_none=True)
    for name, sensor in rig.sensors.items():
        if columns := columns_of(sensor):
            table["sensors"][name][_COLUMNS] = columns
    return table


def recorded_rig(tables: SensorTables, origin: str) -> Rig:
    """No code is run: a user's own sensor stays unloaded until its `kind` is overridden."""
    sensors: dict[str, Any] = dict(tables)
    for name, table in tables.items():
        if isinstance(table, dict) and (_COLUMNS in table or is_plug_in(table.get("kind"))):
            try:
                sensors[name] = unloaded(table, table[_COLUMNS])
            except (ValueError, KeyError, TypeError):
                raise InputError(
                    f"{origin}: the keys of {name!r} are damaged; copy it again"
                ) from None
    return validate(Rig, {"sensors": sensors}, origin)


def recorded_plug_ins(tables: SensorTables) -> list[str]:
    """The names of the users' own sensors in a recording's rig."""
    return [name for name, table in tables.items() if isinstance(table, dict) and _COLUMNS in table]


def check_sensors(tables: SensorTables, origin: str, *, are_whole: bool) -> None:
    """Refuse bad keys of known kinds. Where they need not be whole, a lens may be left out."""
    completed = dict(tables)
    for name, table in tables.items():
        if not are_whole and issubclass(KINDS[table["kind"]].sensor, Lens):
            completed[name] = {"size_px": (640, 480), "focal_px": 500.0} | table
    build_rig(completed, origin)
