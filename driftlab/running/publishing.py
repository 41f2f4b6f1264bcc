"""Hands one estimator's pose and map to a live robot, for `--publish`."""

import threading
from collections.abc import Sequence

from driftcore.errors import InputError, log
from driftcore.interfaces.estimate import PlacedScan
from driftcore.jit import compile_kernels
from driftcore.sensors import Reading
from driftlab.evaluation.framing import Footing
from driftlab.running.loop import Loop
from hardware.clock import steady_time
from hardware.live.robot import LiveRobot
from scenarios.assembly import Assembly
from scenarios.sensor_use import sensors_used
from worlds import scan_map

# These are chosen.
_MAP_PERIOD_S = 5.0  # The least time between two maps that are drawn from scans.
_MAP_SHARE = 0.1  # The most of the time that drawing them may take.


class Publisher:
    """Of the estimator that steers, or else of the first.

    The map is the one that the estimator was given, if it is on it; or else that of its scans.
    """

    def __init__(self, assembly: Assembly) -> None:
        scenario, robot = assembly.scenario, assembly.source
        if not isinstance(robot, LiveRobot):
            raise InputError(
                f"--publish: is for a live robot, and {scenario.name} is a simulation or a log; "
                "name a rig file as the source, or drop it"
            )
        names, guide = assembly.estimators, scenario.robot.steer_by
        self._name = guide if guide in names else next(iter(names))
        self._robot, self._output = robot, robot.allow_publishing(self._name)
        self._drawing: threading.Thread | None = None
        self._map_due = 0.0
        footing = Footing(robot.prior, sensors_used(names[self._name], robot.rig), None)
        given = robot.prior.occupancy if footing.is_on_the_map else None
        self._draws_maps = robot.takes_maps and given is None
        if given:
            robot.publish_map(given)
        elif self._draws_maps:
            compile_kernels(scan_map.__name__)

    def __call__(self, reading: Reading, loop: Loop) -> None:
        runner = loop.runners[self._name]
        if runner.error:
            self._output.fail(reading.time)
        elif runner.latest:
            self._output.correct(runner.time, runner.latest)
            is_due = self._draws_maps and steady_time() >= self._map_due
            if is_due and runner.latest.scans and not (self._drawing and self._drawing.is_alive()):
                scans = list(runner.latest.scans)
                self._drawing = threading.Thread(target=self._draw, args=(scans,), daemon=True)
                self._drawing.start()

    def _draw(self, scans: Sequence[PlacedScan]) -> None:
        """In a thread of its own, since a large map takes longer than the robot's timeout."""
        began = steady_time()
        try:
            self._robot.publish_map(scan_map.occupancy_from_scans(scans))
        except Exception as error:  # A plug-in's scans may be of any shape.
            self._draws_maps = False
            log.warning(f"the scans of {self._name} give no map to publish ({error})")
        self._map_due = began + max(_MAP_PERIOD_S, (steady_time() - began) / _MAP_SHARE)
