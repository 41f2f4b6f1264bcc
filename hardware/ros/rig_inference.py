"""Infers a rig from the first messages of each stream: mounts, ranges, lenses and noise.

A sensor's mount is the last transform on `/tf_static`, or else the first on `/tf`. With neither,
the sensor is put at the origin, with a warning. A variance of 0, or of 100 and more, counts as not
given.

- **Odometry.** Its `child_frame_id` is the body frame. The variances of its twist are added to the
  generous noise that is given in the section "CARMEN".
- **Laser.** The messages give the least and the greatest range. The greatest is 200 m if none is
  stated. Each scan has its own angles and its own number of rays. Of several echoes, the nearest
  counts. A `Range` message is one ray, and is read only if you choose its topic.
- **IMU.** The messages give the noise. A gyro and an accelerometer on two topics make one IMU: the
  force is rotated into the gyro's frame, and is interpolated at the gyro's stamps.
- **GNSS.** The mount is the antenna's lever arm. Each fix has a status and an accuracy. The
  accuracy is the square root of the mean of the east and north variances. If those are zero, huge
  or marked as unknown, the `err_horz` of a `GPSFix` is used instead, as a 95 % radius.
- **Magnetometer.** A topic that starts with zeros is skipped, because drivers send zeros when the
  device has no magnetometer.
- **Camera.** The lens comes from the `CameraInfo` that has the same frame, or else from the one in
  the same namespace. Its model may be `plumb_bob`, `rational_polynomial` or `equidistant`. If the
  image topic's name has the word `rect`, the projection matrix is used instead. The camera's frame
  is taken to have optical axes, with two exceptions: the body frame, and a frame that stands
  upright on the base and has no `optical` in its name.
"""

import math
import re
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import log
from driftcore.geometry.lens import model_named
from driftcore.geometry.planar import spatial_rotation
from driftcore.sensors import LEVEL_CAMERA, TYPICAL_LASER, TYPICAL_ODOMETER, Image, SpatialMount
from driftcore.sensors.rig import SensorTables
from driftcore.settings import merged
from hardware.ros import messages
from hardware.ros.decoding import Feed
from hardware.ros.joints import joint_keys, joint_names
from hardware.ros.suitability import is_base, is_fixed, is_level
from hardware.ros.survey import Stream
from hardware.ros.sweeps import sweep_keys
from hardware.ros.topics import TopicMap

_FURTHEST_M = 200.0
"""The range of a laser that states none. It is chosen to be beyond that of planar lasers."""
_PLACED = "laser", "imu", "camera", "gnss", "magnetometer"
"""The kinds whose mounts come from tf."""
_LENS_MODELS = ("radial-tangential", "equidistant")
_RECTIFIED = re.compile(r"(?<![a-z])rect(ified)?(?![a-z])")


def infer_sensors(topic_map: TopicMap, name: str) -> tuple[SensorTables, list[Feed]]:
    """The keys that the rig declares win. A camera with no lens at all is left out."""
    body, is_upright = body_frame(topic_map)
    tables, unplaced = {}, []
    feeds = {sensor: Feed(s, sensor, np.eye(3)) for sensor, s in topic_map.streams.items()}
    for sensor, declared in list(topic_map.tables.items()):
        stream, kind = topic_map.streams[sensor], declared["kind"]
        found = _keys(sensor, topic_map) if stream.samples else {}
        is_lens = topic_map.kinds[sensor] is Image and kind != "mirror"
        if is_lens and "focal_px" not in declared:
            try:
                infos = topic_map.lenses[sensor].samples if sensor in topic_map.lenses else ()
                found |= _lens(infos, is_rectified=bool(_RECTIFIED.search(stream.topic.lower())))
            except ValueError as error:
                log.warning(
                    f"{name}: passed over {stream.name}, which {error}; give its lens in a rig file"
                )
                topic_map.leave_out(sensor, str(error))
                continue
        if stream.samples and kind in _PLACED:
            pose = topic_map.tree.pose_of(stream.frame, body)
            if pose is not None and kind == "laser" and stream.type in messages.BULKY:
                pose, feeds[sensor] = _levelled(pose, feeds[sensor])
            if pose is None and "mount" not in declared:
                unplaced.append(sensor)
            elif pose is not None and "mount" not in declared:
                if kind == "camera" and _is_optical(stream.frame, pose, body, is_upright):
                    pose[:3, :3] = pose[:3, :3] @ LEVEL_CAMERA.T
                found |= _mount(kind, pose, f"{name}: {sensor!r}")
        tables[sensor] = merged(found, declared)
    if unplaced and len(tables) > 1:
        log.warning(
            f"{name}: tf does not place {', '.join(map(repr, unplaced))} in {body!r}, so the mount "
            f"is taken as the origin; to correct it, --set rig.{unplaced[0]}.mount.x_m=..."
        )
    halves = [_accelerometer(sensor, topic_map) for sensor in topic_map.accelerometers]
    return tables, [feed for s, feed in feeds.items() if s in topic_map.streams] + halves


