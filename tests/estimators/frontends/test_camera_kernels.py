"""The kernels of both camera networks, against dense NumPy algebra."""

import math

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

import driftlab
from driftcore.sensors import CameraPlacement
from estimators.frontends.cameras import kernels
from estimators.papers import ji_kernels as paper_kernels
from tests.support import numeric_jacobian, readings_of, simulate


@pytest.fixture
def cloud(rng):
    """Particles of a robot and one camera, and their weights."""
    return rng.normal(3, 0.4, (6, 500)), rng.dirichlet(np.ones(500))


def test_as_marks(rng):
    rays = np.array([[0.1, -0.2], [np.nan, 0], [90, -20], [-1.5, 0.4]])
    to_pixels = rng.normal(size=(4, 2, 2))
    expected = np.column_stack([np.tile((3, 4), (4, 1)), rays, to_pixels.reshape(4, 4) / 2])
    assert kernels.as_marks(3.0, 4.0, rays, to_pixels, 2.0) == pytest.approx(expected[[0, 3]])


def test_match_gains(rng):
    trails = np.column_stack([rng.normal(0, 0.1, (6, 2)), np.geomspace(1e-3, 2, 6)])
    marks, variances = rng.normal(0, 0.1, (9, 8)), trails[:, 2:]
    distances = np.sum((trails[:, None, :2] - marks[:, 2:4]) ** 2, axis=2) / variances
    expected = np.where(distances < 4, -distances / 2 - np.log(variances), 0).clip(0)
    assert kernels.match_gains(trails, marks, 4.0) == pytest.approx(expected)


def test_residuals():
    camera = CameraPlacement(x_m=-3, y_m=1, z_m=2.6, yaw_deg=-10, tilt_deg=30, roll_deg=4).pose
    mark = np.array([[0.2, -0.1, 0.05, 0.1, 250, 3, -2, 240]])

    def residuals(nudge):
        rotation = Rotation.from_rotvec(nudge[6:]).as_matrix() @ camera.rotation
        pose, position = nudge[None, :3] + (0.5, 0.2, 0.7), camera.position[None] + nudge[3:6]
        point = np.array([[0.4, 0.0, 0.0]])
        return kernels.residuals(pose, mark, np.array([0]), position, rotation[None], point)

    expected = numeric_jacobian(lambda nudge: residuals(nudge)[0][0], np.zeros(9))
    assert residuals(np.zeros(9))[1][0] == pytest.approx(expected, abs=1e-5)
    target = [*driftlab.Pose(0.5, 0.2, 0.7).compose(driftlab.Pose(0.2, -0.1))[:2], 0.4]
    seen = (target - camera.position) @ camera.rotation
    expected = mark[0, 4:].reshape(2, 2) @ (seen[:2] / seen[2] - mark[0, 2:4])
    assert residuals(np.zeros(9))[0][0] == pytest.approx(expected)


@pytest.mark.parametrize(
    "pose",
    [
        {"x_m": -2.2, "y_m": 0.8, "z_m": 2.6, "tilt_deg": 45},
        {"x_m": -0.1, "z_m": 2.6, "tilt_deg": 90},
        {"x_m": -3, "y_m": 1, "z_m": 0.5},
    ],
)
def test_the_expected_blob_is_the_silhouettes_centroid(pose):
    keys = {"target_size_m": [0.5, 0.8], "target_height_m": 0.4, "noise_scale": 0}
    robot = simulate(duration_s=0.1, sensors={"eye": {"kind": "fixed-camera", "pose": pose} | keys})
    (blobs,) = readings_of(robot, "eye")
    rays, _ = robot.rig.sensors["eye"].rays(blobs.pixels)
    mark = np.array([[0, 0, *rays[0], 500, 0, 0, 500]])
    camera = [part[None] for part in robot.truth().cameras["eye"]]
    target = np.array([[0.4, 0.25, 0.4]])
    errors, _ = kernels.residuals(np.zeros((1, 3)), mark, np.array([0]), *camera, target)
    assert np.abs(errors).max() < 0.25  # px


def test_innovations(rng):
    errors, jacobians, mean = (rng.normal(size=size) for size in ((4, 2), (4, 2, 9), 19))
    covariance, columns = np.cov(rng.normal(size=(19, 40))), np.r_[:3, 13:19]
    nudged = errors + jacobians[:, :, 3:] @ mean[13:]
    spreads = [h @ covariance[np.ix_(columns, columns)] @ h.T + np.eye(2) for h in jacobians]
    distances = [v @ np.linalg.solve(s, v) for v, s in zip(nudged, spreads, strict=True)]
    found = kernels.innovations(errors, jacobians, mean, covariance, columns)
    assert errors == pytest.approx(nudged)
    assert found[0] == pytest.approx(distances)
    assert found[1] == pytest.approx(np.array(spreads))


def test_trail_equations(rng):
    errors, jacobians = rng.normal(size=(5, 2)), rng.normal(size=(5, 2, 9))
    drift, noise = np.cov(rng.normal(size=(15, 40))), rng.uniform(1, 2, 10)
    spread, system = kernels.trail_equations(errors, jacobians, drift, noise)
    by_poses = block_diag(*jacobians[:, :, :3])
    assert spread == pytest.approx(by_poses @ drift @ by_poses.T + np.diag(noise))
    assert system == pytest.approx(np.dstack([jacobians[:, :, 3:], errors]).reshape(10, 7))


def test_move_pivots(rng):
    rows, arms = rng.normal(size=(4, 19)), rng.normal(size=(3, 3))

    def about_origin(shift, turn, arm):
        return [*(arm + shift - Rotation.from_rotvec(turn).apply(arm)), *turn]

    def motions(nudges):
        x, y, *_, yaw = about_origin([*nudges[:2], 0], [0, 0, nudges[2]], arms[0])
        cameras = zip(nudges[7:].reshape(2, 2, 3), arms[1:], strict=True)
        return np.hstack([x, y, yaw, nudges[3:7], *(about_origin(*n, arm) for n, arm in cameras)])

    expected = rows @ numeric_jacobian(motions, np.zeros(19))
    kernels.move_pivots(rows, arms)
    assert rows == pytest.approx(expected, abs=1e-7)


def test_accumulate(rng):
    columns = np.array([[0, 1, 2, 9, 10], [2, 3, 7, 10, 11], [12, 4, 5, 6, 8], [0, 1, 5, 9, 12]])
    errors, jacobians = rng.normal(size=(4, 2)), rng.normal(size=(4, 2, 5))
    dense = np.zeros((4, 2, 14))
    for rows, places, block, error in zip(dense, columns, jacobians, errors, strict=True):
        rows[:, places], rows[:, 13] = block, error
    normal = dense.reshape(8, 14).T @ dense.reshape(8, 14)
    band, border, corner = np.zeros((6, 9)), np.zeros((5, 9)), np.zeros((4, 5))
    kernels.accumulate(errors, jacobians, columns, band, border, corner)
    for below, diagonal in enumerate(band):
        assert diagonal[: 9 - below] == pytest.approx(normal[:9, :9].diagonal(-below))
    assert border == pytest.approx(normal[9:, :9])
    assert corner == pytest.approx(normal[9:13, 9:])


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
    normals, lots = rng.normal(size=(50_000, 3)), rng.random((1, 50_000))
    moved = paper_kernels.advance(cloud[0], chosen, motion, root, sigmas, normals, lots)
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
