"""The kernels of scan fusion, against dense algebra and against scans whose answer is known."""

import numpy as np
import pytest

from driftlab import Laser, RangeScan
from estimators.frontends.scans import match_kernels, ray_kernels, segment_kernels
from estimators.frontends.scans.keyframes import as_keyframes
from estimators.frontends.scans.match_kernels import NX, NY, VARIANCE, WEIGHT, X, Y
from estimators.frontends.scans.segments import extract_segments
from estimators.models.poses import axes
from estimators.papers import koyasu_kernels as paper_kernels

BEARINGS = np.linspace(-3.1, 3.1, 360)
SIDES, DISTANCES = np.array([0.1, 1.6, 3.3, -1.5]), np.array([4, 3, 5, 2.5])
KEY, NEW = np.array([0.3, -0.2, 0.4]), np.array([0.7, 0.1, 0.6])


def room_from(pose, noise=0.0):
    """Ranges to four walls, each given by its normal's direction and its distance."""
    gaps = DISTANCES - pose[0] * np.cos(SIDES) - pose[1] * np.sin(SIDES)
    ranges = gaps / np.cos(pose[2] + BEARINGS[:, None] - SIDES).clip(1e-9)
    return ranges.min(axis=1) + noise


def segmented(ranges):
    return extract_segments(RangeScan(0, "laser", ranges, BEARINGS), Laser())


def plain_information(samples):
    """Of point-to-line least squares in the samples' own axes, with the noise of both scans."""
    slopes = np.array(
        [samples[NX], samples[NY], samples[X] * samples[NY] - samples[Y] * samples[NX]]
    )
    return slopes * samples[WEIGHT] / (2 * samples[VARIANCE] + 0.01**2) @ slopes.T


def assert_alike(information, expected, within=0.2):
    ratios = np.linalg.eigvals(np.linalg.solve(expected, information))
    assert ratios == pytest.approx(1, abs=within)  # points at corners find no partner


