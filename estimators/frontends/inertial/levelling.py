"""Roll and pitch from the claim that the velocity stays bounded, with adaptive noise.

A tilt adds gravity to the horizontal velocity without end. Shaking, however hard, does not. In the
steady state this is a low-pass filter on the force in world axes, as in Laidig and Seel's VQF.
"""

import math

import numpy as np

from driftcore.sensors import GRAVITY, ImuSensor
from estimators.core import kalman, recovery
from estimators.core.state import State
from estimators.models import imu_strapdown
from estimators.models.imu import GYRO_BIAS
from estimators.models.imu_strapdown import SWAY, UNKNOWN_TILT, Stretch, Walk

# These are empirical, and are tested on BROAD, EuRoC V1_01, KITTI drive 5, comma2k19 and the
# simulated drives, with and without injected faults of the gyro.
_LEAST_SWAY = 0.03  # m/s; the sigma of a one-second mean
_SWAY_S = 2.5  # for how long a sway persists
_SWAY_MEMORY_S = 3.0  # over which its size is taken
_SMOOTHING_S = 1.0  # of each of three low-pass stages, which leave the sustained acceleration
_CARRIED_M_S2 = 0.1  # what carrying a rig to and fro leaves of it; more may be the gyro's error
_VEHICLE_RAD_S = 0.2  # a rig that tumbles faster is no vehicle, and keeps up no acceleration
_MANOEUVRE_S = 10.0  # for how long such an acceleration may last
_MEMORY_S, _STILL_MEMORY_S = 20.0, 1.0  # in which its square is forgotten, on the move and at rest
_FIRST_M_S2 = 0.3  # the acceleration that is expected at the start
_WORLD_SHARE = 0.1  # of a change of velocity, which does not turn with the body afterwards
_TUMBLING_NOISE = 1e-3  # the angle that a second adds, over the rate about horizontal axes
_DRIFT_S = 30.0  # in which the tilt follows a sustained acceleration, since the gyro may be wrong
_DRIFT_RAD = 8.0  # and the angle of tumbling in which it does, at 1 rad/s
_BIAS_S = 20.0  # and the time in which the gyro's bias does
_LONGEST_S, _MOST_GAIN_M_S = 20.0, 40.0  # no steady acceleration lasts longer, or gains more
_STANDING_M_S2 = 0.5  # a smaller one is left for the filter to follow
_DOUBTED_S = 5.0  # after a tilt that was lost, in which the new one settles
_OPENING_S = 1.5  # over which the force is first averaged, where the start's tilt is not given


