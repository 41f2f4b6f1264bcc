"""The standard messages that carry an estimate to a robot, and an initial pose from a person."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, Twist
from driftcore.interfaces.estimate import Health
from driftcore.interfaces.initial_pose import INITIAL_POSE, InitialPose
from driftcore.interfaces.maps import OccupancyMap
from hardware.ros import messages
from hardware.ros.encoding import planar_pose, transform, twist_message
from hardware.ros.messages import Frames, build, header

_PLANAR = np.ix_([0, 1, 5], [0, 1, 5])
"""Where x, y and yaw are in a covariance over six axes."""
_LEVELS = {Health.TRACKING: 0, Health.DEGENERATE: 1, Health.AMBIGUOUS: 1, Health.LOST: 2}
"""OK, WARN and ERROR of diagnostic_msgs/DiagnosticStatus."""
_USUAL_SIGMAS = 0.5, 0.5, math.radians(15)
"""Of an initial pose that states none. They are the defaults of RViz."""


def odometry_message(
    stamp: float,
    frames: Frames,
    pose: Pose,
    covariance: Floats | None,
    velocity: Twist,
    velocity_variances: Iterable[float],
) -> Any:
    """Zeros stand for a covariance that is not known."""
    placed = planar_pose(pose), _six_axes(0.0 if covariance is None else covariance)
    moving = twist_message(velocity), _six_axes(np.diag(list(velocity_variances)))
    return build(
        messages.ODOMETRY,
        header(stamp, frames.parent),
        frames.own,
        build("geometry_msgs/msg/PoseWithCovariance", *placed),
        build("geometry_msgs/msg/TwistWithCovariance", *moving),
    )


def link_message(stamp: float, frames: Frames, pose: Pose) -> Any:
    quaternion = 0.0, 0.0, math.sin(pose.yaw / 2), math.cos(pose.yaw / 2)
    link = transform(stamp, frames.parent, frames.own, (pose.x, pose.y, 0.0), quaternion)
    return build(messages.TF, [link])


def grid_message(stamp: float, frame: str, grid: OccupancyMap) -> Any:
    head, (rows, columns) = header(stamp, frame), grid.cells.shape
    shape = grid.resolution, columns, rows, planar_pose(grid.origin)
    info = build("nav_msgs/msg/MapMetaData", head.stamp, *shape)
    return build(messages.GRID, head, info, np.ascontiguousarray(grid.cells, np.int8).ravel())


def diagnostics_message(
    stamp: float, name: str, health: Health, text: str, values: Mapping[str, str]
) -> Any:
    pairs = [build("diagnostic_msgs/msg/KeyValue", *pair) for pair in values.items()]
    status = build(
        "diagnostic_msgs/msg/DiagnosticStatus", _LEVELS[health], name, text, "driftlab", pairs
    )
    return build(messages.DIAGNOSTICS, header(stamp, ""), [status])


def initial_pose(content: bytes, map_frame: str) -> InitialPose:
    """It has no time yet. A ValueError says what is wrong with the message."""
    message = messages.deserialize(content, messages.POSE_WITH_COVARIANCE)
    if (frame := message.header.frame_id.lstrip("/")) not in ("", map_frame):
        raise ValueError(f"is in the frame {frame!r}, and should be in {map_frame!r}")
    x, y, _, *quaternion = messages.pose_numbers(message)
    variances = np.diag(message.pose.covariance.reshape(6, 6)[_PLANAR]).tolist()
    if not (abs(x) + abs(y) < 1e8 and all(0 <= variance < 1e12 for variance in variances)):
        raise ValueError("has a position or a variance that is out of range")
    sigmas = (math.sqrt(v) or usual for v, usual in zip(variances, _USUAL_SIGMAS, strict=True))
    pose = Pose(x, y, messages.yaw_of(*quaternion))
    return InitialPose(math.nan, INITIAL_POSE, pose, tuple(sigmas))


def _six_axes(planar: ArrayLike) -> Floats:
    covariance = np.zeros((6, 6))
    covariance[_PLANAR] = planar
    return covariance.ravel()
