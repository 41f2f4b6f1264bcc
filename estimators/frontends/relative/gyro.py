"""Preintegration of an IMU to turns about the vertical, for a filter whose pose is planar."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from driftcore.arrays import Floats
from driftcore.sensors import GRAVITY, Imu, ImuSensor
from estimators.frontends.relative.turns import GyroHeading

_PERIOD_S = 0.095  # of a turn; chosen, as just under the period of a usual scanner
_GAP_S = 0.3  # with no sample, over which nothing is integrated; many periods of any IMU
_TIPPED = math.cos(math.radians(60))  # no robot on wheels leans this far; chosen
Levelling = tuple[Sequence[float], Sequence[float]]
"""The vertical in the body's axes, and the gyro's bias."""


def upright(force: Floats) -> Floats | None:
    """The least rotation that brings an IMU's z axis up, if another axis feels gravity."""
    if not (force.item(2) < _TIPPED * (length := math.hypot(*force)) and length > GRAVITY / 2):
        return None
    axis = int(np.abs(force).argmax())
    up = math.copysign(1.0, force.item(axis)) * np.eye(3)[axis]
    ahead = np.eye(3)[0] if axis else -up.item(0) * np.eye(3)[2]
    return np.array([ahead, np.cross(up, ahead), up])


class TurnIntegrator:
    def __init__(self, name: str, sensor: ImuSensor, level: Callable[[], Levelling]) -> None:
        self._name, self._is_averaged, self._level = name, sensor.averaged, level
        self._white = math.radians(sensor.gyro_noise_deg_s) ** 2
        self._saturated = 0.99 * math.radians(sensor.gyro_range_deg_s)
        self._time, self._rate, self._mean_rate = -math.inf, (0.0, 0.0, 0.0), 0.0
        self._angle = self._variance = self._x = self._y = self._z = self._duration = 0.0
        self._stretch = 0

    def at(self, time: float) -> GyroHeading | None:
        """For a `time` within the newest sample's interval, or just after it."""
        if not (ahead := time - self._time) < _PERIOD_S:
            return None
        angle = self._angle + self._z + ahead * self._mean_rate
        variance = self._variance + ahead * self._white
        return GyroHeading(time, self._name, angle, variance, self._stretch)

    def add(self, sample: Imu) -> GyroHeading | None:
        """It gives a heading at the end of each period."""
        (a, b, c), (x, y, z) = self._rate, sample.rate.tolist()
        if not abs(x) + abs(y) + abs(z) < math.inf:
            return None
        period, self._time, self._rate = sample.time - self._time, sample.time, (x, y, z)
        if period > _GAP_S or abs(z) >= self._saturated:
            self._stretch, self._mean_rate = self._stretch + 1, z
            return self.at(sample.time)
        if not self._is_averaged:
            # Between two instantaneous samples, the rate may have changed early or late.
            self._variance += ((z - c) * period) ** 2 / 36
            x, y, z = (a + x) / 2, (b + y) / 2, (c + z) / 2
        self._x, self._y, self._z = self._x + x * period, self._y + y * period, self._z + z * period
        self._variance, self._mean_rate = self._variance + self._white * period, z
        self._duration = duration = self._duration + period
        if duration < _PERIOD_S:
            return None
        # The bias about z is left in, for the planar filter to learn.
        (u, v, w), (bias_x, bias_y, _) = self._level()
        self._angle += u * (self._x - bias_x * duration) + v * (self._y - bias_y * duration)
        self._angle += w * self._z
        self._x = self._y = self._z = self._duration = 0.0
        return self.at(sample.time)
