"""Integration of an IMU's samples to a heading, for a filter whose pose is planar."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from driftcore.arrays import Floats
from driftcore.sensors import GRAVITY, Imu, ImuSensor, Reading

# These are chosen.
_PERIOD_S = 0.095  # between two headings; just under the period of a usual scanner
_GAP_S = 0.3  # with no sample, over which nothing is integrated; many periods of any IMU
_SETTLING_S = 0.5  # over which the direction of gravity is a median, which a bump does not move
_UPRIGHT = math.cos(math.radians(25))  # Slopes and acceleration tilt gravity by less than this.


@dataclass(frozen=True, slots=True, eq=False)
class GyroHeading(Reading):
    """A gyro's samples, integrated about the robot's z axis. Only differences mean anything."""

    angle: float
    variance: float
    stretch: int
    """Counts the gaps in the samples, across which they do not."""

    is_frame: ClassVar[bool] = False


class Upright:
    """Which way is up for an IMU, from its first samples."""

    def __init__(self) -> None:
        self.rotation: Floats | None = None
        """From its axes to the robot's, unless z feels gravity as it should."""
        self._forces, self._until = list[Floats](), math.inf

    @property
    def has_gravity(self) -> bool:
        return bool(self._forces)

    def revise(self, sample: Imu) -> bool:
        """Take a sample, and say whether `rotation` has changed."""
        if sample.time > self._until or not GRAVITY / 2 < math.hypot(*sample.force) < 2 * GRAVITY:
            return False
        self._forces.append(sample.force)
        self._until = min(self._until, sample.time + _SETTLING_S)
        before, self.rotation = self.rotation, _upright(np.median(self._forces, axis=0))
        if before is None or self.rotation is None:
            return before is not self.rotation
        return bool(before[2] @ self.rotation[2] < _UPRIGHT)


def _upright(force: Floats) -> Floats | None:
    """The axis that is nearest to gravity is up. If none is near at rest, gravity itself is."""
    length, axis = math.hypot(*force) + 1e-12, int(np.abs(force).argmax())
    up = force / length
    if abs(up.item(axis)) > _UPRIGHT or length > GRAVITY / _UPRIGHT:
        up = np.sign(up) * np.eye(3)[axis]
    if up.item(2) > _UPRIGHT:
        return None
    left = np.cross(up, np.eye(3)[0] if abs(up.item(0)) < 0.9 else -up.item(0) * np.eye(3)[2])
    left /= np.linalg.norm(left)
    return np.array([np.cross(left, up), left, up])


class HeadingIntegrator:
    def __init__(self, name: str, sensor: ImuSensor) -> None:
        self._name, self._is_averaged = name, sensor.averaged
        self._white = math.radians(sensor.gyro_noise_deg_s) ** 2
        self._saturated = sensor.saturated_rad_s
        self.time = self._given_at = -math.inf
        """That of the newest sample."""
        self._rate = self._angle = self._variance = 0.0
        self._stretch = 0

    def add(self, sample: Imu) -> GyroHeading | None:
        """It gives a heading at the end of each period."""
        if not math.isfinite(rate := sample.rate.item(2)):
            return None
        period, change = sample.time - self.time, rate - self._rate
        self.time, self._rate = sample.time, rate
        if period > _GAP_S or abs(rate) >= self._saturated:
            self._stretch += 1
        elif self._is_averaged:
            self._angle += rate * period
            self._variance += self._white * period
        else:  # Between two instantaneous samples, the rate may have changed early or late.
            self._angle += (rate - change / 2) * period
            self._variance += self._white * period + (change * period) ** 2 / 36
        if sample.time - self._given_at < _PERIOD_S:
            return None
        self._given_at = sample.time
        return self.heading(sample.time)

    def heading(self, time: float) -> GyroHeading:
        return GyroHeading(time, self._name, *self.at(time))

    def at(self, time: float) -> tuple[float, float, int]:
        """The fields of a heading for a `time` within the newest sample's interval, or just after
        it. A later one is in no stretch."""
        if not (ahead := time - self.time) < _PERIOD_S:
            return 0.0, 0.0, -1
        return self._angle + ahead * self._rate, self._variance + ahead * self._white, self._stretch
