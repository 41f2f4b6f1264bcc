"""How particles follow odometry."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry import Pose
from estimators.mcl import particle_kernels
from estimators.timeline import Move

_JITTER = (0.01, 0.01, 0.005)  # m, m, rad at each scan, so that a cloud at rest does not collapse
_SLIP_SHARE = 0.3  # of the travel, which particles allow for beyond the rig's noise


class Motion:
    """The moves since the last scan, to be applied to particles in one go."""

    def __init__(self) -> None:
        self.step = Pose()
        self._variances = np.zeros(3)

    def add(self, move: Move) -> None:
        self.step = self.step.compose(move.travel.arc())
        self._variances += move.variances

    def slip_sigmas(self) -> Floats:
        """The size of the error, were the wheels slipping."""
        shift = _SLIP_SHARE * math.hypot(self.step.x, self.step.y)
        return np.array([shift, shift, _SLIP_SHARE * abs(self.step.yaw) + shift]) + _JITTER

    def sample(self, poses: Floats, rng: np.random.Generator) -> Floats:
        sigmas = np.sqrt(self._variances + self.slip_sigmas() ** 2)
        x, y, yaw = self.step
        return particle_kernels.displace(
            poses, (x, y, yaw), sigmas * rng.standard_normal(poses.shape)
        )
