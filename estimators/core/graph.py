"""Sparse Levenberg-Marquardt on a factor graph, with robust losses by reweighting. After Dellaert
and Kaess, "Factor Graphs for Robot Perception"."""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky_banded
from scipy.linalg.lapack import dpotri, dtbtrs

from driftcore.arrays import Floats, Ints
from estimators.core import graph_kernels
from estimators.core.factors import Factors
from estimators.core.losses import Loss
from estimators.core.marginalization import MarginalPrior, schur_complement
from estimators.core.state import Values

Terms: TypeAlias = Sequence[tuple[Factors, Loss]]

_LEAST_DAMPING, _DAMPING_STEP = 1e-8, 30.0  # relative to the diagonal, and its factor; chosen
_WIDEST_BAND = 64  # columns; a wider matrix goes to a general sparse factorization; chosen


class Graph(NamedTuple):
    values: Values
    linearize: Callable[[], Terms]
    """The same factors at each call, at the present `values`, and each batch's loss."""
    prior: MarginalPrior | None = None
    fixed: Sequence[Hashable] = ()  # These are held, and must be neither kept nor in the prior.

    def optimize(
        self, kept: Sequence[Hashable], tolerance: float = 1e-6, iterations: int = 20
    ) -> Floats:
        """Move `values` until a step gains less than `tolerance` in chi-square.

        Returns the joint marginal covariance of the blocks `kept`.
        """
        dense, damping, terms = self._dense_columns(kept), 0.0, self.linearize()
        for _ in range(iterations):
            weights, start = _weights(terms), self.values.mean.copy()
            information, vector, expand = self._reduce(terms, weights, dense, damping)
            factor = cho_factor(information, check_finite=False)
            step, gain = expand(cho_solve(factor, vector, check_finite=False))
            is_settled = gain < tolerance and not damping
            cost = 0.0 if is_settled else self._cost(terms, weights)
            self.values.retract(step)
            if is_settled:
                break
            if self._cost(moved := self.linearize(), weights) <= cost:
                terms, damping = moved, damping / _DAMPING_STEP * (damping > _LEAST_DAMPING)
            else:
                self.values.mean[:], damping = start, max(damping * _DAMPING_STEP, _LEAST_DAMPING)
        else:
            factor = cho_factor(self._reduce(terms, _weights(terms), dense)[0], check_finite=False)
        size = len(self.values.columns(*kept))
        upper = np.triu(dpotri(factor[0])[0][:size, :size])
        return upper + np.triu(upper, 1).T

    def marginalize(self, kept: Sequence[Hashable]) -> MarginalPrior:
        """What the whole graph says about the blocks `kept`, at the present `values`."""
        terms, size = self.linearize(), len(self.values.columns(*kept))
        information, vector, _ = self._reduce(terms, _weights(terms), self._dense_columns(kept))
        marginal = schur_complement(information, vector, slice(size, None), slice(size))
        return MarginalPrior(self.values.only(*kept), *marginal)

    def _dense_columns(self, kept: Sequence[Hashable]) -> Ints:
        others = self.prior.names if self.prior else ()
        return self.values.columns(*dict.fromkeys([*kept, *others]))

    def _cost(self, terms: Terms, weights: list[Floats]) -> float:
        pairs = zip(terms, weights, strict=True)
        total = sum(float(weight @ factors.squared) for (factors, _), weight in pairs)
        return total + (self.prior.cost(self.values) if self.prior else 0.0)

    def _reduce(
        self, terms: Terms, weights: list[Floats], dense: Ints, damping: float = 0.0
    ) -> tuple[Floats, Floats, Callable[[Floats], tuple[Floats, float]]]:
        """The normal equations of the columns `dense`, with all the others eliminated.

        The function takes their solution to the step of every column, and its gain in chi-square.
        """
        is_used, places = np.zeros(len(self.values.mean), bool), np.full(len(self.values.mean), -1)
        for factors, _ in terms:
            is_used[factors.columns] = True
        is_used[self.values.columns(*self.fixed)] = False
        (coupled,), is_used[dense] = is_used[dense].nonzero(), False
        order = np.concatenate([sparse := np.flatnonzero(is_used), dense[coupled]])
        places[order] = np.arange(len(order))
        border = np.zeros((len(coupled) + 1, len(order) + 1))
        entries = [
            graph_kernels.accumulate(*factors, weight, places, border)
            for (factors, _), weight in zip(terms, weights, strict=True)
        ]
        corner = border[:, len(sparse) :]
        corner[np.diag_indices(len(coupled))] *= 1 + damping
        eliminated, solve = _eliminate(np.hstack(entries), border[:, : len(sparse)], damping)
        corner -= eliminated

        information, vector = np.zeros((len(dense), len(dense))), np.zeros(len(dense))
        if self.prior:
            places[dense] = np.arange(len(dense))
            at = places[self.values.columns(*self.prior.names)]
            graph_kernels.scatter(*self.prior.linearize(self.values), at, information, vector)
            information[np.diag_indices(len(dense))] *= 1 + damping
        graph_kernels.scatter(corner[:-1, :-1].copy(), corner[-1], coupled, information, vector)

        def expand(solution: Floats) -> tuple[Floats, float]:
            step = np.zeros(len(places))
            step[dense], step[sparse] = solution, solve(np.append(-solution[coupled], 1.0))
            return step, float(eliminated[-1, -1] + solution @ vector)

        return information, vector, expand


def _weights(terms: Terms) -> list[Floats]:
    return [loss(f.squared) if loss else np.ones(len(f.columns)) for f, loss in terms]


def _eliminate(
    entries: Floats, border: Floats, damping: float
) -> tuple[Floats, Callable[[Floats], Floats]]:
    """For the symmetric A whose lower triangle has `entries`: B inv(A) B', and x to inv(A) B' x."""
    (rows, columns), values, size = entries[:2].astype(int), entries[2], border.shape[1]
    if not size:
        return border @ border.T, lambda _: np.empty(0)
    if (width := (rows - columns).max() + 1) <= _WIDEST_BAND:
        band = np.bincount((rows - columns) * size + columns, values, width * size)
        band[:size] = band[:size] * (1 + damping)
        lower = cholesky_banded(band.reshape(width, size), lower=True, check_finite=False)
        half = dtbtrs(lower, border.T, uplo="L")[0]
        return half.T @ half, lambda x: dtbtrs(lower, half @ x, uplo="L", trans="T")[0]
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    halved = values * np.where(rows == columns, (1 + damping) / 2, 1)
    triangle = csc_array((halved, (rows, columns)))
    solved = splu(triangle + triangle.T, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(border.T)
    return border @ solved, lambda x: solved @ x
