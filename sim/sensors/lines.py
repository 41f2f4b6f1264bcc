"""A simulated line sensor: rays cast along the floor to the nearest painted line."""

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from driftcore.sensors import LineScan, LineSensor
from sim.sensors.base import StaticWorld, register_simulator
from sim.sensors.scans import ScannerConfig, SimulatedScanner


@register_simulator
class LineConfig(LineSensor, ScannerConfig):
    def build(self, name: str, static: StaticWorld, rng: np.random.Generator) -> "SimulatedScanner":
        def cast(pose: Pose, bearings: Floats, discs: Floats) -> Floats:
            ranges = static.world.cast_on_lines(pose.x, pose.y, pose.yaw + bearings)
            in_the_way = static.world.cast(pose.x, pose.y, pose.yaw + bearings, discs)
            return np.where(ranges < in_the_way, ranges, np.inf)

        bearings = np.radians(np.arange(-180, 180 - 1e-9, self.step_deg))
        return SimulatedScanner(self, name, LineScan, bearings, cast, rng)
