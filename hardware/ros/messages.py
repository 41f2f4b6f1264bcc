"""The standard message types that Driftlab speaks, and their bytes. No ROS is needed."""

import functools
import math
import struct
from typing import Any, NamedTuple

from driftcore.sensors import (
    Compass,
    DisparityImage,
    Fix,
    Image,
    ImagePair,
    Imu,
    LineScan,
    MagneticField,
    Odometry,
    RangeScan,
    Reading,
    SteeredTravel,
    WheelTravel,
)
from hardware.true_poses import TruePose

ODOMETRY = "nav_msgs/msg/Odometry"
LASER_SCAN = "sensor_msgs/msg/LaserScan"
IMU = "sensor_msgs/msg/Imu"
NAV_SAT_FIX = "sensor_msgs/msg/NavSatFix"
MAGNETIC_FIELD = "sensor_msgs/msg/MagneticField"
JOINT_STATE = "sensor_msgs/msg/JointState"
IMAGE = "sensor_msgs/msg/Image"
COMPRESSED_IMAGE = "sensor_msgs/msg/CompressedImage"
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
CLOUD = "sensor_msgs/msg/PointCloud2"
QUATERNION = "geometry_msgs/msg/QuaternionStamped"
POSE = "geometry_msgs/msg/PoseStamped"
TF = "tf2_msgs/msg/TFMessage"
TWIST = "geometry_msgs/msg/Twist"
TWIST_STAMPED = "geometry_msgs/msg/TwistStamped"
TRANSFORM = "geometry_msgs/msg/TransformStamped"
VECTOR = "geometry_msgs/msg/Vector3Stamped"
POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"
GRID = "nav_msgs/msg/OccupancyGrid"
DIAGNOSTICS = "diagnostic_msgs/msg/DiagnosticArray"
MULTI_ECHO_SCAN = "sensor_msgs/msg/MultiEchoLaserScan"
OLD_CLOUD = "sensor_msgs/msg/PointCloud"
RANGE = "sensor_msgs/msg/Range"
ACKERMANN = "ackermann_msgs/msg/AckermannDriveStamped"
SENTENCE = "nmea_msgs/msg/Sentence"
_GPS_PACKAGES = "gps_msgs", "gps_common"  # The second is its name in ROS 1.

POSES = POSE, POSE_WITH_COVARIANCE, TRANSFORM
TWISTS = "geometry_msgs/msg/TwistWithCovarianceStamped", TWIST_STAMPED, TWIST
SCANS = LASER_SCAN, MULTI_ECHO_SCAN
IMAGES = IMAGE, COMPRESSED_IMAGE
BULKY = *IMAGES, CLOUD, OLD_CLOUD
"""The types that are too large to be looked at unless they are used."""

_CARRIERS: dict[type[Reading], tuple[str, ...]] = {
    Odometry: (ODOMETRY, TF, *POSES, *TWISTS),
    RangeScan: (*SCANS, CLOUD, OLD_CLOUD, RANGE),
    Imu: (IMU,),
    Fix: (NAV_SAT_FIX, *(f"{package}/msg/GPSFix" for package in _GPS_PACKAGES), SENTENCE),
    MagneticField: (MAGNETIC_FIELD, VECTOR),
    WheelTravel: (JOINT_STATE,),
    SteeredTravel: (JOINT_STATE, ACKERMANN),
    Image: IMAGES,
    ImagePair: IMAGES,
    DisparityImage: (IMAGE,),
    LineScan: (CLOUD, LASER_SCAN),
    Compass: (QUATERNION, IMU),
    TruePose: (*POSES, ODOMETRY, TF),
}
READ = frozenset({CAMERA_INFO, *(kind for kinds in _CARRIERS.values() for kind in kinds)})
"""Every type that is read."""

_HEADER = "std_msgs/Header header"
_GPS_STATUS = (
    f"{_HEADER}; uint16 satellites_used; int32[] satellite_used_prn; uint16 satellites_visible; "
    + "".join(f"int32[] satellite_visible_{what}; " for what in ("prn", "z", "azimuth", "snr"))
    + "int16 status; uint16 motion_source; uint16 orientation_source; uint16 position_source"
)
_GPS_NUMBERS = (
    "latitude longitude altitude track speed climb pitch roll dip time gdop pdop hdop vdop tdop "
    "err err_horz err_vert err_track err_speed err_climb err_time err_pitch err_roll err_dip"
)
_GPS_FIX = (
    f"{_HEADER}; GPSStatus status; "
    + "".join(f"float64 {name}; " for name in _GPS_NUMBERS.split())
    + "float64[9] position_covariance; uint8 position_covariance_type"
)
_FIELDS = {
    TF: "geometry_msgs/TransformStamped[] transforms",
    SENTENCE: f"{_HEADER}; string sentence",
    ACKERMANN: f"{_HEADER}; AckermannDrive drive",
    "ackermann_msgs/msg/AckermannDrive": (
        "float32 steering_angle; float32 steering_angle_velocity; float32 speed; "
        "float32 acceleration; float32 jerk"
    ),
    **{f"{package}/msg/GPSStatus": _GPS_STATUS for package in _GPS_PACKAGES},
    **{f"{package}/msg/GPSFix": _GPS_FIX for package in _GPS_PACKAGES},
}
"""The fields of the types that the rosbags library may lack, in their order on the wire."""


