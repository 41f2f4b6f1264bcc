"""Sparse Levenberg-Marquardt on a factor graph, with robust losses by reweighting. After Dellaert
and Kaess, "Factor Graphs for Robot Perception"."""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dpotri

from driftcore.arrays import Floats, Ints, Mask
from estimators.core import graph_kernels, sparse_kernels
from estimators.core.factors import Factors
from estimators.core.losses import Loss
from estimators.core.marginalization import MarginalPrior, schur_complement
from estimators.core.sparse import Pattern, analyze
from estimators.core.sparse_kernels import TILE
from estimators.core.state import Values

Terms: TypeAlias = Sequence[tuple[Factors, Loss]]

_LEAST_DAMPING, _DAMPING_STEP = 1e-8, 30.0  # relative to the diagonal, and its factor; chosen
_SAFE_STEP = 0.1  # in m or rad; a longer one that gains nothing is along a free direction; chosen
_NO_GAIN = 1e-6  # in chi-square; chosen, as far above rounding
_STEP_SHARES = 1.0, 0.3, 0.1  # of a backtracking line search; chosen


class _Layout(NamedTuple):
    """The order of elimination: the sparse columns first, and then those of `dense`."""

    pattern: Pattern
    dense: Ints
    coupled: Ints
    """Those of `dense` that a factor touches, as indices into it."""


class Posterior(NamedTuple):
    """The Gaussian over a graph's increments, as the Cholesky factor of its information."""

    pattern: Pattern
    tiles: Floats

    def covariances(self, *wanted: Ints) -> list[Floats]:
        """(n, d, d) the joint covariance of each row of columns, by selected inversion.

        A factor must join the columns of a row, unless `Graph.posterior` was told of them.
        """
        starts, rows, places = self.pattern
        inverse = sparse_kernels.invert_selected(starts, rows, self.tiles)
        return [graph_kernels.gather(starts, rows, inverse, places[each]) for each in wanted]

    def times(self, vectors: Floats) -> Floats:
        """The covariance times each row of `vectors`."""
        starts, rows, places = self.pattern
        sides = np.zeros((len(vectors), self.pattern.size + 1))
        sides[:, places] = vectors
        sparse_kernels.substitute_forward(starts, rows, self.tiles, sides)
        return self._substituted_back(sides)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """(count, columns) random increments."""
        return self._substituted_back(rng.standard_normal((count, self.pattern.size + 1)))

    def _substituted_back(self, sides: Floats) -> Floats:
        sides[:, -1] = 0  # The place -1 reads this.
        for side in sides:
            sparse_kernels.substitute_back(self.pattern.starts, self.pattern.rows, self.tiles, side)
        return sides[:, self.pattern.places]


