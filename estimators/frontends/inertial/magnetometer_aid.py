"""Corrects a gyro's heading by a magnetometer, through disturbances, magnets and new fields.

A small disturbance is a state, whose size is learned from what it does to the strength and the dip.
A large one fails the gate. If it then proves to be a steady field, or an offset that turns with the
body, that becomes the reference.
"""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.kernels import turned
from driftcore.geometry.planar import wrap
from driftcore.interfaces.diagnostics import Parameter
from driftcore.sensors.magnetometer import MagneticField, Magnetometer
from estimators.core import kalman, manifolds
from estimators.core.losses import GATE
from estimators.core.state import State
from estimators.frontends.inertial import heading
from estimators.frontends.inertial.field_fit import FieldFit
from estimators.frontends.inertial.magnetic_heading import TOLERANCE, patience
from estimators.frontends.inertial.north_aid import NorthAid, Situation, times, wander
from estimators.models import magnetometer
from estimators.models.imu_strapdown import Strapdown
from estimators.models.imu_strapdown_kernels import add_field
from estimators.models.magnetometer import DELAY, EARTH, LOCAL, OFFSET, SIZE, MeanField

# These are empirical, and are tested on BROAD with injected disturbances.
_LOCAL = 0.008  # of the strength; the least sigma of the field's change from place to place
_JITTER = 0.015  # and that of its change from one mean to the next, on the move
_MEMORY_S = 10.0  # on the move, in which a disturbance's size is forgotten
_GAIN = 1.0
_SIG = 1.0
_ASTRAY_S = 20.0  # in which the bias follows a heading that strays
_DELAY_S = 0.02  # the sigma of its delay behind the gyro
_SETTLING_S = 1.0  # after a rejection, for which readings are only tested


