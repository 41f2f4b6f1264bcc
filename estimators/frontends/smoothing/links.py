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
from estimators.frontends.smoothing.batch import Batch, Evidence, pose_columns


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
