"""A camera in the room: blobs straight from the world, or rendered frames."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from driftcore.arrays import Floats
from driftcore.geometry.lens import WIDEST_RAY, Focal, Side
from driftcore.sensors import Blobs, CameraPlacement, CameraPose, FixedCamera, Image
from driftcore.settings import NonNegative, Positive, Probability, Rate
from sim.events import Knock
from sim.sensors import camera_kernels
from sim.sensors.base import (
    SensorConfig,
    SimulatedSensor,
    StaticWorld,
    TrueState,
    register_simulator,
)
from sim.sensors.rendering import LensRenderer, mover_colours
from worlds.sight import trace

_RIM = np.array([(math.cos(a), math.sin(a)) for a in np.arange(24) * math.tau / 24])
"""Points on the unit circle, which stand for a cylinder's rim. Their number is chosen."""
_FALSE_AREA_PX = 60.0, 2000.0
"""The least and the greatest area of a false blob. Both are chosen."""
_ROBOT_COLOUR = 40, 110, 225
"""Blue, green and red levels of 255. They are chosen."""


@register_simulator
class FixedCameraConfig(FixedCamera, SensorConfig):
    pose: CameraPlacement
    """The camera's true pose in the world."""
    size_px: tuple[Side, Side] = (640, 480)
    focal_px: tuple[Focal, Focal] = (500.0, 500.0)
    rate_hz: Rate = 5.0

    miss_probability: Probability = 0.0
    """With `output = "blobs"`, the probability that a blob is missed. The robot and each mover give
    the centroid of their silhouette, if all of it is in the image and nothing hides its middle."""
    false_per_reading: Annotated[NonNegative, Field(le=1000)] = 0.0
    """With `output = "blobs"`, the mean number of false blobs in a reading."""

    pixel_sigma: NonNegative = 3.0
    """The standard deviation of the noise of rendered frames, in grey levels of 255."""
    light_swing: Probability = 0.15
    """The share by which the light in rendered frames rises and falls."""
    light_period_s: Positive = 60.0
    """The period with which the light rises and falls."""

    def build(
        self, name: str, static: StaticWorld, rng: np.random.Generator
    ) -> "SimulatedFixedCamera":
        return (FrameCamera if self.output == "frames" else BlobCamera)(self, name, static, rng)


class SimulatedFixedCamera(SimulatedSensor):
    first_sample = 0

    def __init__(
        self, config: FixedCameraConfig, name: str, static: StaticWorld, rng: np.random.Generator
    ) -> None:
        self._config, self._name, self._world, self._rng = config, name, static.world, rng
        knocks = [e for e in static.events if isinstance(e, Knock) and e.sensor == name]
        self._knocks = sorted(knocks, key=lambda knock: knock.at_s)
        self._placement = config.pose
        self.pose: CameraPose = config.pose.pose
        """Its pose at its last sample."""

    def _follow_knocks(self, stamp: float) -> None:
        while self._knocks and self._knocks[0].at_s <= stamp + self._config.time_offset_s:
            self._placement = self._knocks.pop(0).applied_to(self._placement)
            self.pose = self._placement.pose

    def _bodies(self, state: TrueState) -> Floats:
        """Upright cylinders, as rows x, y, radius, bottom, top: the target and then the movers."""
        config, bodies = self._config, np.zeros((1 + len(state.discs), 5))
        (x, y, _), (diameter, height) = state.pose.compose(config.mount.pose), config.target_size_m
        middle = config.target_height_m
        bodies[0] = x, y, diameter / 2, middle - height / 2, middle + height / 2
        bodies[1:, :3], bodies[1:, 4] = state.discs[:, :3], state.discs[:, 3]
        return bodies


class BlobCamera(SimulatedFixedCamera):
    """A body gives the centroid of its silhouette, if that is large enough and all in the image,
    and the line of sight to its middle is clear."""

    def __init__(
        self, config: FixedCameraConfig, name: str, static: StaticWorld, rng: np.random.Generator
    ) -> None:
        super().__init__(config, name, static, rng)
        border = np.linspace(0, 1, 9)[:, None] * config.size_px
        rays, _ = config.rays(
            np.vstack([border * (1, 0), border * (0, 1), config.size_px - border])
        )
        self._view = 1.2 * np.nanmax(np.abs(rays), axis=0, initial=0.1)
        if config.is_fisheye:  # Its image may end before the border.
            self._view = np.full(2, WIDEST_RAY)

    def measure(self, stamp: float, state: TrueState) -> Blobs:
        self._follow_knocks(stamp)
        config, rng, bodies = self._config, self._rng, self._bodies(state)
        blobs = []
        candidates, sights = camera_kernels.in_view(*self.pose, self._view, bodies)
        if len(candidates):
            reaches, _ = trace(self._world.faces, self.pose.position, sights)
            for body in bodies[candidates[reaches > 1 - 1e-9]]:
                if (blob := self._silhouette(body)) and rng.random() >= config.miss_probability:
                    du, dv = config.noise_scale * config.blob_sigma_px * rng.standard_normal(2)
                    blobs.append((blob[0] + du, blob[1] + dv, blob[2]))
        for _ in range(rng.poisson(config.false_per_reading)):
            u, v = rng.random(2) * config.size_px - 0.5
            blobs.append((u, v, rng.uniform(*_FALSE_AREA_PX)))
        rows = np.array(sorted(blobs, key=lambda blob: -blob[2])).reshape(-1, 3)
        return Blobs(stamp, self._name, rows[:, :2], rows[:, 2])

    def _silhouette(self, body: Floats) -> tuple[float, float, float] | None:
        """Its centroid and area in pixels."""
        import cv2

        points = np.empty((2, len(_RIM), 3))
        points[..., :2], points[..., 2] = body[:2] + body[2] * _RIM, body[3:, None]
        seen = (points.reshape(-1, 3) - self.pose.position) @ self.pose.rotation
        if seen[:, 2].min() <= 0:
            return None
        pixels = self._config.pixels(seen[:, :2] / seen[:, 2:])
        if not self._config.holds(pixels).all():
            return None
        u, v = middle = pixels.mean(axis=0)
        hull = cv2.moments(cv2.convexHull((pixels - middle).astype(np.float32)))
        if (area := hull["m00"]) >= self._config.min_area_px:
            return u + hull["m10"] / area, v + hull["m01"] / area, area
        # A body with no radius is a lamp, which is seen however small.
        return None if body[2] else (u, v, self._config.min_area_px)


class FrameCamera(SimulatedFixedCamera):
    """Shades the empty room once, and for each frame paints the bodies and their shadows on it."""

    def __init__(
        self, config: FixedCameraConfig, name: str, static: StaticWorld, rng: np.random.Generator
    ) -> None:
        super().__init__(config, name, static, rng)
        self._renderer = LensRenderer(config, config.noise_scale * config.pixel_sigma, rng)
        self._light_phase = rng.uniform(0, math.tau)
        self._aimed_at: CameraPose | None = None

    def scale_noise(self, factor: float) -> None:
        self._renderer.scale_noise(factor)

    def measure(self, stamp: float, state: TrueState) -> Image:
        self._follow_knocks(stamp)
        config = self._config
        if self._aimed_at is not self.pose:
            self._renderer.aim(self._world, self.pose)
            self._aimed_at = self.pose
        movers = mover_colours(len(state.discs))
        swing = math.sin(math.tau * stamp / config.light_period_s + self._light_phase)
        pixels = self._renderer.take(
            self._bodies(state), np.array([_ROBOT_COLOUR, *movers]), 1 + config.light_swing * swing
        )
        return Image(stamp, self._name, pixels)
