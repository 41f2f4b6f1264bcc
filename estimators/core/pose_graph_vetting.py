"""Tells true closures from false ones by best-first gating, with backtracking.

The graph starts as its steps alone. Closures join in the order of their likelihood, so short loops
tighten the graph before long ones are judged by it. One that the others come to contradict leaves
again. Whole clusters are taken back after Latif, Cadena and Neira, "Robust loop closing over time
for pose graph SLAM".
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.spatial import KDTree
from scipy.special import fdtrc, fdtri

from driftcore.arrays import Floats, Ints, Mask
from driftcore.interfaces.pose_graph import PoseGraph
from estimators.core import pose_graph
from estimators.core.pose_graph_checks import innovations, left_out_distances

_MEDIAN = 2.366  # of chi-square with three degrees of freedom
_TAIL_DOF = 6  # of the Student's t that true closures follow; empirical, on Intel and Manhattan
_FALSE_DISCOVERIES = 0.01  # the share of true closures among the rejected; empirical
_LEAST_SCALE = 1e-4  # of the stated variances, so sigmas may be a hundred times too wide; chosen
_STATED_VOTES = 3  # closures that the stated variances count for, in the scale; chosen
_UNDERSTATED = 1.5  # a scale that is more than chance would give in a small graph; chosen
_BAND = 4.0  # in -2 log likelihood; closures this near to the best join with it; chosen
_RISKY = 8.0  # a log determinant of the whitened innovation; about 4 sigmas on each axis; chosen
_CLUSTER_POSES = 5  # closures are neighbours if both their ends are this near; chosen
_TRIAL_EDGES = 30_000  # over a graph's edges, the clusters that are tried; chosen for the time
_STRIKES = 2  # a closure that has had to leave this often stays out; chosen
_SETTLED = 1e-2  # in chi-square, the gain of a step of a tenth of a sigma


class Vetted(NamedTuple):
    graph: PoseGraph
    """With all its closures, and the vertices that fit the kept ones."""
    is_kept: Mask
    scale: float
    """The variance of the closures' errors, over what their informations state."""
    gate: float
    """The squared Mahalanobis distance, at that scale, from which a closure is rejected."""
    risks: Floats
    """How little was known of each kept closure when it joined, as a log determinant."""

    @property
    def kept(self) -> PoseGraph:
        return _with_closures(self.graph, self.is_kept)


def vet_closures(graph: PoseGraph) -> Vetted:
    """Steps and sightings are trusted, and the given vertices are ignored."""
    none = np.zeros(len(graph.closures.pairs), bool)
    start = Vetted(graph, none, 1.0, np.inf, np.zeros(len(none)))
    if not len(none):
        return start._replace(graph=pose_graph.solve(pose_graph.initialize(graph)))
    # Wider noise would explain any closure, so it is believed only if the kept ones show it.
    ceiling = 1.0
    while True:
        vetted, distances = _grow(start, none, ceiling)
        witnesses = distances[vetted.is_kept & (distances > 0)]
        shown = _median_scale(witnesses if len(witnesses) > _STATED_VOTES else distances)
        if not shown > _UNDERSTATED * ceiling:
            return _backtrack(vetted, ceiling)
        ceiling = 4 * shown  # The gate has cut off their tail.


def _grow(start: Vetted, is_banned: Mask, ceiling: float) -> tuple[Vetted, Floats]:
    """Admit and expel closures until none is due. It also gives their distances from the rest."""
    graph, is_kept, scale, risks = (
        start.graph,
        start.is_kept.copy(),
        start.scale,
        start.risks.copy(),
    )
    strikes, level, is_placed = _STRIKES * is_banned, -np.inf, is_kept.any()
    rng = np.random.default_rng(0)
    while True:
        bridges = _bridges(graph, is_kept, strikes)
        is_kept[bridges], risks[bridges] = True, np.inf
        kept = _with_closures(graph, is_kept)
        if len(bridges) or not is_placed:
            kept, is_placed = pose_graph.initialize(kept), True
        kept = pose_graph.solve(kept, tolerance=_SETTLED * scale)
        graph = replace(kept, closures=graph.closures)

        distances, spreads = np.zeros((2, len(is_kept)))
        distances[is_kept] = left_out_distances(kept)
        distances[~is_kept], spreads[~is_kept] = innovations(
            kept, graph.closures.pick(~is_kept), rng
        )
        scale, gate = _scale_and_gate(distances, ceiling)
        scaled = np.where(strikes < _STRIKES, distances / scale, np.nan)
        if (is_doubted := is_kept & (scaled > gate)).any():
            # A false closure casts doubt on the true ones near it, but less than on itself.
            is_expelled = is_doubted & (scaled >= scaled[is_doubted].max() / 2)
            is_kept, strikes = is_kept & ~is_expelled, strikes + is_expelled
        elif (is_due := ~is_kept & (scaled <= gate)).any():
            level = max(level, (scaled + spreads)[is_due].min() + _BAND)
            is_due &= scaled + spreads <= level
            is_kept[is_due], risks[is_due] = True, spreads[is_due]
        else:
            return Vetted(graph, is_kept, scale, gate, risks), distances


