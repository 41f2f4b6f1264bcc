"""The planar pose from any sensors: one EKF, predicted by wheels or by a constant velocity, and
corrected by an aid for each kind of sensor."""

import math
from typing import Any

from driftcore.arrays import Floats
from driftcore.errors import InputError, unknown
from driftcore.geometry.planar import Pose, Twist
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.estimate import Estimate, Health, Smoothed
from driftcore.interfaces.estimator import Estimator
from driftcore.sensors import Odometry, Reading
from estimators.core import recovery
from estimators.core.voting import VotingMonitor
from estimators.frontends.absolute.locator import Locator
from estimators.frontends.direct import FusionContext
from estimators.frontends.relative.gyro import GyroHeading
from estimators.frontends.relative.odometers import Step, WheelCheck
from estimators.frontends.smoothing.journal import Journal
from estimators.fusion.aids import Aids, Frame, frame_of, is_absolute
from estimators.fusion.inertial import Inertial
from estimators.fusion.motion import NO_TURN, Motion
from estimators.models.optional_wheels import Coast
from estimators.models.wheels import Arc

# These are chosen.
_GRACE_S = 5.0  # for which there is no pose, while the first clue to the start is awaited
_OWN_FRAME_M = 2.0  # A robot that comes so far with no fix keeps the frame that it began in.
_REVERSING_S = 1.0, 60.0  # for which a robot may reverse: without a gyro to tell, and with one


