"""Loop closure without ids: finds duplicate landmarks in the map by joint compatibility."""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Ints
from driftcore.sensors import UNNAMED, Sightings
from estimators.core.factors import Factors
from estimators.core.kalman_kernels import individual_nis, innovation_covariance, kalman_step
from estimators.core.state import POSE
from estimators.frontends.landmarks.joint_compatibility import DECISIVE, pair_jointly
from estimators.frontends.landmarks.landmark_map import Landmark, LandmarkMap
from estimators.models.landmarks import RangeBearing, close_pairs, coincidence

# These counts bound the work, and are tested on a simulated ring of evenly spaced landmarks.
_PERIOD_FRAMES = 3  # between searches
_NEWEST = 8  # landmarks, which are tried against the older ones together
_MOST_CANDIDATES = 64  # pairs in one search
_ENOUGH_PAIRS = 4  # more would not settle what these leave open


class Closure(NamedTuple):
    duplicates: list[Landmark]
    originals: list[Landmark]
    factors: Factors
    """That each duplicate is its original."""


class LoopCloser:
    def __init__(self, landmarks: LandmarkMap, gate: float) -> None:
        self._map, self._state, self._gate = landmarks, landmarks.state, gate
        # Their ratio is the landmarks' density, which says how readily chance gives a near miss.
        self._sightings, self._area_searched = 1, 0.0

    def find(self, model: RangeBearing, seen: Sightings) -> Closure | None:
        """Two landmarks that the sensor cannot tell apart, and never saw together, are one."""
        sensor, state = model.sensor, self._state
        ring = sensor.max_range_m**2 - sensor.min_range_m**2
        self._area_searched += math.radians(sensor.fov_deg) / 2 * ring
        self._sightings += len(seen.ids)
        if self._map.frame[1] % _PERIOD_FRAMES:
            return None
        (entries, starts), (sigma_m, _) = self._map.by_age(), model.sigmas_m(sensor.max_range_m / 2)
        if not (pairs := self._pairs(sigma_m)):
            return None
        news, olds = np.array(pairs).T.copy()
        candidates = coincidence(state, starts[news], starts[olds], sigma_m)
        nis, _ = individual_nis(state.covariance, *candidates)
        nearest = np.sort(np.argsort(nis)[:_MOST_CANDIDATES])
        if not len(compatible := nearest[nis[nearest] <= self._gate]):
            return None
        cost = 2 * math.log(math.tau * sigma_m**2 * self._sightings / self._area_searched)

        def search(among: Ints) -> tuple[Ints, Ints]:
            """Of the candidates `among`, those of the best hypothesis, and those that are sure."""
            picked, costs = candidates.pick(among), np.full(len(among), cost)
            covariance = innovation_covariance(state.covariance, *picked[:2])
            pairs = news[among], olds[among]
            pairing = pair_jointly(*pairs, picked.residuals, covariance, self._gate, costs)
            return among[pairing.best], among[pairing.sure]

        best, chosen = search(compatible)
        if len(best) > 1:
            rival, _ = search(others := np.setdiff1d(compatible, best))
            if len(best) == 2 and not len(rival):
                # Another partner for the newest landmark cannot stand alone, but may yet grow.
                others = others[news[others] == news[best[-1]]]
                rival = others[np.argsort(nis[others])[:1]]
            if len(rival) >= len(best) - 1:
                # Among evenly spaced landmarks, a pairing that is shifted by one fits as well as
                # the true one. Only the drift that each implies can tell them apart.
                lead = self._drift(candidates.pick(rival)) - self._drift(candidates.pick(best))
                if len(best) >= _ENOUGH_PAIRS:
                    chosen = best if lead > 0 else rival
                elif lead <= DECISIVE:
                    return None
        duplicates, originals = ([entries[k] for k in side[chosen]] for side in (news, olds))
        return Closure(duplicates, originals, candidates.pick(chosen)) if len(chosen) else None

    def _pairs(self, sigma_m: float) -> list[tuple[int, int]]:
        """The newest landmarks, each with the older ones that it may be, as indices by age."""
        (entries, starts), surveyed = self._map.by_age(), len(self._map.survey)
        backwards = (k for k in reversed(range(len(entries))) if entries[k].id == UNNAMED)
        newest = [k for k in islice(backwards, _NEWEST) if entries[k].number >= surveyed]
        near = close_pairs(self._state, starts, newest[::-1], sigma_m, self._gate)
        return [(new, old) for new, old in near if entries[old] not in entries[new].covisible]

    def _drift(self, factors: Factors) -> float:
        """The squared Mahalanobis length of the correction that they would make to the pose."""
        span = self._state.spans[POSE]
        step, root = (part[..., span] for part in kalman_step(self._state.covariance, *factors)[:2])
        return float(step @ np.linalg.pinv(root.T @ root, 1e-9) @ step)
