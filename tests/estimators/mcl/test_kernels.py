"""The kernels of both localizers, against plain NumPy and SciPy."""

import math

import numpy as np
import pytest
import shapely
from scipy import stats
from scipy.optimize import minimize

import driftlab
from driftlab import Pose, wrap
from estimators.core.recovery import MotionMode, select_mode
from estimators.mcl import fit_kernels, particle_kernels, scan_kernels
from estimators.mcl.fit_kernels import LEVER_M, OUTLIER_LEVEL
from estimators.papers.ishihara import range_table
from tests.support import numeric_jacobian
from worlds import distance_field

WALLS = np.array([(-3, -2, 3, -2), (3, -2, 3, 2.5), (3, 2.5, -3, 2), (-3, 2, -3, -2)], float)
SHAPE = shapely.multilinestrings(WALLS.reshape(-1, 2, 2))
FIELD = distance_field.of_lines(driftlab.LineMap(WALLS))
GRID = FIELD.distances, (FIELD.x, FIELD.y, FIELD.cell)
TRUE = np.array([0.5, -0.3, 3.1])


@pytest.fixture
def scan(rng):
    """Of the walls from `TRUE`, with no sigma: its weights are then the same from any direction."""
    shares = rng.uniform(0.1, 0.9, (15, 4, 1))
    points = (WALLS[:, :2] * shares + WALLS[:, 2:] * (1 - shares)).reshape(-1, 2)
    points = Pose(*TRUE).to_local(points + rng.normal(0, 0.005, points.shape))
    return np.column_stack([points, points / np.hypot(*points.T)[:, None], np.zeros(60)])


def from_walls(points):
    return shapely.distance(shapely.points(points), SHAPE)


def test_displace(rng):
    poses, noise, sigmas = rng.uniform(-9, 9, (50, 3)), rng.normal(size=(60, 3)), (0.1, 0.2, 0.3)
    steps = (1, -0.5, 2) + sigmas * noise[:50]
    expected = [Pose(*pose).compose(Pose(*step)) for pose, step in zip(poses, steps, strict=True)]
    moved = particle_kernels.displace(poses, (1.0, -0.5, 2.0), noise, sigmas)
    assert moved == pytest.approx(np.array(expected), abs=1e-7)


def test_weigh(rng, scan):
    poses = np.vstack([rng.normal(TRUE, 0.1, (1100, 3)), (50, 0, 0), (np.nan, 0, 0)])
    scan[:, 4] = 0.03
    turns = np.exp(1j * poses[:-2, 2:])
    places = poses[:-2, :2].copy().view(complex) + turns * (scan[:, 0] + 1j * scan[:, 1])
    cells = (places - complex(FIELD.x, FIELD.y)) / FIELD.cell
    rows, columns = FIELD.distances.shape
    row, column = cells.imag.clip(0, rows - 1), cells.real.clip(0, columns - 1)
    distances = FIELD.distances[row.astype(int), column.astype(int)]
    variances = 0.03**2 + 0.05**2 + 0.02**2 * np.sum(scan[:, :2] ** 2, axis=1)
    expected = [*-np.minimum(distances**2 / variances / 2, 4).sum(axis=1), -240, -240]
    scores = particle_kernels.weigh(poses, scan, *GRID, (0.05, 0.02, 4.0))
    assert np.isclose(scores, expected, atol=1e-3).mean() > 0.99  # some points are on a cell's edge
    assert scores == pytest.approx(expected, abs=1)


def test_draw_evenly(rng):
    poses, weights = rng.normal(size=(50, 3)), rng.random(50) * (rng.random(50) < 0.7) + 1e-30
    order, draws = rng.permutation(80), (np.arange(80) + 0.3) / 80 * weights.sum()
    drawn = particle_kernels.draw_evenly(poses, 4 * np.log(weights) - 7, 0.25, 0.3, order)
    assert drawn[order].tolist() == poses[np.searchsorted(np.cumsum(weights), draws)].tolist()


def test_count_enough(rng):
    poses, wanted = rng.normal(0, 0.5, (300, 3)), 20.0 + 2 * np.arange(301)
    cells = np.floor(poses / (0.5, 0.5, 0.8))
    expected = next(n for n in range(1, 300) if n >= wanted[len(np.unique(cells[:n], axis=0))])
    assert particle_kernels.count_enough(poses, wanted, 0.5, 0.8) == expected
    assert particle_kernels.count_enough(poses, wanted + 999, 0.5, 0.8) == 300


def test_moments(rng):
    poses, weights = rng.normal((1, 2, math.pi), 0.02, (200, 3)), rng.dirichlet(np.ones(200))
    across_the_seam = np.column_stack([poses[:, :2], wrap(poses[:, 2])])
    mean, covariance = particle_kernels.moments(across_the_seam, weights)
    assert wrap(mean - weights @ poses) == pytest.approx(0, abs=1e-5)
    assert covariance == pytest.approx(np.cov(poses.T, aweights=weights, ddof=0), abs=1e-9)


def test_range_errors():
    lines = driftlab.LineMap(np.array([[2.0, -3, 2, 3], [-2, -3, -2, 3]]))
    table, corner = range_table(lines, 0.1, 4, 5.0)
    poses = np.array([[0.55, 0.05, 0], [0.55, 0.05, math.pi], [40, 0, 0]])
    scan = np.array([1.5, 4.0]), np.array([0, math.pi / 2])
    errors = particle_kernels.range_errors(poses, *scan, table, corner, 0.1)
    assert errors == pytest.approx([0.05 + 1, 1.05 + 1, math.inf], abs=1e-5)