def _keys(sensor: str, topic_map: TopicMap) -> dict[str, Any]:
    """What the messages themselves say."""
    stream, declared = topic_map.streams[sensor], topic_map.tables[sensor]
    if declared["kind"] == "odometry":
        return _odometer(stream, declared)
    if declared["kind"] == "laser":
        lags = {used.name: used.lags for used, _ in topic_map.in_use()}
        return _laser(stream.samples) | sweep_keys(stream.samples, stream.name, lags)
    if declared["kind"] == "imu":
        return _imu(stream.samples, topic_map.accelerometers.get(sensor, stream).samples)
    return {}


def body_frame(topic_map: TopicMap) -> tuple[str, bool]:
    """The one that the odometry moves; else the robot's base; else the first IMU's or sensor's.

    With it comes whether it is a base, and so has its z upward.
    """
    tree, kinds = topic_map.tree, {s: table["kind"] for s, table in topic_map.tables.items()}
    order = sorted(kinds, key=lambda sensor: kinds[sensor] != "imu")
    frames = {sensor: topic_map.streams[sensor].frame for sensor in order}
    carried = [frame for s, frame in frames.items() if kinds[s] != "odometry" and frame]
    moved = [frame for s, frame in frames.items() if kinds[s] == "odometry" and frame]
    moved = [frame for frame in moved if not is_fixed(frame)]
    bases = [frame for frame in moved if frame in tree or not is_base(frame)]
    bases += [frame for frame in ("base_link", "base_footprint") if frame in tree]
    bases += [up for frame in carried for up in tree.ancestors(frame)[1:] if is_base(up)] + moved
    body = next(iter(bases + carried), "base_link")
    return body, bool(bases) and "optical" not in body.lower()


def _levelled(pose: Floats, feed: Feed) -> tuple[Floats, Feed]:
    """A cloud's points are turned into a level frame, so its mount keeps only the yaw."""
    level = pose.copy()
    level[:3, :3] = spatial_rotation(math.atan2(pose[1, 0], pose[0, 0]), 0, 0)
    return level, feed._replace(rotation=level[:3, :3].T @ pose[:3, :3], height_m=pose[2, 3])


def _accelerometer(sensor: str, topic_map: TopicMap) -> Feed:
    """Unless tf says otherwise, it has the axes of its gyro."""
    stream = topic_map.accelerometers[sensor]
    pose = topic_map.tree.pose_of(stream.frame, topic_map.streams[sensor].frame)
    return Feed(stream, sensor, np.eye(3) if pose is None else pose[:3, :3], is_accelerometer=True)


def _is_optical(frame: str, pose: Floats, body: str, is_upright: bool) -> bool:
    """An image's frame should have optical axes, but many a driver names the upright one.

    A camera that is itself the body is given the body's axes: x forward and z up.
    """
    if frame == body:
        return False
    return "optical" in frame.lower() or not is_upright or pose[2, 2] < 0.9


def _density(firsts: Sequence[Any], variance: float) -> float | None:
    """The sigma of a one-second mean, from the variance of one message.

    Drivers write 0 for "unknown", and 1e6 or 1e308 for "do not use"; neither is a figure.
    """
    periods = [step for step in np.diff([messages.stamp_of(m) for m in firsts]) if 0 < step < 2]
    if periods and 1e-12 < variance < 1e2:
        return float(f"{math.sqrt(variance * statistics.median(periods)):.3g}")
    return None


