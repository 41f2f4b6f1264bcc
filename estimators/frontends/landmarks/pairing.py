"""Chooses, jointly, which of several candidate pairings are true."""

import math
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats, Ints

DECISIVE = 2 * math.log(20)
"""The difference in cost at which one hypothesis is twenty times as likely as another."""

_BEAM = 12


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
    # Of the candidates still to be decided, given the chosen ones.
    innovation: Floats
    covariance: Floats


def pair_jointly(
    firsts: Ints,
    seconds: Ints,
    innovations: Floats,
    covariance: Floats,
    *,
    gate: float,
    costs: Floats,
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
                distance, log_volume = _fit(parent, option)
                if distance <= gate and seconds[start + option] not in taken:
                    cost = parent.cost + distance + log_volume + costs[start + option]
                    branches.append((cost, parent, option))
        branches.sort(key=lambda branch: branch[0])
        beam = [_extend(*branch, start, count) for branch in branches[:_BEAM]]

    rivals = [set(h.chosen) for h in beam if h.cost < beam[0].cost + DECISIVE]
    sure = set.intersection(*rivals)
    return Pairing(list(beam[0].chosen), sorted(sure), sorted(set.union(*rivals) - sure))


def _fit(hypothesis: _Hypothesis, option: int) -> tuple[float, float]:
    own = slice(2 * option, 2 * option + 2)
    (a, b), (_, c) = hypothesis.covariance[own, own].tolist()
    u, v = hypothesis.innovation[own].tolist()
    determinant = a * c - b * b
    if determinant <= 0:
        return math.inf, 0.0
    return (c * u * u - 2 * b * u * v + a * v * v) / determinant, math.log(determinant)


def _extend(
    cost: float, parent: _Hypothesis, option: int | None, start: int, count: int
) -> _Hypothesis:
    rest = slice(2 * count, None)
    innovation, covariance = parent.innovation[rest], parent.covariance[rest, rest]
    if option is None:
        return _Hypothesis(cost, parent.chosen, innovation, covariance)
    if len(innovation):
        own = slice(2 * option, 2 * option + 2)
        gain = np.linalg.solve(parent.covariance[own, own], parent.covariance[own, rest]).T
        innovation = innovation - gain @ parent.innovation[own]
        covariance = covariance - gain @ parent.covariance[own, rest]
    return _Hypothesis(cost, (*parent.chosen, start + option), innovation, covariance)
