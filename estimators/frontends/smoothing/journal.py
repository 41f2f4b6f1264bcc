"""The record of a filter's path: its raw motion, the nodes of a graph, and its jumps."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, compose_all, wrap
from driftcore.sensors import Reading
from estimators.core.timeline import Timeline
from estimators.frontends.aid import Context
from estimators.frontends.smoothing.tape import Tape
from estimators.models.constant_velocity import VELOCITY, ConstantVelocity
from estimators.models.wheels import Arc

_LONGEST_EDGE_S = 0.5  # of motion between two nodes, so that covariances can be blended; chosen


class Jump(NamedTuple):
    """The filter has moved the robot by more than its motion model allowed."""

    node: int
    """The first one after it."""
    size: Pose
    agreed_at: float
    """When a sensor last bore out the pose before. The robot may have jumped at any time since."""


class Journal:
    """There is a node for each reading after which the robot had moved, so rest adds none."""

    def __init__(self, context: Context, timeline: Timeline[Any]) -> None:
        self._timeline = timeline
        self.context, self._state, self._wheels = context, context.state, context.wheels
        self.arcs = Tape(11)
        """Begin and end, travel, variances, the turn as a gyro had it, and the two noise levels."""
        self.coasts = Tape(10)
        """The node that it leads to, the duration, the shares kept of the sideways and the turning
        velocity, the densities of the accelerations, and the velocity."""
        self.nodes = Tape(5)
        """The time, the count of arcs so far, and the filter's pose."""
        self.jumps: list[Jump] = []
        self.misses: list[int] = []
        """The nodes at which a reading contradicted the pose."""
        self.start, self.start_covariance = self._state.pose, context.prior.start_covariance
        """The first node's prior. Its variances are infinite where sensors decide."""
        self._node_time, self._has_moved, self._is_coasting = -math.inf, False, False
        self._frames = 0  # how often the filter has changed its frame

    def roll(self, arc: Arc, sensed_turn: float) -> None:
        """Call it after the filter has predicted by that arc."""
        (begin, end), (of_travel, of_turns) = self._wheels.span, self._wheels.noise.levels
        self._begin(begin)
        levels = of_travel.factor, of_turns.factor
        self.arcs.add(begin, end, *arc.travel, *arc.variances, sensed_turn, *levels)
        self._has_moved, self._is_coasting = True, False
        if end - self._node_time >= _LONGEST_EDGE_S:
            self._add_node(end)

    def settle(self, time: float) -> None:
        """Have a node where the filter is now."""
        self._begin(time)
        if self._has_moved:
            self._add_node(time)

    def coast(self, model: ConstantVelocity) -> None:
        """Call `settle` before the filter predicts by that model, and this after it."""
        (begin, end), velocity = self._wheels.span, self._state[VELOCITY].tolist()
        given = *model.kept, *model.densities(self._state)
        self.coasts.add(len(self.nodes), end - begin, *given, *velocity)
        self._is_coasting = True
        self._add_node(end)

    def observe(self, reading: Reading, fuse: Callable[[Any], None], is_turn: bool = False) -> None:
        """Let the filter `fuse` a reading. A jump that a turn shows has happened just now."""
        monitor = self.context.monitor
        self.settle(reading.time)
        moves, rejections, agreed_at = monitor.moves, monitor.rejections_in_a_row, monitor.aided_at
        before, frames = self._state.pose, self._frames
        fuse(reading)
        if monitor.moves != moves and frames == self._frames:
            made = before.motion_to(self._state.pose)
            size = max(made, monitor.last_move, key=lambda jump: math.hypot(*jump))
            self.jumps.append(Jump(len(self.nodes), size, math.inf if is_turn else agreed_at))
            self._split(reading.time)
        elif monitor.rejections_in_a_row > rejections:
            if not rejections and self._node_time < reading.time:
                self._split(reading.time)  # A robot at rest may have been carried off.
            self.misses.append(len(self.nodes) - 1)
        self.nodes.amend(*self._state.pose)

    def move(self, change: Pose, is_found: bool) -> None:
        """Follow the filter into a frame that `is_found` by sensors, or that is only turned."""
        poses = self.nodes.view()[:, 2:]
        poses[:] = compose_all(np.array(change), poses)
        self.start, self._frames = change.compose(self.start), self._frames + 1
        held = math.inf if is_found else self.start_covariance[:2, :2].trace() / 2
        self.start_covariance = np.diag([held, held, math.inf])

    def turn_round(self) -> None:
        """The robot has been facing the other way, ever since it seemed to begin reversing."""
        nodes, coasts, first = self.nodes.view(), self.coasts.view(), len(self.coasts) - 1
        while first and coasts[first - 1, 7] < 0 and coasts[first - 1, 0] + 1 == coasts[first, 0]:
            first -= 1
        node = int(coasts[first, 0])
        if node > 1:
            self.jumps.append(Jump(node, Pose(yaw=math.pi), math.inf))
        else:
            node, self.start_covariance = 0, self.start_covariance + np.diag([0, 0, math.inf])
        nodes[node:, 4], coasts[first:, 7:9] = wrap(nodes[node:, 4] + math.pi), -coasts[first:, 7:9]

    def until_now(self) -> tuple[Floats, Floats]:
        """The nodes and the arcs, with a last node at the newest stamp."""
        nodes, arcs, pose = self.nodes.rows(), self.arcs.rows(), self._state.pose
        if (lag := self._timeline.lag) and self._wheels.are_in_use:
            travel, variances = self._wheels.extrapolated(lag)
            now = self._timeline.now
            levels = arcs[-1, 9:] if len(arcs) else (1.0, 1.0)
            arcs = np.vstack([arcs, (now - lag, now, *travel, *variances, travel.turn, *levels)])
            pose = pose.compose(travel.arc())
        if len(arcs) > nodes[-1, 1]:
            nodes = np.vstack([nodes, (max(arcs[-1, 1], nodes[-1, 0]), len(arcs), *pose)])
        return nodes, arcs

    def _begin(self, time: float) -> None:
        if self._node_time == -math.inf:
            self._node_time = time
            self.nodes.add(time, 0, *self.start)

    def _add_node(self, time: float) -> None:
        self._node_time, self._has_moved = max(time, self._node_time), False
        self.nodes.add(self._node_time, len(self.arcs), *self._state.pose)

    def _split(self, time: float) -> None:
        """Add a node that no motion leads to."""
        if self._is_coasting:
            self.coasts.add(len(self.nodes), 0, 1, 1, 1, 1, 1, *self._state[VELOCITY].tolist())
        self._add_node(time)
