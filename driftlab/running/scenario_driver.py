"""Closes the loop: drives a simulated or a live robot by a scenario's commands or route."""

import math

import numpy as np

from driftcore.errors import ControllerError, InputError, log
from driftcore.geometry.geodesy import Datum
from driftcore.geometry.planar import Pose, Twist
from driftcore.geometry.trajectory import Trajectory
from driftcore.interfaces.controller import Leg
from driftcore.interfaces.estimate import STALE_S, Estimate, Health
from driftcore.interfaces.source import Robot, check_twist
from driftcore.io.plugins import describe_failure, reference_to
from driftcore.sensors import Reading
from driftlab.evaluation.framing import Footing
from driftlab.running.loop import Loop, Runner
from hardware.live.robot import LiveRobot
from scenarios.assembly import Assembly
from scenarios.route_file import read_route
from scenarios.sensor_use import sensors_used
from sim.controllers import RouteFile, WaypointFollower
from sim.robot import BY_TRUTH
from sim.simulator import Simulator

# A controller is asked no more often than once in this many seconds; chosen.
_LEAST_PERIOD_S = 0.02


def driver_for(assembly: Assembly, drive: bool) -> "ScenarioDriver | None":
    """None for a robot that is left alone, or a simulated one that finds its way by itself."""
    scenario = assembly.scenario
    is_in_loop = scenario.robot.steer_by not in (None, BY_TRUTH) or assembly.controller
    return ScenarioDriver(assembly) if (drive if scenario.source else is_in_loop) else None


class ScenarioDriver:
    """Commands go by the readings' clock, which stops while the robot is held up.

    The robot stands while the estimator that steers is lost or ambiguous, and for good once that
    one fails. A live robot does so whichever estimator fails.
    """

    def __init__(self, assembly: Assembly) -> None:
        scenario, robot = assembly.scenario, assembly.source
        config = self._config = scenario.robot
        if not isinstance(robot, Robot):
            raise InputError(f"{scenario.source['path']}: is a log, which cannot be driven")
        if scenario.source:
            _check_for_live(assembly)
        if isinstance(robot, LiveRobot):
            robot.allow_driving()
        elif isinstance(robot, Simulator):
            robot.steer(Twist())
        default = next(iter(assembly.estimators)) if scenario.source else BY_TRUTH
        self.steered_by = config.steer_by or default
        self.pilot = config.pilot(read_route(config))
        self.driven_s = 0.0
        self.held_s: dict[str, float] = {}
        """By the reason, for how long the robot had to stand."""
        self.frame = RouteFrame(assembly, self.steered_by)
        self._robot, self._controller = robot, assembly.controller
        self._last: float | None = None
        self._steered_at, self._twist = -math.inf, Twist()

    def __call__(self, reading: Reading, loop: Loop) -> None:
        robot = self._robot
        step = 0.0 if self._last is None else reading.time - self._last
        self._last = reading.time
        if self._controller:
            try:
                self._controller.update(reading)
            except (Exception, SystemExit) as error:
                raise self._failure(error) from error
        before = self._twist
        if reason := self._why_stand(reading.time, loop):
            if reason not in self.held_s and robot.is_live:
                log.warning(f"the robot is told to stop: {reason}")
            self.held_s[reason] = self.held_s.get(reason, 0.0) + step
            self._twist = Twist()
        else:
            self.driven_s += robot.time_obeyed(step) if isinstance(robot, LiveRobot) else step
            self._twist = self._config.feasible(self._command(loop))
        if not isinstance(robot, Simulator):
            robot.drive(self._twist)
        elif self._twist != before:
            robot.steer(self._twist)

    def _why_stand(self, now: float, loop: Loop) -> str | None:
        guide = loop.runners.get(self.steered_by)
        for runner in loop.runners.values():
            if runner.error and (runner is guide or not isinstance(self._robot, Simulator)):
                return f"{runner.name} has failed"
        if not (guide and self._config.route):
            return None
        if guide.latest is None:
            return f"{guide.name} has no estimate" if self.driven_s > STALE_S else None
        if guide.latest.pose is None:
            return f"{guide.name} has no position to follow the route by"
        if guide.latest.health in (Health.LOST, Health.AMBIGUOUS):
            return f"{guide.name} is {guide.latest.health}"
        return f"{guide.name} gets no readings" if now - guide.time > STALE_S else None

    def _command(self, loop: Loop) -> Twist:
        if not self._config.route:
            return self.pilot.steer(self.driven_s, Pose())[0]
        guide, robot = loop.runners.get(self.steered_by), self._robot
        time = robot.time if guide is None and isinstance(robot, Simulator) else _stamp(guide)
        period = time - self._steered_at  # It is NaN until there is an estimate.
        if math.isnan(period) or period < _LEAST_PERIOD_S:
            return self._twist
        self._steered_at, estimate = time, self._estimate(guide)
        assert estimate.pose is not None
        if not isinstance(self.pilot, WaypointFollower):
            return self.pilot.steer(self.driven_s, estimate.pose)[0]
        if (leg := self.pilot.leg(time, estimate.pose)) is None:
            return Twist()
        if self._controller:
            return self._ask_plug_in(time, estimate, leg)
        return self.pilot.toward(leg.goal, estimate.pose, period if period < STALE_S else 0.0)

    def _estimate(self, guide: Runner | None) -> Estimate:
        if guide and guide.latest:
            return self.frame.placed(guide.latest)
        assert isinstance(self._robot, Simulator)
        return Estimate(self._robot.pose)

    def _ask_plug_in(self, time: float, estimate: Estimate, leg: Leg) -> Twist:
        assert self._controller
        try:
            twist = self._controller.steer(time, estimate, leg)
            if not isinstance(twist, Twist):
                raise TypeError(f"steer() should return a driftlab.Twist, not {twist!r}")
            return check_twist(twist)
        except (Exception, SystemExit) as error:
            raise self._failure(error) from error

    def _failure(self, error: BaseException) -> ControllerError:
        reference = reference_to(type(self._controller))
        failure = describe_failure(error, reference)
        return ControllerError(f"{reference}: at {self._last} s the controller {failure}")


