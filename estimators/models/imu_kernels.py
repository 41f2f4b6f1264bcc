"""Compiled strapdown integration of a gyro."""

import numpy as np

from driftcore.geometry.kernels import rotated, rotation_matrix, rotation_vector
from driftcore.jit import Indices, Matrix, Triple, Vector, Written, kernel
from estimators.core.state_kernels import propagate


@kernel
def predict(
    mean: Written[Vector],
    covariance: Written[Matrix],
    columns: Indices,
    rate: Vector,
    duration: float,
    noise: Triple,
) -> None:
    """Turn a Gaussian in place, for `duration` at a measured `rate`.

    `columns` are the attitude's, the gyro's bias and scale error, and the accelerometer's bias.
    `noise` has the variance of each angle, and those that a second adds to the two biases.
    """
    at, bias, scale = columns[0], mean[columns[3] :], mean[columns[6] :]
    before, x, y, z = rotation_matrix(mean[at:]), 0.0, 0.0, 0.0
    for k in range(3):
        angle = (rate[k] - bias[k]) * (1 - scale[k]) * duration
        x, y, z = x + before[0, k] * angle, y + before[1, k] * angle, z + before[2, k] * angle
    after, jacobian, added = rotated(before, x, y, z), np.zeros((3, 9)), np.zeros((3, 3))
    mean[at], mean[at + 1], mean[at + 2] = rotation_vector(after)
    for row in range(3):
        jacobian[row, row], added[row, row] = 1.0, noise[0]
        for k in range(3):
            jacobian[row, 3 + k] = -(before[row, k] + after[row, k]) * duration / 2
            jacobian[row, 6 + k] = jacobian[row, 3 + k] * (rate[k] - bias[k])
    propagate(covariance, at, columns[:9], jacobian, added)
    for k in range(3):
        covariance[columns[3 + k], columns[3 + k]] += noise[1] * duration
        covariance[columns[9 + k], columns[9 + k]] += noise[2] * duration


@kernel
def add_in_world(
    sums: Written[Matrix], attitude: Vector, force: Vector, rate: Vector, duration: float
) -> None:
    """Add to the two rows of `sums` the integrals of `force` and `rate` in world axes."""
    rotation = rotation_matrix(attitude)
    for axis in range(3):
        for k in range(3):
            sums[0, axis] += duration * rotation[axis, k] * force[k]
            sums[1, axis] += duration * rotation[axis, k] * rate[k]
