"""Closes loops without ids, by finding unnamed landmarks that are in the map twice."""

import math

import numpy as np

from driftcore.readings import UNNAMED
from estimators.ekf_slam.belief import MapBelief
from estimators.ekf_slam.pairing import pair_jointly
from estimators.ekf_slam.roster import Roster

_WITNESSES = 8  # the newest landmarks, which are tried against the rest together
_MOST_CANDIDATES = 64


def merge_twins(belief: MapBelief, roster: Roster, gate: float, density: float) -> None:
    """Fuse young landmarks with older ones where that is far likelier than their being new.

    `density` is that of landmarks, per square metre: how readily chance explains a near miss.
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
    candidates = belief.coincident(news, olds)
    distances, _ = belief.gauge_each(candidates)
    nearest = np.sort(np.argsort(distances)[:_MOST_CANDIDATES])
    plausible = nearest[distances[nearest] <= gate]
    if not len(plausible):
        return
    news, olds, candidates = news[plausible], olds[plausible], candidates.pick(plausible)
    sure, _ = pair_jointly(
        news,
        olds,
        candidates.innovations,
        belief.joint_covariance(candidates),
        gate=gate,
        costs=np.full(len(news), 2 * math.log(2 * math.pi * density)),
    )
    if sure:
        belief.correct_invariant(candidates.pick(np.array(sure)))
        for i in reversed(sure):
            roster.absorb(olds[i], news[i])
        twins = news[sure].tolist()
        belief.remove(twins)
        roster.remove(twins)
