"""Pose graph optimization in the plane (Lu and Milios), with the errors of g2o (Kuemmerle et al.).

An edge's information may be singular, as in a corridor, if the whole graph is determined.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.interfaces.pose_graph import Edges, PoseGraph
from estimators.core.factors import Factors
from estimators.core.graph import Graph
from estimators.core.losses import Loss
from estimators.core.manifolds import POINT, SE2
from estimators.core.pose_graph_kernels import linearize_edges, whiteners
from estimators.core.pose_graph_start import chordal_starts
from estimators.core.state import Values

_SETTLED = 1e-4  # in chi-square, the gain of a step of a hundredth of a sigma


def solve(
    graph: PoseGraph,
    *,
    fixed: int | Sequence[int] = 0,
    loss: Loss = None,
    iterations: int = 50,
    tolerance: float = _SETTLED,
) -> PoseGraph:
    """Levenberg-Marquardt from the graph's own poses, until a step gains less than `tolerance`.

    The vertices `fixed` are held; they count the poses and then the points. `loss` applies to the
    closures alone.
    """
    problem = factor_graph(graph, fixed, loss)
    problem.optimize((), tolerance, iterations)
    poses, points = np.split(problem.values.mean, [graph.poses.size])
    return replace(graph, poses=poses.reshape(-1, 3), points=points.reshape(-1, 2))


def initialize(graph: PoseGraph) -> PoseGraph:
    """Vertices near the optimum, from the edges alone. The first pose is the origin."""
    return min(chordal_starts(graph), key=chi_square)


def squared_errors(graph: PoseGraph, edges: Edges) -> Floats:
    """(m,) e' W e of each edge at the graph's vertices. The edges need not be the graph's own."""
    mean = np.append(graph.poses, graph.points)
    return _linearizer(graph, edges, mean)().squared


def chi_square(graph: PoseGraph) -> float:
    """The sum of e' W e over all its edges."""
    kinds = graph.steps, graph.closures, graph.sightings
    return float(sum(squared_errors(graph, edges).sum() for edges in kinds))


def marginals(graph: PoseGraph, *, fixed: int = 0) -> Floats:
    """(n, 3, 3) each pose's covariance in world axes, given the pose `fixed`."""
    columns = np.arange(graph.poses.size).reshape(-1, 3)
    return factor_graph(graph, fixed).column_marginals(columns)


def factor_graph(graph: PoseGraph, fixed: int | Sequence[int] = 0, loss: Loss = None) -> Graph:
    """Its values are the poses and then the points, and its terms are in `PoseGraph`'s order."""
    values, count = Values(), len(graph.poses)
    values.add(["poses"], SE2 * count, graph.poses)
    values.add(["points"], POINT * len(graph.points), graph.points)
    held = [vertex + count * (vertex < 0) for vertex in np.ravel(fixed).tolist()]
    for vertex in held:  # Only these need names of their own.
        start, size = (3 * vertex, 3) if vertex < count else (2 * vertex + count, 2)
        values.spans[vertex] = slice(start, start + size)
    kinds = (graph.steps, None), (graph.closures, loss), (graph.sightings, None)
    batches = [(_linearizer(graph, edges, values.mean), its) for edges, its in kinds]
    # A point has no turn to make an arc with, and would be left behind.
    bend = None if len(graph.points) else _along_arcs
    return Graph(values, lambda: [(batch(), its) for batch, its in batches], None, held, bend)


def _along_arcs(step: Floats) -> Floats:
    """Each pose's step by the exponential map, so that a wing which swings round stays rigid."""
    x, y, turn = step.reshape(-1, 3).T
    chords = (x + 1j * y) * np.exp(0.5j * turn) * np.sinc(turn / (2 * np.pi))
    return np.column_stack([chords.real, chords.imag, turn]).ravel()


def _linearizer(graph: PoseGraph, edges: Edges, mean: Floats) -> Callable[[], Factors]:
    """The edges' factors at whatever `mean` holds at the time of the call."""
    columns, roots = _columns(graph, edges), whiteners(edges.informations)
    return lambda: Factors(columns, *linearize_edges(mean, columns, edges.measured, roots))


def _columns(graph: PoseGraph, edges: Edges) -> Ints:
    """(m, 3 + d) where the ends of each edge are, among the poses followed by the points."""
    size = edges.measured.shape[1]
    first = 0 if size == 3 else graph.poses.size
    origins, targets = 3 * edges.pairs[:, :1], first + size * edges.pairs[:, 1:]
    return np.hstack([origins + np.arange(3), targets + np.arange(size)])
