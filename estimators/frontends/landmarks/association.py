"""Data association by individual compatibility, and by joint compatibility where it is unclear."""

from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.sensors import UNNAMED, Sightings
from estimators.core.factors import Factors
from estimators.core.kalman_kernels import individual_nis, innovation_covariance, sequential_nis
from estimators.core.state import State
from estimators.frontends.landmarks.joint_compatibility import DECISIVE, pair_jointly
from estimators.frontends.landmarks.landmark_map import LandmarkMap
from estimators.models.landmarks import RangeBearing

# Clutter is too likely to fall into a wide gate. So an unnamed sighting is matched only where the
# gate's area is at most this many times that of the noise alone; empirical. Other
# landmarks are found again by loop closure, on the evidence of many frames.
_WIDEST_GATE, _WIDEST_TRACKED_GATE = 10.0, 100.0

_FAR_SIGMAS = 15.0  # of the noise; a sighting that far from its prediction is relinearized; chosen
_NEAR_MISS = 4.0  # times the gate's chi-square, which is twice its width; chosen
_REWARD = 100.0  # in chi-square; so large that the pairing of the most sightings wins


class Matches(NamedTuple):
    rows: list[int]
    slots: list[int]
    """The sightings, and the landmarks that they are of."""
    factors: Factors
    unmatched: list[int]
    """The sightings that fit no landmark. Those that fit several are left out altogether."""
    near_misses: int
    """How many named ones were so little outside the gate that it may be their noise."""

    def without(self, slots: set[int]) -> "Matches":
        """The sightings of those landmarks are left out altogether."""
        kept = [i for i, slot in enumerate(self.slots) if slot not in slots]
        factors = self.factors.pick(np.array(kept, dtype=np.int64))
        rows, others = [self.rows[i] for i in kept], [self.slots[i] for i in kept]
        return self._replace(rows=rows, slots=others, factors=factors)


def associate(
    state: State, landmarks: LandmarkMap, model: RangeBearing, seen: Sightings, gate: float
) -> Matches:
    names = seen.ids.tolist()
    rows, slots = _candidates(state, landmarks, model, seen, gate)
    factors = model.factors(state, seen, rows, landmarks.starts[slots])
    nis, covariances = individual_nis(state.covariance, *factors)
    if UNNAMED not in names and np.vdot(factors.residuals, factors.residuals) > _FAR_SIGMAS**2:
        for i in np.flatnonzero(factors.squared > _FAR_SIGMAS**2).tolist():
            again = model.far_factor(state, factors.pick(slice(i, i + 1)), seen.ranges[rows[i]])
            factors.jacobians[i], factors.residuals[i] = again.jacobians[0], again.residuals[0]
        nis, covariances = individual_nis(state.covariance, *factors)

    distances, near_misses = nis.tolist(), 0
    if UNNAMED in names or not sum(distances) <= gate:  # Otherwise all are compatible.
        compatible, entries = [], zip(rows.tolist(), slots.tolist(), distances, strict=True)
        for i, (row, slot, distance) in enumerate(entries):
            if not distance <= gate:
                near_misses += names[row] != UNNAMED and distance < _NEAR_MISS * gate
            elif names[row] != UNNAMED or _is_narrow(covariances[i], landmarks.is_tracked(slot)):
                compatible.append(i)
        if len(compatible) < len(rows):
            index = np.array(compatible, dtype=np.int64)
            rows, slots, factors = rows[index], slots[index], factors.pick(index)

    explained = set(rows.tolist())
    if len(rows) > 1 and not (
        len(explained) == len(set(slots.tolist())) == len(rows)
        and max(sequential_nis(state.covariance, *factors).tolist()) <= gate
    ):
        # A confirmed landmark is preferred to a tentative one that an outlier left beside it.
        is_tentative = np.array([not landmarks.entries[slot].is_confirmed for slot in slots])
        covariance = innovation_covariance(state.covariance, *factors[:2])
        costs = 2 * DECISIVE * is_tentative - _REWARD
        _, sure, unsure = pair_jointly(rows, slots, factors.residuals, covariance, gate, costs)
        explained = set(rows[sure + unsure].tolist())
        rows, slots, factors = rows[sure], slots[sure], factors.pick(np.array(sure, dtype=np.int64))
    unmatched = [row for row in range(len(names)) if row not in explained]
    return Matches(rows.tolist(), slots.tolist(), factors, unmatched, near_misses)


def _is_narrow(covariance: Floats, is_tracked: bool) -> bool:
    (a, b), (_, c) = covariance.tolist()
    return a * c - b * b <= (_WIDEST_TRACKED_GATE if is_tracked else _WIDEST_GATE) ** 2


def _candidates(
    state: State, landmarks: LandmarkMap, model: RangeBearing, seen: Sightings, gate: float
) -> tuple[Ints, Ints]:
    """Each named sighting with its own landmark, and each unnamed one with those near it."""
    names, slot_of = seen.ids.tolist(), landmarks.slot_of
    rows = [row for row, name in enumerate(names) if name in slot_of]
    named = np.array(rows, np.int64), np.array([slot_of[names[row]] for row in rows], np.int64)
    if UNNAMED not in names:
        return named
    near = model.nearby(state, seen, landmarks.starts, gate)
    if names.count(UNNAMED) == len(names):
        return near
    pairs = np.hstack([named, np.compress(seen.ids[near[0]] == UNNAMED, near, axis=1)])
    pairs = pairs[:, np.lexsort(pairs[::-1])]
    return pairs[0].copy(), pairs[1].copy()
