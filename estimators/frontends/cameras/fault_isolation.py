"""Fault detection and isolation among fixed cameras: did the robot move unseen, or a camera?

A camera that does not have the robot in view has its tracklets diagnosed. This module weighs the
result against what the other cameras see, and changes the smoother to suit.
"""

import math

import numpy as np
from scipy.linalg import block_diag

from driftcore.sensors import Cameras, CameraState
from estimators.core.consistency import ConsistencyMonitor
from estimators.frontends.cameras.camera_tracker import CameraTracker
from estimators.frontends.cameras.diagnosis import SURE_ODDS, Cause, Diagnoser, Diagnosis, Unknown
from estimators.frontends.cameras.observations import NODE
from estimators.frontends.cameras.resection import tilt_sigma
from estimators.frontends.cameras.smoother import Smoother

# These are empirical, and are tested on the simulated room and building.
_DIAGNOSIS_PERIOD_S = 0.75  # the least between two full diagnoses of one camera
_IN_SIGHT_S = 1.0  # for how long a sighting confirms the robot's pose to the other cameras
_VANISHED_S = 1.5  # with no sighting, after which no run of missed frames explains it
_AT_ONCE_S = 0.7  # within which two things count as simultaneous


class FaultIsolation:
    def __init__(
        self,
        trackers: list[CameraTracker],
        smoother: Smoother,
        monitor: ConsistencyMonitor,
        given: Cameras,
        calibrated_sigma: float | None,
    ) -> None:
        """With no `calibrated_sigma`, the `given` cameras stay as they are."""
        self._trackers, self._smoother, self._monitor = trackers, smoother, monitor
        self._given, self._sigma = given, calibrated_sigma
        self.is_localized, self._vanished_after = True, math.nan
        self._only_source: CameraTracker | None = None  # It placed the robot, and none has agreed.

    @property
    def is_lost(self) -> bool:
        """Whether the robot has no pose, or cameras have denied it since the last sighting."""
        aided_at = self._monitor.aided_at
        is_denied = self._monitor.is_unaided and any(t.moved_at > aided_at for t in self._trackers)
        return not self.is_localized or is_denied or self._vanished_after == aided_at

    def check_vanishing(self, time: float) -> None:
        """A robot that is hidden leaves one view at a time. One that was carried off or has slipped
        leaves several at once, or turns up elsewhere just as it leaves."""
        aided_at, smoother = self._monitor.aided_at, self._smoother
        if not _VANISHED_S <= time - aided_at < _VANISHED_S + _IN_SIGHT_S:
            return
        left = sum(
            tracker.has_in_view(smoother.camera(tracker.index), smoother.state.pose)
            for tracker in self._trackers
            if aided_at - tracker.seen_at < _AT_ONCE_S < tracker.used_at - aided_at
        )
        has_turned_up = any(
            0 < tracklet.began_at - aided_at < _AT_ONCE_S and not tracklet.missed
            for tracker in self._trackers
            for tracklet in tracker.tracklets.open
        )
        if left + has_turned_up >= 2:
            self._vanished_after = aided_at

    def report(self) -> None:
        """A camera that the smoother has not surely placed is reported as it was given."""
        smoother, given = self._smoother, self._given
        states, own, covariance = {}, {}, smoother.covariance
        for tracker in self._trackers:
            state = given.states.get(tracker.name, CameraState.UNCALIBRATED)
            if tracker.odds <= SURE_ODDS:
                state = CameraState.UNCALIBRATED
            elif self._sigma and smoother.is_placed[tracker.index]:
                own[tracker.name], span = tracker.index, smoother.state.spans[tracker.index]
                is_sure = tilt_sigma(covariance[span, span]) < self._sigma
                state = CameraState.CALIBRATED if is_sure else CameraState.UNCALIBRATED
            states[tracker.name] = state = CameraState.MOVED if tracker.has_moved else state
            tracker.may_replace = bool(self._sigma) and state != CameraState.CALIBRATED
        kept = given.only([name for name in given.poses if name in states and name not in own])
        columns = smoother.state.columns(*own.values())
        poses = {name: smoother.camera(index) for name, index in own.items()} | kept.poses
        joint = block_diag(covariance[np.ix_(columns, columns)], kept.joint_covariance)
        self.cameras = Cameras(states, poses, joint)

    def confirm(self, tracker: CameraTracker) -> None:
        tracker.saw_robot(self._smoother.path.last, self._smoother.state.pose)
        if tracker is not self._only_source:
            self._only_source = None

    def check_view(self, tracker: CameraTracker, time: float) -> None:
        """A camera that no longer sees the robot where it used to has moved."""
        if self._is_in_sight(time) and tracker.has_lost_view(self._smoother.state.pose):
            self._mark_moved(tracker, time, tracker.last_seen_node + 1)

    def reacquire(self, tracker: CameraTracker, time: float) -> bool:
        """Whether the robot was found among the tracklets. The smoother must then be solved."""
        if not (found := self._diagnose(tracker, time)):
            return False
        smoother, ids, has_shifted = self._smoother, found.fit.ids, any(found.shift)
        nodes = smoother.observations.keys[NODE, ids - smoother.observations.first]
        is_new_pose = found.cause == Cause.NEW_POSE
        if found.cause == Cause.CAMERA_MOVED or (is_new_pose and not tracker.may_replace):
            self._mark_moved(tracker, time, nodes[0])
            return False

        smoother.path.add_node(smoother.state.pose)
        if is_new_pose:
            smoother.marginalize_before(tracker.last_seen_node + 1)
            smoother.place(tracker.index, found.fit.camera, tracker.odds > SURE_ODDS)
            tracker.odds = found.fit.odds
        elif has_shifted:
            node = max(nodes[0], smoother.path.first + 1)
            smoother.path.shift(node, found.shift)
            ids = ids[nodes >= node]
            if found.cause == Cause.ROBOT_MOVED:
                smoother.path.break_before(node)
                self._monitor.moves += 1
                self.is_localized, self._only_source = True, tracker
                for other in self._trackers:  # It was the robot that misled them.
                    if other.moved_at > self._monitor.aided_at:
                        other.clear_moved()
        smoother.observations.claim(ids)
        tracker.clear_moved()
        if found.cause != Cause.IN_VIEW or has_shifted:
            smoother.solve(robust=False)
        return True

    def _diagnose(self, tracker: CameraTracker, time: float) -> Diagnosis | None:
        unknown = self._unknown(tracker)
        is_due = time - tracker.diagnosed_at >= _DIAGNOSIS_PERIOD_S
        if not unknown or not (is_due or unknown == Unknown.ASSOCIATION):
            return None
        if not (tracklets := tracker.unexplained(self._smoother.observations)):
            return None
        others = [other for other in self._trackers if other is not tracker]
        is_confirmed = self._is_in_sight(time) and any(other.is_locked for other in others)
        is_contradicted = any(other.moved_at > self._monitor.aided_at for other in others)
        diagnoser = Diagnoser(tracker, self._smoother, is_confirmed, is_contradicted)
        if unknown == Unknown.ASSOCIATION and (found := diagnoser.as_predicted(tracklets)):
            return found
        if not is_due:
            return None
        tracker.diagnosed_at = time
        return diagnoser.best(tracklets, unknown)

    def _unknown(self, tracker: CameraTracker) -> Unknown | None:
        is_placed = self._smoother.is_placed
        if not is_placed[tracker.index]:
            return Unknown.CAMERA_POSE if self._sigma and self.is_localized else None
        if not self.is_localized:
            return None if tracker.has_moved else Unknown.ROBOT_POSE
        if tracker.has_moved and self._only_source and is_placed.sum() > 2:
            return None  # A third camera will decide.
        return Unknown.FAULT if tracker.has_moved else Unknown.ASSOCIATION

    def _mark_moved(self, tracker: CameraTracker, time: float, node: int) -> None:
        tracker.mark_moved(time, node)
        moved = [other for other in self._trackers if other.has_moved]
        if (source := self._only_source) and source not in moved and len(moved) > 1:
            # One camera put the robot here, and two deny it. They outvote it, and look afresh.
            for other in moved:
                other.clear_moved()
            source.mark_moved(self._monitor.aided_at, node)
            self.is_localized, self._only_source = False, None
        self.report()

    def _is_in_sight(self, time: float) -> bool:
        return time - self._monitor.aided_at < _IN_SIGHT_S
