"""The drift that a real scanner's distortion gives a chain of matches, as a consider covariance.

The matches along a corridor are then all wrong the same way, so no innovation shows it. It is not
estimated, but only counted, as with Schmidt's consider parameters.
"""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from estimators.models.poses import attachment

# The random walk over one metre, in m and rad. It is about the drift over 100 m on the MIT CSAIL
# and ACES logs, against their corrected poses.
PER_METRE = np.diag([0.015, 0.015, 0.006]) ** 2


class MatchDrift:
    def __init__(self, start: Pose) -> None:
        self._last = start
        self.covariance: Floats = np.zeros((3, 3))

    def move_to(self, pose: Pose) -> None:
        jacobian, distance = attachment(self._last, pose), math.dist(pose[:2], self._last[:2])
        self.covariance = jacobian @ self.covariance @ jacobian.T + distance * PER_METRE
        self._last = pose
