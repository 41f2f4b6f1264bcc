"""The equidistant lens against cv2.fisheye."""

import cv2
import numpy as np
import pytest

from driftcore.geometry import lens_kernels
from driftcore.geometry.lens import WIDEST_RAY, Lens

MATRIX = np.array([[190.0, 0, 255], [0, 191, 257], [0, 0, 1]])
BENDS = [(0.0035, 0.0007, -0.002, 0.0002), (-0.05, 0.04, -0.03, 0.006), (0, 0, 0, 0)]


def terms_of(bend):
    return np.array([190.0, 191, 255, 257, *bend])


def rays_up_to(degrees, rng):
    lengths, turns = np.tan(np.radians(np.linspace(0, degrees, 200))), rng.uniform(0, 7, 200)
    return lengths[:, None] * np.column_stack([np.cos(turns), np.sin(turns)])


def by_opencv(rays, bend):
    return cv2.fisheye.distortPoints(rays[None], MATRIX, np.array(bend, float))[0]


@pytest.mark.parametrize("bend", BENDS)
def test_it_is_opencvs_there_and_back(bend, rng):
    lens = Lens(
        size_px=(512, 512),
        focal_px=(190, 191),
        centre_px=(255, 257),
        distortion=bend,
        distortion_model="equidistant",
    )
    rays = rays_up_to(84.9, rng)
    pixels = by_opencv(rays, bend)
    assert lens.pixels(rays) == pytest.approx(pixels, abs=1e-8)
    found, jacobians = lens.rays(pixels)
    assert found == pytest.approx(rays, abs=1e-8)
    steps = [by_opencv(rays + h, bend) - by_opencv(rays - h, bend) for h in 1e-6 * np.eye(2)]
    assert jacobians == pytest.approx(np.stack(steps, axis=-1) / 2e-6, abs=1e-4)


@pytest.mark.parametrize(("k1", "limit"), [(0, np.radians(85)), (-0.3, (1 / 0.9) ** 0.5)])
def test_distort_fisheye(k1, limit, rng):
    """It ends at its rim, or where the radius stops growing."""
    rays = rays_up_to(89, rng)
    angles = np.arctan(np.hypot(*rays.T))
    pixels = lens_kernels.distort_fisheye(rays, terms_of((k1, 0, 0, 0)), WIDEST_RAY)
    is_lost = np.isnan(pixels[:, 0])
    assert angles[is_lost].min() == pytest.approx(limit, abs=0.02)
    assert angles[~is_lost].max() < limit
    assert pixels[~is_lost] == pytest.approx(by_opencv(rays, (k1, 0, 0, 0))[~is_lost])


def test_undistort_fisheye(rng):
    bend, rays = (-0.3, 0, 0, 0), rays_up_to(59, rng)
    pixels = np.vstack([by_opencv(rays, bend), [(255 + 190 * 0.71, 257), (np.nan, 1)]])
    found, _ = lens_kernels.undistort_fisheye(pixels, terms_of(bend), WIDEST_RAY)
    assert found[:-2] == pytest.approx(rays, abs=1e-8)
    assert np.isnan(found[-2:]).all()
