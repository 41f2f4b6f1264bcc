"""The `stand-in` command: the simulator served over a serial link or ROS 2 topics."""

import contextlib
import math
import signal
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import tomli_w

from driftcore.bounds import MAX_DURATION_S
from driftcore.errors import InputError
from driftcore.geometry.planar import Twist
from driftcore.io.whole_files import replacing
from driftcore.jit import compile_kernels
from driftcore.sensors import ImuSensor
from hardware.clock import steady_time
from hardware.stand_in.ends import RobotEnd
from hardware.stand_in.ros_end import RosEnd
from hardware.stand_in.terminal_end import TerminalEnd
from hardware.true_poses import TRUTH, TruePose
from scenarios.assembly import build_source
from scenarios.loading import Provenance
from scenarios.schema import Scenario
from sim.events import Kidnap
from sim.simulator import Simulator
from worlds import kernels as world_kernels

# The first line of the rig file. Its start marks a file that may be replaced.
_HEADER = "# Written by `driftlab stand-in`, and good for as long as that runs.\n"
# The least simulated seconds between true poses on the link; chosen.
_TRUTH_PERIOD_S = 0.01
# Seconds to wait for a new client, which clears its port after opening it; chosen.
_GREETING_S = 0.3
# A simulation that has fallen behind catches up by at most this many seconds; chosen.
_MOST_BEHIND_S = 0.1


def serve(
    scenario: Scenario,
    origin: Provenance,
    rig_path: Path,
    ros2: bool,
    roam: bool,
    speed: float,
    on_ready: Callable[[], None],
) -> None:
    """Each new client finds the robot at its start, as a board does that resets when opened."""
    if scenario.source:
        raise InputError(f"{origin.file}: is not simulated; drop its source")
    endless = scenario.model_copy(update={"duration_s": MAX_DURATION_S, "rig": {}})

    def new_robot() -> Simulator:
        robot = build_source(endless, origin)
        assert isinstance(robot, Simulator)
        if not roam:
            robot.drive(Twist())
        return robot

    rehearsal = new_robot()
    # One reading of every sensor compiles the simulator's kernels.
    next(r for r in rehearsal.raw_readings() if r.time >= 1 / _slowest(scenario))
    compile_kernels(world_kernels.__name__)  # A robot at rest has not called them all.
    timeout_s = min(max(0.5, 3 / _slowest(scenario) / speed), 10.0)
    end: RobotEnd = RosEnd(rehearsal.rig, timeout_s) if ros2 else TerminalEnd(rehearsal.rig)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.closing(end), contextlib.suppress(KeyboardInterrupt):
        _write_rig(rig_path, _rig_table(scenario, rehearsal, end, timeout_s, speed))
        on_ready()
        while True:
            robot = new_robot()
            while not end.has_client():
                end.receive(0.05)
            time.sleep(_GREETING_S)
            _Session(robot, end, speed).run()


class _Session:
    def __init__(self, robot: Simulator, end: RobotEnd, speed: float) -> None:
        self._robot, self._end, self._speed = robot, end, speed
        self._origin = steady_time()  # The simulated clock showed zero then.
        self._stop_at = math.inf
        robot.pace = self._wait_for

    def run(self) -> None:
        self._end.begin()
        truth_at = -math.inf
        for reading in self._robot.raw_readings():
            if self._robot.time >= truth_at + _TRUTH_PERIOD_S:
                truth_at = self._robot.time
                self._end.send(TruePose(truth_at, TRUTH, self._robot.true_pose()))
            self._end.send(reading)
            if not self._end.has_client():
                return

    def _wait_for(self, simulated: float) -> None:
        """Obey orders until it is that late. Having fallen behind, it does not race ahead."""
        if simulated <= self._robot.time:
            return
        self._origin = max(self._origin, steady_time() - _MOST_BEHIND_S - simulated / self._speed)
        due = self._origin + simulated / self._speed
        while True:
            order = self._end.receive(max(min(due, self._stop_at) - steady_time(), 0))
            now = steady_time()
            if order or now >= self._stop_at:
                self._robot.advance_to(min((now - self._origin) * self._speed, simulated))
                self._robot.drive(order.twist if order else Twist())
                self._stop_at = now + order.timeout_s if order else math.inf
            if now >= due:
                return


def _slowest(scenario: Scenario) -> float:
    return min(sensor.rate_hz for sensor in scenario.sensors.values())


def _rig_table(
    scenario: Scenario, robot: Simulator, end: RobotEnd, timeout_s: float, speed: float
) -> dict[str, Any]:
    sensors = robot.rig.model_dump(mode="json", exclude_none=True)["sensors"]
    if isinstance(end, RosEnd):
        for name, table in sensors.items():  # Topics overtake each other.
            table["latency_s"] += 0.05 * max(speed, 1)
            if name in robot.rig.of_type(ImuSensor):
                table |= {"gyro_unit": "rad/s", "accel_unit": "m/s2"}
    plan = scenario.robot
    return {
        "format": 1,
        "description": f"A stand-in for the robot of {scenario.name}",
        "devices": {"robot": end.device_table() | {"patience_s": max(5.0, 2 * timeout_s)}},
        "drive": {
            "max_speed_m_s": plan.max_speed_m_s,
            "max_turn_deg_s": plan.max_turn_deg_s,
            "sideways": plan.drive == "omni",
            "timeout_s": timeout_s,
        },
        "sensors": sensors,
        "truth": {
            "landmarks": [
                mark.model_dump() for mark in scenario.world.landmarks + scenario.world.beacons
            ],
            "cameras": {name: c.pose.model_dump() for name, c in scenario.fixed_cameras.items()},
            "kidnaps_s": [event.at_s for event in scenario.events if isinstance(event, Kidnap)],
        },
    }


def _write_rig(path: Path, table: dict[str, Any]) -> None:
    """Whole at once, since a script may be waiting for it, and over none but a stand-in's."""
    try:
        if path.exists() and not path.read_bytes().startswith(_HEADER[:30].encode()):
            raise InputError(
                f"{path}: is there already, and is not a stand-in's; give another --rig"
            )
        with replacing(path) as draft:
            draft.write_text(_HEADER + tomli_w.dumps(table), "utf-8")
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); give another --rig"
        ) from None
