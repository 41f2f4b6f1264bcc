"""The compiled pose of a sensor. `numbers` are those of a `Mounting`."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.kernels import turned, wrap
from driftcore.jit import Indices, Matrix, Triple, Vector, Written, kernel
from estimators.core.manifolds import POINT_X, POSE_X
from estimators.models.wheel_kernels import arc_step


@kernel
def mounted_pose(
    mean: Vector, pose_at: int, errors_at: int, numbers: Vector, offset: Triple
) -> tuple[Floats, Floats]:
    """The result of `Mounting.pose`, for blocks that start at those columns."""
    errors, late = mean[errors_at:], mean[errors_at + 3]
    forward, left = numbers[3] + late * numbers[6], numbers[4] + late * numbers[7]
    turn = numbers[5] + late * numbers[8]
    pose, _, jac_travel = arc_step(mean[pose_at:], np.zeros(4), forward, left, turn)
    (cos, sin), yaw = turned(pose[2], 1.0, 0.0), pose[2] + numbers[2] + errors[2]
    arm_x, arm_y = turned(pose[2], numbers[0] + errors[0], numbers[1] + errors[1])
    end_x, end_y = turned(yaw, offset[0], offset[1])
    pose[0], pose[1] = pose[0] + arm_x + end_x, pose[1] + arm_y + end_y
    pose[2] = wrap(yaw + offset[2])

    jacobian = np.zeros((3, 7))
    jacobian[0, 2], jacobian[1, 2] = mean[pose_at + 1] - pose[1], pose[0] - mean[pose_at]
    jacobian[0, 3], jacobian[1, 3], jacobian[0, 4], jacobian[1, 4] = cos, sin, -sin, cos
    jacobian[0, 5], jacobian[1, 5], jacobian[2, 5] = -end_y, end_x, 1.0
    jacobian[0, 6], jacobian[1, 6] = -(arm_y + end_y) * numbers[8], (arm_x + end_x) * numbers[8]
    for row in range(3):
        jacobian[row, row] = 1.0
        for k in range(3):
            jacobian[row, 6] += jac_travel[row, k] * numbers[6 + k]
    return pose, jacobian


@kernel
def turn_lever_arm(
    mean: Vector, covariance: Written[Matrix], pose_at: int, errors_at: int, yaw: float
) -> None:
    """P to T P T', where T moves the robot as its lever arm's error turns from `yaw` to now."""
    cos = math.cos(yaw) - math.cos(mean[pose_at + 2])
    sin = math.sin(yaw) - math.sin(mean[pose_at + 2])
    for n in range(len(mean)):
        x, y = covariance[errors_at, n], covariance[errors_at + 1, n]
        covariance[pose_at, n] += cos * x - sin * y
        covariance[pose_at + 1, n] += sin * x + cos * y
    for n in range(len(mean)):
        x, y = covariance[n, errors_at], covariance[n, errors_at + 1]
        covariance[n, pose_at] += cos * x - sin * y
        covariance[n, pose_at + 1] += sin * x + cos * y


@kernel
def turn_map(
    mean: Vector,
    roles: Indices,
    covariance: Written[Matrix],
    before: Vector,
    pose_at: int,
    at: int,
    rate: float,
    is_free: bool,
) -> None:
    """The rest of the invariant reset, P to T P T', after an update from the mean `before`.

    A map turns with the sensor, whose heading has the errors at column `at` in it beside the
    robot's: the mount's, and the delay's times the turn `rate`. While they are held, only their
    own rows and columns change by more than rounding. The lever arm turns too.
    """
    size, yaw, late = len(mean), at + 2, at + 3
    turning, row = np.zeros(size), np.empty(size)
    for k in range(size):
        row[k] = covariance[yaw, k] + rate * covariance[late, k]
        if roles[k] == POINT_X or roles[k] == POSE_X:
            turning[k], turning[k + 1] = before[k + 1] - mean[k + 1], mean[k] - before[k]
    half = (row[yaw] + rate * row[late]) / 2
    for k in range(size):
        row[k] += half * turning[k]
    for i in range(0 if is_free else at, size if is_free else at + 4):
        for k in range(size):
            covariance[i, k] += turning[i] * row[k] + row[i] * turning[k]
    for i in range(at, at + 4):
        for k in range(size):
            covariance[k, i] = covariance[i, k]
    turn_lever_arm(mean, covariance, pose_at, at, before[pose_at + 2])
