"""Composing and differencing poses, with the Jacobians by each of the two."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose


def axes(yaw: float) -> Floats:
    """Turns a small change of pose from the axes of a frame at `yaw` into the world's."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


def lever(pose: Pose, attached: Pose) -> Floats:
    """How a pose that is fixed to `pose` follows a small change of it."""
    return np.array([[1, 0, pose.y - attached.y], [0, 1, attached.x - pose.x], [0, 0, 1]])


def compose(pose: Pose, motion: Pose) -> tuple[Pose, Floats, Floats]:
    moved = pose.compose(motion)
    return moved, lever(pose, moved), axes(pose.yaw)


def between(pose: Pose, other: Pose) -> tuple[Pose, Floats, Floats]:
    back = axes(pose.yaw).T
    return pose.motion_to(other), -back @ lever(pose, other), back
