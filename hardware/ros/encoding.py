"""Encodes raw readings as standard ROS messages, each in its sensor's frame."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import Floats
from driftcore.geometry.lens import Lens
from driftcore.geometry.planar import Pose, Twist, polar_to_points, spatial_rotation
from driftcore.interfaces.initial_pose import INITIAL_POSE, InitialPose
from driftcore.sensors import (
    CameraPose,
    Compass,
    DisparityImage,
    Fix,
    FixedCamera,
    Image,
    ImagePair,
    Imu,
    ImuSensor,
    Laser,
    MagneticField,
    Odometer,
    Odometry,
    PinholeCamera,
    RangeScan,
    Reading,
    Scanner,
    Sensor,
    SpatialMount,
    SteeredTravel,
    WheelTravel,
)
from driftcore.sensors.encoders import TravelSum
from driftcore.sensors.laser import even_rays
from driftcore.sensors.odometry import PoseSum
from driftcore.sensors.registry import layout_of
from driftcore.sensors.rig import Rig
from hardware.ros import messages
from hardware.ros.joints import joint_state
from hardware.ros.messages import build, header
from hardware.true_poses import TRUTH, TruePose

MAP_FRAME, ODOMETRY_FRAME, BODY_FRAME = "map", "odom", "base_link"
"""The frames of REP 105."""
_UNKNOWN = np.zeros(36)
"""The covariance that means "unknown", by the convention of sensor_msgs/Imu."""
_ABSENT = np.array([-1.0, *[0.0] * 8])
"""The covariance that means "not measured", by the same convention."""


def ros_names(names: Iterable[str], *reserved: str) -> dict[str, str]:
    """For each name a distinct one that ROS takes for a topic or a frame."""
    taken: dict[str, str] = {}
    for name in names:
        word = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
        word = word if word[:1].isalpha() else f"sensor_{word}".strip("_")
        while word in (*taken.values(), BODY_FRAME, "tf", "tf_static", "cmd_vel", *reserved):
            word += "_2"
        taken[name] = word
    return taken


class Encoder:
    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._topics = ros_names([TRUTH, *rig.sensors, INITIAL_POSE])
        self._frames = ros_names(self._topics, MAP_FRAME, ODOMETRY_FRAME)
        self._sums: dict[str, PoseSum] = defaultdict(PoseSum)
        self._counters: dict[str, TravelSum] = defaultdict(TravelSum)

    def topic(self, sensor: str) -> str:
        is_camera = sensor in self._rig.sensors and self._rig.sensors[sensor].gives is Image
        return f"/{self._topics[sensor]}" + "/image_raw" * is_camera

    def static_frames(self, time: float, cameras: Mapping[str, CameraPose]) -> Any:
        """The mounts, and in the map those of the fixed cameras that `cameras` places."""
        links = []
        for name, sensor in self._rig.sensors.items():
            if not isinstance(sensor, FixedCamera):
                links.append(_mount(time, self._frames[name], sensor))
            elif pose := cameras.get(name):
                place = pose.position, _as_quaternion(pose.rotation)
                links.append(transform(time, MAP_FRAME, self._frames[name], *place))
        return build(messages.TF, links)

    def latched(self, time: float, cameras: Mapping[str, CameraPose] = {}) -> dict[str, Any]:
        """By topic, what is sent once: the static frames and the lenses."""
        sensors = self._rig.sensors.items()
        return {"/tf_static": self.static_frames(time, cameras)} | {
            f"/{self._topics[name]}/camera_info": _camera_info(time, self._frames[name], sensor)
            for name, sensor in sensors
            if isinstance(sensor, Lens)
        }

    def message(self, reading: Reading) -> Any:
        frame, sensor = self._frames[reading.sensor], self._rig.sensors.get(reading.sensor)
        head = header(reading.time, frame)
        match reading:
            case Odometry():
                return self._odometry(reading, frame if sensor and any(sensor.mount.pose) else None)
            case Imu():
                return _imu(
                    head, sensor.in_si(reading) if isinstance(sensor, ImuSensor) else reading
                )
            case WheelTravel() | SteeredTravel() if isinstance(sensor, Odometer):
                return joint_state(head, sensor, self._counters[reading.sensor](reading))
            case Fix():
                return _nav_sat_fix(head, reading)
            case MagneticField():
                field = _vector(*reading.field.tolist())
                return build(messages.MAGNETIC_FIELD, head, field, _UNKNOWN[:9])
            case Compass():
                return build(messages.QUATERNION, head, _about_z(reading.heading))
            case RangeScan():
                return _laser_scan(
                    head, reading, sensor if isinstance(sensor, Scanner) else Laser()
                )
            case Image():
                return _image(head, reading.pixels)
            case ImagePair():
                return _image(head, np.vstack([reading.lower, reading.upper]))
            case DisparityImage():
                return _image(head, reading.disparities.astype(np.float32))
            case TruePose():
                pose = _pose(reading.numbers[:3], _quaternion(*reading.numbers[3:]))
                return build(messages.POSE, header(reading.time, MAP_FRAME), pose)
            case InitialPose():
                return build(
                    messages.POSE, header(reading.time, MAP_FRAME), planar_pose(reading.pose)
                )
        return _cloud(head, reading)

    def _odometry(self, step: Odometry, own_frame: str | None) -> Any:
        pose = self._sums[step.sensor](step)
        is_timed = step.duration > 0 and math.isfinite(sum(step.motion))
        velocity = step.motion.travel().times(1 / step.duration) if is_timed else Twist()
        return build(
            messages.ODOMETRY,
            header(step.time, ODOMETRY_FRAME),
            own_frame or BODY_FRAME,
            build("geometry_msgs/msg/PoseWithCovariance", planar_pose(pose), _UNKNOWN),
            build("geometry_msgs/msg/TwistWithCovariance", twist_message(velocity), _UNKNOWN),
        )


def twist_message(twist: Twist) -> Any:
    return build(messages.TWIST, _vector(twist.forward, twist.left, 0), _vector(0, 0, twist.turn))


def planar_pose(pose: Pose) -> Any:
    return _pose((pose.x, pose.y, 0), _about_z(pose.yaw))


def _vector(*xyz: float) -> Any:
    return build("geometry_msgs/msg/Vector3", *xyz)


def _quaternion(*xyzw: float) -> Any:
    return build("geometry_msgs/msg/Quaternion", *xyzw)


def _about_z(yaw: float) -> Any:
    half = yaw / 2 if math.isfinite(yaw) else math.nan
    return _quaternion(0, 0, math.sin(half), math.cos(half))


def _pose(position: Iterable[float], orientation: Any) -> Any:
    return build("geometry_msgs/msg/Pose", build("geometry_msgs/msg/Point", *position), orientation)


def _imu(head: Any, imu: Imu) -> Any:
    rate, force = _vector(*imu.rate.tolist()), _vector(*imu.force.tolist())
    force_covariance = _ABSENT if math.isnan(force.x) else _UNKNOWN[:9]
    level = _quaternion(0, 0, 0, 1)
    return build(messages.IMU, head, level, _ABSENT, rate, _UNKNOWN[:9], force, force_covariance)


def _nav_sat_fix(head: Any, fix: Fix) -> Any:
    """The vertical sigma is not known. It is given as twice the horizontal, and so approximated."""
    is_stated = 0 < fix.accuracy < 1e12
    covariance = np.diag([1.0, 1.0, 4.0]).ravel() * (fix.accuracy**2 if is_stated else 0.0)
    status = build("sensor_msgs/msg/NavSatStatus", max(fix.status, -1), 1)
    place = fix.latitude_deg, fix.longitude_deg, fix.altitude
    return build(messages.NAV_SAT_FIX, head, status, *place, covariance, int(is_stated))


def _laser_scan(head: Any, scan: RangeScan, sensor: Scanner) -> Any:
    first, step, ranges = even_rays(scan)
    angles = first, first + step * max(len(ranges) - 1, 0), step
    increment = 0.0
    if isinstance(sensor, Laser) and len(ranges) > 1:
        increment = sensor.sweep_s / (len(ranges) - 1) * (-1) ** (sensor.sweep_order == "reverse")
    with np.errstate(over="ignore"):
        rounded = ranges.astype(np.float32)
    bounds = sensor.min_range_m, sensor.max_range_m
    return build(messages.LASER_SCAN, head, *angles, increment, 0, *bounds, rounded, rounded[:0])


def _image(head: Any, pixels: NDArray[Any]) -> Any:
    encoding = "32FC1" if pixels.dtype == np.float32 else "mono8" if pixels.ndim == 2 else "bgr8"
    rows, columns = pixels.shape[:2]
    content = np.ascontiguousarray(pixels).view(np.uint8).ravel()
    return build(messages.IMAGE, head, rows, columns, encoding, 0, len(content) // rows, content)


def _cloud(head: Any, reading: Reading) -> Any:
    """x, y and z for viewers, in metres or pixels, and then the reading's own columns."""
    own = layout_of(type(reading))
    rows = own.flatten(reading).reshape(-1, len(own.columns))
    columns = dict(zip(own.names, rows.T, strict=True))
    axes = [(axis, "<f4") for axis in "xyz" if axis not in columns]
    layout = np.dtype(axes + [(name, "<f8") for name in columns])
    points = np.zeros(len(rows), layout)
    with np.errstate(invalid="ignore", over="ignore"):
        if "range" in columns and "bearing" in columns:
            points["x"], points["y"] = polar_to_points(columns["range"], columns["bearing"]).T
        elif "u" in columns and "v" in columns:
            points["x"], points["y"] = columns["u"], columns["v"]
    for name, values in columns.items():
        points[name] = values
    fields = [
        build("sensor_msgs/msg/PointField", name, offset, 7 if number.itemsize == 4 else 8, 1)
        for name, (number, offset, *_) in (layout.fields or {}).items()
    ]
    sizes = layout.itemsize, points.nbytes
    content = points.view(np.uint8)
    return build(messages.CLOUD, head, 1, len(rows), fields, False, *sizes, content, False)


