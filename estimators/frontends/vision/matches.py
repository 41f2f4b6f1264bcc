"""Matches between consecutive frames: by Lowe's SIFT and k-d trees, or from tracked features."""

from typing import Any

import cv2
import numpy as np

from driftcore.arrays import Floats
from driftcore.io.images import as_grey
from driftcore.sensors import Features, Image, Matches, PinholeCamera

_FEATURES = 500  # the most in one frame; chosen to bound the work
_KD_TREE = 1  # FLANN's name for it
_RATIO = 0.7  # Lowe's: of the nearest descriptor's distance to the next one's


class SiftMatcher:
    def __init__(self, camera: PinholeCamera) -> None:
        self._camera = camera
        self._sift = cv2.SIFT.create(_FEATURES)
        self._tree = cv2.FlannBasedMatcher({"algorithm": _KD_TREE, "trees": 2}, {"checks": 48})
        self._last: tuple[Any, Any] = np.empty((0, 2)), None

    def __call__(self, image: Image) -> Matches:
        self._camera.check_frame(image.sensor, image.pixels)
        pixels, descriptors = self.describe(image)
        (last_pixels, last_descriptors), self._last = self._last, (pixels, descriptors)
        pairs = []
        if min(len(pixels), len(last_pixels)) >= 2:
            self.build_trees(last_descriptors)
            pairs = self.search(descriptors)
        before, after = np.array(pairs, int).reshape(-1, 2).T
        return Matches(image.time, image.sensor, last_pixels[before], pixels[after])

    def describe(self, image: Image) -> tuple[Floats, Any]:
        """The (n, 2) pixels of the features, and their descriptors."""
        points, descriptors = self._sift.detectAndCompute(as_grey(image.pixels), None)
        return np.array([point.pt for point in points]).reshape(-1, 2), descriptors

    def build_trees(self, descriptors: Any) -> None:
        cv2.setRNGSeed(0)  # the trees are random
        self._tree.clear()
        self._tree.add([descriptors])
        self._tree.train()

    def search(self, descriptors: Any) -> list[tuple[int, int]]:
        """Best bin first. A pair is an index in the trees and one in `descriptors`."""
        return [
            (best.trainIdx, best.queryIdx)
            for best, second in self._tree.knnMatch(descriptors, k=2)
            if best.distance < _RATIO * second.distance
        ]


class FeaturePairs:
    def __init__(self, camera: PinholeCamera) -> None:
        self._last = Features(0.0, "", [], [])

    def __call__(self, features: Features) -> Matches:
        last, self._last = self._last, features
        _, before, after = np.intersect1d(last.ids, features.ids, return_indices=True)
        return Matches(features.time, features.sensor, last.pixels[before], features.pixels[after])
