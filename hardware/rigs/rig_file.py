"""A rig file: a real robot's sensors, the devices that feed them, its drive and its truth."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, model_validator

from driftcore.errors import InputError, unknown
from driftcore.geometry.axes import axes_matrices
from driftcore.geometry.trajectory import Truth
from driftcore.io.text import locate
from driftcore.sensors import CameraPlacement
from driftcore.sensors.base import SpatialMount
from driftcore.sensors.registry import reading_type_of
from driftcore.sensors.rig import SensorTables, read_rig_file
from driftcore.settings import Real, Settings, merged, validate
from hardware.live.nmea_stream import is_receiver
from hardware.live.velocity_limiter import DriveConfig
from hardware.rigs.device_configs import AnyDeviceConfig, Ros2Config, SerialConfig
from hardware.true_poses import TRUTH
from worlds.config import Landmark

BUNDLED = Path(__file__).parent
_FILE_KINDS = ("video", "bag", "table", "nmea")


def _axes_name(name: str) -> str:
    axes_matrices(name.lower())
    return name.lower()


AxesName = Annotated[str, AfterValidator(_axes_name)]


class TruthConfig(Settings):
    """This table says that a device sends true poses, as motion capture does.

    They come as `$truth` lines on a serial link, or on the topic `topics.truth`. A simulated
    scenario keeps its limits on such a robot, which must then begin at the scenario's
    `robot.start`.
    """

    time_offset_s: Real = 0.0
    """This is added to the truth's stamps to give the time on the robot's clock."""
    axes: AxesName = "enu"
    """The axes of the true poses, with the same values as `source.truth_axes`."""
    mount: SpatialMount = SpatialMount()
    """The pose of the tracked marker in the body frame."""
    landmarks: tuple[Landmark, ...] = ()
    """The surveyed landmarks, against which a map is scored."""
    cameras: dict[str, CameraPlacement] = Field(default_factory=dict)
    """The surveyed pose of each fixed camera, by the sensor's name."""
    kidnaps_s: tuple[Real, ...] = ()
    """The times at which the robot was carried to another place, for `recovery_s`."""

    def build(self) -> Truth:
        return Truth(
            landmarks={mark.id: (mark.x_m, mark.y_m) for mark in self.landmarks},
            kidnaps=tuple(sorted(self.kidnaps_s)),
            cameras={name: place.pose for name, place in self.cameras.items()},
        )


class RigFile(Settings):
    """A rig file describes a real robot: its sensors, and the devices that deliver their readings.

    A rig whose devices are all files is a log. The files are merged by their stamps, and played at
    full speed. `locate` and `driftlab.load_rig` read only the sensors.
    """

    format: Literal[1] = 1
    """The version of the file's format."""
    description: str = ""
    """A line of text about the robot."""
    sensors: SensorTables = Field(default_factory=dict)
    """A table `[sensors.NAME]` for each sensor, with its `kind` and its rig keys."""
    devices: dict[str, AnyDeviceConfig] = Field(default_factory=dict)
    """A table `[devices.NAME]` for each port, camera or file that gives readings."""
    drive: DriveConfig | None = None
    """The limits for moving the robot."""
    truth: TruthConfig | None = None
    """The true poses that a device sends, and what was surveyed."""

    @property
    def is_live(self) -> bool:
        return any(device.is_live for device in self.devices.values())

    @property
    def driven(self) -> str | None:
        """The device that takes commands."""
        able = [
            n for n, config in self.devices.items() if isinstance(config, SerialConfig | Ros2Config)
        ]
        if self.drive is None or not self.is_live:
            return None
        if self.drive.device is None:  # A satellite receiver drives nothing.
            able = [name for name in able if not is_receiver(self.sensors_of(name))] or able
        if self.drive.device is None and len(able) != 1:
            raise ValueError(f"drive.device should name one of: {', '.join(able) or 'none can'}")
        if self.drive.device not in (None, *able):
            raise ValueError(f"drive.device: {unknown('device', self.drive.device, able)}")
        return self.drive.device or able[0]

    def sensors_of(self, device: str) -> SensorTables:
        named = self.devices[device].sensors
        claimed = [name for config in self.devices.values() for name in config.sensors or ()]
        is_ours = (lambda s: s not in claimed) if named is None else named.__contains__
        return {sensor: table for sensor, table in self.sensors.items() if is_ours(sensor)}

    @model_validator(mode="after")
    def _check(self) -> "RigFile":
        if not self.devices:
            raise ValueError('has no [devices.NAME] table; add one, such as kind = "serial"')
        for name, config in self.devices.items():
            for sensor in config.sensors or ():
                if sensor not in self.sensors:
                    raise ValueError(f"devices.{name}: {unknown('sensor', sensor, self.sensors)}")
            if self.is_live and config.kind in ("bag", "table"):
                raise ValueError(f"devices.{name}: a {config.kind} cannot join live devices")
            if self.is_live and config.kind == "nmea":
                raise ValueError(f'devices.{name}: is a file; a live receiver has kind = "serial"')
            if config.kind == "serial" and not self.sensors_of(name):
                raise ValueError(f"devices.{name}: feeds no sensor; add a [sensors.NAME] table")
        for sensor, table in self.sensors.items():
            feeding = [name for name in self.devices if sensor in self.sensors_of(name)]
            if len(feeding) != 1:
                raise ValueError(
                    f"sensors.{sensor}: is fed by {' and '.join(feeding) or 'no device'}; "
                    f'list it in one device, as sensors = ["{sensor}"]'
                )
            if sensor in (TRUTH, "drive"):
                raise ValueError(f"sensors.{sensor}: that name is reserved; choose another")
            try:
                reading_type_of(table)
            except ValueError as error:
                raise ValueError(f"sensors.{sensor}: {error}") from None
        _ = self.driven
        return self


class RigChanges(Settings):
    """The keys under `source`, which replace the file's."""

    devices: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Changes to the rig file's devices, as in `--set source.devices.base.port=COM3`."""
    drive: dict[str, Any] = Field(default_factory=dict)
    """Changes to the rig file's table `drive`, as in `--set source.drive.max_speed_m_s=0.2`."""


def bundled_rigs() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def recognizes(path: Path) -> bool:
    return path.suffix.lower() == ".toml" and path.is_file()


def load_rig_file(path: Path, changes: RigChanges | None = None) -> RigFile:
    table = read_rig_file(path)
    anchor_files(table, path.parent)
    if changes:
        devices = table.get("devices")
        for name, keys in changes.devices.items():
            if isinstance(devices, dict) and name not in devices and "kind" not in keys:
                raise InputError(f"{path}: source.devices: {unknown('device', name, devices)}")
        table = merged(table, changes.model_dump(exclude_defaults=True))
    return validate(RigFile, table, str(path))


def anchor_files(table: dict[str, Any], folder: Path) -> None:
    devices = table.get("devices")
    for device in devices.values() if isinstance(devices, dict) else ():
        if isinstance(device, dict) and device.get("kind") in _FILE_KINDS:
            path = device.get("path")
            if isinstance(path, str):
                device["path"] = str(locate(path, folder))
            elif isinstance(path, list):
                device["path"] = [str(locate(str(part), folder)) for part in path]
