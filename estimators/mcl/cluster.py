"""One place where the robot may be: a cloud of particles, and a Gaussian refined within it."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry import wrap
from estimators.mcl.motion_model import Motion
from estimators.mcl.resampling import Resampler
from estimators.mcl.sensor_model import Fit, MapModel
from estimators.motion import RobotBelief

_PARTICLE_BLUR_M = 0.05  # particles are too few to find a sharper peak
_INDEPENDENT_POINTS = 15  # nor can they bear more evidence than this many points give
_LOG_SLIP, _LOG_BUMP = math.log(1e-2), math.log(1e-6)  # the chance of each at any one scan
_BUMP = np.diag([0.4, 0.4, 0.2]) ** 2
_SETTLING = np.diag([5e-4, 5e-4, 2e-4]) ** 2  # at each scan: errors at rest do not average out


class Cluster:
    def __init__(
        self, belief: RobotBelief, log_weight: float, count: int, rng: np.random.Generator
    ) -> None:
        self.belief, self.log_weight, self._rng = belief, log_weight, rng
        spread = np.linalg.cholesky(belief.covariance[:3, :3] + _SETTLING)
        self.particles = belief.mean[:3] + rng.standard_normal((count, 3)) @ spread.T
        self.fit: Fit | None = None

    def observe(self, scan: Floats, model: MapModel, motion: Motion, resample: Resampler) -> None:
        """Move, weigh and resample the particles, and refine the Gaussian from the best of them."""
        particles = motion.sample(self.particles, self._rng)
        scores = model.weigh(particles, scan, _PARTICLE_BLUR_M)
        best = scores.argmax()
        prior, self.fit = self._refine(scan, model, motion, particles[best])
        self.belief.settle_on(prior, self.fit.pose, self.fit.covariance)
        self.log_weight += self.fit.evidence

        temper = min(_INDEPENDENT_POINTS / len(scan), 1.0)
        self.particles = resample(particles, np.exp(temper * (scores - scores[best])))
        self.particles[0] = self.fit.pose  # ties the cloud to the Gaussian

    def _refine(
        self, scan: Floats, model: MapModel, motion: Motion, best_particle: Floats
    ) -> tuple[Floats, Fit]:
        """The best of three accounts: odometry was right, the wheels slipped, there was a bump."""
        mean = self.belief.mean[:3]
        covariance = self.belief.covariance[:3, :3] + _SETTLING
        accounts = (
            (0.0, mean, covariance),
            (_LOG_SLIP, mean, covariance + np.diag(motion.slip_sigmas() ** 2)),
            (_LOG_BUMP, best_particle, covariance + _BUMP),
        )
        fits = []
        for log_chance, start, prior in accounts:
            blur = min(math.sqrt(prior[0, 0] + prior[1, 1] + 9 * prior[2, 2]), 0.2)
            fit = model.refine(start, mean, prior, scan, blur)
            fits.append((fit.evidence + log_chance, prior, fit))
        evidence, prior, fit = max(fits, key=lambda account: account[0])
        return prior, fit._replace(evidence=evidence)

    def is_near(self, pose: Floats) -> bool:
        """Whether `pose` is this cluster's own, as far as anyone would care or it can tell."""
        offset = pose - self.belief.mean[:3]
        offset[2] = wrap(offset[2])
        tolerance = self.belief.covariance[:3, :3] + np.diag([0.1, 0.1, 0.05]) ** 2
        return abs(offset[2]) < 1 and bool(offset @ np.linalg.solve(tolerance, offset) < 9)
