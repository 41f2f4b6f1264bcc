"""A change of a Gaussian's planar frame, for a filter that began before it knew its start."""

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.kernels import rotated, rotation_matrix, rotation_vector
from driftcore.geometry.planar import Pose, rotation, wrap
from estimators.core.manifolds import HEADING, POINT_X, POSE_X, ROTATION_X, SPATIAL_X
from estimators.core.state import POSE, State


def anchor(state: State, pose: Pose, covariance: Floats) -> Pose:
    """Move all blocks rigidly, so that the robot is at `pose` with that `covariance`.

    They keep their covariance relative to the robot. It returns the old frame's pose in the new.
    """
    change, mean, size = pose.compose(state.pose.inverse()), state.mean, len(state.mean)
    turning, by_robot = np.eye(size), np.zeros((size, 3))
    for k, role in enumerate(state.roles.tolist()):
        pair = slice(k, k + 2)
        if role == HEADING:
            mean[k], by_robot[k, 2] = wrap(mean[k] + change.yaw), 1.0
        elif role == ROTATION_X:
            mean[k : k + 3] = rotation_vector(rotated(rotation_matrix(mean[k:]), 0, 0, change.yaw))
            turning[pair, pair], by_robot[k + 2, 2] = rotation(change.yaw), 1.0
        elif role in (POINT_X, POSE_X, SPATIAL_X):
            x, y = mean[pair] = change.to_world(mean[pair])
            turning[pair, pair] = rotation(change.yaw)
            by_robot[pair] = (1, 0, pose.y - y), (0, 1, x - pose.x)
    relative = turning - by_robot @ turning[state.spans[POSE]]
    moved = relative @ state.covariance @ relative.T + by_robot @ covariance @ by_robot.T
    state.covariance[:] = (moved + moved.T) / 2
    return change
