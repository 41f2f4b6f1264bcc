"""A simulated magnetometer: the Earth's field, the world's disturbances, hard iron and noise."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from driftcore.geometry.planar import spatial_rotation
from driftcore.sensors import MagneticField, Magnetometer
from driftcore.sensors.magnetometer import TESLA_PER_UT
from driftcore.settings import Positive, Rate, Real
from sim.sensors.base import (
    SensorConfig,
    SimulatedSensor,
    StaticWorld,
    TrueState,
    register_simulator,
)


@register_simulator
class MagnetometerConfig(Magnetometer, SensorConfig):
    rate_hz: Rate = 20.0
    strength_ut: Positive = 50.0
    """The strength of the Earth's field. The default is typical of middle latitudes."""
    dip_deg: Annotated[Real, Field(ge=-90, le=90)] = 60.0
    """The angle by which the Earth's field points below the horizon."""
    hard_iron_ut: tuple[Real, Real, Real] = (0.0, 0.0, 0.0)
    """A further hard-iron offset that the rig does not know, along the sensor's x, y and z."""

    def build(
        self, name: str, static: StaticWorld, rng: np.random.Generator
    ) -> "SimulatedMagnetometer":
        return SimulatedMagnetometer(self, name, static, rng)


class SimulatedMagnetometer(SimulatedSensor):
    first_sample = 0

    def __init__(
        self, config: MagnetometerConfig, name: str, static: StaticWorld, rng: np.random.Generator
    ) -> None:
        self._config, self._name, self._floor, self._rng = config, name, static.floor, rng
        self._disturbances = static.world.plan.magnetic_disturbances
        bearing = math.radians(90 - config.declination_deg) - static.x_from_east
        along = spatial_rotation(bearing, math.radians(config.dip_deg), 0.0)[:, 0]
        self._earth = config.strength_ut * along
        known = config.field_offset_ut.vector @ spatial_rotation(*config.mount.angles)
        self._hard_iron = known + config.hard_iron_ut

    def measure(self, stamp: float, state: TrueState) -> MagneticField:
        config = self._config
        (x, y, _), attitude = self._floor.place(state.pose, config.mount.position)
        field = self._earth + sum(source.field_at(x, y) for source in self._disturbances)
        sensed = field @ attitude @ spatial_rotation(*config.mount.angles) + self._hard_iron
        sigma = config.noise_scale * config.noise_share * config.strength_ut
        return MagneticField(stamp, self._name, TESLA_PER_UT * self._rng.normal(sensed, sigma))
