"""One place where the robot may be: a cloud of particles, and a Gaussian refined within it."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import pose_distance, wrap
from estimators.core.motion import RobotBelief
from estimators.mcl.fit_kernels import settle
from estimators.mcl.motion_model import Motion
from estimators.mcl.resampling import Resampler
from estimators.mcl.sensor_model import Fit, HeadingBand, MapModel

FULL_CREDIT_S = 2.0

_PARTICLE_BLUR_M = 0.05  # particles are too few to find a sharper peak
_INDEPENDENT_POINTS = 15  # nor can they bear more evidence than this many points give
_LOG_SLIP, _LOG_BUMP = math.log(1e-2), math.log(1e-6)  # the chance of each at any one scan
_AGAINST_COMPASS = -5.0  # the log likelihood of a heading that the compass rules out
_BUMP = np.array([0.4, 0.4, 0.2]) ** 2
_SETTLING = np.array([5e-4, 5e-4, 2e-4]) ** 2  # at each scan: errors at rest do not average out
_SETTLING_M2, _, _SETTLING_RAD2 = _SETTLING.tolist()


class Cluster:
    def __init__(
        self, belief: RobotBelief, log_weight: float, count: int, rng: np.random.Generator
    ) -> None:
        self.belief, self.log_weight = belief, log_weight
        spread = np.linalg.cholesky(belief.covariance[:3, :3] + np.diag(_SETTLING))
        self.particles = belief.mean[:3] + rng.standard_normal((count, 3)) @ spread.T
        # Odometry was right, the wheels slipped, there was a bump: log chance and added variances.
        self._accounts = np.array(
            [[0.0, *_SETTLING], [_LOG_SLIP, *_SETTLING], [_LOG_BUMP, *_SETTLING + _BUMP]]
        )
        self.fit: Fit | None = None
        self.twin_on: MapModel | None = None
        """The symmetric map on which half a turn gives an equal cluster, which this stands for."""
        self.compass_credit = 0.0
        self.is_doubted = False
        """Whether the last compass reading ruled it out."""

    def observe(self, scan: Floats, model: MapModel, motion: Motion, resample: Resampler) -> None:
        """Move, weigh and resample the particles, and refine the Gaussian from the best of them."""
        particles = motion.sample(self.particles)
        scores = model.weigh(particles, scan, _PARTICLE_BLUR_M)
        best = scores.argmax()
        prior, self.fit = self._refine(scan, model, motion, particles[best])
        settle(self.belief.mean, self.belief.covariance, prior, self.fit.pose, self.fit.covariance)
        self.log_weight += self.fit.evidence

        temper = min(_INDEPENDENT_POINTS / len(scan), 1.0)
        self.particles = resample.evenly(particles, np.exp(temper * (scores - scores[best])))
        self.particles[0] = self.fit.pose  # ties the cloud to the Gaussian

    def _refine(
        self, scan: Floats, model: MapModel, motion: Motion, best_particle: Floats
    ) -> tuple[Floats, Fit]:
        """The prior and the fit of the best account. A bump's starts from the best particle."""
        shift, twist = motion.slip_variances()
        self._accounts[1, 1] = self._accounts[1, 2] = _SETTLING_M2 + shift
        self._accounts[1, 3] = _SETTLING_RAD2 + twist
        return model.refine_best(self.belief, self._accounts, best_particle, scan)

    def heed(self, band: HeadingBand, seconds: float, symmetric: MapModel | None) -> None:
        """Hear one compass reading, which stands for `seconds`.

        Readings that agree build up credit, so that a disturbance must last to overrule a track.
        """
        yaw = self.belief.mean[2]
        is_allowed, is_twin_allowed = band.allows(yaw), band.allows(yaw + math.pi)
        if self.twin_on and is_allowed != is_twin_allowed:
            self.twin_on, self.compass_credit = None, 0.0
        self.is_doubted = not is_allowed and not (self.twin_on and is_twin_allowed)
        change = -seconds if self.is_doubted else seconds
        self.compass_credit = min(max(self.compass_credit + change, 0.0), FULL_CREDIT_S)
        if self.is_doubted and not self.compass_credit:
            if symmetric and is_twin_allowed:
                self.turn_over(symmetric)
                self.is_doubted = False
            else:
                self.log_weight += _AGAINST_COMPASS

    def turn_over(self, model: MapModel) -> None:
        """Change places with the twin."""
        self.belief.mean[:3] = model.turned(self.belief.mean[:3])
        self.belief.covariance[:2] *= -1
        self.belief.covariance[:, :2] *= -1
        self.particles = model.turned(self.particles)

    def all_particles(self) -> Floats:
        if self.twin_on is None:
            return self.particles
        return np.vstack([self.particles, self.twin_on.turned(self.particles)])

    def holds(self, pose: Floats, twin_on: MapModel | None) -> bool:
        """Whether `pose`, or its twin if either of the two has one, is this cluster's."""
        model = twin_on or self.twin_on
        return self._is_near(pose) or bool(model and self._is_near(model.turned(pose)))

    def _is_near(self, pose: Floats) -> bool:
        """As far as anyone would care, or the cluster can tell."""
        mean = self.belief.mean[:3]
        tolerance = self.belief.covariance[:3, :3] + np.diag([0.1, 0.1, 0.05]) ** 2
        return abs(wrap(pose[2] - mean[2])) < 1 and pose_distance(pose, mean, tolerance) < 9
