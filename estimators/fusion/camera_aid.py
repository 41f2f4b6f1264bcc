"""Fixed cameras as an aid. The camera network runs beside the filter as its front end: it tells the
robot from other blobs, gives each camera a first pose, and notices one that has moved."""

import math
from collections.abc import Mapping

import numpy as np

from driftcore.geometry.planar import Pose
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.estimate import Health
from driftcore.sensors import Blobs, Cameras, CameraState, FixedCamera
from estimators.core import frames, manifolds
from estimators.core.consistency import Outcome
from estimators.core.state import POSE
from estimators.core.voting import Role
from estimators.frontends.absolute.alignment import Clue, at_point
from estimators.frontends.aid import Aid
from estimators.frontends.cameras.camera_tracker import CameraTracker
from estimators.frontends.direct import DirectAid, FusionContext
from estimators.frontends.smoothing.batch import Batch
from estimators.fusion.camera_network import CameraNetwork
from estimators.fusion.motion_feed import MotionFeed
from estimators.models import blobs

# These are chosen.
_WIDENING = 2.0**2  # of the network's covariances, which count the wheels and the blobs already
_PATIENCE_S = 1.0
_REPORT_PERIOD_S = 1.0  # at which the cameras' poses are listed afresh


class _Camera(DirectAid):
    def __init__(self, context: FusionContext, tracker: CameraTracker) -> None:
        super().__init__(context, tracker.name)
        self.tracker, self.has_robot = tracker, False

    @property
    def is_placed(self) -> bool:
        return self.tracker.index in self.state.spans

    def observe(self, frame: Blobs) -> None:
        """Fuse the nearest blob, if it may be the robot."""
        rows = self.tracker.newest
        if nearest := len(rows) and self.tracker.nearest(self.state, rows):
            self.fuse(frame, nearest[1], noise_det=self.tracker.tracklets.sigma**4)
        self.has_robot = bool(nearest)


