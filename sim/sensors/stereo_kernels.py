"""Compiled parts of the simulated omni-stereo. Arrays are (directions, rows)."""

from typing import Annotated

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.jit import Matrix, kernel

_LEAST_ROWS = 5
"""The rows that a face must fill to count as an obstacle. The number is chosen."""


@kernel
def nearest_upright(disparities: Matrix, faces: Annotated[Ints, 2]) -> Floats:
    """By direction, the largest disparity of an upright face that fills enough rows, or NaN."""
    profile = np.full(len(faces), np.nan)
    for ray in range(len(faces)):
        run = 0
        for row in range(faces.shape[1]):
            run = run + 1 if row and faces[ray, row] == faces[ray, row - 1] else 1
            if (
                run == _LEAST_ROWS
                and faces[ray, row] >= 0
                and not disparities[ray, row] <= profile[ray]
            ):
                profile[ray] = disparities[ray, row]
    return profile
