"""Matches a keyframe with one of an earlier visit, and checks each against the other's rays."""

from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from estimators.core.losses import GATE, chi2_gate
from estimators.frontends.scans.keyframe_graph import KeyframeGraph, Link, Projection
from estimators.frontends.scans.keyframes import Match, as_keyframes
from estimators.frontends.scans.loop_kernels import overlaps
from estimators.frontends.scans.match_kernels import NX, NY, find_movers, refine
from estimators.frontends.scans.matcher import LEAST_POINTS, VIEW_ERROR
from estimators.frontends.scans.segments import SegmentedScan
from estimators.models.poses import axes

# These are empirical, from the CSAIL, ACES and Killian Court logs and the simulated building.
NEAR_M = 6.0  # the furthest apart that two keyframes are matched
_MOST_CANDIDATES = 30  # the nearest ones, among which the overlap chooses
_LEAST_OVERLAP = 0.25  # the share of a scan that must lie on the other
_MOST_CONFLICT = 0.15  # the shares of both in each other's free space, as from people and doors
_TOLERANCES_M = 0.1, 0.6  # the least and the greatest within which a guess lays walls together
_LEAST_COVARIANCE = np.diag([0.03, 0.03, 0.007]) ** 2  # of a guess, in m and rad
_SHARING = 2.0  # how many closures an earlier keyframe's noise is in, typically
_RAREST = 0.05  # A wall across a corridor counts at most 2 / this times one along it.
_ORIGIN = np.zeros((1, 3))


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
    return 1 / (1 + _RAREST + (doubled * doubled.mean().conj()).real)


def compare_with_best(
    graph: KeyframeGraph, node: int, others: Projection, biases: Floats
) -> Comparison | None:
    """With the keyframe that has most of it in view. `biases` are those of each scanner."""
    distances = others.distances
    nearest = np.argsort(distances)[:_MOST_CANDIDATES]
    if not len((others := others.pick(nearest[distances[nearest] < NEAR_M])).nodes):
        return None
    samples = graph.scans[node].samples
    scans = as_keyframes([graph.scans[other] for other in others.nodes.tolist()])
    tolerances = np.clip(2 * others.sigmas, *_TOLERANCES_M)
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
    ours, theirs, (guess, covariance) = graph.scans[node], graph.scans[other], prior
    turning, covariance = axes(guess.yaw), covariance + _LEAST_COVARIANCE
    spread = turning @ covariance @ turning.T
    found = Match(*refine(ours.samples, as_keyframes([theirs]), _ORIGIN, np.array(guess), spread))
    claimed, bias = turning.T @ found.informations[0] @ turning, biases[graph.nodes.scanner[node]]
    information = np.linalg.solve(VIEW_ERROR * np.eye(3) + claimed @ bias, claimed)
    information = (information + information.T) / (2 * _SHARING)
    # One match may have locked on to the wrong door. Until others repeat it, the next guess should
    # not rest on it, so its own correction counts as uncertain.
    pose = Pose(*found.pose.tolist())
    posterior, jump = np.linalg.inv(information + np.linalg.inv(covariance)), guess.motion_to(pose)
    link = Link(found.pose, information, posterior + np.outer(jump, jump))

    conflicts = _conflict(ours, theirs, pose, _LEAST_COVARIANCE)
    fits = found.inlier_ratio >= _LEAST_OVERLAP and found.points >= LEAST_POINTS
    agrees = fits and not conflicts and found.nis <= chi2_gate(GATE, 3)
    return Comparison(other, link, agrees, conflicts, found.is_degenerate)


def _conflict(ours: SegmentedScan, theirs: SegmentedScan, pose: Pose, covariance: Floats) -> bool:
    """Whether much of either stands where the other's rays went through."""
    share = 0.0
    for scan, other, at in (ours, theirs, pose), (theirs, ours, pose.inverse()):
        movers = find_movers(scan.samples, as_keyframes([other]), _ORIGIN, np.array(at), covariance)
        share += int(np.count_nonzero(movers)) / len(movers)
    return share > _MOST_CONFLICT
