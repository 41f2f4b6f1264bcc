"""Initialization of a planar pose graph by inverse iteration on its chordal relaxation.

The cost is that of Carlone, Calafiore, Tommolillo and Dellaert, "Planar Pose Graph Optimization:
Duality, Optimal Solutions, and Verification". With positions and headings as complex numbers it is
quadratic, and only the unit length of each heading makes the problem hard.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import SuperLU, splu

from driftcore.arrays import Floats, Ints
from driftcore.interfaces.pose_graph import Edges, PoseGraph

_ITERATIONS = 10  # empirical, on graphs with 0.2 rad of noise added to every edge
_SETTLED_RAD = 1e-4  # the greatest turn of a heading, at which the iteration ends early; chosen
_SHIFT = 1e-13  # relative to the diagonal; it keeps a graph without misfit from being singular
_RIDGE = 1e-9  # relative to an information's trace; it gives a singular one an inverse; chosen


class _Errors(NamedTuple):
    """Whitened errors that are linear in the unknowns: each row sums `factors` times `columns`."""

    columns: Ints
    factors: np.ndarray


def chordal_starts(graph: PoseGraph) -> list[PoseGraph]:
    """Guesses of the vertices from the edges alone. The first pose is the origin.

    One takes its headings from the measured turns alone, and is the better where loops are long.
    The other heeds the positions too, and is the better where turns are noisy or landmarks help.
    """
    count = len(graph.poses)
    if count + len(graph.points) < 2:
        return [replace(graph, poses=np.zeros_like(graph.poses))]
    turning, shifting = _relaxation(graph)
    ends, pulls = shifting.columns[:, :2] - count, shifting.factors[:, :2].real
    vertices = np.arange(count + len(graph.points))
    positioning = _factorized(vertices, [_Errors(ends, pulls)], "MMD_AT_PLUS_A")
    # The same order of the vertices keeps the other two factors sparse.
    ranks, starts = positioning.perm_c, []
    both = np.append(2 * ranks[:count], 2 * ranks + 1)
    for errors, order in ([turning], ranks[:count]), ([turning, shifting], both):
        yaws = _headings(errors, np.argsort(np.argsort(order)), count)
        arms = -shifting.factors[:, 2:] * np.exp(1j * yaws)[shifting.columns[:, 2:]]
        sides = [
            np.bincount(ends.ravel(), (pulls * part).ravel(), len(vertices))
            for part in (arms.real, arms.imag)
        ]
        positions = positioning.solve(np.transpose(sides))
        poses = np.column_stack([positions[:count], yaws])
        starts.append(replace(graph, poses=poses, points=positions[count:]))
    return starts


def _headings(errors: list[_Errors], places: Ints, count: int) -> Floats:
    """Inverse iteration from the first pose, with every heading set back to unit length."""
    factor, pull = _factorized(places, errors, "NATURAL"), np.zeros(len(places), complex)
    at = places[:count]
    pull[at[0]] = 1
    for _ in range(_ITERATIONS):
        before, solved = pull[at], factor.solve(pull)[at]
        solved[solved == 0] = 1
        pull[at] = headings = solved / np.abs(solved)
        if np.abs(headings - before).max() < _SETTLED_RAD:
            break
    return np.angle(headings / headings[0])


def _relaxation(graph: PoseGraph) -> tuple[_Errors, _Errors]:
    """The errors of the turns and of the shifts, in the headings and then the positions.

    A shift has its target's position, its origin's position and its origin's heading. The first
    position is zero, and so it has no factor.
    """
    count, moves, sightings = len(graph.poses), graph.steps.joined(graph.closures), graph.sightings
    variances, seen = _variances(moves), _variances(sightings)
    turns = np.column_stack([-np.exp(1j * moves.measured[:, 2]), np.ones(len(variances))])
    origins, targets = np.vstack([moves.pairs, sightings.pairs + np.array([0, count])]).T
    x, y = np.vstack([moves.measured[:, :2], sightings.measured]).T
    shifts = np.column_stack([1.0 * (targets > 0), -1.0 * (origins > 0), -x - 1j * y])
    sigmas = np.sqrt(np.vstack([variances[:, :2], seen]) @ [[0.5], [0.5]])
    return (
        _Errors(moves.pairs, turns / np.sqrt(variances[:, 2:])),
        _Errors(np.column_stack([count + targets, count + origins, origins]), shifts / sigmas),
    )


def _variances(edges: Edges) -> Floats:
    traces = np.einsum("nii->n", edges.informations)
    ridges = _RIDGE * np.where(traces > 0, traces, 1.0)[:, None, None]
    definite = edges.informations + ridges * np.eye(edges.measured.shape[1])
    return np.einsum("nii->ni", np.linalg.inv(definite))


def _factorized(places: Ints, errors: list[_Errors], ordering: str) -> SuperLU:
    """The matrix of the sum of their squares, with each unknown at its place."""
    size, parts = len(places), []
    diagonal = np.zeros(size)
    for columns, factors in errors:
        at, factors = places[columns.T].astype(np.int32), factors.T
        one, other = np.nonzero(~np.eye(len(at), dtype=bool))
        parts.append((factors[one].conj() * factors[other], at[one], at[other]))
        diagonal += np.bincount(at.ravel(), (factors.conj() * factors).real.ravel(), size)
    index = np.arange(size, dtype=np.int32)
    parts.append((np.where(diagonal > 0, (1 + _SHIFT) * diagonal, 1.0), index, index))
    values, rows, columns = (np.concatenate(part, axis=None) for part in zip(*parts, strict=True))
    matrix, options = csc_array((values, (rows, columns)), (size, size)), {"SymmetricMode": True}
    return splu(matrix, ordering, 0.0, relax=1, panel_size=1, options=options)
