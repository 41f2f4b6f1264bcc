"""The compiled range-bearing model. `starts` are the first columns of landmarks."""

import math

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.kernels import wrap
from driftcore.jit import IndexRows, Indices, Matrix, Stack, Triple, Vector, kernel
from estimators.models.mounting_kernels import mounted_pose


@kernel
def range_bearing(
    mean: Vector,
    pose_at: int,
    errors_at: int,
    starts: Indices,
    mounting: Vector,
    noise: Triple,
    fading: float,
    ranges: Vector,
    bearings: Vector,
    rows: Indices,
) -> tuple[Ints, Floats, Floats]:
    """The arrays of `Factors` for the sightings `rows`: over the pose, a landmark and, unless
    `errors_at` is negative, the sensor's eight errors."""
    count, width, own = len(starts), 13 if errors_at >= 0 else 5, np.zeros(11)
    for k in range(width - 2):
        own[k] = mean[pose_at + k if k < 3 else errors_at + k - 3]
    sensor, jac_sensor = mounted_pose(own, 0, 3, mounting, (0.0, 0.0, 0.0))
    scale, offset, slope, stretch = 1 + own[7] - fading * own[8], own[8], own[9], 1 + own[10]
    columns = np.empty((count, width), np.int64)
    jacobians, residuals = np.empty((count, 2, width)), np.empty((count, 2))
    for i in range(count):
        dx, dy = mean[starts[i]] - sensor[0], mean[starts[i] + 1] - sensor[1]
        distance, bearing = max(math.hypot(dx, dy), 1e-9), wrap(math.atan2(dy, dx) - sensor[2])
        sigmas, gain = (noise[0] + noise[1] * ranges[rows[i]], noise[2]), scale + slope * bearing
        residuals[i, 0] = (ranges[rows[i]] - gain * distance - offset) / sigmas[0]
        residuals[i, 1] = wrap(bearings[rows[i]] - stretch * bearing) / sigmas[1]
        for row in range(2):
            along, across = (0.0, stretch) if row else (gain, slope * distance)
            x = (along * dx - across * dy / distance) / distance
            y = (along * dy + across * dx / distance) / distance
            lens = distance, 1 - fading * distance, distance * bearing, 0.0
            lens = (0.0, 0.0, 0.0, bearing) if row else lens
            for k in range(width):
                if k in (3, 4):
                    found, column = (x, y)[k - 3], starts[i] + k - 3
                elif k < 9:
                    j, column = (k, pose_at + k) if k < 3 else (k - 2, errors_at + k - 5)
                    found = -x * jac_sensor[0, j] - y * jac_sensor[1, j] - across * jac_sensor[2, j]
                else:
                    found, column = lens[k - 9], errors_at + k - 5
                jacobians[i, row, k], columns[i, k] = found / sigmas[row], column
    return columns, jacobians, residuals


@kernel
def range_bearing_frames(
    mean: Vector,
    errors_at: int,
    width: int,
    poses: Indices,
    mountings: Matrix,
    frames: Indices,
    starts: Indices,
    noise: Triple,
    fading: float,
    ranges: Vector,
    bearings: Vector,
) -> tuple[Ints, Floats, Floats]:
    """The same for sightings from many `frames`, which index the `poses` and the `mountings`.

    It gives only the first `width` columns of each.
    """
    count, first = len(starts), 0
    columns = np.empty((count, width), np.int64)
    jacobians, residuals = np.empty((count, 2, width)), np.empty((count, 2))
    for end in range(1, count + 1):
        if end == count or frames[end] != frames[first]:
            at, mounting, rows = (
                poses[frames[first]],
                mountings[frames[first]],
                np.arange(first, end),
            )
            own = range_bearing(
                mean,
                at,
                errors_at,
                starts[first:end],
                mounting,
                noise,
                fading,
                ranges,
                bearings,
                rows,
            )
            for i in range(end - first):
                residuals[first + i, 0], residuals[first + i, 1] = own[2][i, 0], own[2][i, 1]
                for k in range(width):
                    columns[first + i, k], jacobians[first + i, 0, k] = (
                        own[0][i, k],
                        own[1][i, 0, k],
                    )
                    jacobians[first + i, 1, k] = own[1][i, 1, k]
            first = end
    return columns, jacobians, residuals


@kernel
def coarse_gate(
    covariance: Matrix,
    columns: IndexRows,
    jacobians: Stack,
    residuals: Matrix,
    noise: Triple,
    ranges: Vector,
    bearings: Vector,
    gate: float,
) -> tuple[Ints, Ints]:
    """The pairs of a sighting and a landmark whose NIS may be within `gate`, sorted by sighting.

    The factors are each landmark's for a sighting at range and bearing zero. A prediction's sigma
    is bounded by the sum of those of its terms, which needs only the covariance's diagonal.
    """
    count, sigmas = len(columns), np.sqrt(np.abs(np.diag(covariance)))
    spreads = np.zeros((count, 2))
    for i in range(count):
        for k in range(columns.shape[1]):
            spreads[i, 0] += abs(jacobians[i, 0, k]) * sigmas[columns[i, k]] * noise[0]
            spreads[i, 1] += abs(jacobians[i, 1, k]) * sigmas[columns[i, k]] * noise[2]
    pairs, found = np.empty((2, len(ranges) * count), np.int64), 0
    for row in range(len(ranges)):
        variance = (noise[0] + noise[1] * ranges[row]) ** 2
        for i in range(count):
            along = ranges[row] + residuals[i, 0] * noise[0]
            if along**2 <= gate * (variance + spreads[i, 0] ** 2):
                across = wrap(bearings[row] + residuals[i, 1] * noise[2])
                if across**2 <= gate * (noise[2] ** 2 + spreads[i, 1] ** 2):
                    pairs[0, found], pairs[1, found], found = row, i, found + 1
    return pairs[0, :found].copy(), pairs[1, :found].copy()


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
