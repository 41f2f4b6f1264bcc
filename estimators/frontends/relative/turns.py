"""Turns as an aid: what a gyro or a camera says the heading has done since its last reading."""

import math

import numpy as np

from driftcore.geometry.planar import spatial_rotation
from driftcore.interfaces.diagnostics import Parameter
from driftcore.jit import Triple
from driftcore.sensors import Features, ImuSensor, PinholeCamera, Reading
from estimators.core import manifolds, recovery
from estimators.core.direct_kernels import check
from estimators.core.losses import GATE, chi2_gate
from estimators.core.noise import NoiseLevel
from estimators.core.state import POSE
from estimators.core.state_kernels import propagate
from estimators.core.voting import Role
from estimators.frontends.direct import DirectAid, FusionContext
from estimators.frontends.handedness import Handedness
from estimators.frontends.inertial.keyframes import CameraKeyframes
from estimators.frontends.relative.gyro import GyroHeading
from estimators.frontends.smoothing.batch import Batch
from estimators.frontends.smoothing.series import HEAD, Series, Wander
from estimators.models import imu, increments

_PATIENCE_S = 1.0  # for which turns that the other sensors deny are passed over; chosen
_KEYFRAME_S = 1.0  # the longest time between a camera's keyframes; as for the attitude filter
_LEANING_RAD = math.radians(5.0)  # of an IMU that was mounted by eye; chosen
_ROCKING_RAD = math.radians(1.0)  # by which a robot pitches and rolls between them; chosen
# These are chosen, for a gyro whose heading other sensors have had to correct.
_MISSED_WITHIN_S = 1.0  # in which a jump of its bias would have built that error up
_MOST_JUMP_RAD_S = math.radians(3.0)  # that one such correction allows for
_SLIGHT_RAD = math.radians(0.5)  # a smaller correction leaves it trusted above the wheels
_SETTLING_S = 5.0  # in which a new bias is learned
_JUMP_SIGMAS, _JUMP_DEG_S = 6.0, 0.5  # a change of the bias that is beyond both is reported
_LEAST_VARIANCE = 1e-12  # rad^2; stands for none, which cannot be whitened
_ROUNDING_S = 1e-6  # of a stamp that is worked out from a duration
_COPY, _EXACT = np.ones((1, 1)), np.zeros((1, 1))


class TurnAid(DirectAid):
    def __init__(self, context: FusionContext, name: str, sigmas: tuple[float, float]) -> None:
        """The `sigmas` are those of the bias and of the scale."""
        super().__init__(context, name, 3)
        self._sigmas, self.wander = sigmas, Wander()
        self.earlier, self.errors = ("heading", name), ("errors", name)
        self.blocks = self.earlier, self.errors
        self.state.add([self.earlier], (manifolds.HEADING,), 0.0)
        self.state.add([self.errors], manifolds.vector(2), np.zeros(2), np.diag(sigmas) ** 2)
        context.monitor.enrol(name, Role.SUPPORTING, _PATIENCE_S)
        self._moves, self.has_agreed = -1, False

    def fuse_turn(
        self, reading: Reading, angle: float, duration: float, variance: float, may_overrule: bool
    ) -> None:
        state, monitor = self.state, self.context.monitor
        if monitor.moves == self._moves:  # Otherwise the heading has jumped without a turn.
            factor = increments.turn(state, self.blocks, angle, duration, variance)
            is_far = check(state.covariance, *factor, self.level.factor)[0] > chi2_gate(GATE, 1)
            if is_far and may_overrule and not monitor.is_excluded(self.name):
                missed = factor.residuals.item() * math.sqrt(variance)
                recovery.inflate(state, recovery.MotionMode(0.0, 0.0, missed))
                monitor.overrule(reading)
            raw = angle, duration, variance
            self.has_agreed = self.fuse(reading, factor, noise_det=variance, raw=raw)
        self.restart()

    def recall(self, batch: Batch) -> None:
        rows, (of_bias, of_scale) = self.log.rows(), self._sigmas
        biases = self.wander.recall(batch, rows[:, 0], self.state[self.errors][:1], of_bias**2)
        others = biases, batch.constants(self.errors, of_scale**2, slice(1, 2))
        since = rows[:, 0] - rows[:, HEAD + 1] + _ROUNDING_S
        batch.evidence.append(Series(batch, rows, increments.turn_residuals, others, since))

    def restart(self) -> None:
        state, heading = self.state, self.state.columns(POSE)[2:]
        at, self._moves = state.spans[self.earlier].start, self.context.monitor.moves
        state.mean[at] = state.mean[heading[0]]
        propagate(state.covariance, at, heading, _COPY, _EXACT)


