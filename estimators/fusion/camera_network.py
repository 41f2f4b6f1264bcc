"""Localization by fixed cameras that calibrate themselves: an EKF, re-seeded by a fixed-lag
smoother. After Ji, Yamashita and Asama, "Simultaneous Localization and Automatic Camera Calibration
for Intelligent Space by Mobile Robot"."""

import math
import statistics
from typing import Annotated

import numpy as np
from pydantic import Field

from driftcore.arrays import Floats
from driftcore.errors import InputError
from driftcore.geometry.planar import Pose
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.estimate import Estimate, Smoothed
from driftcore.interfaces.estimator import Options
from driftcore.sensors import Blobs, Cameras, FixedCamera, Odometry, Reading
from driftcore.settings import Count, Positive
from estimators.core import kalman
from estimators.core.consistency import Outcome
from estimators.core.noise import Residuals, by_analogy
from estimators.frontends.cameras.camera_tracker import CameraTracker
from estimators.frontends.cameras.fault_isolation import FaultIsolation
from estimators.frontends.cameras.hindsight import CameraEvidence
from estimators.frontends.cameras.smoother import Smoother
from estimators.frontends.smoothing.batch import Batch
from estimators.fusion.smoothing import SmoothingFilter
from estimators.models import wheels

# These are empirical, and are tested on the simulated room and building.
_NODE_PERIOD_S = 0.15  # the least; frames between two nodes hang on the earlier one
_FRAME_PERIOD_S = 0.09  # the least, for one camera: faster frames repeat each other's errors
_FRAMES_AT_REST = 5  # the most that are used, since more would repeat the same errors
_NODES_PER_SOLVE = 15  # new ones, after which the smoother runs again


class CameraNetworkOptions(Options):
    calibrate: bool = True
    """Whether the cameras' poses are estimated. False only localizes the robot: it reports the
    loaded cameras unchanged and adds none, but still allows for their covariance and flags a camera
    that was knocked."""
    calibrated_sigma_deg: Positive = 1.0
    """A camera counts as calibrated once its tilt and roll have this standard deviation."""
    window: Annotated[Count, Field(ge=50, le=10_000)] = 400
    """The number of recent poses that are optimized together with the cameras. There are up to six
    in each second of motion."""