class RouteFrame:
    """Takes an estimate into the route's frame, with no help from the truth.

    Without a map or a datum that the two share, the route begins at `robot.start`. The robot
    stands until its first sound estimate, so that estimate is of the same place.
    """

    def __init__(self, assembly: Assembly, name: str) -> None:
        estimator, source = assembly.estimators.get(name), assembly.source
        sensors = sensors_used(estimator, source.rig) if estimator else {}
        self._footing = Footing(source.prior, sensors, None)
        self._start = Trajectory.planar(np.zeros(1), np.array([assembly.scenario.robot.start.pose]))
        self._first: Pose | None = None
        self._origin = Pose()

    @property
    def is_given(self) -> bool:
        """Whether a start, a map or a datum fixes it, which a truth may be taken to share."""
        return self._footing.is_on_the_map or self._footing.stated_datum is not None

    def placed(self, estimate: Estimate) -> Estimate:
        assert estimate.pose is not None
        pose = Pose(*map(float, estimate.pose))
        if self._first is None or estimate.datum != self._footing.datum:
            self._tie(self._first or pose, estimate.datum)
        covariance = estimate.covariance
        if covariance is not None:
            cos, sin = math.cos(self._origin.yaw), math.sin(self._origin.yaw)
            turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
            covariance = turn @ covariance @ turn.T
        return Estimate(self._origin.compose(pose), covariance, estimate.health)

    def _tie(self, first: Pose, datum: Datum | None) -> None:
        self._first, self._footing = first, self._footing._replace(datum=datum)
        self._origin = self._footing.frame(np.array([first]), self._start).pose


def _stamp(guide: Runner | None) -> float:
    return guide.time if guide and guide.latest else math.nan


def _check_for_live(assembly: Assembly) -> None:
    name, config = assembly.scenario.name, assembly.scenario.robot
    if not (config.commands or config.route):
        raise InputError(f"{name}: has no way to drive; add robot.commands or a route")
    if isinstance(config.route, RouteFile):
        raise InputError(
            f"{name}: robot.route: a trajectory file is for the simulator, since it "
            "does not wait for a robot that has to stop; give waypoints_m, or drop --drive"
        )
    if config.steer_by == BY_TRUTH:
        raise InputError(
            f"{name}: robot.steer_by: the truth steers only a simulated robot; name an estimator"
        )
