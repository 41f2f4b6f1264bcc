"""The metrics and the notes on how the robot drove: its route, its goals and its collisions."""

from typing import NamedTuple

import numpy as np

from driftcore.geometry.planar import Pose, compose_all
from driftcore.geometry.trajectory import Trajectory
from driftlab.evaluation.route_scoring import (
    distances_from_legs,
    distances_from_line,
    goals_reached,
    route_errors,
)
from driftlab.running.scenario_driver import ScenarioDriver
from scenarios.assembly import Assembly
from scenarios.limits import ROUTE_METRICS
from scenarios.route_file import route_corners
from sim.contacts import Contacts
from sim.controllers import Pilot, Route, RouteFile, WaypointFollower
from sim.robot import BY_TRUTH, RobotConfig
from sim.simulator import Simulator
from worlds.world import World

# These are chosen.
_NOTED_SHARE = 0.1  # A robot that is stuck or held up for this share of a run gets a note.
_TOUCHING_M = 0.005  # A live robot whose true outline is this near a wall is against it.


class Review(NamedTuple):
    estimator: str
    """The one that steered, or else the first. The metrics are filed under it."""
    metrics: dict[str, float]
    notes: list[str]


def review_drive(
    assembly: Assembly, driver: ScenarioDriver | None, truth: Trajectory | None
) -> Review:
    """A simulated robot that finds its way by itself has metrics only if they are asked for."""
    scenario, robot = assembly.scenario, assembly.source
    guide = driver.steered_by if driver else BY_TRUTH
    review = Review(next(iter(assembly.estimators)) if guide == BY_TRUTH else guide, {}, [])
    if driver:
        review.notes.extend(_holds(driver))
    if truth is None or len(truth) < 2:
        return review
    contacts: Contacts | None
    if isinstance(robot, Simulator):
        pilot, contacts = driver.pilot if driver else robot.pilot, robot.contacts
    elif driver and (truth := _in_route_frame(truth, driver, scenario.robot.start.pose)):
        pilot, contacts = driver.pilot, _contacts_along(truth, assembly)
    else:
        return review
    of_walls = _wall_metrics(contacts, truth) if contacts else {}
    if driver or scenario.robot.steer_by or any(x.metric in ROUTE_METRICS for x in scenario.limits):
        review.metrics.update(_route_metrics(scenario.robot, pilot, truth) | of_walls)
        if scenario.robot.route:
            review.notes.insert(0, _summary(guide, scenario.robot, pilot, review.metrics))
    if contacts and of_walls["stuck_share"] >= _NOTED_SHARE:
        time, (x, y, _) = contacts.collisions[-1]
        review.notes.append(
            f"the robot was stuck against a wall for {of_walls['stuck_share']:.0%} of the run, "
            f"last at ({x:.1f}, {y:.1f}) from {time - truth.times[0]:.1f} s"
        )
    return review


def _holds(driver: ScenarioDriver) -> list[str]:
    total = driver.driven_s + sum(driver.held_s.values())
    return [
        f"the robot was told to stop for {seconds:.1f} s: {reason}"
        for reason, seconds in driver.held_s.items()
        if seconds > _NOTED_SHARE * total
    ]


def _in_route_frame(truth: Trajectory, driver: ScenarioDriver, start: Pose) -> Trajectory | None:
    """None if nothing ties a live robot's truth to its route."""
    if driver.frame.is_given and truth.shares_frame:
        return truth
    if driver.frame.is_given or not truth.has_orientation:
        return None
    origin = start.compose(Pose(*truth.poses[0]).inverse())
    return Trajectory.planar(
        truth.times, compose_all(np.tile(origin, (len(truth), 1)), truth.poses)
    )


def _contacts_along(path: Trajectory, assembly: Assembly) -> Contacts | None:
    """A live robot reports no collisions, so they are taken from the scenario's walls."""
    world, contacts = World(assembly.scenario.world), Contacts()
    if not len(world.walls):
        return None
    reach = assembly.scenario.robot.radius_m + _TOUCHING_M
    for time, (x, y, yaw) in zip(path.times.tolist(), path.poses.tolist(), strict=True):
        contacts.mark(time, Pose(x, y, yaw), is_blocked=world.clearance(x, y) < reach)
    return contacts


def _wall_metrics(contacts: Contacts, path: Trajectory) -> dict[str, float]:
    began, ended = path.times[[0, -1]].tolist()
    share = min(max(contacts.blocked_s(ended) / (ended - began), 0.0), 1.0)
    return {"collisions": len(contacts.collisions), "stuck_share": share}


def _route_metrics(robot: RobotConfig, pilot: Pilot, path: Trajectory) -> dict[str, float]:
    if isinstance(robot.route, RouteFile):
        return route_errors(path, distances_from_line(path, route_corners(robot)))
    if not (robot.route and isinstance(pilot, WaypointFollower)):
        return {}
    route, arrivals = robot.route, pilot.arrivals
    goals = route.waypoints_m * (len(arrivals) // len(route.waypoints_m) + 1 if robot.repeat else 1)
    corners = np.array([robot.start.pose[:2], *goals])
    metrics = route_errors(path, distances_from_legs(path, corners, arrivals))
    radius = route.goal_radius_m or 2 * route.tolerance_m
    metrics["goals_reached"] = goals_reached(path, arrivals, radius)
    if len(arrivals) == len(goals):
        metrics["route_time_s"] = max(arrivals[-1][0] - path.times.item(0), 0.0)
    return metrics


def _summary(guide: str, robot: RobotConfig, pilot: Pilot, metrics: dict[str, float]) -> str:
    parts = []
    if isinstance(robot.route, Route) and isinstance(pilot, WaypointFollower):
        # A route that repeats has no end, so only the goals that it came to are counted.
        goals = len(pilot.arrivals if robot.repeat else robot.route.waypoints_m)
        parts.append(
            f"reached {metrics['goals_reached']} of {goals} goals" if goals else "reached no goal"
        )
    if (count := metrics.get("collisions")) is not None:
        parts.append(f"had {count or 'no'} collision{'s' * (count != 1)}")
    if "route_max_m" in metrics:
        parts.append(f"kept within {metrics['route_max_m']:.2f} m of its route")
    listed = " and ".join(filter(None, (", ".join(parts[:-1]), parts[-1])))
    name = "the truth" if guide == BY_TRUTH else guide
    return f"steered by {name}, the robot {listed}"
