"""Which landmark each sighting is of."""

from typing import NamedTuple

import numpy as np

from driftcore.arrays import Ints
from driftcore.sensors import UNNAMED, Sightings
from estimators.frontends.landmarks.belief import MapBelief, Measurements
from estimators.frontends.landmarks.pairing import DECISIVE, pair_jointly
from estimators.frontends.landmarks.roster import Roster

# A false sighting is too likely to fall into a wide gate. So an unnamed sighting is matched only
# to landmarks whose gate has at most ten times its least area, or a hundred times while the
# landmark is being tracked. Others are found again by `closure`, on the evidence of many frames.
_WIDEST, _WIDEST_TRACKED = 10.0**2, 100.0**2

_REWARD = 100.0  # so large that the hypothesis which explains the most sightings wins


class Matches(NamedTuple):
    rows: list[int]
    """The sightings that were matched..."""
    slots: list[int]
    """...their landmarks..."""
    measurements: Measurements
    unmatched: list[int]
    """The sightings that fit no landmark. Those that fit several are in neither list."""


def associate(belief: MapBelief, roster: Roster, seen: Sightings, gate: float) -> Matches:
    names = seen.ids.tolist()
    rows, slots = _conceivable(roster, names)
    candidates = belief.sighted(seen, rows, slots)
    distances, widths = belief.gauge_each(candidates)
    plausible = [
        i
        for i, distance in enumerate(distances.tolist())
        if distance <= gate
        and (
            names[rows[i]] != UNNAMED
            or widths[i] <= (_WIDEST_TRACKED if roster.is_recent(slots[i]) else _WIDEST)
        )
    ]
    if len(plausible) < len(rows):
        index = np.array(plausible, dtype=np.int64)
        rows, slots, candidates = rows[index], slots[index], candidates.pick(index)

    explained = set(rows.tolist())
    if len(rows) > 1 and not _agree(belief, candidates, rows, slots, gate):
        # A confirmed landmark is preferred to the tentative twin that an outlier left beside it.
        is_tentative = np.array([not roster.entries[slot].is_confirmed for slot in slots])
        _, sure, unsure = pair_jointly(
            rows,
            slots,
            candidates.innovations,
            belief.joint_covariance(candidates),
            gate=gate,
            costs=2 * DECISIVE * is_tentative - _REWARD,
        )
        explained = set(rows[sure + unsure].tolist())
        index = np.array(sure, dtype=np.int64)
        rows, slots, candidates = rows[index], slots[index], candidates.pick(index)
    unmatched = [row for row in range(len(names)) if row not in explained]
    return Matches(rows.tolist(), slots.tolist(), candidates, unmatched)


def _conceivable(roster: Roster, names: list[int]) -> tuple[Ints, Ints]:
    """Each named sighting with its own landmark, and each unnamed one with every landmark."""
    rows: list[int] = []
    slots: list[int] = []
    for row, name in enumerate(names):
        if name == UNNAMED:
            rows += [row] * len(roster.entries)
            slots += range(len(roster.entries))
        elif name in roster.slot_of:
            rows.append(row)
            slots.append(roster.slot_of[name])
    return np.array(rows, dtype=np.int64), np.array(slots, dtype=np.int64)


def _agree(
    belief: MapBelief, candidates: Measurements, rows: Ints, slots: Ints, gate: float
) -> bool:
    """Whether the candidates are one to one and each fits those before it: no search is needed."""
    is_one_to_one = len(set(rows.tolist())) == len(set(slots.tolist())) == len(rows)
    return is_one_to_one and belief.worst_in_sequence(candidates) <= gate
