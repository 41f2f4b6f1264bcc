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
from sim.sensors.base import Stage, register_simulator
from sim.sensors.scans import RayPlan, Rays


@register_simulator
class LaserPlan(Laser, RayPlan):
    beams: Annotated[Count, Field(le=MAX_BEAMS)] = 360
    fov_deg: Annotated[Positive, Field(le=360)] = 360.0

    def build(self, name: str, stage: Stage, rng: np.random.Generator) -> "Rays":
        world = stage.world.at_height(self.height_m)

        def cast(pose: Pose, bearings: Floats, discs: Floats) -> Floats:
            directions = pose.yaw - bearings if self.upside_down else pose.yaw + bearings
            return world.cast(pose.x, pose.y, directions, discs[discs[:, 3] >= self.height_m])

        half = math.radians(self.fov_deg) / 2
        bearings = np.linspace(-half, half, self.beams, endpoint=self.fov_deg < 360)
        return LaserRays(self, name, RangeScan, bearings, cast, rng)


class LaserRays(Rays):
    first_sample = 0  # ego-motion starts from a look at the start
