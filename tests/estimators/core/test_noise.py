"""Learned noise levels and calibration, on linear problems whose answers are known."""

import numpy as np
import pytest

from estimators.core import kalman
from estimators.core.calibration import Calibration, Error
from estimators.core.factors import Factors
from estimators.core.manifolds import SE2, vector
from estimators.core.noise import BOUNDS, Correlation, MotionNoise, NoiseLevel, Residuals
from estimators.core.state import POSE, State


def level_after(rng, variance, count=1500):
    level = NoiseLevel()
    for squared in variance * rng.chisquare(1, count):
        level.add(squared / level.factor, 1.0)
    return level.factor


@pytest.mark.parametrize("variance", [1 / 9, 9])
def test_a_level_finds_the_variance(rng, variance):
    assert level_after(rng, variance) == pytest.approx(variance, rel=0.25)


def test_a_level_that_is_right_stays_exactly_as_stated(rng):
    assert sum(level_after(rng, 1, 500) == 1 for _ in range(40)) >= 38


def test_a_level_keeps_its_bounds(rng):
    assert (level_after(rng, 1e-6), level_after(rng, 1e6)) == BOUNDS


@pytest.mark.parametrize("kept", [0, 0.5, 0.9])
def test_the_correlation_of_each_of_two_targets(rng, kept):
    correlation, errors = Correlation(), np.zeros(2)
    for noise in rng.normal(size=(2000, 2)):
        errors = kept * errors + (1 - kept**2) ** 0.5 * noise
        correlation.add([7, 9], errors.tolist())
    assert correlation.value == pytest.approx(kept, abs=0.08)


@pytest.mark.parametrize("sensor_sigma", [0.3, 10])
def test_the_motion_noise_shows_under_a_sharp_sensor_and_a_vague_one(rng, sensor_sigma):
    """A random walk has three times the stated sigma forward, and the stated one in heading."""
    state, noise, true = State(), MotionNoise(), np.zeros(3)
    state.add([POSE], SE2, true)
    sigma = 1e-3 * sensor_sigma
    for _ in range(4000):
        true += rng.normal(0, (3e-3, 0, 1e-3))
        state.covariance += np.diag(noise.scaled((1e-6, 0, 1e-6), 0.0))
        residual = true + rng.normal(0, sigma, 3) - state[POSE]
        factors = Factors.one(np.arange(3), np.eye(3), residual, sigma**2 * np.eye(3))
        noise.learn(Residuals.of(state, factors).corrections)
        kalman.update(state, factors, invariant=False)
    assert [level.factor for level in noise.levels] == pytest.approx([9, 1], rel=0.35)


def line_fit(rng_seed, slope, prior):
    """A constant, measured with an error that grows with x by `slope`."""
    rng, state = np.random.default_rng(rng_seed), State()
    state.add(["constant"], vector(1), [0.0], 1.0)
    errors = [Error("slope", 0.1, prior=prior), Error("unseen", 0.2, prior=2 * prior)]
    calibration = Calibration(state, "it", "errors", errors, together=True)
    for step, x in enumerate(rng.uniform(0, 2, 60)):
        row = np.array([[1.0, x, 0.0]])
        residual = 0.5 + slope * x + rng.normal(0, 0.1) - row @ state.mean
        kalman.update(state, Factors.one(np.arange(3), row, residual, np.array([[0.01]])))
        calibration.review(state, 0.2 * step)
    return state, calibration


def test_errors_that_are_freed_late_end_as_if_they_had_always_been_free():
    (late, calibration), (always, _) = (line_fit(0, 0.2, prior) for prior in (0.0, 0.1))
    assert calibration.is_free
    assert late.mean == pytest.approx(always.mean, abs=2e-3)
    assert late.covariance == pytest.approx(always.covariance, rel=0.03, abs=1e-9)
    assert calibration.parameters(late)["it.unseen"].sigma == pytest.approx(0.2, rel=0.01)


def test_a_right_rig_stays_held():
    assert sum(line_fit(seed, 0.0, 0.0)[1].is_free for seed in range(50)) <= 1


def test_a_gross_error_outgrows_its_usual_prior():
    state, _ = line_fit(0, 1.0, 0.1)
    assert state["errors"][0] == pytest.approx(1.0, abs=0.045)  # Its own prior would leave 0.95.
