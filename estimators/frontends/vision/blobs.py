"""Blobs by background subtraction, after Zivkovic, "Improved adaptive Gaussian mixture model for
background subtraction"."""

import math
from typing import Any

import cv2
import numpy as np

from driftcore.sensors import Blobs, FixedCamera, Image

# These are empirical, and are tested on rendered video and on the BGSLibrary's road.
_WORKING_WIDTH = 480  # px; wider frames are shrunk by a whole factor
_SPECK = np.ones((3, 3), np.uint8)  # smaller specks are removed
_GAP = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (5, 5))  # smaller gaps are closed
_HALO = np.ones((7, 7), np.uint8)  # round a blob, where no background is learnt
_SHADOW_REACH = np.ones((41, 41), np.uint8)  # round a blob, where a shadow is its own
_MOST_FOREGROUND = 0.6  # any more is a change of light, or of the camera's aim
_HOLD_S = 60.0  # how long a thing that has stopped stays a blob
_GHOST_CONTRAST = 20.0  # grey levels; a patch of the empty scene with less is just its texture
_CLEARLY_LESS = 0.6  # a ratio of two contrasts


class BlobFinder:
    """Plain subtraction lets a robot that stops fade away piece by piece, and leaves a ghost when
    it drives on. Here the background is not learnt under a blob or its shadow, and a blob that
    stood out only in the background is a ghost, which is learnt at once.

    A thing that sets off from the background is joined to its ghost at first, and their centroid
    moves at half its speed. So a patch that still covers the place where it appeared is reported
    only if it stands out clearly more than the background did.
    """

    def __init__(self, camera: FixedCamera) -> None:
        self._camera = camera
        self._shrink = math.ceil(camera.size_px[0] / _WORKING_WIDTH)
        self._mixture = cv2.createBackgroundSubtractorMOG2(varThreshold=25, detectShadows=True)
        self._mixture.setShadowThreshold(0.55)
        self._time: float | None = None

    def __call__(self, image: Image) -> Blobs:
        frame = self._shrunk(image)
        step = 0.0 if self._time is None else max(image.time - self._time, 0.0)
        is_first, self._time = self._time is None, image.time
        labelled = None if is_first else self._mixture.apply(frame, learningRate=0)
        if labelled is None or np.count_nonzero(labelled == 255) > _MOST_FOREGROUND * labelled.size:
            self._begin(frame)
            return Blobs(image.time, image.sensor, [])

        mask = cv2.morphologyEx((labelled == 255).view(np.uint8), cv2.MORPH_OPEN, _SPECK)
        mask = cv2.morphologyEx(mask, cv2.MORPH_CLOSE, _GAP)
        covered, blobs, has_ghost = np.zeros(mask.shape, np.uint8), [], False
        for contour in cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]:
            shape = cv2.moments(contour)
            area = (shape["m00"] + len(contour) / 2) * self._shrink**2
            if area < self._camera.min_area_px or not shape["m00"]:
                continue
            columns, rows = contour[:, 0].T
            box, inside = _filled(contour, mask)
            now, before = _contrasts(inside, frame[box], self._empty[box])
            is_ghost = before > _GHOST_CONTRAST and now < _CLEARLY_LESS * before
            if is_ghost or self._held_s[rows, columns].mean() > _HOLD_S:
                has_ghost = True
                continue
            covered[box] |= inside
            if not (self._held_s[box] * inside).any():
                self._appeared[box] |= inside
            is_joined = before > _CLEARLY_LESS * now and (self._appeared[box] & inside).any()
            is_cut = contour.min() == 0 or (contour.max(axis=0) + 1 >= mask.shape[::-1]).any()
            if not (is_joined or is_cut):  # or its centroid would not be the thing's
                blobs.append((shape["m10"] / shape["m00"], shape["m01"] / shape["m00"], area))
        shadows = cv2.dilate(covered, _SHADOW_REACH) & (labelled == 127)
        self._learn(frame, cv2.dilate(covered | shadows, _HALO), step, has_ghost)
        found = np.array(sorted(blobs, key=lambda blob: -blob[2])).reshape(-1, 3)
        pixels = (found[:, :2] + 0.5) * self._shrink - 0.5
        return Blobs(image.time, image.sensor, pixels, found[:, 2])

    def _shrunk(self, image: Image) -> Any:
        rows, columns = image.pixels.shape[:2]
        self._camera.check_frame(image.sensor, image.pixels)
        pixels: Any = image.pixels
        pixels = pixels if pixels.ndim == 3 else cv2.cvtColor(pixels, cv2.COLOR_GRAY2BGR)
        frame = pixels[: rows - rows % self._shrink, : columns - columns % self._shrink]
        factor = 1 / self._shrink
        return cv2.resize(frame, None, fx=factor, fy=factor, interpolation=cv2.INTER_AREA)

    def _begin(self, frame: Any) -> None:
        self._mixture.apply(frame, learningRate=1)
        self._empty = frame.astype(np.float32)
        self._held_s = np.zeros(frame.shape[:2], np.float32)
        self._appeared = np.zeros(frame.shape[:2], np.uint8)

    def _learn(self, frame: Any, covered: Any, step: float, at_once: bool) -> None:
        clear = 1 - covered
        now, before = (sum(cv2.mean(image, clear)) + 1 for image in (frame, self._empty))
        self._empty *= np.float32(now / before)  # the light changes under the blobs too
        cv2.copyTo(frame.astype(np.float32), clear, self._empty)
        self._held_s = (self._held_s + np.float32(step)) * covered
        self._appeared &= covered
        rate = 1 - math.exp(-step / self._camera.memory_s)
        empty = cv2.convertScaleAbs(self._empty)
        self._mixture.apply(empty, learningRate=max(rate, 0.3) if at_once else rate)


def _filled(contour: Any, mask: Any) -> tuple[tuple[slice, slice], Any]:
    """A box of `mask` with some room round the contour, and which of its pixels are inside."""
    left, top, width, height = cv2.boundingRect(contour)
    left, top = max(left - 4, 0), max(top - 4, 0)
    box = np.s_[top : top + height + 8, left : left + width + 8]
    inside = np.zeros_like(mask[box])
    cv2.drawContours(inside, [contour], 0, 1, cv2.FILLED, offset=(-left, -top))
    return box, inside


def _contrasts(inside: Any, frame: Any, empty: Any) -> list[float]:
    """How much a patch stands out from its surroundings: now, and in the empty scene."""
    around = np.array(cv2.mean(frame, cv2.dilate(inside, _HALO) - inside)[:3])
    return [np.abs(image[inside > 0] - around).mean() for image in (frame, empty)]
