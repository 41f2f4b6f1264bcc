"""The sparse Cholesky factorization and the pose graph's factors, against dense algebra."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from driftlab import Pose
from estimators.core import graph_kernels, pose_graph_kernels, sparse_kernels
from estimators.core.manifolds import SE2
from estimators.core.sparse import analyze
from tests.support import numeric_jacobian
from tests.support.algebra import dense, random_factors

COUNT, SIZE = 12, 36
LINKS = np.array([(3, 0), (4, 1), (4, 2), (7, 0), (7, 6), (9, 4), (10, 2), (11, 3), (11, 9)])


class System:
    def __init__(self, rng):
        self.matrix = block_diag(*(8 * np.eye(3) + rng.random((COUNT, 3, 3))))
        for high, low in 3 * LINKS:
            self.matrix[high : high + 3, low : low + 3] = rng.normal(size=(3, 3))
        self.matrix += self.matrix.T
        self.root = np.linalg.cholesky(self.matrix)
        self.pattern = sparse_kernels.fill_pattern(COUNT, *LINKS.T)

    def tiles(self, matrix):
        starts, rows = self.pattern
        columns = np.repeat(np.arange(COUNT), np.diff(starts))
        return matrix.reshape(COUNT, 3, COUNT, 3)[rows, :, columns].copy()

    def factor(self, root=None):
        tiles, diagonal = self.tiles(self.root if root is None else root), self.pattern[0][:-1]
        tiles[diagonal] = np.linalg.inv(tiles[diagonal])
        return tiles


@pytest.fixture
def system(rng):
    return System(rng)


def test_fill_pattern(system):
    is_filled = system.root.reshape(COUNT, 3, COUNT, 3).any(axis=(1, 3))
    starts, rows = system.pattern
    assert len(rows) > COUNT + len(LINKS)
    assert rows.tolist() == is_filled.T.nonzero()[1].tolist()
    assert np.diff(starts).tolist() == is_filled.sum(axis=0).tolist()


def test_factorize(system):
    sparse_kernels.factorize(*system.pattern, tiles := system.tiles(system.matrix), 0.5)
    damped = system.matrix * (1 + 0.5 * np.eye(SIZE))
    assert tiles == pytest.approx(system.factor(np.linalg.cholesky(damped)))


def test_substitute_forward(system, rng):
    sides = np.vstack([rng.normal(size=SIZE + 2), np.eye(SIZE + 2)[7]])
    expected = sides @ np.linalg.inv(block_diag(system.root, np.eye(2))).T
    sparse_kernels.substitute_forward(*system.pattern, system.factor(), sides)
    assert sides == pytest.approx(expected)


def test_substitute_back(system, rng):
    expected = np.linalg.solve(system.root.T, side := rng.normal(size=SIZE))
    sparse_kernels.substitute_back(*system.pattern, system.factor(), side)
    assert side == pytest.approx(expected)


def test_invert_selected(system):
    inverse = sparse_kernels.invert_selected(*system.pattern, system.factor())
    assert inverse == pytest.approx(system.tiles(np.linalg.inv(system.matrix)))


def test_selected_inversion_is_stable_along_a_smooth_path(rng):
    """Second differences are small, and mix the axes. An asymmetry would grow at each step."""
    count, mixing = 300, 30 * rng.normal(size=(300, 3, 3))
    rough = block_diag(*mixing[2:]) @ np.kron(np.diff(np.eye(count), 2, axis=0), np.eye(3))
    matrix = rough.T @ rough + np.eye(3 * count)
    starts, rows = sparse_kernels.fill_pattern(
        count, *np.array([(k, low) for k in range(count) for low in range(max(k - 2, 0), k)]).T
    )
    at = rows, slice(None), np.repeat(np.arange(count), np.diff(starts))
    sparse_kernels.factorize(starts, rows, tiles := matrix.reshape(count, 3, -1, 3)[at].copy(), 0.0)
    expected = np.linalg.inv(matrix).reshape(count, 3, -1, 3)[at]
    assert sparse_kernels.invert_selected(starts, rows, tiles) == pytest.approx(expected, abs=1e-7)


def test_gather(system):
    places = np.array([[22, 1, 23], [12, 6, -1]])
    blocks = graph_kernels.gather(*system.pattern, system.tiles(system.matrix), places)
    padded = np.pad(system.matrix, (0, 1))
    assert blocks == pytest.approx(padded[places[:, :, None], places[:, None]])


def test_accumulate(system, rng):
    factors, weights = random_factors(rng, 42, count=30), rng.random(30)
    places = rng.permutation(42) - 1  # One column is left out, and five are in the border.
    system.pattern = sparse_kernels.fill_pattern(COUNT, *np.tril_indices(COUNT, -1))
    jacobian, residuals = dense(factors.weighted(weights), 42)
    rows = np.c_[jacobian[:, np.argsort(places)[1:]], residuals]
    expected, border = rows.T @ rows, np.zeros((6, 42))
    tiles = system.tiles(np.zeros((SIZE, SIZE)))
    graph_kernels.accumulate(*factors, weights, *system.pattern, places, tiles, border)
    expected[-1, -1] = 0
    assert tiles == pytest.approx(system.tiles(np.tril(expected[:SIZE, :SIZE])))
    assert border == pytest.approx(expected[SIZE:])


def test_the_order_keeps_a_grid_with_a_hub_sparse():
    """In its own order, a grid of 40 by 40 has 40 tiles in each column, and a hub fills all."""
    grid = 1 + np.arange(1600).reshape(40, 40)
    pairs = np.vstack([np.c_[part[:-1].ravel(), part[1:].ravel()] for part in (grid, grid.T)])
    columns = (3 * np.c_[pairs, 0 * pairs[:, 0]][..., None] + np.arange(3)).reshape(-1, 9)
    pattern = analyze(np.array(SE2 * 1601), np.ones(4803, bool), [columns])
    assert sorted(pattern.places) == list(range(4803))
    assert len(pattern.rows) < 16 * 1601


def test_whiteners(rng):
    halves = rng.normal(size=(5, 3, 3))
    halves[1, 2], halves[2, 1:], halves[3, :, 0], halves[4] = 0, 0, 0, 0  # These are singular.
    roots = pose_graph_kernels.whiteners(halves.mT @ halves)
    assert roots.mT @ roots == pytest.approx(halves.mT @ halves)


@pytest.mark.parametrize("size", [2, 3])
def test_linearize_edges(rng, size):
    mean, measured = rng.normal(0, 2, 3 + size), rng.normal(size=size)
    root = np.triu(rng.normal(size=(size, size)))

    def error(at):
        if size == 2:
            return root @ (Pose(*at[:3]).to_local(at[3:]) - measured)
        return root @ Pose(*measured).motion_to(Pose(*at[:3]).motion_to(Pose(*at[3:])))

    (jacobian,), (residual,) = pose_graph_kernels.linearize_edges(
        mean, np.arange(3 + size)[None], measured[None], root[None]
    )
    assert residual == pytest.approx(-error(mean))
    assert jacobian == pytest.approx(numeric_jacobian(error, mean), abs=1e-7)
