"""Negative information: landmarks that should still be in view and are not.

A robot that is carried to an unmapped place sees nothing that contradicts its map. But the
landmarks that it was following vanish at once, and others take their place.
"""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from driftcore.sensors import UNNAMED, LandmarkSensor, Sightings
from estimators.frontends.landmarks.landmark_map import Landmark, LandmarkMap
from estimators.models.landmarks import RangeBearing

_DECISIVE = math.log(1e5)  # against misses by chance; chosen high, since misses come in runs
_SUREST = 0.99  # the most that the probability of detection is taken to be; chosen
SEVERAL = 2  # landmarks must be missing, since one alone may just be hidden
_BY_CHANCE = 1 / 3  # the most of a frame that fits a dense map from a wrong pose; chosen
_WELL_INSIDE = 0.95  # of the sensor's range and field of view; chosen


class MissedLandmarks:
    """For one sensor."""

    def __init__(self, landmarks: LandmarkMap, model: RangeBearing) -> None:
        self._map, self._model = landmarks, model
        self._followed: set[Landmark] = set()
        self._seen_again, self._chances = 1, 2  # Laplace's rule for the probability of detection
        self._have_vanished, self.evidence = False, 0.0
        """The log odds that the misses since the last agreeing frame are no chance."""

    @property
    def is_decisive(self) -> bool:
        return self.evidence > _DECISIVE

    def agree(self, trusted: set[Landmark]) -> None:
        """Take a frame in which those landmarks were seen."""
        self._seen_again += len(trusted & self._followed)
        self._chances += len(self._followed)
        self._followed, self._have_vanished, self.evidence = trusted, False, 0.0

    def is_chance(self, trusted: set[Landmark], seen: Sightings) -> bool:
        """Whether so few unnamed sightings fit, of so many, that they might from any pose."""
        return is_chance(len(trusted), len(self._followed), seen)

    def miss(self) -> None:
        """Take a frame in which no trusted landmark was seen."""
        if not self._followed:
            return
        if not self.evidence:
            entries = enumerate(self._map.entries)
            self._followed = {
                e for slot, e in entries if e.is_trusted and self._map.is_tracked(slot)
            }
        count = self._count_in_view(self._followed, self._map.state.pose)
        if count < (1 if self.evidence else SEVERAL):
            self._followed, self.evidence = set(), 0.0
        else:
            self.evidence -= count * math.log(1 - min(self._seen_again / self._chances, _SUREST))

    def rules_out(self, pose: Pose, seen: Sightings) -> bool:
        """Whether a pose rests on one landmark, though several others have vanished."""
        missing = {entry for entry in self._followed if entry.id not in seen.ids}
        self._have_vanished |= self._count_in_view(missing, pose) >= SEVERAL
        return self._have_vanished and len(seen.ids) == 1

    def _count_in_view(self, entries: set[Landmark], pose: Pose) -> int:
        state = self._map.state
        places = [state[entry] for entry in entries if entry in state.spans]
        return count_in_view(self._model.sensor, pose, np.reshape(places, (-1, 2)))


def is_chance(found: int, expected: int, seen: Sightings) -> bool:
    """Whether it says nothing for the pose that `found` of the `expected` landmarks were seen."""
    return found < _BY_CHANCE * min(expected, len(seen.ids)) and bool(np.all(seen.ids == UNNAMED))


def count_in_view(sensor: LandmarkSensor, pose: Pose, points: Floats) -> int:
    """How many of the world's `points` are well inside the view of a robot at `pose`."""
    x, y = pose.compose(sensor.mount.pose).to_local(points).T
    ranges, half_view = np.hypot(x, y), math.radians(sensor.fov_deg) / 2
    is_in_view = _WELL_INSIDE * ranges > sensor.min_range_m
    is_in_view &= ranges < _WELL_INSIDE * sensor.max_range_m
    if sensor.fov_deg < 360:
        is_in_view &= np.abs(np.arctan2(y, x)) < _WELL_INSIDE * half_view
    return int(is_in_view.sum())
