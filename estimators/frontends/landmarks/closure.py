"""Closes loops without ids, by finding unnamed landmarks that are in the map twice."""

import math

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.sensors import UNNAMED
from estimators.frontends.landmarks.belief import MapBelief, Measurements
from estimators.frontends.landmarks.pairing import DECISIVE, pair_jointly
from estimators.frontends.landmarks.roster import Roster

_WITNESSES = 8  # the newest landmarks, which are tried against the rest together
_MOST_CANDIDATES = 64
_ENOUGH_PAIRS = 4  # more would not settle what these leave open


def merge_twins(
    belief: MapBelief, roster: Roster, gate: float, density: float, blur: float
) -> None:
    """Fuse young landmarks with older ones where that is far likelier than their being new.

    `density` is that of landmarks, per square metre: how readily chance explains a near miss.
    `blur` is the sensor's error in metres: two that it cannot tell apart, and has never seen
    together, are one.
    """
    entries = roster.entries
    confirmed = [slot for slot, entry in enumerate(entries) if entry.is_confirmed]
    young = [slot for slot in confirmed if entries[slot].name == UNNAMED][-_WITNESSES:]
    pairs = [
        (new, old)
        for new in young
        for old in confirmed
        if old < new and entries[old] not in entries[new].companions
    ]
    if not pairs:
        return
    news, olds = np.array(pairs).T.copy()
    candidates = belief.coincident(news, olds, blur)
    distances, _ = belief.gauge_each(candidates)
    nearest = np.sort(np.argsort(distances)[:_MOST_CANDIDATES])
    plausible = nearest[distances[nearest] <= gate]
    if not len(plausible):
        return

    def search(among: Ints) -> tuple[Ints, Ints]:
        """Of the candidates `among`, those of the best hypothesis, and those that are sure."""
        picked = candidates.pick(among)
        pairing = pair_jointly(
            news[among],
            olds[among],
            picked.innovations,
            belief.joint_covariance(picked),
            gate=gate,
            costs=np.full(len(among), 2 * math.log(2 * math.pi * density)),
        )
        return among[pairing.best], among[pairing.sure]

    best, twins = search(plausible)
    if len(best) > 1:
        rival, _ = search(np.setdiff1d(plausible, best))
        if len(best) == 2 and not len(rival):
            rival = _nearest_other(news, distances, plausible, best)
        if len(rival) >= len(best) - 1:
            twins = _settle_repetition(belief, candidates, best, twins, rival)
    if len(twins):
        belief.close_gaps(candidates.pick(twins))
        for twin in reversed(twins):
            roster.absorb(olds[twin], news[twin])
        belief.remove(news[twins].tolist())
        roster.remove(news[twins].tolist())


def _nearest_other(news: Ints, distances: Floats, plausible: Ints, best: Ints) -> Ints:
    """Another partner for the newest landmark: too weak to stand alone, but it may yet grow."""
    others = plausible[(news[plausible] == news[best[-1]]) & (plausible != best[-1])]
    return others[np.argsort(distances[others])[:1]]


def _settle_repetition(
    belief: MapBelief, candidates: Measurements, best: Ints, sure: Ints, rival: Ints
) -> Ints:
    """Choose between two ways to lay the young landmarks on the map, or wait for more of them.

    Where landmarks are evenly spaced, a match that is shifted by one fits as well as the true one
    and may even have one pair more. Only the drift that each implies can tell them apart.
    """
    lead = belief.implied_drift(candidates.pick(rival))
    lead -= belief.implied_drift(candidates.pick(best))
    if len(best) >= _ENOUGH_PAIRS:
        return best if lead > 0 else rival
    return sure if lead > DECISIVE else sure[:0]
