"""The `[devices.NAME]` tables of a rig file."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field, field_validator

from driftcore.settings import Count, Positive, Real, Settings
from hardware.logs.nmea import NmeaOptions
from hardware.logs.tables.columns import TableOptions
from hardware.ros.bags import BagOptions


class DeviceConfig(Settings):
    is_live: ClassVar[bool] = False

    sensors: tuple[str, ...] | None = None
    """Those that it feeds; by default all that no other device names."""


class _WatchedDeviceConfig(DeviceConfig):
    patience_s: Annotated[Positive, Field(le=3600)] = 5.0
    """After so long with no reading, the run ends."""


class SerialConfig(_WatchedDeviceConfig):
    is_live: ClassVar[bool] = True
    kind: Literal["serial"]
    port: str
    baud: Annotated[Count, Field(le=100_000_000)] = 115_200


class Ros2Config(_WatchedDeviceConfig, BagOptions):
    is_live: ClassVar[bool] = True
    kind: Literal["ros2"]
    cmd_vel: str = "/cmd_vel"


class _ImageDeviceConfig(_WatchedDeviceConfig):
    path: int | str | tuple[int | str, int | str]
    """For a stereo sensor two: the lower camera and the upper."""

    @field_validator("path", mode="before")
    @classmethod
    def _check_path(cls, path: object) -> object:
        parts = path if isinstance(path, list | tuple) and len(path) == 2 else [path]
        if not all(isinstance(part, str) or part in range(1000) for part in parts):
            raise ValueError("should be a path, a camera's number, or a list of two of those")
        return path

    @property
    def paths(self) -> tuple[int | str, ...]:
        return self.path if isinstance(self.path, tuple) else (self.path,)


class CameraConfig(_ImageDeviceConfig):
    is_live: ClassVar[bool] = True
    kind: Literal["camera"]
    rate_hz: Positive | None = None
    fourcc: Annotated[str, Field(pattern=r"^[ -~]{4}$")] | None = None


class VideoConfig(_ImageDeviceConfig):
    kind: Literal["video"]
    start_s: Real = 0.0
    """The time of its first frame, on the clock of the other files."""


class BagConfig(DeviceConfig, BagOptions):
    kind: Literal["bag"]
    path: str


class TableConfig(DeviceConfig, TableOptions):
    kind: Literal["table"]
    path: str


class NmeaConfig(DeviceConfig, NmeaOptions):
    kind: Literal["nmea"]
    path: str


AnyDeviceConfig = Annotated[
    SerialConfig | Ros2Config | CameraConfig | VideoConfig | BagConfig | TableConfig | NmeaConfig,
    Field(discriminator="kind"),
]
