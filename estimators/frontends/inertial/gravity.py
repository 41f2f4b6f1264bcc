"""Gravity as a reference for roll and pitch, which an accelerometer feels mixed with all else."""

import math

import numpy as np

from driftcore.sensors import GRAVITY
from estimators.core.imu_timeline import Spin
from estimators.frontends.inertial.belief import ACCEL_BIAS, STATES, TILT, TURN, AttitudeBelief
from estimators.frontends.vision import two_view_kernels as kernels

_PERIOD_S = 0.5
_MANOEUVRE_S = 10.0  # for how long an acceleration that is felt may last
_TURNING_SPEED = 2.0  # m/s. In a turn, this speed's pull is suspected even if none shows.


class GravityReference:
    """The mean force in world axes is gravity, but for the change of velocity over the time.

    That change is taken as a random walk, which is the wilder the more the robot turns and the
    further the force is from where it was expected. So a steady turn or a long run-up, which tilt
    the force and hardly change its length, count for little.
    """

    def __init__(self, velocity_walk: float) -> None:
        self._density = velocity_walk**2
        self._restart()

    def feel(self, spin: Spin, belief: AttitudeBelief) -> None:
        kernels.add_in_world(self._sum, belief.rotation, spin.force, spin.rate, spin.duration)
        self._duration += spin.duration
        if self._duration >= _PERIOD_S:
            self._correct(belief)
            self._restart()

    def _restart(self) -> None:
        self._sum, self._duration = np.zeros((3, 2)), 0.0

    def _correct(self, belief: AttitudeBelief) -> None:
        force, rate = self._sum.T / self._duration
        if not GRAVITY / 2 < math.hypot(*force) < 2 * GRAVITY:
            return
        x, y = belief.errors[TILT]
        up = GRAVITY * kernels.turned(np.eye(3), x, y, 0.0)[:, 2]
        innovation = force - belief.rotation @ belief.errors[ACCEL_BIAS] - up
        by_states = np.zeros((3, STATES))
        by_states[:, TURN], by_states[:, ACCEL_BIAS] = np.cross(np.eye(3), up), belief.rotation
        by_states[:, TILT] = -by_states[:, :2]
        expected = np.trace(by_states @ belief.covariance @ by_states.T)
        felt = max(innovation @ innovation - expected, 0) + (_TURNING_SPEED * rate[2]) ** 2
        density = self._density + _MANOEUVRE_S * felt
        belief.correct(innovation, by_states, density / self._duration * np.eye(3))
