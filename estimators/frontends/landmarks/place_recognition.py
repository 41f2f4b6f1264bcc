"""Recovery without ids, by map joining: a robot that is lost maps what it sees, and looks for that
constellation among the landmarks that it knew before."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, fit_rigid, rotation
from driftcore.sensors import UNNAMED, Sightings
from estimators.core import recovery
from estimators.core.consistency import ConsistencyMonitor
from estimators.core.kalman_kernels import sequential_nis
from estimators.core.state import POSE
from estimators.frontends.landmarks import constellation
from estimators.frontends.landmarks.landmark_map import Landmark, LandmarkMap
from estimators.frontends.landmarks.loop_closure import Closure
from estimators.frontends.landmarks.negative_information import SEVERAL, count_in_view, is_chance
from estimators.models.landmarks import RangeBearing, coincidence

_ODDS = constellation.DECISIVE / math.exp(recovery.KIDNAP.log_prior)  # that it takes to move
# These are chosen to bound the work. The frames between searches grow after each that fails.
_MOST_STRAYS = 10
_FIRST_WAIT, _WAIT_GROWTH, _LONGEST_WAIT = 2.0, 1.25, 100.0


class PlaceRecognizer:
    """A *stray* is a landmark that was confirmed since the older ones last bore the pose out."""

    def __init__(self, landmarks: LandmarkMap, monitor: ConsistencyMonitor, gate: float) -> None:
        self._map, self._state, self._monitor = landmarks, landmarks.state, monitor
        self._gate, self._frames, self._wait = gate, 0, _FIRST_WAIT
        self._anchor()
        self._is_adrift = bool(landmarks.survey)  # The start may be wrong.

    def review(self, model: RangeBearing, seen: Sightings, is_doubted: bool, is_lost: bool) -> None:
        """Call it after each frame has been fused."""
        landmarks = self._map
        self._is_adrift |= is_lost
        if not (self._is_adrift or landmarks.survey):
            return None if is_doubted else self._anchor()
        matched = (e for e in landmarks.entries if e.last_seen == landmarks.frame)
        anchors = sum(e.is_trusted and not self._is_stray(e) for e in matched)
        if anchors >= max(SEVERAL, len(seen.ids) / 2):
            self._anchor()
        elif not self._is_adrift and is_chance(anchors, len(landmarks.survey), seen):
            expected = count_in_view(model.sensor, self._state.pose, landmarks.survey.positions)
            self._is_adrift = expected >= SEVERAL and is_chance(anchors, expected, seen)
        return None

    def find(self, model: RangeBearing, seen: Sightings) -> Closure | None:
        """The strays that are known landmarks. If no drift can account for where they were mapped,
        they and the robot have been moved there, and the other strays are gone."""
        self._frames += 1
        if not self._is_adrift or self._frames < self._wait:
            return None
        landmarks, state, survey = self._map, self._state, self._map.survey
        strays = [e for e in landmarks.entries if e.id == UNNAMED and self._is_stray(e)]
        recent = [entry for entry in strays if entry.is_confirmed][-_MOST_STRAYS:]
        if len(recent) < constellation.LEAST_MATCHES:
            return None
        self._frames, self._wait = 0, min(self._wait * _WAIT_GROWTH, _LONGEST_WAIT)
        older = [e for e in landmarks.entries if e.is_trusted and e.number >= len(survey)]
        older = [entry for entry in older if not self._is_stray(entry)]
        known = np.concatenate([survey.positions, self._positions(older)])
        sigma_m, _ = model.sigmas_m(model.sensor.max_range_m / 2)
        variance = sigma_m**2 + self._shape_variance(recent) + survey.typical_variance
        tolerance_m = constellation.TOLERANCE_SIGMAS * math.sqrt(variance)
        indices = constellation.identify(self._positions(recent), known, tolerance_m, _ODDS)
        if indices is None:
            return None

        duplicates, found = [recent[k] for k in np.flatnonzero(indices >= 0)], indices[indices >= 0]
        held = iter(landmarks.hold(found[found < len(survey)].tolist()))
        originals = [next(held) if k < len(survey) else older[k - len(survey)] for k in found]
        factors = coincidence(state, state.starts(duplicates), state.starts(originals), sigma_m)
        if sequential_nis(state.covariance, *factors).max() > self._gate:
            change = fit_rigid(self._positions(duplicates), self._positions(originals))
            if not self._monitor.may_move(seen, state.pose.motion_to(change.compose(state.pose))):
                return None
            landmarks.remove([entry for entry in strays if entry not in duplicates])
            self._carry(duplicates, change)
            factors = coincidence(state, state.starts(duplicates), state.starts(originals), sigma_m)
        self._anchor()
        return Closure(duplicates, originals, factors)

    def _anchor(self) -> None:
        self._first_stray, self._is_adrift = self._map.next_number, False
        self._unconfirmed = {entry for entry in self._map.tentative if not entry.is_confirmed}
        self._frames, self._wait = 0, _FIRST_WAIT

    def _is_stray(self, entry: Landmark) -> bool:
        return entry.number >= self._first_stray or entry in self._unconfirmed

    def _positions(self, entries: list[Landmark]) -> Floats:
        return np.reshape([self._state[entry] for entry in entries], (-1, 2))

    def _shape_variance(self, entries: list[Landmark]) -> float:
        """Of the distance from the first to the last, which no turn or shift of them all alters."""
        first, last = self._positions([entries[0], entries[-1]])
        along = rotation(math.atan2(last[1] - first[1], last[0] - first[0]))[:, 0]
        slopes = np.r_[-along, along]
        return float(slopes @ self._state.covariance_of(entries[0], entries[-1]) @ slopes)

    def _carry(self, entries: list[Landmark], change: Pose) -> None:
        """Move the robot and those landmarks as one body, by a motion that is all but unknown."""
        state, pose, turning = self._state, change.compose(self._state.pose), np.eye(3)
        turning[:2, :2], by_motion = rotation(change.yaw), [np.eye(3)]
        state.assign(POSE, pose, np.zeros((3, 3)), (state.columns(POSE), turning))
        for entry, (x, y) in zip(entries, change.to_world(self._positions(entries)), strict=True):
            state.assign(entry, (x, y), np.zeros((2, 2)), (state.columns(entry), turning[:2, :2]))
            by_motion.append(np.array([[1, 0, pose.y - y], [0, 1, x - pose.x]]))
        jumps = np.vstack(by_motion) @ np.sqrt(recovery.ANYWHERE.covariance)
        recovery.inflate_along(state, [POSE, *entries], jumps)
