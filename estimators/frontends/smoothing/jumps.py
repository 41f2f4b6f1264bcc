"""Dates the jumps of a path, by a likelihood ratio for each place at which one may have happened.

A filter learns of a kidnapping or a slip only after several readings. In hindsight, those readings
fit the path that leads back from where the robot was found.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, compose_all, motions_between, wrap
from estimators.core.losses import GATE, chi2_gate
from estimators.core.recovery import KIDNAP
from estimators.frontends.smoothing.batch import Batch
from estimators.frontends.smoothing.journal import Journal, Jump
from estimators.frontends.smoothing.motion import Motion

# These are chosen.
_MISS = 4.0  # the chi-square by which an unexplained reading speaks for a jump before it
_EXCURSION_S = 30.0  # A robot that is back after a longer time may really have been carried twice.
_BACK = 0.3  # the share of a jump by which it may miss the place that it would have reached
_INSTANT_S = 1e-6  # the duration of an edge between two nodes of one stamp


class Doubt(NamedTuple):
    """What remains unknown about the time of one jump."""

    times: Floats
    shares: Floats
    """The probability that it had happened by then."""
    gaps: Floats
    """Between the two poses that the robot may have had."""
    chosen: float


def covariances(doubts: list[Doubt], times: Floats) -> Floats:
    """What poses at those `times` have from lying on the wrong side of a jump."""
    found, order = np.zeros((len(times), 3, 3)), np.argsort(times)
    times = times[order]
    for doubt in doubts:
        within = slice(*np.searchsorted(times, doubt.times[[0, -1]]))
        share = np.interp(times[within], doubt.times, doubt.shares)
        gaps = doubt.gaps[np.searchsorted(doubt.times, times[within])]
        wrong = np.where(times[within] < doubt.chosen, share, 1 - share)
        found[order[within]] += wrong[:, None, None] * gaps[:, :, None] * gaps[:, None]
    return found


def suspect(batch: Batch, motion: Motion, jumps: list[Jump]) -> None:
    """Take the jumps where the filter made them."""
    motion.loosen({jump.node: jump.size for jump in jumps})
    for node, size, agreed_at in jumps:
        batch.is_suspect[np.searchsorted(batch.times, agreed_at, "right") : node] = True
        batch.is_cut[node] |= agreed_at < np.inf or size.yaw == np.pi


def date(batch: Batch, motion: Motion, journal: Journal) -> list[Doubt]:
    """Move each jump back to where it explains the most, and the path after it too."""
    late = {jump.node: jump.size for jump in journal.jumps if jump.agreed_at < np.inf}
    if not late:
        return []
    sizes = {jump.node: jump.size for jump in journal.jumps if jump.node not in late}
    poses, reckoned = batch.poses, motion.reckoned()
    before, after, stretches = poses.copy(), poses.copy(), list(pairwise([0, *late]))
    for first, node in stretches:
        back = motions_between(reckoned[node], reckoned[first + 1 : node])
        after[first + 1 : node] = compose_all(poses[node], back)
    gains = _costs(batch, before) - _costs(batch, after)
    gains += _MISS * np.isin(np.arange(len(poses)), journal.misses)
    poses[:], doubts, dated = before, {}, {}
    for first, node in stretches:
        # For each node from the last one back: the log odds that it is the first after the jump.
        odds = np.r_[0.0, np.cumsum(gains[node - 1 : first : -1])] / 2
        chosen = node - int(odds.argmax())
        poses[chosen:node] = after[chosen:node]
        found = Pose(*before[chosen]).motion_to(Pose(*after[chosen]))
        dated[chosen] = max(found, late[node], key=lambda jump: math.hypot(*jump))
        times, gaps = batch.times[first : node + 1], after[first : node + 1].copy()
        gaps -= before[np.r_[first:node, node - 1]]
        gaps[:, 2] = wrap(gaps[:, 2])
        likelihoods = np.exp(odds - odds.max())[::-1] * (np.diff(times) + _INSTANT_S)
        shares = np.r_[0.0, np.cumsum(likelihoods)] / likelihoods.sum()
        doubts[chosen] = Doubt(times, shares, gaps, batch.times[chosen])
    _take_back(batch, reckoned, dated)
    batch.is_cut[list(late)] = False
    batch.is_cut[list(dated)] = True
    motion.loosen(sizes | dated)
    return [doubts[node] for node in dated]


def _take_back(batch: Batch, reckoned: Floats, jumps: dict[int, Pose]) -> None:
    """Remove the pairs of `jumps` that lead away and soon back. A sensor was lying in between."""
    poses = batch.poses
    for away, back in list(pairwise(jumps)):
        if away in jumps and batch.times[back] - batch.times[away] < _EXCURSION_S:
            way = motions_between(reckoned[away - 1], reckoned[away : back + 1])
            unmoved = compose_all(poses[away - 1], way)
            least = min(math.hypot(*jumps[node][:2]) for node in (away, back))
            if (
                least > KIDNAP.sigma_m
                and math.dist(unmoved[-1, :2], poses[back, :2]) < _BACK * least
            ):
                poses[away:back] = unmoved[:-1]
                del jumps[away], jumps[back]


def _costs(batch: Batch, poses: Floats) -> Floats:
    """By node, the chi-square of its measurements if the path were `poses`. Outliers are capped."""
    batch.poses[:], costs = poses, np.zeros(len(poses))
    for evidence in batch.evidence:
        nodes, squared = evidence.misfits()
        costs += np.bincount(nodes, np.fmin(squared, chi2_gate(GATE, 2)), len(poses))
    return costs
