"""Compiled loops over particles, which are rows x, y, yaw."""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import Floats, Ints
from driftcore.geometry.kernels import wrap
from driftcore.jit import Indices, Matrix, Triple, Vector, fast_kernel, kernel, subroutine
from estimators.core.losses import gaussian
from estimators.mcl.scan_kernels import Distances

_Table = Annotated[NDArray[np.float32], 3]
_BLOCK = 1024  # particles that are weighed together, so that their numbers stay in the cache


@subroutine
def _cos_sin(angle: float) -> tuple[float, float]:
    """Within 1e-8, by the series for half the angle. Unlike the library's, this vectorizes."""
    half = 0.5 * wrap(angle)
    s = half * half
    cos = 1 / 40320 - s * (1 / 3628800 - s * (1 / 479001600 - s * (1 / 87178291200)))
    cos = 1 - s * (1 / 2 - s * (1 / 24 - s * (1 / 720 - s * cos)))
    sin = 1 / 362880 - s * (1 / 39916800 - s * (1 / 6227020800 - s * (1 / 1307674368000)))
    sin = half * (1 - s * (1 / 6 - s * (1 / 120 - s * (1 / 5040 - s * sin))))
    return 1 - 2 * sin * sin, 2 * sin * cos


@fast_kernel
def displace(poses: Matrix, motion: Triple, noise: Matrix, sigmas: Triple) -> Floats:
    """Each pose after a motion plus its own row of `noise` times the sigmas, in its own frame."""
    moved, (x, y, yaw), (sigma_x, sigma_y, sigma_yaw) = np.empty((len(poses), 3)), motion, sigmas
    old, new, unit = poses.ravel(), moved.ravel(), noise.ravel()  # a known stride vectorizes
    for i in range(len(poses)):
        cos, sin = _cos_sin(old[3 * i + 2])
        ahead, aside = x + sigma_x * unit[3 * i], y + sigma_y * unit[3 * i + 1]
        new[3 * i] = old[3 * i] + cos * ahead - sin * aside
        new[3 * i + 1] = old[3 * i + 1] + sin * ahead + cos * aside
        new[3 * i + 2] = wrap(old[3 * i + 2] + yaw + sigma_yaw * unit[3 * i + 2])
    return moved


@fast_kernel
def weigh(poses: Matrix, scan: Matrix, distances: Distances, grid: Triple, noise: Triple) -> Floats:
    """Each pose's log likelihood on a `DistanceField` whose `grid` is its corner and cell.

    `noise` has the pose's blur in m and rad, and the most that one point may cost. One
    point is placed for many poses at once, in single precision, so that the loops vectorize.
    """
    single, (x0, y0, cell), (blur_m, blur_rad, worst) = np.float32, grid, noise
    table, columns = distances.ravel(), np.int32(distances.shape[1])
    zero, most = single(0), single(worst)
    right, top = single(distances.shape[1] - 1), single(distances.shape[0] - 1)
    scores, size = np.empty(len(poses)), min(len(poses), _BLOCK)
    xs, ys, costs = np.empty(size, single), np.empty(size, single), np.empty(size, single)
    coss, sins, cells = np.empty(size, single), np.empty(size, single), np.empty(size, np.uint32)
    gaps = np.empty(size, single)
    for first in range(0, len(poses), _BLOCK):
        count, block = min(len(poses) - first, _BLOCK), poses[first:].ravel()
        for i in range(count):
            xs[i], ys[i] = (block[3 * i] - x0) / cell, (block[3 * i + 1] - y0) / cell
            coss[i], sins[i] = _cos_sin(block[3 * i + 2])
            costs[i] = 0
        for k in range(len(scan)):
            spread = blur_m**2 + blur_rad**2 * (scan[k, 0] ** 2 + scan[k, 1] ** 2)
            sharpness = single(0.5 / (scan[k, 4] ** 2 + spread))
            ahead, aside = single(scan[k, 0] / cell), single(scan[k, 1] / cell)
            for i in range(count):
                u = xs[i] + coss[i] * ahead - sins[i] * aside
                v = ys[i] + sins[i] * ahead + coss[i] * aside
                u, v = u if u > zero else zero, v if v > zero else zero  # NaN goes to the rim too
                u, v = u if u < right else right, v if v < top else top
                cells[i] = np.int32(v) * columns + np.int32(u)
            for i in range(count):
                gaps[i] = table[cells[i]]
            for i in range(count):
                cost = sharpness * gaps[i] * gaps[i]
                costs[i] += cost if cost < most else most
        for i in range(count):
            scores[first + i] = -costs[i]
    return scores


