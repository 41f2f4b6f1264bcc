"""Drives a live robot by a scenario's commands or route."""

from driftcore.errors import InputError, log
from driftcore.geometry.planar import Pose, Twist
from driftcore.interfaces.estimate import Health
from driftcore.interfaces.source import Robot
from driftcore.sensors import Reading
from driftlab.running.loop import Loop
from hardware.live.robot import LiveRobot
from scenarios.assembly import Assembly
from sim.controllers import RouteFile


class ScenarioDriver:
    """Commands go by the readings' clock, which stops while a live robot is held up. A route
    is followed by the first estimator's pose.

    The robot stands while that one is lost or ambiguous, and for good once any estimator fails.
    """

    def __init__(self, assembly: Assembly) -> None:
        scenario, robot = assembly.scenario, assembly.source
        if not isinstance(robot, Robot):
            raise InputError(f"{scenario.source['path']}: is a log, which cannot be driven")
        if not (scenario.robot.commands or scenario.robot.route):
            raise InputError(f"{scenario.name}: has no way to drive; add robot.commands or a route")
        if isinstance(scenario.robot.route, RouteFile):
            raise InputError(
                f"{scenario.name}: robot.route: a trajectory file is for the simulator, since it "
                "does not wait for a robot that has to stop; give waypoints_m, or drop --drive"
            )
        if isinstance(robot, LiveRobot):
            robot.allow_driving()
        self._robot, self._config = robot, scenario.robot
        self._controller = scenario.robot.controller()
        self._frame = Pose() if robot.prior.fixes_frame else scenario.robot.start.pose
        self._last: float | None = None
        self._elapsed = 0.0
        self._told: set[str] = set()

    def __call__(self, reading: Reading, loop: Loop) -> None:
        step, self._last = 0.0 if self._last is None else reading.time - self._last, reading.time
        self._elapsed += (
            self._robot.time_obeyed(step) if isinstance(self._robot, LiveRobot) else step
        )
        self._robot.drive(self._config.feasible(self._command(self._elapsed, loop)))

    def _command(self, time: float, loop: Loop) -> Twist:
        for runner in loop.runners.values():
            if runner.error:
                return self._stand(f"{runner.name} has failed")
        if not self._config.route:
            return self._controller.steer(time, Pose())[0]
        guide = next(iter(loop.runners.values()))
        if guide.latest is None:
            return Twist()
        if guide.latest.pose is None:
            return self._stand(f"{guide.name} has no position to follow the route by")
        if guide.latest.health in (Health.LOST, Health.AMBIGUOUS):
            return self._stand(f"{guide.name} is {guide.latest.health}")
        return self._controller.steer(time, self._frame.compose(Pose(*guide.latest.pose)))[0]

    def _stand(self, reason: str) -> Twist:
        if reason not in self._told:
            self._told.add(reason)
            log.warning(f"the robot is told to stop: {reason}")
        return Twist()
