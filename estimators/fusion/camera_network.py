"""The best that we can make of the method: a filter for now, and a smoother behind it."""

import itertools
import math
from typing import Annotated

import numpy as np
from pydantic import Field

from driftcore.arrays import Ints
from driftcore.errors import InputError
from driftcore.geometry.planar import Pose
from driftcore.interfaces.estimate import Estimate, Health
from driftcore.interfaces.estimator import Estimator, Options
from driftcore.sensors import Blobs, Cameras, CameraState, FixedCamera, Odometry, Reading
from driftcore.settings import Count, Positive
from estimators.core.motion import RobotBelief
from estimators.core.timeline import Move, Timeline
from estimators.frontends.cameras.filter import NetworkFilter
from estimators.frontends.cameras.inquiry import GLIMPSE, Cause, Finding, Inquiry, Question
from estimators.frontends.cameras.path import Leg
from estimators.frontends.cameras.report import report_cameras
from estimators.frontends.cameras.smoother import Smoother
from estimators.frontends.cameras.watch import UNSEEN_S, Watch

_NODE_PERIOD_S = 0.15  # the least; frames between two nodes hang on the earlier one
_FRAME_PERIOD_S = 0.09  # the least, for one camera: faster frames repeat each other's errors
_NODES_PER_REFINEMENT = 15
_EXAMINATION_PERIOD_S = 0.75
_FRAMES_AT_REST = 5  # more would repeat the same errors
_VOUCHING_S = 1.0
_NOWHERE = np.diag([10.0, 10.0, 1.8]) ** 2
_NO_MARKS = np.empty((0, 8))
_NO_CAMERAS = Cameras({}, {}, np.empty((0, 0)))


class CameraNetworkOptions(Options):
    calibrate: bool = True
    """False keeps the cameras of the prior as they are, and only localizes."""
    calibrated_sigma_deg: Positive = 1.0
    """A camera is calibrated once its tilt and roll are known this well."""
    window: Annotated[Count, Field(ge=50, le=10_000)] = 400
    """How many poses, up to about six a second, are refined together with the cameras."""


