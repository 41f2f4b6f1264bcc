"""The method as published: a Kalman filter on the inertial errors alone, frame to frame."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from driftcore.interfaces.estimate import Attitude, Estimate, Health, ImuBias
from driftcore.interfaces.estimator import Estimator
from driftcore.sensors import GRAVITY, Imu, Matches, PinholeCamera, Reading
from driftcore.settings import Positive
from estimators.core.imu_timeline import ImuTimeline, Spin, start_rotation
from estimators.frontends.inertial.belief import kalman_step
from estimators.frontends.vision import two_view_kernels as kernels
from estimators.papers.kobori_motion import ImageMotion, MotionOptions, image_motion

_UNSEEN_S = 2.5
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1)
"""The matrices of the cross product with each axis."""


class PaperOptions(MotionOptions):
    states: Literal[3, 6] = 3
    """Six adds the accelerometer's errors, which the paper tried and gave up."""
    # The paper gives no figure for these three.
    inflation: Annotated[Positive, Field(ge=1, le=2)] = 1.01
    rotation_sigma: Positive = 0.001
    """Of each element of the rotation from the images."""
    direction_sigma: Positive = 0.2


class GyroVisionPaper(Estimator):
    """Kobori et al.: SIFT and epipolar geometry correct the rates, which are then integrated."""

    consumes = (Imu, Matches)
    baseline = "gyro-only"
    Options = PaperOptions

    def start(self) -> None:
        self._timeline = ImuTimeline(self.rig, self.prior.start_time)
        self._name, self._camera = next(iter(self.rig.of_type(PinholeCamera).items()))
        imu, states = self._timeline.sensor, self.options.states
        self._errors = np.zeros(6)  # the gyro's and the accelerometer's
        sigmas = math.radians(imu.gyro_bias_deg_s), imu.accel_bias_m_s2 * (states == 6)
        self._widest = np.repeat(sigmas, 3) ** 2
        self._covariance = np.diag(self._widest)
        self._rotation = np.eye(3)
        self._position = np.array([*(self.prior.start or Pose())[:2], 0.0])
        self._lever, self._velocity = imu.mount.position, np.zeros(3)
        self._last_frame: tuple[float, Floats, Floats] | None = None
        self._way = np.array([1.0, 0, 0])
        self._time = self._seen_at = -math.inf

    def update(self, reading: Reading) -> None:
        had_begun = self._timeline.last is not None
        items, self._time = list(self._timeline.feed(reading)), reading.time
        if not had_begun and (first := self._timeline.last):
            self._rotation = start_rotation(self.prior, first)
            self._position += self._rotation @ self._lever  # from here on it is the IMU's
        for item in items:
            if isinstance(item, Spin):
                self._integrate(item)
            elif isinstance(item, Matches) and item.sensor == self._name:
                self._look(item)

    def estimate(self) -> Estimate:
        if self._timeline.last is None:
            return Estimate()
        lead = self._timeline.lead()
        rotation = self._after(lead) if lead else self._rotation
        x, y, _ = (self._position - rotation @ self._lever).tolist()
        return Estimate(
            Pose(x, y, math.atan2(rotation[1, 0], rotation[0, 0])),
            health=Health.TRACKING if self._time - self._seen_at < _UNSEEN_S else Health.DEGENERATE,
            attitude=Attitude(kernels.quaternion_of(rotation)),
            bias=ImuBias(self._errors[:3], self._errors[3:]),
        )

    def _after(self, spin: Spin) -> Floats:
        turn = self._rotation @ (spin.rate - self._errors[:3]) * spin.duration
        return kernels.turned(self._rotation, *turn.tolist())

    def _integrate(self, spin: Spin) -> None:
        before, self._rotation = self._rotation, self._after(spin)
        if math.hypot(*spin.force.tolist()) < 1e6:
            acceleration = (before + self._rotation) @ (spin.force - self._errors[3:]) / 2
            acceleration[2] -= GRAVITY
            change = acceleration * spin.duration
            self._position = self._position + (self._velocity + change / 2) * spin.duration
            self._velocity += change

    def _look(self, matches: Matches) -> None:
        last, self._last_frame = self._last_frame, (matches.time, self._rotation, self._position)
        if last is None or (period := matches.time - last[0]) <= 0:
            return
        # Eqs. 8 and 9: the inertial motion, in the body frame of the frame before.
        rotation, step = last[1].T @ self._rotation, (self._position - last[2]) @ last[1]
        motion = image_motion(
            matches, self._camera, rotation, [step, self._way], period, self.options, self.rng
        )
        if motion:
            self._way, self._seen_at = motion.way, matches.time
            self._correct(rotation, step, motion, period)
        # Eq. 19, up to the first covariance: without frames it would grow without end.
        if (self._covariance.diagonal() * self.options.inflation <= self._widest).all():
            self._covariance *= self.options.inflation

    def _correct(self, rotation: Floats, step: Floats, motion: ImageMotion, period: float) -> None:
        """Eq. 10 must be zero. This is the usual update for an implicit measurement."""
        length, rows = math.hypot(*step), 9 if self.options.states == 3 else 12
        misfit = np.concatenate([(rotation - motion.rotation).ravel(), length * motion.way - step])
        by_errors = np.zeros((12, 6))
        by_errors[:9, :3] = -period * (rotation @ _CROSS).reshape(3, 9).T
        by_step = np.outer(motion.way, step / (length or 1)) - np.eye(3)
        by_errors[9:, 3:] = -by_step * period**2 / 2
        sigmas = [self.options.rotation_sigma] * 9 + [
            self.options.direction_sigma * length + 1e-6
        ] * 3
        change, self._covariance = kalman_step(
            self._covariance, -misfit[:rows], by_errors[:rows], np.diag(np.square(sigmas[:rows]))
        )
        self._errors = self._errors + change
