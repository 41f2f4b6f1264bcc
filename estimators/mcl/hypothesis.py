"""One hypothesis of MCL: a particle filter, and an EKF on the scan match that it starts."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import pose_distance, wrap
from estimators.core import recovery
from estimators.core.losses import chi2_gate
from estimators.core.noise import Residuals
from estimators.core.state import POSE, State
from estimators.core.state_kernels import submatrix
from estimators.frontends.scans.adaptive_scanner import AdaptiveScanner
from estimators.mcl.particle_motion import ParticleMotion
from estimators.mcl.resampling import Resampler
from estimators.mcl.sensor_model import Fit, HeadingBand, MapModel
from estimators.models import pose_match

# These are empirical, and are tested on the simulated field and office.
FULL_CREDIT_S = 2.0  # for how long the compass must disagree to overrule a hypothesis
_PARTICLE_BLUR_M = 0.05  # particles are too few to find a sharper peak
_INDEPENDENT_POINTS = 15  # particles are too few to bear the evidence of more points
_AGAINST_COMPASS = -5.0  # the log likelihood of a heading that the compass rules out
AT_REST = recovery.MotionMode(0.0, 5e-4, 2e-4)  # errors at rest do not average out over scans
_SAME_PLACE = np.diag([0.1, 0.1, 0.05]) ** 2  # m and rad; nobody would tell nearer poses apart
_SAME_PROBABILITY = 0.9707  # of the gate for that, which is then at three sigmas


class Hypothesis:
    def __init__(self, state: State, log_weight: float, normals: Floats) -> None:
        """`normals` are standard normal draws, three for each particle."""
        self.state, self.log_weight = state, log_weight
        spread = np.linalg.cholesky(state.covariance_of(POSE) + AT_REST.covariance)
        self.particles = state[POSE] + normals @ spread.T
        self.residuals: Residuals | None = None
        self.was_bumped = False
        self.fit: Fit | None = None
        self.symmetry: MapModel | None = None
        """The map, if this also stands for its flip: the pose after half a turn of that map."""
        self.compass_credit = 0.0
        self.fails_compass = False  # whether the last compass reading ruled it out

    def observe(
        self,
        scan: Floats,
        scanner: AdaptiveScanner,
        model: MapModel,
        motion: ParticleMotion,
        resample: Resampler,
    ) -> None:
        """Move, weigh and resample the particles, and refine the Gaussian from the best of them.

        A scan is laid out by the rig's mount, so particles and fits are of the pose that the robot
        would have if the rig were right.
        """
        state, (particles, slip) = self.state, motion.sample(self.particles)
        scores = model.weigh(particles, scan, _PARTICLE_BLUR_M)
        pose, jacobian = scanner.mounting.pose(state, as_stated=True)
        columns = state.columns(POSE, scanner.mounting.block)
        prior = pose, jacobian.dot(submatrix(state.covariance, columns)).dot(jacobian.T)
        modes = AT_REST, slip, recovery.BUMP
        mode, fit = model.refine_modes(prior, modes, particles[scores.argmax()], scan)
        recovery.inflate(state, mode)
        match = fit.pose, fit.gradient, fit.information
        factors = pose_match.on_map(pose, columns, jacobian, match)
        self.fit, self.residuals = fit, scanner.fuse(state, factors, invariant=False)
        self.was_bumped = mode is recovery.BUMP
        self.log_weight += mode.log_prior + fit.evidence

        temper = min(_INDEPENDENT_POINTS / len(scan), 1.0)
        self.particles = resample.evenly(particles, scores, temper)
        self.particles[0] = self.fit.pose  # ties the cloud to the Gaussian

    def update_compass(self, band: HeadingBand, seconds: float, symmetric: MapModel | None) -> None:
        """Take one compass reading, which stands for `seconds`.

        Readings that agree build up credit, so that a disturbance must last to overrule a track.
        """
        yaw = self.state[POSE].item(2)
        is_allowed = band.allows(yaw)
        is_flip_allowed = (self.symmetry or not is_allowed) and band.allows(yaw + math.pi)
        if self.symmetry and is_allowed != is_flip_allowed:
            self.symmetry, self.compass_credit = None, 0.0
        self.fails_compass = not is_allowed and not (self.symmetry and is_flip_allowed)
        change = -seconds if self.fails_compass else seconds
        self.compass_credit = min(max(self.compass_credit + change, 0.0), FULL_CREDIT_S)
        if self.fails_compass and not self.compass_credit:
            if symmetric and is_flip_allowed:
                self.flip(symmetric)
                self.fails_compass = False
            else:
                self.log_weight += _AGAINST_COMPASS

    def flip(self, model: MapModel) -> None:
        """Move to the pose after half a turn of the map."""
        self.state[POSE][:] = model.flipped(self.state[POSE])
        position = self.state.columns(POSE)[:2]
        self.state.covariance[position] *= -1
        self.state.covariance[:, position] *= -1
        self.particles = model.flipped(self.particles)

    def all_particles(self) -> Floats:
        if self.symmetry is None:
            return self.particles
        return np.vstack([self.particles, self.symmetry.flipped(self.particles)])

    def holds(self, pose: Floats, symmetry: MapModel | None) -> bool:
        """Whether `pose`, or its flip if either of the two has one, is this hypothesis's."""
        model = symmetry or self.symmetry
        places = [pose, model.flipped(pose)] if model else [pose]
        return any(is_same_place(self.state, place) for place in places)


def is_same_place(state: State, pose: Floats) -> bool:
    mean, tolerance = state[POSE], state.covariance_of(POSE) + _SAME_PLACE
    is_near = pose_distance(pose, mean, tolerance) < chi2_gate(_SAME_PROBABILITY, 3)
    return is_near and abs(wrap(pose[2] - mean[2])) < 1
