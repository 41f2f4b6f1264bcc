"""Attitude by an error-state EKF on a gyro, corrected by gravity, rest, magnetometers, compasses
and the rotation between camera keyframes.

The learned values are in the body's axes. `magnetometer.offset_x_share` is the hard iron over the
field's strength, and is zero until one is found. `magnetometer.disturbance_share` is the present
sigma of the local field. If the rig has magnetometers, compasses or cameras, the health is
`degenerate` while none of them agrees. It is `lost` for a while after the tilt had to be reset.
"""

import math
from typing import ClassVar

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.kernels import rotation_matrix
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.estimate import Attitude, Estimate
from driftcore.interfaces.estimator import Options, Streams
from driftcore.sensors import Compass, CompassSensor, Features, Imu, PinholeCamera, Reading
from driftcore.sensors.magnetometer import MagneticField, Magnetometer
from driftcore.sensors.rig import Rig
from driftcore.settings import Positive, Settings
from estimators.core import kalman
from estimators.core.consistency import ConsistencyMonitor, Outcome
from estimators.core.noise import by_analogy
from estimators.frontends.inertial import heading
from estimators.frontends.inertial.bias_jump import RUN
from estimators.frontends.inertial.camera_aid import CameraAid
from estimators.frontends.inertial.compass_aid import CompassAid
from estimators.frontends.inertial.levelling import Levelling
from estimators.frontends.inertial.magnetometer_aid import MagnetometerAid
from estimators.frontends.inertial.north_aid import NorthAid, Situation, times
from estimators.frontends.inertial.rest import RestDetector
from estimators.fusion.gyro_only import GyroOnly
from estimators.models.imu import ATTITUDE
from estimators.models.imu_strapdown import Stretch
from estimators.models.imu_strapdown_kernels import with_yaw

_TIMEOUT_S = 1.5  # with no usable reading, on top of the keyframes' spacing; empirical


class AttitudeOptions(Options):
    keyframe_s: Positive = 1.0
    """The longest time between keyframes."""
    gravity: bool = True
    """Whether the accelerometer's measurement of gravity corrects the roll and the pitch."""
    velocity_walk_m_s: Positive = 0.01
    """How much the velocity is taken to change in a second, when no manoeuvre is detected."""


