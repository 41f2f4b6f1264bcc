"""Simulated radio ranging, with constant errors and exponential non-line-of-sight excess."""

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.sensors import BeaconRanges, BeaconSensor
from driftcore.settings import NonNegative, Probability
from sim.sensors.base import (
    SensorConfig,
    SimulatedSensor,
    StaticWorld,
    TrueState,
    register_simulator,
)
from sim.sensors.noise import NoiseShape, ShapedNoise
from worlds.world import World


@register_simulator
class BeaconConfig(SensorConfig, BeaconSensor, NoiseShape):
    in_turn: bool = False
    """Whether a reading asks only the next beacon within reach, and not all of them."""
    miss_probability: Probability = 0.0
    """The probability that a beacon in plain sight does not answer."""
    false_probability: Probability = 0.0
    """The probability that a range is random, between zero and twice the true one."""
    blocked_miss_probability: Probability = 0.5
    """The probability of no answer while a wall, a polygon or a mover is in the way."""
    blocked_excess_m: NonNegative = 1.0
    """The mean of the exponentially distributed length by which a blocked range is too long."""
    blocked_correlation_s: NonNegative = 2.0
    """The time in which the excess length of a blocked range changes."""

    def build(self, name: str, static: StaticWorld, rng: np.random.Generator) -> "RangingTag":
        return RangingTag(self, name, static.world, rng)


class RangingTag(SimulatedSensor):
    first_sample = 0

    def __init__(
        self, config: BeaconConfig, name: str, world: World, rng: np.random.Generator
    ) -> None:
        self._config, self._name, self._world, self._rng = config, name, world, rng
        count, level = len(world.beacons), config.noise_scale
        self._gain = rng.normal(1, level * config.range_scale_sigma)
        offset = rng.normal(0, level * config.range_offset_sigma_m)
        self._offsets = rng.normal(offset, level * config.beacon_bias_sigma_m, count)
        self._noise = ShapedNoise(config, (1, count), rng)
        detour_shape = NoiseShape(noise_correlation_s=config.blocked_correlation_s)
        self._detours = ShapedNoise(detour_shape, (2, count), rng)
        self._last_asked = -1

    def measure(self, stamp: float, state: TrueState) -> BeaconRanges:
        config, world, rng = self._config, self._world, self._rng
        x, y, _ = state.pose.compose(config.mount.pose)
        distances = np.hypot(np.hypot(*(world.beacons - (x, y)).T), config.beacon_height_m)
        asked = self._ask(distances)
        is_blocked = ~world.is_visible(x, y, world.beacons[asked], state.discs)
        # Half the sum of two squared unit Gaussians is exponential, with a mean of one.
        detours = config.blocked_excess_m * np.mean(self._detours.draw(stamp, asked) ** 2, axis=0)
        ranges = self._gain * (distances[asked] + is_blocked * detours) + self._offsets[asked]
        ranges += config.noise_scale * config.range_sigma_m * self._noise.draw(stamp, asked)[0]

        miss_lot, false_lot, share = rng.random((3, len(asked)))
        is_false = false_lot < config.false_probability
        ranges = np.where(is_false, 2 * share * distances[asked], ranges)
        ranges = np.maximum(config.range_scale * ranges + config.range_offset_m, 0.0)
        chance = np.where(is_blocked, config.blocked_miss_probability, config.miss_probability)
        answers = miss_lot >= chance
        return BeaconRanges(stamp, self._name, world.beacon_ids[asked[answers]], ranges[answers])

    def _ask(self, distances: Floats) -> Ints:
        config = self._config
        (near,) = ((distances >= config.min_range_m) & (distances <= config.max_range_m)).nonzero()
        if not (config.in_turn and len(near)):
            return near
        self._last_asked = near[np.searchsorted(near, self._last_asked, "right") % len(near)]
        return np.array([self._last_asked])
