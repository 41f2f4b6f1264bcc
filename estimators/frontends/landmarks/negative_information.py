"""Negative information: landmarks that should still be in view and are not.

A robot that is carried to an unmapped place sees nothing that contradicts its map. But the
landmarks that it was following vanish at once, and others take their place.
"""

import math

import numpy as np

from estimators.frontends.landmarks.landmark_map import Landmark, LandmarkMap
from estimators.models.landmarks import RangeBearing

_DECISIVE = math.log(1e5)  # against misses by chance; chosen high, since misses come in runs
_SUREST = 0.99  # the most that the probability of detection is taken to be; chosen
_WELL_INSIDE = 0.95  # of the sensor's range and field of view; chosen


class MissedLandmarks:
    """For one sensor."""

    def __init__(self, landmarks: LandmarkMap, model: RangeBearing) -> None:
        self._map, self._model = landmarks, model
        self._followed: set[Landmark] = set()
        self._seen_again, self._chances = 1, 2  # Laplace's rule for the probability of detection
        self.evidence = 0.0
        """The log odds that the misses since the last agreeing frame are no chance."""

    @property
    def is_decisive(self) -> bool:
        return self.evidence > _DECISIVE

    def agree(self, trusted: set[Landmark]) -> None:
        """Take a frame in which those landmarks were seen."""
        self._seen_again += len(trusted & self._followed)
        self._chances += len(self._followed)
        self._followed, self.evidence = trusted, 0.0

    def miss(self) -> None:
        """Take a frame in which no trusted landmark was seen."""
        state, sensor, entries = self._map.state, self._model.sensor, self._map.entries
        if not self._followed:
            return
        if not self.evidence:
            tracked = (entry for slot, entry in enumerate(entries) if self._map.is_tracked(slot))
            self._followed = {entry for entry in tracked if entry.is_trusted}
        places = [state[entry] for entry in self._followed if entry in state.spans]
        x, y = self._model.pose(state).to_local(np.reshape(places, (-1, 2))).T
        ranges, half_view = np.hypot(x, y), math.radians(sensor.fov_deg) / 2
        is_in_view = _WELL_INSIDE * ranges > sensor.min_range_m
        is_in_view &= ranges < _WELL_INSIDE * sensor.max_range_m
        is_in_view &= (np.abs(np.arctan2(y, x)) < _WELL_INSIDE * half_view) | (
            sensor.fov_deg == 360
        )
        detection = min(self._seen_again / self._chances, _SUREST)
        # One alone may just be hidden, however long it stays so.
        if is_in_view.sum() < (1 if self.evidence else 2):
            self._followed, self.evidence = set(), 0.0
        else:
            self.evidence -= is_in_view.sum() * math.log(1 - detection)
