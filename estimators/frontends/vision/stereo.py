"""Omnidirectional stereo by block matching, and its range profile, after Koyasu et al.

The profile departs from the paper in three ways. A run of pixels counts by the mean of its middle
half, since its largest pixel is mostly noise. A run may skip two bad pixels. Whole disparities may
differ by up to 2. The paper does not say how it keeps the floor out, so that step is ours.
"""

import cv2
import numpy as np
from numpy.typing import NDArray

from driftcore.errors import InputError
from driftcore.sensors import DisparityImage, ImagePair, OmniStereo, RangeScan
from estimators.frontends.vision.stereo_kernels import nearest_runs

_BLOCK = 7  # px; the side of the matched window; empirical
_RIM = _BLOCK // 2 + 1  # px; the border that it needs


class StereoMatcher:
    """Sum-of-absolute-differences block matching along the panoramas' columns."""

    def __init__(self, stereo: OmniStereo) -> None:
        self._stereo = stereo
        bearings, radii = stereo.bearings()[None, :], stereo.mirror_radii(stereo.slopes())[:, None]
        self._columns = (stereo.centre_px[0] + radii * np.cos(bearings)).astype(np.float32)
        self._rows = (stereo.centre_px[1] - radii * np.sin(bearings)).astype(np.float32)
        self._matcher = cv2.StereoBM.create(stereo.disparities, _BLOCK)
        self._matcher.setUniquenessRatio(10)
        self._matcher.setDisp12MaxDiff(1)
        self._matcher.setSpeckleWindowSize(60)
        self._matcher.setSpeckleRange(16)  # sixteenths of a pixel

    def unwrap(self, image: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """The grey panorama, (rows, columns)."""
        height, width = image.shape[:2]
        holds_centre = self._columns.mean() < width and self._rows.mean() < height
        if image.dtype != np.uint8 or not holds_centre:
            raise InputError(
                f"a stereo image of {width} x {height} should be 8-bit and hold centre_px"
            )
        grey = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.ndim == 3 else image
        return np.asarray(cv2.remap(grey, self._columns, self._rows, cv2.INTER_LINEAR), np.uint8)

    def __call__(self, pair: ImagePair) -> DisparityImage:
        stereo = self._stereo
        lower, upper = (self._sideways(self.unwrap(image)) for image in (pair.lower, pair.upper))
        sixteenths = self._matcher.compute(lower, upper)[_RIM:-_RIM, -_RIM - stereo.rows : -_RIM]
        disparities = sixteenths.T[::-1] / 16
        in_upper = np.arange(stereo.rows)[:, None] + disparities <= stereo.rows - _RIM
        is_valid = (disparities > 0) & in_upper & ~stereo.is_blind(stereo.bearings())
        if stereo.whole_disparities:
            disparities = np.round(disparities)
        return DisparityImage(pair.time, pair.sensor, np.where(is_valid, disparities, np.nan))

    def _sideways(self, panorama: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Turned so that OpenCV's search runs along its rows, with the room that it needs."""
        round_again = np.pad(panorama[::-1].T, ((_RIM, _RIM), (0, 0)), mode="wrap")
        padded = np.pad(round_again, ((0, 0), (self._stereo.disparities + _RIM, _RIM)), mode="edge")
        return np.ascontiguousarray(padded)


class ProfileFinder:
    """In each column, the nearest run of at least five pixels that is not the floor."""

    def __init__(self, stereo: OmniStereo) -> None:
        self._stereo = stereo

    def __call__(self, image: DisparityImage) -> RangeScan:
        stereo, disparities = self._stereo, image.disparities
        if disparities.shape != (stereo.rows, stereo.columns):
            raise InputError(
                f"{image.sensor}: disparities should be {stereo.rows} rows by {stereo.columns}"
            )
        # The floor slopes away by less than a pixel a row, so it would pass for one long run.
        # Noise could make it look nearer than it is, and so higher.
        height = max(stereo.height_m - stereo.floor_margin_m, 1e-3)
        of_floor = -stereo.slopes()[:, None] * stereo.depth_gain / height
        is_floor = disparities < of_floor + 2 * stereo.disparity_sigma_px * (of_floor > 0)
        # Whole disparities with noise differ by 1 as often as not.
        step = 2.5 if stereo.whole_disparities else 1.0
        upright = np.where(is_floor | ~(disparities > 0), np.nan, disparities)
        profile = nearest_runs(np.ascontiguousarray(upright), step)
        ranges = np.nan_to_num(stereo.depth_gain / profile, nan=np.inf)
        return RangeScan(image.time, image.sensor, ranges, stereo.bearings())
