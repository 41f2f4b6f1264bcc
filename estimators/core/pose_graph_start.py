"""Initialization of a planar pose graph by inverse iteration on its chordal relaxation.

The cost is that of Carlone, Calafiore, Tommolillo and Dellaert, "Planar Pose Graph Optimization:
Duality, Optimal Solutions, and Verification". With positions and headings as complex numbers it is
quadratic, and only the unit length of each heading makes the problem hard.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array, diags_array, vstack
from scipy.sparse.linalg import SuperLU, splu

from driftcore.arrays import Floats, Ints
from driftcore.interfaces.pose_graph import Edges, PoseGraph

_ITERATIONS = 10  # empirical, on graphs with 0.2 rad of noise added to every edge
_SHIFT = 1e-13  # relative to the diagonal; it keeps a graph without misfit from being singular
_RIDGE = 1e-9  # relative to an information's trace; it gives a singular one an inverse; chosen


def chordal_starts(graph: PoseGraph) -> list[PoseGraph]:
    """Guesses of the vertices from the edges alone. The first pose is the origin.

    One takes its headings from the measured turns alone, and is the better where loops are long.
    The other heeds the positions too, and is the better where turns are noisy or landmarks help.
    """
    count = len(graph.poses)
    if count + len(graph.points) < 2:
        return [replace(graph, poses=np.zeros_like(graph.poses))]
    turning, shifting = _relaxation(graph)
    positioning, starts = _factorized(shifting[count:, count:]), []
    for cost in turning[:count, :count], turning + shifting:
        yaws = _headings(cost, count)
        places = np.append(0, -positioning.solve(shifting[count:, :count] @ np.exp(1j * yaws)))
        positions = np.column_stack([places.real, places.imag])
        poses = np.column_stack([positions[:count], yaws])
        starts.append(replace(graph, poses=poses, points=positions[count:]))
    return starts


def _headings(cost: csc_array, count: int) -> Floats:
    """Inverse iteration from the first pose, with every heading set back to unit length."""
    factor, pull = _factorized(cost), np.zeros(cost.shape[0], complex)
    pull[0] = 1
    for _ in range(_ITERATIONS):
        pull[:count] = np.exp(1j * np.angle(factor.solve(pull)[:count]))
    return np.angle(pull[:count] / pull[0])


def _relaxation(graph: PoseGraph) -> tuple[csc_array, csc_array]:
    """The costs of the turns and of the shifts, in the headings and all positions but the first."""
    count, width = len(graph.poses), 2 * len(graph.poses) + len(graph.points)

    def errors(variances: Floats, *terms: tuple[Ints, ArrayLike]) -> csc_array:
        values = np.concatenate([factor / np.sqrt(variances) for _, factor in terms])
        rows = np.tile(np.arange(len(variances)), len(terms))
        columns = np.concatenate([columns for columns, _ in terms])
        return csc_array((values, (rows, columns)), (len(variances), width), complex)

    turns, shifts = [], []
    for edges, first in (graph.steps, count), (graph.closures, count), (graph.sightings, 2 * count):
        (origins, targets), measured, variances = edges.pairs.T, edges.measured, _variances(edges)
        arms = measured[:, 0] + 1j * measured[:, 1]
        shift = (first + targets, 1), (count + origins, -1), (origins, -arms)
        shifts.append(errors(variances[:, :2].mean(axis=1), *shift))
        if edges is not graph.sightings:
            turn = (targets, 1), (origins, -np.exp(1j * measured[:, 2]))
            turns.append(errors(variances[:, 2], *turn))
    turned, shifted = (
        vstack(part, "csc")[:, np.arange(width) != count] for part in (turns, shifts)
    )
    return (turned.conj().T @ turned).tocsc(), (shifted.conj().T @ shifted).tocsc()


def _variances(edges: Edges) -> Floats:
    traces = np.einsum("nii->n", edges.informations)
    ridges = _RIDGE * np.where(traces > 0, traces, 1.0)[:, None, None]
    definite = edges.informations + ridges * np.eye(edges.measured.shape[1])
    return np.einsum("nii->ni", np.linalg.inv(definite))


def _factorized(matrix: csc_array) -> SuperLU:
    diagonal = matrix.diagonal().real
    shifted = matrix + diags_array(np.where(diagonal > 0, _SHIFT * diagonal, 1.0))
    return splu(shifted.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
