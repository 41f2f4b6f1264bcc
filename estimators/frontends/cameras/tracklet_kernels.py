"""Compiled steps of tracklets. A tracklet's filter is a ray and its rate (4,), and a covariance."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.jit import Matrix, Stack, Vector, Written, kernel
from estimators.core.kalman_kernels import kalman_step
from estimators.core.matrix_kernels import subtract_products
from estimators.core.state_kernels import propagate


@kernel
def predict(
    mean: Written[Vector], covariance: Written[Matrix], step: float, noise: float
) -> tuple[float, float, float]:
    """At a constant rate, whose variance grows by `noise`. Returns the ray and its variance."""
    jacobian, added = np.zeros((4, 4)), np.zeros((4, 4))
    for ray, rate in (0, 2), (1, 3):
        mean[ray] += step * mean[rate]
        jacobian[ray, ray], jacobian[ray, rate], jacobian[rate, rate] = 1.0, step, 1.0
        added[ray, ray], added[rate, ray] = noise * step**2 / 3, noise * step / 2
        added[rate, rate] = noise
    propagate(covariance, 0, np.arange(4), jacobian, added)
    return mean[0], mean[1], covariance[0, 0]


@kernel
def update(
    mean: Written[Vector], covariance: Written[Matrix], u: float, v: float, sigma: float
) -> None:
    residuals, jacobians = np.empty((2, 1)), np.full((2, 1, 1), 1 / sigma)
    residuals[0, 0], residuals[1, 0] = (u - mean[0]) / sigma, (v - mean[1]) / sigma
    step, root, _, _, _ = kalman_step(covariance, np.arange(2).reshape(2, 1), jacobians, residuals)
    subtract_products(covariance, root, root)
    for k in range(4):
        mean[k] += step[k]


@kernel
def match_gains(predicted: Matrix, noise: float, observations: Matrix, gate: float) -> Floats:
    """For each row that `predict` gave and each observation: the log of a match's likelihood over
    that of a blob that could be anywhere, or zero if that is more."""
    gains = np.zeros((len(predicted), len(observations)))
    for row in range(len(predicted)):
        u, v, variance = predicted[row, 0], predicted[row, 1], predicted[row, 2] + noise
        for i in range(len(observations)):
            nis = ((u - observations[i, 2]) ** 2 + (v - observations[i, 3]) ** 2) / variance
            if nis < gate:
                gains[row, i] = max(-nis / 2 - math.log(variance), 0.0)
    return gains


@kernel
def resection_equations(
    jacobians: Stack, residuals: Matrix, drift: Matrix, noise: Vector
) -> tuple[Floats, Floats]:
    """Of n blob factors whose poses have the joint covariance `drift`: their (2 n, 2 n) covariance
    with the variances `noise` added, and (2 n, 7) their Jacobian by the camera, and themselves."""
    size = len(noise)
    covariance, system, half = np.empty((size, size)), np.empty((size, 7)), np.empty(len(drift))
    for row in range(size):
        jac, pose = jacobians[row // 2, row % 2], 3 * (row // 2)
        x, y, yaw = jac[0], jac[1], jac[2]
        for k in range(pose + 3):
            half[k] = x * drift[pose, k] + y * drift[pose + 1, k] + yaw * drift[pose + 2, k]
        for other in range(row + 1):
            total = noise[row] if other == row else 0.0
            for k in range(3):
                total += half[3 * (other // 2) + k] * jacobians[other // 2, other % 2, k]
            covariance[row, other] = covariance[other, row] = total
        for k in range(6):
            system[row, k] = jac[3 + k]
        system[row, 6] = residuals[row // 2, row % 2]
    return covariance, system
