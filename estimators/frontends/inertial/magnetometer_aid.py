"""Corrects a gyro's heading by a magnetometer, through disturbances, magnets and new fields.

A small disturbance is a state, whose size is learned from what it does to the strength and the dip.
A large one fails the gate. If it then proves to be a steady field, or an offset that turns with the
body, that becomes the reference.
"""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.interfaces.diagnostics import Parameter
from driftcore.sensors.magnetometer import MagneticField, Magnetometer
from estimators.core import kalman, manifolds
from estimators.core.kalman_kernels import innovation_covariance
from estimators.core.losses import GATE
from estimators.core.state import State
from estimators.frontends.inertial import heading
from estimators.frontends.inertial.creep import CreepDetector
from estimators.frontends.inertial.field_fit import FieldFit
from estimators.frontends.inertial.magnetic_heading import TOLERANCE, patience
from estimators.frontends.inertial.north_aid import NorthAid, Situation, times, wander
from estimators.models import magnetometer
from estimators.models.imu_strapdown import Strapdown
from estimators.models.imu_strapdown_kernels import add_field
from estimators.models.magnetometer import DELAY, EARTH, LOCAL, OFFSET, SIZE, MeanField

# These are empirical, and are tested on BROAD with injected disturbances.
_LOCAL = 0.01  # of the strength; the least sigma of the field's change from place to place
_JITTER = 0.015  # and that of its change from one mean to the next
_MEMORY_S = 10.0  # on the move, in which a disturbance's size is forgotten
_DISTORTION = 0.05  # of an offset; the sigma of what else its source does to the field
_DELAY_S = 0.02  # the sigma of its delay behind the gyro
_SETTLING_S = 1.0  # after a rejection, for which readings are only tested
_ACROSS = 3.0  # times the local variance, beyond which a part across north is the gyro's error
_FOLLOWING_S = 10.0  # in which the heading and the bias follow a field that has only turned

_LEARNED = {f"offset_{axis}_share": OFFSET.start + k for k, axis in enumerate("xyz")}
_LEARNED["delay_s"] = DELAY


