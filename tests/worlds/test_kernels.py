"""The kernels of geometry and of the lens, against Shapely, OpenCV and plain NumPy."""

import cv2
import numpy as np
import pytest
import shapely
from scipy import ndimage

from driftcore.geometry import lens_kernels
from worlds import distance_kernels, kernels, scan_map, sight
from worlds.config import WorldConfig
from worlds.segment_grid import segment_grid
from worlds.world import World

NO_DISCS = np.empty((0, 3))
TERMS = np.array([500, 480, 320, 240, -0.2, 0.05, 0.002, -0.001, 0.01, 0.02, 0.0, 0.001])
MATRIX = np.array([[500, 0, 320], [0, 480, 240], [0, 0, 1.0]])
WALL = {"points_m": [(5, -4), (6, 4)], "top_m": 2}
TABLE = {"points_m": [(2, -1), (3, -1), (3, 1), (2, 1)], "bottom_m": 0.3, "top_m": 0.6}
EYE = np.array([0.1, 0.2, 1.0])


def lines(segments):
    return shapely.linestrings(segments.reshape(-1, 2, 2))


def every_crossing(segments, origin, directions):
    """Each ray against each segment, by Cramer's rule."""
    ways = np.exp(1j * directions)[:, None]
    starts, ends = (segments - np.tile(origin, 2)).view(complex).T
    with np.errstate(all="ignore"):
        across = (ways.conj() * (ends - starts)).imag
        reach, share = (starts.conj() * ends).imag / across, (starts.conj() * ways).imag / across
    is_met = (reach >= 0) & (np.abs(share - 0.5) <= 0.5 + 1e-9)
    return np.where(is_met, reach, np.inf).min(axis=1, initial=np.inf)


def test_distance_to_segments(rng):
    segments = rng.uniform(-5, 5, (40, 4))
    for x, y in rng.uniform(-8, 8, (20, 2)):
        expected = shapely.distance(shapely.Point(x, y), lines(segments)).min()
        assert kernels.distance_to_segments(segments, x, y) == pytest.approx(expected)


def test_distance_in_grid(rng):
    starts = rng.uniform(-9, 9, (400, 2))
    segments = np.hstack([starts, starts + rng.normal(0, 0.3, starts.shape)])
    for x, y in rng.uniform(-20, 20, (40, 2)):
        expected = shapely.distance(shapely.Point(x, y), lines(segments)).min()
        assert kernels.distance_in_grid(segment_grid(segments), x, y) == pytest.approx(expected)


def test_list_by_cell(rng):
    segments = np.vstack([rng.uniform(0, 5, (30, 4)), (1, 2, 4, 2), (3, 0.5, 3, 4), (1, 1, 3, 3)])
    firsts, members = kernels.list_by_cell(segments, 6, 5)
    for cell, (row, column) in enumerate(np.ndindex(5, 6)):
        touches = shapely.intersects(shapely.box(column, row, column + 1, row + 1), lines(segments))
        assert sorted(members[firsts[cell] : firsts[cell + 1]]) == np.flatnonzero(touches).tolist()


@pytest.mark.parametrize("count", [0, 5, 300, 3000])
@pytest.mark.parametrize("shape", ["scattered", "on a lattice", "in a row"])
def test_cast_rays(rng, count, shape):
    starts, steps = rng.uniform(-9, 9, (count, 2)), rng.normal(0, 0.3, (count, 2))
    if shape == "on a lattice":
        starts, steps = starts.round(), np.eye(2)[rng.integers(2, size=count)]
    segments = np.hstack([starts, starts + steps]) * np.tile((1, shape != "in a row"), 2)
    directions = np.r_[np.arange(8) * np.pi / 4, rng.uniform(-9, 9, 100)]
    for origin in (0.25, 0.5), *rng.uniform(-14, 14, (6, 2)):
        found = kernels.cast_rays(segment_grid(segments), NO_DISCS, *origin, directions)
        assert found == pytest.approx(every_crossing(segments, origin, directions))


def test_a_ray_meets_the_near_side_of_a_disc_but_not_one_round_it():
    discs, directions = np.array([(3, 0.6, 1), (0, 0, 0.5), (-4, 0, 1)]), np.radians([0, 90, 180])
    ranges = kernels.cast_rays(segment_grid(np.empty((0, 4))), discs, 0.0, 0.0, directions)
    assert ranges == pytest.approx([2.2, np.inf, 3])


@pytest.fixture
def faces():
    return World(WorldConfig(walls=[WALL], polygons=[TABLE])).faces


