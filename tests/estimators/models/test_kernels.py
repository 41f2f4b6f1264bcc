"""The kernels of the models, against closed forms. tests/contract has their Jacobians."""

import math

import numpy as np
import pytest

from driftcore.geometry.planar import rotation
from driftcore.sensors import CameraPlacement
from driftlab import Pose, Twist
from estimators.core.manifolds import POINT, SE2, vector
from estimators.models import (
    blob_kernels,
    blobs,
    landmark_kernels,
    mounting_kernels,
    pose_match_kernels,
    wheel_kernels,
)
from tests.support import numeric_jacobian, readings_of, sight, simulate

MEAN = np.array([1.0, -2.0, 0.7, 4.0, 1.0, 3.0])
FIRST = np.array([0])


@pytest.mark.parametrize("travel", [(0.7, -0.2, 0.9), (0.5, 0, 0), (-0.3, 0.1, 1e-6), (0.01, 0, 2)])
def test_arc_step(travel):
    pose, _, jac_travel = wheel_kernels.arc_step(MEAN, np.zeros(4), *travel)
    assert pose == pytest.approx(Pose(*MEAN[:3]).compose(Twist(*travel).arc()))
    numeric = numeric_jacobian(lambda t: Pose(*MEAN[:3]).compose(Twist(*t).arc()), travel)
    assert jac_travel == pytest.approx(numeric, abs=1e-7)


def test_predict():
    mean, covariance = np.zeros(7), np.zeros((7, 7))
    wheel_kernels.predict(mean, covariance, np.r_[4:7, :4], (2, 0, 0), (0.01, 0.02, 0.03), 0)
    assert mean[4:] == pytest.approx((2, 0, 0))
    assert covariance[4:, 4:] == pytest.approx(np.array([[1, 0, 0], [0, 5, 3], [0, 3, 3]]) / 100)


def sighted(mean, mount, distance, bearing):
    measured = np.array([distance]), np.array([bearing]), FIRST
    sensor = np.r_[mount, np.zeros(6)], (0.1, 0.02, 0.03), 0.0
    return landmark_kernels.range_bearing(mean, 0, -1, FIRST + 3, *sensor, *measured)


def test_range_bearing():
    mount = np.array([0.3, -0.1, 0.6])
    expected = ((4.0, 0.1) - sight(MEAN[:3], MEAN[3:5], mount)) / (0.18, 0.03)
    assert sighted(MEAN, mount, 4.0, 0.1)[2][0] == pytest.approx(expected)


def test_a_bearing_is_wrapped_before_it_is_gated():
    mean = np.r_[0, 0, 0, math.cos(math.radians(179)), math.sin(math.radians(179))]
    residuals = sighted(mean, np.zeros(3), 1.0, math.radians(-179))[2]
    assert math.degrees(0.03 * residuals[0, 1]) == pytest.approx(2)


def test_mounted_pose():
    mean = np.r_[MEAN[:3], 0.05, -0.02, 0.1, -0.08]
    numbers, offset = np.r_[0.3, -0.1, 0.6, 0.01, 0, 0.02, 0.8, 0.1, 1.5], (0.2, 0.1, -0.4)

    def expected(mean):
        late = Twist(*numbers[3:6] + mean[6] * numbers[6:]).arc()
        mount = Pose(*numbers[:3] + mean[3:6])
        return Pose(*mean[:3]).compose(late).compose(mount).compose(Pose(*offset))

    pose, jacobian = mounting_kernels.mounted_pose(mean, 0, 3, numbers, offset)
    assert pose == pytest.approx(expected(mean))
    assert jacobian == pytest.approx(numeric_jacobian(expected, mean), abs=1e-7)


def test_turn_lever_arm(rng):
    """The sensor's place is as uncertain with the new heading as it was with the old one."""
    covariance = np.cov(rng.normal(size=(6, 20)))

    def of_the_sensor(yaw):
        jacobian = np.c_[np.eye(2), np.zeros(2), rotation(yaw), np.zeros(2)]
        return jacobian @ covariance @ jacobian.T

    before = of_the_sensor(0.2)
    mounting_kernels.turn_lever_arm(MEAN, covariance, 0, 3, 0.2)
    assert of_the_sensor(MEAN[2]) == pytest.approx(before)


@pytest.mark.parametrize("is_free", [True, False])
def test_turn_map(rng, is_free):
    roles, shifts = np.array([*SE2, *vector(4), *POINT]), rng.normal(size=9)
    sigmas = np.repeat([1, 1 if is_free else 1e-6, 1], [3, 4, 2])
    covariance = np.cov(rng.normal(size=(9, 30))) * np.outer(sigmas, sigmas) ** 2
    turning = np.r_[-shifts[1], shifts[0], np.zeros(5), -shifts[8], shifts[7]]
    reset = np.eye(9) + np.outer(turning, [0, 0, 0, 0, 0, 1, 0.7, 0, 0])
    expected = reset @ covariance @ reset.T
    before = rng.normal(size=9)
    mounting_kernels.turn_lever_arm(before + shifts, expected, 0, 3, before[2])
    mounting_kernels.turn_map(before + shifts, roles, covariance, before, 0, 3, 0.7, is_free)
    assert covariance == pytest.approx(expected, rel=1e-6, abs=0)


