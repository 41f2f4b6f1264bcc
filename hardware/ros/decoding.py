"""Decodes standard ROS messages into raw readings."""

import math
from collections import Counter
from typing import Any

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import log
from driftcore.geometry.planar import Pose
from driftcore.sensors import (
    Compass,
    DisparityImage,
    Fix,
    Image,
    ImagePair,
    Imu,
    MagneticField,
    Measurement,
    Odometry,
    Reading,
    Scan,
)
from driftcore.sensors.gnss import FIX
from driftcore.sensors.kind import Layout
from driftcore.sensors.odometry import PoseSteps
from driftcore.sensors.registry import layout_of, reading_type_of
from driftcore.sensors.rig import SensorTables
from hardware.clock import DeviceClock
from hardware.ros import messages
from hardware.ros.joints import JointSteps
from hardware.ros.messages import xyz, xyzw
from hardware.ros.pictures import colour_pixels, stored_pixels
from hardware.true_poses import TRUTH, TruePose

_FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), start=1))
"""The NumPy type for each datatype code of sensor_msgs/PointField."""
_STATUS_NOT_SET = -2
"""What NavSatStatus holds, since ROS 2 Jazzy, if the driver leaves it alone."""
_LARGEST_VARIANCE = 1e12
"""In m^2. Above it, a driver means "unknown". It is chosen."""


class Decoder:
    """For one bag or node. A message that makes no sense is counted, and the first one is told."""

    def __init__(self, name: str, tables: SensorTables, clock: DeviceClock, *, ros1: bool) -> None:
        self._name, self._tables, self._clock, self._ros1 = name, tables, clock, ros1
        self._kinds = {sensor: reading_type_of(table) for sensor, table in tables.items()}
        self._kinds[TRUTH] = TruePose
        clock.sharing_stamps |= {s for s, t in self._kinds.items() if issubclass(t, Measurement)}
        self._start_afresh()
        self._unusable: Counter[str] = Counter()

    def decode(
        self, sensor: str, message_type: str, content: bytes, arrival: float
    ) -> Reading | None:
        try:
            message = messages.deserialize(content, message_type, ros1=self._ros1)
            time = self._clock.time(sensor, messages.stamp_of(message), arrival)
            return None if time is None else self._reading(sensor, time, message)
        except ValueError as error:
            if not self._unusable[sensor]:
                log.warning(f"{self._name}: a message of {sensor!r} {error}; such are skipped")
            self._unusable[sensor] += 1
            return None

    def notes(self) -> list[str]:
        return [f"{n} messages of {name!r} were not usable" for name, n in self._unusable.items()]

    def _start_afresh(self) -> None:
        """After a restart, poses and joints count from a new origin."""
        self._restarts = self._clock.restarts
        self._steps = {sensor: PoseSteps(sensor) for sensor in self._tables}
        self._joints = {sensor: JointSteps(sensor, keys) for sensor, keys in self._tables.items()}

    def _reading(self, sensor: str, time: float, message: Any) -> Reading | None:
        kind = self._kinds[sensor]
        if self._restarts != self._clock.restarts:
            self._start_afresh()
        if message.__msgtype__ == messages.JOINT_STATE:
            return self._joints[sensor](time, message)
        if kind is Odometry:
            pose = message.pose.pose
            return self._steps[sensor].to(
                time, Pose(pose.position.x, pose.position.y, _yaw(pose.orientation))
            )
        if kind is Imu:
            rate = _given(message.angular_velocity, message.angular_velocity_covariance)
            force = _given(message.linear_acceleration, message.linear_acceleration_covariance)
            return Imu(time, sensor, rate, force)
        if kind is Fix:
            return _fix(time, sensor, message)
        if kind is MagneticField:
            return MagneticField(time, sensor, _magnetic_field(message))
        if kind is Compass:
            return Compass(time, sensor, _heading(message))
        if kind is Image:
            return Image(time, sensor, colour_pixels(message))
        if kind is ImagePair:
            return ImagePair(time, sensor, *np.vsplit(colour_pixels(message), 2))
        if kind is DisparityImage:
            return DisparityImage(time, sensor, stored_pixels(message, "f4", 1).astype(float))
        if kind is TruePose:
            return TruePose(time, sensor, _pose_numbers(message))
        if issubclass(kind, Scan) and message.__msgtype__ == messages.LASER_SCAN:
            with np.errstate(invalid="ignore"):  # Drivers send signalling NaNs too.
                rays = np.arange(len(message.ranges))
                bearings = message.angle_min + message.angle_increment * rays
                return kind(time, sensor, message.ranges, bearings)
        layout = layout_of(kind)
        return layout.restore(sensor, time, _cloud_rows(message, layout))


