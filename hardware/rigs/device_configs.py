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
    """The sensors that this device feeds. By default it feeds all that no other device names."""


class _WatchedDeviceConfig(DeviceConfig):
    patience_s: Annotated[Positive, Field(le=3600)] = 5.0
    """The run ends when the device has given no reading for this long."""


class SerialConfig(_WatchedDeviceConfig):
    """A serial link that speaks Driftlab's protocol, or a satellite receiver that speaks NMEA."""

    is_live: ClassVar[bool] = True
    kind: Literal["serial"]
    port: str
    """The name of the port, such as `"/dev/ttyUSB0"` or `"COM3"`."""
    baud: Annotated[Count, Field(le=100_000_000)] = 115_200
    """The speed of the link in bits per second."""


class PublishConfig(Settings):
    """The ROS 2 topics of `--publish`. An empty name leaves that topic out."""

    odometry: str = "/driftlab/odometry"
    """The topic of the robot's pose in the map, as `nav_msgs/Odometry` with covariances. A lost
    pose has a position variance of a million m²."""
    tf: str = "/tf"
    """The topic of the transform from `map` to `odom` (REP 105). It is made from the pose in the
    odometry's messages, and leads to the base if those name no frames. It is not sent while the
    pose is lost, or if another node places that frame."""
    map: str = "/map"
    """The topic of a latched `nav_msgs/OccupancyGrid`. It is the given map, or else the map of the
    estimator's scans, which is renewed at most every 5 s."""
    diagnostics: str = "/diagnostics"
    """The topic of the estimator's health, which is sent each second and when it changes. It is OK
    for `tracking`, WARN for `degenerate` and `ambiguous`, and ERROR for `lost`."""
    initial_pose: str = "/initialpose"
    """The topic that is listened to for a new pose, as RViz's "2D Pose Estimate" sends it. Every
    estimator then starts again from that pose. It keeps a given map, but forgets what it has mapped
    and learned, and its path is not smoothed."""
    map_frame: Annotated[str, Field(pattern=r"^\w[\w/]*$")] = "map"
    """The name of the estimator's frame in these messages."""


class Ros2Config(_WatchedDeviceConfig, BagOptions):
    """Live ROS 2 topics.

    Topics and sensors are found as in a bag, but joint states and Ackermann states must be declared
    or chosen.
    """

    is_live: ClassVar[bool] = True
    kind: Literal["ros2"]
    cmd_vel: str = "/cmd_vel"
    """The topic for velocity commands. They are sent as `Twist` or `TwistStamped`, whichever the
    robot listens for. The stamp is the node's present time. If the odometry's clock is over 0.25 s
    off, as in a simulator, it is the present time of that clock."""
    publish: PublishConfig = PublishConfig()
    """The topics of `--publish`."""


class _ImageDeviceConfig(_WatchedDeviceConfig):
    path: int | str | tuple[int | str, int | str]
    """The camera's number, or a file or an address that OpenCV opens. A stereo sensor takes two:
    the lower camera and then the upper one."""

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
    """A live camera. It is asked for images of the sensor's `size_px`."""

    is_live: ClassVar[bool] = True
    kind: Literal["camera"]
    rate_hz: Positive | None = None
    """The frame rate to ask the driver for. By default the driver chooses."""
    fourcc: Annotated[str, Field(pattern=r"^[ -~]{4}$")] | None = None
    """The four-letter code of the pixel format to ask the driver for, such as `"MJPG"`."""


class VideoConfig(_ImageDeviceConfig):
    """A video file. Beside live devices, it plays in real time."""

    kind: Literal["video"]
    start_s: Real = 0.0
    """The time of the first frame, on the clock of the other files."""


class BagConfig(DeviceConfig, BagOptions):
    """A ROS 1 or ROS 2 bag."""

    kind: Literal["bag"]
    path: str
    """The bag's file or folder."""


class TableConfig(DeviceConfig, TableOptions):
    """A table of readings, such as a CSV file."""

    kind: Literal["table"]
    path: str
    """The table's file."""


class NmeaConfig(DeviceConfig, NmeaOptions):
    """A log of NMEA sentences, which feeds one `gnss` sensor."""

    kind: Literal["nmea"]
    path: str
    """The log's file."""


AnyDeviceConfig = Annotated[
    SerialConfig | Ros2Config | CameraConfig | VideoConfig | BagConfig | TableConfig | NmeaConfig,
    Field(discriminator="kind"),
]
