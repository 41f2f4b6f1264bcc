"""Joint compatibility as a beam search, after Neira and Tardós, "Data association in stochastic
mapping using the joint compatibility test"."""

import math
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats, Ints
from estimators.frontends.landmarks.pairing_kernels import beam_search

DECISIVE = 2 * math.log(20)
"""The difference in cost at which one hypothesis is twenty times as likely as another."""

_BEAM = 12  # hypotheses that are kept; chosen to bound the work


class Pairing(NamedTuple):
    best: list[int]
    """The candidates of the best hypothesis."""
    sure: list[int]
    """Those of them that every near rival has too."""
    unsure: list[int]
    """The other candidates of the best hypothesis and its near rivals."""


def pair_jointly(
    firsts: Ints, seconds: Ints, innovations: Floats, covariance: Floats, gate: float, costs: Floats
) -> Pairing:
    """Pair each of `firsts` (sorted) with at most one of `seconds`, and the reverse.

    Candidate i has `innovations[i]`, and `covariance` (2m, 2m) is that of them all. Choosing it
    costs d^2 + ln det S + `costs[i]`, with d and S conditioned on the choices before it, so one
    error of the robot's pose must explain them all. Leaving it out costs nothing, and d^2 must
    stay within `gate`. A beam search bounds the work.
    """
    totals, chosen = beam_search(
        firsts, seconds, innovations.ravel(), covariance, gate, costs, _BEAM
    )
    rivals = chosen[totals < totals[0] + DECISIVE]
    is_sure = rivals.all(axis=0)
    masks = chosen[0], is_sure, rivals.any(axis=0) & ~is_sure
    return Pairing(*(np.flatnonzero(mask).tolist() for mask in masks))
