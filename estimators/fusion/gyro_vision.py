"""Attitude by an error-state EKF on a gyro, corrected by gravity and by the rotation between camera
keyframes. After Kobori, Deguchi, Takahashi, Ide and Murase, "High Accuracy Pose Estimation for a
Mobile Robot fusing a Camera and Gyro Sensors"."""

from typing import Literal

import numpy as np

from driftcore.geometry.kernels import rotated, rotation_matrix
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.estimate import Estimate, ImuBias
from driftcore.interfaces.estimator import Options
from driftcore.sensors import Features, Imu, PinholeCamera, Reading
from driftcore.settings import Positive
from estimators.core import kalman, recovery
from estimators.core.consistency import ConsistencyMonitor, Outcome
from estimators.core.losses import GATE, huber
from estimators.core.noise import by_analogy
from estimators.frontends.inertial.bias_jump import RUN, BiasJumpDetector
from estimators.frontends.inertial.gravity import GravityReference
from estimators.frontends.inertial.keyframes import CameraKeyframes
from estimators.frontends.vision.two_view import LEAST_PAIRS
from estimators.fusion.gyro_only import GyroOnly
from estimators.models import imu
from estimators.models.imu import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, KEYFRAME, SINCE_KEYFRAME

# These are empirical, and are tested on the simulated drives and on EuRoC V1_01.
_KNEE = 5.0  # the NIS beyond which the noise grows with it, since two-view errors have heavy tails
_BIAS_RESERVE = 0.2  # the share of the bias's covariance that one keyframe cannot remove
_AMPLE_PAIRS = 4 * LEAST_PAIRS  # with so many, a failed fit counts against the rig
_TIMEOUT_S = 1.5  # on top of the keyframes' spacing


class GyroVisionOptions(Options):
    keyframe_s: Positive = 1.0
    """The longest time between keyframes."""
    gravity: bool = True
    velocity_walk_m_s: Positive = 0.5
    """How much the velocity changes in a second when no manoeuvre shows."""
    frame: Literal["start", "level"] = "start"
    """With no prior attitude: keep the frame of the first sample, or go on levelling it."""


class GyroVision(GyroOnly):
    """Attitude and IMU biases from a gyro, gravity, and features tracked between keyframes."""

    consumes = (Imu, Features)
    baseline = "gyro-only"
    Options = GyroVisionOptions

    def start(self) -> None:
        super().start()
        self._name, camera = next(iter(self.rig.of_type(PinholeCamera).items()))
        self.monitor = ConsistencyMonitor(self.timeline, self.options.keyframe_s + _TIMEOUT_S, RUN)
        self._gravity = GravityReference(self.options.velocity_walk_m_s)
        self._keyframes = CameraKeyframes(camera, self.options.keyframe_s)
        self._jumps = BiasJumpDetector(self._name, self.gyro.sensor)
        self._bias = ImuBias(np.zeros(3), np.zeros(3))

    def begin(self, first: Imu) -> None:
        super().begin(first)
        self.state.clone(ATTITUDE, KEYFRAME)
        self.monitor.aided_at = first.time

    def update(self, reading: Reading) -> None:
        super().update(reading)
        self.monitor.publish(self._learned)

    def predict(self, step: imu.ImuIncrement) -> None:
        super().predict(step)
        if self.options.gravity and (factors := self._gravity.add(self.state, step)):
            kalman.update(self.state, factors)
            self._note_bias()

    def observe(self, reading: Reading) -> None:
        if not isinstance(reading, Features) or reading.sensor != self._name:
            return
        state, keyframes = self.state, self._keyframes
        covariance = SINCE_KEYFRAME @ state.covariance_of(ATTITUDE, KEYFRAME) @ SINCE_KEYFRAME.T
        if not keyframes.is_due(reading, covariance):
            return
        period, (before, after) = reading.time - keyframes.time, keyframes.advance(reading)
        then, now = rotation_matrix(state[KEYFRAME]), rotation_matrix(state[ATTITUDE])
        self._jumps.elapse(period, then, now)

        if turn := keyframes.measure(before, after, then, now, covariance):
            reserve = _BIAS_RESERVE * period**2 * now @ state.covariance_of(GYRO_BIAS) @ now.T
            measured = then.T @ rotated(now, *turn.correction)
            factors = imu.relative_rotation(state, measured, turn.covariance + reserve)
            update = kalman.update(state, factors, GATE, lambda nis: huber(nis, _KNEE) ** 2)
            self.monitor.record(reading, Outcome.of(update))
            self.monitor.report(reading, update)
            if update.is_accepted:
                self._learn_noise(update)
                self._jumps.accept()
                self._note_bias()
            elif (jump := self._jumps.reject(turn.correction @ now / period)) is not None:
                recovery.inflate_along(state, [ATTITUDE, GYRO_BIAS], jump)
        elif len(after) > _AMPLE_PAIRS:
            self._jumps.count_failure()
            self.monitor.reject(reading, 3)
        state.clone(ATTITUDE, KEYFRAME)

    def estimate(self) -> Estimate:
        if not self.has_begun:
            return Estimate()
        ahead, levelled = self.timeline.extrapolate(), self.options.frame == "level"
        attitude = imu.attitude_after(self.state, ahead, levelled)
        health, diagnostics = self.monitor.health(), self.monitor.diagnostics
        return Estimate(attitude=attitude, health=health, bias=self._bias, diagnostics=diagnostics)

    def _learn_noise(self, update: kalman.Update) -> None:
        level, before = self.noise, self.noise.factor
        level.expect(by_analogy(self._keyframes.noise.factor, may_fall=True))
        level.add(update.nis / update.dof, update.dof)
        if not level.is_settled:  # What it has believed so far came from the rig's level too.
            self.state.covariance *= level.factor / before

    def _learned(self) -> dict[str, Parameter]:
        camera, gyro = self._keyframes.noise.parameter(), self.noise.parameter()
        return {f"{self._name}.feature_noise": camera, f"{self.gyro.name}.noise": gyro}

    def _note_bias(self) -> None:
        self._bias = ImuBias(self.state[GYRO_BIAS].copy(), self.state[ACCEL_BIAS].copy())
