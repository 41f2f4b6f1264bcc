"""Composition and difference on SE(2), with their Jacobians by each of the two poses."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose


def axes(yaw: float) -> Floats:
    """Turns an increment of a pose from the axes of a frame at `yaw` into the world's."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


def attachment(pose: Pose, attached: Pose) -> Floats:
    """The Jacobian, by `pose`, of a pose that is rigidly attached to it."""
    x, y = attached.x - pose.x, attached.y - pose.y
    return np.array((1.0, 0.0, -y, 0.0, 1.0, x, 0.0, 0.0, 1.0)).reshape(3, 3)


def attachments(poses: Floats, attached: Floats) -> Floats:
    """(n, 3, 3) the same for many."""
    x, y, _ = (attached - poses).T
    jacobians = np.tile(np.eye(3), (len(x), 1, 1))
    jacobians[:, 0, 2], jacobians[:, 1, 2] = -y, x
    return jacobians


def adjoints(poses: Floats) -> Floats:
    """(n, 3, 3) each turns a small motion in a pose's axes into the same one about the origin."""
    turns, cos, sin = attachments(poses, np.zeros(3)), np.cos(poses[:, 2]), np.sin(poses[:, 2])
    turns[:, 0, 0], turns[:, 0, 1], turns[:, 1, 0], turns[:, 1, 1] = cos, -sin, sin, cos
    return turns


def compose(pose: Pose, motion: Pose) -> tuple[Pose, Floats, Floats]:
    moved = pose.compose(motion)
    return moved, attachment(pose, moved), axes(pose.yaw)


def between(pose: Pose, other: Pose) -> tuple[Pose, Floats, Floats]:
    back = axes(pose.yaw).T
    return pose.motion_to(other), -back @ attachment(pose, other), back
