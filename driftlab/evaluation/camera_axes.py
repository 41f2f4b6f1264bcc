"""Knows a vehicle's path in a camera's axes, as KITTI and visual odometry write it.

With no sensors to go by, each path is judged by its own shape.
"""

import numpy as np

from driftcore.geometry.trajectory import Trajectory
from driftlab.evaluation.relative_errors import in_body_axes

# These are chosen.
_MOST_STEPS = 500
_AHEAD = 0.8
"""A vehicle makes this share of its way along its own forward axis."""
_FLAT = 1 / 3
"""It climbs less than this share of how far it goes."""


def is_in_camera_axes(path: Trajectory) -> bool:
    """Whether it drives along its own z axis, in a world whose y axis is the vertical."""
    _, along_y, along_z = path.positions.std(axis=0)
    return bool(along_y < _FLAT * along_z) and _drives_along(path, 2)


def is_in_our_axes(path: Trajectory) -> bool:
    """Whether it keeps one height, or drives along its own x axis."""
    return is_flat(path) or _drives_along(path, 0)


def is_flat(path: Trajectory) -> bool:
    return bool(np.ptp(path.positions[:, 2]) < 1e-6)


def _drives_along(path: Trajectory, axis: int) -> bool:
    rows = np.arange(0, len(path), len(path) // _MOST_STEPS + 1)
    steps = in_body_axes(path, rows[:-1], np.diff(path.positions[rows], axis=0))
    way = np.linalg.norm(steps, axis=1).sum()
    return path.has_orientation and bool(steps[:, axis].sum() > _AHEAD * way)
