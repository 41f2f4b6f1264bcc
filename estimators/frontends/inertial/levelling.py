"""Roll and pitch from the claim that the velocity stays bounded, with adaptive noise.

A tilt adds gravity to the horizontal velocity without end. Shaking, however hard, does not. In the
steady state this is a second-order low-pass filter on the force in world axes, as in VQF.
"""

import math

import numpy as np

from driftcore.geometry.kernels import rotation_matrix
from driftcore.jit import Triple
from driftcore.sensors import GRAVITY, ImuSensor
from estimators.core import kalman, recovery
from estimators.core.factors import Factors
from estimators.core.state import State
from estimators.models.imu import ATTITUDE
from estimators.models.imu_strapdown import SWAY, Stretch

_LEAST_SWAY = 0.03
_SWAY_S = 2.0
_SWAY_MEMORY_S = 3.0
_LEAST_WALK = 0.01
_SMOOTHING_S = 1.0
_MANOEUVRE_S = 10.0
_MEMORY_S = 20.0
_STILL_MEMORY_S = 1.0
_FIRST_M_S2 = 0.3
_LONGEST_S, _MOST_GAIN_M_S = 20.0, 40.0
_SWAY_SHARE = 0.1
_WORLD = 0.1


class Levelling:
    def __init__(self, sensor: ImuSensor) -> None:
        self._least_walk = _LEAST_WALK**2 + sensor.accel_noise_m_s2**2
        self._stages, self._doubt = [0j, 0j, 0j], 0.0
        self._manoeuvre, self._sway = _FIRST_M_S2**2, 0.0
        self._standing, self._standing_s = 0j, 0.0

    def walk(self) -> Triple:
        density = _MANOEUVRE_S * self._manoeuvre
        return self._least_walk + _WORLD * density, density, 0.0

    def correct(
        self, state: State, stretch: Stretch, sway: Factors, doubt: float, is_still: bool
    ) -> kalman.Update:
        duration = stretch.duration
        self._follow_manoeuvre(state, stretch, doubt, is_still)
        x, y = sway.residuals[0].tolist()
        at = state.spans[SWAY].start
        squared = (x * x + y * y) / 2
        self._sway += (squared - self._sway) * min(duration / _SWAY_MEMORY_S, 1.0)
        variance = (_LEAST_SWAY**2 + _SWAY_S * self._sway) / duration
        weight = variance**-0.5
        return kalman.update(
            state, Factors(sway.columns, weight * sway.jacobians, weight * sway.residuals)
        )

    def _follow_manoeuvre(
        self, state: State, stretch: Stretch, doubt: float, is_still: bool
    ) -> None:
        duration, smooth = stretch.duration, stretch.acceleration
        gain = -math.expm1(-duration / _SMOOTHING_S)
        for k, stage in enumerate(self._stages):
            smooth = self._stages[k] = stage + gain * (smooth - stage)
        self._doubt = max(doubt, self._doubt * (1 - gain / 2))
        excess = abs(smooth) ** 2 / 2 - self._doubt
        fading = math.exp(-duration / (_STILL_MEMORY_S if is_still else _MEMORY_S))
        self._manoeuvre = max(self._manoeuvre * fading, excess - _SWAY_SHARE * self._sway)
        if excess > 3 * self._doubt and abs(smooth - self._standing) < abs(self._standing) / 2:
            self._standing_s += duration
        else:
            self._standing, self._standing_s = smooth, 0.0
        if self._standing_s > _LONGEST_S or self._standing_s * abs(smooth) > _MOST_GAIN_M_S:
            recovery.inflate_along(state, [ATTITUDE], abs(smooth) / GRAVITY * np.eye(3))
            self._manoeuvre = self._standing_s = 0.0