class CameraNetwork(Estimator):
    """The robot's track and fixed cameras' poses in space, with no guesses, among other blobs."""

    consumes = (Odometry, Blobs)
    Options = CameraNetworkOptions

    def start(self) -> None:
        self._timeline = Timeline(self.rig, self.prior.start_time)
        sensors = self.rig.of_type(FixedCamera)
        self._watches = {name: Watch(i, name, s) for i, (name, s) in enumerate(sensors.items())}
        self._given = self.prior.cameras or _NO_CAMERAS
        known = self._given.only([name for name in self._given.calibrated if name in sensors])
        if not (self.options.calibrate or known.poses):
            raise InputError("has calibrate = false and no cameras; name a prior.calibration file")
        self._smoother = Smoother(
            RobotBelief(self.prior, self._timeline.odometer),
            np.array([watch.target for watch in self._watches.values()]),
            {self._watches[name].index: pose for name, pose in known.poses.items()},
            known.joint_covariance,
        )
        self._is_placed = self.prior.start is not None or not known.poses
        self._sole_witness: Watch | None = None  # it placed the robot, and none has agreed yet
        self._leg = Leg()
        self._time = self._node_time = self._seen_at = -math.inf
        self._refine()

    def update(self, reading: Reading) -> None:
        for item in self._timeline.feed(reading):
            if isinstance(item, Move):
                self._move(item)
            elif isinstance(item, Blobs) and item.sensor in self._watches:
                self._look(self._watches[item.sensor], item)
        self._time = reading.time

    def estimate(self) -> Estimate:
        pose, covariance = self._filter.pose_after(self._timeline.lead())
        if not self._is_placed:
            health, covariance = Health.LOST, covariance + _NOWHERE
        elif self._time - self._seen_at < UNSEEN_S:
            health = Health.TRACKING
        else:
            health = Health.LOST if self._is_contradicted() else Health.DEGENERATE
        return Estimate(pose, covariance, health, cameras=self._cameras)

    def _move(self, move: Move) -> None:
        self._filter.move(move)
        if self._leg.is_empty:
            for watch in self._watches.values():
                watch.frames_at_rest = 0
        self._leg.extend(move)

    def _look(self, watch: Watch, blobs: Blobs) -> None:
        if blobs.time - watch.looked_at < _FRAME_PERIOD_S:
            return
        smoother, watch.looked_at = self._smoother, blobs.time
        if blobs.time - self._node_time >= _NODE_PERIOD_S and not self._leg.is_empty:
            self._add_node()
            self._node_time = blobs.time
            if smoother.path.last - self._refined_node >= _NODES_PER_REFINEMENT:
                self._refine()
        watch.frames_at_rest += self._leg.is_empty
        if watch.frames_at_rest > _FRAMES_AT_REST:
            self._seen_at = blobs.time if watch.is_locked else self._seen_at
            return

        was_locked, watch.frame = watch.is_locked, watch.frame + 1
        marks, ids = _NO_MARKS, range(0)
        if len(blobs.pixels):
            marks = watch.marks(blobs, Pose(*self._leg.motion.tolist()))
            ids = smoother.marks.add(marks, smoother.path.last, watch.index, watch.frame)
        watch.trails.follow(blobs.time, marks, ids)
        is_in_sight = blobs.time - self._seen_at < _VOUCHING_S
        if is_in_sight and not was_locked and watch.has_gone_blind(self._filter.pose):
            self._doubt(watch, blobs.time, watch.last_seen_node + 1)
        if not len(marks):
            return
        if was_locked:
            if (nearest := self._filter.take_nearest(watch.index, marks, watch.mount)) is not None:
                smoother.marks.claim([ids[nearest]])
                smoother.path.poses[-1] = self._node_pose()
                self._saw_robot(watch, blobs.time)
        elif finding := self._inquire(watch, blobs.time):
            self._act_on(finding, watch, blobs.time)

    def _inquire(self, watch: Watch, time: float) -> Finding | None:
        question = self._question(watch)
        is_due = time - watch.examined_at >= _EXAMINATION_PERIOD_S
        if not question or not (is_due or question == Question.WHAT_HAS_CHANGED):
            return None
        if not (trails := self._unexplained_trails(watch)):
            return None
        smoother, marks = self._smoother, self._smoother.marks
        others = [other for other in self._watches.values() if other is not watch]
        is_in_sight = time - self._seen_at < _VOUCHING_S
        inquiry = Inquiry(
            watch.index,
            smoother,
            self._filter,
            may_replace=self._may_replace(watch),
            is_vouched_for=is_in_sight and any(other.is_locked for other in others),
            is_contradicted=any(other.doubted_at > self._seen_at for other in others),
        )
        if question == Question.WHAT_HAS_CHANGED:
            newest = marks.rows[[trail[-1] - marks.first for trail in trails]]
            expected = self._filter.expects_sharply(watch.index, newest, watch.mount)
            for trail in itertools.compress(trails, expected):
                if finding := inquiry.glimpse(trail):
                    return finding
        if not is_due:
            return None
        watch.examined_at = time
        return inquiry.examine(trails, question)

    def _unexplained_trails(self, watch: Watch) -> list[Ints]:
        """What it saw up to its last sighting is explained, and may be from before a change."""
        marks = self._smoother.marks
        oldest = marks.first + int(marks.nodes.searchsorted(watch.last_seen_node, side="right"))
        current = [trail.marks for trail in watch.trails.open if not trail.missed]
        long = [np.array(ids) for ids in current if len(ids) >= GLIMPSE and ids[-GLIMPSE] >= oldest]
        return [ids[ids >= oldest] for ids in long]

    def _question(self, watch: Watch) -> Question | None:
        if not self._smoother.is_placed[watch.index]:
            may_place = self.options.calibrate and self._is_placed
            return Question.WHERE_IS_THE_CAMERA if may_place else None
        if not self._is_placed:
            return None if watch.has_moved else Question.WHERE_IS_THE_ROBOT
        if watch.has_moved and self._sole_witness and self._smoother.is_placed.sum() > 2:
            return None  # until a third has its say
        return Question.WHICH_HAS_MOVED if watch.has_moved else Question.WHAT_HAS_CHANGED

    def _act_on(self, finding: Finding, watch: Watch, time: float) -> None:
        smoother, ids = self._smoother, finding.fit.marks
        nodes = smoother.marks.nodes[ids - smoother.marks.first]
        if finding.cause == Cause.CAMERA_MOVED or (
            finding.cause == Cause.NEW_POSE and not self._may_replace(watch)
        ):
            self._doubt(watch, time, nodes[0])
            return

        self._add_node()
        if finding.cause == Cause.NEW_POSE:
            smoother.forget_before(watch.last_seen_node + 1)
            smoother.place(watch.index, finding.fit.camera)
            watch.odds = finding.fit.odds
        elif any(finding.carry):
            node = max(nodes[0], smoother.path.first + 1)
            smoother.path.carry(node, finding.carry)
            ids = ids[nodes >= node]
            if finding.cause == Cause.ROBOT_MOVED:
                smoother.path.break_before(node)
                self._is_placed, self._sole_witness = True, watch
                for other in self._watches.values():  # it was the robot that misled them
                    if other.doubted_at > self._seen_at:
                        other.acquit()
        smoother.marks.claim(ids)
        watch.acquit()
        if finding.cause != Cause.IN_VIEW or any(finding.carry):
            smoother.solve(robust=False)
        self._refine()
        self._saw_robot(watch, time)

    def _saw_robot(self, watch: Watch, time: float) -> None:
        watch.saw_robot(self._smoother.path.last, self._filter.pose)
        self._seen_at = time
        if watch is not self._sole_witness:
            self._sole_witness = None

    def _doubt(self, watch: Watch, time: float, node: int) -> None:
        watch.doubt(time, node)
        doubters = [other for other in self._watches.values() if other.has_moved]
        if (witness := self._sole_witness) and witness not in doubters and len(doubters) > 1:
            # One camera put the robot here, and two deny it: they outvote it, and look afresh.
            for doubter in doubters:
                doubter.acquit()
            witness.doubt(self._seen_at, node)
            self._is_placed, self._sole_witness = False, None
        self._report()

    def _may_replace(self, watch: Watch) -> bool:
        is_calibrated = self._cameras.states[watch.name] == CameraState.CALIBRATED
        return self.options.calibrate and not is_calibrated

    def _is_contradicted(self) -> bool:
        return any(watch.doubted_at > self._seen_at for watch in self._watches.values())

    def _node_pose(self) -> Pose:
        return self._filter.pose.compose(Pose(*self._leg.motion.tolist()).inverse())

    def _add_node(self) -> None:
        if not self._leg.is_empty:
            self._smoother.path.append(self._filter.pose, self._leg)
            self._leg = Leg()

    def _refine(self) -> None:
        """The path must end at the robot."""
        smoother = self._smoother
        ends = [w.doubted_node if w.has_moved else math.inf for w in self._watches.values()]
        smoother.choose_marks(np.array(ends))
        self._covariance = smoother.solve()
        self._filter = NetworkFilter(smoother, self._covariance.copy())
        self._refined_node = smoother.path.last
        if len(smoother.path) > 1.1 * self.options.window:
            smoother.forget_before(smoother.path.last - self.options.window)
        self._report()

    def _report(self) -> None:
        options = self.options
        sigma = math.radians(options.calibrated_sigma_deg) if options.calibrate else None
        self._cameras = report_cameras(
            self._watches.values(), self._smoother, self._covariance, self._given, sigma
        )
