"""The common part of the simulated scanners: range noise, misses and outliers along rays."""

from collections.abc import Callable

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from driftcore.sensors import Scan
from driftcore.sensors.scans import DirectScanner
from driftcore.settings import Probability
from sim.sensors.base import SensorConfig, SimulatedSensor, TrueState
from sim.sensors.noise import NoiseShape, ShapedNoise

Caster = Callable[[Pose, Floats, Floats], Floats]
"""From the sensor's pose, the rays' bearings and the movers, to the true ranges."""


class ScannerConfig(SensorConfig, DirectScanner, NoiseShape):
    miss_probability: Probability = 0.0
    """The probability that a ray gives no range."""
    false_probability: Probability = 0.0
    """The probability that a ray gives a random range within the sensor's limits."""


class SimulatedScanner(SimulatedSensor):
    """A ray that gives nothing has an infinite range."""

    def __init__(
        self,
        config: ScannerConfig,
        name: str,
        reading: type[Scan],
        bearings: Floats,
        cast: Caster,
        rng: np.random.Generator,
    ) -> None:
        self._config, self._name, self._reading = config, name, reading
        self._bearings, self._cast, self._rng = bearings, cast, rng
        self._noise = ShapedNoise(config, (1, len(bearings)), rng)

    def measure(self, stamp: float, state: TrueState) -> Scan:
        config, rng = self._config, self._rng
        ranges = self._true_ranges(state)
        in_reach = (ranges >= config.min_range_m) & (ranges <= config.max_range_m)
        sigmas = config.noise_scale * config.range_sigmas(np.where(in_reach, ranges, 0.0))
        (noise,) = self._noise.draw(stamp, np.arange(len(ranges)))
        ranges = np.where(in_reach, ranges + sigmas * noise, np.inf)
        if config.corrects_ranges:
            reported = config.range_scale * ranges + config.range_offset_m
            ranges = np.where(config.is_return(ranges), reported, ranges)
        lot, share = rng.random((2, len(ranges)))
        if config.miss_probability:
            ranges[lot >= 1 - config.miss_probability] = np.inf
        if config.false_probability:
            is_false, span = lot < config.false_probability, config.max_range_m - config.min_range_m
            ranges[is_false] = config.min_range_m + share[is_false] * span
        return self._reading(stamp, self._name, ranges, self._bearings)

    def _true_ranges(self, state: TrueState) -> Floats:
        return self._cast(state.pose.compose(self._config.mount.pose), self._bearings, state.discs)
