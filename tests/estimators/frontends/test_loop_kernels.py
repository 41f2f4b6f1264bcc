"""The kernels of loop closure, against plain algebra and rooms whose answer is known."""

import math

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from driftcore.geometry.planar import compose_all, motions_between
from driftlab import Laser, Pose, RangeScan, wrap
from estimators.frontends.scans import loop_kernels
from estimators.frontends.scans.keyframes import as_keyframes
from estimators.frontends.scans.segments import extract_segments
from estimators.models import pose_match_kernels

BEARINGS, SIDES = np.linspace(-3.1, 3.1, 360), np.array([0.1, 1.6, 3.3, -1.5])
DISTANCES = np.array([4, 3, 5, 2.5])


def room_from(pose, distances=DISTANCES):
    gaps = distances - pose[0] * np.cos(SIDES) - pose[1] * np.sin(SIDES)
    ranges = (gaps / np.cos(pose[2] + BEARINGS[:, None] - SIDES).clip(1e-9)).min(axis=1)
    return extract_segments(RangeScan(0, "laser", ranges, BEARINGS), Laser())


def outline_from(pose, distances=DISTANCES):
    scans = as_keyframes([room_from(pose, distances)])
    return loop_kernels.outline(scans, np.zeros((1, 3)), 0.25, 12.0)


def test_project(rng):
    poses, pairs = rng.normal(0, 3, (30, 3)), np.c_[np.arange(29), np.arange(1, 30)]
    pairs = np.vstack([pairs, [(3, 20), (28, 9), (0, 14)]])
    variances, is_used = rng.uniform(0.1, 1, len(pairs)), np.arange(len(pairs)) != 31
    measured = motions_between(poses[pairs[:, 0]], poses[pairs[:, 1]])
    among = pairs, measured, variances[:, None, None] * np.diag([0.5, 0.5, 0]), is_used, 30, 7
    nodes, seen, covariances = loop_kernels.project(*among, (math.inf, 99))
    costs = dijkstra(coo_array((variances[is_used], pairs[is_used].T), (30, 30)), False, 7)
    assert np.allclose(seen, motions_between(poses[7], poses[nodes]))
    assert np.allclose(np.trace(covariances, 0, 1, 2), np.sort(costs))
    assert set(loop_kernels.project(*among, (1.5, 99))[0]) == set(np.flatnonzero(costs < 1.5**2))


def test_project_gives_the_covariance_of_sampled_chains(rng):
    steps, sigmas = rng.normal(0, 1, (4, 3)), np.array([0.02, 0.01, 0.01])
    ends = np.zeros((20_000, 3))
    for step in steps:
        ends = compose_all(ends, compose_all(step, rng.normal(0, sigmas, ends.shape)))
    among = np.c_[0:4, 1:5], steps, np.tile(np.diag(sigmas**2), (4, 1, 1)), np.ones(4, bool)
    _, poses, covariances = loop_kernels.project(*among, 5, 4, (math.inf, 9))
    sampled = np.cov(compose_all(poses[-1], ends).T)
    assert np.linalg.eigvals(np.linalg.solve(covariances[-1], sampled)) == pytest.approx(
        1, abs=0.05
    )


def test_overlaps():
    here, there = np.array([0.3, -0.2, 0.4]), np.array([1.0, 0.5, 2.0])
    rooms = [room_from(there), room_from(there, 2 * DISTANCES), room_from(there, DISTANCES / 2)]
    samples, poses = room_from(here).samples, np.tile(motions_between(here, there), (3, 1))
    weights = np.ones(samples.shape[1])
    shares = loop_kernels.overlaps(samples, weights, as_keyframes(rooms), poses, np.full(3, 0.1))
    assert shares == pytest.approx([1, 1, 0], abs=0.1)  # on the walls, before them, behind them


