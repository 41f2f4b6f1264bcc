"""One Gaussian over the robot and the poses of the last few scans."""

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry import Pose, pose_offset, wrap
from estimators.motion import RobotBelief
from estimators.motion_kernels import ROBOT
from estimators.scan_fusion.jacobians import axes, compose, lever


class ScanWindow(RobotBelief):
    """A scan's pose is the one at which its points, noise and all, best lie on the world.

    So each scan's noise is in the state once, however many other scans it is matched with.
    """

    @property
    def scan_poses(self) -> Floats:
        """(n, 3) a view, oldest first."""
        return self.mean[ROBOT:].reshape(-1, 3)

    def add_scan(self, mount: Pose, own_error: Floats) -> None:
        pose, by_robot, _ = compose(self.pose, mount)
        size, turn = len(self.mean), axes(pose.yaw)
        covariance = np.empty((size + 3, size + 3))
        covariance[:size, :size] = self.covariance
        covariance[size:, :size] = by_robot @ self.covariance[:3]
        covariance[:size, size:] = covariance[size:, :size].T
        covariance[size:, size:] = covariance[size:, :3] @ by_robot.T + turn @ own_error @ turn.T
        self.mean, self.covariance = np.append(self.mean, pose), covariance

    def drop_scan(self, index: int) -> None:
        keep = np.ones(len(self.mean), dtype=bool)
        keep[ROBOT:].reshape(-1, 3)[index] = False
        self.mean, self.covariance = self.mean[keep], self.covariance[np.ix_(keep, keep)]

    def newest_covariance(self) -> Floats:
        """Of the newest scan's pose, were the one before it exact; in world axes."""
        before, newest = (Pose(*row) for row in self.scan_poses[-2:].tolist())
        difference = np.hstack([-lever(before, newest), np.eye(3)])
        return difference @ self.covariance[-6:, -6:] @ difference.T

    def widen(self, covariance: Floats) -> None:
        """Allow for a motion, of the newest scan and the robot with it, that odometry missed."""
        spread = np.zeros((len(self.mean), 3))
        spread[:3], spread[-3:] = lever(Pose(*self.mean[-3:].tolist()), self.pose), np.eye(3)
        self.covariance += spread @ covariance @ spread.T

    def fuse(self, pose: Floats, gradients: Floats, informations: Floats) -> None:
        """Take in the newest scan's match with each earlier one, linearized at `pose`.

        This revises the earlier scans too. It works with information, which may be singular.
        """
        count, size = len(gradients), len(self.mean)
        jacobians = np.zeros((count, 3, size))
        jacobians[:, :, -3:] = np.eye(3)
        for key, jacobian in enumerate(jacobians):
            jacobian[:, ROBOT + 3 * key : ROBOT + 3 * key + 3] = -lever(
                Pose(*self.scan_poses[key]), Pose(*pose)
            )
        offset = pose_offset(pose, self.mean[-3:])
        stacked = jacobians.reshape(-1, size)
        information = stacked.T @ (informations @ jacobians).reshape(-1, size)
        gradient = stacked.T @ (gradients + informations @ offset).ravel()
        covariance = np.linalg.solve(np.eye(size) + self.covariance @ information, self.covariance)
        self._shift(covariance @ gradient, (covariance + covariance.T) / 2)

    def _shift(self, step: Floats, covariance: Floats) -> None:
        """Move the mean, and carry the covariance along so that the heading stays unobservable."""
        carry = np.eye(len(step))
        for x in 0, *range(ROBOT, len(step), 3):
            carry[x : x + 2, x + 2] = -step[x + 1], step[x]
        self.mean += step
        self.mean[2], self.scan_poses[:, 2] = wrap(self.mean[2]), wrap(self.scan_poses[:, 2])
        self.covariance = carry @ covariance @ carry.T
