"""Line detection on radial scan lines: thin ridges of white with carpet on both sides."""

import math
from pathlib import Path

import cv2
import numpy as np

from driftcore.arrays import Mask
from driftcore.errors import InputError, log
from driftcore.io.images import read_image
from driftcore.sensors import Image, LineScan, MirrorCamera
from estimators.frontends.vision.white_line_kernels import find_ridges

# These are empirical, and are tested on rendered images and on those of two RoboCup teams.
_STRONGEST_CAST = 1.4  # of the light, in red or blue against green
_NEAR_M = 3.0  # the carpet's colour is learnt within this range
_LEAST_CHROMA = 0.02  # a floor that is greyer than this is no carpet
_CARPET_SHARE = 0.3  # of the carpet's own saturation, which glare and shadow may leave
_CARPET_COSINE = 0.8  # of the angle by which the hue may differ


class LineFinder:
    """Call it on an `Image` for a `LineScan`. It adapts to the light of each image."""

    def __init__(self, camera: MirrorCamera) -> None:
        self._camera = camera
        self._bearings = np.radians(np.arange(-180, 180 - 1e-9, camera.step_deg))
        self._radii = camera.radii()
        self._ranges = camera.range_at(self._radii)
        grid = camera.pixel_at(self._radii[None, :], self._bearings[:, None])
        self._columns, self._rows = (part.astype(np.float32) for part in grid)
        self._line_widths = camera.line_width_m / np.gradient(self._ranges)  # in pixels
        self._mask = None if camera.mask is None else read_image(Path(camera.mask))
        self._usable: dict[tuple[int, ...], Mask] = {}

    def __call__(self, image: Image) -> LineScan:
        pixels = image.pixels
        if pixels.ndim != 3 or pixels.shape[2] != 3 or pixels.dtype != np.uint8:
            raise InputError(f"{image.sensor}: lines are found in 8-bit images of three colours")
        if pixels.shape not in self._usable:
            self._usable[pixels.shape] = self._find_usable(pixels.shape)
        usable = self._usable[pixels.shape]
        rays = _balanced(self._unwrap(pixels), usable)
        greenness, is_carpet = self._find_carpet(rays, usable)
        whiteness = np.minimum(rays[..., 0], rays[..., 2])  # what carpet and ball each lack
        steps = np.abs(np.diff(whiteness, axis=1))[is_carpet[:, 1:]]
        noise = 1.05 * float(np.median(steps)) if len(steps) else 0.0  # the sigma, were it normal
        ray, place = find_ridges(whiteness, greenness, is_carpet, usable, self._line_widths, noise)
        ranges = self._camera.range_at(self._radii[0] + place)
        return LineScan(image.time, image.sensor, ranges, self._bearings[ray])

    def _unwrap(self, pixels: np.ndarray) -> np.ndarray:
        """A row for each ray and a column for each radius."""
        return cv2.remap(pixels, self._columns, self._rows, cv2.INTER_LINEAR)

    def _find_usable(self, shape: tuple[int, ...]) -> Mask:
        camera, centre, size = self._camera, self._camera.centre_px, f"{shape[1]} x {shape[0]}"
        if not (0 <= centre[0] < shape[1] and 0 <= centre[1] < shape[0]):
            raise InputError(f"centre_px {centre} is outside the image of {size}; mend it")
        if camera.size_px not in (None, (shape[1], shape[0])):
            raise InputError(
                f"the image is {size}, and the calibration is for size_px {camera.size_px}"
            )
        if math.dist(centre, (shape[1] / 2, shape[0] / 2)) > 0.15 * min(shape[:2]):
            log.warning(f"centre_px {centre} is far from the middle of the image of {size}")
        is_clear = np.ones(shape[:2], dtype=bool)
        if self._mask is not None:
            if self._mask.shape != shape:
                raise InputError(f"{camera.mask}: should have the image's size, {size}; redraw it")
            is_clear = np.any(self._mask[..., ::-1] != camera.mask_rgb, axis=2)
        return self._unwrap(is_clear.astype(np.float32)) > 0.99

    def _find_carpet(self, rays: np.ndarray, usable: Mask) -> tuple[np.ndarray, Mask]:
        """How saturated each pixel is in the carpet's hue, and whether it passes for carpet.

        The hue is that of the greenish floor near the robot, whatever its brightness.
        """
        blue, green, red = cv2.split(cv2.blur(rays, (3, 1)))
        total = blue + green + red + 30  # keeps the noise of dark pixels from looking colourful
        chroma = np.stack([(2 * green - red - blue) / 6**0.5, (blue - red) / 2**0.5]) / total
        near = usable & (self._ranges <= max(_NEAR_M, self._ranges[5]))
        is_greenish = near & (green > red + 3) & (green > 0.9 * blue)
        if is_greenish.sum() < 0.05 * near.sum() + 1:
            return chroma[0], np.zeros_like(usable)
        carpet = np.median(chroma[:, is_greenish], axis=1)
        saturation = np.hypot(*carpet)
        hue = carpet / max(saturation, 1e-6)
        along = hue[0] * chroma[0] + hue[1] * chroma[1]
        is_vivid = along > max(_CARPET_SHARE * saturation, _LEAST_CHROMA)
        return along, usable & is_vivid & (along > _CARPET_COSINE * np.hypot(*chroma))


def _balanced(rays: np.ndarray, usable: Mask) -> np.ndarray:
    """With the light's own colour taken out, judged by the whitest pixels."""
    blue, green, red = cv2.split(rays)
    whiteness = np.minimum(np.minimum(blue, green), red) * usable
    count = whiteness.size // 400 + 1
    whitest = np.argpartition(whiteness.ravel(), -count)[-count:]
    white = rays.reshape(-1, 3)[whitest].mean(axis=0) + 1
    return rays * np.clip(white[1] / white, 1 / _STRONGEST_CAST, _STRONGEST_CAST).astype(np.float32)
