"""What the readings that have left the window still say."""

import numpy as np
from scipy.spatial.transform import Rotation

from driftcore.arrays import Floats
from driftcore.geometry.planar import wrap
from estimators.core.motion_kernels import ROBOT
from estimators.frontends.cameras import kernels

_VAGUE = np.repeat([1e-4, 0.1], 3)  # information that keeps an unseen camera's equations solvable


class Memory:
    """A quadratic cost over the window's first pose, the odometry's errors and the cameras.

    Its coordinates are the rigid motions that take each from where it was believed to be. If a
    loop closes and swings a whole wing of a building round, all of them change alike, and so
    their known relations to each other stay as they were.
    """

    def __init__(
        self, robot: Floats, positions: Floats, rotations: Floats, hessian: Floats, gradient: Floats
    ) -> None:
        """`hessian` and `gradient` are by the usual nudges, at these values."""
        self._robot, self._positions, self._rotations = robot, positions.copy(), rotations.copy()
        self._centre = np.array([*robot[:2], 0.0])
        self._hessian, self._gradient = _pivoted(hessian, gradient, -self._arms(robot, positions))

    def expand(self, robot: Floats, positions: Floats, rotations: Floats) -> tuple[Floats, Floats]:
        """The Hessian and gradient by the usual nudges, at other values."""
        yaw = wrap(robot[2] - self._robot[2])
        turns = Rotation.from_matrix(rotations @ self._rotations.transpose(0, 2, 1)).as_rotvec()
        turns = np.vstack([(0, 0, yaw), turns])
        then, now = self._arms(self._robot, self._positions), self._arms(robot, positions)
        shifts = now - Rotation.from_rotvec(turns).apply(then)
        twisted = np.cross(turns, shifts)
        shifts += np.cross(turns, twisted) / 12 - twisted / 2  # the logarithm of SE(3), as a series
        cameras = np.hstack([shifts, turns])[1:].ravel()
        motions = np.concatenate([shifts[0, :2], [yaw], robot[3:] - self._robot[3:], cameras])
        return _pivoted(self._hessian, self._gradient + self._hessian @ motions, now)

    def forget_camera(self, camera: int, position: Floats, rotation: Floats) -> None:
        """Keep what it told about the others, and know next to nothing of it but this pose."""
        own = slice(ROBOT + 6 * camera, ROBOT + 6 * camera + 6)
        hessian, gradient = self._hessian, self._gradient
        gain = np.linalg.solve(hessian[own, own] + np.diag(_VAGUE), hessian[own]).T
        gradient -= gain @ gradient[own]
        hessian -= gain @ hessian[own]
        hessian[own], hessian[:, own], gradient[own] = 0, 0, 0
        hessian[own, own] = np.diag(_VAGUE)
        self._positions[camera], self._rotations[camera] = position, rotation

    def _arms(self, robot: Floats, positions: Floats) -> Floats:
        return np.vstack([(*robot[:2], 0), positions]) - self._centre


def _pivoted(hessian: Floats, gradient: Floats, arms: Floats) -> tuple[Floats, Floats]:
    rows = np.ascontiguousarray(np.vstack([hessian, gradient]))
    kernels.move_pivots(rows, arms)
    hessian = rows[:-1].T.copy()
    kernels.move_pivots(hessian, arms)
    return hessian, rows[-1].copy()
