"""State blocks, the Kalman update's gate and losses, and the choice of a motion mode."""

import functools

import numpy as np
import pytest
from scipy import stats

from estimators.core import kalman, losses, recovery
from estimators.core.factors import Factors
from estimators.core.manifolds import POINT, SE2, vector
from estimators.core.state import POSE
from tests.support import numeric_jacobian
from tests.support.algebra import dense, random_factors, state_of


@pytest.fixture
def state(rng):
    return state_of(rng, 1.0, pose=(SE2, (1, 2, 0.3)), a=(POINT, (4, 5)), b=(vector(2), (6, 7)))


def test_a_clone_follows_what_is_learnt_about_its_source(state):
    state.clone(POSE, "then")
    kalman.update(state, Factors.one(state.columns(POSE), np.eye(3), np.ones(3) / 9, np.eye(3)))
    assert state["then"] == pytest.approx(state[POSE])
    assert state["then"] != pytest.approx((1, 2, 0.3), abs=0.01)


def test_removing_a_block_leaves_the_marginal_of_the_others(state):
    kept, covariance = [0, 1, 2, 5, 6], state.covariance.copy()
    state.remove("a")
    assert state["b"].tolist() == [6, 7]
    assert np.array_equal(state.covariance_of(POSE, "b"), covariance[np.ix_(kept, kept)])


def test_a_block_with_no_variance_is_held_fixed(rng, state):
    state.add(["surveyed"], vector(2), (8, 9))
    kalman.update(state, random_factors(rng, 9, width=9))
    assert state["surveyed"].tolist() == [8, 9]
    assert not state.covariance_of("surveyed").any()


@pytest.mark.parametrize("size", [8, 80])  # The covariance of the second is downdated by BLAS.
def test_the_update_is_the_textbook_one_and_gives_its_likelihood(rng, size):
    state, factors = (
        state_of(rng, 1.0, a=(vector(size), np.ones(size))),
        random_factors(rng, size, 8),
    )
    (h, v), p, mean = dense(factors, size), state.covariance.copy(), state.mean.copy()
    s = h @ p @ h.T + np.eye(len(v))
    innovation = kalman.update(state, factors, invariant=False)
    assert state.mean == pytest.approx(mean + p @ h.T @ np.linalg.solve(s, v))
    assert state.covariance == pytest.approx(np.linalg.inv(np.linalg.inv(p) + h.T @ h))
    assert innovation.log_likelihood == pytest.approx(stats.multivariate_normal(cov=s).logpdf(v))


def test_the_gate_passes_its_share_of_sound_measurements_and_a_rejection_changes_nothing(
    rng, state
):
    columns, spread = state.columns("b"), state.covariance_of("b") + np.eye(2)
    passed = 0
    for residual in rng.multivariate_normal((0, 0), spread, 2000):
        trial, factors = state.copy(), Factors.one(columns, np.eye(2), residual, np.eye(2))
        is_accepted = kalman.update(trial, factors, gate=0.9).is_accepted
        assert is_accepted != np.array_equal(trial.covariance, state.covariance)
        passed += is_accepted
    assert 0.88 < passed / 2000 < 0.92


def test_a_residual_that_is_not_a_number_fails_the_gate(state):
    factors = Factors.one(state.columns("b"), np.eye(2), np.array([np.nan, 0]), np.eye(2))
    assert not kalman.update(state, factors, gate=losses.GATE).is_accepted
    assert np.isfinite(state.mean).all()


def test_a_loss_is_the_same_as_more_noise(state):
    def seen(variance):
        return Factors.one(state.columns("b"), np.eye(2), np.array([9.0, 0]), variance * np.eye(2))

    plain = state.copy()
    innovation = kalman.update(state, seen(1), loss=functools.partial(losses.cauchy, knee=4.0))
    kalman.update(plain, seen(1 + innovation.nis / 4))
    assert state.mean == pytest.approx(plain.mean)
    assert state.covariance == pytest.approx(plain.covariance)


@pytest.mark.parametrize(
    ("weight", "cost"),
    [
        (losses.huber, lambda s: s if s < 4 else 4 * s**0.5 - 4),
        (losses.cauchy, lambda s: 4 * np.log1p(s / 4)),
        (losses.dcs, lambda s: s if s < 4 else 4 * (3 * s - 4) / (s + 4)),
    ],
)
def test_a_weight_is_the_slope_of_its_published_cost(weight, cost):
    for squared in 0.5, 3.0, 9.0, 100.0:
        slope = numeric_jacobian(lambda s: cost(s[0]), [squared]).item()
        assert weight(squared, 4.0) == pytest.approx(slope, abs=1e-6)


def test_the_series_for_the_gaussian():
    squared = np.linspace(0, 100, 300)
    assert [losses.gaussian(s) for s in squared] == pytest.approx(np.exp(-squared / 2), abs=1e-9)


@pytest.mark.parametrize(("miss_m", "mode"), [(0.02, "NOMINAL"), (0.2, "SLIP"), (1.5, "BUMP")])
def test_the_motion_mode_is_the_smallest_that_explains_the_miss(miss_m, mode):
    def fit(mode):
        spread = stats.multivariate_normal(cov=mode.covariance + 1e-4 * np.eye(3))
        return mode, spread.logpdf((miss_m, 0, 0)), None

    modes = recovery.NOMINAL, recovery.SLIP, recovery.BUMP
    assert recovery.select_mode(map(fit, modes))[0] is getattr(recovery, mode)
