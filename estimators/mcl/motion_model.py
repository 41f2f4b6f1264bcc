"""How particles follow odometry."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from estimators.core.timeline import Move
from estimators.mcl import particle_kernels

_JITTER_M, _JITTER_RAD = 0.01, 0.005  # at each scan, so that a cloud at rest does not collapse
_SLIP_SHARE = 0.3  # of the travel, which particles allow for beyond the rig's noise
_SPARE_NOISE = 4096


class Motion:
    """The moves since the last scan, to be applied to particles in one go."""

    def __init__(self, most_particles: int, rng: np.random.Generator) -> None:
        # Drawing noise takes longer than moving by it. Each cloud gets a random stretch of this.
        self._noise, self._rng = rng.standard_normal((most_particles + _SPARE_NOISE, 3)), rng
        self.clear()

    def clear(self) -> None:
        self._step: Pose | None = None
        self._variances = 0.0, 0.0, 0.0

    def add(self, move: Move) -> None:
        arc, (forward, left, turn), more = move.travel.arc(), self._variances, move.variances
        self._step = self._step.compose(arc) if self._step else arc
        self._variances = forward + more[0], left + more[1], turn + more[2]

    def slip_variances(self) -> tuple[float, float]:
        """Of the position either way and of the heading, were the wheels slipping."""
        x, y, yaw = self._step or Pose()
        shift = _SLIP_SHARE * math.hypot(x, y)
        return (shift + _JITTER_M) ** 2, (_SLIP_SHARE * abs(yaw) + shift + _JITTER_RAD) ** 2

    def sample(self, poses: Floats) -> Floats:
        (forward, left, turn), (shift, twist) = self._variances, self.slip_variances()
        sigmas = math.sqrt(forward + shift), math.sqrt(left + shift), math.sqrt(turn + twist)
        noise = self._noise[int(self._rng.random() * _SPARE_NOISE) :]
        return particle_kernels.displace(poses, *self._step or Pose(), noise, *sigmas)
