"""Linearized measurements in batches, which the Kalman update and the graph both consume."""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats, Ints, Mask
from estimators.core.state import Values

_STEP = 1e-6  # of a central difference, in SI units; near the cube root of the rounding error


class Factors(NamedTuple):
    """m measurements of dimension d, each of which touches w columns of the state.

    They are whitened, so their noise is the identity. An increment x of the state is best where
    `jacobians @ x` equals `residuals`. A row of zeros says nothing, so information may be singular.
    """

    columns: Ints
    """(m, w)"""
    jacobians: Floats
    """(m, d, w) of the prediction."""
    residuals: Floats
    """(m, d) measured less predicted."""

    @classmethod
    def one(cls, columns: Ints, jacobian: Floats, residual: Floats, noise: Floats) -> "Factors":
        """Whiten a single measurement whose covariance is `noise`."""
        whitener = np.linalg.inv(np.linalg.cholesky(noise))
        return cls(columns[None], (whitener @ jacobian)[None], (whitener @ residual)[None])

    @property
    def squared(self) -> Floats:
        """(m,) each one's chi-square."""
        return np.einsum("ij,ij->i", self.residuals, self.residuals)

    def pick(self, which: Ints | Mask | slice) -> "Factors":
        return Factors(self.columns[which], self.jacobians[which], self.residuals[which])

    def scaled(self, roots: float | Floats) -> "Factors":
        """With the rows multiplied by one number, or by (d,) one for each row of a factor."""
        by_row = roots[:, None] if isinstance(roots, np.ndarray) else roots
        return Factors(self.columns, self.jacobians * by_row, self.residuals * roots)

    def weighted(self, weights: Floats) -> "Factors":
        """With each one's information multiplied by its weight, or by one for each of its rows."""
        roots = np.sqrt(weights).reshape(len(weights), -1)
        return Factors(self.columns, self.jacobians * roots[..., None], self.residuals * roots)


def linearize(
    values: Values, names: Sequence[Hashable], residual: Callable[..., Floats], noise: Floats
) -> Factors:
    """One factor by finite differences. `residual` takes the values of the blocks `names`."""

    def after(step: Floats) -> Floats:
        moved = Values.only(values, *names)
        moved.retract(step)
        return residual(*(moved[name] for name in names))

    columns = values.columns(*names)
    slopes = [(after(-step) - after(step)) / (2 * _STEP) for step in _STEP * np.eye(len(columns))]
    return Factors.one(columns, np.transpose(slopes), after(np.zeros(len(columns))), noise)
