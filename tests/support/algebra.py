"""Dense algebra that checks the estimation core's sparse and compiled forms."""

import numpy as np

from estimators.core.factors import Factors
from estimators.core.state import State


def state_of(rng, sigma=0.1, **blocks):
    """From `name=(manifold, value)`, with a random covariance that correlates everything."""
    state = State()
    for name, (manifold, value) in blocks.items():
        state.add([name], manifold, value)
    root = rng.normal(0, sigma, (len(state.mean), 2 * len(state.mean)))
    state.covariance = root @ root.T / len(root)
    return state


def random_factors(rng, size, count=3, height=2, width=4):
    columns = np.array([rng.permutation(size)[:width] for _ in range(count)])
    return Factors(
        columns, rng.normal(size=(count, height, width)), rng.normal(size=(count, height))
    )


def dense(factors, size):
    """The Jacobian with all its columns, and the residuals as one vector."""
    columns, jacobians, residuals = factors
    wide = np.zeros((*residuals.shape, size))
    for rows, places, block in zip(wide, columns, jacobians, strict=True):
        rows[:, places] = block
    return wide.reshape(-1, size), residuals.ravel()


def moved(state, step):
    trial = state.copy()
    trial.retract(np.asarray(step, float))
    return trial
