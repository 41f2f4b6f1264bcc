"""Camera calibration as published in Ji, Yamashita and Asama, "Simultaneous Localization and
Automatic Camera Calibration for Intelligent Space by Mobile Robot": one particle filter over the
robot and every camera's x, y and yaw. Equation numbers are theirs."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import InputError
from driftcore.geometry.planar import Pose, wrap
from driftcore.interfaces.estimate import Estimate, Health, Particles
from driftcore.interfaces.estimator import Estimator
from driftcore.sensors import Blobs, FixedCamera, Odometry, Reading
from driftcore.sensors.fixed_camera import CameraPose, Cameras, CameraState
from driftcore.settings import NonNegative, Positive
from estimators.core.state import POSE
from estimators.core.timeline import Timeline
from estimators.mcl.resampling import BinAngle, BinLength, ParticleCount, ResamplingOptions
from estimators.models import wheels
from estimators.models.preintegration import Preintegration
from estimators.papers import ji_kernels as paper_kernels

_UPDATES_TO_CONVERGE = 40  # as in the paper's trial
_UNSEEN_S = 3.0  # without a sighting for this long, the health is `degenerate`; chosen
_MOST_NUMBERS = 40_000_000  # of all particles together, which then take 320 MB
_FREE = [0, 1, 5]  # of a camera's six degrees of freedom


class PaperOptions(ResamplingOptions):
    particles: ParticleCount = 200_000
    """The largest number of particles, which is the paper's."""
    min_particles: ParticleCount = 20_000
    """The smallest number of particles, which is the paper's. The paper gives no rule for the
    number in between, so KLD sampling over the joint state chooses it."""
    bin_m: BinLength = 0.25
    bin_deg: BinAngle = 5.0
    sigma_px: Positive = 25.0
    """The standard deviation of a blob's position in the likelihood. The paper gives no value. With
    a value near the true noise, too few particles survive."""
    camera_noise_m: NonNegative = 0.005
    """The noise that each update adds to every camera's position. The paper gives no value."""
    camera_noise_deg: NonNegative = 0.1
    """The noise that each update adds to every camera's yaw. The paper gives no value."""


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
        self._timeline = Timeline(wheels.Wheels(self.rig), self.prior.start_time)
        self._counts = self.options.counts().clip(max=self.options.particles).astype(np.int64)
        parts = [(self.prior.start, self.prior.start_covariance)] + [
            (Pose(), self._guesses.covariance(name)[np.ix_(_FREE, _FREE)]) for name in self._sensors
        ]
        draws = [self.rng.multivariate_normal(*part, self.options.particles).T for part in parts]
        self._particles = np.ascontiguousarray(np.vstack(draws))
        self._log_weights = np.zeros(self.options.particles)
        self._odometry, self._updates = Preintegration(), dict.fromkeys(self._sensors, 0)
        self._weighed: set[str] = set()  # the cameras that have seen the robot at this place
        self._time = self._seen_at = -math.inf
        self._robot = wheels.start_state(self.prior, None)
        self._summarize()

    def update(self, reading: Reading) -> None:
        for event in self._timeline.feed(reading):
            if isinstance(event, wheels.Arc):
                wheels.predict(self._robot, event)
                self._odometry.extend(event)
            elif isinstance(event, Blobs) and event.sensor in self._sensors and len(event.areas):
                self._weigh(event)
        self._time = reading.time

    def estimate(self) -> Estimate:
        pose, covariance = wheels.pose_after(self._robot, self._timeline.extrapolate())
        health = Health.TRACKING if self._time - self._seen_at < _UNSEEN_S else Health.DEGENERATE
        return Estimate(pose, covariance, health, particles=self._weighted, cameras=self._cameras)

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
        if not self._odometry.is_empty:
            self._resample_and_move()
        row = 3 + 3 * list(self._sensors).index(blobs.sensor)
        target = np.array([sensor.mount.x_m, sensor.mount.y_m, sensor.target_height_m])
        particles = self._particles[:3], self._particles[row : row + 3]
        blob = rays[0], to_pixels[0] / self.options.sigma_px
        scores = paper_kernels.log_likelihoods(*particles, target, *guess, *blob)
        scores += self._log_weights
        if np.isfinite(best := scores.max()):  # or every particle has the robot behind the camera
            self._log_weights, self._seen_at = scores - best, blobs.time
            self._updates[blobs.sensor] += blobs.sensor not in self._weighed
            self._weighed.add(blobs.sensor)
            self._summarize()

    def _resample_and_move(self) -> None:
        """Eq. 13: the robot moves by odometry and noise, and the cameras by noise alone."""
        options, cameras = self.options, len(self._sensors)
        offset, count = self.rng.random(), options.particles
        if options.adaptive:
            chosen = paper_kernels.draw(self._weights, count, offset)
            bins = options.bin_m, math.radians(options.bin_deg)
            count = self._counts[paper_kernels.count_bins(self._particles, chosen, *bins)]
        noise = (options.camera_noise_m,) * 2 + (math.radians(options.camera_noise_deg),)
        chosen = paper_kernels.draw(self._weights, count, offset)
        root = np.asarray(np.linalg.cholesky(self._odometry.covariance), float)
        motion = self._odometry.motion, root, np.tile(noise, cameras)
        draws = self.rng.standard_normal((count, 3)), self.rng.random((cameras, count))
        self._particles = paper_kernels.advance(self._particles, chosen, *motion, *draws)
        self._log_weights, self._odometry = np.zeros(count), Preintegration()
        self._weighed.clear()

    def _summarize(self) -> None:
        """Eq. 17, without its second division by N."""
        self._weights = np.exp(self._log_weights)
        self._weights /= self._weights.sum()
        means, covariances = paper_kernels.moments(self._particles, self._weights)
        self._robot.assign(POSE, (*means[0, :2], wrap(means[0, 2])), covariances[0])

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
        of_cameras = _CameraParticles(self._guesses.poses, self._particles[3:])
        self._weighted = Particles(self._particles[:3].T, self._weights, of_cameras)


class _CameraParticles(Mapping[str, Floats]):
    """Each camera's particles in the world, made on demand: most estimates are never drawn."""

    def __init__(self, guesses: Mapping[str, CameraPose], offsets: Floats) -> None:
        self._guesses = guesses
        self._offsets = dict(zip(guesses, np.split(offsets, len(guesses)), strict=True))

    def __getitem__(self, name: str) -> Floats:
        (x, y, _), rotation = self._guesses[name]
        return self._offsets[name].T + np.array([x, y, math.atan2(rotation[1, 2], rotation[0, 2])])

    def __iter__(self) -> Iterator[str]:
        return iter(self._guesses)

    def __len__(self) -> int:
        return len(self._guesses)
