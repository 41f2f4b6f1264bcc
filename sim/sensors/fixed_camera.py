"""A camera in the room: blobs straight from the world, or rendered frames."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from driftcore.arrays import Floats
from driftcore.geometry.lens import Focal, Side
from driftcore.sensors import Blobs, CameraPlacement, CameraPose, FixedCamera, Image
from driftcore.settings import NonNegative, Positive, Probability, Rate
from sim.events import Knock
from sim.sensors import camera_kernels
from sim.sensors.base import Scene, SensorPlan, SimulatedSensor, Stage, register_simulator
from sim.sensors.exposure import Exposure, mover_colours
from worlds.sight import trace

_RIM = np.array([(math.cos(a), math.sin(a)) for a in np.arange(24) * math.tau / 24])
_FALSE_AREA_PX = 60.0, 2000.0
_ROBOT_COLOUR = 40, 110, 225


@register_simulator
class FixedCameraPlan(FixedCamera, SensorPlan):
    pose: CameraPlacement
    size_px: tuple[Side, Side] = (640, 480)
    focal_px: tuple[Focal, Focal] = (500.0, 500.0)
    rate_hz: Rate = 5.0

    # Of blobs. Frames bring their own errors.
    miss_probability: Probability = 0.0
    false_per_reading: Annotated[NonNegative, Field(le=1000)] = 0.0

    pixel_sigma: NonNegative = 3.0
    light_swing: Probability = 0.15
    """The share by which the light rises and falls."""
    light_period_s: Positive = 60.0

    def build(self, name: str, stage: Stage, rng: np.random.Generator) -> "RoomCamera":
        return (FrameCamera if self.output == "frames" else BlobCamera)(self, name, stage, rng)


class RoomCamera(SimulatedSensor):
    first_sample = 0

    def __init__(
        self, plan: FixedCameraPlan, name: str, stage: Stage, rng: np.random.Generator
    ) -> None:
        self._plan, self._name, self._world, self._rng = plan, name, stage.world, rng
        knocks = [e for e in stage.events if isinstance(e, Knock) and e.sensor == name]
        self._knocks = sorted(knocks, key=lambda knock: knock.at_s)
        self._placement = plan.pose
        self.pose: CameraPose = plan.pose.pose
        """As of its last look."""

    def _follow_knocks(self, stamp: float) -> None:
        while self._knocks and self._knocks[0].at_s <= stamp + self._plan.time_offset_s:
            self._placement = self._knocks.pop(0).applied_to(self._placement)
            self.pose = self._placement.pose

    def _bodies(self, scene: Scene) -> Floats:
        """Upright cylinders, as rows x, y, radius, bottom, top: the target and then the movers."""
        plan, bodies = self._plan, np.zeros((1 + len(scene.discs), 5))
        (x, y, _), (diameter, height) = scene.pose.compose(plan.mount.pose), plan.target_size_m
        middle = plan.target_height_m
        bodies[0] = x, y, diameter / 2, middle - height / 2, middle + height / 2
        bodies[1:, :3], bodies[1:, 4] = scene.discs[:, :3], scene.discs[:, 3]
        return bodies


class BlobCamera(RoomCamera):
    """A body gives the centroid of its silhouette, if that is large enough and all in the image,
    and the line of sight to its middle is clear."""

    def __init__(
        self, plan: FixedCameraPlan, name: str, stage: Stage, rng: np.random.Generator
    ) -> None:
        super().__init__(plan, name, stage, rng)
        border = np.linspace(0, 1, 9)[:, None] * plan.size_px
        rays, _ = plan.rays(np.vstack([border * (1, 0), border * (0, 1), plan.size_px - border]))
        self._view = 1.2 * np.nanmax(np.abs(rays), axis=0, initial=0.1)

    def measure(self, stamp: float, scene: Scene) -> Blobs:
        self._follow_knocks(stamp)
        plan, rng, bodies = self._plan, self._rng, self._bodies(scene)
        blobs = []
        candidates, sights = camera_kernels.in_view(*self.pose, self._view, bodies)
        if len(candidates):
            reaches, _ = trace(self._world.faces, self.pose.position, sights)
            for body in bodies[candidates[reaches > 1 - 1e-9]]:
                if (blob := self._silhouette(body)) and rng.random() >= plan.miss_probability:
                    du, dv = plan.noise_scale * plan.blob_sigma_px * rng.standard_normal(2)
                    blobs.append((blob[0] + du, blob[1] + dv, blob[2]))
        for _ in range(rng.poisson(plan.false_per_reading)):
            u, v = rng.random(2) * plan.size_px - 0.5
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
        pixels = self._plan.pixels(seen[:, :2] / seen[:, 2:])
        if not self._plan.holds(pixels).all():
            return None
        u, v = middle = pixels.mean(axis=0)
        hull = cv2.moments(cv2.convexHull((pixels - middle).astype(np.float32)))
        if (area := hull["m00"]) >= self._plan.min_area_px:
            return u + hull["m10"] / area, v + hull["m01"] / area, area
        return None if body[2] else (u, v, self._plan.min_area_px)  # a point is a lamp


class FrameCamera(RoomCamera):
    """Shades the empty room once, and for each frame paints the bodies and their shadows on it."""

    def __init__(
        self, plan: FixedCameraPlan, name: str, stage: Stage, rng: np.random.Generator
    ) -> None:
        super().__init__(plan, name, stage, rng)
        self._exposure = Exposure(plan, plan.noise_scale * plan.pixel_sigma, rng)
        self._light_phase = rng.uniform(0, math.tau)
        self._aimed_at: CameraPose | None = None

    def scale_noise(self, factor: float) -> None:
        self._exposure.scale_noise(factor)

    def measure(self, stamp: float, scene: Scene) -> Image:
        self._follow_knocks(stamp)
        plan = self._plan
        if self._aimed_at is not self.pose:
            self._exposure.aim(self._world, self.pose)
            self._aimed_at = self.pose
        movers = mover_colours(len(scene.discs))
        swing = math.sin(math.tau * stamp / plan.light_period_s + self._light_phase)
        pixels = self._exposure.take(
            self._bodies(scene), np.array([_ROBOT_COLOUR, *movers]), 1 + plan.light_swing * swing
        )
        return Image(stamp, self._name, pixels)