class Frames(NamedTuple):
    """What tells the messages of one topic apart. A leading slash is no part of a frame's name."""

    own: str
    parent: str = ""
    """Only a message that gives one frame's pose in another has it."""

    def __str__(self) -> str:
        return f"{self.parent}:{self.own}" if self.parent else self.own

    def on(self, topic: str) -> str:
        return f"{topic}@{self}"


def carriers(reading_type: type[Reading]) -> tuple[str, ...]:
    """The message types that can carry a type of reading. The first is the one that is written.

    A reading with no standard message of its own goes as a point cloud of its layout's columns.
    """
    return _CARRIERS.get(reading_type, (CLOUD,))


@functools.cache
def typestore(ros1: bool, /) -> Any:
    """These types have been the same in every release, so a bag's own definitions are not read."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    for kind, fields in _FIELDS.items():
        if kind not in store.types:
            store.register(get_types_from_msg(fields.replace("; ", "\n"), kind))
    return store


def build(message_type: str, *fields: Any) -> Any:
    return typestore(False).types[message_type](*fields)


def serialize(message: Any) -> bytes:
    return bytes(typestore(False).serialize_cdr(message, message.__msgtype__))


def deserialize(content: bytes, message_type: str, *, ros1: bool = False) -> Any:
    """A ValueError for bytes that are not such a message."""
    store = typestore(ros1)
    if message_type == RANGE and not ros1:
        content = _with_variance(content)
    try:
        return (store.deserialize_ros1 if ros1 else store.deserialize_cdr)(content, message_type)
    except Exception as error:  # Bad bytes can make the generated parsers raise anything.
        raise ValueError(f"is not a whole {message_type}") from error


def _with_variance(content: bytes) -> bytes:
    """A Range has had a variance at its end since ROS 2 Iron. An older one is given zero."""
    _, end = _string_at(content, 12, ros1=False)
    size = (end + 4) // 4 * 4 + 5 * 4  # After the frame come one byte and five floats.
    return bytes(content).ljust(size, b"\0") if len(content) >= size - 4 else content


def stamp_of(message: Any) -> float:
    """Zero for a message with no header."""
    head = getattr(message, "header", None)
    return float(head.stamp.sec + head.stamp.nanosec / 1e9) if head else 0.0


def peek_stamp(content: bytes, message_type: str) -> tuple[int, ...]:
    """Seconds and nanoseconds, from the CDR bytes of a message that starts with a header."""
    start = 8 if message_type == TF else 4
    return struct.unpack_from("<iI" if content[1:2] == b"\1" else ">iI", content.ljust(16), start)


def peek_frames(content: bytes, message_type: str, *, ros1: bool) -> Frames:
    """Without parsing the rest. The joints of a robot are one stream, whatever their frame."""
    if message_type in (TWIST, JOINT_STATE):
        return Frames("")
    # In both ROS 1 and CDR, 12 bytes stand before a header's frame.
    frame, end = _string_at(content, 12, ros1=ros1)
    if message_type not in (ODOMETRY, TRANSFORM):
        return Frames(frame)
    return Frames(_string_at(content, end if ros1 else (end + 3) // 4 * 4, ros1=ros1)[0], frame)


def _string_at(content: bytes, start: int, *, ros1: bool) -> tuple[str, int]:
    """A frame's name, and where it ends."""
    is_little = ros1 or content[1:2] == b"\1"
    end = start + 4 + int.from_bytes(content[start : start + 4], "little" if is_little else "big")
    if end > len(content):
        raise ValueError("is not a whole message")
    return bytes(content[start + 4 : end]).decode(errors="replace").rstrip("\0").lstrip("/"), end


def frames_of_link(link: Any) -> Frames:
    return Frames(link.child_frame_id.lstrip("/"), link.header.frame_id.lstrip("/"))


def is_static_tf(topic: str, message_type: str) -> bool:
    return message_type == TF and "static" in topic


def header(time: float, frame: str) -> Any:
    seconds = int(min(max(time // 1, -(2**31)), 2**31 - 1))
    nanoseconds = min(max(round((time - seconds) * 1e9), 0), 999_999_999)
    stamp = build("builtin_interfaces/msg/Time", seconds, nanoseconds)
    return build("std_msgs/msg/Header", stamp, frame)


def xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def xyzw(quaternion: Any) -> tuple[float, float, float, float]:
    return quaternion.x, quaternion.y, quaternion.z, quaternion.w


def pose_numbers(message: Any) -> tuple[float, ...]:
    """x, y, z, qx, qy, qz, qw"""
    if hasattr(message, "transform"):
        return (*xyz(message.transform.translation), *xyzw(message.transform.rotation))
    pose = getattr(message.pose, "pose", message.pose)
    return (*xyz(pose.position), *xyzw(pose.orientation))


def yaw_of(x: float, y: float, z: float, w: float) -> float:
    """A ValueError for numbers that are no quaternion."""
    if not 0.5 < math.hypot(x, y, z, w) < 2:
        raise ValueError("has no orientation")
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
