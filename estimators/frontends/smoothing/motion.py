"""Evidence from the motion: an edge to each node, by the wheels or by a constant velocity."""

from functools import partial

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.planar import Pose, chained, compose_all, motions_between
from estimators.core import manifolds
from estimators.core.factors import Factors
from estimators.core.graph import Terms
from estimators.core.losses import GATE, chi2_gate, huber
from estimators.core.trail import Trail
from estimators.frontends.smoothing.batch import Batch, Evidence, pose_columns
from estimators.frontends.smoothing.journal import Journal
from estimators.frontends.smoothing.tape import in_hindsight
from estimators.models import constant_velocity, preintegration
from estimators.models.wheel_kernels import preintegrate
from estimators.models.wheels import INTRINSICS

_LEAST_VARIANCE = 1e-9  # m^2 and rad^2; keeps an edge that cannot slip sideways invertible
_FIRST_VELOCITY = np.diag([10.0, 1.0, 1.0]) ** 2  # m/s and rad/s, when a coast begins; chosen
_SLACK_RAD_PER_M = 1.0  # by which a robot that has jumped may also have turned; chosen


class Motion(Evidence):
    """Edge k leads from node k to the next."""

    def __init__(self, batch: Batch, journal: Journal, counts: Ints) -> None:
        """`counts` has the number of arcs before each node."""
        self._batch, self._counts, arcs, count = batch, counts, batch.arcs, len(counts) - 1
        learned = batch.state[INTRINSICS].copy()
        of_travel, of_turns = (in_hindsight(arcs[:, 9:]) / arcs[:, 9:]).T
        steps = arcs[:, 2:9].copy()
        steps[:, 3:6] *= np.column_stack([of_travel, of_travel, of_turns])
        steps[:, 4] += steps[:, 5] * steps[:, 0] ** 2 / 12  # as in `Arc.with_lateral_noise`
        self._partial, joint = preintegrate(steps, counts, learned)
        self.motions, has_arcs = np.zeros((count, 3)), np.diff(counts) > 0
        self.motions[has_arcs] = self._partial[counts[1:][has_arcs] - 1]
        jacobians = joint[:, :3, 3:]
        self.covariances = joint[:, :3, :3] - jacobians @ jacobians.transpose(0, 2, 1)
        self.covariances += _LEAST_VARIANCE * np.eye(3)
        self._edges = np.zeros(count, preintegration.EDGE)
        self._edges["motion"] = self.motions - jacobians @ learned
        self._edges["jacobian"] = jacobians

        self._coasts = coasts = journal.coasts.rows()
        self._coasted = coasts[:, 0].astype(np.int64) - 1
        self._rolled = np.delete(np.arange(count), self._coasted)
        if len(coasts):
            velocities = np.zeros((count + 1, 3))
            velocities[self._coasted] = velocities[self._coasted + 1] = coasts[:, 7:]
            columns = batch.add("velocities", manifolds.vector(3), velocities)
            firsts = np.setdiff1d(self._coasted, self._coasted + 1)
            batch.hold(columns[firsts], velocities[firsts], _FIRST_VELOCITY)
            self.motions[self._coasted] = coasts[:, 1:2] * coasts[:, 7:]
            variances = coasts[:, 4:7] * coasts[:, 1:2] ** 3 / 12
            self.covariances[self._coasted] += variances[:, None] * np.eye(3)
            ends = self._coasted, self._coasted + 1
            self._coast_columns = np.hstack([*map(pose_columns, ends), *(columns[e] for e in ends)])
        columns = batch.add(INTRINSICS, manifolds.vector(4), learned)
        batch.hold(columns, 0.0, np.diag(journal.context.intrinsics.variances))

    def loosen(self, jumps: dict[int, Pose]) -> None:
        """Allow for a jump of about that size to each of those nodes, and for no other."""
        self._slack = slack = np.zeros((len(self._edges), 3))
        for node, (x, y, yaw) in jumps.items():
            shift = x * x + y * y
            slack[node - 1] += 4 * np.array([shift, shift, yaw**2 + _SLACK_RAD_PER_M**2 * shift])
        covariances = self.covariances + slack[:, None] * np.eye(3)
        self._edges["whitener"] = np.linalg.inv(np.linalg.cholesky(covariances))
        poses = self._batch.poses
        self._turned = np.diff(poses[:, 2]) * (slack[:, 2] > 1)  # It keeps residuals far from pi.

    def terms(self) -> Terms:
        loss = partial(huber, knee=chi2_gate(GATE, 3))
        return [(factors, loss) for factors in self.factors()]

    def factors(self) -> list[Factors]:
        """The first columns and rows of each are those of its two poses."""
        batch, rolled, coasted = self._batch, self._rolled, self._coasted
        found = [
            preintegration.factors(batch.values, 3 * rolled, 3 * rolled + 3, self._edges[rolled])
        ]
        if len(coasted):
            given = (
                self._coasts[:, 1:8].T,
                self._turned[coasted],
                self._slack[coasted].T + _LEAST_VARIANCE,
            )
            residuals = partial(constant_velocity.residuals, *given)
            found.append(batch.linearize(self._coast_columns, residuals))
        return found

    def reckoned(self) -> Floats:
        """The nodes' poses by the motion alone. A coast is taken as the path has it."""
        poses, motions = self._batch.poses, self.motions.copy()
        coasted = self._coasted[self._slack[self._coasted, 2] == 0]
        motions[coasted] = motions_between(poses[coasted], poses[coasted + 1])
        return chained(motions)

    def trail(self) -> Trail:
        """It has each jump in it, at the end of its edge."""
        batch, arcs, counts, rolled = self._batch, self._batch.arcs, self._counts, self._rolled
        motions, plain = motions_between(batch.poses[:-1], batch.poses[1:]), self._slack[:, 2] == 0
        motions[rolled[plain[rolled]]] = self.motions[rolled[plain[rolled]]]
        nodes, edges = chained(motions), np.repeat(np.arange(len(motions)), np.diff(counts))
        ends = compose_all(nodes[edges], self._partial)
        begins = np.roll(ends, 1, axis=0)
        is_first = np.diff(edges, prepend=-1) > 0
        begins[is_first] = nodes[edges[is_first]]
        jumps = np.flatnonzero(~plain)
        before_jumps = compose_all(nodes[jumps], self.motions[jumps])
        # The arcs of an edge come in order, then the pose before its jump, and then its last node.
        ranks = 3.0 * np.arange(len(arcs))
        order = np.argsort(
            np.r_[3 * counts - 1, ranks, ranks + 1, 3 * counts[jumps + 1] - 1]
            + np.r_[np.arange(len(nodes)), edges, edges, jumps + 0.5]
        )
        times = np.r_[batch.times, arcs[:, 0], arcs[:, 1], batch.times[jumps + 1]][order]
        poses = np.vstack([nodes, begins, ends, before_jumps])[order]
        return Trail.of(np.maximum.accumulate(times), poses)
