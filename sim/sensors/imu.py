"""A simulated IMU, with white noise, bias random walk, warm-up drift, scale error and saturation.

Each sample is the mean since the one before.
"""

import math
from typing import Literal

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import spatial_rotation
from driftcore.sensors import GRAVITY, Imu, ImuSensor, SpatialMount
from driftcore.settings import NonNegative, Placement, Positive, Rate
from sim.floor import Floor
from sim.sensors.base import (
    SensorConfig,
    SimulatedSensor,
    StaticWorld,
    TrueState,
    register_simulator,
)

_MOMENT_S = 1e-5
"""The time step of the finite difference that gives the sensor's velocity. It is chosen."""


@register_simulator
class ImuConfig(ImuSensor, SensorConfig):
    rate_hz: Rate = 100.0
    averaged: Literal[True] = True
    gyro_count_deg_s: NonNegative = 0.0
    """The step that the gyro's samples are rounded to, or 0 for no rounding."""
    accel_count_m_s2: NonNegative = 0.0
    """The step that the accelerometer's samples are rounded to, or 0 for no rounding."""
    accel_scale_sigma: NonNegative = 0.0
    """The standard deviation of the accelerometer's relative error of scale."""
    accel_range_m_s2: Positive = 16 * GRAVITY
    """The specific force at which the accelerometer saturates. The default is 16 g."""

    def build(self, name: str, static: StaticWorld, rng: np.random.Generator) -> "SimulatedImu":
        return SimulatedImu(self, name, static.floor, rng)


class SimulatedImu(SimulatedSensor):
    """Its six channels are the gyro's three, in deg/s, and the accelerometer's."""

    first_sample = 0

    def __init__(
        self, config: ImuConfig, name: str, floor: Floor, rng: np.random.Generator
    ) -> None:
        self._config, self._name, self._floor, self._rng = config, name, floor, rng
        self.remount(config.mount)
        self._offset = config.gyro_offset_deg_s.vector @ self._mounting  # in the sensor's axes
        self._is_miscalibrated = config.gyro_scale != 1 or bool(config.gyro_offset_deg_s)

        def sigmas(gyro: float, accel: float) -> Floats:
            return config.noise_scale * np.repeat([gyro, accel], 3)

        self._bias = rng.normal(0, sigmas(config.gyro_bias_deg_s, config.accel_bias_m_s2))
        self._drift = rng.normal(0, sigmas(config.gyro_drift_deg_s, config.accel_drift_m_s2))
        self._gain = rng.normal(1, sigmas(config.gyro_scale_sigma, config.accel_scale_sigma))
        self._walk = sigmas(config.gyro_walk_deg_s, config.accel_walk_m_s2) / math.sqrt(
            config.rate_hz
        )
        self._noise = sigmas(config.gyro_noise_deg_s, config.accel_noise_m_s2) * math.sqrt(
            config.rate_hz
        )
        self._count = np.repeat([config.gyro_count_deg_s, config.accel_count_m_s2], 3).clip(1e-12)
        self._range = np.repeat([config.gyro_range_deg_s, config.accel_range_m_s2], 3)
        units = (
            math.pi / 180 if config.gyro_unit == "rad/s" else 1,
            1 / GRAVITY if config.accel_unit == "g" else 1,
        )
        self._to_units = np.repeat(units, 3)
        self._last: tuple[float, Floats, Floats] | None = None

    def measure(self, stamp: float, state: TrueState) -> Imu:
        warmth = -math.expm1(-(stamp + self._config.time_offset_s) / self._config.warm_up_s)
        step, noise = self._rng.standard_normal((2, 6))
        self._bias += self._walk * step
        values = (
            self._gain * self._true_rate_and_force(stamp, state) + self._bias + warmth * self._drift
        )
        values += self._noise * noise
        if self._is_miscalibrated:
            values[:3] = values[:3] / self._config.gyro_scale + self._offset
        values = np.rint(values / self._count) * self._count
        values = np.minimum(np.maximum(values, -self._range), self._range) * self._to_units
        return Imu(stamp, self._name, values[:3], values[3:])

    def scale_noise(self, factor: float) -> None:
        self._noise, self._walk = factor * self._noise, factor * self._walk

    def remount(self, mount: Placement) -> None:
        assert isinstance(mount, SpatialMount)
        self._lever, self._mounting = mount.position, spatial_rotation(*mount.angles)

    def _true_rate_and_force(self, stamp: float, state: TrueState) -> Floats:
        """The true rate and specific force. The first sample is that of a steady motion."""
        position, attitude = self._floor.place(state.pose, self._lever)
        soon = state.pose.compose(state.velocity.times(_MOMENT_S).arc())
        position_soon, attitude_soon = self._floor.place(soon, self._lever)
        velocity = (position_soon - position) / _MOMENT_S
        if self._last is None:
            before, after, last_velocity, period = attitude, attitude_soon, velocity, _MOMENT_S
        else:
            (then, before, last_velocity), after = self._last, attitude
            period = stamp - then
        self._last = stamp, attitude, velocity
        force = ((velocity - last_velocity) / period + (0, 0, GRAVITY)) @ (before + after) / 2
        rate = _rotation_vector(before.T @ after) * (180 / math.pi / period)
        return (np.array([rate, force]) @ self._mounting).ravel()


def _rotation_vector(turn: Floats) -> Floats:
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = turn.tolist()
    axis = zy - yz, xz - zx, yx - xy
    twice_sine = math.hypot(*axis)
    return np.array(axis) * (math.atan2(twice_sine, xx + yy + zz - 1) / (twice_sine or 1))