def test_distinct_rays(rng):
    for count, stride in (100, 1), (9000, 3):
        ranges, bearings = rng.random(count), rng.integers(count // 2, size=count) / count
        (usable,) = np.nonzero((ranges > 0.05) & (ranges < 0.99))
        unique, firsts = np.unique(bearings[usable], return_index=True)
        expected = np.array([unique, ranges[usable[firsts]], np.cos(unique), np.sin(unique)])
        order, expected = bearings.argsort(kind="stable"), expected[:, ::stride]
        directions = np.array([bearings, np.cos(bearings), np.sin(bearings)])[:, order]
        rays = segment_kernels.distinct_rays(ranges, directions, order, 0.05, 0.99)
        assert np.allclose(rays, expected)


@pytest.fixture
def straightened(rng):
    ranges = room_from(KEY, rng.normal(0, 0.01, 360))
    rays = np.array([BEARINGS, ranges, np.cos(BEARINGS), np.sin(BEARINGS)])
    return ranges, *segment_kernels.fit_segments(rays, (0.01, 0.0, 0.0), 0.08)


def test_fit_segments(straightened):
    measured, (bearings, ranges, *ways), owners, lines = straightened
    assert 4 <= len(lines) <= 7
    assert len(ranges) > 330
    for segment, (*normal, normal_variance) in enumerate(lines):
        raw = measured[np.searchsorted(BEARINGS, bearings[owners == segment])]
        design = np.array(ways).T[owners == segment]
        weighed = design * (raw**2 / 0.01)[:, None]
        line = np.linalg.lstsq(weighed, raw / 0.01, rcond=None)[0]
        assert ranges[owners == segment] == pytest.approx(1 / (design @ line))
        assert normal == pytest.approx(line / np.hypot(*line))
        turning = np.array([-line[1], line[0]]) / (line @ line)
        assert normal_variance == pytest.approx(
            turning @ np.linalg.solve(weighed.T @ weighed, turning)
        )


def test_tabulate(straightened):
    _, rays, owners, lines = straightened
    found = segment_kernels.tabulate(rays, (0.01, 0.0, 0.0), owners, lines)
    points, counts = (rays[1] * rays[2:]).T, np.bincount(owners)
    across = (0.01 * np.sum(lines[owners, :2] * rays[2:].T, axis=1)) ** 2
    samples = [points, lines[owners, :2], across, across / counts[owners], lines[owners, 2]]
    starts, ends = points[np.cumsum(counts) - counts], points[np.cumsum(counts) - 1]
    means, ways = np.bincount(owners, across) / counts, ends - starts
    segments = [
        starts,
        lines[:, :2],
        means,
        means / counts,
        lines[:, 2],
        ways,
        1 / (ways**2).sum(1),
    ]
    ring = np.pad(np.column_stack(segments), ((2, 2), (0, 0)), "wrap")
    assert np.allclose(found[0], points)
    assert np.allclose(found[1].T, np.column_stack([*samples, np.full(len(owners), 2)])[::2])
    assert np.allclose(found[2], ring)
    assert (found[3][((rays[0] + np.pi) / np.pi * 360).astype(int)] == owners + 2).all()


@pytest.fixture
def pair():
    """The arguments that lay the new scan on the keyframe."""
    return segmented(room_from(NEW)).samples, as_keyframes([segmented(room_from(KEY))]), KEY[None]


def test_search(pair):
    guess = np.add(NEW, (0.5, -0.7, 0.25))
    found = match_kernels.search(*pair, guess, np.diag([0.35, 0.3, 0.12]) ** 2)
    assert (np.abs(found - NEW) < (0.15, 0.15, 0.03)).all()  # about half a step of its grid
    assert match_kernels.search(*pair, guess, 1e-8 * np.eye(3)).tolist() == guess.tolist()


def test_refine(pair):
    guess, covariance = np.add(NEW, (0.05, -0.04, 0.02)), np.diag([0.1, 0.1, 0.05]) ** 2
    pose, gradients, informations, share, points, is_degenerate, nis = match_kernels.refine(
        *pair, guess, covariance
    )
    turn = axes(NEW[2])
    assert pose == pytest.approx(NEW, abs=1e-3)
    # Rounding decides where a long wall with no noise is split, and the ratio is 0.72 to 0.85.
    assert_alike(informations[0], turn @ plain_information(pair[0]) @ turn.T, within=0.3)
    assert gradients[0] == pytest.approx(np.linalg.solve(covariance, pose - guess))
    assert (share, points / 360, is_degenerate) == pytest.approx((1, 1, False), abs=0.07)
    assert nis == pytest.approx(0.25 + 0.16 + 0.16, abs=0.02)


def test_own_covariance():
    scan = segmented(room_from(NEW))
    error = match_kernels.own_covariance(scan.samples, as_keyframes([scan]), 0.6)
    assert_alike(
        np.linalg.inv(error), 2 * axes(0.6) @ plain_information(scan.samples) @ axes(0.6).T
    )


def test_find_movers(pair):
    ranges = room_from(NEW)
    ranges[150:175] = 1.0 / np.cos(BEARINGS[150:175] - BEARINGS[162])
    samples = segmented(ranges).samples
    movers = match_kernels.find_movers(samples, *pair[1:], NEW, 1e-5 * np.eye(3))
    is_wall = np.hypot(samples[X], samples[Y]) > 1.5
    assert not is_wall.all()
    assert np.array_equal(movers, ~is_wall)


@pytest.mark.parametrize(("scale", "false_share"), [(1, 0), (3, 0), (1 / 3, 0), (1, 0.1)])
def test_roughness(rng, scale, false_share):
    """Used again and again with its own result, it finds the sigma that the scans were given."""
    sigma = 0.02
    for _ in range(12):
        ratios = []
        for _ in range(10):
            ranges = room_from(NEW) + rng.normal(0, 0.02 * scale, len(BEARINGS))
            is_false = rng.random(len(ranges)) < false_share
            ranges[is_false] = rng.uniform(0, 12, is_false.sum())
            ratios.append(ray_kernels.roughness(ranges, BEARINGS, 0, 20, (sigma, 0, 0))[0])
        sigma *= np.mean(ratios).clip(0.3) ** 0.5
    assert sigma == pytest.approx(0.02 * scale, rel=0.2)


def test_differences(rng):
    earlier, current = rng.uniform(8, 12, (2, 90))
    current[::7] = np.nan
    diffs = paper_kernels.differences(
        current, earlier, 40.0, np.zeros(3), np.zeros((3, 3)), np.zeros((1, 2)), 0.0, 2
    )
    squares = [(current - np.roll(earlier, -turn)) ** 2 / 2 for turn in range(-2, 3)]
    assert diffs[0] == pytest.approx(np.nanmean(np.minimum(squares, 9), axis=1))
