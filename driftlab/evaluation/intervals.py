"""Confidence intervals of means over runs: Student's t, and the chi-square band of average NEES.

The band follows Bar-Shalom, Li and Kirubarajan, "Estimation with Applications to Tracking and
Navigation", section 5.4.
"""

import math
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats

CONFIDENCE = 0.95  # of every two-sided interval; the usual one
_TAIL = (1 - CONFIDENCE) / 2


class Mean(NamedTuple):
    value: float
    margin: float
    """Half the width of its 95 % confidence interval; NaN for one run."""
    runs: int

    @classmethod
    def of(cls, values: Floats) -> "Mean":
        """Values that are not finite are left out."""
        from scipy.special import stdtrit

        count = len(values := values[np.isfinite(values)])
        if count < 2:
            return cls(float(values[0]) if count else math.nan, math.nan, count)
        margin = stdtrit(count - 1, 1 - _TAIL) * values.std(ddof=1) / math.sqrt(count)
        return cls(float(values.mean()), float(margin), count)


def chi_square_band(dof: Floats) -> tuple[Floats, Floats]:
    """The bounds of 95 % of honest means, each of so many squared standard normal numbers."""
    from scipy.special import chdtri

    return chdtri(dof, 1 - _TAIL) / dof, chdtri(dof, _TAIL) / dof
