"""Infers a rig from the first messages of each topic: mounts, ranges, lenses and noise."""

import math
import re
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import log
from driftcore.sensors import LEVEL_CAMERA, TYPICAL_LASER, TYPICAL_ODOMETER, Image, SpatialMount
from driftcore.sensors.rig import SensorTables
from driftcore.settings import merged
from hardware.ros import messages
from hardware.ros.joints import joint_keys
from hardware.ros.sweeps import Lags, sweep_keys
from hardware.ros.tf_tree import TfTree
from hardware.ros.topics import TopicMap

SAMPLES = 10
"""The first messages of each topic that are looked at. The number is chosen."""
_LENS_MODELS = ("plumb_bob", "rational_polynomial", "")
_RECTIFIED = re.compile(r"(?<![a-z])rect(ified)?(?![a-z])")

Samples = Mapping[str, Sequence[Any]]


def infer_sensors(
    topic_map: TopicMap, samples: Samples, frames: TfTree, lags: Lags, name: str
) -> SensorTables:
    """The keys that the rig declares win.

    A camera with no lens at all is left out. So are joints that are no wheels, and a magnetometer
    that sends zeros, unless they were asked for.
    """
    body, is_base = _body_frame(topic_map, samples, frames)
    tables, unplaced = {}, []
    for sensor, declared in topic_map.tables.items():
        firsts, found = samples.get(topic_map.topics[sensor], ()), {}
        if sensor not in topic_map.asked_for and firsts and not _measures(firsts):
            continue
        if firsts and firsts[0].__msgtype__ == messages.JOINT_STATE:
            found = _encoders(firsts, declared)
        elif firsts and declared["kind"] == "odometry":
            found = _odometer(firsts)
        elif firsts and declared["kind"] in ("laser", "imu", "camera", "gnss", "magnetometer"):
            found = _laser(firsts) if declared["kind"] == "laser" else {}
            if declared["kind"] == "laser":
                found |= sweep_keys(firsts, topic_map.topics[sensor], lags)
            found |= _imu(firsts) if declared["kind"] == "imu" else {}
            if "mount" not in declared:
                frame = firsts[0].header.frame_id.lstrip("/")
                if (pose := frames.pose_of(frame, body)) is None:
                    unplaced.append(sensor)
                else:
                    if declared["kind"] == "camera" and _is_optical(frame, pose, body, is_base):
                        pose[:3, :3] = pose[:3, :3] @ LEVEL_CAMERA.T
                    found |= _mount(declared["kind"], pose, f"{name}: {sensor!r}")
        is_lens = topic_map.kinds[sensor] is Image and declared["kind"] != "mirror"
        if is_lens and "focal_px" not in declared:
            try:
                infos = samples.get(topic_map.lens_topic(sensor) or "", ())
                is_rectified = bool(_RECTIFIED.search(topic_map.topics[sensor].lower()))
                found |= _lens(infos, is_rectified=is_rectified)
            except ValueError as error:
                log.warning(
                    f"{name}: passed over {topic_map.topics[sensor]}, which {error}; "
                    "give its lens in a rig file"
                )
                unplaced = [other for other in unplaced if other != sensor]
                continue
        tables[sensor] = merged(found, declared)
    if unplaced and len(tables) > 1:
        log.warning(
            f"{name}: tf does not place {', '.join(map(repr, unplaced))} in {body!r}, so the mount "
            f"is taken as the origin; to correct it, --set rig.{unplaced[0]}.mount.x_m=..."
        )
    return tables


def _body_frame(topic_map: TopicMap, samples: Samples, frames: TfTree) -> tuple[str, bool]:
    """The one that the odometry moves; else the robot's base; else the first IMU's or sensor's.

    With it comes whether it is a base, and so has its z upward.
    """
    firsts = [
        m for sensor in topic_map.tables for m in samples.get(topic_map.topics[sensor], ())[:1]
    ]
    firsts.sort(key=lambda message: message.__msgtype__ != messages.IMU)
    names = [m.child_frame_id for m in firsts if m.__msgtype__ == messages.ODOMETRY]
    names += [name for name in ("base_link", "base_footprint") if name in frames]
    bases = list(filter(None, names))
    names += [message.header.frame_id for message in firsts]
    body = next(filter(None, names), "base_link").lstrip("/")
    return body, bool(bases) and "optical" not in body.lower()