def _fix(time: float, sensor: str, message: Any) -> Fix:
    """The accuracy is the root of the mean of the variances to the east and north."""
    east, north = message.position_covariance[[0, 4]].tolist()
    is_stated = message.position_covariance_type and east > 0 and north > 0
    variance = (east + north) / 2 if is_stated and east + north < _LARGEST_VARIANCE else math.nan
    status = FIX if message.status.status == _STATUS_NOT_SET else message.status.status
    place = message.latitude, message.longitude, message.altitude
    return Fix(time, sensor, *place, math.sqrt(variance), status)


def _magnetic_field(message: Any) -> tuple[float, float, float]:
    """A ValueError for zeros or NaN, which drivers send where there is no magnetometer."""
    field = _given(message.magnetic_field, message.magnetic_field_covariance)
    if not 0 < math.hypot(*field) < math.inf:
        raise ValueError("has no field")
    return field


def _yaw(quaternion: Any) -> float:
    x, y, z, w = xyzw(quaternion)
    if not 0.5 < math.hypot(x, y, z, w) < 2:
        raise ValueError("has no orientation")
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def _heading(message: Any) -> float:
    if message.__msgtype__ != messages.IMU:
        return _yaw(message.quaternion)
    if message.orientation_covariance[0] == -1:
        raise ValueError("marks its orientation as not measured")
    return _yaw(message.orientation)


def _given(vector: Any, covariance: Floats) -> tuple[float, float, float]:
    """An IMU marks what it does not measure with a variance of -1."""
    return (math.nan, math.nan, math.nan) if covariance[0] == -1 else xyz(vector)


def _pose_numbers(message: Any) -> tuple[float, ...]:
    if hasattr(message, "transform"):
        return (*xyz(message.transform.translation), *xyzw(message.transform.rotation))
    pose = getattr(message.pose, "pose", message.pose)
    return (*xyz(pose.position), *xyzw(pose.orientation))


def _cloud_rows(cloud: Any, layout: Layout) -> Floats:
    """Fields by name. Points with x and y alone give their range and bearing."""
    count, order = cloud.width * cloud.height, ">" if cloud.is_bigendian else "<"
    if not count:
        return np.empty(0)
    if not 0 < count * cloud.point_step <= len(cloud.data):
        raise ValueError("has fewer points than its size says")
    fields: dict[str, Floats] = {
        c.name: np.full(count, c.default, float) for c in layout.columns if c.default is not None
    }
    with np.errstate(invalid="ignore", over="ignore"):
        for field in cloud.fields:
            if field.datatype in _FIELD_TYPES:
                stored = order + _FIELD_TYPES[field.datatype]
                view = np.ndarray(count, stored, cloud.data, field.offset, (cloud.point_step,))
                fields[field.name] = view.astype(float)
        if "x" in fields and "y" in fields:
            fields.setdefault("range", np.hypot(fields["x"], fields["y"]))
            fields.setdefault("bearing", np.arctan2(fields["y"], fields["x"]))
    if lacking := [name for name in layout.names if name not in fields]:
        raise ValueError(f"lacks the field {lacking[0]}")
    return np.column_stack([fields[name] for name in layout.names]).ravel()
