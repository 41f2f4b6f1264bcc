"""Evidence from another pose graph: relative poses of the robot, each between two times."""

from functools import partial

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import compose_all, motions_between
from driftcore.interfaces.pose_graph import Edges
from estimators.core.factors import Factors
from estimators.core.graph import Terms
from estimators.core.losses import GATE, chi2_gate, huber
from estimators.core.pose_graph_kernels import linearize_edges, whiteners
from estimators.core.trail import Trail
from estimators.frontends.smoothing.batch import Batch, Evidence, pose_columns

_LONGEST_STEP = 2.0  # m and rad; keyframes lie much closer while scans are being matched; chosen


class Links(Evidence):
    def __init__(self, batch: Batch, times: Floats, edges: Edges, loops: int) -> None:
        """The `edges` join those `times`, and close so many `loops`. They have been verified."""
        nodes, self._values, self._loops = batch.nodes_at(times), batch.values, loops
        first, second = batch.travel(batch.times[nodes], times)[edges.pairs.T]
        back = motions_between(second, np.zeros(3))
        measured = compose_all(compose_all(first, edges.measured), back)
        self._edges = Edges(nodes[edges.pairs], measured, edges.informations)
        self._columns = np.hstack([pose_columns(ends) for ends in self._edges.pairs.T])
        self._roots = whiteners(edges.informations)

    def terms(self) -> Terms:
        found = linearize_edges(self._values.mean, self._columns, self._edges.measured, self._roots)
        return [(Factors(self._columns, *found), partial(huber, knee=chi2_gate(GATE, 3)))]

    def returns(self) -> int:
        return self._loops

    def links(self) -> Edges:
        return self._edges.pick(np.diff(self._edges.pairs)[:, 0] != 0)


def along(trail: Trail, times: Floats, poses: Floats, keyframes: tuple[Floats, Floats]) -> Floats:
    """The `poses` at `times`, with the `trail` between `keyframes`: their times and their poses.

    The graph has only the motion model there, while the filter's trail has matched every scan.
    """
    order = np.argsort(keyframes[0])
    stamps, placed = (part[order] for part in keyframes)
    blended, _ = trail.spread(times, stamps, placed, np.zeros((len(stamps), 3, 3)))
    ends = np.clip(np.searchsorted(stamps, times) - np.array([[1], [0]]), 0, len(stamps) - 1)
    ours, theirs = trail.at(times), trail.at(stamps)
    ways = [np.linalg.norm(motions_between(theirs[end], ours), axis=1) for end in ends]
    return np.where((np.maximum(*ways) < _LONGEST_STEP)[:, None], blended, poses)