def _mount(time: float, frame: str, sensor: Sensor) -> Any:
    mount = SpatialMount(**sensor.mount.model_dump())
    rotation = spatial_rotation(*mount.angles)
    if isinstance(sensor, PinholeCamera):
        rotation = sensor.to_body
    elif isinstance(sensor, Laser):
        mount = mount.model_copy(update={"z_m": sensor.height_m})
        rotation = spatial_rotation(mount.angles[0], 0, math.pi * sensor.upside_down)
    return transform(time, BODY_FRAME, frame, mount.position, _as_quaternion(rotation))


def transform(
    time: float, parent: str, child: str, position: Iterable[float], quaternion: Iterable[float]
) -> Any:
    link = build("geometry_msgs/msg/Transform", _vector(*position), _quaternion(*quaternion))
    return build("geometry_msgs/msg/TransformStamped", header(time, parent), child, link)


def _as_quaternion(rotation: Floats) -> Floats:
    from scipy.spatial.transform import Rotation

    return np.asarray(Rotation.from_matrix(np.array(rotation)).as_quat())


def _camera_info(time: float, frame: str, lens: Lens) -> Any:
    return build(
        messages.CAMERA_INFO,
        header(time, frame),
        *lens.size_px[::-1],
        lens.ros_model,
        lens.coefficients,
        lens.matrix.ravel(),
        np.eye(3).ravel(),
        np.column_stack([lens.matrix, np.zeros(3)]).ravel(),
        0,
        0,
        build("sensor_msgs/msg/RegionOfInterest", 0, 0, 0, 0, False),
    )
