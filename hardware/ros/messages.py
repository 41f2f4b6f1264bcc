"""The standard message types that Driftlab speaks, and their bytes. No ROS is needed."""

import functools
import struct
from typing import Any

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

_CARRIERS: dict[type[Reading], tuple[str, ...]] = {
    Odometry: (ODOMETRY,),
    RangeScan: (LASER_SCAN,),
    Imu: (IMU,),
    Fix: (NAV_SAT_FIX,),
    MagneticField: (MAGNETIC_FIELD,),
    WheelTravel: (JOINT_STATE,),
    SteeredTravel: (JOINT_STATE,),
    Image: (IMAGE, COMPRESSED_IMAGE),
    ImagePair: (IMAGE, COMPRESSED_IMAGE),
    DisparityImage: (IMAGE,),
    LineScan: (CLOUD, LASER_SCAN),
    Compass: (QUATERNION, IMU),
    TruePose: (
        POSE,
        ODOMETRY,
        "geometry_msgs/msg/PoseWithCovarianceStamped",
        "geometry_msgs/msg/TransformStamped",
    ),
}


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
    if TF not in store.types:
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))
    return store


def build(message_type: str, *fields: Any) -> Any:
    return typestore(False).types[message_type](*fields)


def serialize(message: Any) -> bytes:
    return bytes(typestore(False).serialize_cdr(message, message.__msgtype__))


def deserialize(content: bytes, message_type: str, *, ros1: bool = False) -> Any:
    """A ValueError for bytes that are not such a message."""
    store = typestore(ros1)
    try:
        return (store.deserialize_ros1 if ros1 else store.deserialize_cdr)(content, message_type)
    except Exception as error:  # Bad bytes can make the generated parsers raise anything.
        raise ValueError(f"is not a whole {message_type}") from error


def stamp_of(message: Any) -> float:
    return message.header.stamp.sec + message.header.stamp.nanosec / 1e9


def peek_stamp(content: bytes) -> tuple[int, ...]:
    """Seconds and nanoseconds, from the CDR bytes of a message that starts with a header."""
    return struct.unpack_from("<iI" if content[1:2] == b"\1" else ">iI", content.ljust(12), 4)


def header(time: float, frame: str) -> Any:
    seconds = int(min(max(time // 1, -(2**31)), 2**31 - 1))
    nanoseconds = min(max(round((time - seconds) * 1e9), 0), 999_999_999)
    stamp = build("builtin_interfaces/msg/Time", seconds, nanoseconds)
    return build("std_msgs/msg/Header", stamp, frame)


def xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def xyzw(quaternion: Any) -> tuple[float, float, float, float]:
    return quaternion.x, quaternion.y, quaternion.z, quaternion.w
