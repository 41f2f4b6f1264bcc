"""A simulated satellite receiver: white noise, first-order Gauss-Markov drift, and multipath jumps.

The jumps begin as a Poisson process, and each holds one offset for an exponential time.
"""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from driftcore.arrays import Floats
from driftcore.geometry.geodesy import Datum
from driftcore.sensors import Fix, Gnss
from driftcore.sensors.gnss import NO_FIX
from driftcore.settings import NonNegative, Positive, Rate
from sim.sensors.base import (
    SensorConfig,
    SimulatedSensor,
    StaticWorld,
    TrueState,
    register_simulator,
)
from sim.sensors.noise import NoiseShape, ShapedNoise

_ONE_FIX = np.zeros(1, np.int64)


@register_simulator
class GnssConfig(SensorConfig, Gnss):
    datum: Datum = Datum(latitude_deg=35.0, longitude_deg=135.0)
    """Where the world's origin is. The default is chosen, on land and at a middle latitude."""
    rate_hz: Rate = 5.0
    states_accuracy: bool = False
    """Whether each fix states the standard deviation of its noise and drift together. The stated
    accuracy never reveals a jump."""
    without_lock: Literal["silent", "no-fix", "zeros"] = "silent"
    """What the receiver sends in an outage or a dropout: nothing, the last place marked as no fix,
    or latitude and longitude 0 with no mark."""
    jump_interval_s: Annotated[Positive, Field(ge=0.01)] | None = None
    """The mean time from the end of one multipath jump to the next. Without it there are none."""
    jump_duration_s: Positive = 5.0
    """The mean time for which a jump holds its offset."""
    jump_sigma_m: NonNegative = 15.0
    """The standard deviation of a jump's offset."""

    def build(self, name: str, static: StaticWorld, rng: np.random.Generator) -> "Receiver":
        return Receiver(self, name, rng)


class Receiver(SimulatedSensor):
    first_sample = 0

    def __init__(self, config: GnssConfig, name: str, rng: np.random.Generator) -> None:
        self._config, self._name = config, name
        # Jumps have their own stream, so that switching them on leaves the other errors alone.
        self._rng, self._jump_rng = rng.spawn(2)
        self._drift = ShapedNoise(NoiseShape(noise_correlation_s=config.drift_s), (2, 1), self._rng)
        self._jump, self._jump_span = np.zeros(2), (-math.inf, -config.time_offset_s)
        self._locked = self._newest = 0.0, 0.0

    def measure(self, stamp: float, state: TrueState) -> Fix:
        config = self._config
        error = config.sigma_m * self._rng.standard_normal(2)
        error += config.drift_sigma_m * self._drift.draw(stamp, _ONE_FIX).ravel()
        antenna = state.pose.compose(config.mount.pose)[:2]
        place = antenna + config.noise_scale * error + self._multipath(stamp)
        ((latitude, longitude),) = config.datum.to_geodetic(place[None]).tolist()
        self._locked, self._newest = self._newest, (latitude, longitude)
        sigma = config.noise_scale * math.hypot(config.sigma_m, config.drift_sigma_m)
        accuracy = sigma if config.states_accuracy and sigma else math.nan
        return Fix(stamp, self._name, latitude, longitude, accuracy=accuracy)

    def lose(self, reading: Fix) -> Fix | None:
        self._newest = self._locked
        if self._config.without_lock == "no-fix":
            return Fix(reading.time, self._name, *self._locked, status=NO_FIX)
        if self._config.without_lock == "zeros":
            return Fix(reading.time, self._name, 0.0, 0.0)
        return None

    def _multipath(self, stamp: float) -> Floats:
        config, rng = self._config, self._jump_rng
        while config.jump_interval_s and stamp >= self._jump_span[1]:
            begins = self._jump_span[1] + rng.exponential(config.jump_interval_s)
            self._jump_span = begins, begins + rng.exponential(config.jump_duration_s)
            self._jump = rng.normal(0, config.jump_sigma_m, 2)
        return self._jump * (stamp >= self._jump_span[0])
