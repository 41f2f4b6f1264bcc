"""One Gaussian over the robot and the poses of the last few scans."""

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from estimators.core.motion import RobotBelief
from estimators.core.motion_kernels import ROBOT
from estimators.frontends.scans import window_kernels
from estimators.papers.koyasu_jacobians import lever


class ScanWindow(RobotBelief):
    """A scan's pose is the one at which its points, noise and all, best lie on the world.

    So each scan's noise is in the state once, however many other scans it is matched with.
    """

    @property
    def scan_poses(self) -> Floats:
        """(n, 3) a view, oldest first."""
        return self.mean[ROBOT:].reshape(-1, 3)

    def add_scan(self, mount: Pose, own_error: Floats) -> None:
        self.mean, self.covariance = window_kernels.with_scan(
            self.mean, self.covariance, *mount, own_error
        )

    def drop_scan(self, index: int) -> None:
        first = range(ROBOT, len(self.mean), 3)[index]
        self.mean, self.covariance = window_kernels.without_pose(self.mean, self.covariance, first)

    def newest_covariance(self) -> Floats:
        """Of the newest scan's pose, were the one before it exact; in world axes."""
        return window_kernels.newest_covariance(self.mean, self.covariance)

    def widen(self, covariance: Floats) -> None:
        """Allow for a motion, of the newest scan and the robot with it, that odometry missed."""
        spread = np.zeros((len(self.mean), 3))
        spread[:3], spread[-3:] = lever(Pose(*self.mean[-3:].tolist()), self.pose), np.eye(3)
        self.covariance += spread @ covariance @ spread.T

    def fuse(self, pose: Floats, gradients: Floats, informations: Floats) -> None:
        """Take in the newest scan's match with each earlier one, linearized at `pose`.

        This revises the earlier scans too. It works with information, which may be singular.
        """
        window_kernels.fuse(self.mean, self.covariance, pose, gradients, informations)
