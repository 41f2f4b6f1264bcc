"""The robot's recent path: nodes, and the odometry that leads from each to the next."""

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.planar import Pose, wrap
from estimators.core.motion_kernels import arc_step
from estimators.core.timeline import Move
from estimators.frontends.cameras.kernels import ERRORS

_LEAST_VARIANCE = 1e-8
_BROKEN_SIGMAS = np.array([30.0, 30.0, 3.0])


class Leg:
    """Moves summed in the frame of their start."""

    def __init__(self) -> None:
        self.motion = np.zeros(3)
        self.by_errors = np.zeros((3, ERRORS))
        """The motion's Jacobian by the odometry's constant errors."""
        self.covariance = _LEAST_VARIANCE * np.eye(3)
        self.is_empty = True

    @property
    def root(self) -> Floats:
        """The Cholesky factor of the covariance."""
        return np.asarray(np.linalg.cholesky(self.covariance), float)

    def extend(self, move: Move) -> None:
        state = np.concatenate([self.motion, np.zeros(ERRORS)])
        self.motion, by_state, by_travel = arc_step(state, *move.travel)
        by_pose = by_state[:, :3]
        self.by_errors = by_pose @ self.by_errors + by_state[:, 3:]
        noise = (by_travel * move.variances) @ by_travel.T
        self.covariance = by_pose @ self.covariance @ by_pose.T + noise
        self.is_empty = False


_NODE = np.dtype(
    [
        ("pose", float, 3),
        # The leg that leads to it, and its covariance as a Cholesky factor and that one's inverse.
        ("motion", float, 3),
        ("by_errors", float, (3, ERRORS)),
        ("root", float, (3, 3)),
        ("whitener", float, (3, 3)),
    ]
)


class Path:
    """Nodes are numbered from the start of the run, and `first` is the oldest that is left."""

    def __init__(self, start: Pose) -> None:
        self.first = 0
        self._nodes = np.zeros(1, _NODE)
        self.poses[0] = start

    def __len__(self) -> int:
        return len(self._nodes)

    @property
    def poses(self) -> Floats:
        return self._nodes["pose"]

    @property
    def last(self) -> int:
        return self.first + len(self) - 1

    def append(self, pose: Pose, leg: Leg) -> None:
        root = leg.root
        node = np.array([(pose, leg.motion, leg.by_errors, root, np.linalg.inv(root))], _NODE)
        self._nodes = np.concatenate([self._nodes.view(np.uint8), node.view(np.uint8)]).view(_NODE)

    def forget(self, count: int) -> None:
        self._nodes, self.first = self._nodes[count:], self.first + count

    def carry(self, node: int, motion: Pose) -> None:
        """Move the path from `node` on as one rigid piece."""
        poses = self.poses[node - self.first :]
        poses[:, :2], poses[:, 2] = motion.to_world(poses[:, :2]), poses[:, 2] + motion.yaw

    def break_before(self, node: int) -> None:
        """Stop believing the odometry that leads to `node`."""
        index = node - self.first
        motion = Pose(*self.poses[index - 1]).motion_to(Pose(*self.poses[index]))
        sigmas = np.diag(_BROKEN_SIGMAS)
        self._nodes[index] = self.poses[index], motion, 0, sigmas, np.linalg.inv(sigmas)

    def factors(self, count: int, errors: Floats) -> tuple[Floats, Floats]:
        """Whitened residuals of the legs between the first `count` nodes, and their Jacobians by
        the pose before, the pose after and the constant `errors`."""
        legs, (dx, dy, turn) = self._nodes[1:count], np.diff(self.poses[:count], axis=0).T
        cos, sin = np.cos(self.poses[: count - 1, 2]), np.sin(self.poses[: count - 1, 2])
        ahead, aside = cos * dx + sin * dy, cos * dy - sin * dx
        misfit = np.column_stack([ahead, aside, turn]) - legs["motion"] - legs["by_errors"] @ errors
        misfit[:, 2] = wrap(misfit[:, 2])
        by = np.zeros((count - 1, 3, 6 + ERRORS))
        by[:, 0, 3], by[:, 0, 4], by[:, 1, 3], by[:, 1, 4], by[:, 2, 5] = cos, sin, -sin, cos, 1
        by[:, :, :3], by[:, :, 6:] = -by[:, :, 3:6], -legs["by_errors"]
        by[:, 0, 2], by[:, 1, 2] = aside, -ahead
        # In the odometry's own metres. In true ones a smaller world would have smaller residuals,
        # and since cameras see no scale, it would shrink as the legs add up.
        misfit[:, :2] /= 1 + errors[0]
        by[:, :2, 6] -= misfit[:, :2]
        by[:, :2] /= 1 + errors[0]
        return (legs["whitener"] @ misfit[:, :, None])[:, :, 0], legs["whitener"] @ by

    def drift(self, nodes: Ints, error_covariance: Floats) -> Floats:
        """(3 n, 3 n) the covariance that odometry gives the poses of `nodes`, which ascend, when
        the last pose is held."""
        begin = nodes[0] - self.first
        legs, poses = self._nodes[begin + 1 :], self.poses[begin:] - (*self.poses[-1, :2], 0)
        # A leg's error moves all before it rigidly: a shift at the last pose and a turn round it.
        to_rigid = np.zeros((len(legs), 3, 3))
        to_rigid[:, :2, :2] = np.moveaxis(_rotations(poses[:-1, 2]), 2, 0)
        to_rigid[:, :, 2] = np.column_stack([poses[1:, 1], -poses[1:, 0], np.ones(len(legs))])
        roots, here = to_rigid @ legs["root"], nodes - nodes[0]
        to_pose = np.tile(np.eye(3), (len(nodes), 1, 1))
        to_pose[:, 0, 2], to_pose[:, 1, 2] = -poses[here, 1], poses[here, 0]
        # Two poses share the errors of the legs after the later one.
        spreads = to_pose @ _sums_after(roots @ roots.transpose(0, 2, 1))[here]
        by_later = spreads.reshape(-1, 3) @ to_pose.reshape(-1, 3).T
        by_errors = (to_pose @ _sums_after(to_rigid @ legs["by_errors"])[here]).reshape(-1, ERRORS)
        shared = np.where(np.tri(len(by_later), dtype=bool), by_later, by_later.T)
        return shared + by_errors @ error_covariance @ by_errors.T


def _rotations(angles: Floats) -> Floats:
    return np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]])


def _sums_after(terms: Floats) -> Floats:
    """The sums of terms[i:], for i up to and including their number."""
    return np.cumsum(np.concatenate([terms, np.zeros((1, *terms.shape[1:]))])[::-1], axis=0)[::-1]
