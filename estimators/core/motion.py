"""A Gaussian belief about a robot that moves by odometry."""

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, pose_distance
from driftcore.interfaces.prior import Prior
from driftcore.sensors import Odometer
from estimators.core import motion_kernels
from estimators.core.motion_kernels import ROBOT
from estimators.core.timeline import Move


class RobotBelief:
    """The pose and the odometry's constant errors. A subclass may append states that stand."""

    def __init__(self, prior: Prior, odometer: Odometer | None) -> None:
        """Without `odometer`, the odometry is taken to have no constant errors."""
        self.mean = np.zeros(ROBOT)
        self.mean[:3] = prior.start or Pose()
        self.covariance = np.zeros((ROBOT, ROBOT))
        self.covariance[:3, :3] = prior.start_covariance
        if odometer:
            sigmas = (
                odometer.distance_scale_sigma,
                odometer.turn_scale_sigma,
                odometer.veer_sigma_rad_per_m,
                odometer.scrub_sigma_m,
            )
            self.covariance[3:, 3:] = np.diag(np.square(sigmas))

    @property
    def pose(self) -> Pose:
        return Pose._make(self.mean[:3].tolist())

    def move(self, move: Move) -> None:
        motion_kernels.predict(self.mean, self.covariance, *move.travel, *move.variances)

    def log_likeness(self, pose: Floats) -> float:
        """The log density of `pose`, relative to that of the mean."""
        return -0.5 * pose_distance(pose, self.mean[:3], self.covariance[:3, :3])

    def pose_after(self, move: Move | None) -> tuple[Pose, Floats]:
        """The pose and its covariance as they would be after `move`; the belief stays."""
        if move is None:
            return self.pose, self.covariance[:3, :3].copy()
        mean, covariance = self.mean[:ROBOT].copy(), self.covariance[:ROBOT, :ROBOT].copy()
        motion_kernels.predict(mean, covariance, *move.travel, *move.variances)
        return Pose(*mean[:3].tolist()), covariance[:3, :3]
