import math

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation, Slerp

from driftcore.geometry.planar import fit_rigid
from driftlab import Pose, Trajectory, Twist, wrap


def matrix(pose):
    cos, sin = math.cos(pose.yaw), math.sin(pose.yaw)
    return np.array([[cos, -sin, pose.x], [sin, cos, pose.y], [0, 0, 1]])


@pytest.mark.parametrize("seed", range(10))
def test_poses_behave_as_homogeneous_matrices(seed):
    rng = np.random.default_rng(seed)
    a, b = (Pose(*rng.uniform(-3, 3, 3)) for _ in range(2))
    points = rng.normal(size=(4, 2))
    assert matrix(a.compose(b)) == pytest.approx(matrix(a) @ matrix(b))
    assert matrix(a.inverse()) == pytest.approx(np.linalg.inv(matrix(a)))
    assert matrix(a.motion_to(b)) == pytest.approx(np.linalg.solve(matrix(a), matrix(b)))
    assert a.to_world(points) == pytest.approx((np.c_[points, np.ones(4)] @ matrix(a).T)[:, :2])
    assert a.to_local(a.to_world(points)) == pytest.approx(points)
    assert fit_rigid(points, a.to_world(points)) == pytest.approx(a)


@pytest.mark.parametrize("turn", [0, 1e-12, 1e-5, -0.7, 3.1])
def test_an_arc_is_the_matrix_exponential(turn):
    twist = Twist(0.8, -0.3, turn)
    generator = [[0, -turn, 0.8], [turn, 0, -0.3], [0, 0, 0]]
    assert matrix(twist.arc()) == pytest.approx(expm(np.array(generator)))
    assert twist.arc().travel() == pytest.approx(twist)


def test_headings_either_side_of_the_seam_differ_by_two_degrees():
    assert math.degrees(wrap(math.radians(-179 - 179))) == pytest.approx(2)
    path = Trajectory.planar(np.array([0.0, 1]), np.radians([[0, 0, 179], [0, 0, -179]]))
    assert abs(path.at(np.array([0.5])).poses[0, 2]) == pytest.approx(math.pi)


def test_attitudes_interpolate_as_scipy_slerp():
    rotations = Rotation.from_quat(np.random.default_rng(0).normal(size=(6, 4)))
    times, between = np.arange(6.0), np.linspace(0, 5, 23)
    ours = Trajectory(times, np.zeros((6, 3)), rotations.as_quat()).at(between)
    difference = Rotation.from_quat(ours.quaternions) * Slerp(times, rotations)(between).inv()
    assert difference.magnitude().max() < 1e-9


def test_a_trajectory_covers_neither_its_outside_nor_its_holes():
    times = np.r_[np.arange(0, 2, 0.1), np.arange(10, 12, 0.1)]
    path = Trajectory.planar(times, np.zeros((len(times), 3)))
    asked = np.array([-0.01, 0, 1.05, 5, 10, 11.95])
    assert path.covers(asked).tolist() == [False, True, True, False, True, False]
