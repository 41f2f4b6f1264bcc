"""Gravity as a reference for roll and pitch, from the accelerometer's mean in world axes."""

import math

import numpy as np

from driftcore.geometry.kernels import rotation_matrix
from driftcore.sensors import GRAVITY
from estimators.core.factors import Factors
from estimators.core.kalman_kernels import innovation_covariance
from estimators.core.losses import cauchy
from estimators.core.state import State
from estimators.models import imu, imu_kernels

# These are empirical, and are tested on the simulated drives, EuRoC V1_01 and KITTI drive 5.
_PERIOD_S = 0.5  # over which the force is averaged
_MANOEUVRE_S = 10.0  # for how long an acceleration may last
_TURNING_SPEED = 2.0  # m/s; in a turn, this speed's centripetal acceleration is allowed for


class GravityReference:
    """The mean force is gravity, but for the change of velocity, which is taken as a random walk.

    The walk is wider in a turn, and a Cauchy loss weakens a force that is far from the expected.
    So a steady turn or a long run-up, which tilt the force and keep its length, count for little.
    """

    def __init__(self, velocity_walk: float) -> None:
        self._density = velocity_walk**2
        self._sums, self._duration = np.zeros((2, 3)), 0.0

    def add(self, state: State, step: imu.ImuIncrement) -> Factors | None:
        """Give a factor at the end of each period."""
        attitude = state[imu.ATTITUDE]
        imu_kernels.add_in_world(self._sums, attitude, step.force, step.rate, step.duration)
        self._duration += step.duration
        if (duration := self._duration) < _PERIOD_S:
            return None
        force, rate = self._sums / duration
        self._sums, self._duration = np.zeros((2, 3)), 0.0
        if not GRAVITY / 2 < math.hypot(*force) < 2 * GRAVITY:
            return None
        density = self._density + _MANOEUVRE_S * (_TURNING_SPEED * rate[2]) ** 2
        factors = imu.gravity(state, force @ rotation_matrix(attitude), density / duration)
        expected = innovation_covariance(state.covariance, *factors[:2]).trace() - 3
        excess = max(np.sum(factors.residuals**2) - expected, 0.0)
        return factors.weighted(np.array([cauchy(excess, duration / _MANOEUVRE_S)]))
