"""The wide search for a loop: in which earlier local map the newest one fits, and where."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats, Ints, Mask
from driftcore.geometry.planar import Pose, wrap
from estimators.core.losses import GATE, chi2_gate
from estimators.frontends.scans import loop_kernels
from estimators.frontends.scans.keyframe_graph import SEARCH_COVARIANCE, KeyframeGraph, Projection
from estimators.frontends.scans.keyframes import as_keyframes
from estimators.frontends.scans.loop_matching import rarity
from estimators.models.poses import axes

# These are empirical, from the CSAIL, ACES and Killian Court logs and the simulated building.
_CELL_M = 0.25  # of a local map and of the search
_KEYFRAMES, _REACH_M = 16, 12.0  # of the newest local map; an earlier one has twice the keyframes
_RIGID_M = 1.5  # the sigma beyond which a keyframe is no part of one
_LEAST_POINTS = 20  # of a local map
_PLACES, _SPACING_M = 6, 4.0  # that one search tries, and how far apart they are
_SHIFT_CELLS = 20  # by which the robot may be from a place
_PASSING_M = 1.0  # the sigma of the distance at which a robot passes its earlier path
_APPEARANCE = 80.0  # the chi-square for which descriptors that have nothing in common count
_TURNS = 4  # that are tried at each place
_DIRECTIONS, _BLUR_RAD = 240, 0.035  # the bins of a histogram of normals, and their sigma
_LEAST_SCORE, _GOOD_SCORE = 0.4, 0.6
_LEAST_LEAD, _GOOD_LEAD = 0.1, 0.35  # the share of its score by which a pose beats all others
_ALIKE = 0.8  # the share of that score, from which another place is a look-alike
_DISTINCT_M = 1.2  # from which two poses are different

_BEARINGS: Floats = np.linspace(0, math.tau, _DIRECTIONS, endpoint=False)
_BLUR = np.fft.rfft(np.exp(-((wrap(_BEARINGS) / _BLUR_RAD) ** 2) / 2))
_ANYWHERE = np.diag([1e4, 1e4, math.tau]) ** 2
_SHIFTS = _CELL_M * np.arange(-_SHIFT_CELLS, _SHIFT_CELLS + 1)


class Recognition(NamedTuple):
    place: int
    pose: Pose
    """Of the newest keyframe, in the frame of that one."""
    correction: Pose
    """The same, in the frame of where it was believed to be."""
    sigma_m: float
    """Of that belief."""
    nis: float
    """Of the correction, under that belief."""
    score: float
    """The weighted share of the newest local map that fits."""
    rival: float
    """The best score of any other pose."""

    @property
    def quality(self) -> float:
        """From 0 to 1, for a good score that no other pose comes near."""
        lead = 1 - self.rival / self.score
        return min(self.score / _GOOD_SCORE, 1.0) * min(lead / _GOOD_LEAD, 1.0)


class PlaceSearch:
    """For one keyframe, with the local map of those before it."""

    def __init__(self, graph: KeyframeGraph, node: int) -> None:
        self._graph, self._node = graph, node
        self._ours = _local_map(graph, graph.seen_from(node, _RIGID_M, _KEYFRAMES), _REACH_M)
        self.descriptor = loop_kernels.describe(self._ours, _CELL_M)

    def recognize(self, candidates: Projection) -> Recognition | None:
        """Where it fits among the `candidates`, unless it fits nowhere, or in two places."""
        if len(self._ours) < _LEAST_POINTS:
            return None
        found = [one for place in self._places(candidates) if (one := self._align(*place))]
        if not found or (best := max(found, key=lambda one: one.score)).score < _LEAST_SCORE:
            return None
        others = (one for one in found if _are_distinct(*one.correction.motion_to(best.correction)))
        best = best._replace(rival=max([best.rival, *(one.score for one in others)]))
        return best if best.rival < (1 - _LEAST_LEAD) * best.score else None

    def is_unique(self, found: Recognition, edges: Mask) -> bool:
        """Whether the building has shown no look-alike of that place, in the graph with `edges`."""
        everywhere = self._graph.seen_from(self._node, edges=edges)
        everywhere.covariances[:] = _ANYWHERE
        for place in self._places(everywhere, edges):
            if other := self._align(*place):
                gaps = other.correction, other.correction.motion_to(found.correction)
                is_elsewhere = all(_are_distinct(*gap) for gap in gaps)
                if (other.score if is_elsewhere else other.rival) > _ALIKE * found.score:
                    return False
        return True

    def _places(
        self, candidates: Projection, edges: Mask | None = None
    ) -> Iterator[tuple[Projection, Projection]]:
        """The likeliest ones, each with the keyframes round it. While the pose is sharp, that
        decides which; once it is vague, their appearance does."""
        graph, (x, y, _) = self._graph, candidates.poses.T
        squared = _mahalanobis(x, y, candidates.covariances, _PASSING_M)
        candidates = candidates.pick(is_possible := squared < chi2_gate(GATE, 2))
        likeness = graph.nodes.descriptor[candidates.nodes] @ self.descriptor
        candidates = candidates.pick(np.argsort(squared[is_possible] - _APPEARANCE * likeness))
        for _ in range(_PLACES):
            if not len(candidates.nodes):
                return
            around = graph.seen_from(candidates.nodes.item(0), _RIGID_M, 2 * _KEYFRAMES, edges)
            yield candidates.pick(np.arange(1)), around
            is_covered = np.zeros(len(graph), bool)
            is_covered[around.nodes[around.distances < _SPACING_M]] = True
            candidates = candidates.pick(~is_covered[candidates.nodes])

    def _align(self, place: Projection, around: Projection) -> Recognition | None:
        ours, theirs = self._ours, _local_map(self._graph, around, _REACH_M + _SPACING_M)
        theirs, seen = theirs[np.argsort(theirs[:, 2])], Pose(*place.poses[0].tolist())
        guess, turning = seen.inverse(), axes(-seen.yaw)
        covariance = turning @ place.covariances[0] @ turning.T + SEARCH_COVARIANCE
        if not len(yaws := _likely_turns(ours, theirs, guess.yaw, covariance.item(2, 2))):
            return None
        weights = rarity(np.array([np.cos(ours[:, 2]), np.sin(ours[:, 2])]))
        among = ours, weights / weights.sum(), theirs
        scores = np.array(
            [loop_kernels.correlate(*among, yaw, _CELL_M, _SHIFT_CELLS) for yaw in yaws]
        )
        x, y = _SHIFTS[:, None], _SHIFTS
        scores *= _mahalanobis(x - guess.x, y - guess.y, covariance, 0.0) < chi2_gate(GATE, 3)
        turn, i, j = np.unravel_index(scores.argmax(), scores.shape)
        pose = Pose(_SHIFTS.item(i), _SHIFTS.item(j), yaws.item(turn))
        is_other = _are_distinct(x - pose.x, y - pose.y, wrap(yaws - pose.yaw)[:, None, None])
        correction = seen.compose(pose)
        found = place.nodes.item(), pose, correction, place.sigmas.item(), place.nis(correction)
        return Recognition(*found, scores.max(), scores[is_other].max())


def _local_map(graph: KeyframeGraph, keyframes: Projection, reach_m: float) -> Floats:
    scans = as_keyframes([graph.scans[node] for node in keyframes.nodes.tolist()])
    return loop_kernels.outline(scans, keyframes.poses, _CELL_M, reach_m)


def _likely_turns(ours: Floats, theirs: Floats, guess: float, variance: float) -> Floats:
    """Those at which the histograms of the maps' normals agree best, after Weiss et al., "Keeping
    Track of Position and Orientation of Moving Indoor Systems by Correlation of Range-Finder
    Scans"."""
    own, other = (np.fft.rfft(np.sqrt(_histogram(points[:, 2]))) for points in (ours, theirs))
    fits = np.fft.irfft(other * own.conj() * _BLUR)
    before, after = np.roll(fits, 1), np.roll(fits, -1)
    is_possible = wrap(_BEARINGS - guess) ** 2 < chi2_gate(GATE, 3) * variance
    peaks = np.flatnonzero((fits > before) & (fits >= after) & is_possible)
    peaks = peaks[np.argsort(-fits[peaks])[:_TURNS]]
    between_bins = (before - after)[peaks] / (2 * (before - 2 * fits + after)[peaks])
    return wrap((peaks + between_bins) * (math.tau / _DIRECTIONS))


def _histogram(directions: Floats) -> Ints:
    bins = np.rint(directions * (_DIRECTIONS / math.tau)).astype(int) % _DIRECTIONS
    return np.bincount(bins, minlength=_DIRECTIONS)


def _mahalanobis(x: Floats, y: Floats, covariances: Floats, more_m: float) -> Floats:
    """The squared distances of positions, with a further sigma in each direction."""
    a, c = covariances[..., 0, 0] + more_m**2, covariances[..., 1, 1] + more_m**2
    b = covariances[..., 0, 1]
    return (c * x * x - 2 * b * x * y + a * y * y) / (a * c - b * b)


def _are_distinct(x: Floats | float, y: Floats | float, yaw: Floats | float) -> Mask:
    return np.greater(x * x + y * y + (loop_kernels.LEVER_M * yaw) ** 2, _DISTINCT_M**2)
