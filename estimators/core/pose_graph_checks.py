"""How well a closure agrees with the rest of a solved pose graph, whose uncertainty counts too."""

from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import motions_between
from driftcore.interfaces.pose_graph import Edges, PoseGraph
from estimators.core.pose_graph import factor_graph
from estimators.core.pose_graph_kernels import whiteners

_DRAWS = 48  # They give a variance within about 20 %; chosen.
_ROUNDING = 1e-6  # of whitened variances and squared errors; it keeps a covariance regular; chosen


class Checks(NamedTuple):
    """Of closures with regular informations."""

    distances: Floats
    """Squared Mahalanobis distances. A closure that nothing checks has zero."""
    volumes: Floats
    """The log determinants of the covariances behind those, in metres and radians."""


def left_out(graph: PoseGraph) -> Checks:
    """Each closure against what the other edges say, as in Baarda's data snooping."""
    problem = factor_graph(graph)
    _, (closures, _), _ = problem.linearize()
    jacobians = closures.jacobians
    explained = jacobians @ problem.column_marginals(closures.columns) @ jacobians.mT
    redundancies = (1 + _ROUNDING) * np.eye(3) - explained
    distances = _distances(closures.residuals, redundancies)
    volumes = -_log_determinants(redundancies) - _log_determinants(graph.closures.informations)
    return Checks(np.where(distances > _ROUNDING, distances, 0.0), volumes)


def innovations(graph: PoseGraph, edges: Edges, rng: np.random.Generator) -> Checks:
    """The same for edges outside the graph.

    The covariances come from random draws, since exact ones would fill the factor in.
    """
    (origins, targets), poses = edges.pairs.T, graph.poses
    draws = factor_graph(graph).draw_errors(_DRAWS, rng).T[: poses.size].reshape(-1, 3, _DRAWS)
    x, y, turns = (draws[targets] - draws[origins]).transpose(1, 0, 2)
    arms = (poses[targets, :2] - poses[origins, :2]) @ [[1], [1j]]
    shifts = (x + 1j * (y - arms * draws[origins, 2])) * np.exp(-1j * poses[targets, 2:])
    roots = whiteners(edges.informations)
    spreads = roots @ np.stack([shifts.real, shifts.imag, turns], axis=1)
    covariances = np.eye(3) + spreads @ spreads.mT / _DRAWS * (1 + _ROUNDING**2 * np.eye(3))

    # After a long drift, the error is nearly Gaussian only as a logarithm of SE(2).
    x, y, turn = motions_between(motions_between(poses[origins], poses[targets]), edges.measured).T
    travel = (x + 1j * y) * np.exp(-0.5j * turn) / np.sinc(turn / (2 * np.pi))
    misses = np.einsum("nij,jn->ni", roots, [travel.real, travel.imag, turn])
    volumes = _log_determinants(covariances) - _log_determinants(edges.informations)
    return Checks(_distances(misses, covariances), volumes)


def _log_determinants(matrices: Floats) -> Floats:
    return np.linalg.slogdet(matrices)[1]


def _distances(errors: Floats, covariances: Floats) -> Floats:
    return np.einsum("ni,ni->n", errors, np.linalg.solve(covariances, errors[..., None])[..., 0])
