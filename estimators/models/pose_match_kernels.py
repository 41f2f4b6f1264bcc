"""Compiled factors from scan matches. Each gives the arrays of `Factors`."""

import math

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.kernels import wrap
from driftcore.jit import Indices, Matrix, Stack, Vector, kernel, subroutine
from estimators.core.matrix_kernels import cholesky, congruent, forward_substitute
from estimators.core.state_kernels import submatrix

_ROUNDING = 1e-12  # of a diagonal element; a smaller pivot is taken for zero


@kernel
def absolute_pose(
    predicted: Vector, jacobian: Matrix, pose: Vector, gradient: Vector, information: Matrix
) -> tuple[Floats, Floats]:
    """Without the columns."""
    rows = _square_root(information, gradient, pose, predicted)
    slopes = np.zeros((1, 3, jacobian.shape[1]))
    for row in range(3):
        for k in range(3):
            for column in range(jacobian.shape[1]):
                slopes[0, row, column] += rows[row, k] * jacobian[k, column]
    return slopes, rows[:, 3].copy().reshape(1, 3)


@kernel
def relative_poses(
    mean: Vector,
    at: int,
    starts: Indices,
    pose: Vector,
    gradients: Matrix,
    informations: Stack,
    variance_scale: float,
    bias: Matrix,
) -> tuple[Ints, Floats, Floats]:
    count, total, strongest = len(starts), 0.0, 1e-9
    for key in range(count):
        strength = informations[key, 0, 0] + informations[key, 1, 1]
        total, strongest = total + strength, max(strongest, strength)
    weight = 1 / math.sqrt(max(total / strongest, 1.0))

    columns = np.empty((count, 6), np.int64)
    jacobians, residuals = np.empty((count, 3, 6)), np.empty((count, 3))
    for key, start in enumerate(starts):
        # At any other place than the state's own, a turn of the whole map would seem observable.
        dx, dy = mean[at] - mean[start], mean[at + 1] - mean[start + 1]
        rows = _square_root(informations[key], gradients[key], pose, mean[at:])
        noise = congruent(bias, rows[:, :3].T.copy())
        for k in range(3):
            noise[k, k] += variance_scale
        forward_substitute(cholesky(noise), rows)
        for row in range(3):
            columns[key, row], columns[key, 3 + row] = at + row, start + row
            residuals[key, row] = weight * rows[row, 3]
            for k in range(3):
                jacobians[key, row, k] = weight * rows[row, k]
                jacobians[key, row, 3 + k] = -weight * rows[row, k]
            jacobians[key, row, 5] += weight * (rows[row, 0] * dy - rows[row, 1] * dx)
    return columns, jacobians, residuals


@kernel
def relative_covariance(mean: Vector, covariance: Matrix, origin: int, at: int) -> Floats:
    """Of the pose at column `at`, relative to the one at `origin`, in world axes."""
    columns, change = np.empty(6, np.int64), np.zeros((6, 3))
    for k in range(3):
        columns[k], columns[3 + k], change[k, k], change[3 + k, k] = at + k, origin + k, 1.0, -1.0
    change[5, 0], change[5, 1] = mean[at + 1] - mean[origin + 1], mean[origin] - mean[at]
    return congruent(submatrix(covariance, columns), change)


@kernel
def step_covariances(mean: Vector, covariance: Matrix, starts: Indices) -> Floats:
    """Of each pose at the columns `starts` relative to the one before, in its own axes."""
    steps, turning = np.empty((len(starts) - 1, 3, 3)), np.zeros((3, 3))
    for k in range(len(steps)):
        cos, sin = math.cos(mean[starts[k + 1] + 2]), math.sin(mean[starts[k + 1] + 2])
        turning[0, 0], turning[0, 1], turning[1, 0], turning[1, 1] = cos, -sin, sin, cos
        turning[2, 2] = 1.0
        step = congruent(relative_covariance(mean, covariance, starts[k], starts[k + 1]), turning)
        for row in range(3):
            for column in range(3):
                steps[k, row, column] = step[row, column]
    return steps


@subroutine
def _square_root(information: Floats, gradient: Floats, pose: Floats, mean: Floats) -> Floats:
    """(3, 4) a root A of the information, and the residual A (pose - mean) + inv(A') gradient."""
    lower, rows = cholesky(information.copy()), np.zeros((3, 4))
    offset = pose[0] - mean[0], pose[1] - mean[1], wrap(pose[2] - mean[2])
    whitened = gradient.copy().reshape(3, 1)
    forward_substitute(lower, whitened)
    for row in range(3):
        if _ROUNDING * information[row, row] < lower[row, row] ** 2 < math.inf:
            rows[row, 3] = whitened[row, 0]
            for k in range(row, 3):
                rows[row, k] = lower[k, row]
                rows[row, 3] += lower[k, row] * offset[k]
    return rows
