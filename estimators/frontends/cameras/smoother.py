"""Robust least squares over a sliding window of the path, and all the cameras.

The poses form a chain, so their block of the normal equations is banded. Eliminating it leaves a
small dense system, and what leaves the window is summed into one of the same size. The first pose
is tied to every camera by that memory, so it is kept out of the chain, which then meets only the
cameras that saw it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky_banded
from scipy.linalg.lapack import dpotri, dtbtrs
from scipy.spatial.transform import Rotation

from driftcore.arrays import Floats, Ints, Mask
from driftcore.sensors import CameraPose
from estimators.core.motion import RobotBelief
from estimators.core.motion_kernels import ROBOT
from estimators.frontends.cameras import kernels
from estimators.frontends.cameras.kernels import ERRORS
from estimators.frontends.cameras.marks import Marks
from estimators.frontends.cameras.memory import Memory
from estimators.frontends.cameras.path import Path

_ROBUST_SIGMAS = 3.0  # beyond this, a blob's weight falls
_LEAST_VARIANCE = 1e-10
_SETTLED = 100.0  # a step that lowers chi-square by less than this is the last
_LONGEST_TURN = 0.3  # rad in one step


class _Reduced(NamedTuple):
    """The normal equations with every pose but the last eliminated."""

    hessian: Floats
    gradient: Floats
    expand: Callable[[Floats], tuple[Floats, float]]
    """From their solution: the step of every pose, and what the eliminated ones add to the fall
    in chi-square."""


class Smoother:
    def __init__(
        self, start: RobotBelief, targets: Floats, known: dict[int, CameraPose], covariance: Floats
    ) -> None:
        """`known` cameras have the joint `covariance`. `targets` has a row for every camera."""
        self.path, self.marks = Path(start.pose), Marks()
        self.errors = np.zeros(ERRORS)
        self.targets = targets
        self.positions = np.tile(start.mean[:3] * (1, 1, 0), (len(targets), 1))
        self.rotations = np.tile(np.eye(3), (len(targets), 1, 1))
        self.is_placed: Mask = np.isin(np.arange(len(targets)), list(known))
        """Which cameras have a pose."""
        for camera, pose in known.items():
            self.positions[camera], self.rotations[camera] = pose

        hessian = np.eye(ROBOT + 6 * len(targets))
        hessian[:ROBOT, :ROBOT] = np.linalg.inv(start.covariance + _LEAST_VARIANCE * np.eye(ROBOT))
        columns = camera_columns(np.array(list(known), int)).ravel()
        hessian[np.ix_(columns, columns)] = np.linalg.inv(covariance)
        self._memory = Memory(*self._values(0), hessian, np.zeros(len(hessian)))

    def camera(self, camera: int) -> CameraPose:
        return CameraPose(self.positions[camera].copy(), self.rotations[camera].copy())

    def place(self, camera: int, pose: CameraPose) -> None:
        """Start a camera afresh from `pose`."""
        self.positions[camera], self.rotations[camera] = pose
        self.is_placed[camera] = True
        self._memory.forget_camera(camera, *pose)
        self.marks.release(camera)

    def choose_marks(self, ends: Floats) -> None:
        """Decide afresh which marks are the robot. Each camera's count up to its `ends` node."""
        cameras = self.marks.cameras
        (seen,) = np.nonzero(self.is_placed[cameras] & (self.marks.nodes < ends[cameras]))
        distances = np.full(len(self.marks.rows), np.inf)
        distances[seen] = np.hypot(*self._residuals(seen)[0].T)
        self.marks.choose(distances)

    def solve(self, *, robust: bool = True) -> Floats:
        """Gauss-Newton. Gives the covariance of the last pose, the errors and the cameras."""
        for _ in range(10):
            system = self._reduce(len(self.path), robust)
            factor = cho_factor(system.hessian, check_finite=False)
            step = -cho_solve(factor, system.gradient, check_finite=False)
            poses, saving = system.expand(step)
            self._nudge(poses, step[3:])
            if saving - step @ system.gradient < _SETTLED:
                break
        upper, _ = dpotri(factor[0])
        return np.triu(upper) + np.triu(upper, 1).T

    def forget_before(self, node: int) -> None:
        """Sum all that is older than `node` into the memory."""
        count = node - self.path.first
        if count > 0:
            system = self._reduce(count + 1, robust=True, before=node)
            self._memory = Memory(*self._values(count), system.hessian, system.gradient)
            self.path.forget(count)
            self.marks.forget_before(node)

    def _values(self, index: int) -> tuple[Floats, Floats, Floats]:
        return np.concatenate([self.path.poses[index], self.errors]), self.positions, self.rotations

    def _residuals(self, which: Ints) -> tuple[Floats, Floats]:
        marks = self.marks
        poses = self.path.poses[marks.nodes[which] - self.path.first]
        cameras = marks.cameras[which], self.positions, self.rotations, self.targets
        return kernels.residuals(poses, marks.rows[which], *cameras)

    def _reduce(self, count: int, robust: bool, before: float = np.inf) -> _Reduced:
        """Of the first `count` nodes, with the marks of the nodes `before`."""
        hessian, gradient = self._memory.expand(*self._values(0))
        if count == 1:
            return _Reduced(hessian, gradient, lambda step: (step[None, :3], 0.0))
        (used,) = np.nonzero(self.marks.is_robot & (self.marks.nodes < before))
        cameras, places = np.unique(self.marks.cameras[used], return_inverse=True)
        shared = np.concatenate([np.arange(ROBOT), camera_columns(cameras).ravel()])
        band, border, corner = self._equations(count, used, places, len(shared), robust)

        # Eliminate the chain, up to its last pose.
        factor = cholesky_banded(band, lower=True, check_finite=False)
        border, _ = dtbtrs(factor, border.T, uplo="L", overwrite_b=True)
        last = sum(np.diag(factor[below, -3:][: 3 - below], -below) for below in range(3))
        corner -= (border.T @ border)[:-1]
        ends = np.column_stack([np.transpose(last), border[-3:]])
        window = ends[:, :-1].T @ ends
        window[3:, 3:] += corner

        # Join the memory, in the order: first pose, last pose, errors, cameras, gradient.
        size = len(gradient) + 3
        system = np.zeros((size, size + 1))
        system[:3, :3], system[6:, 6:-1] = hessian[:3, :3], hessian[3:, 3:]
        system[:3, 6:-1], system[6:, :3] = hessian[:3, 3:], hessian[3:, :3]
        system[:3, -1], system[6:, -1] = gradient[:3], gradient[3:]
        rows = np.concatenate([[3, 4, 5, 0, 1, 2], shared[3:] + 3])
        system[np.ix_(rows, np.append(rows, size))] += window
        first = np.linalg.solve(system[:3, :3], system[:3, 3:])
        rest = system[3:, 3:] - system[3:, :3] @ first

        def expand(step: Floats) -> tuple[Floats, float]:
            whole = np.concatenate([-first[:, :-1] @ step - first[:, -1], step])
            remainder = border[:, :-1] @ whole[rows[3:]] + border[:, -1]
            chain, _ = dtbtrs(factor, -remainder, uplo="L", trans="T")
            saving = border[:-3, -1] @ border[:-3, -1] + first[:, -1] @ system[:3, -1]
            return np.concatenate([whole[:3], chain]).reshape(-1, 3), float(saving)

        return _Reduced(rest[:, :-1], rest[:, -1], expand)

    def _equations(
        self, count: int, used: Ints, places: Ints, shared: int, robust: bool
    ) -> tuple[Floats, Floats, Floats]:
        """What `kernels.accumulate` makes of the legs and the `used` marks. The `shared` variables
        are the first pose, the errors, and the marks' cameras in their `places`."""
        chain = 3 * (count - 1)
        sums = np.zeros((6, chain)), np.zeros((shared + 1, chain)), np.zeros((shared, shared + 1))
        poses = np.roll(np.arange(3 * count), 3).reshape(-1, 3)
        constants = np.tile(chain + 3 + np.arange(ERRORS), (count - 1, 1))
        columns = np.hstack([poses[:-1], poses[1:], constants])
        kernels.accumulate(*self.path.factors(count, self.errors), columns, *sums)

        errors, jacobians = self._residuals(used)
        if robust:  # dynamic covariance scaling
            weights = np.minimum(2 / (1 + np.sum(errors**2, axis=1) / _ROBUST_SIGMAS**2), 1)
            errors, jacobians = errors * weights[:, None], jacobians * weights[:, None, None]
        nodes = self.marks.nodes[used] - self.path.first
        columns = np.hstack([poses[nodes], chain + camera_columns(places)])
        kernels.accumulate(errors, jacobians, columns, *sums)
        return sums

    def _nudge(self, poses: Floats, shared: Floats) -> None:
        cameras = shared[ERRORS:].reshape(-1, 6)
        share = _LONGEST_TURN / max(np.abs(cameras[:, 3:]).max(), _LONGEST_TURN)
        self.path.poses[:] += share * poses
        self.errors += share * shared[:ERRORS]
        self.positions += share * cameras[:, :3]
        self.rotations = Rotation.from_rotvec(share * cameras[:, 3:]).as_matrix() @ self.rotations


def camera_columns(cameras: Ints | int) -> Ints:
    """(..., 6) where cameras are in the covariance that `Smoother.solve` gives."""
    return ROBOT + 6 * np.asarray(cameras)[..., None] + np.arange(6)
