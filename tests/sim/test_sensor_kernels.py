"""The kernels that render pictures and that read them, against whole-array NumPy."""

import itertools

import numpy as np
import pytest
import shapely
from scipy import ndimage, stats

from estimators.frontends.vision.stereo_kernels import nearest_runs
from estimators.frontends.vision.white_line_kernels import find_ridges
from sim.sensors import camera_kernels, mirror_kernels, stereo_kernels, texture_kernels

EYE = np.array([0.2, -0.1, 2.5])
BODIES = np.array([(3, 0, 0.4, 0, 1.7), (3.8, 0.1, 0.3, 0, 0.5), (2, 1.5, 0.3, 0.2, 0.8)])


def marched(rays):
    """In small steps along each ray: how far it is to the first body, and which that is."""
    steps = np.arange(0, 6, 0.002)
    x, y, z = np.moveaxis(EYE + steps[:, None, None] * rays, 2, 0)[..., None]
    east, north, radius, bottom, top = BODIES.T
    is_inside = (np.hypot(x - east, y - north) <= radius) & (z >= bottom) & (z <= top)
    reaches = np.where(is_inside.any(axis=0), steps[is_inside.argmax(axis=0)], np.inf)
    nearest = reaches.min(axis=1)
    return nearest, np.where(np.isfinite(nearest), reaches.argmin(axis=1), -1)


def test_nearest_bodies(rng):
    rays = rng.normal((1, 0.2, -0.7), 0.25, (300, 3))
    reaches, met = camera_kernels.nearest_bodies(EYE, rays, np.full(300, np.inf), BODIES)
    assert reaches == pytest.approx(marched(rays)[0], abs=0.0021)
    assert met.tolist() == marched(rays)[1].tolist()


@pytest.mark.parametrize(("half_width", "expected"), [(2, [0, 2]), (0.5, [0])])
def test_in_view(half_width, expected):
    along_x = np.array([(0, 0, 1.0), (-1, 0, 0), (0, -1, 0)])
    sights = np.column_stack([BODIES[:, :2], BODIES[:, 3:].mean(axis=1)]) - EYE
    is_within = np.abs(sights[:, 1]) < half_width * sights[:, 0]
    assert np.flatnonzero(is_within & (marched(sights)[1] == [0, 1, 2])).tolist() == expected
    found, ways = camera_kernels.in_view(EYE, along_x, np.array([half_width, 2]), BODIES)
    assert found.tolist() == expected
    assert ways == pytest.approx(sights[expected])


def test_paint_bodies():
    down, left = np.mgrid[-0.3:-1.4:61j, 1.2:-0.6:83j]
    rays, depths = np.dstack([np.ones_like(down), left, down]), -EYE[2] / down
    image, colours = np.full(rays.shape, 100, np.float32), 200 * np.eye(3)
    camera_kernels.paint_bodies(image, EYE, rays, depths, BODIES, colours)

    reaches, met = camera_kernels.nearest_bodies(EYE, rays.reshape(-1, 3), depths.ravel(), BODIES)
    points = EYE + reaches[:, None] * rays.reshape(-1, 3)
    offsets = (points[:, None, :2] - BODIES[:, :2]) / BODIES[:, 2:3] - (0.9, 0.5)
    floor = 100 * np.prod(1 - 0.3 * np.clip(2 - np.sum(offsets**2, axis=2), 0, 1), axis=1)
    chequer = np.sin(31 * points[:, 2]) * np.sin(37 * (points[:, 0] - BODIES[met, 0]) + 1)
    bodies = colours[met] * (0.85 + 0.15 * chequer[:, None])
    expected = np.where(met[:, None] >= 0, bodies, floor[:, None])
    assert image.reshape(-1, 3) == pytest.approx(expected, abs=1e-3)


def test_paint_lines(rng):
    segments, widths = rng.uniform(-5, 45, (6, 4)), rng.uniform(2, 6, 6)
    floor = np.zeros((30, 40), np.uint8)
    mirror_kernels.paint_lines(floor, segments, widths)
    centres = shapely.points(np.dstack(np.meshgrid(np.arange(40), np.arange(30))) + 0.5)
    gaps = shapely.distance(centres[..., None], shapely.linestrings(segments.reshape(-1, 2, 2)))
    assert (floor == mirror_kernels.PAINT * (gaps <= widths / 2).any(axis=2)).all()


