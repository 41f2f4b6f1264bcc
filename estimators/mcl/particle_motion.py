"""The odometry motion model, sampled (Thrun et al., "Probabilistic Robotics", section 5.4)."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from estimators.core.recovery import MotionMode, slip_over
from estimators.mcl import particle_kernels
from estimators.models.wheels import Arc

_SPARE_NOISE = 4096  # rows of noise beyond the most particles; enough that no stretch recurs soon


class ParticleMotion:
    """The odometry since the last scan, to be applied to particles in one go."""

    def __init__(self, most_particles: int, rng: np.random.Generator) -> None:
        # Drawing noise takes longer than moving by it. Each cloud gets a random stretch of this.
        self._noise, self._rng = rng.standard_normal((most_particles + _SPARE_NOISE, 3)), rng
        self.clear()

    def clear(self) -> None:
        self._step: Pose | None = None
        self._variances = 0.0, 0.0, 0.0

    def add(self, arc: Arc) -> None:
        step, (forward, left, turn), more = arc.travel.arc(), self._variances, arc.variances
        self._step = self._step.compose(step) if self._step else step
        self._variances = forward + more[0], left + more[1], turn + more[2]

    def sample(self, poses: Floats) -> tuple[Floats, MotionMode]:
        """The moved particles, and the slip that they allow for, so that no cloud collapses."""
        step, (forward, left, turn) = self._step or Pose(), self._variances
        slip = slip_over(step)
        shift, twist = slip.sigma_m**2, slip.sigma_rad**2
        sigmas = math.sqrt(forward + shift), math.sqrt(left + shift), math.sqrt(turn + twist)
        noise = self._noise[int(self._rng.random() * _SPARE_NOISE) :]
        return particle_kernels.displace(poses, step[:], noise, sigmas), slip