class FixedCameraAid(Aid):
    def __init__(self, context: FusionContext, sensors: Mapping[str, FixedCamera]) -> None:
        self._context, self._state, self._feed = context, context.state, MotionFeed(context)
        self._network = CameraNetwork(self._feed.rig_with(dict(sensors)), context.prior)
        self._cameras = {n: _Camera(context, t) for n, t in self._network.trackers.items()}
        given = context.prior.cameras or Cameras({}, {}, np.empty((0, 0)))
        self._given = given.only([name for name in given.calibrated if name in sensors])
        self._has_survey = bool(self._given.poses)
        for name in sensors:
            role = Role.ABSOLUTE if name in self._given.poses else Role.MAPPING
            context.monitor.enrol(name, role, _PATIENCE_S)
        self._frame = Pose()  # of the network, in the filter's
        self._reported_at, self._knocked = -math.inf, dict[str, float]()
        self.cameras = given

    def observe(self, frame: Blobs) -> None:
        network, camera, context = self._network, self._cameras[frame.sensor], self._context
        network.update(self._feed.until(frame.time))
        if camera.is_placed and camera.is_frozen(frame, frame.pixels):
            return None
        network.update(frame)
        if camera.tracker.used_at < frame.time:
            return None  # The network passes over frames that come too soon.
        if self._has_survey and not context.locator.is_located:
            return self._find_start(frame, camera.tracker)
        if self._given.poses:
            self._add_given()

        status = network.cameras.states[frame.sensor]
        has_robot = camera.tracker.seen_at == frame.time
        if status is CameraState.MOVED:
            self._drop(frame, camera)
        elif not camera.is_placed:
            if status is CameraState.CALIBRATED and has_robot:
                self._add_found(camera.tracker.index)
        else:
            camera.observe(frame)
            if has_robot:
                self._compare(frame, camera)
        if frame.time - self._reported_at >= _REPORT_PERIOD_S:
            self._report(frame.time)
        return None

    def recall(self, batch: Batch) -> None:
        evidence = self._network.evidence(batch, self.cameras, self._frame)
        evidence.claim()
        batch.evidence.append(evidence)

    def learned(self) -> dict[str, Parameter]:
        placed = (camera for camera in self._cameras.values() if camera.is_placed)
        learned = {key: value for camera in placed for key, value in camera.learned().items()}
        moved = {f"{name}.moved_at_s": Parameter(time) for name, time in self._knocked.items()}
        return learned | moved

    def notes(self) -> list[str]:
        return [
            f"{name!r} was moved at about {time:.1f} s, and its earlier calibration was dropped"
            for name, time in self._knocked.items()
        ]

    def move(self, change: Pose) -> None:
        self._feed.skip_jump()
        self._frame = Pose() if self._has_survey else change.compose(self._frame)

    def _compare(self, frame: Blobs, camera: _Camera) -> None:
        """The network has the robot in this frame. Has the filter?"""
        monitor = self._context.monitor
        if camera.has_robot:
            self._frame = self._state.pose.compose(self._network.state.pose.inverse())
            return
        monitor.record(frame, Outcome.REJECTED)
        monitor.reject(frame, 2)
        if monitor.is_lost or monitor.is_unaided:
            self._relocate(frame)

    def _find_start(self, frame: Blobs, tracker: CameraTracker) -> None:
        """With no odometry to tell the robot by, only a lone blob is taken for it."""
        if self._context.wheels.are_in_use:
            self._relocate(frame)
        elif len(tracker.newest) == 1 and (camera := self._given.poses.get(frame.sensor)):
            ray = camera.rotation @ (*tracker.newest[0, 2:4], 1.0)
            if (reach := (tracker.sensor.target_height_m - camera.position[2]) / ray[2]) > 0:
                x, y, _ = (camera.position + reach * ray).tolist()
                sigma = tracker.tracklets.sigma * reach * math.hypot(*ray) / abs(ray[2])
                clue = Clue(at_point, (x, y), tracker.mount, sigma, (x, y, 0.0))
                self._context.locator.offer(frame, clue)

    def _relocate(self, frame: Blobs) -> None:
        found = self._network.estimate()
        if found.health is Health.TRACKING and found.pose and found.covariance is not None:
            spread = _WIDENING * found.covariance
            covariance = np.diag([spread[:2, :2].trace()] * 2 + [spread[2, 2]])
            if self._context.locator.place(frame, self._frame.compose(found.pose), covariance):
                self._feed.skip_jump()

    def _add_given(self) -> None:
        names = [self._cameras[name].tracker.index for name in self._given.poses]
        values = [blobs.as_block(pose) for pose in self._given.poses.values()]
        self._state.add(names, manifolds.SE3, values, self._given.joint_covariance)
        self._given = self._given.only([])

    def _add_found(self, index: int) -> None:
        """The camera hangs where the network has it relative to the robot."""
        state, found = self._state, self._network.state.only(POSE, index)
        self._frame = frames.anchor(found, state.pose, np.zeros((3, 3)))
        x, y = found[index][:2] - state[POSE][:2]
        by_robot = np.zeros((6, 3))
        by_robot[:2], by_robot[5, 2] = ((1, 0, -y), (0, 1, x)), 1.0
        state.add([index], manifolds.SE3, found[index])
        noise = _WIDENING * found.covariance_of(index)
        state.assign(index, found[index], noise, (state.columns(POSE), by_robot))

    def _drop(self, frame: Blobs, camera: _Camera) -> None:
        if camera.is_placed and not self._context.monitor.is_unaided:
            self._state.remove(camera.tracker.index)
            self._knocked[camera.name] = camera.tracker.moved_at
        if len(camera.tracker.newest):
            self._context.monitor.record(frame, Outcome.REJECTED)
            self._context.monitor.reject(frame, 2)

    def _report(self, time: float) -> None:
        placed = {name: c.tracker.index for name, c in self._cameras.items() if c.is_placed}
        poses = {name: blobs.as_camera(self._state[index]) for name, index in placed.items()}
        states = {
            name: CameraState.UNCALIBRATED
            if status is CameraState.CALIBRATED and name not in placed
            else status
            for name, status in self._network.cameras.states.items()
        }
        covariance = self._state.covariance_of(*placed.values())
        self.cameras, self._reported_at = Cameras(states, poses, covariance), time