class MagnetometerAid(NorthAid):
    def __init__(self, name: str, sensor: Magnetometer) -> None:
        super().__init__(name)
        self._axes = magnetometer.magnetic_axes(math.radians(sensor.declination_deg))
        self._noise, self._sums, self._strength = sensor.noise_share, np.zeros((2, 3, 3)), 0.0
        self._fit: FieldFit | None = None
        self._creep = CreepDetector()
        self._local, self._settling_s, self._disputed_s = _LOCAL**2, 0.0, 0.0
        self._new_fields, self._was_sudden = 0, False

    def add(self, reading: MagneticField, strapdown: Strapdown) -> None:
        add_field(self._sums, strapdown.sums, reading.field)
        self.newest = reading

    def correct(self, state: State, situation: Situation) -> kalman.Update | None:
        (period, moving_s), mean = self._elapse(situation.is_still), self._take_mean(situation)
        if mean is None:
            return None
        if not self.has_started:
            self._start(state, mean, situation)
            return None
        own = state[self.block]
        timely = magnetometer.on_time(mean, own, self._axes)
        noise = math.sqrt(max(mean.variance - _JITTER**2, 0.0))
        if creep := self._creep.add(self._time, mean, noise, situation.is_still):
            heading.doubt(state, abs(creep[0]), abs(creep[0]) / creep[1])
            self.doubts += 1
        error, departure = self._compare(state, timely)
        update = self._fuse(state, mean, situation, (period, moving_s), departure < TOLERANCE)
        if not (self._fit and self._fit.follow(timely)):
            self._fit, self._disputed_s = FieldFit(timely, own[OFFSET]), 0.0
            self._was_sudden = not update.is_accepted
        has_new_offset = self._fit.departs_from(own[OFFSET])
        if update.is_accepted and not has_new_offset:
            self._trusted_s += moving_s
            self._disputed_s = self._astray_s = 0.0
            return update

        self._disputed_s = 0.0 if situation.is_tilt_in_doubt else self._disputed_s + moving_s
        if self._disputed_s >= patience(self._trusted_s):
            if has_new_offset and self._was_sudden and self._fit.allows(self._axes @ own[EARTH]):
                self._adopt_offset(state, self._fit)
            else:
                self._adopt_field(state, self._fit, situation)
            self._new_fields += 1
        elif not update.is_accepted and departure < TOLERANCE / 2:
            self._insist(state, situation, period, error)
        elif not update.is_accepted:  # Its edges will pass the gate, and are to count for little.
            self._astray_s = 0.0
            self._expect(state, (TOLERANCE / 2) ** 2)
        return update

    def parameters(self, state: State) -> dict[str, Parameter]:
        if not self.has_started:
            return {}
        own, variances = state[self.block].tolist(), state.covariance_of(self.block).diagonal()
        learned = {
            key: Parameter(own[k], math.sqrt(max(variances[k], 0.0))) for key, k in _LEARNED.items()
        }
        learned["dip_deg"] = Parameter(math.degrees(math.atan2(-own[2], own[1])))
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
        field, rate = sums[1, :2] @ moved.T / count
        return MeanField(
            moved @ sums[0] / count,
            field / self._strength,
            rate,
            self._noise**2 / count + _JITTER**2,
        )

    def _start(self, state: State, mean: MeanField, situation: Situation) -> None:
        """The first field is taken for the Earth's."""
        if self.block not in state.spans:
            state.add([self.block], manifolds.vector(SIZE), np.zeros(SIZE))
        state.assign(self.block, 0.0, np.diag(np.eye(SIZE)[DELAY] * _DELAY_S**2))
        turn = self._adopt_field(state, FieldFit(mean, np.zeros(3)), situation)
        turned = MeanField(turn @ mean.rotation, turn @ mean.field, turn @ mean.rate, mean.variance)
        self._fuse(state, turned, situation, (0.0, 0.0), True)

    def _compare(self, state: State, mean: MeanField) -> tuple[float, float]:
        """The turn that would make the field point north, and by how much its strength and dip
        surely depart from the Earth's."""
        own, factors = state[self.block], magnetometer.factors(state, self.block, mean, self._axes)
        error, level, up = self._parts(mean.field - mean.rotation @ own[OFFSET])
        spread = innovation_covariance(state.covariance, *factors[:2]).trace() * mean.variance
        # This is the samples' noise, and what is not yet known of the attitude and of the field.
        leeway = 3 * max(spread - 3 * (_JITTER**2 + self._local), 0.0)
        departure = (level - own[1]) ** 2 + (up - own[2]) ** 2
        return error, math.sqrt(max(departure - leeway, 0))

    def _fuse(
        self,
        state: State,
        mean: MeanField,
        situation: Situation,
        elapsed: tuple[float, float],
        is_sound: bool,
    ) -> kalman.Update:
        """A field that is not sound is only tested."""
        period, moving_s = elapsed
        wander(state, self._columns(state, LOCAL), self._local, moving_s)
        self._local = max(self._local * math.exp(-moving_s / _MEMORY_S), _LOCAL**2)
        factors = magnetometer.factors(state, self.block, mean, self._axes)
        if is_sound and self._settling_s <= 0:
            update = heading.update(state, factors, situation.has_gravity)
        else:
            update = kalman.update(state.copy(), factors, GATE)
        is_sound = is_sound and update.is_accepted
        is_used = is_sound and self._settling_s <= 0
        self._settling_s = self._settling_s - period if is_sound else _SETTLING_S
        # A disturbance shows in the strength and the dip too. A part across north that they do not
        # bear out is the gyro's error.
        _, level, _, across, north, up = state[self.block][: LOCAL.stop].tolist()
        self._expect(state, (north * north + up * up) / 2)
        if is_used and (excess := across * across - _ACROSS * self._local) > 0:
            angle = math.sqrt(excess * period / _FOLLOWING_S) / max(level, TOLERANCE)
            heading.doubt(state, angle, angle / _FOLLOWING_S)
        return update._replace(is_accepted=is_used)

    def _expect(self, state: State, variance: float) -> None:
        """Allow for a local field of that variance, if less was allowed for."""
        if (gain := variance - self._local) > 0:
            local, self._local = self._columns(state, LOCAL), variance
            state.covariance[local, local] += gain * np.eye(3)

    def _adopt_field(self, state: State, fit: FieldFit, situation: Situation) -> Floats:
        """Make the fit the reference. Gives the rotation by which that has turned the belief."""
        own, covariance = state[self.block].copy(), state.covariance_of(self.block)
        error, level, up = self._parts(fit.field)
        scale = math.hypot(level, up) or 1.0
        is_far = abs(error) * level > TOLERANCE * scale or not self.has_started
        turn = error if is_far and not situation.is_heading_held else 0.0
        if turn:
            heading.forget(state, turn)
        elif not situation.is_heading_held:
            heading.doubt(state, error if self.has_started else heading.UNKNOWN_SIGMA, 0.0)
        if fit.departs_from(own[OFFSET]):
            own[OFFSET], covariance[OFFSET, OFFSET] = fit.offset, fit.offset_covariance
        noise = np.diag([0, 1, 1, *[_LOCAL**2] * 3, 0, 0, 0, covariance[DELAY, DELAY]])
        noise[OFFSET, OFFSET] = covariance[OFFSET, OFFSET] / scale**2
        own[EARTH], own[LOCAL], own[OFFSET] = (0, level / scale, up / scale), 0, own[OFFSET] / scale
        state.assign(self.block, own, noise)
        self._strength *= scale
        self._start_afresh()
        return magnetometer.magnetic_axes(-turn)

    def _adopt_offset(self, state: State, fit: FieldFit) -> None:
        """Something on the body has changed, and the world's field is much as it was."""
        offset, earth = self._columns(state, OFFSET), self._columns(state, EARTH)
        change = math.dist(fit.offset, state.mean[offset])
        state.mean[offset], state.covariance[offset], state.covariance[:, offset] = fit.offset, 0, 0
        state.covariance[offset, offset] = np.eye(3)
        state.covariance[earth, earth] += (_DISTORTION * change) ** 2 * np.eye(3)
        self._start_afresh()

    def _start_afresh(self) -> None:
        self.has_started, self._fit, self._local, self._settling_s = True, None, _LOCAL**2, 0.0
        self._trusted_s, self._disputed_s, self._astray_s = self._disputed_s, 0.0, 0.0

    def _parts(self, field: Floats) -> tuple[float, float, float]:
        """The turn that would make a field point north, and its level and upward parts."""
        east, north, up = (field @ self._axes).tolist()
        return math.atan2(east, north), math.hypot(east, north), up

    def _columns(self, state: State, part: slice) -> slice:
        at = state.spans[self.block].start
        return slice(at + part.start, at + part.stop)
