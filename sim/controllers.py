"""The built-in pilots of a robot: timed commands, and waypoint followers."""

import math
from typing import Annotated, Protocol

from pydantic import Discriminator, Field, Tag

from driftcore.geometry.planar import Pose, Twist, wrap
from driftcore.interfaces.controller import Leg
from driftcore.settings import Point, Positive, Real, Settings


class Pilot(Protocol):
    def steer(self, time: float, pose: Pose) -> tuple[Twist, float]:
        """The velocity wanted at `time`, and the later time at which to ask again."""


class Command(Settings):
    """A velocity that the robot holds for some time."""

    duration_s: Annotated[Positive, Field(ge=1e-3)]
    """How long the command lasts."""
    forward_m_s: Real = 0.0
    """The forward speed."""
    left_m_s: Real = 0.0
    """The speed to the left, which only an omni drive can have."""
    turn_deg_s: Real = 0.0
    """The rate of turn, counter-clockwise."""

    @property
    def twist(self) -> Twist:
        return Twist(self.forward_m_s, self.left_m_s, math.radians(self.turn_deg_s))


class CommandSequence:
    """Plays commands one after another, then stops or starts over."""

    def __init__(self, commands: tuple[Command, ...], repeat: bool) -> None:
        self._commands = commands
        self._repeat = repeat
        self._started = 0
        self._twist, self._until = Twist(), 0.0

    def steer(self, time: float, pose: Pose) -> tuple[Twist, float]:
        while time >= self._until:
            if not self._commands or (self._started == len(self._commands) and not self._repeat):
                return Twist(), math.inf
            command = self._commands[self._started % len(self._commands)]
            self._started += 1
            self._twist, self._until = command.twist, round(self._until + command.duration_s, 6)
        return self._twist, self._until


class Route(Settings):
    """Waypoints that the robot visits in order, along straight lines.

    A steered drive follows them by pure pursuit, on arcs no tighter than its steering and
    `max_turn_deg_s` allow. It drives past a waypoint that is too close to turn to, and comes back.
    """

    waypoints_m: Annotated[tuple[Point, ...], Field(min_length=1)]
    """The points to visit, in the world's frame."""
    speed_m_s: Positive = 0.5
    """The speed along the route."""
    tolerance_m: Positive = 0.1
    """The robot goes on to the next waypoint when the pose that steers is this near to the present
    one. To let a steered drive round the corners, give about its turning radius."""
    goal_radius_m: Positive | None = None
    """How near to the waypoint the robot must then truly be, for `goals_reached` to count it. By
    default it is twice `tolerance_m`."""
    spin_deg_s: Real | None = None
    """If this is given, an omni drive turns at this rate instead of facing the way it goes."""


class RouteFile(Settings):
    """A recorded trajectory that the robot drives with the file's own timing, from time 0.

    `robot.route = "path.tum"` is short for this table. By default `robot.start` is the file's first
    pose, and `duration_s` is its length. The wheels make the motion, so odometry and an IMU agree
    with the truth.

    - An omni drive passes through every pose, jitter included.
    - Any other drive averages poses that are under 75 ms apart, and turns into any sideways slip.
      On recorded paths it keeps within 1 to 4 cm RMS.
    - Where poses repeat, the wheels stand exactly still.
    - If the file has only positions, the robot faces the way it goes, and turns for a corner during
      the stop there. A steered drive reverses where the path doubles back.
    - The robot crosses a gap in the file on an arc, or on a smooth curve if its drive cannot make
      that arc.
    - If the file exceeds `max_speed_m_s` or `max_turn_deg_s`, the robot keeps to the path, runs
      late, and catches up when it can.
    - After a wall, a slip, a kidnapping or another `start`, the robot heads back to where it should
      be by then. It plans no way round walls.
    - With `repeat`, the robot drives from the last pose to the first, and starts over.

    A note says so if the robot is ever over 0.3 m from where the file has it. `--drive` refuses
    such a route for a live robot, but `stand-in --roam` drives it.
    """

    path: str
    """The trajectory's file, in any format that `--truth` reads."""


def _kind_of_route(route: object) -> str:
    is_file = isinstance(route, RouteFile) or (isinstance(route, dict) and "path" in route)
    return "file" if is_file else "waypoints"


