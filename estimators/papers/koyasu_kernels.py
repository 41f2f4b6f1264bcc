"""Koyasu et al.'s comparison of range profiles, which are disparities by column, or NaN."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.jit import Matrix, Vector, kernel, subroutine
from estimators.core.matrix_kernels import squared_norm

CLIP, _PIXEL_VARIANCE = 9.0, 1.0  # the paper's limit on chi-square, and its noise in px^2
_ONE_OBJECT_PX = 1.0  # neighbours whose disparities differ by no more are one object; chosen
_WIDEST_FILL = 20  # columns that are filled in between two such neighbours; chosen


@subroutine
def reproject(
    profile: Floats, gain: float, pose: Floats, covariance: Floats, x: float, y: float, yaw: float
) -> tuple[Floats, Floats]:
    """The profile taken at `pose` as it would look from (x, y, yaw), and its variances (eq. 6)."""
    count = len(profile)
    step = 2 * math.pi / count
    predicted, variances = np.full(count, np.nan), np.full(count, np.nan)
    slope = np.empty(3)
    last_column, last_disparity, last_variance, last_source = 0, math.nan, 0.0, math.nan
    for source in range(count):
        if not profile[source] > 0:
            continue
        reach, direction = gain / profile[source], pose[2] + source * step
        ray_x, ray_y = math.cos(direction), math.sin(direction)
        dx, dy = pose[0] + reach * ray_x - x, pose[1] + reach * ray_y - y
        distance = max(math.hypot(dx, dy), 1e-6)
        slope[0], slope[1] = dx / distance, dy / distance
        slope[2] = reach * (slope[1] * ray_x - slope[0] * ray_y)
        along = (slope[0] * ray_x + slope[1] * ray_y) * reach / profile[source]
        range_variance = along**2 * _PIXEL_VARIANCE + squared_norm(slope, covariance)
        disparity = gain / distance
        variance = range_variance * (disparity / distance) ** 2
        target = math.floor((math.atan2(dy, dx) - yaw) / step + 0.5) % count

        gap = (target - last_column) % count
        fills = abs(profile[source] - last_source) <= _ONE_OBJECT_PX and 1 < gap <= _WIDEST_FILL
        for back in range(gap if fills else 1):
            column, value, spread = (target - back) % count, disparity, variance
            if back:
                value += (last_disparity - disparity) * back / gap
                spread += (last_variance - variance) * back / gap
            if not value <= predicted[column]:  # the nearer hides the farther
                predicted[column], variances[column] = value, spread
        last_column, last_disparity = target, disparity
        last_variance, last_source = variance, profile[source]
    return predicted, variances


@kernel
def differences(
    current: Vector,
    earlier: Vector,
    gain: float,
    pose: Vector,
    covariance: Matrix,
    places: Matrix,
    yaw: float,
    turns: int,
) -> Matrix:
    """`Diff` (eqs. 7 and 8) for each of `places`, and headings `turns` columns either way."""
    count = len(current)
    diffs = np.empty((len(places), 2 * turns + 1))
    predicted, weights = np.empty(3 * count), np.empty(3 * count)  # three times round
    for place in range(len(places)):
        x, y = places[place, 0], places[place, 1]
        moved, variances = reproject(earlier, gain, pose, covariance, x, y, yaw)
        for column in range(count):
            weight = 1 / (variances[column] + _PIXEL_VARIANCE)
            for lap in range(3):
                predicted[lap * count + column] = moved[column]
                weights[lap * count + column] = weight
        for turn in range(-turns, turns + 1):
            total, valid = 0.0, 0
            for column in range(count):
                other = np.uint32(count + column + turn)
                squared = (current[column] - predicted[other]) ** 2 * weights[other]
                if squared >= 0:
                    total, valid = total + min(squared, CLIP), valid + 1
            diffs[place, turn + turns] = total / valid if valid else CLIP
    return diffs
