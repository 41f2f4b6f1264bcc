"""Tracked features, as matches between consecutive frames."""

import numpy as np

from driftcore.sensors import Features, Matches, PinholeCamera


class FeaturePairs:
    def __init__(self, camera: PinholeCamera) -> None:
        self._last = Features(0.0, "", [], [])

    def __call__(self, features: Features) -> Matches:
        last, self._last = self._last, features
        _, before, after = np.intersect1d(last.ids, features.ids, return_indices=True)
        return Matches(features.time, features.sensor, last.pixels[before], features.pixels[after])