def _given(**keys: float | None) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


def _odometer(stream: Stream, declared: Mapping[str, Any]) -> dict[str, Any]:
    """Drivers' figures are rarely measured, so they only add to the typical noise."""
    firsts, keys = stream.samples, TYPICAL_ODOMETER.model_dump(exclude_defaults=True)
    if stream.type == messages.ACKERMANN:
        return keys | {"output": "steering", "wheel_unit": "m"}
    if stream.type == messages.JOINT_STATE:
        keys |= joint_keys(joint_names(firsts)) or {"output": "wheels", "wheel_unit": "rad"}
        if declared.keys() & {"metres_per_tick", "ticks_per_turn"}:
            keys["wheel_unit"] = "ticks"
    elif hasattr(getattr(firsts[-1], "twist", None), "covariance"):
        forward, left, *_, turn = (_density(firsts, v) for v in firsts[-1].twist.covariance[::7])
        keys["noise_per_second"] = _given(forward_m=forward, left_m=left, turn_rad=turn)
    return keys


def _imu(rates: Sequence[Any], forces: Sequence[Any]) -> dict[str, Any]:
    return _given(
        gyro_noise_rad_s=_density(rates, rates[-1].angular_velocity_covariance[8]),
        accel_noise_m_s2=_density(forces, forces[-1].linear_acceleration_covariance[8]),
    )


def _laser(firsts: Sequence[Any]) -> dict[str, Any]:
    """Drivers write 0, infinity or the largest float for a range that they do not know."""
    scan, keys = firsts[-1], TYPICAL_LASER.model_dump(exclude_defaults=True)
    least = getattr(scan, "range_min", getattr(scan, "min_range", 0.0))
    most = getattr(scan, "range_max", getattr(scan, "max_range", 0.0))
    most = most if 0.1 < most < 1e6 and not least >= most else _FURTHEST_M
    if 0 <= least < most - 1e-3:
        keys["min_range_m"] = max(round(least, 4), keys["min_range_m"])
    keys["max_range_m"] = round(most, 4) - 1e-4  # The maximum itself means no return.
    return keys


def _mount(kind: str, pose: Floats, name: str) -> dict[str, Any]:
    rotation = pose[:3, :3]
    mount = SpatialMount.of(rotation, pose[:3, 3]).model_dump()
    mount = {key: round(value, 6) + 0.0 for key, value in mount.items()}
    if kind == "gnss":
        return {"mount": {key: mount[key] for key in ("x_m", "y_m")}}
    if kind != "laser":
        return {"mount": mount}
    if not is_level(rotation[2, 2]):
        log.warning(f"{name} is tilted by over 10 deg, and is treated as level")
    return {
        "mount": {key: mount[key] for key in ("x_m", "y_m", "yaw_deg")},
        "upside_down": bool(rotation[2, 2] < 0),
    }


def _lens(infos: Sequence[Any], *, is_rectified: bool) -> dict[str, Any]:
    if not infos:
        raise ValueError("has no CameraInfo")
    # ROS 1 writes K, D and P in capitals.
    info = {key.lower(): value for key, value in vars(infos[0]).items()}
    matrix = info["p"].reshape(3, 4) if is_rectified else info["k"].reshape(3, 3)
    if not (np.isfinite(matrix).all() and min(matrix[0, 0], matrix[1, 1]) >= 1):
        raise ValueError("is not calibrated")
    model = model_named("" if is_rectified else info["distortion_model"])
    terms = 4 if model == "equidistant" else 8
    if not is_rectified and (model not in _LENS_MODELS or info["d"][terms:].any()):
        raise ValueError(f"has a lens of the model {info['distortion_model']!r}")
    roi, bins = info["roi"], np.maximum([info["binning_x"], info["binning_y"]], 1)
    size = np.array([roi.width or info["width"], roi.height or info["height"]])
    return {
        "size_px": (size // bins).tolist(),
        "focal_px": (matrix.diagonal()[:2] / bins).tolist(),
        "centre_px": ((matrix[:2, 2] - (roi.x_offset, roi.y_offset)) / bins).tolist(),
        "distortion": [] if is_rectified else info["d"][:terms].tolist(),
        "distortion_model": model,
    }
