"""A prior map of landmarks, of which the filter holds only those that the robot comes near.

A landmark whose sigma is small against a sighting's is taken for sure. Sightings that contradict it
are rejected or move the robot, and it leaves the state when it is out of sight. Any other landmark
stays in the state, keeps what was learned, and is mapped afresh if sightings contradict it.
"""

import math
from collections.abc import Iterable

import numpy as np

from driftcore.arrays import Mask
from driftcore.geometry.planar import polar_to_points
from driftcore.interfaces.estimate import Landmarks
from driftcore.sensors import UNNAMED, Sightings
from estimators.core.state import POSE, State
from estimators.models.landmarks import RangeBearing, check_room

_SURE_SHARE = 0.01  # of a sensor's reach; so small an error leaves a sighting linear; chosen
_NEAR_SIGMAS = 6.0  # beyond any gate, with room for errors of the mount; chosen


class Survey:
    """A landmark's number is its index in the prior's map."""

    def __init__(self, landmarks: Landmarks | None, models: Iterable[RangeBearing]) -> None:
        known = landmarks or Landmarks(np.empty(0, np.int64), np.empty((0, 2)), np.empty((0, 2, 2)))
        check_room(len(known.ids))
        self.ids, self.positions, self.covariances = known.ids, known.positions, known.covariances
        self._number_of = {name: k for k, name in enumerate(self.ids.tolist()) if name != UNNAMED}
        self._points = np.asarray(self.positions) @ (1, 1j)
        self._variances = np.trace(self.covariances, axis1=1, axis2=2)
        self.is_sure: Mask = self._variances <= min(map(_sure_variance, models), default=0.0)
        """Whether each is known better than a sighting could tell. It is then never moved."""
        self.typical_variance = float(np.median(self._variances)) / 2 if len(self) else 0.0
        """Of a coordinate."""

    def __len__(self) -> int:
        return len(self.ids)

    def candidates(self, state: State, model: RangeBearing, seen: Sightings) -> list[int]:
        """The numbers of the landmarks that those sightings may be of."""
        names = seen.ids.tolist()
        named = [self._number_of[name] for name in names if name in self._number_of]
        if UNNAMED not in names:
            return named
        sensor = model.pose(state)
        sighted = sensor.to_world(polar_to_points(seen.ranges, seen.bearings)) @ (1, 1j)
        (x, y, yaw), far = state.covariance_of(POSE).diagonal().tolist(), max(seen.ranges.tolist())
        variance = max(x, y) + yaw * far**2 + max(model.sigmas_m(far)) ** 2
        margins = _NEAR_SIGMAS * np.sqrt(variance + self._variances)
        in_reach = np.flatnonzero(np.abs(self._points - complex(*sensor[:2])) <= far + margins)
        gaps = np.abs(sighted[:, None] - self._points[in_reach]).min(axis=0)
        return named + in_reach[gaps <= margins[in_reach]].tolist()


def _sure_variance(model: RangeBearing) -> float:
    reach = model.sensor.max_range_m
    return max(math.hypot(*model.sigmas_m(reach / 2)), _SURE_SHARE * reach) ** 2
