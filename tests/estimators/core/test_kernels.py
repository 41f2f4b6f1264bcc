"""The kernels of prediction and of the landmark filters, against dense NumPy algebra."""

import math

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

from driftcore.geometry.planar import rotation
from driftlab import Pose, Twist
from estimators.core import motion_kernels
from estimators.frontends.landmarks import kernels
from tests.support import numeric_jacobian, sight

EYE = np.array([0.3, -0.1, 0.6, 0.1, 0.02, 0.03])
STATE = np.array([1.0, -2.0, 0.7, 0.03, -0.02, 0.05, 0.1, 4.0, 1.0, 3.5, 1.8, -1.0, 2.0])
SIZE = len(STATE)


@pytest.fixture
def covariance():
    root = np.random.default_rng(0).normal(0, 0.1, (SIZE, SIZE))
    return root @ root.T


def dense(columns, jacobians):
    wide = np.zeros((len(columns), 2, SIZE))
    for rows, places, block in zip(wide, columns, jacobians, strict=True):
        rows[:, places] = block
    return wide.reshape(-1, SIZE)


def sighted(ranges, bearings, slots, state=STATE, eye=EYE):
    rows = np.arange(len(slots))
    return kernels.linearize_sightings(state, eye, *map(np.array, (ranges, bearings)), rows, slots)


@pytest.fixture
def seen(covariance):
    """Three measurements as the kernels take them; then as dense H, v and S."""
    sparse = columns, jacobians, innovations, noise = sighted(
        [4.4, 4.1, 4.3], [-0.2, -0.6, 0.7], np.array([1, 0, 2])
    )
    h = dense(columns, jacobians)
    return sparse, h, innovations.ravel(), h @ covariance @ h.T + block_diag(*noise)


@pytest.mark.parametrize("travel", [(0.7, -0.2, 0.9), (0.5, 0, 0), (-0.3, 0.1, 1e-6), (0.01, 0, 2)])
def test_arc_step(travel):
    robot = STATE[:7].copy()
    _, by_state, _ = motion_kernels.arc_step(robot, *travel)
    numeric = numeric_jacobian(lambda state: motion_kernels.arc_step(state, *travel)[0], robot)
    assert by_state == pytest.approx(numeric, abs=1e-7)

    robot[3:] = 0
    pose, _, by_travel = motion_kernels.arc_step(robot, *travel)
    assert pose == pytest.approx(Pose(*robot[:3]).compose(Twist(*travel).arc()))
    numeric = numeric_jacobian(lambda t: Pose(*robot[:3]).compose(Twist(*t).arc()), travel)
    assert by_travel == pytest.approx(numeric, abs=1e-7)


def test_propagate(covariance):
    f = np.eye(SIZE)
    f[:3, :7] = np.random.default_rng(1).normal(size=(3, 7))
    expected = f @ covariance @ f.T + block_diag(np.diag([1, 2, 3]), np.zeros((10, 10)))
    motion_kernels.propagate(covariance, f[:3, :7], np.diag([1.0, 2, 3]))
    assert covariance == pytest.approx(expected)


def test_predict(covariance):
    travel, variances, mean = (0.7, -0.2, 0.9), (0.01, 0.02, 0.03), STATE.copy()
    pose, by_state, by_travel = motion_kernels.arc_step(STATE, *travel)
    f = np.eye(SIZE)
    f[:3, :7] = by_state
    expected = f @ covariance @ f.T
    expected[:3, :3] += by_travel @ np.diag(variances) @ by_travel.T
    motion_kernels.predict(mean, covariance, *travel, *variances)
    assert mean == pytest.approx([*pose, *STATE[3:]])
    assert covariance == pytest.approx(expected)


def test_linearize_sightings():
    columns, jacobians, innovations, noise = sighted([4.0], [0.1], np.array([1]))
    numeric = numeric_jacobian(lambda state: sight(state[:3], state[9:11], EYE[:3]), STATE)
    assert dense(columns, jacobians) == pytest.approx(numeric, abs=1e-8)
    assert innovations[0] == pytest.approx((4.0, 0.1) - sight(STATE[:3], STATE[9:11], EYE[:3]))
    assert noise[0] == pytest.approx(np.diag([0.18, 0.03]) ** 2)


