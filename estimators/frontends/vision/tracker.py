"""Feature tracking by pyramidal Lucas-Kanade, on Shi and Tomasi's "Good Features to Track"."""

import math
from typing import Any

import cv2
import numpy as np

from driftcore.io.images import as_grey
from driftcore.sensors import Features, Image, PinholeCamera
from estimators.frontends.vision.tracker_kernels import WINDOW_PX, follow_windows

# These are empirical, and are tested on EuRoC V1_01 and KITTI drive 5.
_WORST_MISMATCH = 20.0  # grey levels between a window and its match
_LEAST_CONTRAST = 3.0  # grey levels; a frame with less is a covered lens
_REFILL_SHARE = 0.85  # of the wanted features, below which new ones are detected


class Tracker:
    def __init__(self, camera: PinholeCamera) -> None:
        self._camera = camera
        width, height = camera.size_px
        self._spacing = 0.55 * math.sqrt(width * height / camera.features)
        self.levels = max(round(math.log2(width / 40)), 1)
        """How many times a frame is halved."""
        self._ids, self._next_id = np.empty(0, np.int64), 0
        self._pixels: Any = np.empty((0, 2))
        self._last: list[Any] = []
        self._brightness = 1.0

    def __call__(self, image: Image) -> Features:
        self._camera.check_frame(image.sensor, image.pixels)
        grey = np.ascontiguousarray(as_grey(image.pixels))
        pyramid, brightness = self._pyramid(grey), cv2.mean(grey)[0] + 1
        if len(self._ids):
            self._follow(pyramid, brightness / self._brightness)
        if len(self._ids) < _REFILL_SHARE * self._camera.features:
            self._refill(pyramid[1])
        self._last, self._brightness = pyramid, brightness
        return Features(image.time, image.sensor, self._ids, self._pixels)

    def _pyramid(self, grey: Any) -> list[Any]:
        pyramid = [grey]
        for _ in range(self.levels):
            pyramid.append(cv2.pyrDown(pyramid[-1]))
        return pyramid

    def _follow(self, pyramid: list[Any], gain: float) -> None:
        # A camera that sets its own exposure changes the brightness of everything at once.
        last = self._last
        if abs(gain - 1) > 0.03:
            last = self._pyramid(cv2.convertScaleAbs(last[0], alpha=gain))
        pixels = self._pixels / 2**self.levels
        for level in range(self.levels, 0, -1):
            if min(pyramid[level].shape) > WINDOW_PX:
                follow_windows(last[level], pyramid[level], self._pixels / 2**level, pixels)
            pixels *= 2
        mismatches = follow_windows(last[0], pyramid[0], self._pixels, pixels)
        margin = WINDOW_PX / 2
        is_inside = (pixels > margin) & (pixels < np.subtract(self._camera.size_px, margin + 1))
        stays = (mismatches < _WORST_MISMATCH) & is_inside.all(axis=1)
        self._ids, self._pixels = self._ids[stays], pixels[stays]

    def _refill(self, small: Any) -> None:
        """Corners are found at half the size, which is quicker and prefers the lasting ones."""
        margin = WINDOW_PX // 2
        if cv2.meanStdDev(small)[1].item() < _LEAST_CONTRAST:
            return
        free = np.zeros_like(small)
        free[margin:-margin, margin:-margin] = 1
        for x, y in (self._pixels / 2).astype(int).tolist():
            cv2.circle(free, (x, y), round(self._spacing / 2), 0, cv2.FILLED)
        wanted = self._camera.features - len(self._ids)
        corners = cv2.goodFeaturesToTrack(small, wanted, 0.01, self._spacing / 2, mask=free)
        if corners is not None:
            self._pixels = np.vstack([self._pixels, 2 * corners.reshape(-1, 2)])
            self._ids = np.concatenate([self._ids, self._next_id + np.arange(len(corners))])
            self._next_id += len(corners)
