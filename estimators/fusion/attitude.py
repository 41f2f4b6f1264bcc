"""Attitude by an error-state EKF on a gyro, corrected by gravity, rest, magnetometers, compasses
and the rotation between camera keyframes."""

import math
from typing import ClassVar

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.kernels import rotation_matrix
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.estimate import Attitude, Estimate
from driftcore.interfaces.estimator import Estimator, Options, Streams
from driftcore.sensors import Compass, CompassSensor, Features, Imu, PinholeCamera, Reading
from driftcore.sensors.magnetometer import MagneticField, Magnetometer
from driftcore.settings import Positive, Settings
from estimators.core import kalman
from estimators.core.consistency import ConsistencyMonitor, Outcome
from estimators.core.noise import NoiseLevel, by_analogy
from estimators.core.timeline import Timeline
from estimators.frontends.inertial import heading
from estimators.frontends.inertial.bias_jump import RUN
from estimators.frontends.inertial.camera_aid import CameraAid
from estimators.frontends.inertial.levelling import Levelling
from estimators.frontends.inertial.north import CompassAid, MagnetometerAid, NorthAid
from estimators.frontends.inertial.rest import RestDetector
from estimators.models import imu
from estimators.models.imu import ATTITUDE
from estimators.models.imu_strapdown import Strapdown
from estimators.models.imu_strapdown_kernels import integrate, with_yaw

_PERIOD_S = 0.25
_MEMORY = 100.0  # degrees of freedom behind the noise level, about 30 keyframes; chosen
_TIMEOUT_S = 1.5  # on top of the keyframes' spacing
_LEAD = 0.0
_RATE_NOISE = 0.0


class AttitudeOptions(Options):
    keyframe_s: Positive = 1.0
    """The longest time between keyframes."""
    gravity: bool = True


