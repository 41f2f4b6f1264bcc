"""On a linear problem, the filter, the graph and a sliding window all give the closed form."""

import numpy as np
import pytest

from estimators.core import kalman
from estimators.core.factors import Factors
from estimators.core.graph import Graph
from estimators.core.manifolds import vector
from estimators.core.marginalization import MarginalPrior
from estimators.core.state import State, Values

STEPS = 12
F, Q = np.array([[1, 0.5], [0, 1]]), np.array([[0.02, 0.01], [0.01, 0.05]])  # place and speed
H, R = np.array([[1.0, 0, 1]]), np.array([[0.3]])  # the place, plus the sensor's constant offset
START = np.diag([1.0, 2.0, 0.5])


@pytest.fixture
def readings(rng):
    return rng.normal(np.arange(1, STEPS + 1), 0.5)


@pytest.fixture
def closed_form(readings):
    """Gaussian conditioning: the mean of every step and the offset, and the covariance."""
    size = 2 * STEPS + 3
    mixing, noise, rows = np.eye(size), np.zeros((size, size)), np.zeros((STEPS, size))
    noise[np.ix_([0, 1, -1], [0, 1, -1])] = START
    for k in range(2, size - 1, 2):
        mixing[k : k + 2] += F @ mixing[k - 2 : k]
        noise[k : k + 2, k : k + 2], rows[k // 2 - 1, [k, k + 1, -1]] = Q, H[0]
    prior = mixing @ noise @ mixing.T
    gain = prior @ rows.T @ np.linalg.inv(rows @ prior @ rows.T + R * np.eye(STEPS))
    return gain @ readings, prior - gain @ rows @ prior


def measurement(values, name, reading):
    columns = values.columns(name, "offset")
    return Factors.one(columns, H, reading - H @ values.mean[columns], R)


def graph_of(values, readings, steps, prior):
    def terms():
        for k in steps:
            motion = np.c_[-F, np.eye(2)], F @ values[k - 1] - values[k], Q
            yield Factors.one(values.columns(k - 1, k), *motion), None
            yield measurement(values, k, readings[k - 1]), None

    return Graph(values, lambda: list(terms()), prior)


@pytest.fixture
def unsolved(rng):
    """Values that are far off, and the prior on the first."""
    values = Values()
    values.add(range(STEPS + 1), vector(2), np.zeros((STEPS + 1, 2)))
    values.add(["offset"], vector(1), 0.0)
    prior = MarginalPrior(values.only(0, "offset"), np.linalg.inv(START), np.zeros(3))
    values.retract(rng.normal(0, 10, len(values.mean)))
    return values, prior


def test_the_filter(readings, closed_form):
    state = State()
    state.add(["now"], vector(2), (0, 0), START[:2, :2])
    state.add(["offset"], vector(1), 0.0, START[2, 2])
    for reading in readings:
        state.assign("now", F @ state["now"], Q, (state.columns("now"), F))
        kalman.update(state, measurement(state, "now", reading))
    assert state.mean == pytest.approx(closed_form[0][-3:])
    assert state.covariance == pytest.approx(closed_form[1][-3:, -3:])


def test_the_graph(readings, closed_form, unsolved):
    values, prior = unsolved
    covariance = graph_of(values, readings, range(1, STEPS + 1), prior).optimize([5, "offset"])
    assert values.mean == pytest.approx(closed_form[0])
    assert covariance == pytest.approx(closed_form[1][np.ix_([10, 11, -1], [10, 11, -1])])


def test_a_sliding_window(readings, closed_form, unsolved):
    values, prior = unsolved
    for first in 0, 4:
        old = graph_of(values, readings, range(first + 1, first + 5), prior)
        prior = old.marginalize([first + 4, "offset"])
        values.remove(*range(first, first + 4))
    covariance = graph_of(values, readings, range(9, STEPS + 1), prior).optimize([STEPS, "offset"])
    assert values.mean == pytest.approx(closed_form[0][16:])
    assert covariance == pytest.approx(closed_form[1][-3:, -3:])
