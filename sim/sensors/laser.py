"""A simulated planar laser: rays cast to the walls and movers at its height."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from driftcore.arrays import Floats
from driftcore.bounds import MAX_BEAMS
from driftcore.geometry.planar import Pose
from driftcore.sensors import Laser, RangeScan
from driftcore.settings import Count, Positive
from sim.sensors.base import StaticWorld, register_simulator
from sim.sensors.scans import ScannerConfig, SimulatedScanner


@register_simulator
class LaserConfig(Laser, ScannerConfig):
    beams: Annotated[Count, Field(le=MAX_BEAMS)] = 360
    fov_deg: Annotated[Positive, Field(le=360)] = 360.0

    def build(self, name: str, static: StaticWorld, rng: np.random.Generator) -> "SimulatedScanner":
        world = static.world.at_height(self.height_m)

        def cast(pose: Pose, bearings: Floats, discs: Floats) -> Floats:
            directions = pose.yaw - bearings if self.upside_down else pose.yaw + bearings
            return world.cast(pose.x, pose.y, directions, discs[discs[:, 3] >= self.height_m])

        half = math.radians(self.fov_deg) / 2
        bearings = np.linspace(-half, half, self.beams, endpoint=self.fov_deg < 360)
        return SimulatedLaser(self, name, RangeScan, bearings, cast, rng)


class SimulatedLaser(SimulatedScanner):
    first_sample = 0  # Scan matching needs a scan at the start pose.
