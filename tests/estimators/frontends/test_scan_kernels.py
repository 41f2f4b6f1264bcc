"""The kernels of scan fusion, against dense algebra and against outlines whose answer is known."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from driftlab import Laser, Pose, RangeScan, wrap
from estimators.frontends.scans import match_kernels, outline_kernels, window_kernels
from estimators.frontends.scans.match_kernels import NX, NY, VARIANCE, WEIGHT, X, Y
from estimators.frontends.scans.matcher import as_keys
from estimators.frontends.scans.outline import trace_outline
from estimators.papers import koyasu_kernels as paper_kernels
from estimators.papers.koyasu_jacobians import axes, lever
from tests.support import numeric_jacobian

BEARINGS = np.linspace(-3.1, 3.1, 360)
SIDES, DISTANCES = np.array([0.1, 1.6, 3.3, -1.5]), np.array([4, 3, 5, 2.5])
KEY, NEW = np.array([0.3, -0.2, 0.4]), np.array([0.7, 0.1, 0.6])


def room_from(pose, noise=0.0):
    """Ranges to four walls, each given by its normal's direction and its distance."""
    gaps = DISTANCES - pose[0] * np.cos(SIDES) - pose[1] * np.sin(SIDES)
    ranges = gaps / np.cos(pose[2] + BEARINGS[:, None] - SIDES).clip(1e-9)
    return ranges.min(axis=1) + noise


def outline_of(ranges):
    return trace_outline(RangeScan(0, "laser", ranges, BEARINGS), Laser())


def plain_information(probes):
    """Of point-to-line least squares in the probes' own axes, with the noise of both scans."""
    slopes = np.array([probes[NX], probes[NY], probes[X] * probes[NY] - probes[Y] * probes[NX]])
    return slopes * probes[WEIGHT] / (2 * probes[VARIANCE] + 0.01**2) @ slopes.T


def assert_alike(information, expected):
    ratios = np.linalg.eigvals(np.linalg.solve(expected, information))
    assert ratios == pytest.approx(1, abs=0.2)  # points at corners find no partner


