"""The kernels of the two-view fit and of the feature tracker, against SciPy and OpenCV."""

import cv2
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

import driftlab
from driftcore.geometry.kernels import rotated
from estimators.frontends.vision import tracker_kernels
from estimators.frontends.vision import two_view_kernels as kernels
from estimators.frontends.vision.tracker import Tracker
from tests.support import numeric_jacobian


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def sampson(before, after, turn, epipole):
    before, after, epipole = before.T, Rotation.from_rotvec(turn).apply(after.T), unit(epipole)
    slopes = np.sum(np.cross(epipole, before) ** 2 + np.cross(epipole, after) ** 2, axis=1)
    return np.cross(before, after) @ epipole / np.sqrt(slopes + 1e-4)


@pytest.fixture
def views():
    """Directions before and after a step, of which the later lack a small turn."""
    rng = np.random.default_rng(0)
    points = rng.uniform((2, -3, -2), (6, 3, 2), (40, 3))
    later = Rotation.from_rotvec([-0.01, 0.02, 0.005]).apply(points - (0.5, 0.2, 0))
    return unit(points).T.copy(), unit(later + rng.normal(0, 0.005, later.shape)).T.copy()


def test_epipolar_errors():
    rng = np.random.default_rng(0)
    before, after = (unit(rng.normal(size=(5, 3))).T.copy() for _ in range(2))
    epipole = unit(rng.normal(size=3))

    def errors(step):
        return kernels.epipolar_errors(before, rotated(after, *step[:3]), unit(epipole + step[3:]))

    expected = numeric_jacobian(lambda step: errors(step)[0], np.zeros(6))
    assert errors(np.zeros(6))[1] == pytest.approx(expected, abs=1e-6)
    assert errors(np.zeros(6))[0] == pytest.approx(sampson(before, after, np.zeros(3), epipole))


def test_normal_equations(views):
    turn, epipoles = np.array([0.01, -0.02, 0.0]), unit(np.array([[1, 0.4, 0], [0, 1, 1]]))
    weights = np.linspace(0.5, 2, 40)
    before, after = views[0], Rotation.from_rotvec(turn).apply(views[1].T).T
    for epipole, normal in zip(
        epipoles, kernels.normal_equations(*views, turn, epipoles, weights), strict=True
    ):
        slopes = numeric_jacobian(
            lambda x: sampson(before, after, x[:3], x[3:]), [0, 0, 0, *epipole]
        )
        errors = sampson(*views, turn, epipole) - slopes[:, :3] @ turn
        rows = np.column_stack([slopes, errors]) * weights[:, None]
        assert normal == pytest.approx(rows.T @ rows, abs=1e-6)


def test_fit_motion(views):
    views[1][:, :4] = views[1][:, 4:8]  # false pairs
    information, scale, sigmas = np.diag([1e3, 2e3, 3e3]), 0.01, np.linspace(1e-3, 2e-3, 40)

    def cost(motion):
        turn, errors = motion[:3], sampson(*views, motion[:3], motion[3:])
        robust = (errors / sigmas) ** 2 / (1 + (errors / scale) ** 2)
        return robust.sum() + turn @ information @ turn

    turn, epipole = np.zeros(3), unit(np.array([1, 0.3, 0]))
    scales = np.geomspace(0.1, 1e-9, 200).clip(scale)
    found = kernels.fit_motion(*views, turn, epipole, information, scales, sigmas)
    best = minimize(cost, [*turn + 1e-3, *epipole + 1e-2])
    assert found == pytest.approx(best.fun, rel=1e-4)
    assert turn == pytest.approx(best.x[:3], abs=2e-5)
    assert epipole == pytest.approx(unit(best.x[3:]), abs=2e-4)


def texture(width, height, shift=(0, 0), gain=1.0):
    noise = np.random.default_rng(0).normal(size=(height, width))
    smooth = sum(blur * cv2.GaussianBlur(noise, None, blur) for blur in (2, 6))
    motion = np.column_stack([np.eye(2), shift])
    moved = cv2.warpAffine(smooth, motion, (width, height), borderMode=cv2.BORDER_REFLECT)
    return (gain * (110 + 60 * moved)).clip(0, 255).astype(np.uint8)


def test_follow_windows():
    before, after = texture(120, 90), texture(120, 90, (1.3, -0.8))
    before[30:60, 40:70] = 100
    edges = [(2.5, 40), (60, 3.2), (116, 86), (55, 45), (-40, 20), (30, 500)]
    pixels = np.vstack([np.random.default_rng(1).uniform(8, (30, 80), (40, 2)), edges])
    expected, is_found, mismatches = cv2.calcOpticalFlowPyrLK(
        *(before, after, pixels.astype(np.float32), None),
        winSize=(15, 15),
        maxLevel=0,
        criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 20, 0.01),
        minEigThreshold=1e-3,
    )
    found, is_found = pixels.copy(), is_found[:, 0] > 0
    ours = tracker_kernels.follow_windows(before, after, pixels, found)
    assert np.isfinite(ours).tolist() == is_found.tolist() == [True] * 43 + [False] * 3
    assert found[is_found] == pytest.approx(expected[is_found], abs=0.02)
    assert ours[is_found] == pytest.approx(mismatches[is_found, 0], abs=0.05)


@pytest.mark.parametrize(
    ("size", "shift", "gain"),
    [((321, 243), (13.4, -9.7), 1), ((320, 240), (5.5, 2.25), 1.3), ((640, 48), (3.5, 0.5), 1)],
)
def test_the_tracker_follows_a_long_shift_and_a_change_of_exposure(size, shift, gain):
    tracker = Tracker(driftlab.PinholeCamera(size_px=size, focal_px=300))
    first = tracker(driftlab.Image(0.0, "eye", texture(*size)))
    second = tracker(driftlab.Image(0.1, "eye", texture(*size, shift, gain)))
    _, then, now = np.intersect1d(first.ids, second.ids, return_indices=True)
    assert len(then) > 0.75 * len(first.ids) > 10
    errors = np.hypot(*(second.pixels[now] - first.pixels[then] - shift).T)
    assert np.percentile(errors, 90) < 0.2
