"""The graph solver on pose graphs, against SciPy's least squares."""

import functools

import numpy as np
import pytest
from scipy.optimize import least_squares

from driftlab import Pose, wrap
from estimators.core import losses
from estimators.core.factors import Factors, linearize
from estimators.core.graph import Graph
from estimators.core.manifolds import POINT, SE2, vector
from estimators.core.marginalization import MarginalPrior
from estimators.core.state import Values
from tests.support.algebra import dense, random_factors

SIGMAS = np.array([0.05, 0.05, 0.02])


def misfit(measured, first, second):
    x, y, yaw = np.subtract(measured, Pose(*first).motion_to(Pose(*second)))
    return np.array([x, y, wrap(yaw)])


class Ring:
    """Poses round a circle, each tied to the next, and the last to the second."""

    def __init__(self, rng, count, start_error=0.0):
        step, self.truth = Pose(1.0, 0, 6 / count), [Pose()]
        for _ in range(count - 1):
            self.truth.append(self.truth[-1].compose(step))
        pairs = [*((k, k + 1) for k in range(count - 1)), (count - 2, 1)]
        noisy = (self.truth[a].motion_to(self.truth[b]) + rng.normal(0, SIGMAS) for a, b in pairs)
        self.edges, self.values = dict(zip(pairs, noisy, strict=True)), Values()
        errors = rng.normal(0, start_error, (count, 3)) * (np.arange(count) > 0)[:, None]
        self.values.add(range(count), SE2, self.truth + errors)

    def terms(self, pairs=None, loss=None):
        each = [
            linearize(
                self.values, pair, functools.partial(misfit, self.edges[pair]), np.diag(SIGMAS**2)
            )
            for pair in pairs or self.edges
        ]
        return [(Factors(*map(np.concatenate, zip(*each, strict=True))), loss)]

    def by_scipy(self):
        def residuals(free):
            poses = np.r_[0, 0, 0, free].reshape(-1, 3)
            return np.ravel([misfit(e, *poses[[*pair]]) / SIGMAS for pair, e in self.edges.items()])

        found = least_squares(
            residuals, np.ravel(self.truth[1:]), "3-point", xtol=1e-12, ftol=1e-12
        )
        return found.x, np.linalg.inv(found.jac.T @ found.jac)


@pytest.mark.parametrize("count", [8, 26])  # The second is too wide to stay in its own order.
def test_the_optimum_and_its_marginals(rng, count):
    ring = Ring(rng, count, 0.1)
    covariance = Graph(ring.values, ring.terms, fixed=[0]).optimize([count - 1])
    poses, expected = ring.by_scipy()
    assert wrap(ring.values.mean[3:] - poses) == pytest.approx(0, abs=1e-4)
    assert covariance == pytest.approx(expected[-3:, -3:], rel=1e-3, abs=1e-6)


def test_no_iteration_raises_the_cost_even_from_a_wild_start(rng):
    for _ in range(4):
        ring = Ring(rng, 6, 3.0)
        start, costs = ring.values.mean.copy(), []
        for iterations in range(9):
            ring.values.mean[:] = start
            Graph(ring.values, ring.terms, fixed=[0]).optimize([5], iterations=iterations)
            costs.append(ring.terms()[0][0].squared.sum())
        assert (np.diff(costs) <= 1e-6).all()
        assert costs[-1] < costs[0] / 2


def test_a_robust_loss_survives_a_false_closure(rng):
    errors = []
    for loss in None, functools.partial(losses.dcs, knee=9.0):
        ring = Ring(np.random.default_rng(0), 8)
        ring.edges[2, 5] = np.zeros(3)
        Graph(ring.values, functools.partial(ring.terms, loss=loss), fixed=[0]).optimize([7])
        errors.append(np.abs(ring.values[5][:2] - ring.truth[5][:2]).max())
    assert errors[0] > 1 > 0.2 > errors[1]


def test_a_marginal_prior_holds_when_all_its_poses_swing_round_together(rng):
    ring = Ring(rng, 5)
    prior = Graph(ring.values, ring.terms).marginalize([0, 4])
    for node in 0, 4:
        ring.values[node][:] = Pose(3, -2, 0.4).compose(Pose(*ring.values[node]))
    assert prior.cost(ring.values) == pytest.approx(0, abs=1e-3)
    ring.values[4][0] += 1
    assert prior.cost(ring.values) > 10


def test_it_optimizes_with_no_block_kept_and_gives_every_marginal(rng):
    ring = Ring(rng, 14, 0.1)
    graph = Graph(ring.values, ring.terms, fixed=[0])
    assert graph.optimize(()).shape == (0, 0)
    poses, expected = ring.by_scipy()
    assert wrap(ring.values.mean[3:] - poses) == pytest.approx(0, abs=1e-4)
    blocks = [np.zeros((3, 3)), *(expected[k : k + 3, k : k + 3] for k in range(0, 39, 3))]
    assert graph.marginals(range(14)) == pytest.approx(np.array(blocks), rel=1e-3, abs=1e-6)


def test_marginals_and_draws_of_mixed_blocks_with_a_prior_and_a_hub(rng):
    values = Values()
    values.add(["scale"], vector(1), [0])
    values.add(range(150), SE2, np.zeros((150, 3)))
    values.add(["a", "b"], POINT, np.zeros((2, 2)))
    values.add(["long"], vector(7), np.zeros(7))
    size = len(values.mean)
    links = [values.columns(k, (k + 1) % 150, "scale") for k in range(150)]
    chain = Factors(np.array(links), rng.normal(size=(150, 5, 7)), np.zeros((150, 5)))
    others = random_factors(rng, size, count=30)
    root, at = rng.normal(size=(11, 20)), values.columns("a", "b", "long")
    prior = MarginalPrior(values.only("a", "b", "long"), root @ root.T, np.zeros(11))
    graph = Graph(values, lambda: [(chain, None), (others, None)], prior)
    jacobian = np.vstack([dense(chain, size)[0], dense(others, size)[0]])
    information = jacobian.T @ jacobian
    information[np.ix_(at, at)] += root @ root.T
    covariance = np.linalg.inv(information)
    for names in [7, 0, 149], ["b", "a"], ["long"], ["scale"]:
        expected = [covariance[values.spans[name], values.spans[name]] for name in names]
        assert graph.marginals(names) == pytest.approx(np.array(expected))
    draws = graph.draw_errors(100, rng)
    assert 0.97 < np.mean((draws @ information) * draws) < 1.03


def test_a_direction_that_nothing_determines_has_a_huge_variance(rng):
    ring = Ring(rng, 6, 0.1)
    graph = Graph(ring.values, ring.terms)
    graph.optimize()
    assert ring.terms()[0][0].squared.sum() < 15
    assert graph.marginals([3])[0].diagonal().min() > 1e3
