"""Wheel kinematics of an axle, as of a differential drive or a car's rear, and of an omni drive."""

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Twist

_DIAGONAL = 0.5**0.5
"""The cosine of 45 degrees, at which the omni wheels stand."""


class Wheels:
    def __init__(self, drive: str, track: float) -> None:
        """Two wheels side by side, or four omni wheels on the diagonals; `track` metres apart."""
        arm, d = track / 2, _DIAGONAL
        differential = {"left": (1, 0, -arm), "right": (1, 0, arm)}
        omni = {
            "front-left": (d, -d, -arm),
            "rear-left": (d, d, -arm),
            "rear-right": (d, -d, arm),
            "front-right": (d, d, arm),
        }
        by_name = omni if drive == "omni" else differential
        self.track = track
        self.names = list(by_name)
        self._from_body = np.array(list(by_name.values()), dtype=float)
        self._to_body = np.linalg.pinv(self._from_body)

    def rolled(self, travel: Twist) -> Floats:
        """Each wheel's travel along its rim."""
        return self._from_body @ travel

    def travel(self, rolled: Floats) -> Twist:
        """The robot's travel that best agrees with the wheels'."""
        return Twist(*(self._to_body @ rolled).tolist())
