"""The simulated robot as a scenario describes it."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from driftcore.geometry.planar import Twist
from driftcore.geometry.trajectory import Trajectory
from driftcore.settings import Placement, Positive, Settings
from sim.controllers import (
    AnyRoute,
    Command,
    CommandSequence,
    Pilot,
    PurePursuit,
    Route,
    RouteFile,
    WaypointFollower,
)
from sim.timed_route import Drive
from sim.trajectory_follower import TrajectoryFollower
from sim.wheels import Wheels

BY_TRUTH = "truth"
"""The value of `steer_by` that names no estimator."""


class RobotConfig(Settings):
    """The simulated robot.

    A wall stops the robot and stalls its wheels, but the robot can still turn and back away. A note
    says so if it is stuck for a tenth of the run or more.
    """

    drive: Literal["differential", "omni", "steered"] = "differential"
    """Two driven wheels, four omni wheels on the diagonals, or a car. A car turns only while it
    rolls. A command that is too tight for its steering is refused, and driving by hand is limited
    to what it can do."""
    radius_m: Positive = 0.2
    """The radius of the robot's round body."""
    track_m: Positive = 0.4
    """The distance between opposite wheels."""
    wheelbase_m: Positive = 1.0
    """The distance between a car's axles. Its body frame is in the middle of the rear axle."""
    max_steering_deg: Annotated[Positive, Field(ge=0.1, le=89)] = 35.0
    """A car's largest steering angle."""
    max_speed_m_s: Positive = 3.0
    """The robot's highest speed."""
    max_turn_deg_s: Positive = 180.0
    """The robot's highest rate of turn."""
    start: Placement = Placement()
    """The robot's true pose at the start, in the world's frame."""
    commands: tuple[Command, ...] = ()
    """Velocities that the robot drives one after another."""
    route: AnyRoute | None = None
    """Waypoints or a trajectory file to follow, in place of `commands`."""
    repeat: bool = False
    """Whether the commands or the route start over when they end."""
    steer_by: str | None = None
    """`"truth"`, or the estimator whose pose is used to follow the route. The default is the truth,
    or on a live robot the first estimator. Each new estimate gives a velocity that holds until the
    next, at most 50 times a second. The robot stands while that estimator is `lost` or `ambiguous`,
    or has had no reading for 3 s. If the estimator has a frame of its own, its first pose is taken
    to be `start`. `simulate` and `stand-in --roam` run no estimator, and steer by the truth."""
    controller: dict[str, Any] | None = None
    """A controller of your own in place of the built-in one: `"my.py:Mine"`, or a table with that
    as `use` and with the controller's options."""

    @model_validator(mode="after")
    def _check_steering(self) -> "RobotConfig":
        if self.commands and self.route:
            raise ValueError("has both commands and a route; keep one")
        if self.steer_by and not self.route:
            raise ValueError("steer_by needs a route to follow; add one, or drop it")
        if self.controller is not None and not isinstance(self.controller.get("use"), str):
            raise ValueError('controller should name its class, as use = "file.py:Class"')
        if self.controller and not isinstance(self.route, Route):
            raise ValueError("a controller needs a route of waypoints; add route.waypoints_m")
        commanded = {f"commands.{i}": command.twist for i, command in enumerate(self.commands)}
        if isinstance(self.route, Route):
            spin = self.route.spin_deg_s
            if spin is not None and self.drive != "omni":
                raise ValueError('route.spin_deg_s needs drive = "omni"')
            commanded["route"] = Twist(self.route.speed_m_s, 0.0, math.radians(spin or 0.0))
        for key, twist in commanded.items():
            if twist.left and self.drive != "omni":
                raise ValueError(f'{key} moves sideways, which needs drive = "omni"')
            if abs(twist.turn) > self._steerable(twist.forward):
                raise ValueError(
                    f"{key} turns more tightly than the steering can; drive faster, turn more "
                    "slowly, or raise max_steering_deg"
                )
            if self.feasible(twist) != twist:
                raise ValueError(f"{key} is beyond max_speed_m_s or max_turn_deg_s; raise them")
        return self

    def feasible(self, twist: Twist) -> Twist:
        """The nearest velocity that this drive can make."""
        left = twist.left if self.drive == "omni" else 0.0
        excess = max(math.hypot(twist.forward, left) / self.max_speed_m_s, 1.0)
        max_turn = min(math.radians(self.max_turn_deg_s), self._steerable(twist.forward / excess))
        turn = min(max(twist.turn, -max_turn), max_turn)
        return Twist(twist.forward / excess, left / excess, turn)

    def wheels(self) -> Wheels:
        return Wheels(self.drive, self.track_m)

    def limits(self) -> Drive:
        max_turn = math.radians(self.max_turn_deg_s)
        return Drive(self.drive, self.max_speed_m_s, max_turn, 1 / self._steerable(1.0))

    def pilot(self, trajectory: Trajectory | None = None) -> Pilot:
        """A route that is a file needs its `trajectory`."""
        if isinstance(self.route, RouteFile):
            if trajectory is None:
                raise ValueError(f"the route {self.route.path} has not been read")
            return TrajectoryFollower(trajectory, self.limits(), self.repeat)
        if self.route and self.drive == "steered":
            tightest = self.feasible(Twist(self.route.speed_m_s, 0.0, math.inf))
            return PurePursuit(self.route, self.repeat, tightest.forward / tightest.turn)
        if self.route:
            return WaypointFollower(self.route, self.repeat, self.drive == "omni")
        return CommandSequence(self.commands, self.repeat)

    def _steerable(self, speed: float) -> float:
        """The greatest turn rate that the steering allows at `speed`."""
        if self.drive != "steered":
            return math.inf
        return abs(speed) * math.tan(math.radians(self.max_steering_deg)) / self.wheelbase_m