def _is_optical(frame: str, pose: Floats, body: str, is_base: bool) -> bool:
    """An image's frame should have optical axes, but many a driver names the upright one.

    A camera that is itself the body is given the body's axes: x forward and z up.
    """
    if frame == body:
        return False
    return "optical" in frame.lower() or not is_base or pose[2, 2] < 0.9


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


def _odometer(firsts: Sequence[Any]) -> dict[str, Any]:
    """Drivers' figures are rarely measured, so they only add to the typical noise."""
    forward, left, *_, turn = (_density(firsts, v) for v in firsts[-1].twist.covariance[::7])
    stated = _given(forward_m=forward, left_m=left, turn_rad=turn)
    return TYPICAL_ODOMETER.model_dump(exclude_defaults=True) | {"noise_per_second": stated}


def _joint_names(firsts: Sequence[Any]) -> list[str]:
    return [name for message in firsts for name in message.name]


def _measures(firsts: Sequence[Any]) -> bool:
    if firsts[0].__msgtype__ == messages.JOINT_STATE:
        return bool(joint_keys(_joint_names(firsts)))
    if firsts[0].__msgtype__ == messages.MAGNETIC_FIELD:
        return any(math.hypot(*messages.xyz(m.magnetic_field)) > 0 for m in firsts)
    return True


def _encoders(firsts: Sequence[Any], declared: Mapping[str, Any]) -> dict[str, Any]:
    keys = joint_keys(_joint_names(firsts)) or {"output": "wheels", "wheel_unit": "rad"}
    if declared.keys() & {"metres_per_tick", "ticks_per_turn"}:
        keys["wheel_unit"] = "ticks"
    return TYPICAL_ODOMETER.model_dump(exclude_defaults=True) | keys


def _imu(firsts: Sequence[Any]) -> dict[str, Any]:
    return _given(
        gyro_noise_rad_s=_density(firsts, firsts[-1].angular_velocity_covariance[8]),
        accel_noise_m_s2=_density(firsts, firsts[-1].linear_acceleration_covariance[8]),
    )


def _laser(firsts: Sequence[Any]) -> dict[str, Any]:
    scan, keys = firsts[-1], TYPICAL_LASER.model_dump(exclude_defaults=True)
    if 0 <= scan.range_min < scan.range_max < 1e6 and scan.range_max > 0.1:
        keys["min_range_m"] = max(round(scan.range_min, 4), keys["min_range_m"])
        keys["max_range_m"] = round(scan.range_max, 4) - 1e-4  # The maximum itself means no return.
    return keys


def _mount(kind: str, pose: Floats, name: str) -> dict[str, Any]:
    rotation = pose[:3, :3]
    mount = SpatialMount.of(rotation, pose[:3, 3]).model_dump()
    mount = {key: round(value, 6) + 0.0 for key, value in mount.items()}
    if kind == "gnss":
        return {"mount": {key: mount[key] for key in ("x_m", "y_m")}}
    if kind != "laser":
        return {"mount": mount}
    if abs(rotation[2, 2]) < math.cos(math.radians(10)):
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
    if not is_rectified and (info["distortion_model"] not in _LENS_MODELS or info["d"][8:].any()):
        raise ValueError(f"has a lens of the model {info['distortion_model']!r}")
    roi, bins = info["roi"], np.maximum([info["binning_x"], info["binning_y"]], 1)
    size = np.array([roi.width or info["width"], roi.height or info["height"]])
    return {
        "size_px": (size // bins).tolist(),
        "focal_px": (matrix.diagonal()[:2] / bins).tolist(),
        "centre_px": ((matrix[:2, 2] - (roi.x_offset, roi.y_offset)) / bins).tolist(),
        "distortion": [] if is_rectified else info["d"][:8].tolist(),
    }