class PlanarFusion(Estimator):
    def start(self) -> None:
        rig, prior = self.rig, self.prior
        self._motion = motion = Motion(rig, prior)
        self.state, self.wheels, self.timeline = motion.state, motion.wheels, motion.timeline
        self.monitor, self._frame = VotingMonitor(self.timeline), frame_of(rig, prior)
        self._locator = Locator(self.state, self.wheels, self.monitor, self._frame is Frame.START)
        self._locator.on_move = self._move
        self._locator.unheard = {n for n, s in rig.sensors.items() if is_absolute(n, s, prior)}
        context = FusionContext(
            prior, self.state, self.wheels, motion.intrinsics, self.monitor, self._locator
        )
        self._aids, self._inertial = Aids(context, rig, self.rng), Inertial(rig)
        self._journal = Journal(context, self.timeline)
        self._check = WheelCheck(context) if self._aids.check_wheels else None
        self.wheels.are_replaceable = self._aids.are_redundant
        self._sensors, self._began_at, self._has_pose = rig.sensors, math.inf, False
        self._await_start()

    def update(self, reading: Reading) -> None:
        if reading.sensor not in self._sensors:
            raise InputError(f"fusion: {unknown('sensor', reading.sensor, self.rig.sensors)}")
        if reading.time < self._began_at:
            self._began_at = reading.time
        for taken in self._inertial.reduce(reading):
            self._take(taken)
        self._aids.follow(self.timeline.reached)
        self.timeline.wait(reading.time)
        if not (self._has_pose and self._locator.is_located):
            self._await_start()
        self.monitor.publish(self._learned)

    def estimate(self) -> Estimate:
        locator, aids, diagnostics = self._locator, self._aids, self.monitor.diagnostics
        if not (self._has_pose or self.timeline.now - self._began_at >= _GRACE_S):
            return Estimate(diagnostics=diagnostics)
        if (gyro := aids.gyro) and (integrator := self._inertial.gyro):
            turn = gyro.pending(self.timeline.now, *integrator.at(self.timeline.now))
            pose, covariance = self._motion.pose_now(gyro.blocks, turn)
        else:
            pose, covariance = self._motion.pose_now((), NO_TURN)

        parts: dict[str, Any] = {}
        if locator.is_located or not (locator.search.has_guess or self._frame is Frame.GIVEN):
            health, (parts, unmodelled) = aids.health(), aids.parts()
            covariance = covariance if unmodelled is None else covariance + unmodelled
            if not (locator.is_located or self.wheels.name) and self.monitor.is_unaided:
                health = Health.LOST
        elif locator.search.has_guess:
            (pose, covariance), health = locator.search.guess(pose), Health.AMBIGUOUS
            parts = {"datum": aids.datum}
        else:
            health = Health.LOST
        if health is Health.LOST:
            covariance = covariance + recovery.ANYWHERE.covariance
        tilt = self._inertial.tilt
        attitude = tilt.attitude_with_yaw(pose.yaw, covariance.item(8)) if tilt else None
        return Estimate(pose, covariance, health, attitude, diagnostics=diagnostics, **parts)

    def smoothed_at(self, times: Floats) -> Smoothed | None:
        is_placed = self._locator.is_located or not (
            self._locator.search.has_guess or self._frame is Frame.GIVEN or not self.wheels.name
        )
        return self._aids.smoothed_at(times, self._journal) if is_placed else None

    def notes(self) -> list[str]:
        notes = self._inertial.notes() + self._aids.notes() + self.monitor.notes(self._began_at)
        if self._frame is Frame.GIVEN and not self._locator.is_located:
            notes.append(
                "it never found its pose in the given frame; check that the map is of this place "
                "and has the sensors' ids, drive further, or give the start"
            )
        elif not (self._locator.is_located or self.wheels.name or self._has_pose):
            notes.append("it never had a usable fix, so its path means nothing")
        return notes

    def _take(self, reading: Reading) -> None:
        gyro_rate, check = None, None
        if isinstance(reading, Odometry):
            if reading.sensor != self.wheels.name:
                return self._take(
                    Step(reading.time, reading.sensor, reading.motion, reading.duration)
                )
            if (gyro := self._aids.gyro) and (integrator := self._inertial.gyro):
                gyro_rate = gyro.rate(reading.time, *integrator.at(reading.time))
            check = self._check
        for event in self.timeline.feed(reading):
            if isinstance(event, Arc):
                self._journal.roll(event, self._motion.roll(event, gyro_rate))
            elif isinstance(event, Coast):
                self._coast(event.duration)
            else:
                self._observe(event)
        return check.observe(reading) if check and isinstance(reading, Odometry) else None

    def _observe(self, reading: Reading) -> None:
        monitor = self.monitor
        moves, rejections = monitor.moves, monitor.rejections_in_a_row
        self._journal.observe(reading, self._aids.observe, isinstance(reading, GyroHeading))
        if (change := self._aids.reseed()) and self._check:
            self._check.move(change)
        if has_jumped := monitor.moves != moves:
            self._aids.follow_jump(reading.time)
            self.wheels.jitter.keep(0.0)
        if not self.wheels.are_in_use and (has_jumped or monitor.rejections_in_a_row > rejections):
            self._motion.velocity.doubt(self.state)

    def _coast(self, duration: float) -> None:
        has_lied = self._check and not self.wheels.are_trusted
        velocity, is_unseen = self._motion.velocity, self._aids.is_heading_unseen
        self._journal.settle(self.wheels.span[0])
        self._motion.coast(
            duration, (self._check if self._check and has_lied else self.wheels).velocity
        )
        if is_unseen and not self._aids.gyro:
            velocity.straighten(self.state, duration)
        self._journal.coast(velocity)
        memory_s = _REVERSING_S[self._aids.gyro is not None]
        if is_unseen and velocity.face_forward(self.state, duration, memory_s):
            self.monitor.moves += 1
            self._journal.turn_round()

    def _await_start(self) -> None:
        locator, is_far = self._locator, math.hypot(*self.state.pose[:2]) > _OWN_FRAME_M
        if is_far and self._frame is Frame.FIRST_FIX and not locator.search.has_guess:
            locator.is_located = True
        locator.awaits_north &= not self.timeline.now - self._began_at >= _GRACE_S
        is_placed = locator.is_located or locator.search.has_position
        self._has_pose |= is_placed and not locator.awaits_north

    def _move(self, change: Pose, speed: float) -> None:
        self._aids.move(change)
        self._journal.move(change, self._locator.is_located and self._frame is not Frame.START)
        if self._check:
            self._check.move(change)
        if speed > 0:
            self._motion.velocity.restart(self.state, Twist(speed), is_rough=True)

    def _learned(self) -> dict[str, Parameter]:
        learned = self._inertial.learned() | self._aids.learned() | self.monitor.parameters()
        if name := self.wheels.name:
            learned |= self.wheels.noise.parameters(name)
            learned |= self._motion.intrinsics.parameters(self.state)
        return learned