@fast_kernel
def draw_evenly(
    poses: Matrix, scores: Vector, temper: float, offset: float, order: Indices
) -> Floats:
    """Systematic resampling, with draw j at (j + offset) / n of the weight, put in row order[j].

    A weight is exp(`temper` score).
    """
    count, total, top, weights = len(order), 0.0, scores.max(), np.empty(len(scores))
    for i in range(len(weights)):
        weights[i] = gaussian(2 * temper * (top - scores[i]))
        total += weights[i]
    # Each pose marks the first draw that is beyond those before it; the last mark so far counts.
    marks, reached, scale = np.zeros(count + 1, np.uint32), 1 - offset, count / total
    for i in range(1, len(weights)):
        reached += scale * weights[i - 1]
        marks[np.uint32(reached if reached < count else count)] = i
    drawn, source = np.empty((count, 3)), np.uint32(0)
    for j in range(count):
        source, row = max(source, marks[j]), np.uint64(order[j])
        for axis in range(3):
            drawn[row, axis] = poses[source, axis]
    return drawn


@subroutine
def is_new_bin(keys: Ints, key: int) -> bool:
    """Put a key other than zero into an open hash table, and say whether it was new there."""
    slot = key % len(keys)
    while keys[slot] and keys[slot] != key:
        slot = (slot + 1) % len(keys)
    is_new, keys[slot] = keys[slot] == 0, key
    return bool(is_new)


@kernel
def count_enough(poses: Matrix, wanted: Vector, bin_m: float, bin_rad: float) -> int:
    """The least n for which the first n poses fill k bins and are `wanted[k]`; or else all."""
    keys, bins = np.zeros(2 * len(poses) + 1, np.int64), 0
    for i in range(len(poses)):
        key = math.floor(poses[i, 0] / bin_m) * 1_000_003 + math.floor(poses[i, 1] / bin_m)
        bins += is_new_bin(keys, 2 * (key * 65_537 + math.floor(poses[i, 2] / bin_rad)) + 1)
        if i + 1 >= wanted[bins]:
            return i + 1
    return len(poses)


@kernel
def moments(poses: Matrix, weights: Vector) -> tuple[Floats, Floats]:
    """The mean, with headings averaged on the circle, and the covariance. Weights sum to one."""
    mean, covariance, error = np.zeros(3), np.zeros((3, 3)), np.empty(3)
    cos = sin = 0.0
    for i in range(len(poses)):
        mean[0] += weights[i] * poses[i, 0]
        mean[1] += weights[i] * poses[i, 1]
        cos += weights[i] * math.cos(poses[i, 2])
        sin += weights[i] * math.sin(poses[i, 2])
    mean[2] = math.atan2(sin, cos)
    for i in range(len(poses)):
        error[0], error[1] = poses[i, 0] - mean[0], poses[i, 1] - mean[1]
        error[2] = wrap(poses[i, 2] - mean[2])
        for row in range(3):
            for column in range(3):
                covariance[row, column] += weights[i] * error[row] * error[column]
    return mean, covariance


@kernel
def range_errors(
    poses: Matrix, ranges: Vector, bearings: Vector, table: _Table, corner: Vector, cell: float
) -> Floats:
    """Eq. 3: for each pose, the sum of |measured - tabled range|. Off the table it is infinite."""
    rows, columns, directions = table.shape
    errors = np.full(len(poses), math.inf)
    for i in range(len(poses)):
        u, v = (poses[i, 0] - corner[0]) / cell, (poses[i, 1] - corner[1]) / cell
        if 0 <= u < columns and 0 <= v < rows:
            errors[i] = 0.0
            for ray in range(len(ranges)):
                turns = (poses[i, 2] + bearings[ray]) / (2 * math.pi)
                direction = math.floor(turns * directions + 0.5) % directions
                errors[i] += abs(table[int(v), int(u), direction] - ranges[ray])
    return errors