def test_outline():
    poses = np.array([[0.3, -0.2, 0.4], [1.0, 0.5, 2.0]])
    points = loop_kernels.outline(as_keyframes([room_from(p) for p in poses]), poses, 0.25, 12.0)
    sides = np.abs(wrap(points[:, 2:] - SIDES)).argmin(axis=1)
    reach = points[:, 0] * np.cos(SIDES[sides]) + points[:, 1] * np.sin(SIDES[sides])
    assert reach == pytest.approx(DISTANCES[sides], abs=0.03)
    assert len(points) == pytest.approx(2 * DISTANCES.sum() / 0.25, rel=0.2)


def test_describe():
    own, moved, other = (
        loop_kernels.describe(outline_from(*view), 0.25)
        for view in [((0, 0, 0),), ((1, 0.5, 2),), ((0, 0, 0), np.array([9, 1, 8, 1]))]
    )
    assert own @ own == pytest.approx(1)
    assert own @ moved > 0.98 > 0.8 > own @ other


def test_correlate():
    pose = Pose(1.0, -0.5, 3.0)
    ours, theirs = outline_from(pose), outline_from((0, 0, 0))
    theirs, weights = theirs[np.argsort(theirs[:, 2])], np.full(len(ours), 1 / len(ours))
    scores = loop_kernels.correlate(ours, weights, theirs, pose.yaw, 0.25, 8)
    assert np.unravel_index(scores.argmax(), scores.shape) == (8 + 4, 8 - 2)
    for i, j in (12, 6), (12, 11), (3, 3):
        moved = compose_all(np.array([(i - 8) / 4, (j - 8) / 4, pose.yaw]), ours)
        near = KDTree(theirs[:, :2]).query_ball_point(moved[:, :2], 0.25, p=np.inf)
        pairs = zip(near, moved[:, 2], strict=True)
        meets = [(np.abs(wrap(theirs[rows, 2] - normal)) < 0.2).any() for rows, normal in pairs]
        assert scores[i, j] == pytest.approx(np.mean(meets))


def test_step_covariances(rng):
    mean, root = rng.normal(size=9), 1e-3 * rng.normal(size=(9, 9))
    found = pose_match_kernels.step_covariances(mean, root @ root.T, np.array([6, 0, 3]))
    chains = (mean + rng.normal(size=(20_000, 9)) @ root.T).reshape(-1, 3, 3)
    for covariance, (a, b) in zip(found, [(2, 0), (0, 1)], strict=True):
        step = motions_between(*mean.reshape(3, 3)[[a, b]])
        sampled = np.cov(motions_between(step, motions_between(chains[:, a], chains[:, b])).T)
        assert np.linalg.eigvals(np.linalg.solve(covariance, sampled)) == pytest.approx(1, abs=0.05)


def test_renew_steps(rng):
    """Of five nodes, the last three are in the window. A closure and an old step lie between."""
    pairs = np.array([[0, 1], [1, 2], [2, 3], [0, 3], [2, 3], [3, 4]])
    loops, window = np.array([-1, -1, -1, -1, 0, -1]), rng.normal(0, 2, (3, 3))
    given = np.array([np.cov(rng.normal(size=(3, 9))) for _ in range(2)])
    measured, (covariances, informations) = np.zeros((6, 3)), np.zeros((2, 6, 3, 3))
    unclosed = rng.normal(size=(5, 3))
    expected, steps = unclosed.copy(), motions_between(window[:-1], window[1:])
    expected[3:] = compose_all(unclosed[2], motions_between(window[0], window[1:]))
    length = loop_kernels.renew_steps(
        pairs, loops, measured, covariances, informations, unclosed, window, given, 2.0
    )
    assert length == pytest.approx(np.linalg.norm(steps[-1]))
    assert measured[[2, 5]] == pytest.approx(steps)
    assert not measured[[0, 1, 3, 4]].any()
    assert covariances[[2, 5]] == pytest.approx(2 * given)
    assert informations[[2, 5]] == pytest.approx(np.linalg.inv(given))
    assert unclosed == pytest.approx(expected)
