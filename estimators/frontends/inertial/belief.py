"""An error-state Kalman filter on SO(3). The attitude's error is a turn about world axes."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.interfaces.estimate import Attitude, ImuBias
from driftcore.interfaces.prior import Prior
from driftcore.sensors import ImuSensor
from estimators.core.imu_timeline import Spin
from estimators.frontends.vision import two_view_kernels as kernels

TURN, GYRO_BIAS, GYRO_SCALE, ACCEL_BIAS = (slice(i, i + 3) for i in range(0, 12, 3))
TILT = slice(12, 14)
"""The turn, about x and y, from the frame's z to the true vertical."""
KEYFRAME = slice(14, 17)
STATES = 17

_UNKNOWN_TILT_SIGMA = 0.3  # of a frame that was levelled by one sample, on the move
_DRIFT_HORIZON_S = 20.0  # a thermal drift counts as the walk that goes as far in this time


class AttitudeBelief:
    def __init__(self, rotation: Floats, prior: Prior, imu: ImuSensor) -> None:
        self.rotation = self.keyframe = rotation
        self.errors = np.zeros(STATES)
        """The estimates of the states that are not rotations, each in its own place."""
        gyro_bias = math.radians(imu.gyro_bias_deg_s)
        sigmas = [
            1e-6,
            gyro_bias,
            imu.gyro_scale_sigma,
            imu.accel_bias_m_s2,
            _UNKNOWN_TILT_SIGMA,
            0,
        ]
        self.covariance = np.diag(np.repeat(sigmas, [3, 3, 3, 3, 2, 3]) ** 2)
        if prior.attitude is not None:
            self.covariance[TILT, TILT] = 0
            if prior.attitude.covariance is not None:
                self.covariance[TURN, TURN] += prior.attitude.covariance

        def walk(steady: float, drift: float) -> float:
            return steady**2 + (drift / imu.warm_up_s) ** 2 * _DRIFT_HORIZON_S

        self._walks = np.zeros(STATES)
        self._walks[GYRO_BIAS] = (
            walk(imu.gyro_walk_deg_s, imu.gyro_drift_deg_s) * math.radians(1) ** 2
        )
        self._walks[ACCEL_BIAS] = walk(imu.accel_walk_m_s2, imu.accel_drift_m_s2)
        self.bias = ImuBias(np.zeros(3), np.zeros(3))

    def turn(self, spin: Spin) -> None:
        self.rotation = self._after(spin, self.covariance)

    def attitude(self, lead: Spin | None, *, levelled: bool = False) -> Attitude:
        """As it would be after `lead`; the belief stays."""
        rotation, covariance = self.rotation, self.covariance
        if lead:
            rotation = self._after(lead, covariance := covariance.copy())
        if not levelled:
            return Attitude(kernels.quaternion_of(rotation), covariance[TURN, TURN].copy())
        x, y = self.errors[TILT]
        by_states = np.eye(3, STATES) - np.eye(3, STATES, TILT.start) * [[1], [1], [0]]
        quaternion = kernels.quaternion_of(kernels.turned(rotation, -x, -y, 0.0))
        return Attitude(quaternion, by_states @ covariance @ by_states.T)

    def clone(self) -> None:
        """Make this moment the keyframe."""
        self.keyframe = self.rotation
        self.covariance[KEYFRAME] = self.covariance[TURN]
        self.covariance[:, KEYFRAME] = self.covariance[:, TURN]

    def reopen_bias(self, sigma: float, exposure: Floats) -> None:
        """Allow for a leap of the gyro's bias. `exposure` is the rotation's integral since then."""
        by_leap = np.zeros((STATES, 3))
        by_leap[TURN], by_leap[GYRO_BIAS] = -exposure, np.eye(3)
        self.covariance += sigma**2 * by_leap @ by_leap.T

    def correct(self, innovation: Floats, by_states: Floats, noise: Floats) -> None:
        step, self.covariance = kalman_step(self.covariance, innovation, by_states, noise)
        self.rotation = kernels.turned(self.rotation, *step[TURN])
        self.keyframe = kernels.turned(self.keyframe, *step[KEYFRAME])
        step[TURN] = step[KEYFRAME] = 0
        self.errors = self.errors + step
        self.bias = ImuBias(self.errors[GYRO_BIAS], self.errors[ACCEL_BIAS])

    def _after(self, spin: Spin, covariance: Floats) -> Floats:
        gyro_errors, rate = self.errors[GYRO_BIAS.start :], spin.rate
        return kernels.predict(
            self.rotation, gyro_errors, covariance, rate, spin.duration, spin.variance, self._walks
        )


def kalman_step(
    covariance: Floats, innovation: Floats, by_states: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """What to add to the states, and their new covariance in Joseph's form."""
    cross = covariance @ by_states.T
    gain = np.linalg.solve(by_states @ cross + noise, cross.T).T
    kept = np.eye(len(covariance)) - gain @ by_states
    return gain @ innovation, kept @ covariance @ kept.T + gain @ noise @ gain.T
