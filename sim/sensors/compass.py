"""A simulated compass, with Gaussian noise, outliers and quantization."""

import math

import numpy as np

from driftcore.geometry.planar import wrap
from driftcore.sensors import Compass, CompassSensor
from driftcore.settings import Probability
from sim.sensors.base import (
    SensorConfig,
    SimulatedSensor,
    StaticWorld,
    TrueState,
    register_simulator,
)


@register_simulator
class CompassConfig(SensorConfig, CompassSensor):
    false_probability: Probability = 0.0
    """The probability that a reading points in a random direction."""

    def build(self, name: str, static: StaticWorld, rng: np.random.Generator) -> "SimulatedCompass":
        return SimulatedCompass(self, name, rng)


class SimulatedCompass(SimulatedSensor):
    first_sample = 0

    def __init__(self, config: CompassConfig, name: str, rng: np.random.Generator) -> None:
        self._config, self._name, self._rng = config, name, rng

    def measure(self, stamp: float, state: TrueState) -> Compass:
        config, rng = self._config, self._rng
        error = config.noise_scale * config.sigma_deg * rng.standard_normal()
        heading = state.pose.yaw + math.radians(config.mount.yaw_deg + error)
        if config.false_probability and rng.random() < config.false_probability:
            heading = rng.uniform(-math.pi, math.pi)
        if config.directions:
            sector = math.tau / config.directions
            heading = round(heading / sector) * sector
        return Compass(stamp, self._name, wrap(heading))