def test_thin(rng):
    ranges, bearings = rng.uniform(0, 12, 500), np.linspace(-3, 3, 500)
    ranges[::9], bearings[::11] = np.nan, np.inf
    usable = np.flatnonzero((ranges > 0.5) & (ranges < 10) & np.isfinite(bearings))
    covered = np.cumsum(np.minimum(ranges[usable], 5))
    few = usable[np.unique(np.searchsorted(covered, np.linspace(0, covered[-1], 40)))]
    for most, picks in (500, usable), (40, few):
        found = scan_kernels.thin(ranges, bearings, 0.5, 10.0, most, 5.0)
        assert np.array_equal(found, (ranges[picks], bearings[picks]))


def test_lay_out(rng):
    ranges, bearings = rng.uniform(0, 3, (2, 20))
    sigmas = np.polyval((3, 2, 1), ranges)
    rays = np.column_stack([np.cos(bearings), np.sin(bearings)])
    points = Pose(0.2, -0.1, 0.7).to_world(ranges[:, None] * rays)
    expected = np.column_stack([points, Pose(yaw=0.7).to_world(rays), sigmas])
    found = scan_kernels.lay_out(ranges, bearings, (1, 2, 3), (0.2, -0.1, 0.7))
    assert found == pytest.approx(expected)


def test_count_blocked(scan):
    scan[::3, :2] *= 1.8
    ways = [[TRUE[:2], end] for end in Pose(*TRUE).to_world(0.8 * scan[:, :2])]
    expected = shapely.intersects(shapely.linestrings(ways), SHAPE).sum()
    assert expected == 20
    assert 18 <= scan_kernels.count_blocked(TRUE, (0, 0, 0), scan, *GRID) <= 20  # one may slip by


def test_distances_from_map(rng):
    points = rng.uniform((-2.5, -2.2), (2.5, 2.2), (200, 2))
    found = fit_kernels.distances_from_map(np.vstack([points, (99, 0)]), FIELD)
    assert found == pytest.approx([*from_walls(points), np.inf], abs=FIELD.cell)


def test_refine(scan):
    mean, prior = np.add(TRUE, (0.03, -0.02, 0.01)), np.diag([0.05, 0.04, 0.03]) ** 2

    def cost(pose):
        misses = from_walls(Pose(*pose).to_world(scan[:, :2])) / 0.05
        nis = (pose - mean) @ np.linalg.solve(prior, pose - mean)
        return nis / 2 - np.log(np.exp(-(misses**2) / 2) + OUTLIER_LEVEL).sum()

    best = minimize(cost, TRUE)
    hessian = numeric_jacobian(lambda pose: numeric_jacobian(cost, pose, 1e-4), best.x, 1e-4)
    pose, covariance, gradient, information, evidence, inliers = fit_kernels.refine(
        mean, mean, prior, scan, FIELD, 0.05, 0.1
    )
    assert pose == pytest.approx(best.x, abs=1e-4)
    assert np.linalg.inv(covariance) == pytest.approx(hessian, abs=0.005 * hessian.max())
    assert information == pytest.approx(np.linalg.inv(covariance) - np.linalg.inv(prior))
    assert gradient == pytest.approx(np.linalg.solve(prior, pose - mean), rel=1e-6)
    laplace = -best.fun - np.linalg.slogdet(prior @ hessian)[1] / 2
    assert (evidence, inliers) == pytest.approx((laplace, 60 / (1 + OUTLIER_LEVEL)), abs=0.03)


@pytest.mark.parametrize(("shift", "winner"), [(0.0, 0), (0.08, 1), (0.9, 2)])
def test_refine_modes(scan, shift, winner):
    mean, covariance = np.r_[0, 0, np.add(TRUE, (shift, shift, 0))], 1e-5 * np.eye(5)
    modes, fits = [MotionMode(0, 0, 0), MotionMode(-4, 0.1, 0.03), MotionMode(-9, 1, 0.3)], []
    for start, mode in zip([mean[2:], mean[2:], TRUE], modes, strict=True):
        prior = covariance[2:, 2:] + mode.covariance
        blur = min(math.sqrt(prior.diagonal() @ (1, 1, LEVER_M**2)), 0.2)
        fit = fit_kernels.refine(start, mean[2:], prior, scan, FIELD, 0.03, blur)
        fits.append((mode, fit[4], fit[0]))
    mode, evidence, pose = select_mode(fits)
    best, fit = fit_kernels.refine_modes(
        mean[2:], covariance[2:, 2:], modes, TRUE, scan, FIELD, 0.03
    )
    assert best == modes.index(mode) == winner
    assert (*fit[0], fit[4]) == pytest.approx((*pose, evidence))


def test_without_strays():
    bearings = np.linspace(-1, 1, 200)
    wall = 2 / np.cos(bearings)
    ranges = wall.copy()
    ranges[[0, 50, 51, 120]] = 9.0, 0.5, 6.0, np.inf
    kept = scan_kernels.without_strays(ranges, bearings, (0.01, 0, 0))
    assert np.flatnonzero(kept != wall).tolist() == [0, 50, 51, 120]
    assert np.isnan(kept[kept != wall]).all()


def test_is_degenerate():
    per_metre = np.diag([1, 1, 1 / LEVER_M])
    informations = stats.wishart.rvs(3, np.diag([20, 20, 200]), 100, random_state=0)
    expected = np.linalg.eigvalsh(per_metre @ informations @ per_metre)[:, 0] < 4
    assert 20 < expected.sum() < 80
    assert [fit_kernels.is_degenerate(each, 0.5) for each in informations] == expected.tolist()
