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

from driftcore.arrays import Floats, Ints, Mask
from driftcore.interfaces.pose_graph import PoseGraph
from estimators.core import pose_graph
from estimators.core.losses import GATE, chi2_gate
from estimators.core.pose_graph_checks import innovations, left_out

_MEDIAN = 2.366  # of chi-square with three degrees of freedom
_TAIL_DOF = 6  # of the Student's t that true closures follow; empirical, on Intel and Manhattan
_GATE = chi2_gate(GATE, 3)  # a squared Mahalanobis distance
_FALSE_SPAN = 20.0  # edge lengths, the side of the square that false errors fill; chosen
_LEAST_SCALE = 1e-4  # of the stated variances, so sigmas may be a hundred times too wide; chosen
_STATED_VOTES = 3  # closures that the stated variances count for, in the scale; chosen
_UNDERSTATED = 1.5  # a scale that is more than chance would give in a small graph; chosen
_LIKELY = 2.0  # log odds, 7 to 1, as a false closure harms more than a lost one; empirical
_SURE = 7.0  # log odds, about 1,000 to 1, from which a closure joins at once; chosen
_BAND = 2.0  # in log odds; other closures join if they are this near to the best; chosen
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
    entry_odds: Floats
    """The log odds that each kept closure was true, as they stood when it joined."""

    @property
    def kept(self) -> PoseGraph:
        return _with_closures(self.graph, self.is_kept)


def vet_closures(graph: PoseGraph) -> Vetted:
    """Steps and sightings are trusted, and the given vertices are ignored."""
    none = np.zeros(len(graph.closures.pairs), bool)
    start = Vetted(graph, none, 1.0, np.zeros(len(none)))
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
    graph, scale, is_placed = start.graph, start.scale, bool(start.is_kept.any())
    is_kept, entry_odds = start.is_kept.copy(), start.entry_odds.copy()
    strikes, rng = _STRIKES * is_banned, np.random.default_rng(0)
    while True:
        bridges = _bridges(graph, is_kept, strikes)
        is_kept[bridges], entry_odds[bridges] = True, -np.inf
        kept = _with_closures(graph, is_kept)
        if len(bridges) or not is_placed:
            kept, is_placed = pose_graph.initialize(kept), True
        kept = pose_graph.solve(kept, tolerance=_SETTLED * scale)
        graph = replace(kept, closures=graph.closures)

        distances, volumes = checks = np.zeros((2, len(is_kept)))
        checks[:, is_kept] = left_out(kept)
        checks[:, ~is_kept] = innovations(kept, graph.closures.pick(~is_kept), rng)
        scale = _scale(distances, ceiling)
        scaled, is_open = distances / scale, strikes < _STRIKES
        prior = np.log((np.sum(scaled <= _GATE) + 1) / (np.sum(scaled > _GATE) + 1))
        odds = prior + _log_likelihood_ratios(graph, scaled, volumes + 3 * np.log(scale))
        # Where the graph is too loose for any closure to be likely, the gate alone decides.
        is_fit = (odds > _LIKELY) | (scaled < _GATE + 2 * prior)
        if (is_doubted := is_open & is_kept & ~is_fit).any():
            # A false closure casts doubt on the true ones near it, but less than on itself.
            is_expelled = is_doubted & (scaled >= scaled[is_doubted].max() / 2)
            is_kept, strikes = is_kept & ~is_expelled, strikes + is_expelled
        elif (is_due := is_open & ~is_kept & is_fit).any():
            is_due &= odds >= min(odds[is_due].max() - _BAND, _SURE)
            is_kept[is_due], entry_odds[is_due] = True, odds[is_due]
        else:
            return Vetted(graph, is_kept, scale, entry_odds), distances


def _backtrack(best: Vetted, ceiling: float) -> Vetted:
    """A false cluster that joined a loose graph shuts out true ones. Try without the riskiest."""
    clusters = _clusters(best.graph.closures.pairs)
    # Neighbours tend to be wrong together, so a cluster has less say than its number.
    says = np.bincount(clusters)[clusters] ** -0.5
    none, is_tried = np.zeros((2, len(clusters)), bool)
    for _ in range(2 + _TRIAL_EDGES // (len(best.graph.poses) + len(clusters))):
        odds = np.where(best.is_kept & ~is_tried, best.entry_odds, np.inf)
        if best.is_kept.all() or odds.min() >= _SURE:
            break
        is_banned = clusters == clusters[odds.argmin()]
        is_tried |= is_banned
        trial, _ = _grow(best._replace(is_kept=best.is_kept & ~is_banned), is_banned, ceiling)
        if (trial.is_kept & ~best.is_kept).any():
            trial, _ = _grow(trial, none, ceiling)
            scale, penalties = min(best.scale, trial.scale), 3 + _GATE * says
            costs = [
                pose_graph.chi_square(each.kept) / scale + penalties[~each.is_kept].sum()
                for each in (best, trial)
            ]
            best = trial if costs[1] < costs[0] else best
    return best


def _with_closures(graph: PoseGraph, is_kept: Mask) -> PoseGraph:
    return replace(graph, closures=graph.closures.pick(is_kept))


def _scale(distances: Floats, ceiling: float) -> float:
    """The noise of those that fit it. From the best tenth up, it holds even if most are false."""
    told = distances[distances > 0]
    scale = float(np.quantile(np.append(told, _MEDIAN), 0.1))
    for _ in range(10):
        scale = min(max(_median_scale(told[told < _GATE * scale]), _LEAST_SCALE), ceiling)
    return scale


def _median_scale(distances: Floats) -> float:
    return float(np.median(np.append(distances / _MEDIAN, np.ones(_STATED_VOTES))))


def _log_likelihood_ratios(graph: PoseGraph, distances: Floats, volumes: Floats) -> Floats:
    """Of a true closure, whose error is a Student's t, to a false one, whose error is uniform.

    So a sharp closure may miss by many sigmas, since a false one would hardly come so near.
    """
    lengths = np.hypot(*np.vstack([graph.steps.measured, graph.closures.measured]).T[:2])
    room = 2 * np.pi * (_FALSE_SPAN * lengths.mean()) ** 2 + np.finfo(float).tiny
    misfits = (_TAIL_DOF + 3) * np.log1p(distances / _TAIL_DOF)
    return np.log(room) - (misfits + volumes + 3 * np.log(2 * np.pi)) / 2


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
