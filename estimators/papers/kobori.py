"""Gyro and camera fusion as published in Kobori, Deguchi, Takahashi, Ide and Murase, "High
Accuracy Pose Estimation for a Mobile Robot fusing a Camera and Gyro Sensors": a Kalman filter on
the inertial errors alone, frame to frame. Equation numbers are theirs."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from driftcore.arrays import Floats
from driftcore.geometry.kernels import quaternion_of, rotated
from driftcore.geometry.planar import Pose
from driftcore.interfaces.estimate import Attitude, Estimate, Health, ImuBias
from driftcore.interfaces.estimator import Estimator
from driftcore.sensors import GRAVITY, Imu, Matches, PinholeCamera, Reading
from driftcore.settings import Positive
from estimators.core.timeline import Timeline
from estimators.models.imu import Gyro, ImuIncrement, start_rotation
from estimators.papers.kobori_motion import ImageMotion, MotionOptions, image_motion

_UNSEEN_S = 2.5  # without a usable frame for this long, the health is `degenerate`; chosen
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1)
"""The matrices of the cross product with each axis."""


class PaperOptions(MotionOptions):
    states: Literal[3, 6] = 3
    """With 3, the filter estimates the gyro's errors. With 6 it adds the accelerometer's, which the
    paper tried and gave up."""
    inflation: Annotated[Positive, Field(ge=1, le=2)] = 1.01
    """The factor on the covariance at each frame (eq. 19). The paper gives no value."""
    rotation_sigma: Positive = 0.001
    """The standard deviation of each element of the rotation matrix from the images. The paper
    gives no value."""
    direction_sigma: Positive = 0.2
    """The standard deviation of each element of the direction of travel from the images. The paper
    gives no value."""


class GyroVisionPaper(Estimator):
    """Kobori et al.: SIFT and epipolar geometry correct the rates, which are then integrated."""

    consumes = (Imu, Matches)
    baseline = "gyro-only"
    Options = PaperOptions

    def start(self) -> None:
        self._gyro = Gyro(self.rig)
        self._timeline = Timeline(self._gyro, self.prior.start_time)
        self._name, self._camera = next(iter(self.rig.of_type(PinholeCamera).items()))
        imu, states = self._gyro.sensor, self.options.states
        self._errors = np.zeros(6)  # the gyro's and the accelerometer's
        sigmas = math.radians(imu.gyro_bias_deg_s), imu.accel_bias_m_s2 * (states == 6)
        self._widest = np.repeat(sigmas, 3) ** 2
        self._covariance = np.diag(self._widest)
        self._rotation = np.eye(3)
        self._position = np.array([*(self.prior.start or Pose())[:2], 0.0])
        self._lever, self._velocity = imu.mount.position, np.zeros(3)
        self._last_frame: tuple[float, Floats, Floats] | None = None
        self._epipole = np.array([1.0, 0, 0])
        self._time = self._seen_at = -math.inf

    def update(self, reading: Reading) -> None:
        if self._gyro.newest is None:
            if not (isinstance(reading, Imu) and self._gyro.accepts(reading)):
                return
            self._rotation = start_rotation(self.prior, reading)
            self._position += self._rotation @ self._lever  # from here on it is the IMU's
        self._time = reading.time
        for event in self._timeline.feed(reading):
            if isinstance(event, ImuIncrement):
                self._integrate(event)
            elif isinstance(event, Matches) and event.sensor == self._name:
                self._observe(event)

    def estimate(self) -> Estimate:
        if self._gyro.newest is None:
            return Estimate()
        ahead = self._timeline.extrapolate()
        rotation = self._after(ahead) if ahead else self._rotation
        x, y, _ = (self._position - rotation @ self._lever).tolist()
        pose = Pose(x, y, math.atan2(rotation[1, 0], rotation[0, 0]))
        health = Health.TRACKING if self._time - self._seen_at < _UNSEEN_S else Health.DEGENERATE
        bias = ImuBias(self._errors[:3], self._errors[3:])
        return Estimate(pose, health=health, attitude=Attitude(quaternion_of(rotation)), bias=bias)

    def _after(self, increment: ImuIncrement) -> Floats:
        turn = self._rotation @ (increment.rate - self._errors[:3]) * increment.duration
        return rotated(self._rotation, *turn.tolist())

    def _integrate(self, increment: ImuIncrement) -> None:
        before, self._rotation = self._rotation, self._after(increment)
        if math.hypot(*increment.force.tolist()) < 1e6:
            acceleration = (before + self._rotation) @ (increment.force - self._errors[3:]) / 2
            acceleration[2] -= GRAVITY
            change = acceleration * increment.duration
            self._position = self._position + (self._velocity + change / 2) * increment.duration
            self._velocity += change

    def _observe(self, matches: Matches) -> None:
        last, self._last_frame = self._last_frame, (matches.time, self._rotation, self._position)
        if last is None or (period := matches.time - last[0]) <= 0:
            return
        # Eqs. 8 and 9: the inertial motion, in the body frame of the frame before.
        rotation, step = last[1].T @ self._rotation, (self._position - last[2]) @ last[1]
        if motion := self.fit_motion(matches, rotation, step, period):
            self._epipole, self._seen_at = motion.epipole, matches.time
            self.correct(rotation, step, motion, period)
        # Eq. 19, up to the first covariance: without frames it would grow without end.
        if (self._covariance.diagonal() * self.options.inflation <= self._widest).all():
            self._covariance *= self.options.inflation

    def fit_motion(
        self, matches: Matches, rotation: Floats, step: Floats, period: float
    ) -> ImageMotion | None:
        """Section 2.1, from the inertial `rotation` and `step`."""
        return image_motion(
            matches, self._camera, rotation, [step, self._epipole], period, self.options, self.rng
        )

    def correct(self, rotation: Floats, step: Floats, motion: ImageMotion, period: float) -> None:
        """Eq. 10 must be zero. This is the usual update for an implicit measurement."""
        length, rows = math.hypot(*step), 9 if self.options.states == 3 else 12
        misfit = np.append(rotation - motion.rotation, length * motion.epipole - step)
        jac_errors = np.zeros((12, 6))
        jac_errors[:9, :3] = -period * (rotation @ _CROSS).reshape(3, 9).T
        jac_step = np.outer(motion.epipole, step / (length or 1)) - np.eye(3)
        jac_errors[9:, 3:] = -jac_step * period**2 / 2
        sigmas = np.full(12, self.options.rotation_sigma)
        sigmas[9:] = self.options.direction_sigma * length + 1e-6
        jacobian, noise = jac_errors[:rows], np.diag(np.square(sigmas[:rows]))
        cross = self._covariance @ jacobian.T
        gain = np.linalg.solve(jacobian @ cross + noise, cross.T).T
        kept = np.eye(6) - gain @ jacobian
        self._covariance = kept @ self._covariance @ kept.T + gain @ noise @ gain.T
        self._errors = self._errors - gain @ misfit[:rows]
