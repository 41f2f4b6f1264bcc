"""Recovery among landmarks: did the robot slip, was it carried, or are the sightings wrong?

Each hypothesis is weighed by its marginal likelihood, over the frames since the last that agreed.
A landmark counts once however often it is seen, since it may itself have moved.
"""

import math
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, fit_rigid, polar_to_points
from driftcore.sensors import UNNAMED, Sightings
from estimators.core import kalman, recovery
from estimators.core.state import POSE
from estimators.frontends.landmarks.association import Matches, associate
from estimators.frontends.landmarks.landmark_map import LandmarkMap
from estimators.models.landmarks import RangeBearing
from estimators.models.wheel_history import WheelHistory

_LEAST_FRAMES = 3  # that contradict the pose, since one or two may be misread ids; chosen
# Odometry that is in doubt joins sightings into one view over no more time and turning; chosen.
_MEMORY_S, _MEMORY_RAD = 3.0, 0.1
_LOG_WRONG_LANDMARK = math.log(1e-3)  # that a mapped landmark is misread or has moved; chosen
_LOG_ODDS_OF_A_MATCH = math.log(20)  # against chance; chosen so that a slip needs two matches
_DECISIVE = math.log(20)  # the log odds that it takes to move the pose far; chosen
_VAGUEST_RAD = 0.15  # a pose whose heading is known no better is too vague to linearize at; chosen
_MOST_LANDMARKS = 8  # that one fit uses; chosen to bound the work


class Relocation(NamedTuple):
    pose: Pose
    covariance: Floats
    """Of the motion that odometry missed."""
    view: Sightings
    """The sightings that put the robot there."""


class Relocalizer:
    def __init__(self, landmarks: LandmarkMap, history: WheelHistory) -> None:
        self._map, self._state, self._history = landmarks, landmarks.state, history
        # By id: the time, the turning so far, and the place by the present pose.
        self._sighted: dict[int, tuple[float, float, Floats]] = {}
        self.clear()

    def clear(self) -> None:
        """The pose is right."""
        self._frames, self._since = 0, (self._state.pose, self._history.turned)
        self._sighted.clear()

    def find(self, model: RangeBearing, seen: Sightings) -> Relocation | None:
        """Take a frame that contradicts the pose, and give a better pose once there is one."""
        view, self._frames = self._view(model, seen), self._frames + 1
        if self._frames < _LEAST_FRAMES:
            return None
        wrong = _LOG_WRONG_LANDMARK + model.log_clutter_density(float(view.ranges.mean()))
        fits: list[tuple[recovery.MotionMode, float, Relocation | None]] = []
        fits.append((recovery.NOMINAL, len(view.ids) * wrong, None))
        start, turned = self._since
        slip = recovery.slip_along(start, self._state.pose, self._history.turned - turned)
        for mode in recovery.SLIP, recovery.BUMP, recovery.ANYWHERE:
            covariance, kept = mode.covariance + slip, view
            margin = 0.0 if mode is recovery.SLIP else _DECISIVE
            while len(kept.ids) > len(view.ids) // 2:
                evidence, pose, worst = self._fit(model, kept, covariance)
                found = pose and Relocation(pose, covariance, kept)
                evidence += (len(view.ids) - len(kept.ids)) * wrong
                fits.append((mode, evidence - margin, found))
                kept = kept.pick(np.arange(len(kept.ids)) != worst)
        return recovery.select_mode(fits)[2]

    def _view(self, model: RangeBearing, seen: Sightings) -> Sightings:
        """The latest sighting of each mapped landmark, as if all were made from here."""
        sensor, turned = model.pose(self._state), self._history.turned
        points = sensor.to_world(polar_to_points(seen.ranges, seen.bearings))
        for name, point in zip(seen.ids.tolist(), points, strict=True):
            self._sighted.pop(name, None)
            self._sighted[name] = seen.time, turned, point
        recent = [
            (name, (time, then, point))
            for name, (time, then, point) in self._sighted.items()
            if seen.time - time <= _MEMORY_S and turned - then <= _MEMORY_RAD
            if self._map.is_mapped(name)
        ]
        self._sighted = dict(recent[-_MOST_LANDMARKS:])
        x, y = sensor.to_local(np.array([point for *_, point in self._sighted.values()])).T
        return Sightings(seen.time, seen.sensor, np.hypot(x, y), np.arctan2(y, x), [*self._sighted])

    def _fit(
        self, model: RangeBearing, view: Sightings, missed: Floats
    ) -> tuple[float, Pose | None, int]:
        """The log evidence, the pose if that is sharp, and the row that fits worst."""
        entries = [self._map.entries[self._map.slot_of[name]] for name in view.ids.tolist()]
        prior, rows = self._state.only(POSE, *model.blocks, *entries), np.arange(len(entries))
        prior.covariance[:3, :3] += missed
        starts, start = prior.starts(entries), prior.copy()
        if len(rows) > 1:
            sighted = model.pose(prior).to_world(polar_to_points(view.ranges, view.bearings))
            mapped = prior.mean[starts[0] :].reshape(-1, 2)
            start[POSE][:] = fit_rigid(sighted, mapped).compose(prior.pose)
        found, update = kalman.iterated(
            prior, lambda x: model.factors(x, view, rows, starts), start
        )
        worst = int(model.factors(found, view, rows, starts).squared.argmax())
        added = found.covariance[2, 2] - self._state.covariance_of(POSE)[2, 2]
        return update.log_likelihood, found.pose if added < _VAGUEST_RAD**2 else None, worst


def slip_hypotheses(
    landmarks: LandmarkMap, model: RangeBearing, seen: Sightings, matches: Matches, gate: float
) -> list[tuple[recovery.MotionMode, float, Matches]]:
    """If several unnamed sightings miss several tracked landmarks: the associations with a slip
    and without, and their log evidence. Otherwise there are none."""
    if sum(seen.ids[row] == UNNAMED for row in matches.unmatched) < 2:
        return []
    trusted = (slot for slot, entry in enumerate(landmarks.entries) if entry.is_trusted)
    if len(tracked := set(filter(landmarks.is_tracked, trusted))) < 2:
        return []
    slipped = landmarks.state.copy()
    recovery.inflate(slipped, recovery.SLIP)
    retried = associate(slipped, landmarks, model, seen, gate)
    found = len(tracked.intersection(retried.slots))
    # A slip leaves the same landmarks in view. In a dense map, its wide gates catch a few anywhere.
    evidence = (
        _LOG_ODDS_OF_A_MATCH * found if 2 * found >= min(len(tracked), len(seen.ids)) else 0.0
    )
    return [(recovery.NOMINAL, 0.0, matches), (recovery.SLIP, evidence, retried)]
