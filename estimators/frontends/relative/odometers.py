"""Odometers beside the one that drives the prediction, and the check of that one itself."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from driftcore.geometry.planar import Pose, Twist, wrap
from driftcore.interfaces.diagnostics import Parameter
from driftcore.jit import Triple
from driftcore.sensors import Odometer, Odometry, Reading
from driftcore.sensors.odometry import TravelNoise
from estimators.core import manifolds
from estimators.core.consistency import Outcome
from estimators.core.losses import GATE, chi2_gate
from estimators.core.state import POSE
from estimators.core.voting import Role
from estimators.frontends.direct import DirectAid, FusionContext
from estimators.frontends.smoothing.batch import Batch
from estimators.frontends.smoothing.series import Series
from estimators.models import increments
from estimators.models.wheels import INTRINSICS, stated_intrinsics, with_noise

# These are chosen.
_PERIOD_S = 0.25  # of a step that is compared with the filter's
_WINDOW = 4  # steps, over which the wheels that drive the prediction are checked
_PATIENCE_S = 0.5  # for which an odometer may contradict the other sensors
_LEAST_VARIANCE = 1e-8  # m^2 and rad^2, of wheels that stand
_STEADIER = 2.0**2  # by which a steady velocity must fit better than wheels that are at fault


@dataclass(frozen=True, slots=True, eq=False)
class Step(Reading):
    """A reading of a further odometer, which is a measurement and no part of the prediction."""

    motion: Pose
    duration: float


class _Steps:
    """Joins an odometer's readings into longer steps."""

    def __init__(self, odometer: Odometer) -> None:
        self._noise, self._motion, self._duration = TravelNoise(odometer), Pose(), 0.0

    def add(self, reading: Odometry | Step) -> tuple[Pose, float] | None:
        if math.isfinite(sum(reading.motion) + reading.duration):
            self._motion = self._motion.compose(reading.motion)
            self._duration += reading.duration
        if self._duration < _PERIOD_S - 1e-6:
            return None
        step, self._motion, self._duration = (self._motion, self._duration), Pose(), 0.0
        return step

    def variances(self, motion: Pose, duration: float) -> Triple:
        travel = motion.travel()
        forward, left, turn = self._noise.variances(travel, duration)
        left += turn * travel.forward**2 / 3
        return forward + _LEAST_VARIANCE, left + _LEAST_VARIANCE, turn + _LEAST_VARIANCE


class OdometerAid(DirectAid):
    def __init__(self, context: FusionContext, name: str, odometer: Odometer) -> None:
        super().__init__(context, name, 7)
        odometer, self._earlier, self._errors = (
            with_noise(odometer),
            ("pose", name),
            ("errors", name),
        )
        sigmas = (
            odometer.distance_scale_sigma,
            odometer.turn_scale_sigma,
            odometer.veer_sigma_rad_per_m,
        )
        self.state.add([self._errors], manifolds.vector(3), np.zeros(3), np.diag(sigmas) ** 2)
        self._steps, self._variances = _Steps(odometer), np.square(sigmas)
        self._stated = stated_intrinsics(odometer)
        self.state.clone(POSE, self._earlier)
        context.monitor.enrol(name, Role.SUPPORTING, _PATIENCE_S)
        self._moves, self._time = -1, -math.inf

    def observe(self, reading: Step) -> None:
        if not (step := self._steps.add(reading)):
            return
        monitor, (motion, duration) = self.context.monitor, step
        if (
            monitor.moves == self._moves
            and abs(reading.time - duration - self._time) < duration / 2
        ):
            variances, blocks = (
                self._steps.variances(motion, duration),
                (self._earlier, self._errors),
            )
            factor = increments.step(self.state, blocks, motion, np.diag(variances))
            raw = *motion, *variances, self._time
            self.fuse(reading, factor, noise_det=math.prod(variances), raw=raw)
        self.state.clone(POSE, self._earlier)
        self._moves, self._time = monitor.moves, reading.time

    def recall(self, batch: Batch) -> None:
        rows, errors = self.log.rows(), batch.constants(self._errors, self._variances)
        batch.evidence.append(Series(batch, rows, increments.step_residuals, [errors], rows[:, -1]))

    def learned(self) -> dict[str, Parameter]:
        return super().learned() | {
            f"{self.name}.{key}": self.parameter(self._errors, k, *self._stated[key])
            for k, key in enumerate(("distance_scale", "turn_scale", "veer_rad_per_m"))
        }


