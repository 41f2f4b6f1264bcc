"""A trajectory file as the robot's route, and the keys of a scenario that default from it."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from driftcore.arrays import Floats
from driftcore.bounds import MAX_DURATION_S
from driftcore.errors import InputError
from driftcore.geometry.trajectory import Trajectory
from driftcore.io.text import locate
from driftcore.settings import Origin, validate
from hardware.logs.truth_files import read_truth
from sim.controllers import Route, RouteFile
from sim.robot import RobotConfig
from sim.timed_route import planar_path

_SHORTEST_S = 0.01
"""The least that a route lasts. It is chosen."""


def anchor_route(robot: object, folder: Path) -> None:
    """If `robot` is a table whose route is a file, make that a table with an absolute path."""
    if not isinstance(robot, dict):
        return
    if isinstance(robot.get("route"), str):
        robot["route"] = {"path": robot["route"]}
    if isinstance(route := robot.get("route"), dict) and isinstance(route.get("path"), str):
        route["path"] = str(locate(route["path"], folder).resolve())


def read_route(robot: RobotConfig) -> Trajectory | None:
    """None unless its route is a file."""
    if not isinstance(robot.route, RouteFile):
        return None
    trajectory = read_truth(Path(robot.route.path))
    length = float(trajectory.times[-1] - trajectory.times[0]) if len(trajectory) else 0.0
    if not _SHORTEST_S <= length <= MAX_DURATION_S:
        raise InputError(
            f"{robot.route.path}: lasts {length:,.6g} s, and a route should last from "
            f"{_SHORTEST_S} s to the limit of {MAX_DURATION_S:,} s; check its times"
        )
    return trajectory


def route_corners(robot: RobotConfig) -> Floats:
    """(n, 2) the line that the robot is to keep to, from its start; no rows without a route."""
    if (trajectory := read_route(robot)) is not None:
        return trajectory.positions[:, :2]
    if not isinstance(robot.route, Route):
        return np.empty((0, 2))
    waypoints = robot.route.waypoints_m
    return np.array([robot.start.pose[:2], *waypoints, *waypoints[: robot.repeat]])


def default_from_route(table: dict[str, Any], origin: Origin) -> None:
    """Give a scenario whose route is a file the start and the duration that it lacks."""
    keys = table.get("robot")
    if not isinstance(keys, dict) or ("start" in keys and "duration_s" in table):
        return
    robot = validate(RobotConfig, keys, origin, "robot")
    if (trajectory := read_route(robot)) is not None:
        times, poses = planar_path(trajectory, robot.limits())
        x, y, yaw = poses[0].tolist()
        keys.setdefault("start", {"x_m": x, "y_m": y, "yaw_deg": math.degrees(yaw)})
        table.setdefault("duration_s", times.item(-1))
