"""Gyro-driven attitude with an error state on SO(3), and the measurements that correct it, after
Solà, "Quaternion kinematics for the error-state Kalman filter". Errors are in world axes."""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.kernels import rotation_matrix, rotation_vector
from driftcore.geometry.planar import spatial_rotation
from driftcore.interfaces.prior import Prior
from driftcore.sensors import Imu, ImuSensor, Reading
from driftcore.sensors.rig import Rig
from estimators.core.factors import Factors
from estimators.core.state import Values

ATTITUDE, KEYFRAME = "attitude", "keyframe"
GYRO_BIAS, GYRO_SCALE, ACCEL_BIAS = "gyro bias", "gyro scale", "accelerometer bias"
SINCE_KEYFRAME = np.eye(3, 6) - np.eye(3, 6, 3)  # the turn's Jacobian by ATTITUDE and KEYFRAME

# These three were chosen for a wheeled or hand-held rig.
_UNMEASURED_SIGMA = 0.5  # rad/s; the error of a rate that nobody measured
_FILTER_DELAY_S = 0.002  # of a MEMS gyro's low-pass filter, beyond half a period
_DRIFT_HORIZON_S = 20.0  # a thermal drift counts as the random walk that goes as far in this time
_FASTEST_RAD_S = 1e4  # beyond the range of any gyro


class ImuIncrement(NamedTuple):
    """A stretch of time, and the mean rate and specific force in it."""

    rate: Floats
    force: Floats
    duration: float
    variance: float
    """Of each angle turned, biases aside."""


class Gyro:
    """The rig's first IMU as a `MotionInput`, interpolated between its samples."""

    reads: type[Reading] = Imu
    timeout_s = 0.3  # many periods of any IMU

    def __init__(self, rig: Rig, allows_for_lag: bool = False) -> None:
        """A real sample has passed a low-pass filter, and tells of a moment before its stamp. To
        allow for that, it is taken for the mean since the one before, unless the rig has said when
        it was measured."""
        self.name, self.sensor = next(iter(rig.of_type(ImuSensor).items()))
        self._white = math.radians(self.sensor.gyro_noise_deg_s) ** 2
        self._mounting = spatial_rotation(*self.sensor.mount.angles)
        self._saturated = self.sensor.saturated_rad_s
        self._lags = allows_for_lag and not (self.sensor.averaged or self.sensor.time_offset_s)
        self._reached, self._is_averaged = -math.inf, self.sensor.averaged
        self.lag = 0.0, 0.0
        """By how long the increments still trail the truth, and the sigma of that."""
        self.newest: Imu | None = None

    def accepts(self, sample: Imu) -> bool:
        return sample.sensor == self.name and math.hypot(*sample.rate.tolist()) < _FASTEST_RAD_S

    def take(self, sample: Imu, guessed_until: float) -> bool:
        speed = math.hypot(*(rate := sample.rate.tolist()))
        if not (sample.sensor == self.name and speed < _FASTEST_RAD_S):
            return False
        last, self.newest, is_averaged = self.newest or sample, sample, self._is_averaged
        period, density = sample.time - last.time, 0.0
        if not is_averaged:  # Between two samples, the rate may have changed early or late.
            density = math.dist(rate, last.rate.tolist()) ** 2 * period / 36
        if self._lags and 0 < period < self.timeout_s:
            self.lag = min(period / 2, _FILTER_DELAY_S), period / 2
        is_fast = speed >= self._saturated
        is_clipped = is_fast and np.abs(sample.rate @ self._mounting).max() >= self._saturated
        if period > self.timeout_s or is_clipped:
            density += _UNMEASURED_SIGMA**2
        self._interval = sample if is_averaged or self._lags else last, sample, density
        return True

    def measured(self, begin: float, end: float, is_rest: bool) -> ImuIncrement | None:
        return self._between(begin, end, *self._interval)

    def guessed(self, begin: float, end: float) -> ImuIncrement | None:
        last = self.newest
        return self._between(begin, end, last, last, _UNMEASURED_SIGMA**2) if last else None

    def extrapolated(self, duration: float) -> ImuIncrement | None:
        last, variance = self.newest, (_UNMEASURED_SIGMA * duration**2) ** 2
        return ImuIncrement(last.rate, last.force, duration, variance) if last else None

    def _between(
        self, begin: float, end: float, last: Imu, imu: Imu, density: float
    ) -> ImuIncrement | None:
        if begin > self._reached:
            self._reached = begin
        if (duration := end - self._reached) <= 0:
            return None
        rate, force, self._reached = imu.rate, imu.force, end
        if imu.time > last.time:
            share = (imu.time - end + duration / 2) / (imu.time - last.time)
            rate, force = rate + share * (last.rate - rate), force + share * (last.force - force)
        return ImuIncrement(rate, force, duration, (self._white + density) * duration)


def start_rotation(prior: Prior, first: Imu) -> Floats:
    """The prior's attitude, or else the start's heading, levelled by the first sample's force."""
    if prior.attitude is not None:
        from scipy.spatial.transform import Rotation

        return Rotation.from_quat(np.array(prior.attitude.quaternion)).as_matrix()
    x, y, z = first.force.tolist() if np.isfinite(first.force).all() else (0, 0, 1)
    yaw = prior.start.yaw if prior.start else 0.0
    return spatial_rotation(yaw, math.atan2(-x, math.hypot(y, z)), math.atan2(y, z))


def bias_walks(imu: ImuSensor) -> tuple[float, float]:
    """The variance that a second adds to the gyro's bias, and to the accelerometer's."""
    horizon = _DRIFT_HORIZON_S / imu.warm_up_s**2
    gyro = (imu.gyro_walk_deg_s**2 + imu.gyro_drift_deg_s**2 * horizon) * math.radians(1) ** 2
    return gyro, imu.accel_walk_m_s2**2 + imu.accel_drift_m_s2**2 * horizon


def relative_rotation(
    values: Values, measured: Floats, noise: Floats, keyframe: Hashable = KEYFRAME
) -> Factors:
    """That the body now, in the body's frame at the keyframe, is the rotation `measured`."""
    now, then = rotation_matrix(values[ATTITUDE]), rotation_matrix(values[keyframe])
    residual = np.array(rotation_vector(then @ measured @ now.T))
    return Factors.one(values.columns(ATTITUDE, keyframe), SINCE_KEYFRAME, residual, noise)