def through_boxes(rays):
    """The reach of each ray from `EYE` to the floor, the wall, or the table as three slabs."""
    with np.errstate(all="ignore"):
        sides = (np.array([(2, -1, 0.3), (3, 1, 0.6)])[:, None] - EYE) / rays
        enters, leaves = sides.min(axis=0).max(axis=1), sides.max(axis=0).min(axis=1)
        wall, floor = ((5, -4, 0) - EYE) @ (8, -1, 0) / (rays @ (8, -1, 0)), -EYE[2] / rays[:, 2]
        _, y, z = (EYE + wall[:, None] * rays).T
    reaches = np.array([enters, wall, floor])
    is_met = np.array([enters <= leaves, (np.abs(y) < 4) & (z < 2), np.isfinite(floor)])
    return np.where(is_met & (reaches > 0), reaches, np.inf).min(axis=0)


def test_trace_sectors(faces, rng):
    rays = np.vstack([rng.normal((1, 0, -0.15), 0.3, (500, 3)), (0, 0, -1), (0, 0, 1)])
    reaches, met = sight.trace(faces, EYE, rays)
    assert reaches == pytest.approx(through_boxes(rays))
    assert {sight.NOTHING, sight.FLOOR, sight.LEVEL, 0, 4} == set(met)


def test_look_around(faces):
    directions, slopes = np.linspace(-1, 1, 31), np.linspace(-0.5, 0.3, 20)
    rays = np.array([(np.cos(d), np.sin(d), slope) for d in directions for slope in slopes])
    found = sight.look(faces, np.empty((0, 4)), EYE, directions, slopes)
    assert found.ranges.ravel() == pytest.approx(through_boxes(rays))


@pytest.mark.parametrize("few_faces", [0, 100])
def test_trace_tiles(faces, monkeypatch, few_faces):
    """With the faces listed by their bearings, and all in one list."""
    monkeypatch.setattr(sight, "_FEW_FACES", few_faces)
    down, right = np.mgrid[0.31:-0.5:91j, 1:-1:131j]
    rays = np.dstack([np.ones_like(down), right, down])
    reaches, met, cosines = sight.trace_image(faces, EYE, rays)
    assert np.isclose(reaches.ravel(), through_boxes(rays.reshape(-1, 3))).mean() > 0.995
    facing = rays @ (8, -1, 0) / np.linalg.norm(rays, axis=2) / 65**0.5
    assert cosines[met == 0] == pytest.approx(facing[met == 0])


def test_count_votes():
    """Two joined returns of a wall in column 8, and a lone one, in each of two scans."""
    start, ends = np.array([0.5, 2.5]), np.array([[8.5, 2.5], [8.5, 5.5], [0.5, 9.5]])
    voters, hits, passes = np.zeros((3, 12, 12), np.int32)
    for number in 1, 2:
        scan_map.count_votes(start, ends, 4.0, number, voters, hits, passes)
    assert np.argwhere(hits).tolist() == [[2, 8], [3, 8], [4, 8], [5, 8], [9, 0]]
    slanted = {(int(2.5 + 3 * column / 8), column) for column in range(8)}
    straight = {(2, column) for column in range(8)} | {(row, 0) for row in range(2, 9)}
    assert {*map(tuple, np.argwhere(passes).tolist())} == slanted | straight
    assert set((hits + passes).ravel()) == {0, 2}


def project(rays):
    points = np.column_stack([rays, np.ones(len(rays))])
    pixels, slopes = cv2.projectPoints(points, np.zeros(3), np.zeros(3), MATRIX, TERMS[4:])
    return pixels[:, 0], slopes[:, 3:5].reshape(-1, 2, 2)


def test_distort(rng):
    rays = rng.uniform(-0.6, 0.6, (50, 2))
    assert lens_kernels.distort(rays, TERMS) == pytest.approx(project(rays)[0])


def test_undistort(rng):
    rays = rng.uniform(-0.6, 0.6, (50, 2))
    pixels, slopes = project(rays)
    found = lens_kernels.undistort(pixels, TERMS)
    assert found[0] == pytest.approx(rays)
    assert found[1] == pytest.approx(slopes)


@pytest.mark.parametrize("count", [1, 7, 900])
def test_spread_samples(count):
    shape = 41, 67
    rows, columns = np.divmod(np.random.default_rng(count).choice(41 * 67, count, False), 67)
    nearest, distances = np.full(shape, -1, np.int32), np.empty(shape, np.float32)
    nearest[rows, columns] = np.arange(count)
    exact = ndimage.distance_transform_edt(nearest < 0)
    distance_kernels.spread_samples(rows, 0.5, nearest, distances)
    assert distances == pytest.approx(0.5 * exact)
    ys, xs = np.indices(shape)
    assert np.hypot(rows[nearest] - ys, columns[nearest] - xs) == pytest.approx(exact)
