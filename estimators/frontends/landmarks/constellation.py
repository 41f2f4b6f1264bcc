"""Finds unnamed points in a map with no guess of the pose, by hypothesize and verify, after Neira,
Tardós and Castellanos, "Linear time vehicle relocation in SLAM".

Two points and two landmarks that are as far apart give a rigid placement. Each placement is weighed
by how much likelier its fit is than chance. Points are complex numbers here.
"""

import math
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import Floats, Ints

if TYPE_CHECKING:
    from scipy.spatial import KDTree

_Points: TypeAlias = NDArray[np.complexfloating]

LEAST_MATCHES = 3  # since two points fit any pair of landmarks that are as far apart
DECISIVE = 100.0  # the odds at which a placement is clearly the best; chosen
_ODDS_OF_MAPPED = 4.0  # that a point is a landmark of the map, and not clutter; chosen
TOLERANCE_SIGMAS = 2.5  # what the tolerance is taken to be, in sigmas of a point's error; chosen
_MOST_ANCHORS = 8  # pairs of points; with a third clutter, all are spoilt once in a hundred frames
_MOST_TRIALS = 2_000_000  # placements times points; chosen to bound the work


def identify(
    points: Floats, map_points: Floats, tolerance_m: float, odds: float = DECISIVE
) -> Ints | None:
    """For `points` (n, 2) in the robot's frame, their indices in `map_points`; -1 for clutter.

    It is None unless one rigid placement lays most of the points, and at least three, within
    `tolerance_m` of a landmark each, and has those `odds` against all other placements together.
    """
    if min(len(points), len(map_points)) < LEAST_MATCHES:
        return None
    from scipy.spatial import KDTree  # Most runs never need it, and it is slow to import.

    tree, seen, mapped = KDTree(map_points), points @ (1, 1j), map_points @ (1, 1j)
    placed = _placements(seen, mapped, tree, tolerance_m)
    if not len(placed):
        return None
    # Two points fix a turn poorly, so the first matches are loose, and only serve for a refit.
    placed = _refit(placed, mapped, _nearest(tree, placed, 2 * tolerance_m)[1])
    distances, matches = _nearest(tree, placed, tolerance_m)

    # Chance is judged by the density of the points themselves, over the disc that they span.
    sigma, reach = tolerance_m / TOLERANCE_SIGMAS, np.abs(seen - seen.mean()).max() + tolerance_m
    peak = math.log(_ODDS_OF_MAPPED * reach**2 / (2 * sigma**2 * len(seen)))
    scores = np.maximum(peak - (distances / sigma) ** 2 / 2, 0.0).sum(axis=1)
    best = matches[scores.argmax()]
    if (count := np.sum(best >= 0)) < LEAST_MATCHES or 2 * count <= len(seen):
        return None
    is_rival = np.sum((matches == best) & (best >= 0), axis=1) < 2
    _, distinct = np.unique(matches[is_rival], axis=0, return_index=True)
    against = np.exp(scores[is_rival][distinct] - scores.max()).sum()
    against += math.exp(2 * peak - scores.max())  # All but two of its own points may be clutter.
    return best if odds * against < 1 else None


def _placements(seen: _Points, mapped: _Points, tree: "KDTree", tolerance_m: float) -> _Points:
    """(h, n) the points as each hypothesis lays them on the map. No rows, if too many."""
    # Points that are nearly half a turn apart about their centre make long pairs.
    order = np.argsort(np.angle(seen - seen.mean()))
    picks = np.unique(np.linspace(0, len(seen), _MOST_ANCHORS, endpoint=False).astype(int))
    firsts, seconds = order[picks], order[(picks + (len(seen) - 1) // 2) % len(seen)]
    spans = seen[seconds] - seen[firsts]
    pairs = tree.query_pairs(np.abs(spans).max() + 2 * tolerance_m, output_type="ndarray")
    starts, ends = mapped[np.vstack([pairs, pairs[:, ::-1]]).T]
    gaps = np.abs(np.abs(ends - starts)[:, None] - np.abs(spans))
    pair, anchor = np.nonzero(gaps <= math.sqrt(2) * tolerance_m)
    if len(pair) * len(seen) > _MOST_TRIALS:
        pair, anchor = pair[:0], anchor[:0]
    turns = np.exp(1j * (np.angle((ends - starts)[pair]) - np.angle(spans[anchor])))
    centred = seen - (seen[firsts] + spans / 2)[anchor, None]
    return turns[:, None] * centred + (starts + ends)[pair, None] / 2


def _nearest(tree: "KDTree", placed: _Points, within_m: float) -> tuple[Floats, Ints]:
    """Each point's distance to its landmark and that one's index, or infinity and -1. Of points
    that share a landmark, the nearest keeps it."""
    coordinates = np.stack([placed.real, placed.imag], axis=-1)
    distances, matches = tree.query(coordinates, distance_upper_bound=within_m)
    rows, order = np.arange(len(placed))[:, None], np.lexsort((distances, matches))
    is_repeat = np.diff(matches[rows, order], prepend=-1) == 0
    distances[rows, order] = np.where(is_repeat, np.inf, distances[rows, order])
    return distances, np.where(np.isfinite(distances), matches, -1)


def _refit(placed: _Points, mapped: _Points, matches: Ints) -> _Points:
    """Move each placement rigidly to the least squared error of its matches."""
    weights = (matches >= 0) / np.maximum(np.sum(matches >= 0, axis=1, keepdims=True), 1)
    centred = placed - np.sum(weights * placed, axis=1, keepdims=True)
    moments = np.sum(weights * centred.conj() * mapped[matches], axis=1, keepdims=True)
    centres = np.sum(weights * mapped[matches], axis=1, keepdims=True)
    return np.exp(1j * np.angle(moments)) * centred + centres
