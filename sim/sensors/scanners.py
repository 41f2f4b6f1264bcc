"""Sensors that measure along rays: line scans of the floor, and a planar laser."""

import math
from collections.abc import Callable
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from driftcore.arrays import Floats
from driftcore.bounds import MAX_BEAMS
from driftcore.geometry.planar import Pose
from driftcore.sensors import Laser, LineScan, LineSensor, RangeScan, Scan, Scanner, Sensor
from driftcore.settings import Count, Positive, Probability
from sim.sensors.base import Scene, SensorPlan, SimulatedSensor, Stage

Caster = Callable[[Pose, Floats, Floats], Floats]
"""From the sensor's pose, the rays' bearings and the movers, to the true ranges."""


class RayPlan(SensorPlan, Scanner):
    miss_probability: Probability = 0.0
    """The chance that one ray gives nothing."""
    false_probability: Probability = 0.0
    """The chance that one ray gives a range drawn evenly from all that it could."""


class LinePlan(LineSensor, RayPlan):
    in_rig: ClassVar[type[Sensor]] = LineSensor

    def build(self, name: str, stage: Stage, rng: np.random.Generator) -> "Rays":
        def cast(pose: Pose, bearings: Floats, discs: Floats) -> Floats:
            ranges = stage.world.cast_on_lines(pose.x, pose.y, pose.yaw + bearings)
            in_the_way = stage.world.cast(pose.x, pose.y, pose.yaw + bearings, discs)
            return np.where(ranges < in_the_way, ranges, np.inf)

        bearings = np.radians(np.arange(-180, 180 - 1e-9, self.step_deg))
        return Rays(self, name, LineScan, bearings, cast, rng)


class LaserPlan(Laser, RayPlan):
    in_rig: ClassVar[type[Sensor]] = Laser

    beams: Annotated[Count, Field(le=MAX_BEAMS)] = 360
    fov_deg: Annotated[Positive, Field(le=360)] = 360.0

    def build(self, name: str, stage: Stage, rng: np.random.Generator) -> "Rays":
        world = stage.world.at_height(self.height_m)

        def cast(pose: Pose, bearings: Floats, discs: Floats) -> Floats:
            directions = pose.yaw - bearings if self.upside_down else pose.yaw + bearings
            return world.cast(pose.x, pose.y, directions, discs[discs[:, 3] >= self.height_m])

        half = math.radians(self.fov_deg) / 2
        bearings = np.linspace(-half, half, self.beams, endpoint=self.fov_deg < 360)
        return LaserRays(self, name, RangeScan, bearings, cast, rng)


class Rays(SimulatedSensor):
    """A ray that gives nothing has an infinite range."""

    def __init__(
        self,
        plan: RayPlan,
        name: str,
        reading: type[Scan],
        bearings: Floats,
        cast: Caster,
        rng: np.random.Generator,
    ) -> None:
        self._plan, self._name, self._reading = plan, name, reading
        self._bearings, self._cast, self._rng = bearings, cast, rng

    def measure(self, stamp: float, scene: Scene) -> Scan:
        plan, rng = self._plan, self._rng
        ranges = self._cast(scene.pose.compose(plan.mount.pose), self._bearings, scene.discs)
        in_reach = (ranges >= plan.min_range_m) & (ranges <= plan.max_range_m)
        sigmas = plan.noise_scale * plan.range_sigmas(np.where(in_reach, ranges, 0.0))
        ranges = np.where(in_reach, ranges + sigmas * rng.standard_normal(len(ranges)), np.inf)
        lot, share = rng.random((2, len(ranges)))
        if plan.miss_probability:
            ranges[lot >= 1 - plan.miss_probability] = np.inf
        if plan.false_probability:
            is_false, span = lot < plan.false_probability, plan.max_range_m - plan.min_range_m
            ranges[is_false] = plan.min_range_m + share[is_false] * span
        return self._reading(stamp, self._name, ranges, self._bearings)


class LaserRays(Rays):
    first_sample = 0  # ego-motion starts from a look at the start