AnyRoute = Annotated[
    Annotated[Route, Tag("waypoints")] | Annotated[RouteFile, Tag("file")],
    Discriminator(_kind_of_route),
]


class WaypointFollower:
    """Heads straight for each waypoint in turn."""

    PERIOD_S = 0.05
    """The control period. It is chosen."""
    TURN_GAIN = 3.0
    """The turn rate in rad/s for each radian of heading error. It is chosen."""

    def __init__(self, route: Route, repeat: bool, can_go_sideways: bool) -> None:
        self._route = route
        self._repeat = repeat
        self._can_go_sideways = can_go_sideways
        self._reached = 0
        self._set_out_from: tuple[float, float] | None = None
        self._is_resting = False
        self.arrivals: list[tuple[float, tuple[float, float]]] = []
        """When the pose that steers came to which waypoint."""

    def steer(self, time: float, pose: Pose) -> tuple[Twist, float]:
        if (leg := self.leg(time, pose)) is None:
            return Twist(), math.inf
        return self.toward(leg.goal, pose, self.PERIOD_S), time + self.PERIOD_S

    def leg(self, time: float, pose: Pose) -> Leg | None:
        """The one that a robot at `pose` is on; None once there is nowhere left to go."""
        route, points = self._route, self._route.waypoints_m
        self._set_out_from = self._set_out_from or (pose.x, pose.y)
        for _ in points:
            if self._reached == len(points) and not self._repeat:
                break
            x, y = goal = points[self._reached % len(points)]
            if math.hypot(x - pose.x, y - pose.y) > route.tolerance_m:
                self._is_resting = False
                return Leg(self._set_out_from, goal, route.speed_m_s)
            self._reached, self._set_out_from = self._reached + 1, goal
            if not self._is_resting:
                self.arrivals.append((time, goal))
        self._is_resting = True
        return None

    def toward(self, goal: tuple[float, float], pose: Pose, period: float) -> Twist:
        """A velocity that overshoots nothing if it is held for `period` seconds."""
        x, y = goal[0] - pose.x, goal[1] - pose.y
        off_course = wrap(math.atan2(y, x) - pose.yaw)
        return self._toward(math.hypot(x, y), off_course, max(period, self.PERIOD_S))

    def _toward(self, distance: float, off_course: float, period: float) -> Twist:
        speed = min(self._route.speed_m_s, distance / period)
        turn = min(self.TURN_GAIN, 1 / period) * off_course
        if not self._can_go_sideways:
            # Slowing down when off course keeps it from circling a waypoint for ever.
            return Twist(speed * max(math.cos(2 * min(abs(off_course), 1.0)), 0.0), 0.0, turn)
        if self._route.spin_deg_s is not None:
            turn = math.radians(self._route.spin_deg_s)
        return Twist(speed * math.cos(off_course), speed * math.sin(off_course), turn)


class PurePursuit(WaypointFollower):
    """Steers along the arc to a point on the way to the waypoint (pure pursuit)."""

    def __init__(self, route: Route, repeat: bool, turning_radius: float) -> None:
        super().__init__(route, repeat, can_go_sideways=False)
        self._radius = turning_radius

    def _toward(self, distance: float, off_course: float, period: float) -> Twist:
        speed, radius = min(self._route.speed_m_s, distance / period), self._radius
        ahead, aside = distance * math.cos(off_course), distance * abs(math.sin(off_course))
        if math.hypot(ahead, aside - radius) < radius - self._route.tolerance_m / 2:
            return Twist(speed)  # It is inside the turning circle, and would be circled for ever.
        look_ahead = min(distance, max(2 * radius, 2 * speed * period))
        curvature = 2 * math.sin(min(abs(off_course), math.pi / 2)) / look_ahead
        return Twist(speed, 0.0, math.copysign(speed * min(curvature, 1 / radius), off_course))


class ManualControl:
    """Holds the velocity that `Robot.drive` last gave."""

    def __init__(self, twist: Twist) -> None:
        self._twist = twist

    def steer(self, time: float, pose: Pose) -> tuple[Twist, float]:
        return self._twist, math.inf
