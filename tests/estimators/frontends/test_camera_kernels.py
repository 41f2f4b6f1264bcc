"""The kernels of both camera networks, against dense NumPy algebra."""

import math

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from driftcore.sensors import CameraPlacement
from estimators.frontends.cameras import tracklet_kernels as kernels
from estimators.papers import ji_kernels as paper_kernels


@pytest.fixture
def cloud(rng):
    """Particles of a robot and one camera, and their weights."""
    return rng.normal(3, 0.4, (6, 500)), rng.dirichlet(np.ones(500))


def test_predict(rng):
    mean, covariance = rng.normal(size=4), np.cov(rng.normal(size=(4, 9)))
    f = np.kron([[1, 0.5], [0, 1]], np.eye(2))
    noise = 3.0 * np.kron([[0.5**3 / 3, 0.5**2 / 2], [0.5**2 / 2, 0.5]], np.eye(2))
    expected = f @ mean, f @ covariance @ f.T + noise
    found = kernels.predict(mean, covariance, 0.5, 3.0 * 0.5)
    assert found == pytest.approx((*expected[0][:2], expected[1][0, 0]))
    assert covariance == pytest.approx(expected[1])


def test_update(rng):
    mean, covariance = rng.normal(size=4), np.cov(rng.normal(size=(4, 9)))
    gain = covariance[:, :2] @ np.linalg.inv(covariance[:2, :2] + 0.25 * np.eye(2))
    expected = mean + gain @ ((1, 2) - mean[:2]), covariance - gain @ covariance[:2]
    kernels.update(mean, covariance, 1.0, 2.0, 0.5)
    assert mean == pytest.approx(expected[0])
    assert covariance == pytest.approx(expected[1])


def test_match_gains(rng):
    predicted = np.column_stack([rng.normal(0, 0.1, (6, 2)), np.geomspace(1e-3, 2, 6)])
    rows, variances = rng.normal(0, 0.1, (9, 11)), predicted[:, 2:] + 1e-3
    nis = np.sum((predicted[:, None, :2] - rows[:, 2:4]) ** 2, axis=2) / variances
    expected = np.where(nis < 4, -nis / 2 - np.log(variances), 0).clip(0)
    assert kernels.match_gains(predicted, 1e-3, rows, 4.0) == pytest.approx(expected)


def test_resection_equations(rng):
    errors, jacobians = rng.normal(size=(5, 2)), rng.normal(size=(5, 2, 9))
    drift, noise = np.cov(rng.normal(size=(15, 40))), rng.uniform(1, 2, 10)
    spread, system = kernels.resection_equations(jacobians, errors, drift, noise)
    by_poses = block_diag(*jacobians[:, :, :3])
    assert spread == pytest.approx(by_poses @ drift @ by_poses.T + np.diag(noise))
    assert system == pytest.approx(np.dstack([jacobians[:, :, 3:], errors]).reshape(10, 7))


def test_draw(cloud):
    expected = np.searchsorted(np.cumsum(cloud[1]), (np.arange(2000) + 0.3) / 2000)
    assert paper_kernels.draw(cloud[1], 2000, 0.3).tolist() == expected.tolist()


def test_count_bins(cloud, rng):
    chosen = np.sort(rng.integers(500, size=2000))
    cells = np.floor(cloud[0][:, chosen].T / np.tile([1.0, 1.0, 0.5], 2))
    assert paper_kernels.count_bins(cloud[0], chosen, 1.0, 0.5) == len(np.unique(cells, axis=0))


def test_advance(cloud, rng):
    root, sigmas = np.array([[0.1, 0, 0], [0.05, 0.2, 0], [0.1, 0, 0.3]]), np.array([1.0, 2.0, 3.0])
    chosen, motion = np.sort(rng.integers(500, size=50_000)), np.array([0.5, 0, 0.1])
    normals, uniforms = rng.normal(size=(50_000, 3)), rng.random((1, 50_000))
    moved = paper_kernels.advance(cloud[0], chosen, motion, root, sigmas, normals, uniforms)
    steps, (ahead, aside, turn) = moved - cloud[0][:, chosen], (motion + normals @ root.T).T
    travel = (ahead + 1j * aside) * np.exp(1j * cloud[0][2, chosen])
    assert np.abs(steps[:3] - [travel.real, travel.imag, turn]).max() < 1e-12
    assert steps[3:].mean(axis=1) == pytest.approx(0, abs=0.04)
    assert steps[3:].std(axis=1) == pytest.approx(sigmas, rel=0.02)
    assert np.corrcoef(steps[3:]) == pytest.approx(np.eye(3), abs=0.02)


def test_log_likelihoods(rng):
    camera = CameraPlacement(x_m=-5, z_m=2.6, yaw_deg=5, tilt_deg=30, roll_deg=4).pose
    robots, offsets = rng.normal(0, 0.5, (3, 30)), rng.normal(0, 0.4, (3, 30))
    target, ray, whitener = np.array([0.2, -0.1, 0.4]), np.array([0.1, 0]), rng.normal(size=(2, 2))
    expected = []
    for robot, (x, y, yaw) in zip(robots.T, offsets.T, strict=True):
        point = Rotation.from_euler("z", robot[2]).apply(target) + np.append(robot[:2], 0)
        rotation = Rotation.from_euler("z", yaw).as_matrix() @ camera.rotation
        seen = (point - camera.position - (x, y, 0)) @ rotation
        expected.append(-np.sum((whitener @ (seen[:2] / seen[2] - ray)) ** 2) / 2)
    scores = paper_kernels.log_likelihoods(robots, offsets, target, *camera, ray, whitener)
    assert scores == pytest.approx(expected)


def test_a_particle_with_the_robot_behind_the_camera_does_not_score():
    camera = CameraPlacement(z_m=0.2).pose
    robots = np.array([[3.0, -0.3, 0], [-3.0, 0.3, 0], [3.0, 0, 0]]).T.copy()
    scores = paper_kernels.log_likelihoods(
        robots, np.zeros((3, 3)), np.array([0, 0, 0.2]), *camera, np.array([0.1, 0]), 20 * np.eye(2)
    )
    assert scores == pytest.approx([0, -math.inf, -2])


def test_moments(cloud):
    particles, weights = cloud
    means, covariances = paper_kernels.moments(particles, weights)
    assert means.ravel() == pytest.approx(particles @ weights)
    assert covariances[1] == pytest.approx(np.cov(particles[3:], aweights=weights, ddof=0))
