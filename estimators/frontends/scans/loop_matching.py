"""Matches a keyframe with one of an earlier visit, and checks each against the other's rays."""

from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.planar import Pose
from driftcore.interfaces.pose_graph import Edges
from estimators.core.losses import GATE, chi2_gate
from estimators.frontends.scans.keyframe_graph import KeyframeGraph, Link, Projection
from estimators.frontends.scans.keyframes import Match, as_keyframes
from estimators.frontends.scans.loop_kernels import overlaps
from estimators.frontends.scans.match_kernels import NX, NY, find_movers, refine
from estimators.frontends.scans.matcher import LEAST_POINTS, VIEW_ERROR
from estimators.frontends.scans.segments import SegmentedScan
from estimators.models.poses import adjoints, axes

# These are empirical, from the CSAIL, ACES and Killian Court logs and the simulated building.
NEAR_M = 6.0  # the furthest apart that two keyframes are matched
_MOST_CANDIDATES = 30  # the nearest ones, among which the overlap chooses
_LEAST_OVERLAP = 0.25  # the share of a scan that must lie on the other
_MOST_CONFLICT = 0.15  # the shares of both in each other's free space, as from people and doors
_TOLERANCES_M = 0.1, 0.6  # the least and the greatest within which a guess lays walls together
_LEAST_COVARIANCE = np.diag([0.03, 0.03, 0.007]) ** 2  # of a guess, in m and rad
_SHARING = 2.0  # how many closures an earlier keyframe's noise is in, typically
_RAREST = 0.05  # A wall across a corridor counts at most 2 / this times one along it.
_ORIGIN, _IDENTITY = np.zeros((1, 3)), np.eye(3)
_VIEW_ERROR, _GATE = VIEW_ERROR * _IDENTITY, chi2_gate(GATE, 3)


class Comparison(NamedTuple):
    node: int
    link: Link
    agrees: bool
    conflicts: bool
    """A scan that overlaps too little does neither."""
    is_degenerate: bool


def rarity(normals: Floats) -> Floats:
    """Weights by the points' normals (2, n). Few points show how far along a corridor the robot
    is, so those count for more."""
    doubled = (normals[0] + 1j * normals[1]) ** 2
    return 1 / (1 + _RAREST + (doubled * doubled.sum().conjugate()).real / len(doubled))


def compare_with_best(
    graph: KeyframeGraph, node: int, others: Projection, biases: Floats
) -> Comparison | None:
    """With the keyframe that has most of it in view. `biases` are those of each scanner."""
    if not len(others.nodes):
        return None
    distances = others.distances
    nearest = distances.argsort()[:_MOST_CANDIDATES]
    if not len((others := others.pick(nearest[distances[nearest] < NEAR_M])).nodes):
        return None
    samples = graph.scans[node].samples
    scans = as_keyframes([graph.scans[other] for other in others.nodes.tolist()])
    tolerances = np.minimum(np.maximum(2 * others.sigmas, _TOLERANCES_M[0]), _TOLERANCES_M[1])
    shares = overlaps(samples, rarity(samples[NX : NY + 1]), scans, others.poses, tolerances)
    best = int(shares.argmax()) if (is_in_view := shares.max() >= _LEAST_OVERLAP) else 0
    guess, other = Pose(*others.poses[best].tolist()).inverse(), others.nodes.item(best)
    if is_in_view:
        return compare(graph, node, other, (guess, others.covariances[best]), biases)
    # With nothing in common, the robot may still be looking through the nearest one's walls.
    link = Link(np.array(guess), np.zeros((3, 3)), others.covariances[best] + _LEAST_COVARIANCE)
    conflicts = _conflict(graph.scans[node], graph.scans[other], guess, link.covariance)
    return Comparison(other, link, False, True, True) if conflicts else None


def compare(
    graph: KeyframeGraph, node: int, other: int, prior: tuple[Pose, Floats], biases: Floats
) -> Comparison:
    """The `prior` is a guess at the link from `other` to `node`, with its covariance."""
    guess, covariance = prior[0], prior[1] + _LEAST_COVARIANCE
    turning = axes(guess.yaw)
    ours, theirs = graph.scans[node], graph.scans[other]
    found = _match(ours, theirs, np.array(guess), turning @ covariance @ turning.T)
    information = _information(found.informations[0], turning, biases[graph.nodes.scanner[node]])
    # One match may have locked on to the wrong door. Until others repeat it, the next guess should
    # not rest on it, so its own correction counts as uncertain.
    pose = Pose(*found.pose.tolist())
    posterior = np.linalg.solve(_IDENTITY + covariance @ information, covariance)
    jump = np.array(guess.motion_to(pose))
    link = Link(found.pose, information, posterior + jump[:, None] * jump)
    conflicts = _conflict(ours, theirs, pose, _LEAST_COVARIANCE)
    return Comparison(other, link, _fits(found) and not conflicts, conflicts, found.is_degenerate)


def rematch(graph: KeyframeGraph, pairs: Ints, guesses: Floats, biases: Floats) -> Edges:
    """Of some pairs of keyframes whose links are well known, the matches that agree."""
    turnings = adjoints(guesses * (0, 0, 1))
    spreads = turnings @ _LEAST_COVARIANCE @ turnings.transpose(0, 2, 1)
    measured, claimed, agrees = guesses.copy(), np.empty_like(spreads), np.zeros(len(pairs), bool)
    for k, (other, node) in enumerate(pairs.tolist()):
        ours, theirs = graph.scans[node], graph.scans[other]
        if _fits(found := _match(ours, theirs, guesses[k], spreads[k])):
            measured[k], claimed[k] = found.pose, found.informations[0]
            agrees[k] = not _conflict(ours, theirs, Pose(*found.pose.tolist()), _LEAST_COVARIANCE)
    scanners = graph.nodes.scanner[pairs[agrees, 1]]
    informations = _information(claimed[agrees], turnings[agrees], biases[scanners])
    return Edges(pairs[agrees], measured[agrees], informations)


def _match(ours: SegmentedScan, theirs: SegmentedScan, guess: Floats, spread: Floats) -> Match:
    return Match(*refine(ours.samples, as_keyframes([theirs]), _ORIGIN, guess, spread))


def _fits(found: Match) -> bool:
    is_enough = found.inlier_ratio >= _LEAST_OVERLAP and found.points >= LEAST_POINTS
    return is_enough and found.nis <= _GATE


def _information(claimed: Floats, turning: Floats, bias: Floats) -> Floats:
    """Of one link or of many, in its own axes, from what its match claims in the other's."""
    claimed = turning.swapaxes(-1, -2) @ claimed @ turning
    information = np.linalg.solve(_VIEW_ERROR + claimed @ bias, claimed)
    return (information + information.swapaxes(-1, -2)) / (2 * _SHARING)


def _conflict(ours: SegmentedScan, theirs: SegmentedScan, pose: Pose, covariance: Floats) -> bool:
    """Whether much of either stands where the other's rays went through."""
    share = 0.0
    for scan, other, at in (ours, theirs, pose), (theirs, ours, pose.inverse()):
        movers = find_movers(scan.samples, as_keyframes([other]), _ORIGIN, np.array(at), covariance)
        share += int(np.count_nonzero(movers)) / len(movers)
    return share > _MOST_CONFLICT
