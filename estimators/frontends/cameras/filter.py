"""The Kalman filter that follows the robot from one refinement to the next."""

import functools

import numpy as np
from scipy.linalg.blas import dgemm

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, wrap
from estimators.core.motion import RobotBelief
from estimators.core.motion_kernels import ROBOT
from estimators.frontends.cameras import kernels
from estimators.frontends.cameras.smoother import Smoother, camera_columns

_GATE = 16.0  # chi-square of two degrees of freedom: 99.97 %
_SHARP_SIGMAS = 8.0  # a blob that is expected more vaguely than this could be anybody's


class NetworkFilter(RobotBelief):
    """Its states after the robot's are nudges of the smoother's cameras."""

    def __init__(self, smoother: Smoother, covariance: Floats) -> None:
        """Takes over from the smoother's last node, with the covariance that it gave."""
        self._smoother, self.covariance = smoother, np.ascontiguousarray(covariance)
        self.mean = np.zeros(len(covariance))
        self.mean[:ROBOT] = *smoother.path.poses[-1], *smoother.errors
        self.mean[2] = wrap(self.mean[2])

    def expects_sharply(self, camera: int, marks: Floats, mount: Pose) -> list[bool]:
        """For each mark: whether it is where the robot should be, and that is a small place."""
        distances, _, _, spreads = self._innovations(camera, marks, mount)
        return list((distances < _GATE) & (np.trace(spreads, 0, 1, 2) < 2 * _SHARP_SIGMAS**2))

    def take_nearest(self, camera: int, marks: Floats, mount: Pose) -> int | None:
        """Update with the mark that is most like the robot, if any is, and say which."""
        distances, errors, jacobians, spreads = self._innovations(camera, marks, mount)
        best = int(distances.argmin())
        if distances[best] > _GATE or spreads[best].trace() > 2 * _SHARP_SIGMAS**2:
            return None
        cross = self.covariance[:, self._columns(camera)] @ jacobians[best].T
        gain = cross @ np.linalg.inv(spreads[best])
        self.mean -= gain @ errors[best]
        # Less gain @ cross.T, in place: to BLAS the covariance is its own transpose.
        dgemm(-1.0, cross, gain, 1.0, self.covariance.T, trans_b=True, overwrite_c=True)
        return best

    def camera_covariance(self, camera: int) -> Floats:
        columns = camera_columns(camera)
        return self.covariance[columns[:, None], columns]

    def relative_covariance(self, camera: int) -> Floats:
        """(6, 6) of a camera, as it would be if the robot's pose were taken for exact."""
        by_both = np.hstack([-self.carried_along(self._smoother.positions[camera]), np.eye(6)])
        columns = self._columns(camera)
        return by_both @ self.covariance[np.ix_(columns, columns)] @ by_both.T

    def carried_along(self, position: Floats) -> Floats:
        """(6, 3) how a camera at `position` would move with the robot's x, y and yaw."""
        by_pose = np.zeros((6, 3))
        by_pose[0, 0] = by_pose[1, 1] = by_pose[5, 2] = 1
        by_pose[:2, 2] = self.mean[1] - position[1], position[0] - self.mean[0]
        return by_pose

    def _innovations(
        self, camera: int, marks: Floats, mount: Pose
    ) -> tuple[Floats, Floats, Floats, Floats]:
        smoother, columns, marks = self._smoother, self._columns(camera), marks.copy()
        marks[:, :2] = mount.x, mount.y
        errors, jacobians = kernels.residuals(
            self.mean[None, :3].repeat(len(marks), axis=0),
            marks,
            np.full(len(marks), camera),
            smoother.positions,
            smoother.rotations,
            smoother.targets,
        )
        distances, spreads = kernels.innovations(
            errors, jacobians, self.mean, self.covariance, columns
        )
        return distances, errors, jacobians, spreads

    @staticmethod
    @functools.cache
    def _columns(camera: int) -> np.ndarray:
        return np.concatenate([np.arange(3), camera_columns(camera)])
