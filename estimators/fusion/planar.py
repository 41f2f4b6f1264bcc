"""The planar pose from any sensors: one EKF, predicted by wheels or by a constant velocity, and
corrected by an aid for each kind of sensor."""

import math
from typing import Any

from driftcore.arrays import Floats
from driftcore.errors import InputError, unknown
from driftcore.geometry.planar import Pose, Twist
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.estimate import Estimate, Health
from driftcore.interfaces.estimator import Estimator
from driftcore.sensors import Odometry, Reading
from estimators.core import recovery
from estimators.core.state import POSE
from estimators.core.timeline import Timeline
from estimators.core.voting import VotingMonitor
from estimators.frontends.absolute.locator import Locator
from estimators.frontends.direct import FusionContext
from estimators.frontends.relative.odometers import Step, WheelCheck
from estimators.fusion.aids import Aids, Frame, frame_of, is_absolute
from estimators.fusion.inertial import Inertial
from estimators.models import wheels
from estimators.models.constant_velocity import VELOCITY, Coast, ConstantVelocity, OptionalWheels
from estimators.models.lookahead_kernels import look_ahead
from estimators.models.wheel_kernels import predict_instrumented

# These are chosen.
_GRACE_S = 5.0  # for which there is no pose, while the first clue to the start is awaited
_OWN_FRAME_M = 2.0  # A robot that comes so far with no fix keeps the frame that it began in.
_REVERSING_S = 1.0, 60.0  # for which a robot may reverse: without a gyro to tell, and with one
_NOTHING = 0.0, 0.0, 0.0


