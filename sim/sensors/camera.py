"""A camera on the robot: rendered frames, or tracked features straight from the world."""

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.lens import Focal, Side
from driftcore.sensors import CameraPose, Features, Image, PinholeCamera, SpatialMount
from driftcore.settings import NonNegative, Probability
from sim.events import Cover
from sim.sensors import camera_kernels
from sim.sensors.base import Scene, SensorPlan, SimulatedSensor, Stage, register_simulator
from sim.sensors.exposure import Exposure, mover_colours
from worlds.sight import trace

_COVERED_LIGHT = 0.004
_FARTHEST_M = 200.0
_FALSE_JUMP_PX = 30.0


@register_simulator
class PinholePlan(PinholeCamera, SensorPlan):
    mount: SpatialMount = SpatialMount(z_m=0.8)
    size_px: tuple[Side, Side] = (640, 480)
    focal_px: tuple[Focal, Focal] = (500.0, 500.0)
    bias_sigma_deg: NonNegative = 0.01  # its calibration is exact
    turn_scale_sigma: NonNegative = 0.0

    pixel_sigma: NonNegative = 3.0
    # For each feature and frame. Frames bring their own errors.
    miss_probability: Probability = 0.02
    drift_px: NonNegative = 0.15
    """How far a track wanders over the surface."""
    false_probability: Probability = 0.0
    """The chance that a track jumps to some other point, and follows that."""

    def build(self, name: str, stage: Stage, rng: np.random.Generator) -> SimulatedSensor:
        return (Renderer if self.output == "frames" else FeatureCamera)(self, name, stage, rng)


class RidingCamera(SimulatedSensor):
    first_sample = 0

    def __init__(
        self, plan: PinholePlan, name: str, stage: Stage, rng: np.random.Generator
    ) -> None:
        self._plan, self._name, self._stage, self._rng = plan, name, stage, rng
        self._covers = [e for e in stage.events if isinstance(e, Cover) and e.sensor == name]

    def _view(self, scene: Scene) -> tuple[CameraPose, Floats]:
        """Its pose, and the movers as rows x, y, radius, bottom, top."""
        position, attitude = self._stage.floor.place(scene.pose, self._plan.mount.position)
        position[2] = max(position[2], 0.01)  # the floor that is drawn is flat
        return CameraPose(position, attitude @ self._plan.to_body), np.insert(scene.discs, 3, 0, 1)

    def _is_covered(self, stamp: float) -> bool:
        return any(cover.is_active(stamp + self._plan.time_offset_s) for cover in self._covers)


class Renderer(RidingCamera):
    def __init__(
        self, plan: PinholePlan, name: str, stage: Stage, rng: np.random.Generator
    ) -> None:
        super().__init__(plan, name, stage, rng)
        self._exposure = Exposure(plan, plan.noise_scale * plan.pixel_sigma, rng)

    def scale_noise(self, factor: float) -> None:
        self._exposure.scale_noise(factor)

    def measure(self, stamp: float, scene: Scene) -> Image:
        pose, bodies = self._view(scene)
        self._exposure.aim(self._stage.world, pose)
        light = _COVERED_LIGHT if self._is_covered(stamp) else 1.0
        return Image(
            stamp, self._name, self._exposure.take(bodies, mover_colours(len(bodies)), light)
        )


class FeatureCamera(RidingCamera):
    """A feature is a point of the world or of a mover, found behind a random pixel."""

    def __init__(
        self, plan: PinholePlan, name: str, stage: Stage, rng: np.random.Generator
    ) -> None:
        super().__init__(plan, name, stage, rng)
        self._ids, self._next_id = np.empty(0, np.int64), 0
        self._points = np.empty((0, 3))  # from their carrier's foot
        self._carriers = np.empty(0, np.int64)  # a mover, or -1 for the world

    def measure(self, stamp: float, scene: Scene) -> Features:
        plan, rng, (pose, bodies) = self._plan, self._rng, self._view(scene)
        feet = np.vstack([bodies[:, :3] * (1, 1, 0), np.zeros(3)])
        sights = self._points + feet[self._carriers] - pose.position
        seen = sights @ pose.rotation
        pixels = plan.pixels(seen[:, :2] / seen[:, 2:].clip(1e-6))
        stays = plan.holds(pixels) & (self._reach(pose, sights, bodies)[0] > 0.95)
        stays &= rng.random(len(stays)) >= plan.miss_probability
        ids, pixels = self._ids[stays], pixels[stays]

        pixels += rng.normal(0, plan.noise_scale * plan.drift_px, pixels.shape)
        is_new = np.arange(plan.features) >= len(ids)
        is_false = rng.random(plan.features) < plan.false_probability
        pixels = np.vstack([pixels, rng.random((is_new.sum(), 2)) * plan.size_px - 0.5])
        pixels[is_false] += rng.uniform(-_FALSE_JUMP_PX, _FALSE_JUMP_PX, (is_false.sum(), 2))
        self._ids = np.concatenate([ids, self._next_id + np.arange(is_new.sum())])
        self._next_id += int(is_new.sum())
        rays = np.column_stack([plan.rays(pixels)[0], np.ones(len(pixels))]) @ pose.rotation.T
        reaches, self._carriers = self._reach(pose, np.nan_to_num(rays, nan=1.0), bodies)
        is_found = (reaches < _FARTHEST_M) & plan.holds(pixels) & np.isfinite(rays[:, 0])
        self._points = (
            pose.position + reaches.clip(max=_FARTHEST_M)[:, None] * rays - feet[self._carriers]
        )
        is_found &= not self._is_covered(stamp)
        self._ids, self._points = self._ids[is_found], self._points[is_found]
        self._carriers = self._carriers[is_found]

        noise = rng.normal(0, plan.noise_scale * plan.feature_sigma_px, (len(self._ids), 2))
        return Features(stamp, self._name, self._ids, pixels[is_found] + noise)

    def _reach(self, pose: CameraPose, rays: Floats, bodies: Floats) -> tuple[Floats, np.ndarray]:
        reaches, _ = trace(self._stage.world.faces, pose.position, rays)
        return camera_kernels.nearest_bodies(pose.position, rays, reaches, bodies)