class WheelCheck:
    """It stops the wheels from driving the prediction while they lie.

    They are at fault where the other sensors have moved the filter otherwise, and a steady velocity
    would have predicted that better. Poor wheels that are the best there is are so kept.
    """

    def __init__(self, context: FusionContext) -> None:
        wheels = context.wheels
        self._context, self._wheels, self._steps = context, wheels, _Steps(wheels.odometer)
        context.monitor.enrol(wheels.name, Role.SUPPORTING, _PATIENCE_S)
        self._poses: deque[tuple[Pose, Pose, Triple]] = deque(maxlen=2 * _WINDOW + 1)
        """The filter's, the wheels' own, and the sum of their variances so far."""
        self.velocity = Twist()
        """The filter's own, over the last step."""

    def observe(self, reading: Odometry) -> None:
        if not (step := self._steps.add(reading)):
            return
        (motion, duration), state, poses = step, self._context.state, self._poses
        now = state.pose
        before, told, (forward, left, turn) = poses[-1] if poses else (now, Pose(), (0.0, 0.0, 0.0))
        scale, turn_scale, veer, _ = state[INTRINSICS].tolist()
        (x, y, yaw), more = motion, self._steps.variances(motion, duration)
        corrected = Pose((1 + scale) * x, (1 + scale) * y, (1 + turn_scale) * yaw + veer * x)
        variances = forward + more[0], left + more[1], turn + more[2]
        poses.append((now, told.compose(corrected), variances))
        self.velocity = before.motion_to(now).travel().times(1 / duration)
        if len(poses) > 2 * _WINDOW:
            monitor = self._context.monitor
            monitor.record(reading, Outcome.REJECTED if self._are_wrong() else Outcome.ACCEPTED)
            self._wheels.trust(not monitor.is_excluded(reading.sensor))

    def move(self, change: Pose) -> None:
        self._poses.clear()

    def _are_wrong(self) -> bool:
        poses, state = self._poses, self._context.state
        earlier, (then, told_then, summed), (now, told_now, total) = (
            poses[0][0],
            poses[_WINDOW],
            poses[-1],
        )
        of_travel, of_turns = [max(level.factor, 1.0) for level in self._wheels.noise.levels]
        way, fused = told_then.motion_to(told_now), then.motion_to(now)
        scale, turn_scale, veer, _ = state.covariance_of(INTRINSICS).diagonal().tolist()
        (xx, xy, _), (_, yy, _), (_, _, yaw) = state.covariance_of(POSE).tolist()
        cos, sin = math.cos(now.yaw), math.sin(now.yaw)
        ahead = cos * cos * xx + 2 * cos * sin * xy + sin * sin * yy
        # Each has the wheels' noise, their errors that are not yet learned, and the filter's own.
        turning = of_turns * (total[2] - summed[2])
        variances = (
            of_travel * (total[0] - summed[0]) + scale * way.x**2 + 2 * ahead,
            of_travel * (total[1] - summed[1])
            + turning * (fused.x**2 + fused.y**2) / 3
            + 2 * (xx + yy - ahead),
            turning + turn_scale * way.yaw**2 + veer * way.x**2 + 2 * yaw,
        )
        of_wheels = _squared(fused, way, variances)
        return of_wheels > chi2_gate(GATE, 3) and not (
            self._wheels.are_trusted
            and of_wheels <= _STEADIER * _squared(fused, earlier.motion_to(then), variances)
        )


def _squared(motion: Pose, other: Pose, variances: Triple) -> float:
    x, y, yaw = motion.x - other.x, motion.y - other.y, wrap(motion.yaw - other.yaw)
    return x * x / variances[0] + y * y / variances[1] + yaw * yaw / variances[2]
