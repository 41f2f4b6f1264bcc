"""The chi-square gate, and robust losses as weights for iteratively reweighted least squares.

A loss takes a squared Mahalanobis distance and the one at which it sets in, and gives the factor
on the measurement's information. Kernels may call a loss, and Python may give it arrays.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from driftcore.jit import subroutine

Loss: TypeAlias = Callable[[Any], Any] | None
"""One of the losses with its `knee` bound, or None for plain least squares."""

GATE = 0.999  # the default probability that a sound measurement passes the gate; the usual choice


@functools.cache
def chi2_gate(probability: float, dof: int) -> float:
    """The NIS that a sound measurement of `dof` dimensions stays under, with `probability`."""
    from scipy.special import chdtri

    return float(chdtri(dof, 1 - probability))


@subroutine
def huber(squared: Any, knee: float) -> Any:
    return np.sqrt(knee / np.maximum(squared, knee))


@subroutine
def cauchy(squared: Any, knee: float) -> Any:
    """Its square is the weight of the Geman-McClure loss."""
    return 1 / (1 + squared / knee)


@subroutine
def dcs(squared: Any, knee: float) -> Any:
    """Agarwal et al., "Robust Map Optimization using Dynamic Covariance Scaling"."""
    return np.minimum(2 * cauchy(squared, knee), 1.0) ** 2


@subroutine
def gaussian(squared: float) -> float:
    """exp(-squared / 2) within 1e-9, by a series and squaring. Unlike `exp`, this vectorizes."""
    t = min(squared, 48.0) * (1 / 64)
    s = t * t
    root = 1 - t + s * (1 / 2 - t * (1 / 6))
    root += s * s * (1 / 24 - t * (1 / 120) + s * (1 / 720 - t * (1 / 5040)))
    for _ in range(5):
        root *= root
    return root
