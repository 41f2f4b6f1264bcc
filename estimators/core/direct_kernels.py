"""The compiled Kalman update by one factor, with its gate and the statistics to learn from."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.jit import IndexRows, Indices, Matrix, Stack, Triple, Vector, Written, kernel
from estimators.core.kalman_kernels import individual_nis, update
from estimators.core.matrix_kernels import mahalanobis, subtract_products
from estimators.core.noise_kernels import residuals


@kernel
def check(
    covariance: Matrix, columns: IndexRows, jacobians: Stack, values: Matrix, level: float
) -> tuple[float, float]:
    """The NIS and the log determinant of S, if the noise's variance is `level` times the stated."""
    scale = 1 / math.sqrt(level)
    nis, own = individual_nis(covariance, columns, scale * jacobians, scale * values)
    size = values.shape[1]
    return nis[0], mahalanobis(own[0], values[0], 0, size)[1] + size * math.log(level)


@kernel
def robust_update(
    mean: Written[Vector],
    roles: Indices,
    covariance: Written[Matrix],
    columns: IndexRows,
    jacobians: Stack,
    values: Matrix,
    noise: tuple[float, float],
    weights: tuple[float, float],
) -> tuple[Floats, tuple[Triple, Triple, Triple], float]:
    """Fuse a factor whose first columns are the pose's.

    `noise` has the level of its variance, and the inflation of that for correlation. `weights` has
    a factor on its information, and one on the Kalman gain. It returns the rows `standardized`,
    `redundancies` and `whitened` of `Residuals`, their `corrections`, and the log likelihood
    of `values`.
    """
    (level, inflation), (weight, soundness), at = noise, weights, columns[0, 0]
    scale, rows, yaw = 1 / math.sqrt(level), np.empty((3, values.shape[1])), mean[at + 2]
    found, corrections = residuals(covariance, columns, scale * jacobians, scale * values, at, yaw)
    for k in range(values.shape[1]):
        rows[0, k], rows[1, k] = found[0, k], found[1, k]
    if inflation > 1:
        scale /= math.sqrt(inflation)
        found, corrections = residuals(
            covariance, columns, scale * jacobians, scale * values, at, yaw
        )
    log_likelihood = 0.0
    for k in range(values.shape[1]):
        rows[2, k] = found[2, k]
        log_likelihood += found[3, k] + math.log(scale)
    # The first redundancy is the noise's share of S, if the factor has one row.
    scale *= math.sqrt(weight * soundness / (1 + (1 - soundness) * (1 / found[1, 0] - 1)))
    rest = update(mean, roles, covariance, columns, scale * jacobians, scale * values, True)[0]
    if len(rest):
        subtract_products(covariance, rest[0], rest[1])
    return rows, corrections, log_likelihood