class CameraNetwork(SmoothingFilter):
    """The robot's track and fixed cameras' poses in space, with no guesses, among other blobs."""

    consumes = (Odometry, Blobs)
    Options = CameraNetworkOptions
    timeout_s = 3.0

    def start(self) -> None:
        super().start()
        sensors, options = self.rig.of_type(FixedCamera), self.options
        trackers = [CameraTracker(index, *pair) for index, pair in enumerate(sensors.items())]
        self.trackers = {tracker.name: tracker for tracker in trackers}
        given = self.prior.cameras or Cameras({}, {}, np.empty((0, 0)))
        known = given.only([name for name in given.calibrated if name in sensors])
        if not (options.calibrate or known.poses):
            raise InputError("has calibrate = false and no cameras; name a prior.calibration file")
        poses = {self.trackers[name].index: pose for name, pose in known.poses.items()}
        self._smoother = Smoother(self.state, len(trackers), poses, known.joint_covariance)
        sigma = math.radians(options.calibrated_sigma_deg) if options.calibrate else None
        self._faults = FaultIsolation(trackers, self._smoother, self.monitor, given, sigma)
        self._faults.is_localized = self._has_frame = self.prior.start is not None or not poses
        self._node_time, self._sigmas = -math.inf, np.ones(2)
        self._solve()

    def predict(self, arc: wheels.Arc) -> None:
        super().predict(arc)
        if self._smoother.path.pending.is_empty:
            for tracker in self.trackers.values():
                tracker.frames_at_rest = 0
        self._smoother.path.pending.extend(arc)

    def fuse(self, reading: Reading) -> None:
        if not isinstance(reading, Blobs):
            return super().fuse(reading)
        tracker, time, path = self.trackers.get(reading.sensor), reading.time, self._smoother.path
        if not tracker or time - tracker.used_at < _FRAME_PERIOD_S:
            return None
        tracker.used_at = time
        if time - self._node_time >= _NODE_PERIOD_S and path.add_node(self.state.pose):
            self._node_time = time
            if path.last - self._solved_node >= _NODES_PER_SOLVE:
                self._solve()
        tracker.frames_at_rest += path.pending.is_empty
        if tracker.frames_at_rest <= _FRAMES_AT_REST:
            self._follow(tracker, reading)
        elif tracker.is_locked:
            self.monitor.record(reading, Outcome.ACCEPTED)
        return None

    @property
    def cameras(self) -> Cameras:
        return self._faults.cameras

    def estimate(self) -> Estimate:
        return self.estimate_with(is_localized=not self._faults.is_lost, cameras=self.cameras)

    def smoothed_at(self, times: Floats) -> Smoothed | None:
        return super().smoothed_at(times) if self._has_frame else None

    def recall(self, batch: Batch) -> None:
        batch.is_lost |= self._faults.is_lost
        listed = self.cameras if self.options.calibrate else None
        batch.evidence.append(self.evidence(batch, listed, Pose()))

    def evidence(self, batch: Batch, listed: Cameras | None, frame: Pose) -> CameraEvidence:
        return CameraEvidence(batch, self._smoother, list(self.trackers.values()), listed, frame)

    def learned(self) -> dict[str, Parameter]:
        levels = {name: t.tracklets.noise.parameter() for name, t in self.trackers.items()}
        return super().learned() | {f"{name}.blob_noise": level for name, level in levels.items()}

    def _follow(self, tracker: CameraTracker, blobs: Blobs) -> None:
        """A camera that has the robot follows it by the nearest blob. Another must reacquire it."""
        smoother, was_locked = self._smoother, tracker.is_locked
        rows, ids = tracker.follow(blobs, smoother.path, smoother.observations)
        if not was_locked:
            self._faults.check_view(tracker, blobs.time)
            self._faults.check_vanishing(blobs.time)
            before = self.state.pose
            if not (ids and self._faults.reacquire(tracker, blobs.time)):
                return
            self._solve()
            if self._faults.is_localized and not self._has_frame:
                self.journal.move(self.state.pose.compose(before.inverse()), is_found=True)
                self._has_frame = True
        elif ids and (nearest := tracker.nearest(self.state, rows)):
            row, factors = nearest
            residuals = Residuals.of(self.state, factors)
            update = kalman.update(self.state, factors, invariant=False)
            whitened, sigma = residuals.whitened, tracker.tracklets.sigma
            self.monitor.report(blobs, update, whitened, noise_det=sigma**4)
            tracker.tracklets.noise.add_residuals(residuals.standardized, residuals.redundancies)
            self.wheels.noise.learn(residuals.corrections)
            smoother.observations.claim([ids[row]])
            smoother.path.move_last(self.state.pose)
        else:
            return
        self._faults.confirm(tracker)
        self.monitor.record(blobs, Outcome.ACCEPTED)

    def _solve(self) -> None:
        """Associate afresh, optimize the window, and marginalize what leaves it."""
        smoother, window = self._smoother, self.options.window
        ends = [t.moved_node if t.has_moved else math.inf for t in self.trackers.values()]
        levels = [tracker.tracklets.noise for tracker in self.trackers.values()]
        factor = statistics.median([level.factor for level in levels if level.has_samples] or [1.0])
        self.wheels.noise.expect(by_analogy(factor, may_fall=True))
        sigmas = np.sqrt([level.factor for level in self.wheels.noise.levels])
        smoother.path.scale_noise(*sigmas / self._sigmas)
        self._sigmas = sigmas
        smoother.associate(np.array(ends))
        smoother.solve()
        self._solved_node = smoother.path.last
        if len(smoother.path.poses) > 1.1 * window:
            smoother.marginalize_before(smoother.path.last - window)
        self._faults.report()
