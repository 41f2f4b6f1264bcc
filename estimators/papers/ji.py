"""The method as published: one particle filter over the robot and every camera's x, y and yaw."""

import math

import numpy as np

from driftcore.errors import InputError
from driftcore.geometry.planar import Pose, wrap
from driftcore.interfaces.estimate import Estimate, Health
from driftcore.interfaces.estimator import Estimator
from driftcore.sensors import (
    Blobs,
    CameraPose,
    Cameras,
    CameraState,
    FixedCamera,
    Odometry,
    Reading,
)
from driftcore.settings import NonNegative, Positive
from estimators.core.motion import RobotBelief
from estimators.core.timeline import Move, Timeline
from estimators.frontends.cameras.path import Leg
from estimators.frontends.cameras.watch import UNSEEN_S
from estimators.mcl.kld import BinAngle, BinLength, ParticleCount, ResamplingOptions
from estimators.papers import ji_kernels as paper_kernels

_UPDATES_TO_CONVERGE = 40  # as in the paper's trial
_MOST_NUMBERS = 40_000_000  # of all particles together
_FREE = [0, 1, 5]  # of a camera's six degrees of freedom


class PaperOptions(ResamplingOptions):
    particles: ParticleCount = 200_000
    min_particles: ParticleCount = 20_000
    bin_m: BinLength = 0.25
    bin_deg: BinAngle = 5.0
    # The paper gives no figure for these three.
    sigma_px: Positive = 25.0
    camera_noise_m: NonNegative = 0.005
    camera_noise_deg: NonNegative = 0.1
    """What each update adds to every camera."""


class CameraNetworkPaper(Estimator):
    """Ji, Yamashita and Asama's joint particle filter; it needs a guess for every camera."""

    consumes = (Odometry, Blobs)
    Options = PaperOptions

    def start(self) -> None:
        """A particle is a column: the robot's x, y and yaw, and then each camera's offsets from its
        guess. Yaws are never wrapped, so that they can be averaged as they are."""
        if self.prior.start is None:
            raise InputError(
                "needs the robot's start, in the frame of the guesses; give prior.start"
            )
        self._sensors = self.rig.of_type(FixedCamera)
        self._guesses = self._checked_guesses()
        self._timeline = Timeline(self.rig, self.prior.start_time)
        self._counts = self.options.counts().clip(max=self.options.particles).astype(np.int64)
        parts = [(self.prior.start, self.prior.start_covariance)] + [
            (Pose(), self._guesses.covariance(name)[np.ix_(_FREE, _FREE)]) for name in self._sensors
        ]
        self._particles = np.ascontiguousarray(
            np.vstack([self.rng.multivariate_normal(*p, self.options.particles).T for p in parts])
        )
        self._log_weights = np.zeros(self.options.particles)
        self._leg, self._updates = Leg(), dict.fromkeys(self._sensors, 0)
        self._weighed: set[str] = set()  # the cameras that have seen the robot at this place
        self._time = self._seen_at = -math.inf
        self._summarize()

    def update(self, reading: Reading) -> None:
        for item in self._timeline.feed(reading):
            if isinstance(item, Move):
                self._robot.move(item)
                self._leg.extend(item)
            elif isinstance(item, Blobs) and item.sensor in self._sensors and len(item.areas):
                self._weigh(item)
        self._time = reading.time

    def estimate(self) -> Estimate:
        pose, covariance = self._robot.pose_after(self._timeline.lead())
        health = Health.TRACKING if self._time - self._seen_at < UNSEEN_S else Health.DEGENERATE
        return Estimate(pose, covariance, health, cameras=self._cameras)

    def _checked_guesses(self) -> Cameras:
        given = self.prior.cameras
        if lacking := [name for name in self._sensors if not (given and name in given.poses)]:
            raise InputError(
                f"needs a guess for every camera, and {lacking[0]!r} has none; give prior.cameras "
                "or, in a simulation, prior.guess_cameras = true"
            )
        most = _MOST_NUMBERS // (3 + 3 * len(self._sensors))
        if self.options.particles > most:
            raise InputError(f"has room for {most} particles with these cameras; lower particles")
        assert given is not None
        return given.only(list(self._sensors))

    def _weigh(self, blobs: Blobs) -> None:
        """Eqs. 14 to 16. The reading is the centroid of the whole foreground."""
        sensor, guess = self._sensors[blobs.sensor], self._guesses.poses[blobs.sensor]
        with np.errstate(all="ignore"):
            centroid = blobs.areas @ blobs.pixels / blobs.areas.sum()
        rays, to_pixels = sensor.rays(centroid[None])
        if not np.isfinite(rays).all():
            return
        if not self._leg.is_empty:
            self._resample_and_move()
        row = 3 + 3 * list(self._sensors).index(blobs.sensor)
        scores = self._log_weights + paper_kernels.log_likelihoods(
            self._particles[:3],
            self._particles[row : row + 3],
            np.array([sensor.mount.x_m, sensor.mount.y_m, sensor.target_height_m]),
            *guess,
            rays[0],
            to_pixels[0] / self.options.sigma_px,
        )
        if np.isfinite(best := scores.max()):  # or every particle has the robot behind the camera
            self._log_weights, self._seen_at = scores - best, blobs.time
            self._updates[blobs.sensor] += blobs.sensor not in self._weighed
            self._weighed.add(blobs.sensor)
            self._summarize()

    def _resample_and_move(self) -> None:
        """Eq. 13: the robot moves by odometry and noise, and the cameras by noise alone."""
        options, cameras = self.options, len(self._sensors)
        lot, count = self.rng.random(), options.particles
        if options.adaptive:
            chosen = paper_kernels.draw(self._weights, count, lot)
            bins = paper_kernels.count_bins(
                self._particles, chosen, options.bin_m, math.radians(options.bin_deg)
            )
            count = self._counts[bins]
        noise = (options.camera_noise_m,) * 2 + (math.radians(options.camera_noise_deg),)
        self._particles = paper_kernels.advance(
            self._particles,
            paper_kernels.draw(self._weights, count, lot),
            self._leg.motion,
            self._leg.root,
            np.tile(noise, cameras),
            self.rng.standard_normal((count, 3)),
            self.rng.random((cameras, count)),
        )
        self._log_weights, self._leg = np.zeros(count), Leg()
        self._weighed.clear()

    def _summarize(self) -> None:
        """Eq. 17, without its second division by N."""
        self._weights = np.exp(self._log_weights)
        self._weights /= self._weights.sum()
        means, covariances = paper_kernels.moments(self._particles, self._weights)
        self._robot = RobotBelief(self.prior, None)
        self._robot.mean[:3] = *means[0, :2], wrap(means[0, 2])
        self._robot.covariance[:3, :3] = covariances[0]

        states, poses = {}, {}
        joint = np.diag(np.diag(self._guesses.joint_covariance))
        for camera, (name, guess) in enumerate(self._guesses.poses.items()):
            x, y, yaw = means[1 + camera]
            turned = guess.moved_by(Pose(yaw=yaw))
            poses[name] = CameraPose(guess.position + np.array([x, y, 0]), turned.rotation)
            has_converged = self._updates[name] >= _UPDATES_TO_CONVERGE
            states[name] = CameraState.CALIBRATED if has_converged else CameraState.UNCALIBRATED
            free = 6 * camera + np.array(_FREE)
            joint[free[:, None], free] = covariances[1 + camera] + 1e-12 * np.eye(3)
        self._cameras = Cameras(states, poses, joint)
