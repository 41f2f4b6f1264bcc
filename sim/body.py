"""The robot's true motion: exact arcs, cut wherever a command, a fault or a wall changes it.

The cuts do not depend on when sensors sample, so adding a sensor leaves the path as it was.
"""

import bisect
import math
from collections.abc import Sequence

import numpy as np

from driftcore.errors import InputError
from driftcore.geometry.planar import Pose, Twist
from driftcore.geometry.trajectory import Trajectory
from sim.contacts import Contacts
from sim.controllers import Pilot
from sim.events import Drive, Event, Kidnap, Resume, Slip
from sim.robot import RobotConfig
from worlds.world import World

_CONTACT_M = 0.002
"""The robot stops within this distance of a wall. It is chosen."""
_STALL_S = 0.02
"""How long the robot pushes against a wall before it tries again. It is chosen."""


class Body:
    def __init__(
        self,
        config: RobotConfig,
        world: World,
        events: Sequence[Event],
        rng: np.random.Generator,
        route: Trajectory | None = None,
    ) -> None:
        self._config, self._world, self._rng = config, world, rng
        self.pilot, self._wheels = config.pilot(route), config.wheels()
        self.contacts = Contacts()
        self._slips = [event for event in events if isinstance(event, Slip)]
        moves = (event for event in events if isinstance(event, Kidnap | Drive | Resume))
        self._moves = sorted(moves, key=lambda event: event.at_s)
        self._by_hand: Twist | None = None
        self.time = 0.0
        self.pose = config.start.pose
        self.wheel_pose = Pose()
        """Where the wheels' turning alone would have led from the origin."""
        self.turned = 0.0
        self._arc_end = 0.0
        self._begin_arc()

    @property
    def velocity(self) -> Twist:
        """Over the ground."""
        return self._ground_twist

    def advance_to(self, time: float) -> None:
        while time >= self._arc_end:
            self._move_along_arc(self._arc_end)
            self._begin_arc()
        self._move_along_arc(time)

    def hand_over(self, pilot: Pilot) -> None:
        self.pilot = pilot
        self._begin_arc()

    def schedule(self, event: Kidnap | Drive | Resume) -> None:
        """For a time yet to come. The path is as if the event had been known from the start."""
        bisect.insort(self._moves, event, key=lambda move: move.at_s)
        self._arc_end = min(self._arc_end, event.at_s)

    def _move_along_arc(self, time: float) -> None:
        self.time = time
        began, pose, wheel_pose, turned = self._arc_start
        if any(self._wheel_twist):
            self.pose = pose.compose(self._ground_twist.times(time - began).arc())
            self.turned = turned + self._ground_twist.turn * (time - began)
            self.wheel_pose = wheel_pose.compose(self._wheel_twist.times(time - began).arc())

    def _begin_arc(self) -> None:
        while self._moves and self._moves[0].at_s <= self.time:
            if isinstance(move := self._moves.pop(0), Kidnap):
                self.pose = move.to.pose if move.to else self._random_pose()
            else:
                self._by_hand = move.twist if isinstance(move, Drive) else None
        if self._by_hand is None:
            commanded, until = self.pilot.steer(self.time, self.pose)
        else:
            commanded, until = self._by_hand, math.inf
        changes = [t for slip in self._slips for t in (slip.at_s, slip.end_s) if t > self.time]
        until = min([until, *changes, *(move.at_s for move in self._moves[:1])])

        wheels = self._config.feasible(commanded)
        free_for = self._free_for(self._on_ground(wheels))
        self.contacts.mark(self.time, self.pose, is_blocked=not free_for)
        if not free_for:  # The wheels stall, and the robot can at most turn on the spot.
            wheels, free_for = self._config.feasible(Twist(turn=wheels.turn)), _STALL_S
            self._ground_twist = Twist(turn=self._on_ground(wheels).turn)
        else:
            self._ground_twist = self._on_ground(wheels)
        self._wheel_twist = wheels
        self._arc_start = self.time, self.pose, self.wheel_pose, self.turned
        self._arc_end = min(until, self.time + free_for)

    def _on_ground(self, twist: Twist) -> Twist:
        for slip in self._slips:
            if slip.is_active(self.time):
                twist = slip.on_ground(twist, self._wheels)
        return twist

    def _free_for(self, twist: Twist) -> float:
        """For how many seconds `twist` surely meets no wall; zero if it is pressed against one."""
        speed = math.hypot(twist.forward, twist.left)
        if speed == 0:
            return math.inf
        gap = self._world.clearance(self.pose.x, self.pose.y) - self._config.radius_m
        if gap >= _CONTACT_M:
            return gap / speed
        probe_s = min(_CONTACT_M / speed, _STALL_S)
        ahead = self.pose.compose(twist.times(probe_s).arc())
        gap_ahead = self._world.clearance(ahead.x, ahead.y) - self._config.radius_m
        return probe_s if gap_ahead >= min(gap, 0.0) else 0.0

    def _random_pose(self) -> Pose:
        x, y = random_spot(self._world, self._config.radius_m, self._rng, "a kidnap with no 'to'")
        return Pose(x, y, self._rng.uniform(-math.pi, math.pi))


def random_spot(
    world: World, radius: float, rng: np.random.Generator, purpose: str
) -> tuple[float, float]:
    """A uniformly drawn place with room for a disc, in the world's bounds or its free cells."""
    bounds, plan = world.bounds(), world.floor_plan
    for _ in range(1000):
        if plan:
            x, y = plan.random_free_place(rng).tolist()
        elif bounds is not None:
            x, y = rng.uniform(bounds[0], bounds[1], 2).tolist()
        else:
            break
        if world.has_room(x, y, radius):
            return x, y
    raise InputError(
        f"the world has no free spot for {purpose}; give the place, or add to the world"
    )