def test_render(rng):
    bearings, ranges = rng.uniform(-3, 3, 400), rng.uniform(0, 3, (400, 4))
    pixels, sectors, exposure = 2 * np.arange(400), np.arange(400) % 2, rng.uniform(0.5, 1, 400)
    rays, free = np.column_stack([np.cos(bearings), np.sin(bearings)]), np.array([9, 1.2])
    texels = rng.integers(200, 300, (300, 400)).clip(0, 255).astype(np.uint8)
    by_column, by_row = rng.uniform(0.8, 1.2, 400), rng.uniform(0.8, 1.2, 300)
    noise = rng.integers(-5, 5, 2400, np.int16)
    image = mirror_kernels.render(
        mirror_kernels.View(pixels, ranges, rays, sectors, exposure),
        mirror_kernels.Floor(texels, 0.01, by_column, by_row),
        *(np.array([2, 1.5, 0.4]), free, noise),
    )

    places = 100 * (2 + 1.5j + ranges * np.exp(1j * (bearings[:, None] + 0.4)))
    u, v = np.floor([places.real, places.imag]).astype(int)
    shade, lit = texels[v % 300, u % 400] / 255, by_column[u % 400] * by_row[v % 300]
    is_on, beyond = (u // 400 == 0) & (v // 300 == 0), ranges / free[sectors, None]
    cases = [abs(beyond - 1.9) < 0.1, beyond > 1, is_on & (shade == 1), is_on]
    cases.append((u // 60 + v // 60) % 4 > 0)
    white = (205, 210, 205)
    colours = np.array([white, (24, 22, 22), white, (55, 125, 50), (105, 100, 100), white])
    gains = np.select(cases, [0.9, 1, lit, lit * (0.88 + 0.24 * shade), 1], 1)
    seen = colours[np.select(cases, range(5), 5)] * gains[..., None]
    expected = np.full((800, 3), 20.0)
    expected[pixels] = exposure[:, None] * seen.mean(axis=1)
    assert image == pytest.approx((expected.ravel() + noise).clip(0, 255), abs=0.501)


def greys(points, faces, pixels_per_m, sizes):
    """With SciPy's interpolation of the levels that `random_grain` draws."""
    levels = 2 * np.random.default_rng(1).random((256, 256)) - 1
    x, y, z = np.moveaxis(np.nan_to_num(points, posinf=0, neginf=0), -1, 0)
    u, v = np.where(faces >= 0, [0.83 * x + 0.56 * y, z], [x, y])
    total = 95.0 + faces * 37 % 70
    for size in sizes:
        cells = [u / size + 17 * faces, v / size]
        grain = ndimage.map_coordinates(levels, cells, order=1, mode="grid-wrap")
        total += 32 * np.clip(size * pixels_per_m - 0.7, 0, 1) * grain
    return np.where(pixels_per_m > 0, total, 225)


@pytest.fixture
def surfaces(rng):
    depths = np.where(rng.random((9, 37)) < 0.1, np.inf, rng.uniform(1, 60, (9, 37)))
    grain = texture_kernels.random_grain(np.random.default_rng(1))
    return depths, rng.integers(-2, 30, (9, 37)), grain


def test_shade_image(rng, surfaces):
    (depths, faces, grain), rays = surfaces, rng.normal(size=(9, 37, 3))
    cosines, points = rng.random((9, 37)), EYE + depths[..., None] * rays
    expected = greys(points, faces, 500 / depths * cosines, (0.025, 0.07, 0.2, 0.6, 1.8))
    found = texture_kernels.shade_image(EYE, rays, depths, faces, cosines, grain, 500.0)
    assert found == pytest.approx(expected, abs=0.63)  # five levels, each rounded to a byte


def test_shade_panorama(rng, surfaces):
    (ranges, faces, grain), directions, slopes = surfaces, rng.normal(size=9), rng.normal(size=37)
    rays = np.array([[(np.cos(d), np.sin(d), slope) for slope in slopes] for d in directions])
    expected = greys(EYE + ranges[..., None] * rays, faces, 200 / ranges, (0.025, 0.07, 0.2))
    found = texture_kernels.shade_panorama(ranges, faces, EYE, directions, slopes, grain, 200.0)
    assert found == pytest.approx(expected, abs=0.38)


def test_nearest_upright(rng):
    faces = rng.integers(-2, 3, (60, 8)).repeat(3, axis=1)
    disparities = faces + 10 * rng.random((60, 1))
    expected = []
    for column, values in zip(faces, disparities, strict=True):
        tall = [face for face, run in itertools.groupby(column) if face >= 0 and len([*run]) >= 5]
        expected.append(max((values[column == face][0] for face in tall), default=np.nan))
    assert stereo_kernels.nearest_upright(disparities, faces) == pytest.approx(
        expected, nan_ok=True
    )


def test_nearest_runs(rng):
    far, near, speck = (rng.normal(mean, 0.1, (n, 20)) for mean, n in ((9, 30), (20, 12), (50, 4)))
    gap = np.full((2, 20), np.nan)
    image = np.vstack([far, near[:6], gap, near[6:], speck])
    assert nearest_runs(image, 1.0) == pytest.approx(stats.trim_mean(near, 0.25))
    assert np.isnan(nearest_runs(np.vstack([speck, gap, gap, speck]), 1.0)).all()


def test_find_ridges(rng):
    middles, places = rng.uniform(10, 30, 12), np.arange(40)
    lines = 150 * np.exp(-0.5 * ((places - middles[:, None]) / 1.2) ** 2)
    whiteness, is_carpet, usable = 40 + lines, lines < 20, np.ones((12, 40), bool)
    is_carpet[0, int(middles[0]) :], usable[1] = False, False
    rays, found = find_ridges(whiteness, 80 - lines / 2, is_carpet, usable, np.full(40, 3.0), 1.0)
    assert rays.tolist() == list(range(2, 12))
    assert found == pytest.approx([ndimage.center_of_mass(row)[0] for row in lines[2:]], abs=0.1)