def test_distinct_rays(rng):
    for count, stride in (100, 1), (9000, 3):
        ranges, bearings = rng.random(count), rng.integers(count // 2, size=count) / count
        unique, firsts = np.unique(bearings, return_index=True)
        expected = np.array([unique, ranges[firsts], np.cos(unique), np.sin(unique)])[:, ::stride]
        rays = outline_kernels.distinct_rays(ranges, bearings, bearings.argsort(kind="stable"))
        assert np.allclose(rays, expected)


@pytest.fixture
def straightened(rng):
    ranges = room_from(KEY, rng.normal(0, 0.01, 360))
    rays = np.array([BEARINGS, ranges, np.cos(BEARINGS), np.sin(BEARINGS)])
    return ranges, *outline_kernels.straighten(rays, np.full(360, 0.01), 0.08)


def test_straighten(straightened):
    measured, (bearings, ranges, *ways), owners, lines = straightened
    assert 4 <= len(lines) <= 7
    assert len(ranges) > 330
    for piece, (*normal, wobble) in enumerate(lines):
        raw = measured[np.searchsorted(BEARINGS, bearings[owners == piece])]
        design = np.array(ways).T[owners == piece]
        weighed = design * (raw**2 / 0.01)[:, None]
        line = np.linalg.lstsq(weighed, raw / 0.01, rcond=None)[0]
        assert ranges[owners == piece] == pytest.approx(1 / (design @ line))
        assert normal == pytest.approx(line / np.hypot(*line))
        turning = np.array([-line[1], line[0]]) / (line @ line)
        assert wobble == pytest.approx(turning @ np.linalg.solve(weighed.T @ weighed, turning))


def test_tabulate(straightened):
    _, rays, owners, lines = straightened
    found = outline_kernels.tabulate(rays, np.full(len(owners), 0.01), owners, lines)
    points, counts = (rays[1] * rays[2:]).T, np.bincount(owners)
    across = (0.01 * np.sum(lines[owners, :2] * rays[2:].T, axis=1)) ** 2
    probes = [points, lines[owners, :2], across, across / counts[owners], lines[owners, 2]]
    starts, ends = points[np.cumsum(counts) - counts], points[np.cumsum(counts) - 1]
    means, ways = np.bincount(owners, across) / counts, ends - starts
    pieces = [starts, lines[:, :2], means, means / counts, lines[:, 2], ways, 1 / (ways**2).sum(1)]
    ring = np.pad(np.column_stack(pieces), ((2, 2), (0, 0)), "wrap")
    assert np.allclose(found[0], points)
    assert np.allclose(found[1].T, np.column_stack([*probes, np.full(len(owners), 2)])[::2])
    assert np.allclose(found[2], ring)
    assert (found[3][((rays[0] + np.pi) / np.pi * 360).astype(int)] == owners + 2).all()


@pytest.fixture
def pair():
    """The arguments that lay the new scan on the keyframe."""
    return outline_of(room_from(NEW)).probes, as_keys([outline_of(room_from(KEY))]), KEY[None]


def test_search(pair):
    guess = np.add(NEW, (0.5, -0.7, 0.25))
    found = match_kernels.search(*pair, guess, np.diag([0.35, 0.3, 0.12]) ** 2)
    assert (np.abs(found - NEW) < (0.15, 0.15, 0.03)).all()  # about half a step of its grid
    assert match_kernels.search(*pair, guess, 1e-8 * np.eye(3)).tolist() == guess.tolist()


def test_refine(pair):
    guess, covariance = np.add(NEW, (0.05, -0.04, 0.02)), np.diag([0.1, 0.1, 0.05]) ** 2
    pose, gradients, informations, share, points, is_degenerate, surprise = match_kernels.refine(
        *pair, guess, covariance, guess
    )
    turn = axes(NEW[2])
    assert pose == pytest.approx(NEW, abs=1e-3)
    assert_alike(informations[0], turn @ plain_information(pair[0]) @ turn.T)
    assert gradients[0] == pytest.approx(np.linalg.solve(covariance, pose - guess))
    assert (share, points / 360, is_degenerate) == pytest.approx((1, 1, False), abs=0.07)
    assert surprise == pytest.approx(0.25 + 0.16 + 0.16, abs=0.02)


def test_own_error():
    outline = outline_of(room_from(NEW))
    error = match_kernels.own_error(outline.probes, as_keys([outline]))
    assert_alike(np.linalg.inv(error), 2 * plain_information(outline.probes))


def test_without_movers(pair):
    ranges = room_from(NEW)
    ranges[150:175] = 1.0 / np.cos(BEARINGS[150:175] - BEARINGS[162])
    probes = outline_of(ranges).probes
    kept = match_kernels.without_movers(probes, *pair[1:], NEW, 1e-5 * np.eye(3))
    is_wall = np.hypot(probes[X], probes[Y]) > 1.5
    assert not is_wall.all()
    assert np.array_equal(kept, probes[:, is_wall])


@pytest.fixture
def window(rng):
    """A robot's seven states, and three scans' poses."""
    return rng.normal(size=16), np.cov(rng.normal(size=(16, 40)))


def relative(mean, first, pose):
    jacobian = np.zeros((3, len(mean)))
    jacobian[:, first : first + 3] = -lever(Pose(*mean[first : first + 3]), Pose(*pose))
    jacobian[:, -3:] = np.eye(3)
    return jacobian


def test_with_scan(window):
    (mean, covariance), mount, error = window, Pose(0.3, -0.2, 0.5), np.diag([1.0, 2, 3])

    def longer(state):
        return np.r_[state[:16], Pose(*state[:3]).compose(mount).compose(Pose(*state[16:]))]

    jacobian = numeric_jacobian(longer, np.r_[mean, 0, 0, 0])
    found = window_kernels.with_scan(mean, covariance, *mount, error)
    assert found[0] == pytest.approx(longer(np.r_[mean, 0, 0, 0]))
    assert found[1] == pytest.approx(jacobian @ block_diag(covariance, error) @ jacobian.T)


def test_without_pose(window):
    keep = np.r_[:10, 13:16]
    mean, covariance = window_kernels.without_pose(*window, 10)
    assert np.array_equal(mean, window[0][keep])
    assert np.array_equal(covariance, window[1][np.ix_(keep, keep)])


def test_newest_covariance(window):
    jacobian = relative(window[0], 10, window[0][13:])
    expected = jacobian @ window[1] @ jacobian.T
    assert window_kernels.newest_covariance(*window) == pytest.approx(expected)


@pytest.fixture
def matches(rng):
    return rng.normal(size=(2, 3)), np.array([np.cov(rng.normal(size=(3, 9))) for _ in range(2)])


def test_as_independent(matches):
    (gradients, informations), bias = matches, np.diag([0.1, 0.2, 0.3])
    strengths = informations[:, 0, 0] + informations[:, 1, 1]
    covariances = (1.5 * np.linalg.inv(informations) + bias) * strengths.sum() / strengths.max()
    pulls, weaker = window_kernels.as_independent(gradients, informations, 1.5, bias)
    assert weaker == pytest.approx(np.linalg.inv(covariances))
    peaks = np.linalg.solve(informations, gradients[..., None])
    assert np.linalg.solve(weaker, pulls[..., None]) == pytest.approx(peaks)


def test_fuse(window, matches):
    (mean, covariance), (gradients, informations) = window, matches
    offset, informations[0] = np.array([0.1, -0.2, 0.05]), np.outer((1, 2, 0), (1, 2, 0))
    pose = mean[13:] + offset
    jacobian = np.vstack([relative(mean, first, pose) for first in (7, 10)])
    information = jacobian.T @ block_diag(*informations) @ jacobian
    narrower = np.linalg.inv(np.linalg.inv(covariance) + information)
    step, carry = narrower @ jacobian.T @ (gradients + informations @ offset).ravel(), np.eye(16)
    for x in 0, 7, 10, 13:
        carry[x : x + 2, x + 2] = -step[x + 1], step[x]
    expected = mean + step
    window_kernels.fuse(mean, covariance, pose, gradients, informations)
    assert wrap(mean - expected) == pytest.approx(0, abs=1e-9)
    assert covariance == pytest.approx(carry @ narrower @ carry.T)


def test_differences(rng):
    earlier, current = rng.uniform(8, 12, (2, 90))
    current[::7] = np.nan
    diffs = paper_kernels.differences(
        current, earlier, 40.0, np.zeros(3), np.zeros((3, 3)), np.zeros((1, 2)), 0.0, 2
    )
    squares = [(current - np.roll(earlier, -turn)) ** 2 / 2 for turn in range(-2, 3)]
    assert diffs[0] == pytest.approx(np.nanmean(np.minimum(squares, 9), axis=1))
