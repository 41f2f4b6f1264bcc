"""Corrects a gyro's heading by a compass, whose rounding is an error that persists."""

import cmath
import math

import numpy as np

from driftcore.geometry.kernels import rotation_matrix
from driftcore.geometry.planar import wrap
from driftcore.sensors import Compass, CompassSensor
from estimators.core import kalman, manifolds
from estimators.core.factors import Factors
from estimators.core.losses import GATE, chi2_gate
from estimators.core.state import State
from estimators.frontends.inertial import heading
from estimators.frontends.inertial.north_aid import NorthAid, Situation, wander
from estimators.models.imu import ATTITUDE
from estimators.models.imu_strapdown import Strapdown

# These are chosen.
_LEAST_AHEAD = 0.2  # the cosine of the steepest pitch at which a yaw means something
_STEADY_RAD = 0.2  # a compass whose error changes by more than this and its noise is erratic


class CompassAid(NorthAid):
    def __init__(self, name: str, sensor: CompassSensor) -> None:
        super().__init__(name)
        self._rounding = (math.tau / sensor.directions) ** 2 / 12 if sensor.directions else 0.0
        self._variance = math.radians(sensor.sigma_deg) ** 2 + self._rounding + 1e-10
        self._sum, self._count, self._disputed = 0j, 0, 0.0

    def add(self, reading: Compass, strapdown: Strapdown) -> None:
        ahead = complex(strapdown.rotation.item(0, 0), strapdown.rotation.item(1, 0))
        if abs(ahead) > _LEAST_AHEAD and math.isfinite(reading.heading):
            self._sum += cmath.rect(1.0, reading.heading - cmath.phase(ahead))
            self._count += 1
            self.newest = reading

    def correct(self, state: State, situation: Situation) -> kalman.Update | None:
        (period, moving_s), moved = self._elapse(situation.is_still), situation.moved
        error = wrap(cmath.phase(self._sum) - math.atan2(moved[1, 0], moved[0, 0]))
        variance, self._sum, self._count = self._variance / self._count, 0j, 0
        if self.block not in state.spans:
            state.add([self.block], manifolds.vector(1), [0.0], self._rounding)
        if not (self.has_started or situation.is_heading_held):
            heading.forget(state, error)
            error = 0.0
        self.has_started = True
        wander(state, state.spans[self.block], self._rounding, moving_s)
        update = heading.update(state, self._factors(state, error, variance), situation.has_gravity)
        leeway = _STEADY_RAD + math.sqrt(2 * variance * chi2_gate(GATE, 1))
        if update.is_accepted:
            self._trusted_s, self._astray_s = self._trusted_s + period, 0.0
        elif abs(wrap(error - self._disputed)) < leeway:
            self._insist(state, situation, period, error)
        else:
            self._astray_s = 0.0
        self._disputed = error
        return update

    def _factors(self, state: State, error: float, variance: float) -> Factors:
        x, y, z = rotation_matrix(state[ATTITUDE])[:, 0].tolist()
        slope = z / max(x * x + y * y, _LEAST_AHEAD**2)
        jacobian = np.array([[[-slope * x, -slope * y, 1.0, 1.0]]])
        residual, weight = np.array([[wrap(error - state[self.block].item())]]), variance**-0.5
        return Factors(
            state.columns(ATTITUDE, self.block)[None], weight * jacobian, weight * residual
        )