def test_coincide():
    columns, _, gaps = landmark_kernels.coincide(MEAN, 5, FIRST, FIRST + 3, 0.5)
    assert (columns.tolist(), gaps.tolist()) == ([[0, 1, 3, 4, 5]], [[6, 6]])


def test_relative_covariance(rng):
    def relative(mean):
        return Pose(*MEAN[:3]).compose(Pose(*mean[:3]).motion_to(Pose(*mean[3:])))

    covariance, jacobian = np.cov(rng.normal(size=(6, 20))), numeric_jacobian(relative, MEAN)
    found = pose_match_kernels.relative_covariance(MEAN, covariance, 0, 3)
    assert found == pytest.approx(jacobian @ covariance @ jacobian.T)


def test_gather():
    covariance = np.add.outer(np.arange(6.0), np.arange(6.0))
    positions, blocks = landmark_kernels.gather(MEAN, covariance, np.array([4, 1]))
    assert positions.tolist() == [[1, 3], [-2, 0.7]]
    assert blocks == pytest.approx(np.array([covariance[4:, 4:], covariance[1:3, 1:3]]))


@pytest.mark.parametrize("rank", [2, 3])
def test_absolute_pose(rng, rank):
    root, offset = rng.normal(size=(rank, 3)), np.array([0.1, -0.2, 0.3])
    information, gradient = root.T @ root, rng.normal(size=rank) @ root
    pose = MEAN[3:] + offset - (0, 0, math.tau)
    (h,), (v,) = pose_match_kernels.absolute_pose(MEAN[3:], np.eye(3), pose, gradient, information)
    assert h.T @ h == pytest.approx(information)
    assert h.T @ v == pytest.approx(gradient + information @ offset)
    assert h.any(axis=1).sum() == rank


def test_relative_poses(rng):
    gradients, bias = rng.normal(size=(2, 3)), np.diag([0.1, 0.2, 0.3])
    informations = np.array([np.cov(rng.normal(size=(3, 9))) for _ in range(2)])
    strengths = informations[:, 0, 0] + informations[:, 1, 1]
    covariances = (1.5 * np.linalg.inv(informations) + bias) * strengths.sum() / strengths.max()
    mean = np.r_[MEAN, 0.5, 0.2, 0.1]
    _, jacobians, residuals = pose_match_kernels.relative_poses(
        mean, 6, np.array([0, 3]), mean[6:], gradients, informations, 1.5, bias
    )
    own, peaks = jacobians[:, :, :3], np.linalg.solve(informations, gradients[..., None])
    assert own.transpose(0, 2, 1) @ own == pytest.approx(np.linalg.inv(covariances))
    assert np.linalg.solve(own, residuals[..., None]) == pytest.approx(peaks)


def test_as_observations(rng):
    rays = np.array([[0.1, -0.2], [np.nan, 0], [90, -20], [-1.5, 0.4]])
    to_pixels, target = rng.normal(size=(4, 2, 2)), np.tile(np.arange(6.0), (4, 1))
    expected = np.c_[target[:, :2], rays, to_pixels.reshape(4, 4) / 2, target[:, 2:]]
    found = blob_kernels.as_observations(target[0], rays, to_pixels, 2.0)
    assert found == pytest.approx(expected[[0, 3]])


@pytest.mark.parametrize(
    "pose",
    [
        {"x_m": -2.2, "y_m": 0.8, "z_m": 2.6, "tilt_deg": 45},
        {"x_m": -0.1, "z_m": 2.6, "tilt_deg": 90},
        {"x_m": -3, "y_m": 1, "z_m": 0.5},
    ],
)
@pytest.mark.parametrize("is_fisheye", [False, True])
def test_reproject(pose, is_fisheye):
    """The predicted blob is the centroid of the silhouette that the simulator renders."""
    keys = {"target_size_m": [0.5, 0.8], "target_height_m": 0.4, "noise_scale": 0}
    if is_fisheye:  # It sees the robot 50 deg off its axis.
        keys |= {"distortion_model": "equidistant", "focal_px": 180}
        pose = pose | {"tilt_deg": pose.get("tilt_deg", 0) + 50}
    robot = simulate(duration_s=0.1, sensors={"eye": {"kind": "fixed-camera", "pose": pose} | keys})
    (seen,) = readings_of(robot, "eye")
    rays, slopes = robot.rig.sensors["eye"].rays(seen.pixels)
    row = np.array([[0, 0, *rays[0], *slopes.ravel(), 0.4, 0.25, 0.4, is_fisheye]])
    mean = np.r_[0, 0, 0, blobs.as_block(CameraPlacement(**pose).pose)]
    assert np.abs(blob_kernels.reproject(mean, FIRST, FIRST + 3, row)[2]).max() < 0.25  # px
