"""Corrects a gyro by the rotation between a camera's keyframes."""

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.kernels import rotated, rotation_matrix
from driftcore.sensors import Features, ImuSensor, PinholeCamera
from estimators.core import kalman, recovery
from estimators.core.consistency import ConsistencyMonitor, Outcome
from estimators.core.losses import GATE, huber
from estimators.core.state import State
from estimators.frontends.inertial.bias_jump import BiasJumpDetector
from estimators.frontends.inertial.keyframes import CameraKeyframes
from estimators.frontends.vision.two_view import LEAST_PAIRS
from estimators.models import imu
from estimators.models.imu import ATTITUDE, GYRO_BIAS, KEYFRAME

# These are empirical, and are tested on the simulated drives and on EuRoC V1_01.
_KNEE = 5.0  # the NIS beyond which the noise grows with it, since two-view errors have heavy tails
_BIAS_RESERVE = 0.2  # the share of the bias's covariance that one keyframe cannot remove
_AMPLE_PAIRS = 4 * LEAST_PAIRS  # with so many, a failed fit counts against the rig


class CameraAid:
    def __init__(
        self, name: str, camera: PinholeCamera, gyro: ImuSensor, keyframe_s: float
    ) -> None:
        self.block = KEYFRAME, name
        """The state's clone of the attitude at the last keyframe."""
        self.keyframes = CameraKeyframes(camera, keyframe_s)
        self._jumps = BiasJumpDetector(name, gyro)

    def correct(
        self, state: State, reading: Features, covariance: Floats, monitor: ConsistencyMonitor
    ) -> kalman.Update | None:
        """Make `reading` the keyframe. `covariance` is that of the turn since the last."""
        keyframes, update = self.keyframes, None
        period, (before, after) = reading.time - keyframes.time, keyframes.advance(reading)
        then, now = rotation_matrix(state[self.block]), rotation_matrix(state[ATTITUDE])
        self._jumps.elapse(period, then, now)

        if turn := keyframes.measure(before, after, then, now, covariance):
            reserve = _BIAS_RESERVE * period**2 * now @ state.covariance_of(GYRO_BIAS) @ now.T
            measured = then.T @ rotated(now, *turn.correction)
            factors = imu.relative_rotation(state, measured, turn.covariance + reserve, self.block)
            update = kalman.update(state, factors, GATE, lambda nis: huber(nis, _KNEE) ** 2)
            monitor.record(reading, Outcome.of(update))
            monitor.report(
                reading, update, noise_det=abs(np.linalg.det(turn.covariance + reserve)) or np.nan
            )
            if update.is_accepted:
                self._jumps.accept()
            elif (jump := self._jumps.reject(turn.correction @ now / period)) is not None:
                recovery.inflate_along(state, [ATTITUDE, GYRO_BIAS], jump)
        elif len(after) > _AMPLE_PAIRS:
            self._jumps.count_failure()
            monitor.reject(reading, 3)
        state.clone(ATTITUDE, self.block)
        return update
