"""Compiled retraction and covariance propagation. `roles` are those of `manifolds`."""

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.kernels import rotated, rotation_matrix, rotation_vector, wrap
from driftcore.jit import Indices, Matrix, Vector, Written, kernel
from estimators.core.manifolds import HEADING, ROTATION_X


@kernel
def retract(mean: Written[Vector], roles: Indices, step: Vector) -> None:
    k = 0
    while k < len(mean):
        if roles[k] == ROTATION_X:
            turned = rotated(rotation_matrix(mean[k:]), step[k], step[k + 1], step[k + 2])
            mean[k], mean[k + 1], mean[k + 2] = rotation_vector(turned)
            k += 3
        else:
            mean[k] = wrap(mean[k] + step[k]) if roles[k] == HEADING else mean[k] + step[k]
            k += 1


@kernel
def local(origin: Vector, roles: Indices, mean: Vector) -> Floats:
    """The increment that `retract` would take from `origin` to `mean`."""
    step = np.empty(len(mean))
    for k in range(len(mean) - 1, -1, -1):
        step[k] = wrap(mean[k] - origin[k]) if roles[k] == HEADING else mean[k] - origin[k]
        if roles[k] == ROTATION_X:
            back = rotation_matrix(origin[k:]).T.copy()
            between = rotated(back, mean[k], mean[k + 1], mean[k + 2])
            step[k], step[k + 1], step[k + 2] = rotation_vector(between)
    return step


@kernel
def propagate(
    covariance: Written[Matrix], start: int, columns: Indices, jacobian: Matrix, noise: Matrix
) -> None:
    """P = F P F' + Q in O(n), where the block at `start` becomes a function of `columns`."""
    size, height = len(covariance), len(jacobian)
    rows = np.zeros((height, size))
    for row in range(height):
        for k in range(len(columns)):
            weight, source = jacobian[row, k], covariance[columns[k]]
            for n in range(size):
                rows[row, n] += weight * source[n]
    for row in range(height):
        for n in range(size):
            covariance[start + row, n] = covariance[n, start + row] = rows[row, n]
    for row in range(height):
        for other in range(row + 1):
            total = noise[row, other]
            for k in range(len(columns)):
                total += rows[row, columns[k]] * jacobian[other, k]
            covariance[start + row, start + other] = covariance[start + other, start + row] = total


@kernel
def add_noise(covariance: Written[Matrix], pose_at: int, sigma_m: float, sigma_rad: float) -> None:
    for k in range(pose_at, pose_at + 3):
        covariance[k, k] += (sigma_m if k < pose_at + 2 else sigma_rad) ** 2


@kernel
def submatrix(matrix: Matrix, columns: Indices) -> Floats:
    part = np.empty((len(columns), len(columns)))
    for row in range(len(columns)):
        for column in range(len(columns)):
            part[row, column] = matrix[columns[row], columns[column]]
    return part