class PlanarFusion(Estimator):
    def start(self) -> None:
        self.wheels, self._frame = OptionalWheels(self.rig), frame_of(self.rig, self.prior)
        self.timeline: Timeline[Any] = Timeline(self.wheels, self.prior.start_time)
        self.state = state = wheels.start_state(self.prior, self.wheels.odometer)
        self._intrinsics = self.wheels.calibration(state)
        self._velocity = ConstantVelocity(state)
        self.monitor = VotingMonitor(self.timeline)
        self._locator = Locator(state, self.wheels, self.monitor, self._frame is Frame.START)
        self._locator.on_move = self._move
        self._locator.unheard = {
            n for n, s in self.rig.sensors.items() if is_absolute(n, s, self.prior)
        }
        shared = self.prior, state, self.wheels, self._intrinsics, self.monitor, self._locator
        context = FusionContext(*shared)
        self._aids = Aids(context, self.rig, self.rng)
        self._inertial = Inertial(self.rig)
        self._check = WheelCheck(context, self.wheels) if self._aids.check_wheels else None
        self._gyro_rate: float | None = None
        self._began_at, self._has_pose = math.inf, self._locator.is_located

    def update(self, reading: Reading) -> None:
        if reading.sensor not in self.rig.sensors:
            raise InputError(f"fusion: {unknown('sensor', reading.sensor, self.rig.sensors)}")
        self._began_at = min(self._began_at, reading.time)
        for taken in self._inertial.reduce(reading):
            self._take(taken)
        self.timeline.wait(reading.time)
        if not self._locator.is_located:
            self._settle_frame()
        self._has_pose |= self._locator.is_located or self._locator.search.has_position
        self.monitor.publish(self._learned)

    def estimate(self) -> Estimate:
        (pose, covariance), locator, aids = self._pose_now(), self._locator, self._aids
        health = self.monitor.health(is_localized=aids.is_localized, is_ambiguous=aids.is_ambiguous)
        if not self._has_pose and not self.timeline.now - self._began_at >= _GRACE_S:
            return Estimate(diagnostics=self.monitor.diagnostics)
        parts: dict[str, Any] = {}
        if not locator.is_located and locator.search.has_guess:
            (pose, covariance), health = locator.search.guess(pose), Health.AMBIGUOUS
            parts["datum"] = aids.datum
        elif not locator.is_located and self._frame is Frame.GIVEN:
            health = Health.LOST
        else:
            covariance = aids.with_unmodelled(covariance)
            parts |= aids.parts()
        if health is Health.LOST:
            covariance = covariance + recovery.ANYWHERE.covariance
        if tilt := self._inertial.tilt:
            parts["attitude"] = tilt.attitude_with_yaw(pose.yaw, covariance.item(2, 2))
        return Estimate(pose, covariance, health, diagnostics=self.monitor.diagnostics, **parts)

    def notes(self) -> list[str]:
        notes = self._inertial.notes() + self._aids.notes() + self.monitor.notes(self._began_at)
        if self._frame is Frame.GIVEN and not self._locator.is_located:
            notes.append(
                "it never found its pose in the given frame; check that the map is of this place "
                "and has the sensors' ids, drive further, or give the start"
            )
        return notes

    def _take(self, reading: Reading) -> None:
        if isinstance(reading, Odometry) and reading.sensor != self.wheels.name:
            reading = Step(reading.time, reading.sensor, reading.motion, reading.duration)
        elif isinstance(reading, Odometry) and self._aids.gyro and self._inertial.gyro:
            self._gyro_rate = self._aids.gyro.rate(
                reading.time, *self._inertial.gyro.at(reading.time)
            )
        for event in self.timeline.feed(reading):
            if isinstance(event, wheels.Arc):
                self._roll(event.with_lateral_noise())
            elif isinstance(event, Coast):
                self._coast(event.duration)
            else:
                self._observe(event)
        if self._check and isinstance(reading, Odometry):
            self._check.observe(reading)

    def _observe(self, reading: Reading) -> None:
        moves, rejections = self.monitor.moves, self.monitor.rejections_in_a_row
        self._aids.observe(reading)
        if self.monitor.moves != moves:
            self._aids.follow_jump(reading.time)
        is_surprised = self.monitor.moves != moves or self.monitor.rejections_in_a_row > rejections
        if is_surprised and not self.wheels.are_in_use:
            self._velocity.doubt(self.state)

    def _roll(self, arc: wheels.Arc) -> None:
        """Predict by the wheels."""
        state, rate, self.wheels.are_in_use = self.state, self._gyro_rate, True
        turn = arc.travel.turn if rate is None else rate * self.wheels.duration
        columns = state.columns(POSE, wheels.INTRINSICS)
        predict_instrumented(
            state.mean, state.covariance, columns, arc.travel[:], arc.variances, turn
        )

    def _coast(self, duration: float) -> None:
        """Predict with no odometry, from the velocity that was last known."""
        if self.wheels.are_in_use:
            is_lying = self._check and not self.wheels.are_trusted
            velocity = self._check.velocity if self._check and is_lying else self.wheels.velocity
            self._velocity.restart(self.state, velocity)
            self.wheels.are_in_use = False
        travel = self._velocity.predict(self.state, duration)
        self.wheels.follow(duration, travel)
        memory_s = _REVERSING_S[bool(self._aids.gyro)]
        if self._aids.is_heading_unseen and self._velocity.face_forward(
            self.state, duration, memory_s
        ):
            self.monitor.moves += 1

    def _pose_now(self) -> tuple[Pose, Floats]:
        state, timeline, gyro, turn = self.state, self.timeline, self._aids.gyro, _NOTHING
        if is_coasting := not self.wheels.are_in_use:
            step, noise = (timeline.lag, 0.0, 0.0), self._velocity.densities(state)
        else:
            travel, noise = self.wheels.until_now(timeline) or (_NOTHING, _NOTHING)
            step = travel[:]
        blocks = POSE, VELOCITY if is_coasting else wheels.INTRINSICS
        if gyro and self._inertial.gyro:
            turn = gyro.pending(timeline.now, *self._inertial.gyro.at(timeline.now))
        columns = (
            state.columns(*blocks, gyro.earlier, gyro.errors) if gyro else state.columns(*blocks)
        )
        *pose, covariance = look_ahead(
            state.mean, state.covariance, columns, step, noise, is_coasting, turn
        )
        return Pose(*pose), covariance

    def _settle_frame(self) -> None:
        is_far = math.hypot(*self.state.pose[:2]) > _OWN_FRAME_M
        if is_far and self._frame is Frame.FIRST_FIX and not self._locator.search.has_guess:
            self._locator.is_located = True

    def _move(self, change: Pose, speed: float) -> None:
        self._aids.move(change)
        if self._check:
            self._check.move(change)
        if speed > 0:
            self._velocity.restart(self.state, Twist(speed))

    def _learned(self) -> dict[str, Parameter]:
        learned = self._inertial.learned() | self._aids.learned() | self.monitor.parameters()
        if name := self.wheels.name:
            learned |= self.wheels.noise.parameters(name) | self._intrinsics.parameters(self.state)
        return learned
