"""Corrects a gyro's heading by a magnetometer or a compass, and recovers from their faults."""

import cmath
import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.kernels import rotation_matrix
from driftcore.geometry.planar import wrap
from driftcore.interfaces.diagnostics import Parameter
from driftcore.sensors import Compass, CompassSensor
from driftcore.sensors.magnetometer import MagneticField, Magnetometer
from estimators.core import kalman, manifolds
from estimators.core.factors import Factors
from estimators.core.losses import GATE, chi2_gate
from estimators.core.state import State
from estimators.frontends.inertial import heading
from estimators.frontends.inertial.magnetic_heading import NEW_FIELD_S
from estimators.models import magnetometer
from estimators.models.imu import ATTITUDE
from estimators.models.imu_strapdown import Strapdown
from estimators.models.imu_strapdown_kernels import add_field
from estimators.models.magnetometer import DELAY, EARTH, LOCAL, OFFSET, MeanField

_LOCAL = 0.015
_LOCAL_S = 10.0
_STILL_PACE = 0.01
_OFFSET = 0.02
_OFFSET_WALK = 0.0
_DELAY_S = 0.02
_JITTER = 0.005
_SETTLING_S = 1.0
_LEVEL_S = 10.0
_LEAST_LEVEL = 0.1
_STEEPEST = 0.2


class NorthAid(ABC):
    """One sensor's readings, which are averaged until the state is next advanced."""

    def __init__(self, name: str) -> None:
        self.name, self.block = name, f"{name} errors"
        self.newest: Any = None
        """The last reading, while there are some to fuse."""
        self.has_started = False
        self.disputed_s = 0.0
        """For how long its readings have agreed with each other, and not with the estimate."""
        self._trusted_s = 0.0
        self._time = math.nan

    @abstractmethod
    def add(self, reading: Any, strapdown: Strapdown) -> None: ...

    @abstractmethod
    def correct(
        self, state: State, moved: Floats, is_still: bool, has_gravity: bool
    ) -> kalman.Update | None:
        """Fuse the readings. `moved` is the rotation by which the attitude has been corrected
        since they were added."""

    @abstractmethod
    def adopt(self, state: State, sets_heading: bool) -> None:
        """Believe what the readings have lately said."""

    def parameters(self, state: State) -> dict[str, Parameter]:
        return {}

    @property
    def insists(self) -> bool:
        return self.disputed_s >= min(max(self._trusted_s, NEW_FIELD_S[0]), NEW_FIELD_S[1])

    def _elapse(self) -> float:
        period, self._time = self.newest.time - self._time, self.newest.time
        return min(period, 2.0) if period > 0 else 0.0


def _wander(state: State, columns: slice, variance: float, share: float) -> None:
    """Let first-order Gauss-Markov errors of that variance run for `share` of their time."""
    kept = math.exp(-share)
    state.mean[columns] *= kept
    state.covariance[columns] *= kept
    state.covariance[:, columns] *= kept
    for k in range(columns.start, columns.stop):
        state.covariance[k, k] += variance * (1 - kept**2)