def test_linearize_sightings_wraps_the_bearing_before_it_is_gated():
    state = np.r_[np.zeros(7), math.cos(math.radians(179)), math.sin(math.radians(179))]
    innovations = sighted([1.0], np.radians([-179]), np.array([0]), state, np.zeros(6))[2]
    assert math.degrees(innovations[0, 1]) == pytest.approx(2)


def test_locate():
    position, by_pose, noise = kernels.locate(STATE, EYE, 3.0, -0.4)
    assert sight(STATE[:3], position, EYE[:3]) == pytest.approx((3, -0.4))
    numeric = numeric_jacobian(lambda v: kernels.locate(v, EYE, *v[3:])[0], [*STATE[:3], 3, -0.4])
    assert by_pose == pytest.approx(numeric[:, :3], abs=1e-8)
    assert noise == pytest.approx(numeric[:, 3:] @ np.diag([0.16, 0.03]) ** 2 @ numeric[:, 3:].T)


def test_linearize_coincidences():
    columns, jacobians, gaps = kernels.linearize_coincidences(STATE, np.array([1]), np.array([0]))
    numeric = numeric_jacobian(lambda s: rotation(STATE[2] - s[2]) @ (s[9:11] - s[7:9]), STATE)
    assert dense(columns, jacobians) == pytest.approx(numeric, abs=1e-8)
    assert gaps[0] == pytest.approx(STATE[7:9] - STATE[9:11])


def test_joint_covariance(covariance, seen):
    (columns, jacobians, _, noise), _, _, s = seen
    assert kernels.joint_covariance(covariance, columns, jacobians, noise) == pytest.approx(s)


def test_gauge_each(covariance, seen):
    sparse, _, v, s = seen
    distances, widths = kernels.gauge_each(covariance, *sparse)
    for i, own in enumerate(slice(row, row + 2) for row in (0, 2, 4)):
        assert distances[i] == pytest.approx(v[own] @ np.linalg.solve(s[own, own], v[own]))
        assert widths[i] == pytest.approx(np.linalg.det(s[own, own]) / np.linalg.det(sparse[3][i]))


def test_worst_in_sequence(covariance, seen):
    sparse, _, v, s = seen
    so_far = [0, *(v[:n] @ np.linalg.solve(s[:n, :n], v[:n]) for n in (2, 4, 6))]
    assert kernels.worst_in_sequence(covariance, *sparse) == pytest.approx(np.diff(so_far).max())


def test_kalman_step(covariance, seen):
    sparse, h, v, s = seen
    gain = covariance @ h.T @ np.linalg.inv(s)
    step, factor = kernels.kalman_step(covariance, *sparse)
    assert step == pytest.approx(gain @ v)
    assert factor.T @ factor == pytest.approx(gain @ h @ covariance)


def test_invariant_step(covariance, seen):
    sparse, h, v, s = seen
    gain = covariance @ h.T @ np.linalg.inv(s)
    step, points = gain @ v, [0, 1, *range(7, SIZE)]
    algebra = np.zeros((6, 6))
    algebra[:2] = np.c_[[[0, -step[2]], [step[2], 0]], step[points].reshape(-1, 2).T]
    shifts = expm(algebra)[:2, 2:].T
    expected, carry = STATE + step, np.eye(SIZE)
    expected[points] = STATE[points] + shifts.ravel()
    carry[points, 2] = (shifts[:, ::-1] * (-1, 1)).ravel()

    mean = STATE.copy()
    left, right = kernels.invariant_step(mean, covariance, *sparse)
    assert mean == pytest.approx(expected)
    carried = carry @ (covariance - gain @ h @ covariance) @ carry.T
    assert covariance - left.T @ right == pytest.approx(carried)


@pytest.mark.parametrize("rows", [2, 4, 6, 8])
def test_subtract_products(covariance, rows):
    left, right = np.random.default_rng(rows).normal(size=(2, rows, SIZE))
    expected = covariance - left.T @ right
    kernels.subtract_products(covariance, left, right)
    assert covariance == pytest.approx(expected)


def test_gather_landmarks(covariance):
    positions, blocks = kernels.gather_landmarks(STATE, covariance, np.array([2, 0]))
    assert positions.tolist() == [[-1, 2], [4, 1]]
    assert blocks == pytest.approx(np.array([covariance[11:, 11:], covariance[7:9, 7:9]]))