class AttitudeFusion(Estimator):
    """Attitude and IMU errors from an IMU, and any magnetometers, compasses and cameras."""

    consumes: ClassVar[Streams] = (Imu,)
    also_consumes: ClassVar[Streams] = (MagneticField, Compass, Features)
    baseline: ClassVar[str | None] = "gyro-only"
    Options: ClassVar[type[Settings]] = AttitudeOptions

    def start(self) -> None:
        rig, keyframe_s = self.rig, self.options.keyframe_s
        self.gyro = imu.Gyro(rig, lags=True)
        self.timeline = Timeline(self.gyro, self.prior.start_time)
        self.monitor = ConsistencyMonitor(self.timeline, keyframe_s + _TIMEOUT_S, RUN)
        self.noise = NoiseLevel(_MEMORY, least=1.0)
        self._levelling, self._rest = Levelling(self.gyro.sensor), RestDetector(self.gyro.sensor)
        self._cameras = {
            name: CameraAid(name, camera, self.gyro.sensor, keyframe_s)
            for name, camera in rig.of_type(PinholeCamera).items()
        }
        self._norths: dict[str, NorthAid] = {
            name: MagnetometerAid(name, sensor)
            for name, sensor in rig.of_type(Magnetometer).items()
        }
        self._norths |= {
            name: CompassAid(name, sensor) for name, sensor in rig.of_type(CompassSensor).items()
        }
        self._knows_north = self.prior.attitude is not None or self.prior.start is not None
        self._has_gravity = self.has_begun = False
        self._north_at = -math.inf

    def sensors_in_use(self) -> list[str]:
        return [self.gyro.name, *self._norths, *self._cameras]

    def update(self, reading: Reading) -> None:
        if not self.has_begun:
            if not (isinstance(reading, Imu) and self.gyro.accepts(reading)):
                return
            self._begin(reading)
        strapdown = self.strapdown
        for event in self.timeline.feed(reading):
            if not isinstance(event, imu.ImuIncrement):
                self._observe(event)
            elif integrate(strapdown.sums, strapdown.state.mean, *event) >= _PERIOD_S:
                self._correct()
        self.monitor.publish(self._learned)

    def estimate(self) -> Estimate:
        if not self.has_begun:
            return Estimate()
        health, diagnostics = self.monitor.health(), self.monitor.diagnostics
        return Estimate(
            attitude=self._attitude(), health=health, bias=self._bias, diagnostics=diagnostics
        )

    def rotation(self) -> Floats:
        """(3, 3) from the body to a levelled world, at the newest sample; before any, no turn."""
        return self.strapdown.rotation.copy() if self.has_begun else np.eye(3)

    def attitude_with_yaw(self, yaw: float, yaw_variance: float) -> Attitude:
        """The same tilt, with the heading that another filter has found."""
        if self.has_begun:
            attitude = self._attitude()
        else:
            attitude = Attitude(np.array([0.0, 0.0, 0.0, 1.0]), np.eye(3))
        assert attitude.covariance is not None
        with_yaw(attitude.quaternion, attitude.covariance, yaw, yaw_variance)
        return attitude

    def _attitude(self) -> Attitude:
        lead, variance = self.gyro.lag, 0.0
        if ahead := self.timeline.extrapolate():
            lead, variance = lead + ahead.duration, ahead.variance
        return self.strapdown.attitude(self.noise.factor, lead, self.gyro.lag_sigma, variance)

    def _begin(self, first: Imu) -> None:
        self.strapdown, self.has_begun = Strapdown(self.prior, self.gyro.sensor, first), True
        self._bias, self.monitor.aided_at = self.strapdown.bias(), first.time
        self._has_gravity = self.options.gravity and bool(np.isfinite(first.force).all())
        for camera in self._cameras.values():
            self.strapdown.state.clone(ATTITUDE, camera.block)
        if self._norths and not self._knows_north:
            heading.forget(self.strapdown.state, 0.0)

    def _observe(self, reading: Reading) -> None:
        if north := self._norths.get(reading.sensor):
            north.add(reading, self.strapdown)
            if not north.has_started:
                self._correct()
        elif isinstance(reading, Features) and (camera := self._cameras.get(reading.sensor)):
            covariance = self.strapdown.covariance_since(camera.block, self.noise.factor)
            if camera.keyframes.is_due(reading, covariance):
                self._correct()
                update = camera.correct(self.strapdown.state, reading, covariance, self.monitor)
                if update and update.is_accepted:
                    self._learn_noise(camera, update)
                self._restart()

    def _correct(self) -> None:
        strapdown, state, stretch = self.strapdown, self.strapdown.state, self.strapdown.stretch()
        if stretch.duration > 0:
            walk = self._levelling.walk()
            sway, doubt = strapdown.advance(
                self.noise.factor,
                (walk[0], walk[1], _RATE_NOISE**2 * float(strapdown.sums[3] @ strapdown.sums[3])),
            )
            self._rest.correct(
                state,
                stretch,
                self.timeline.now - self._north_at < _TIMEOUT_S or bool(self._cameras),
            )
            self._has_gravity = self.options.gravity and stretch.felt_s > 0
            if self._has_gravity:
                update = self._levelling.correct(state, stretch, sway, doubt, self._rest.is_still)
                assert self.gyro.newest
                self.monitor.report(self.gyro.newest, update)
                if not (self._norths or self._cameras):
                    self.monitor.record(self.gyro.newest, Outcome.ACCEPTED)
        for north in self._norths.values():
            if north.newest:
                self._correct_heading(north)
        self._restart()

    def _correct_heading(self, north: NorthAid) -> None:
        state = self.strapdown.state
        moved = rotation_matrix(state[ATTITUDE]) @ self.strapdown.rotation.T
        update = north.correct(state, moved, self._rest.is_still, self._has_gravity)
        if update:
            self.monitor.report(north.newest, update)
            if update.is_accepted:
                self.monitor.record(north.newest, Outcome.ACCEPTED)
                self._north_at = north.newest.time
        if not north.has_started:
            north.adopt(state, not self._knows_north)
            self._knows_north |= north.has_started
        elif north.insists:
            north.adopt(state, self.timeline.now - self._north_at > _TIMEOUT_S)
        north.newest = None

    def _restart(self) -> None:
        self.strapdown.restart()
        self._bias = self.strapdown.bias()

    def _learn_noise(self, camera: CameraAid, update: kalman.Update) -> None:
        level, before = self.noise, self.noise.factor
        level.expect(by_analogy(camera.keyframes.noise.factor, may_fall=True))
        level.add(update.nis / update.dof, update.dof)
        if not level.is_settled:  # What it has believed so far came from the rig's level too.
            self.strapdown.state.covariance *= level.factor / before

    def _learned(self) -> dict[str, Parameter]:
        learned = self.strapdown.parameters(self.gyro.name)
        for north in self._norths.values():
            learned |= north.parameters(self.strapdown.state)
        for name, camera in self._cameras.items():
            learned[f"{name}.feature_noise"] = camera.keyframes.noise.parameter()
            learned[f"{self.gyro.name}.noise"] = self.noise.parameter()
        return learned
