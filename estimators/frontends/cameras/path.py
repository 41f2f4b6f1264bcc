"""The robot's recent path: a chain of nodes, with preintegrated odometry from each to the next."""

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.planar import Pose
from estimators.core import manifolds
from estimators.core.factors import Factors
from estimators.core.state import Values
from estimators.models import preintegration
from estimators.models.preintegration import EDGE, Preintegration

_BROKEN = np.diag([30.0, 30.0, 3.0])  # m and rad: the sigmas of an edge that says nothing


class Path:
    """The last blocks of `values`. Nodes are numbered from the start of the run."""

    def __init__(self, values: Values, start: Pose) -> None:
        self._values, self._column = values, len(values.mean)
        self._edges = np.zeros(0, EDGE)
        self.first = self.last = 0
        self.pending = Preintegration()  # the odometry since the last node
        values.add([self.name(0)], manifolds.SE2, start)

    @staticmethod
    def name(node: int) -> tuple[str, int]:
        return "node", int(node)

    @property
    def poses(self) -> Floats:
        return self._values.mean[self._column :].reshape(-1, 3)

    def starts(self, nodes: Ints) -> Ints:
        return self._column + 3 * (nodes - self.first)

    def add_node(self, robot: Pose) -> bool:
        """Add a node if the robot has moved since the last one, and say whether it has."""
        if self.pending.is_empty:
            return False
        both = self._edges.view(np.uint8), self.pending.edge().view(np.uint8)  # Bytes copy faster.
        self._edges, self.pending = np.concatenate(both).view(EDGE), Preintegration()
        self.last += 1
        self._values.add([self.name(self.last)], manifolds.SE2, robot)
        return True

    def move_last(self, robot: Pose) -> None:
        """Put the last node where the pending odometry leads from it to `robot`."""
        self._values.mean[-3:] = robot.compose(Pose(*self.pending.motion.tolist()).inverse())

    def scale_noise(self, of_travel: float, of_turns: float) -> None:
        """Multiply the sigmas of all the edges."""
        factors = np.array([of_travel, of_travel, of_turns])
        self._edges["root"] *= factors[:, None]
        self._edges["whitener"] /= factors

    def remove_before(self, node: int) -> None:
        self._values.remove(*map(self.name, range(self.first, node)))
        self._edges, self.first = self._edges[node - self.first :], node

    def shift(self, node: int, motion: Pose) -> None:
        """Move the path from `node` on as one rigid piece."""
        poses = self.poses[node - self.first :]
        poses[:, :2], poses[:, 2] = motion.to_world(poses[:, :2]), poses[:, 2] + motion.yaw

    def break_before(self, node: int) -> None:
        """Stop believing the odometry that leads to `node`."""
        index = node - self.first
        motion = Pose(*self.poses[index - 1]).motion_to(Pose(*self.poses[index]))
        self._edges[index - 1] = motion, 0, _BROKEN, np.linalg.inv(_BROKEN)

    def factors(self, last: int) -> Factors:
        """Of the edges up to the node `last`."""
        starts = self.starts(np.arange(self.first, last))
        return preintegration.factors(self._values, starts, starts + 3, self._edges[: len(starts)])

    def drift(self, nodes: Ints, intrinsics_covariance: Floats) -> Floats:
        """(3 n, 3 n) the covariance that odometry gives the poses of `nodes`, which ascend, when
        the last pose is held."""
        begin = nodes[0] - self.first
        edges, poses = self._edges[begin:], self.poses[begin:] - (*self.poses[-1, :2], 0)
        # An edge's error moves all before it rigidly: a shift at the last pose and a turn round it.
        to_rigid = np.zeros((len(edges), 3, 3))
        cos, sin = np.cos(poses[:-1, 2]), np.sin(poses[:-1, 2])
        to_rigid[:, :2, :2] = np.transpose([[cos, sin], [-sin, cos]])
        to_rigid[:, :, 2] = np.column_stack([poses[1:, 1], -poses[1:, 0], np.ones(len(edges))])
        roots, here = to_rigid @ edges["root"], nodes - nodes[0]
        to_pose = np.tile(np.eye(3), (len(nodes), 1, 1))
        to_pose[:, 0, 2], to_pose[:, 1, 2] = -poses[here, 1], poses[here, 0]
        # Two poses share the errors of the edges after the later one.
        crosses = to_pose @ _sums_after(roots @ roots.transpose(0, 2, 1))[here]
        products = crosses.reshape(-1, 3) @ to_pose.reshape(-1, 3).T
        jacobian = (to_pose @ _sums_after(to_rigid @ edges["jacobian"])[here]).reshape(-1, 4)
        shared = np.where(np.tri(len(products), dtype=bool), products, products.T)
        return shared + jacobian @ intrinsics_covariance @ jacobian.T


def _sums_after(terms: Floats) -> Floats:
    """The sums of terms[i:], for i up to and including their number."""
    return np.cumsum(np.concatenate([terms, np.zeros((1, *terms.shape[1:]))])[::-1], axis=0)[::-1]
