"""An uneven floor as a sum of random plane waves, which rolls and pitches the robot.

Its heights are too small to count.
"""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, spatial_rotation
from worlds.config import Unevenness

_WAVES = 6
"""The number of plane waves. It is chosen."""


class Floor:
    def __init__(self, config: Unevenness, rng: np.random.Generator) -> None:
        self.is_flat = not config.slope_deg
        headings = (np.arange(_WAVES) + rng.random(_WAVES)) * math.pi / _WAVES
        numbers = math.tau / (config.wavelength_m * 2 ** rng.uniform(-1, 1, _WAVES))
        phases = rng.uniform(0, math.tau, _WAVES)
        self._waves = np.column_stack(
            [np.cos(headings), np.sin(headings), numbers, phases]
        ).tolist()
        self._steepest = 2 * math.radians(config.slope_deg) / math.sqrt(_WAVES)

    def attitude(self, pose: Pose) -> Floats:
        """(3, 3) the body in the world."""
        east = north = 0.0
        for cos, sin, number, phase in self._waves:
            slope = self._steepest * math.cos(number * (cos * pose.x + sin * pose.y) + phase)
            east, north = east + slope * cos, north + slope * sin
        cos, sin = math.cos(pose.yaw), math.sin(pose.yaw)
        ahead, left = cos * east + sin * north, cos * north - sin * east
        return spatial_rotation(pose.yaw, -math.atan(ahead), math.atan(left))

    def place(self, pose: Pose, point: Floats) -> tuple[Floats, Floats]:
        """Where a `point` of the body is in the world, and the body's attitude."""
        attitude = self.attitude(pose)
        return attitude @ point + (pose.x, pose.y, 0.0), attitude
