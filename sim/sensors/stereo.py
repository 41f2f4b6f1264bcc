"""Omni-stereo: a range profile or disparities straight from the world, or two rendered images."""

import math
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from driftcore.arrays import Floats
from driftcore.sensors import DisparityImage, ImagePair, OmniStereo, RangeScan
from driftcore.settings import Count, NonNegative, Probability
from sim.sensors import stereo_kernels, texture_kernels
from sim.sensors.base import (
    SensorConfig,
    SimulatedSensor,
    StaticWorld,
    TrueState,
    register_simulator,
)
from worlds.sight import look
from worlds.world import World

_OVERSAMPLING = 2
"""The rendered samples for each panorama pixel, along each axis. The number is chosen."""


@register_simulator
class StereoConfig(OmniStereo, SensorConfig):
    miss_probability: Probability = 0.0
    """The probability that a profile's column, or a disparity image's pixel, has no value."""
    false_probability: Probability = 0.0
    """The probability that such a column or pixel has a random value. Neither of these two keys
    affects rendered images."""

    size_px: Annotated[Count, Field(le=4096)] = 480
    """The side of the rendered mirror images, which are square and grey."""
    pixel_sigma: NonNegative = 2.0
    """The standard deviation of the noise of rendered images, in grey levels of 255."""

    def build(self, name: str, static: StaticWorld, rng: np.random.Generator) -> SimulatedSensor:
        kind = StereoRenderer if self.output == "images" else FastStereo
        return kind(self, name, static.world, rng)


class FastStereo(SimulatedSensor):
    first_sample = 0  # Scan matching needs a scan at the start pose.

    def __init__(
        self, config: StereoConfig, name: str, world: World, rng: np.random.Generator
    ) -> None:
        self._config, self._name, self._world, self._rng = config, name, world, rng

    def measure(self, stamp: float, state: TrueState) -> RangeScan | DisparityImage:
        config = self._config
        x, y, yaw = state.pose.compose(config.mount.pose)
        bearings, slopes = config.bearings(), config.slopes()
        eye = np.array([x, y, config.height_m])
        sight = look(self._world.faces, state.discs, eye, yaw + bearings, slopes)
        disparities = config.depth_gain / sight.ranges
        in_both = (np.arange(config.rows) + disparities <= config.rows - 1) & (
            disparities < config.disparities
        )
        is_seen = in_both & np.isfinite(sight.ranges) & ~config.is_blind(bearings)[:, None]
        if config.output == "disparity":
            return DisparityImage(
                stamp, self._name, self._corrupt(np.where(is_seen, disparities, np.nan)).T
            )

        heights = config.height_m + slopes * np.where(is_seen, sight.ranges, 0)
        faces = np.where(is_seen & (heights > config.floor_margin_m), sight.faces, -1)
        profile = self._corrupt(stereo_kernels.nearest_upright(disparities, faces))
        return RangeScan(
            stamp, self._name, np.nan_to_num(config.depth_gain / profile, nan=np.inf), bearings
        )

    def _corrupt(self, disparities: Floats) -> Floats:
        """NaN stands for no match."""
        config, rng, shape = self._config, self._rng, disparities.shape
        noisy = disparities + config.noise_scale * config.disparity_sigma_px * rng.standard_normal(
            shape
        )
        lot = np.where(np.isnan(disparities), 0.5, rng.random(shape))
        is_false = (lot < config.false_probability) & ~np.isnan(disparities)
        noisy = np.where(is_false, rng.uniform(1, config.disparities - 1, shape), noisy)
        if config.whole_disparities:
            noisy = np.round(noisy)
        return np.where(
            (noisy <= 0) | (~is_false & (lot >= 1 - config.miss_probability)), np.nan, noisy
        )


class StereoRenderer(SimulatedSensor):
    """Shades a fine panorama for each camera, and wraps it round the mirror."""

    first_sample = 0

    def __init__(
        self, config: StereoConfig, name: str, world: World, rng: np.random.Generator
    ) -> None:
        self._config, self._name, self._world, self._rng = config, name, world, rng
        self._grain = texture_kernels.random_grain(rng)
        columns = _OVERSAMPLING * config.columns
        self._bearings = np.arange(columns) * math.tau / columns
        rows = np.arange(-2, config.rows + 2, 1 / _OVERSAMPLING)
        self._slopes = (config.horizon_row - rows) / config.focal_px

        right, down = np.meshgrid(
            *(np.arange(config.size_px) - centre for centre in config.centre_px)
        )
        radii, bearings = np.hypot(right, down), np.arctan2(-down, right) % math.tau
        row = np.interp(
            radii,
            config.mirror_radii(self._slopes)[::-1],
            np.arange(len(rows))[::-1],
            np.nan,
            np.nan,
        )
        self._is_dark = np.isnan(row) | config.is_blind(bearings)
        self._lookup = np.array([np.nan_to_num(row), bearings / math.tau * columns], np.float32)

    def measure(self, stamp: float, state: TrueState) -> ImagePair:
        heights = self._config.height_m, self._config.height_m + self._config.baseline_m
        return ImagePair(stamp, self._name, *(self._render(state, height) for height in heights))

    def _render(self, state: TrueState, height: float) -> NDArray[np.uint8]:
        import cv2

        config = self._config
        x, y, yaw = state.pose.compose(config.mount.pose)
        view = np.array([x, y, height]), yaw + self._bearings, self._slopes
        sight = look(self._world.faces, state.discs, *view)
        panorama = texture_kernels.shade_panorama(
            sight.ranges, sight.faces, *view, self._grain, config.focal_px
        )
        rows, columns = self._lookup
        image: Any = cv2.remap(
            panorama, rows, columns, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP
        )
        image[self._is_dark] = 15
        image += (
            config.noise_scale
            * config.pixel_sigma
            * self._rng.standard_normal(image.shape, np.float32)
        )
        return np.clip(image + 0.5, 0, 255).astype(np.uint8)
