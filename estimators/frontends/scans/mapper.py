"""The pose graph behind a scan-matching filter. It is solved when loops close, and then re-seeds
the filter, as in Grisetti et al., "A Tutorial on Graph-Based SLAM"."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.planar import Pose, Twist, compose_all
from driftcore.interfaces.pose_graph import PoseGraph
from estimators.core import frames, pose_graph, recovery
from estimators.core.losses import GATE, cauchy, chi2_gate
from estimators.core.state import POSE
from estimators.frontends.aid import Context
from estimators.frontends.scans.adaptive_scanner import AdaptiveScanner
from estimators.frontends.scans.keyframe_graph import KeyframeGraph
from estimators.frontends.scans.keyframes import KeyframeWindow
from estimators.frontends.scans.loop_closure import LoopCloser
from estimators.frontends.scans.match_drift import PER_METRE
from estimators.frontends.scans.scan_history import ScanHistory
from estimators.frontends.scans.scan_trail import FrameLoss, ScanTrail
from estimators.frontends.scans.segments import SegmentedScan
from estimators.models.poses import attachment, attachments

# These are chosen.
_SOLVE_PERIOD, _NODES_PER_PERIOD = 10, 50  # the keyframes between solves, in a small or large graph
_WORK = 12_000  # nodes times iterations, which one step may solve; it keeps a live robot's short
_MOST_ITERATIONS = 8
_SETTLED = 1.0  # the gain in chi-square at which a solve ends
_NODES_PER_COPY = 200  # A larger graph is handed out less often, which keeps the time linear.
_HEAVY_TAILS = 2.0  # on the drift of a real scanner, whose chain has the odd false match
_LEAST_COVARIANCE = 1e-10 * np.eye(3)  # of a step; it stands for none, which has no inverse
LOSS = functools.partial(cauchy, knee=chi2_gate(GATE, 3))
"""Of closures."""


class Mapper:
    def __init__(
        self,
        context: Context,
        scanners: Sequence[AdaptiveScanner],
        window: KeyframeWindow,
        closes_loops: bool,
    ) -> None:
        self._context, self.scanners = context, scanners
        self.biases = np.array([scanner.sensor.bias_covariance() for scanner in scanners])
        self._window, self._is_rough = window, any(s.sensor.roughly_calibrated for s in scanners)
        self.graph, self.trail = KeyframeGraph(_HEAVY_TAILS if self._is_rough else 1.0), ScanTrail()
        self.closer = LoopCloser(self.graph, window.size, self.biases) if closes_loops else None
        self.scans = ScanHistory(np.empty((0, 3)), ())
        self.published: PoseGraph | None = None
        self._to_trail, self._start, self._start_covariance = Pose(), Pose(), np.zeros((3, 3))
        self._keyframes = self._solved_at = self._owed = 0

    @property
    def owes_solve(self) -> bool:
        return self._owed > 0

    def parts(self) -> Ints:
        """For each keyframe, the first of those that measurements connect it with."""
        graph, parts = self.graph, np.full(len(self.graph), -1)
        is_measured = graph.edges.covariance[:, 0, 0] < recovery.ANYWHERE.sigma_m**2
        while len(rest := np.flatnonzero(parts < 0)):
            parts[graph.seen_from(rest.item(0), edges=is_measured).nodes] = rest[0]
        return parts

    def follow(self, time: float) -> None:
        """Note the robot's pose, when the state has come to that `time`."""
        pose, wheels = self._context.state.pose, self._context.wheels
        if offset := wheels.clock_offset:
            pose = pose.compose(Twist(*wheels.history.travel(time, time + offset)).arc())
        self.trail.note(time, self._to_trail.compose(pose), self._window.robot_covariance())

    def add(
        self,
        time: float,
        scanner: AdaptiveScanner,
        scan: SegmentedScan,
        loss: FrameLoss | None,
    ) -> None:
        """Take a scan that is about to join the window, perhaps after the `loss` of the frame."""
        graph, state = self.graph, self._context.state
        poses, covariances = self._window.chain(do_errors_cancel=not self._is_rough)
        if not len(graph):
            self._start, self._start_covariance = state.pose, state.covariance_of(POSE)
        steps = poses[1:] - poses[:-1]
        lengths = np.hypot(steps[:, 0], steps[:, 1])
        covariances += _LEAST_COVARIANCE + self._is_rough * lengths[:, None, None] * PER_METRE
        if loss:
            self.trail.losses.append(loss)
            covariances[-1] += recovery.ANYWHERE.covariance
        graph.extend(time, self.scanners.index(scanner), scan, poses, covariances)
        self._keyframes += 1
        if self.closer and self.closer.update():
            self._owed = _MOST_ITERATIONS
        self._publish(self._keyframes % (len(graph) // _NODES_PER_COPY + 1) == 0)

    def reseed(self) -> Pose | None:
        """If a solve is due, move the filter to where the graph has it, and return that change."""
        graph, state = self.graph, self._context.state
        period = max(_SOLVE_PERIOD, len(graph) // _NODES_PER_PERIOD)
        has_news = self.closer and self.closer.agreed_at > self._solved_at
        if not (self.owes_solve or (has_news and self._keyframes - self._solved_at >= period)):
            return None
        iterations = min(_WORK // len(graph) + 1, _MOST_ITERATIONS)
        # A new loop is far from closed, and a robust loss would take that for an outlier.
        loss = None if self.owes_solve else LOSS
        solved = pose_graph.solve(
            graph.pose_graph(), loss=loss, iterations=iterations, tolerance=_SETTLED
        )
        self._solved_at, self._owed = self._keyframes, self._owed - iterations
        before = Pose(*graph.nodes.pose[-1].tolist())
        graph.nodes.pose[:], covariances = self.in_frame(solved)
        after = Pose(*graph.nodes.pose[-1].tolist())
        robot = after.compose(before.motion_to(state.pose))
        carried = attachment(after, robot)
        change = frames.anchor(state, robot, carried @ covariances[-1] @ carried.T)
        self._to_trail = self._to_trail.compose(change.inverse())
        self._publish(True)
        return change

    def in_frame(self, solved: PoseGraph) -> tuple[Floats, Floats]:
        """Its poses and their covariances, once the robot's first pose is where it was then.

        The sensor's first pose depends on the mount, which may have been learned since.
        """
        first = self._start.compose(self.scanners[self.graph.nodes.scanner[0]].mount)
        change = np.array(first.compose(Pose(*solved.poses[0].tolist()).inverse()))
        poses = compose_all(change, solved.poses)
        marginals = pose_graph.marginals(replace(solved, poses=poses))
        jacobians = attachments(np.array(self._start), poses)
        return poses, marginals + jacobians @ self._start_covariance @ jacobians.transpose(0, 2, 1)

    def move(self, change: Pose) -> None:
        """Follow the state into another frame."""
        for poses in self.graph.nodes.pose, self.graph.nodes.unclosed:
            poses[:] = compose_all(np.array(change), poses)
        self._to_trail = self._to_trail.compose(change.inverse())
        self._start, state = change.compose(self._start), self._context.state
        carried = attachment(state.pose, self._start)
        self._start_covariance = carried @ state.covariance_of(POSE) @ carried.T
        self._publish(True)

    def _publish(self, with_graph: bool) -> None:
        self.scans = ScanHistory(self.graph.nodes.pose, self.graph.scans)
        if with_graph:
            self.published = self.graph.pose_graph()