class AttitudeFusion(GyroOnly):
    """Attitude and IMU errors from an IMU, and any magnetometers, compasses and cameras."""

    also_consumes: ClassVar[Streams] = (MagneticField, Compass, Features)
    baseline: ClassVar[str | None] = "gyro-only"
    Options: ClassVar[type[Settings]] = AttitudeOptions
    allows_for_flaws = True
    keeps_first_frame = False

    def start(self) -> None:
        super().start()
        options, prior, sensor = self.options, self.prior, self.gyro.sensor
        self._timeout_s = options.keyframe_s + _TIMEOUT_S
        self.monitor = ConsistencyMonitor(self.timeline, self._timeout_s, RUN)
        self._levelling = Levelling(sensor, options.velocity_walk_m_s, prior.attitude is not None)
        self._rest = RestDetector(sensor)
        self._cameras = {
            name: CameraAid(name, camera, sensor, options.keyframe_s)
            for name, camera in self.rig.of_type(PinholeCamera).items()
        }
        self._norths = _north_aids(self.rig) if Compass in self.also_consumes else {}
        self._agreed_at = dict.fromkeys([*self._norths, *self._cameras], -math.inf)
        self._knows_north = prior.attitude is not None or prior.start is not None

    def sensors_in_use(self) -> list[str]:
        return [self.gyro.name, *self._agreed_at]

    def notes(self) -> list[str]:
        notes = [note for north in self._norths.values() for note in north.notes()]
        if losses := self._levelling.losses:
            notes.append(
                f"the tilt was lost and found again {times(losses)}; check the range and the unit "
                f"of the gyro of {self.gyro.name!r}"
            )
        return notes

    def begin(self, first: Imu) -> None:
        super().begin(first)
        self._bias, self.monitor.aided_at = self.strapdown.bias(), first.time
        self._has_gravity = self.options.gravity and math.hypot(*first.force) > 0
        for camera in self._cameras.values():
            self.strapdown.state.clone(ATTITUDE, camera.block)
        if self._norths and not self._knows_north:
            heading.forget(self.strapdown.state, 0.0)

    def update(self, reading: Reading) -> None:
        GyroOnly.update(self, reading)
        self.monitor.publish(self._learned)

    def observe(self, reading: Reading) -> None:
        if north := self._norths.get(reading.sensor):
            north.add(reading, self.strapdown)
            if north.newest and not north.has_started:
                self.advance()
        elif isinstance(reading, Features) and (camera := self._cameras.get(reading.sensor)):
            covariance = self.strapdown.covariance_since(self.noise.factor, camera.block)
            if camera.keyframes.is_due(reading, covariance):
                self.advance()
                update = camera.correct(self.strapdown.state, reading, covariance, self.monitor)
                if update and update.is_accepted:
                    self._agreed_at[reading.sensor] = reading.time
                    self._learn_noise(camera, update)
                self._restart()

    def advance(self) -> None:
        if (stretch := self.strapdown.stretch()).duration > 0:
            self._correct_by_imu(stretch)
        for north in self._norths.values():
            if north.newest:
                self._correct_heading(north)
        self._restart()

    def estimate(self) -> Estimate:
        if not self.has_begun:
            return Estimate()
        health = self.monitor.health(is_localized=not self._levelling.is_lost)
        diagnostics = self.monitor.diagnostics
        return Estimate(
            attitude=self.attitude(), health=health, bias=self._bias, diagnostics=diagnostics
        )

    def rotation(self) -> Floats:
        """(3, 3) from the body to a levelled world, at the newest sample; before any, no turn."""
        return self.strapdown.rotation.copy() if self.has_begun else np.eye(3)

    def attitude_with_yaw(self, yaw: float, yaw_variance: float) -> Attitude:
        """The same tilt, with the heading that another filter has found."""
        attitude = self.attitude() if self.has_begun else Attitude(np.eye(4)[3], np.eye(3))
        assert attitude.covariance is not None
        with_yaw(attitude.quaternion, attitude.covariance, yaw, yaw_variance)
        return attitude

    def _correct_by_imu(self, stretch: Stretch) -> None:
        state, levelling, sample = self.strapdown.state, self._levelling, self.gyro.newest
        agreeing, fresh_starts = self._agreeing(), levelling.fresh_starts
        walk = levelling.walk(stretch, not agreeing.isdisjoint(self._cameras))
        doubt = self.strapdown.advance(self.noise.factor, walk)
        # A camera sees a standstill itself, and does not take a slow turn for one.
        rest = None if self._cameras else self._rest.correct(state, stretch, bool(agreeing))
        self._has_gravity, sway = self.options.gravity and stretch.felt_s > 0, None
        if self._has_gravity:
            sway = levelling.correct(state, stretch, doubt, self._rest.is_still)
        if levelling.fresh_starts > fresh_starts:  # North was found through the wrong tilt.
            self._knows_north = False
            for north in self._norths.values():
                north.has_started, self._agreed_at[north.name] = False, -math.inf
        if sample and not self._cameras and (update := rest or sway):
            self.monitor.report(sample, update)
        if sample and self._has_gravity and not self._agreed_at:
            self.monitor.record(sample, Outcome.ACCEPTED)

    def _correct_heading(self, north: NorthAid) -> None:
        state, reading, doubts = self.strapdown.state, north.newest, north.doubts
        moved = rotation_matrix(state[ATTITUDE]) @ self.strapdown.rotation.T
        is_vouched_for = any(name in self._norths for name in self._agreeing() - {north.name})
        is_held = is_vouched_for if north.has_started else self._knows_north
        is_still, is_strained = self._rest.is_still, self._levelling.is_strained
        situation = Situation(moved, is_still, self._has_gravity, is_strained, is_held)
        update = north.correct(state, situation)
        north.newest = None
        self._knows_north |= north.has_started
        if north.doubts > doubts:
            self._rest.suspend()
        if update:
            self.monitor.report(reading, update)
            if update.is_accepted:
                self.monitor.record(reading, Outcome.ACCEPTED)
                self._agreed_at[north.name] = reading.time

    def _agreeing(self) -> set[str]:
        """The sensors, the IMU aside, that have lately agreed with the estimate."""
        since = self.timeline.now - self._timeout_s
        return {name for name, time in self._agreed_at.items() if time > since}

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


def _north_aids(rig: Rig) -> dict[str, NorthAid]:
    aids: list[NorthAid] = [MagnetometerAid(*entry) for entry in rig.of_type(Magnetometer).items()]
    aids += [CompassAid(*entry) for entry in rig.of_type(CompassSensor).items()]
    return {aid.name: aid for aid in aids}
