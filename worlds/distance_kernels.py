"""The compiled Euclidean distance transform of Felzenszwalb and Huttenlocher.

It works in place. SciPy's needs 40 bytes a cell on the way, which is five times its result.
"""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from driftcore.jit import Indices, Written, kernel


@kernel
def spread_samples(
    sample_rows: Indices,
    cell: float,
    nearest: Written[Annotated[NDArray[np.int32], 2]],
    distances: Written[Annotated[NDArray[np.float32], 2]],
) -> None:
    """Give each cell its nearest sample and the distance to it, for cells of the size `cell`.

    At first `nearest` has each sample's index in that sample's cell, and -1 elsewhere.
    """
    rows, columns = nearest.shape
    for row in range(1, rows):  # These two sweeps find the nearest sample within each column.
        for column in range(columns):
            if nearest[row, column] < 0:
                nearest[row, column] = nearest[row - 1, column]
    for row in range(rows - 2, -1, -1):
        for column in range(columns):
            own, other = nearest[row, column], nearest[row + 1, column]
            if own < 0 or sample_rows[other] - row < row - sample_rows[own]:
                nearest[row, column] = other
    samples, at = np.empty(columns, np.int64), np.empty(columns, np.int64)
    heights = np.empty(columns, np.int64)
    for row in range(rows):
        count = 0  # Along a row, each column's sample gives a parabola. These are the lowest ones.
        for column in range(columns):
            sample = nearest[row, column]
            if sample >= 0:
                rise = sample_rows[sample] - row
                while count > 1:
                    a, b = at[count - 1] - at[count - 2], column - at[count - 1]
                    outer = b * heights[count - 2] + a * rise * rise
                    if (a + b) * (heights[count - 1] - a * b) <= outer:
                        break
                    count -= 1
                samples[count], at[count], heights[count] = sample, column, rise * rise
                count += 1
        k = 0
        for column in range(columns):
            while k + 1 < count:
                here, there = at[k] - column, at[k + 1] - column
                if heights[k] + here * here <= heights[k + 1] + there * there:
                    break
                k += 1
            nearest[row, column], across = samples[k], at[k] - column
            distances[row, column] = cell * math.sqrt(heights[k] + across * across)
