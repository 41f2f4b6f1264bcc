"""A camera on the robot: rendered frames, or tracked features straight from the world."""

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.lens import Focal, Side
from driftcore.sensors import CameraPose, Features, Image, PinholeCamera, SpatialMount
from driftcore.settings import NonNegative, Probability
from sim.events import Cover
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

_COVERED_LIGHT = 0.004
"""The share of the light that reaches a covered lens. It is chosen."""
_FARTHEST_M = 200.0
"""No feature is found beyond this distance. It is chosen."""
_FALSE_JUMP_PX = 30.0
"""The most that a false track jumps along each axis. It is chosen."""


@register_simulator
class PinholeConfig(PinholeCamera, SensorConfig):
    mount: SpatialMount = SpatialMount(z_m=0.8)
    size_px: tuple[Side, Side] = (640, 480)
    focal_px: tuple[Focal, Focal] = (500.0, 500.0)
    bias_sigma_deg: NonNegative = 0.01  # The simulated calibration is exact.
    turn_scale_sigma: NonNegative = 0.0

    pixel_sigma: NonNegative = 3.0
    """The standard deviation of the noise of rendered frames, in grey levels of 255."""
    miss_probability: Probability = 0.02
    """With `output = "features"`, the probability in each frame that a track ends."""
    drift_px: NonNegative = 0.15
    """With `output = "features"`, how far a track wanders over the surface in each frame."""
    false_probability: Probability = 0.0
    """With `output = "features"`, the probability in each frame that a track jumps by up to 30 px
    to another point, and follows that point."""

    def build(self, name: str, static: StaticWorld, rng: np.random.Generator) -> SimulatedSensor:
        return (OnboardFrameCamera if self.output == "frames" else FeatureCamera)(
            self, name, static, rng
        )


class OnboardCamera(SimulatedSensor):
    first_sample = 0

    def __init__(
        self, config: PinholeConfig, name: str, static: StaticWorld, rng: np.random.Generator
    ) -> None:
        self._config, self._name, self._static, self._rng = config, name, static, rng
        self._covers = [e for e in static.events if isinstance(e, Cover) and e.sensor == name]

    def _view(self, state: TrueState) -> tuple[CameraPose, Floats]:
        """Its pose, and the movers as rows x, y, radius, bottom, top."""
        position, attitude = self._static.floor.place(state.pose, self._config.mount.position)
        # The floor that is drawn is flat, so the camera is kept above it.
        position[2] = max(position[2], 0.01)
        return CameraPose(position, attitude @ self._config.to_body), np.insert(
            state.discs, 3, 0, 1
        )

    def _is_covered(self, stamp: float) -> bool:
        return any(cover.is_active(stamp + self._config.time_offset_s) for cover in self._covers)


class OnboardFrameCamera(OnboardCamera):
    def __init__(
        self, config: PinholeConfig, name: str, static: StaticWorld, rng: np.random.Generator
    ) -> None:
        super().__init__(config, name, static, rng)
        self._renderer = LensRenderer(config, config.noise_scale * config.pixel_sigma, rng)

    def scale_noise(self, factor: float) -> None:
        self._renderer.scale_noise(factor)

    def measure(self, stamp: float, state: TrueState) -> Image:
        pose, bodies = self._view(state)
        self._renderer.aim(self._static.world, pose)
        light = _COVERED_LIGHT if self._is_covered(stamp) else 1.0
        return Image(
            stamp, self._name, self._renderer.take(bodies, mover_colours(len(bodies)), light)
        )


class FeatureCamera(OnboardCamera):
    """A feature is a point of the world or of a mover, found behind a random pixel."""

    def __init__(
        self, config: PinholeConfig, name: str, static: StaticWorld, rng: np.random.Generator
    ) -> None:
        super().__init__(config, name, static, rng)
        self._ids, self._next_id = np.empty(0, np.int64), 0
        self._points = np.empty((0, 3))  # Each point is relative to the foot of its carrier.
        self._carriers = np.empty(0, np.int64)  # A carrier is a mover's index, or -1 for the world.

    def measure(self, stamp: float, state: TrueState) -> Features:
        config, rng, (pose, bodies) = self._config, self._rng, self._view(state)
        feet = np.vstack([bodies[:, :3] * (1, 1, 0), np.zeros(3)])
        sights = self._points + feet[self._carriers] - pose.position
        seen = sights @ pose.rotation
        pixels = config.pixels(seen[:, :2] / seen[:, 2:].clip(1e-6))
        stays = config.holds(pixels) & (self._reach(pose, sights, bodies)[0] > 0.95)
        stays &= rng.random(len(stays)) >= config.miss_probability
        ids, pixels = self._ids[stays], pixels[stays]

        pixels += rng.normal(0, config.noise_scale * config.drift_px, pixels.shape)
        is_new = np.arange(config.features) >= len(ids)
        is_false = rng.random(config.features) < config.false_probability
        pixels = np.vstack([pixels, rng.random((is_new.sum(), 2)) * config.size_px - 0.5])
        pixels[is_false] += rng.uniform(-_FALSE_JUMP_PX, _FALSE_JUMP_PX, (is_false.sum(), 2))
        self._ids = np.concatenate([ids, self._next_id + np.arange(is_new.sum())])
        self._next_id += int(is_new.sum())
        rays = np.column_stack([config.rays(pixels)[0], np.ones(len(pixels))]) @ pose.rotation.T
        reaches, self._carriers = self._reach(pose, np.nan_to_num(rays, nan=1.0), bodies)
        is_found = (reaches < _FARTHEST_M) & config.holds(pixels) & np.isfinite(rays[:, 0])
        self._points = (
            pose.position + reaches.clip(max=_FARTHEST_M)[:, None] * rays - feet[self._carriers]
        )
        is_found &= not self._is_covered(stamp)
        self._ids, self._points = self._ids[is_found], self._points[is_found]
        self._carriers = self._carriers[is_found]

        noise = rng.normal(0, config.noise_scale * config.feature_sigma_px, (len(self._ids), 2))
        return Features(stamp, self._name, self._ids, pixels[is_found] + noise)

    def _reach(self, pose: CameraPose, rays: Floats, bodies: Floats) -> tuple[Floats, np.ndarray]:
        reaches, _ = trace(self._static.world.faces, pose.position, rays)
        return camera_kernels.nearest_bodies(pose.position, rays, reaches, bodies)
