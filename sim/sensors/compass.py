"""A compass that may know only a few directions."""

import math

import numpy as np

from driftcore.geometry.planar import wrap
from driftcore.sensors import Compass, CompassSensor
from driftcore.settings import Probability
from sim.sensors.base import Scene, SensorPlan, SimulatedSensor, Stage, register_simulator


@register_simulator
class CompassPlan(SensorPlan, CompassSensor):
    false_probability: Probability = 0.0
    """The chance that a reading points anywhere at all."""

    def build(self, name: str, stage: Stage, rng: np.random.Generator) -> "Needle":
        return Needle(self, name, rng)


class Needle(SimulatedSensor):
    first_sample = 0

    def __init__(self, plan: CompassPlan, name: str, rng: np.random.Generator) -> None:
        self._plan, self._name, self._rng = plan, name, rng

    def measure(self, stamp: float, scene: Scene) -> Compass:
        plan, rng = self._plan, self._rng
        error = plan.noise_scale * plan.sigma_deg * rng.standard_normal()
        heading = scene.pose.yaw + math.radians(plan.mount.yaw_deg + error)
        if plan.false_probability and rng.random() < plan.false_probability:
            heading = rng.uniform(-math.pi, math.pi)
        if plan.directions:
            sector = math.tau / plan.directions
            heading = round(heading / sector) * sector
        return Compass(stamp, self._name, wrap(heading))