class Levelling:
    """Learns how much the rig sways and how much it manoeuvres, and weighs gravity by both."""

    def __init__(self, sensor: ImuSensor, least_walk: float, knows_tilt: bool) -> None:
        """`least_walk` is how much the velocity changes in a second when no manoeuvre shows."""
        self._least_walk = least_walk**2 + sensor.accel_noise_m_s2**2
        self._opening_s, self._opening = _OPENING_S * knows_tilt, np.zeros(3)
        self._stages, self._upward, self._doubt = [0j, 0j, 0j], GRAVITY, 0.0
        self._manoeuvre, self._unexplained, self._sway = _FIRST_M_S2**2, 0.0, 0.0
        self._standing, self._standing_s, self._tumbling = 0j, 0.0, 0.0
        self.fresh_starts = self.losses = 0
        """Counts the times that the tilt was too far off to be corrected, and was set anew: in all,
        and since the opening."""
        self._doubted_s = 0.0

    @property
    def is_lost(self) -> bool:
        """Whether the tilt has lately been set anew."""
        return self._doubted_s > 0

    @property
    def is_strained(self) -> bool:
        """Whether a steady acceleration is going on, which may yet prove to be a wrong tilt."""
        return self._standing_s > 0

    def walk(self, stretch: Stretch, is_gyro_checked: bool) -> Walk:
        """What looks like a manoeuvre may be an error of the gyro, unless a camera rules that out.
        It is the likelier the more the rig tumbles, which vehicles do not."""
        self._tumbling += (stretch.tumbling - self._tumbling) * min(
            stretch.duration / _SWAY_MEMORY_S, 1.0
        )
        velocity = _MANOEUVRE_S * self._manoeuvre / (1 + self._tumbling / _VEHICLE_RAD_S**2)
        tilt = 0.0 if is_gyro_checked else _MANOEUVRE_S * self._unexplained / GRAVITY**2
        angle = (_TUMBLING_NOISE**2 + tilt / _DRIFT_RAD**2) * stretch.tumbling
        gyro = angle, tilt / _DRIFT_S**2, tilt / _BIAS_S**4
        return Walk(gyro, (self._least_walk + _WORLD_SHARE * velocity, velocity))

    def correct(
        self, state: State, stretch: Stretch, doubt: float, is_still: bool
    ) -> kalman.Update | None:
        """`doubt` is what `Strapdown.advance` gave. While the rig sways by less than is always
        allowed for, the update says nothing about the noise, and is not returned."""
        if self._opening_s < _OPENING_S:
            self._open(state, stretch)
            return None
        self._follow_manoeuvre(state, stretch, doubt, is_still)
        duration, (x, y) = stretch.duration, state[SWAY][-2:].tolist()
        self._sway += ((x * x + y * y) / 2 - self._sway) * min(duration / _SWAY_MEMORY_S, 1.0)
        variance = (_LEAST_SWAY**2 + _SWAY_S * self._sway) / duration
        update = kalman.update(state, imu_strapdown.no_sway(state, variance))
        return update if self._sway > _LEAST_SWAY**2 else None

    def _open(self, state: State, stretch: Stretch) -> None:
        """One sample of a shaken rig may point anywhere. A tapered mean is near enough to up."""
        middle = min((self._opening_s + stretch.duration / 2) / _OPENING_S, 0.9)
        self._opening += np.multiply(middle * (1 - middle), stretch.gain)
        self._opening_s += stretch.duration
        x, y, z = self._opening.tolist()
        is_askew = math.atan2(math.hypot(x, y), z) > UNKNOWN_TILT / 2
        if self._opening_s >= _OPENING_S and (is_askew or self.is_lost):
            self._level(state, complex(x, y), z)

    def _follow_manoeuvre(
        self, state: State, stretch: Stretch, doubt: float, is_still: bool
    ) -> None:
        duration, (x, y, z) = stretch.duration, stretch.gain
        gain, smooth = -math.expm1(-duration / _SMOOTHING_S), complex(x, y) / stretch.felt_s
        for k, stage in enumerate(self._stages):
            smooth = self._stages[k] = stage + gain * (smooth - stage)
        self._upward += gain / 3 * (z / stretch.felt_s - self._upward)
        self._doubt = max(doubt, self._doubt * (1 - gain / 2))  # It is to lag as the stages do.
        excess = abs(smooth) ** 2 / 2 - self._doubt
        fading = math.exp(-duration / (_STILL_MEMORY_S if is_still else _MEMORY_S))
        self._manoeuvre = max(self._manoeuvre * fading, excess)
        self._unexplained = max(self._unexplained * fading, excess - _CARRIED_M_S2**2)
        is_steady = abs(smooth - self._standing) < abs(self._standing) / 2
        if is_steady and excess > _STANDING_M_S2**2 / 2:
            self._standing_s += duration
        else:
            self._standing, self._standing_s = smooth, 0.0
        is_endless = self._standing_s * abs(smooth) > _MOST_GAIN_M_S
        if is_endless or self._standing_s > _LONGEST_S or self._upward < 0:
            self._opening_s, self._opening = 0.0, np.zeros(3)
            self.losses, self._doubted_s = self.losses + 1, _DOUBTED_S
        self._doubted_s -= duration

    def _level(self, state: State, sideways: complex, upward: float) -> None:
        """Take that force for gravity."""
        angle = math.atan2(abs(sideways), upward)
        turn, sigma = (
            -1j * angle * (sideways / abs(sideways) if sideways else 1),
            min(angle, UNKNOWN_TILT),
        )
        imu_strapdown.turn_world(state, np.array([turn.real, turn.imag, 0]), (sigma, sigma, sigma))
        imu_strapdown.forget_velocity(state)
        if self.is_lost:  # The bias has been following the false tilt.
            recovery.inflate_along(state, [GYRO_BIAS], sigma / _LONGEST_S * np.eye(3))
        self._stages, self._upward, self._standing_s = [0j, 0j, 0j], GRAVITY, 0.0
        self._manoeuvre, self._unexplained, self._sway = _FIRST_M_S2**2, 0.0, 0.0
        self.fresh_starts += 1