class MagnetometerAid(NorthAid):
    def __init__(self, name: str, sensor: Magnetometer) -> None:
        super().__init__(name)
        self._declination, self._noise = math.radians(sensor.declination_deg), sensor.noise_share
        self._sums, self._strength = np.zeros((2, 3, 3)), 0.0
        self._candidate: State | None = None
        self._level, self._settling_s = 1.0, 0.0

    def add(self, reading: MagneticField, strapdown: Strapdown) -> None:
        add_field(self._sums, strapdown.sums, reading.field)
        self.newest = reading

    def correct(
        self, state: State, moved: Floats, is_still: bool, has_gravity: bool
    ) -> kalman.Update | None:
        period, mean = self._elapse(), self._take_mean(moved)
        if mean is None:
            return None
        if not self.has_started:
            self._candidate = _new_candidate(mean, _OFFSET)
            return None
        moving_s, at = period * (_STILL_PACE if is_still else 1.0), state.spans[self.block].start
        local = slice(at + LOCAL.start, at + LOCAL.stop)
        variance = self._level * _LOCAL**2
        _wander(state, local, variance, moving_s / _LOCAL_S)
        factors = magnetometer.factors(state, self.block, mean, self._declination)
        if self._settling_s > 0:
            update = kalman.update(state.copy(), factors, GATE)
        else:
            before = state.mean[local].copy(), state.covariance[local, local].trace()
            update = heading.update(state, factors, has_gravity)
            if update.is_accepted:
                step = state.mean[local] - before[0]
                excess = (step @ step - before[1] + state.covariance[local, local].trace()) / 3
                self._level = max(
                    self._level + excess / _LOCAL**2 * _LOCAL_S / (2 * _LEVEL_S), _LEAST_LEVEL
                )
        if update.is_accepted and self._settling_s <= 0:
            self._trusted_s += moving_s
            self.disputed_s, self._candidate = 0.0, None
            return update
        self._settling_s = self._settling_s - period if update.is_accepted else _SETTLING_S
        self._follow_candidate(
            mean._replace(field=mean.field - state[self.block][DELAY] * mean.swept), moving_s
        )
        return update._replace(is_accepted=False)

    def adopt(self, state: State, sets_heading: bool) -> None:
        if not (candidate := self._candidate):
            return
        (x, y, z), offset = candidate["field"], candidate["offset"]
        strength = math.hypot(x, y, z)
        if sets_heading:
            heading.forget(state, wrap(math.pi / 2 - self._declination - math.atan2(y, x)))
        value, covariance = np.zeros(magnetometer.SIZE), np.zeros((magnetometer.SIZE,) * 2)
        value[EARTH], value[OFFSET] = (math.hypot(x, y) / strength, z / strength), offset / strength
        covariance[EARTH, EARTH], covariance[LOCAL, LOCAL] = np.eye(2), _LOCAL**2 * np.eye(3)
        covariance[OFFSET, OFFSET] = (
            _OFFSET**2 * np.eye(3)
            + self.has_started * candidate.covariance_of("offset") / strength**2
        )
        covariance[DELAY, DELAY] = _DELAY_S**2
        if not self.has_started:
            state.add([self.block], manifolds.vector(magnetometer.SIZE), value)
        state.assign(self.block, value, covariance)
        self._strength *= strength
        self.has_started, self._candidate, self._settling_s, self._level = True, None, 0.0, 1.0
        self._trusted_s, self.disputed_s = self.disputed_s, 0.0

    def parameters(self, state: State) -> dict[str, Parameter]:
        if not self.has_started:
            return {}
        own, sigmas = (
            state[self.block].tolist(),
            np.sqrt(state.covariance_of(self.block).diagonal()).tolist(),
        )
        learned = {f"offset_{axis}_share": OFFSET.start + k for k, axis in enumerate("xyz")} | {
            "delay_s": DELAY
        }
        found = {f"{self.name}.{key}": Parameter(own[k], sigmas[k]) for key, k in learned.items()}
        return found | {
            f"{self.name}.dip_deg": Parameter(math.degrees(math.atan2(-own[1], own[0]))),
            f"{self.name}.disturbance_share": Parameter(_LOCAL * math.sqrt(self._level)),
        }

    def _take_mean(self, moved: Floats) -> MeanField | None:
        sums, self._sums = self._sums, np.zeros((2, 3, 3))
        if not (count := sums.item(1, 2, 0)):
            return None
        self._strength = self._strength or math.hypot(*sums[1, 0]) / count
        field, swept = sums[1, :2] @ moved.T / (count * self._strength)
        return MeanField(moved @ sums[0] / count, field, swept, self._noise**2 / count + _JITTER**2)

    def _follow_candidate(self, mean: MeanField, moving_s: float) -> None:
        if candidate := self._candidate:
            weight = (mean.variance + (_LOCAL * math.hypot(*candidate["field"])) ** 2) ** -0.5
            jacobian = weight * np.hstack([np.eye(3), mean.rotation])
            residual = weight * mean.field - jacobian @ candidate.mean
            factors = Factors(
                candidate.columns("field", "offset")[None], jacobian[None], residual[None]
            )
            if kalman.update(candidate, factors, GATE).is_accepted:
                self.disputed_s += moving_s
                return
        self._candidate, self.disputed_s = _new_candidate(mean, 1.0), 0.0


def _new_candidate(mean: MeanField, offset_sigma: float) -> State:
    candidate, spread = State(), offset_sigma * np.vstack([-mean.rotation, np.eye(3)])
    covariance = spread @ spread.T + np.diag([mean.variance + _LOCAL**2] * 3 + [0] * 3)
    candidate.add(["field", "offset"], manifolds.vector(3), [*mean.field, 0, 0, 0], covariance)
    return candidate


class CompassAid(NorthAid):
    def __init__(self, name: str, sensor: CompassSensor) -> None:
        super().__init__(name)
        self._white = math.radians(sensor.sigma_deg) ** 2 + 1e-12
        self._rounding = (math.tau / sensor.directions) ** 2 / 12 if sensor.directions else 0.0
        self._sum, self._count, self._error = 0j, 0, 0.0

    def add(self, reading: Compass, strapdown: Strapdown) -> None:
        ahead = complex(strapdown.rotation.item(0, 0), strapdown.rotation.item(1, 0))
        if abs(ahead) > _STEEPEST and math.isfinite(reading.heading):
            self._sum += cmath.rect(1.0, reading.heading - cmath.phase(ahead))
            self._count += 1
        self.newest = reading

    def correct(
        self, state: State, moved: Floats, is_still: bool, has_gravity: bool
    ) -> kalman.Update | None:
        period, total, count, self._sum, self._count = self._elapse(), self._sum, self._count, 0j, 0
        if not count:
            return None
        last, self._error = (
            self._error,
            wrap(cmath.phase(total) - math.atan2(moved[1, 0], moved[0, 0])),
        )
        if not self.has_started:
            return None
        _wander(
            state,
            state.spans[self.block],
            self._rounding,
            period * (_STILL_PACE if is_still else 1.0) / _LOCAL_S,
        )
        x, y, z = rotation_matrix(state[ATTITUDE])[:, 0].tolist()
        slope = z / max(x * x + y * y, _STEEPEST**2)
        variance = (self._white + self._rounding) / count
        jacobian, residual = (
            np.array([[-slope * x, -slope * y, 1.0, 1.0]]),
            wrap(self._error - state[self.block].item()),
        )
        factors = Factors.one(
            state.columns(ATTITUDE, self.block),
            jacobian,
            np.array([residual]),
            np.array([[variance]]),
        )
        update = heading.update(state, factors, has_gravity)
        is_steady = wrap(self._error - last) ** 2 < 2 * variance * chi2_gate(GATE, 1) + _STEEPEST**2
        self._trusted_s += period * update.is_accepted
        self.disputed_s = self.disputed_s + period if is_steady and not update.is_accepted else 0.0
        return update

    def adopt(self, state: State, sets_heading: bool) -> None:
        if sets_heading:
            heading.forget(state, self._error)
        if not self.has_started:
            state.add([self.block], manifolds.vector(1), [0.0], self._rounding)
        self.has_started, self._trusted_s, self.disputed_s = True, self.disputed_s, 0.0