def _backtrack(best: Vetted, ceiling: float) -> Vetted:
    """A false cluster that joined a loose graph shuts out true ones. Try without the riskiest."""
    clusters = _clusters(best.graph.closures.pairs)
    # Neighbours tend to be wrong together, so a cluster has less say than its number.
    says = np.bincount(clusters)[clusters] ** -0.5
    none, is_tried = np.zeros((2, len(clusters)), bool)
    for _ in range(2 + _TRIAL_EDGES // (len(best.graph.poses) + len(clusters))):
        risks = np.where(best.is_kept & ~is_tried, best.risks, 0.0)
        if best.is_kept.all() or risks.max() < _RISKY:
            break
        is_banned = clusters == clusters[risks.argmax()]
        is_tried |= is_banned
        trial, _ = _grow(best._replace(is_kept=best.is_kept & ~is_banned), is_banned, ceiling)
        if (trial.is_kept & ~best.is_kept).any():
            trial, _ = _grow(trial, none, ceiling)
            scale, penalties = min(best.scale, trial.scale), 3 + best.gate * says
            costs = [
                pose_graph.chi_square(each.kept) / scale + penalties[~each.is_kept].sum()
                for each in (best, trial)
            ]
            best = trial if costs[1] < costs[0] else best
    return best


def _with_closures(graph: PoseGraph, is_kept: Mask) -> PoseGraph:
    return replace(graph, closures=graph.closures.pick(is_kept))


def _scale_and_gate(distances: Floats, ceiling: float) -> tuple[float, float]:
    """The noise of those inside the gate, and the gate at that noise.

    It starts from the best tenth, so that it holds even if most closures are false.
    """
    told = distances[distances > 0]
    scale = float(np.quantile(np.append(told, _MEDIAN), 0.1))
    for _ in range(10):
        scale = min(max(scale, _LEAST_SCALE), ceiling)
        gate = _gate(told / scale)
        scale, last = _median_scale(told[told < gate * scale]), scale
    return last, gate


def _median_scale(distances: Floats) -> float:
    return float(np.median(np.append(distances / _MEDIAN, np.ones(_STATED_VOTES))))


def _gate(distances: Floats) -> float:
    """By Benjamini and Hochberg's rule: wide in a clean graph, and tighter the more are false."""
    unit, count = _MEDIAN / fdtri(3, _TAIL_DOF, 0.5), max(len(distances), 1)
    chances = np.sort(fdtrc(3, _TAIL_DOF, distances / unit))
    ranks = np.arange(1, len(chances) + 1)
    rejected = ranks[chances <= _FALSE_DISCOVERIES * ranks / count].max(initial=1)
    return float(unit * fdtri(3, _TAIL_DOF, 1 - _FALSE_DISCOVERIES * rejected / count))


def _bridges(graph: PoseGraph, is_kept: Mask, strikes: Ints) -> Ints:
    """Closures that join the graph's parts, as of several sessions."""
    sightings = graph.sightings.pairs + np.array([0, len(graph.poses)])
    links = np.vstack([graph.steps.pairs, sightings, graph.closures.pairs[is_kept]])
    count, parts = _components(links, len(graph.poses) + len(graph.points))
    if count == 1:
        return np.empty(0, np.int64)
    # False closures are the few, so a rough fit of all the edges agrees best with true ones.
    misfits = pose_graph.squared_errors(pose_graph.initialize(graph), graph.closures)
    order = np.lexsort([misfits, strikes >= _STRIKES])
    ends, ranks = np.unique(np.sort(parts[graph.closures.pairs[order]]), True, axis=0)
    tree = minimum_spanning_tree(coo_array((ranks + 1.0, tuple(ends.T)), (count, count)).tocsr())
    return order[tree.data.astype(int) - 1]


def _clusters(pairs: Ints) -> Ints:
    near = KDTree(np.sort(pairs)).query_pairs(_CLUSTER_POSES, np.inf, output_type="ndarray")
    return _components(near, len(pairs))[1]


def _components(links: Ints, count: int) -> tuple[int, Ints]:
    matrix = coo_array((np.ones(len(links)), tuple(links.T.astype(np.int32))), (count, count))
    return connected_components(matrix, directed=False)