class GyroAid(TurnAid):
    def __init__(self, context: FusionContext, name: str, sensor: ImuSensor) -> None:
        scale = math.hypot(sensor.gyro_scale_sigma, 1 - math.cos(_LEANING_RAD))
        sigmas = math.radians(sensor.gyro_bias_deg_s), scale
        super().__init__(context, name, sigmas)
        self._walk, self._last = imu.bias_walks(sensor)[0], GyroHeading(math.inf, name, 0, 0, -2)
        self.level = NoiseLevel(least=1.0)  # It shows best at rest, where nothing shakes.
        self._doubted_at, self._steady_bias = -math.inf, self._bias()
        self._asked = math.inf, 0.0, -1
        self._jump: Parameter | None = None
        self._handedness = Handedness()

    def pending(self, time: float, angle: float, variance: float, stretch: int) -> Triple:
        """The angle, duration and variance of the turn from the last heading that was fused to the
        one with those fields. The variance is zero if it should not be used."""
        last, is_current = self._last, self._moves == self.context.monitor.moves
        if not (stretch == last.stretch and is_current and self.has_agreed):
            return 0.0, 0.0, 0.0
        variance = self.level.factor * abs(variance - last.variance) + _LEAST_VARIANCE
        return angle - last.angle, time - last.time, variance

    def rate(self, time: float, angle: float, variance: float, stretch: int) -> float | None:
        """The mean turn rate since the last call, from the fields of a heading, if it is sound."""
        (then, before, earlier), self._asked = self._asked, (time, angle, stretch)
        if not (time > then and stretch == earlier >= 0 and self.has_agreed):
            return None
        return (angle - before) / (time - then) - self.state[self.errors].item(0)

    def observe(self, now: GyroHeading) -> None:
        """Wheels slip far more often than a gyro errs. So it overrules them, unless other sensors
        have just had to correct it."""
        last, (missed_at, missed) = self._last, self.context.monitor.missed_turn
        if now.time <= last.time < math.inf:
            return None
        duration, self._last = max(now.time - last.time, 0.0), now
        at, added = self.state.spans[self.errors].start, self._walk * duration
        if missed_at > self._doubted_at:  # Its bias may have jumped.
            if missed_at - self._doubted_at > _SETTLING_S:
                self._steady_bias = self._bias()
            added += min(abs(missed) / _MISSED_WITHIN_S, _MOST_JUMP_RAD_S) ** 2
            self._doubted_at = missed_at
        self.state.covariance[at, at] += added
        self.wander.step(now.time, 1.0, added)
        if now.stretch != last.stretch:
            return self.restart()
        is_trusted = now.time - self._doubted_at > _PATIENCE_S or abs(missed) < _SLIGHT_RAD
        if (wheels := self.context.wheels).are_in_use:
            turned = wheels.history.travel(last.time, now.time)[2]
            self._handedness.add(now.angle - last.angle, turned)
            if self._handedness.is_mirrored:
                self.has_agreed = False
                self.context.monitor.reject(now, 1)
                return self.restart()
        variance = abs(now.variance - last.variance) + _LEAST_VARIANCE
        self.fuse_turn(now, now.angle - last.angle, duration, variance, is_trusted)
        if now.time - self._doubted_at < _SETTLING_S:
            self._note_jump()
        return None

    def follow_jump(self, time: float) -> None:
        """Another sensor has moved the robot, and the next turn counts from there."""
        if time == self._last.time:
            self.restart()

    def learned(self) -> dict[str, Parameter]:
        learned = (
            super().learned()
            | self._handedness.learned(self.name)
            | {
                f"{self.name}.gyro_bias_z_deg_s": self._bias()._replace(stated=math.nan),
                f"{self.name}.gyro_scale_z": self.parameter(self.errors, 1, 1.0),
            }
        )
        return learned | ({f"{self.name}.gyro_bias_jump_deg_s": self._jump} if self._jump else {})

    def notes(self) -> list[str]:
        mirrored = (
            f"{self.name!r} turns left where the wheels turn right; check the sign of its z axis, "
            "and that the wheels are not swapped"
        )
        return [mirrored] * self._handedness.was_mirrored

    def _bias(self) -> Parameter:
        return self.parameter(self.errors, 0, unit=math.degrees(1))

    def _note_jump(self) -> None:
        now, before = self._bias(), self._steady_bias
        gap, sigma = now.value - before.value, math.hypot(now.sigma, before.sigma)
        if abs(gap) > max(_JUMP_SIGMAS * sigma, _JUMP_DEG_S):
            self._jump = Parameter(gap, sigma, 0.0, _JUMP_DEG_S)


class CameraTurnAid(TurnAid):
    def __init__(self, context: FusionContext, name: str, camera: PinholeCamera) -> None:
        super().__init__(context, name, (0.0, 0.0))
        self._keyframes = CameraKeyframes(camera, _KEYFRAME_S)

    def observe(self, features: Features) -> None:
        state, keyframes = self.state, self._keyframes
        columns = [state.spans[POSE].start + 2, state.spans[self.earlier].start]
        (a, b), (_, c) = state.covariance[np.ix_(columns, columns)].tolist()
        if self.is_frozen(features, features.pixels):
            return
        if not keyframes.is_due(features, np.array([[a - 2 * b + c]])):
            return
        period, (before, after) = features.time - keyframes.time, keyframes.advance(features)
        now, then = state.mean[columns].tolist()
        rotations = spatial_rotation(then, 0, 0), spatial_rotation(now, 0, 0)
        covariance = np.diag([_ROCKING_RAD**2, _ROCKING_RAD**2, max(a - 2 * b + c, 0.0)])
        if turn := keyframes.measure(before, after, *rotations, covariance):
            angle = now - then + turn.correction.item(2)
            self.fuse_turn(features, angle, period, turn.covariance.item(2, 2), False)
        else:
            self.restart()

    def learned(self) -> dict[str, Parameter]:
        return super().learned() | {f"{self.name}.feature_noise": self._keyframes.noise.parameter()}
