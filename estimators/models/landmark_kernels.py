"""The compiled range-bearing model. `starts` are the first columns of landmarks."""

import math

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.kernels import turned, wrap
from driftcore.jit import Indices, Matrix, Vector, kernel


@kernel
def range_bearing(
    mean: Vector,
    pose_at: int,
    starts: Indices,
    sensor: Vector,
    ranges: Vector,
    bearings: Vector,
    rows: Indices,
) -> tuple[Ints, Floats, Floats]:
    """The arrays of `Factors` over the pose and a landmark, for the sightings `rows`."""
    mount, (range_sigma, range_sigma_per_m, bearing_sigma) = sensor[:3], sensor[3:]
    count, x, y, yaw = len(starts), mean[pose_at], mean[pose_at + 1], mean[pose_at + 2]
    columns = np.empty((count, 5), np.int64)
    jacobians, residuals = np.empty((count, 2, 5)), np.empty((count, 2))
    arm_x, arm_y = turned(yaw, mount[0], mount[1])
    for i in range(count):
        dx, dy = mean[starts[i]] - x - arm_x, mean[starts[i] + 1] - y - arm_y
        distance = max(math.hypot(dx, dy), 1e-9)
        sigmas = range_sigma + range_sigma_per_m * ranges[rows[i]], bearing_sigma
        residuals[i, 0] = (ranges[rows[i]] - distance) / sigmas[0]
        residuals[i, 1] = wrap(bearings[rows[i]] - math.atan2(dy, dx) + yaw + mount[2]) / sigmas[1]
        for row in range(2):
            jac_x = -dy / distance**2 if row else dx / distance
            jac_y = dx / distance**2 if row else dy / distance
            slopes = -jac_x, -jac_y, jac_x * arm_y - jac_y * arm_x - row, jac_x, jac_y
            for k in range(5):
                jacobians[i, row, k] = slopes[k] / sigmas[row]
                columns[i, k] = pose_at + k if k < 3 else starts[i] + k - 3
    return columns, jacobians, residuals


@kernel
def coincide(
    mean: Vector, heading: int, firsts: Indices, seconds: Indices, sigma: float
) -> tuple[Ints, Floats, Floats]:
    columns, gaps = np.full((len(firsts), 5), heading), np.empty((len(firsts), 2))
    jacobians = np.zeros((len(firsts), 2, 5))
    for i in range(len(firsts)):
        for k in range(2):
            columns[i, k], columns[i, 2 + k] = firsts[i] + k, seconds[i] + k
            gaps[i, k] = (mean[seconds[i] + k] - mean[firsts[i] + k]) / sigma
            jacobians[i, k, k], jacobians[i, k, 2 + k] = 1 / sigma, -1 / sigma
        jacobians[i, 0, 4], jacobians[i, 1, 4] = -gaps[i, 1], gaps[i, 0]
    return columns, jacobians, gaps


@kernel
def gather(mean: Vector, covariance: Matrix, starts: Indices) -> tuple[Floats, Floats]:
    """The landmarks' positions (n, 2) and marginal covariances (n, 2, 2)."""
    positions, blocks = np.empty((len(starts), 2)), np.empty((len(starts), 2, 2))
    for i, x in enumerate(starts):
        positions[i, 0], positions[i, 1] = mean[x], mean[x + 1]
        blocks[i, 0, 0], blocks[i, 1, 1] = covariance[x, x], covariance[x + 1, x + 1]
        blocks[i, 0, 1] = blocks[i, 1, 0] = covariance[x, x + 1]
    return positions, blocks
