"""Loop closures against the truth: a chi-square test with room for the truth's own errors."""

import math

import numpy as np

from driftcore.arrays import Mask
from driftcore.geometry.planar import motions_between
from driftcore.geometry.trajectory import Trajectory
from driftcore.interfaces.pose_graph import PoseGraph

# This covariance is added to a closure's own, so that one which is merely too sure of the right
# place is not false. With the gate it allows 0.4 m or 8 deg, as part of the metric's definition.
_SLACK = np.diag([0.1, 0.1, math.radians(2)]) ** 2
# The 99.9 % quantile of chi-square with three degrees of freedom.
_GATE = 16.266


def contradicted(graph: PoseGraph | None, truth: Trajectory | None) -> Mask | None:
    """Which closures are false, of those that the truth covers; None if it cannot tell."""
    if graph is None or graph.times is None or truth is None or not truth.has_orientation:
        return None
    stamps = graph.times[graph.closures.pairs]
    is_covered = truth.covers(stamps[:, 0]) & truth.covers(stamps[:, 1])
    if len(stamps) and not is_covered.any():
        return None
    closures = graph.closures.pick(is_covered)
    first, second = (truth.at(times).poses for times in stamps[is_covered].T)
    errors = motions_between(closures.measured, motions_between(first, second))
    # This is inv(inv(W) + slack), for an information W that a bare corridor may leave singular.
    weights = np.linalg.solve(np.eye(3) + closures.informations @ _SLACK, closures.informations)
    is_false = np.zeros(len(stamps), dtype=bool)
    is_false[is_covered] = np.einsum("mi,mij,mj->m", errors, weights, errors) > _GATE
    return is_false
