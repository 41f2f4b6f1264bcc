"""What a person can know about the robot."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, PlainSerializer, WrapValidator

from driftcore.errors import InputError, unknown
from driftcore.mirror import MirrorCamera
from driftcore.sensors import CompassSensor, LandmarkSensor, Laser, LineSensor, Odometer, Sensor
from driftcore.settings import Origin, Settings, merged, validate
from driftcore.stereo import OmniStereo
from driftcore.text import check_format, locate, read_toml

FORMAT = 1

AnySensor = Annotated[
    Odometer | LandmarkSensor | CompassSensor | LineSensor | MirrorCamera | Laser | OmniStereo,
    Field(discriminator="kind"),
]
_OwnOrBuiltIn = Annotated[
    AnySensor,
    WrapValidator(lambda value, build: value if isinstance(value, Sensor) else build(value)),
    PlainSerializer(lambda sensor: sensor.model_dump(mode="json", exclude_none=True)),
]
SomeSensor = TypeVar("SomeSensor", bound=Sensor)


class Rig(Settings):
    format: Literal[1] = 1
    sensors: dict[str, _OwnOrBuiltIn]

    def of_type(self, sensor_type: type[SomeSensor]) -> dict[str, SomeSensor]:
        """The sensors of one type, by name, in the rig's order."""
        return {name: s for name, s in self.sensors.items() if isinstance(s, sensor_type)}

    def overridden(self, changes: Mapping[str, Mapping[str, Any]], origin: Origin) -> "Rig":
        """This rig with keys replaced, sensor by sensor."""
        sensors = dict(self.sensors)
        for name, keys in changes.items():
            if name not in sensors:
                where = origin if isinstance(origin, str) else origin(f"rig.{name}")
                raise InputError(f"{where}: rig: {unknown('sensor', name, sensors)}")
            table = merged(sensors[name].model_dump(), keys)
            sensors[name] = validate(type(sensors[name]), table, origin, f"rig.{name}")
        return Rig(sensors=sensors)


def complete_sensors(sensors: object, folder: Path, *, infer_kinds: bool = True) -> None:
    """In tables of sensors: a mask's path starts from `folder`, and `kind` defaults to the name."""
    for name, sensor in sensors.items() if isinstance(sensors, dict) else ():
        if isinstance(sensor, dict):
            if infer_kinds:
                sensor.setdefault("kind", name)
            if isinstance(sensor.get("mask"), str):
                sensor["mask"] = str(locate(sensor["mask"], folder).resolve())


def load_rig(path: str | Path) -> Rig:
    """A rig from a TOML file with a table `[sensors.NAME]` for each sensor."""
    table = read_toml(Path(path))
    check_format(table, FORMAT, path)
    complete_sensors(table.get("sensors"), Path(path).parent)
    return validate(Rig, table, str(path))
