"""Turns as an aid: what a gyro or a camera says the heading has done since its last reading."""

import math
from dataclasses import dataclass

import numpy as np

from driftcore.geometry.planar import Pose, spatial_rotation
from driftcore.interfaces.diagnostics import Parameter
from driftcore.sensors import Features, ImuSensor, PinholeCamera, Reading
from estimators.core import manifolds, recovery
from estimators.core.losses import GATE, chi2_gate
from estimators.core.state import POSE
from estimators.core.state_kernels import propagate
from estimators.core.voting import Role
from estimators.frontends.direct import DirectAid, FusionContext
from estimators.frontends.inertial.keyframes import CameraKeyframes
from estimators.models import imu, increments

_PATIENCE_S = 1.0  # for which turns that the other sensors deny are passed over; chosen
_KEYFRAME_S = 1.0  # the longest time between a camera's keyframes; as for the attitude filter
_ROCKING_RAD = math.radians(1.0)  # by which a robot pitches and rolls between them; chosen
_COPY, _EXACT = np.ones((1, 1)), np.zeros((1, 1))


@dataclass(frozen=True, slots=True, eq=False)
class Turn(Reading):
    """A gyro's samples, integrated about the vertical."""

    angle: float
    duration: float
    variance: float


class TurnAid(DirectAid):
    def __init__(self, context: FusionContext, name: str, sigmas: tuple[float, float]) -> None:
        """The `sigmas` are those of the bias and of the scale."""
        super().__init__(context, name)
        self.earlier, self.errors = ("heading", name), ("errors", name)
        self._prior = np.diag(sigmas) ** 2
        self.state.add([self.earlier], (manifolds.HEADING,), 0.0)
        self.state.add([self.errors], manifolds.vector(2), np.zeros(2), self._prior)
        context.monitor.enrol(name, Role.SUPPORTING, _PATIENCE_S)
        self._moves = -1

    def fuse_turn(self, reading: Reading, angle: float, duration: float, variance: float) -> None:
        """The wheels slip far more often than such a sensor errs, so it may overrule them."""
        state, monitor = self.state, self.context.monitor
        if monitor.moves == self._moves:  # Otherwise the heading has jumped without a turn.
            factor = increments.turn(state, (self.earlier, self.errors), angle, duration, variance)
            is_far = self.nis(factor) > chi2_gate(GATE, 1) * max(self.level.factor, 1.0)
            if is_far and not monitor.is_excluded(self.name):
                missed = factor.residuals.item() * math.sqrt(variance)
                if monitor.may_move(reading, Pose(yaw=missed)):
                    recovery.inflate(state, recovery.MotionMode(0.0, 0.0, missed))
                    self.context.wheels.noise.levels[1].add_outlier()
            self.fuse(reading, factor)
        self.restart()

    def restart(self) -> None:
        state, heading = self.state, self.state.columns(POSE)[2:]
        at, self._moves = state.spans[self.earlier].start, self.context.monitor.moves
        state.mean[at] = state.mean[heading[0]]
        propagate(state.covariance, at, heading, _COPY, _EXACT)


class GyroAid(TurnAid):
    def __init__(self, context: FusionContext, name: str, sensor: ImuSensor) -> None:
        sigmas = math.radians(sensor.gyro_bias_deg_s), sensor.gyro_scale_sigma
        super().__init__(context, name, sigmas)
        self._walk = imu.bias_walks(sensor)[0]

    def observe(self, turn: Turn) -> None:
        at = self.state.spans[self.errors].start
        self.state.covariance[at, at] += self._walk * turn.duration
        if turn.duration:
            self.fuse_turn(turn, turn.angle, turn.duration, turn.variance)
        else:
            self.restart()

    def learned(self) -> dict[str, Parameter]:
        bias = self.parameter(self.errors, 0, unit=math.degrees(1))._replace(stated=math.nan)
        return super().learned() | {
            f"{self.name}.gyro_bias_z_deg_s": bias,
            f"{self.name}.gyro_scale_z": self.parameter(self.errors, 1, 1.0),
        }


class CameraTurnAid(TurnAid):
    def __init__(self, context: FusionContext, name: str, camera: PinholeCamera) -> None:
        super().__init__(context, name, (0.0, 0.0))
        self._keyframes = CameraKeyframes(camera, _KEYFRAME_S)

    def observe(self, features: Features) -> None:
        state, keyframes = self.state, self._keyframes
        columns = [state.spans[POSE].start + 2, state.spans[self.earlier].start]
        (a, b), (_, c) = state.covariance[np.ix_(columns, columns)].tolist()
        if not keyframes.is_due(features, np.array([[a - 2 * b + c]])):
            return
        period, (before, after) = features.time - keyframes.time, keyframes.advance(features)
        now, then = state.mean[columns].tolist()
        rotations = spatial_rotation(then, 0, 0), spatial_rotation(now, 0, 0)
        covariance = np.diag([_ROCKING_RAD**2, _ROCKING_RAD**2, max(a - 2 * b + c, 0.0)])
        if turn := keyframes.measure(before, after, *rotations, covariance):
            angle = now - then + turn.correction.item(2)
            self.fuse_turn(features, angle, period, turn.covariance.item(2, 2))
        else:
            self.restart()

    def learned(self) -> dict[str, Parameter]:
        return super().learned() | {f"{self.name}.feature_noise": self._keyframes.noise.parameter()}
