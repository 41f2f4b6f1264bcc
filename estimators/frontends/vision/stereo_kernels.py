"""The compiled search of a disparity image for the range profile."""

import numpy as np

from driftcore.arrays import Floats
from driftcore.jit import Matrix, Vector, kernel, subroutine

_LEAST_RUN, _LONGEST_GAP = 5, 2  # px; the shortest obstacle, and the widest hole in one; empirical


@kernel
def nearest_runs(disparities: Matrix, step: float) -> Vector:
    """For each column, the largest disparity of any run, or NaN.

    A run's neighbours differ by less than `step`, and it may skip a few pixels that do not fit. Its
    disparity is the mean of its middle half, since its largest pixel is mostly noise.
    """
    rows, columns = disparities.shape
    profile, run = np.full(columns, np.nan), np.empty(rows)
    for column in range(columns):
        start = 0
        while start < rows:
            run[0], length, last = disparities[start, column], 1, start
            for row in range(start + 1, rows):
                if row - last > _LONGEST_GAP + 1:
                    break
                if abs(disparities[row, column] - run[length - 1]) < step:
                    run[length], length, last = disparities[row, column], length + 1, row
            if length >= _LEAST_RUN:
                middle = _middle_mean(run, length)
                if not middle <= profile[column]:
                    profile[column] = middle
                start = last
            start += 1
    return profile


@subroutine
def _middle_mean(values: Floats, count: int) -> float:
    """Of the middle half of the first `count`, which it sorts."""
    for end in range(1, count):
        value, place = values[end], end
        while place and values[place - 1] > value:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value
    total, quarter = 0.0, count // 4
    for k in range(quarter, count - quarter):
        total += values[k]
    return total / (count - 2 * quarter)