class MagnetometerAid(NorthAid):
    def __init__(self, name: str, sensor: Magnetometer) -> None:
        super().__init__(name)
        self._declination, self._noise = math.radians(sensor.declination_deg), sensor.noise_share
        self._sums, self._strength = np.zeros((2, 3, 3)), 0.0
        self._fit: FieldFit | None = None
        self._local, self._settling_s, self._disputed_s = _LOCAL**2, 0.0, 0.0
        self._new_fields = 0

    def add(self, reading: MagneticField, strapdown: Strapdown) -> None:
        add_field(self._sums, strapdown.sums, reading.field)
        self.newest = reading

    def correct(self, state: State, situation: Situation) -> kalman.Update | None:
        (period, moving_s), mean = self._elapse(situation.is_still), self._take_mean(situation)
        if mean is None:
            return None
        if self.block not in state.spans:
            covariance = np.diag(np.eye(SIZE)[DELAY] * _DELAY_S**2)
            state.add([self.block], manifolds.vector(SIZE), np.zeros(SIZE), covariance)
        own = state[self.block]
        timely = mean._replace(field=mean.field - own[DELAY] * mean.swept)
        if not self.has_started:
            scale = self._adopt(state, FieldFit(timely, own[OFFSET]), situation)
            mean = mean._replace(field=mean.field / scale, swept=mean.swept / scale)
            self._fuse(state, mean, situation, period, moving_s)
            return None
        if not (self._fit and self._fit.follow(timely)):
            self._fit, self._disputed_s = FieldFit(timely, own[OFFSET]), 0.0
        update = self._fuse(state, mean, situation, period, moving_s)
        if update.is_accepted and not self._fit.departs_from(own[OFFSET]):
            self._trusted_s += moving_s
            self._disputed_s = self._astray_s = 0.0
            return update
        self._disputed_s += moving_s
        field = timely.field - mean.rotation @ own[OFFSET]
        if self._disputed_s >= patience(self._trusted_s):
            earth = magnetometer.earth_field(own, self._declination)
            if self._fit.departs_from(own[OFFSET]) and self._fit.allows(earth):
                self._adopt_offset(state, self._fit)
            else:
                self._adopt(state, self._fit, situation)
            self._new_fields += 1
        elif not update.is_accepted and _is_like(field, own[EARTH]):
            self._insist(state, situation, period, self._heading_error(field))
        else:
            self._astray_s = 0.0
        return update

    def parameters(self, state: State) -> dict[str, Parameter]:
        if not self.has_started:
            return {}
        own, sigmas = (
            state[self.block].tolist(),
            np.sqrt(state.covariance_of(self.block).diagonal().clip(0)),
        )
        columns = {f"offset_{axis}_share": OFFSET.start + k for k, axis in enumerate("xyz")}
        learned = {
            key: Parameter(own[k], float(sigmas[k]))
            for key, k in (columns | {"delay_s": DELAY}).items()
        }
        learned["dip_deg"] = Parameter(math.degrees(math.atan2(-own[1], own[0])))
        learned["disturbance_share"] = Parameter(math.sqrt(self._local))
        return {f"{self.name}.{key}": parameter for key, parameter in learned.items()}

    def notes(self) -> list[str]:
        note = f"{self.name!r} settled on a new field or offset {times(self._new_fields)}"
        return super().notes() + ([note] if self._new_fields else [])

    def _take_mean(self, situation: Situation) -> MeanField | None:
        sums, self._sums, moved = self._sums, np.zeros((2, 3, 3)), situation.moved
        if not (count := sums.item(1, 2, 0)):
            return None
        if not self.has_started:
            self._strength = math.hypot(*sums[1, 0]) / count or 1.0
        field, swept = sums[1, :2] @ moved.T / (count * self._strength)
        return MeanField(moved @ sums[0] / count, field, swept, self._noise**2 / count + _JITTER**2)

    def _fuse(
        self, state: State, mean: MeanField, situation: Situation, period: float, moving_s: float
    ) -> kalman.Update:
        at = state.spans[self.block].start
        local = slice(at + LOCAL.start, at + LOCAL.stop)
        wander(state, local, self._local, moving_s)
        factors = magnetometer.factors(state, self.block, mean, self._declination)
        if self._settling_s > 0:
            update = kalman.update(state.copy(), factors, GATE)
        else:
            update = heading.update(state, factors, situation.has_gravity)
        is_used = update.is_accepted and self._settling_s <= 0
        self._settling_s = self._settling_s - period if update.is_accepted else _SETTLING_S
        # A disturbance shows in the strength and the dip too. A part across north that they do not
        # bear out is the gyro's error.
        x, y, up = state.mean[local].tolist()
        across, north = turned(self._declination, x, y)
        faded = self._local * math.exp(-moving_s / _MEMORY_S)
        self._local = max(_LOCAL**2, faded, _GAIN * (north * north + up * up))
        if is_used and (excess := across * across - _SIG * self._local) > 0:
            angle = math.sqrt(excess * period / _ASTRAY_S) / max(state.mean[at], TOLERANCE)
            heading.doubt_bias(state, angle / _ASTRAY_S)
        return update._replace(is_accepted=is_used)

    def _heading_error(self, field: Floats) -> float:
        return wrap(math.pi / 2 - self._declination - math.atan2(field[1], field[0]))

    def _adopt(self, state: State, fit: FieldFit, situation: Situation) -> float:
        """Make the fit the reference. Gives its strength in the old unit; it is the new one."""
        own, covariance = state[self.block].copy(), state.covariance_of(self.block)
        (x, y, z), error = fit.field.tolist(), self._heading_error(fit.field)
        level, scale = math.hypot(x, y), math.hypot(x, y, z) or 1.0
        is_far = abs(error) * level > TOLERANCE * scale
        if (is_far or not self.has_started) and not situation.is_heading_held:
            heading.forget(state, error)
        if fit.departs_from(own[OFFSET]):
            own[OFFSET], covariance[OFFSET, OFFSET] = fit.offset, fit.offset_covariance
        noise = np.zeros((SIZE, SIZE))
        noise[EARTH, EARTH], noise[LOCAL, LOCAL] = np.eye(2), _LOCAL**2 * np.eye(3)
        noise[OFFSET, OFFSET] = covariance[OFFSET, OFFSET] / scale**2
        noise[DELAY, DELAY] = covariance[DELAY, DELAY]
        own[EARTH], own[LOCAL], own[OFFSET] = (level / scale, z / scale), 0.0, own[OFFSET] / scale
        state.assign(self.block, own, noise)
        self._strength *= scale
        self._start_afresh()
        return scale

    def _adopt_offset(self, state: State, fit: FieldFit) -> None:
        """Something on the body has changed, and the world's field is what it was."""
        at = state.spans[self.block].start
        offset = slice(at + OFFSET.start, at + OFFSET.stop)
        state.mean[offset], state.covariance[offset], state.covariance[:, offset] = fit.offset, 0, 0
        state.covariance[offset, offset] = np.eye(3)
        self._start_afresh()

    def _start_afresh(self) -> None:
        self.has_started, self._fit, self._local, self._settling_s = True, None, _LOCAL**2, 0.0
        self._trusted_s, self._disputed_s, self._astray_s = self._disputed_s, 0.0, 0.0


def _is_like(field: Floats, earth: Floats) -> bool:
    """Whether it has that field's strength and dip."""
    return (
        math.hypot(math.hypot(field[0], field[1]) - earth[0], field[2] - earth[1]) < TOLERANCE / 2
    )