class Graph(NamedTuple):
    values: Values
    linearize: Callable[[], Terms]
    """The same factors at each call, at the present `values`, and each batch's loss."""
    prior: MarginalPrior | None = None
    fixed: Sequence[Hashable] = ()  # These are held, and must be neither kept nor in the prior.
    bend: Callable[[Floats], Floats] | None = None
    """Corrects a step to second order, before it is retracted."""

    def optimize(
        self, kept: Sequence[Hashable] = (), tolerance: float = 1e-6, iterations: int = 20
    ) -> Floats:
        """Move `values` until a step gains less than `tolerance` in chi-square.

        Returns the joint marginal covariance of the blocks `kept`.
        """
        damping, terms = 0.0, self.linearize()
        layout, size = self._layout(terms, kept), len(self.values.columns(*kept))
        factor = None
        for _ in range(iterations):
            weights = _weights(terms)
            information, vector, expand = self._reduce(terms, weights, layout, damping)
            if len(vector):
                factor = cho_factor(information, check_finite=False)
                vector = cho_solve(factor, vector, check_finite=False)
            step, gain = expand(vector)
            if gain < tolerance and not damping:
                if np.abs(step).max(initial=0.0) < _SAFE_STEP:
                    self._move(step)
                elif gain > _NO_GAIN:
                    self._descend(step, self._cost(terms, weights), weights)
                break
            if (moved := self._descend(step, self._cost(terms, weights), weights)) is not None:
                terms, damping = moved, damping / _DAMPING_STEP * (damping > _LEAST_DAMPING)
            else:
                damping = max(damping * _DAMPING_STEP, _LEAST_DAMPING)
            factor = None
        if not size:
            return np.empty((0, 0))
        if factor is None:
            factor = cho_factor(self._reduce(terms, _weights(terms), layout)[0], check_finite=False)
        upper = np.triu(dpotri(factor[0])[0][:size, :size])
        return upper + np.triu(upper, 1).T

    def marginalize(self, kept: Sequence[Hashable]) -> MarginalPrior:
        """What the whole graph says about the blocks `kept`, at the present `values`."""
        terms, size = self.linearize(), len(self.values.columns(*kept))
        information, vector, _ = self._reduce(terms, _weights(terms), self._layout(terms, kept))
        marginal = schur_complement(information, vector, slice(size, None), slice(size))
        return MarginalPrior(self.values.only(*kept), *marginal)

    def marginals(self, names: Sequence[Hashable]) -> Floats:
        """(n, d, d) the covariance of each of some blocks of one size, at the present `values`.

        A fixed block has zeros, and a direction that nothing determines has a huge variance.
        """
        size = len(self.values[names[0]]) if len(names) else 0
        return self.column_marginals(self.values.starts(names)[:, None] + np.arange(size))

    def column_marginals(self, columns: Ints) -> Floats:
        """(n, d, d) the joint covariance of each row of `columns`."""
        return self.posterior(columns).covariances(columns)[0]

    def draw_errors(self, count: int, rng: np.random.Generator) -> Floats:
        """(count, columns) random increments whose covariance is that of the present `values`.

        They estimate the joint covariance of blocks that no factor joins.
        """
        return self.posterior().draw(count, rng)

    def _move(self, step: Floats) -> None:
        self.values.retract(self.bend(step) if self.bend else step)

    def _descend(self, step: Floats, cost: float, weights: list[Floats]) -> Terms | None:
        """Take the longest share of `step` that does not raise `cost`, and linearize there.

        Even the least damping all but stops the soft modes of a long path, so this comes first.
        """
        start = self.values.mean.copy()
        for share in _STEP_SHARES:
            self._move(share * step)
            if self._cost(terms := self.linearize(), weights) <= cost:
                return terms
            self.values.mean[:] = start
        return None

    def posterior(self, *wanted: Ints) -> Posterior:
        """At the present `values`, with room for the covariance of each row of columns `wanted`."""
        terms = list(self.linearize())
        if self.prior:
            sizes, axes = np.linalg.eigh(self.prior.linearize(self.values)[0])
            columns, root = self.values.columns(*self.prior.names), axes * np.sqrt(sizes.clip(0))
            terms.append((Factors(columns[None], root.T[None], 0 * sizes[None]), None))
        couplings = [*wanted, *(factors.columns for factors, _ in terms)]
        pattern = analyze(self.values.roles, self._is_free(couplings), couplings)
        return Posterior(pattern, _factorize(terms, _weights(terms), pattern, 0, 0.0)[0])

    def _is_free(self, couplings: Sequence[Ints]) -> Mask:
        is_free = np.zeros(len(self.values.mean), bool)
        for columns in couplings:
            is_free[columns] = True
        is_free[self.values.columns(*self.fixed)] = False
        return is_free

    def _layout(self, terms: Terms, kept: Sequence[Hashable]) -> _Layout:
        others = self.prior.names if self.prior else ()
        dense = self.values.columns(*dict.fromkeys([*kept, *others]))
        is_free = self._is_free(couplings := [factors.columns for factors, _ in terms])
        (coupled,), is_free[dense] = is_free[dense].nonzero(), False
        pattern = analyze(self.values.roles, is_free, couplings)
        pattern.places[dense[coupled]] = pattern.size + np.arange(len(coupled))
        return _Layout(pattern, dense, coupled)

    def _cost(self, terms: Terms, weights: list[Floats]) -> float:
        pairs = zip(terms, weights, strict=True)
        total = sum(float(weight @ factors.squared) for (factors, _), weight in pairs)
        return total + (self.prior.cost(self.values) if self.prior else 0.0)

    def _reduce(
        self, terms: Terms, weights: list[Floats], layout: _Layout, damping: float = 0.0
    ) -> tuple[Floats, Floats, Callable[[Floats], tuple[Floats, float]]]:
        """The normal equations of the dense columns, with all the others eliminated.

        The function takes their solution to the step of every column, and its gain in chi-square.
        """
        pattern, dense, coupled = layout
        tiles, border = _factorize(terms, weights, pattern, len(coupled), damping)
        sparse_kernels.substitute_forward(pattern.starts, pattern.rows, tiles, border)
        half, corner = border[:, : pattern.size], border[:, pattern.size :]
        corner[np.diag_indices(len(coupled))] *= 1 + damping
        corner -= half @ half.T

        information, vector = np.zeros((len(dense), len(dense))), np.zeros(len(dense))
        if self.prior:
            places = np.empty(len(self.values.mean), np.int64)
            places[dense] = np.arange(len(dense))
            at = places[self.values.columns(*self.prior.names)]
            graph_kernels.scatter(*self.prior.linearize(self.values), at, information, vector)
            information[np.diag_indices(len(dense))] *= 1 + damping
        graph_kernels.scatter(corner[:-1, :-1].copy(), corner[-1], coupled, information, vector)

        def expand(solution: Floats) -> tuple[Floats, float]:
            solved = np.zeros(border.shape[1])  # The place -1 reads its last number, a zero.
            solved[: pattern.size] = np.append(-solution[coupled], 1.0) @ half
            sparse_kernels.substitute_back(pattern.starts, pattern.rows, tiles, solved)
            step = solved[pattern.places]
            step[dense] = solution
            return step, float(solution @ vector - corner[-1, -1])

        return information, vector, expand


def _weights(terms: Terms) -> list[Floats]:
    return [loss(f.squared) if loss else np.ones(len(f.columns)) for f, loss in terms]


def _factorize(
    terms: Terms, weights: list[Floats], pattern: Pattern, coupled: int, damping: float
) -> tuple[Floats, Floats]:
    """The factor of the sparse columns, and the normal equations' rows for the rest and for r."""
    tiles = np.zeros((len(pattern.rows), TILE, TILE))
    border = np.zeros((coupled + 1, pattern.size + coupled + 1))
    for (factors, _), weight in zip(terms, weights, strict=True):
        graph_kernels.accumulate(*factors, weight, *pattern, tiles, border)
    sparse_kernels.factorize(pattern.starts, pattern.rows, tiles, damping)
    return tiles, border
