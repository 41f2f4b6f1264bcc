"""Joint compatibility as a beam search, after Neira and Tardós, "Data association in stochastic
mapping using the joint compatibility test"."""

import math
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats, Ints
from estimators.core.marginalization import schur_complement
from estimators.core.matrix_kernels import mahalanobis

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


class _Hypothesis(NamedTuple):
    cost: float
    chosen: tuple[int, ...]
    # These two are of the candidates that are still open, given the chosen ones.
    innovation: Floats
    covariance: Floats


def pair_jointly(
    firsts: Ints, seconds: Ints, innovations: Floats, covariance: Floats, gate: float, costs: Floats
) -> Pairing:
    """Pair each of `firsts` (sorted) with at most one of `seconds`, and the reverse.

    Candidate i has `innovations[i]`, and `covariance` (2m, 2m) is that of them all. Choosing it
    costs d^2 + ln det S + `costs[i]`, with d and S conditioned on the choices before it, so one
    error of the robot's pose must explain them all. Leaving it out costs nothing, and d^2 must
    stay within `gate`. A beam search bounds the work.
    """
    beam = [_Hypothesis(0.0, (), innovations.ravel(), covariance)]
    _, starts, counts = np.unique(firsts, return_index=True, return_counts=True)
    for start, count in zip(starts.tolist(), counts.tolist(), strict=True):
        branches: list[tuple[float, _Hypothesis, int | None]] = []
        for parent in beam:
            branches.append((parent.cost, parent, None))
            taken = {seconds[chosen] for chosen in parent.chosen}
            for option in range(count):
                nis, log_det = mahalanobis(parent.covariance, parent.innovation, 2 * option, 2)
                if nis <= gate and seconds[start + option] not in taken:
                    cost = parent.cost + nis + log_det + costs[start + option]
                    branches.append((cost, parent, option))
        branches.sort(key=lambda branch: branch[0])
        beam = [_extend(*branch, start, count) for branch in branches[:_BEAM]]

    rivals = [set(h.chosen) for h in beam if h.cost < beam[0].cost + DECISIVE]
    sure = set.intersection(*rivals)
    return Pairing(list(beam[0].chosen), sorted(sure), sorted(set.union(*rivals) - sure))


def _extend(
    cost: float, parent: _Hypothesis, option: int | None, start: int, count: int
) -> _Hypothesis:
    rest = slice(2 * count, None)
    if option is None:
        covariance = parent.covariance[rest, rest].copy()
        return _Hypothesis(cost, parent.chosen, parent.innovation[rest], covariance)
    own = slice(2 * option, 2 * option + 2)
    covariance, innovation = schur_complement(parent.covariance, parent.innovation, own, rest)
    return _Hypothesis(cost, (*parent.chosen, start + option), innovation, covariance)
