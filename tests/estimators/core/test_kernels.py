"""The kernels of the estimation core, against dense NumPy algebra and SciPy."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag, expm
from scipy.spatial.transform import Rotation

from driftlab import wrap
from estimators.core import (
    graph_kernels,
    kalman_kernels,
    matrix_kernels,
    noise_kernels,
    state_kernels,
)
from estimators.core.manifolds import POINT, SE2, SE3, vector
from estimators.models import poses
from tests.support import numeric_jacobian
from tests.support.algebra import dense, random_factors, state_of

SIZE = 12


@pytest.fixture
def state(rng):
    blocks = {"pose": (SE2, (1, -2, 3.1)), "scale": (vector(2), (0.1, 0)), "a": (POINT, (4, 1))}
    return state_of(rng, 0.5, **blocks, b=(POINT, (3, 2)), clone=(SE2, (0, 1, -1)))


@pytest.fixture
def seen(rng, state):
    """Three factors; then as dense H, v and S."""
    factors = random_factors(rng, SIZE)
    h, v = dense(factors, SIZE)
    return factors, h, v, h @ state.covariance @ h.T + np.eye(6)


def test_retract(rng):
    mean, step = rng.normal(0, 1.5, (2, 9))
    turned = Rotation.from_rotvec(step[6:]) * Rotation.from_rotvec(mean[6:])
    expected = np.r_[
        (mean + step)[:2], wrap(mean[2] + step[2]), (mean + step)[3:6], turned.as_rotvec()
    ]
    state_kernels.retract(mean, np.array(SE2 + SE3), step)
    assert mean == pytest.approx(expected)


def test_local(rng):
    roles = np.array(SE2 + SE3)
    for origin, step in zip(rng.normal(0, 2, (20, 9)), rng.normal(0, 0.5, (20, 9)), strict=True):
        state_kernels.retract(mean := origin.copy(), roles, step)
        assert state_kernels.local(origin, roles, mean) == pytest.approx(step)


def test_propagate(rng, state):
    f, columns, noise = np.eye(SIZE), np.array([0, 3, 4, 6]), np.diag([1.0, 2])
    f[3:5] = 0
    f[3:5, columns] = rng.normal(size=(2, 4))
    expected = f @ state.covariance @ f.T + block_diag(np.zeros((3, 3)), noise, np.zeros((7, 7)))
    state_kernels.propagate(state.covariance, 3, columns, f[3:5, columns], noise)
    assert state.covariance == pytest.approx(expected)


def test_add_noise():
    state_kernels.add_noise(covariance := np.eye(5), 1, 2.0, 3.0)
    assert np.array_equal(covariance, np.diag([1, 5, 5, 10, 1]))


def test_submatrix(state):
    columns = np.array([7, 0, 3])
    part = state_kernels.submatrix(state.covariance, columns)
    assert np.array_equal(part, state.covariance[np.ix_(columns, columns)])


def test_mahalanobis(state):
    part, v = state.covariance[2:5, 2:5], state.mean[2:5]
    expected = v @ np.linalg.solve(part, v), np.linalg.slogdet(part)[1]
    assert matrix_kernels.mahalanobis(state.covariance, state.mean, 2, 3) == pytest.approx(expected)


def test_condition(state):
    p, v = state.covariance, state.mean
    gain = p[4:, 1:3] @ np.linalg.inv(p[1:3, 1:3])
    covariance, innovation = matrix_kernels.condition(p, v, 1, 2, 4)
    assert covariance == pytest.approx(p[4:, 4:] - gain @ p[1:3, 4:])
    assert innovation == pytest.approx(v[4:] - gain @ v[1:3])


def test_the_small_solvers_agree_with_lapack(state):
    matrix, v = state.covariance[:3, :3].copy(), state.mean[:3]
    inverse, determinant = matrix_kernels.inverse(matrix)
    values, axes = matrix_kernels.eigen(matrix)
    assert inverse == pytest.approx(np.linalg.inv(matrix))
    assert determinant == pytest.approx(np.linalg.det(matrix))
    assert axes * values @ axes.T == pytest.approx(matrix)
    assert sorted(values) == pytest.approx(np.linalg.eigvalsh(matrix))
    assert matrix_kernels.solve(np.c_[matrix, v]) == pytest.approx(np.linalg.solve(matrix, v))


def test_innovation_covariance(state, seen):
    found = kalman_kernels.innovation_covariance(state.covariance, *seen[0][:2])
    assert found == pytest.approx(seen[3])


def test_individual_nis(state, seen):
    factors, _, v, s = seen
    nis, covariances = kalman_kernels.individual_nis(state.covariance, *factors)
    for i, own in enumerate(slice(row, row + 2) for row in (0, 2, 4)):
        assert nis[i] == pytest.approx(v[own] @ np.linalg.solve(s[own, own], v[own]))
        assert covariances[i] == pytest.approx(s[own, own])


def test_sequential_nis(state, seen):
    factors, _, v, s = seen
    so_far = [0, *(v[:n] @ np.linalg.solve(s[:n, :n], v[:n]) for n in (2, 4, 6))]
    found = kalman_kernels.sequential_nis(state.covariance, *factors)
    assert found == pytest.approx(np.diff(so_far))


def test_kalman_step(state, seen):
    factors, h, v, s = seen
    gain = state.covariance @ h.T @ np.linalg.inv(s)
    step, root, *rest = kalman_kernels.kalman_step(state.covariance, *factors)
    assert step == pytest.approx(gain @ v)
    assert root.T @ root == pytest.approx(gain @ h @ state.covariance)
    assert rest == pytest.approx([v @ np.linalg.solve(s, v), np.linalg.slogdet(s)[1], 6])


def test_update(state, seen):
    """The first pose and the points move as one element of SE_3(2), and a clone as its own."""
    factors, h, v, s = seen
    gain = state.covariance @ h.T @ np.linalg.inv(s)
    step, transport = gain @ v, np.eye(SIZE)
    for heading, points in (2, [0, 1, 5, 6, 7, 8]), (11, [9, 10]):
        algebra, turn = np.zeros((2 + len(points) // 2,) * 2), step[heading]
        algebra[:2] = np.c_[[[0, -turn], [turn, 0]], step[points].reshape(-1, 2).T]
        shifts = expm(algebra)[:2, 2:].T
        step[points], transport[points, heading] = (
            shifts.ravel(),
            (shifts[:, ::-1] * (-1, 1)).ravel(),
        )
    reset = transport @ (state.covariance - gain @ h @ state.covariance) @ transport.T
    expected = state.mean + step

    rest, *_ = kalman_kernels.update(state.mean, state.roles, state.covariance, *factors, True)
    assert not len(rest)
    assert wrap(state.mean - expected) == pytest.approx(0, abs=1e-9)
    assert state.covariance == pytest.approx(reset)


@pytest.mark.parametrize("rows", [2, 4, 6, 8])
def test_subtract_products(rng, state, rows):
    left, right = rng.normal(size=(2, rows, SIZE))
    expected = state.covariance - left.T @ right
    matrix_kernels.subtract_products(state.covariance, left, right)
    assert state.covariance == pytest.approx(expected)


def test_scatter(rng):
    small, at, matrix, side = rng.normal(size=(3, 2)), np.array([3, 1]), np.ones((4, 4)), np.ones(4)
    graph_kernels.scatter(small[:2], small[2], at, matrix, side)
    pick = np.eye(4)[at]
    assert matrix == pytest.approx(1 + pick.T @ small[:2] @ pick)
    assert side == pytest.approx(1 + small[2] @ pick)


def test_move_pivots(rng):
    rows, arms = rng.normal(size=(4, 10)), rng.normal(size=(2, 3))

    def about_origin(shift, turn, arm):
        return [*(arm + shift - Rotation.from_rotvec(turn).apply(arm)), *turn]

    def motions(step):
        x, y, *_, yaw = about_origin([*step[:2], 0], [0, 0, step[2]], arms[0])
        return [x, y, yaw, step[3], *about_origin(step[4:7], step[7:], arms[1])]

    expected = rows @ numeric_jacobian(motions, np.zeros(10))
    shifts, turns = np.array([[[0, 1, -1], [4, 5, 6]], [[-1, -1, 2], [7, 8, 9]]])
    graph_kernels.move_pivots(rows, shifts, turns, arms)
    assert rows == pytest.approx(expected, abs=1e-7)


def test_residuals(rng):
    state = state_of(rng, 1.0, pose=(SE2, (1, 2, 0.7)), rest=(vector(4), np.zeros(4)))
    factors = random_factors(rng, 7, width=5)
    factors.columns[:] = [[0, 1, 2, 3, 4], [0, 1, 2, 5, 6], [0, 1, 2, 4, 6]]
    (h, v), p = dense(factors, 7), state.covariance
    joint = h @ p @ h.T + np.eye(6)
    weights, back = np.linalg.inv(joint), poses.axes(0.7).T
    linked, slopes = back @ p[:3] @ h.T, back @ h[:, :3].T
    found = noise_kernels.residuals(p, *factors, 0, 0.7)
    (standardized, redundancies, whitened, densities), corrections = found
    assert densities.sum() == pytest.approx(stats.multivariate_normal.logpdf(v, cov=joint))
    assert standardized == pytest.approx(weights @ v / weights.diagonal() ** 0.5)
    assert redundancies == pytest.approx(weights.diagonal())
    assert whitened == pytest.approx(v / joint.diagonal() ** 0.5)
    expected = linked @ weights @ v, *((a @ weights @ a.T).diagonal() for a in (linked, slopes))
    assert np.array(corrections) == pytest.approx(np.transpose(expected))
