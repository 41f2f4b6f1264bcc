"""Evidence from a sensor whose measurements need no association, and from errors that wander."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.planar import wrap
from estimators.core import manifolds
from estimators.core.factors import Factors
from estimators.core.graph import Terms
from estimators.frontends.smoothing.batch import Batch, Evidence, pose_columns
from estimators.frontends.smoothing.tape import Tape, in_hindsight

Residuals: TypeAlias = Callable[[Floats, Floats], Floats]
"""From the values (w, m) of the blocks and the raw numbers (k, m) of m measurements, their
residuals (d, m) over the rig's sigmas."""

HEAD = 5
"""A recorded measurement starts with so many numbers: its time, whether the filter used it, the
noise level, the inflation for correlation, and the probability that it follows the model. Its raw
numbers follow."""

_STIFFEST = 1e-10  # the least share of its first variance by which an error wanders; for rounding


class Series(Evidence):
    """The blocks of a measurement are the pose, perhaps an earlier pose, and then the `others`."""

    def __init__(
        self,
        batch: Batch,
        rows: Floats,
        residuals: Residuals,
        others: Sequence[Ints] = (),
        since: Floats | None = None,
    ) -> None:
        """Each of `others` has the columns for each of the `rows`, or one row for all."""
        self._batch, self._residuals, self._raw = batch, residuals, rows[:, HEAD:].T.copy()
        self._nodes, self._is_used = batch.nodes_at(rows[:, 0]), rows[:, 1] > 0
        self._earlier = None if since is None else batch.nodes_at(since)
        level, inflation = in_hindsight(rows[:, 2:4]).T
        self._scales, self._weights = level**-0.5, rows[:, 4] / inflation
        poses = [pose_columns(nodes) for nodes in (self._nodes, self._earlier) if nodes is not None]
        blocks = (np.broadcast_to(block, (len(rows), block.shape[1])) for block in others)
        self._columns = np.hstack([*poses, *blocks])

    def terms(self) -> Terms:
        if not len(self._nodes):
            return []
        batch, weights = self._batch, self._weights
        factors = batch.linearize(self._columns, self._whitened)
        if self._earlier is not None:
            cuts = np.cumsum(batch.is_cut)
            weights = weights * (cuts[self._earlier] == cuts[self._nodes])
        elif not batch.is_revised:
            weights = weights * ~batch.is_suspect[self._nodes]
        if not batch.is_revised:
            weights = weights * self._is_used
        dof = factors.residuals.shape[1]
        return [(factors, lambda squared: weights * batch.robust_weights(squared, dof))]

    def misfits(self) -> tuple[Ints, Floats]:
        if self._earlier is not None or not len(self._nodes):
            return super().misfits()
        residuals = self._whitened(self._batch.values.mean[self._columns.T])
        return self._nodes, np.square(residuals).sum(axis=0)

    def _whitened(self, numbers: Floats) -> Floats:
        return self._residuals(numbers, self._raw) * self._scales


class Wander:
    """The record of an error that is a first-order Markov process."""

    def __init__(self) -> None:
        self._steps = Tape(3)

    def step(self, time: float, kept: float, added: float) -> None:
        """The error becomes `kept` times what it was, plus noise of the variance `added`."""
        self._steps.add(time, kept, added)

    def recall(
        self, batch: Batch, times: Floats, learned: Floats, variance: float, mean: float = 0.0
    ) -> Ints:
        """Its columns at those `times`. It began round `mean` with that `variance`."""
        stamps, kept, added = self._steps.rows().T
        start = np.tile(learned, len(stamps) + 1)
        columns = batch.add(self, manifolds.vector(len(learned)), start)
        batch.hold(columns[:1], mean, variance * np.eye(len(learned)))
        sigmas = np.sqrt(added + _STIFFEST * variance + 1e-24)
        batch.evidence.append(_Chain(batch, columns, kept, sigmas))
        return columns[np.searchsorted(stamps, times, "right")]


class _Chain(Evidence):
    def __init__(self, batch: Batch, columns: Ints, kept: Floats, sigmas: Floats) -> None:
        self._values, size = batch.values, columns.shape[1]
        self._columns = np.column_stack([columns[:-1].ravel(), columns[1:].ravel()])
        self._slopes = np.repeat(np.column_stack([-kept / sigmas, 1 / sigmas]), size, axis=0)

    def terms(self) -> Terms:
        steps = (self._slopes * self._values.mean[self._columns]).sum(axis=1, keepdims=True)
        return [(Factors(self._columns, self._slopes[:, None], -steps), None)]


def as_linear(factor: Factors, at: Floats) -> list[float]:
    """The raw numbers for `linear_residuals`, of a factor linearized `at` those values."""
    return [*at.tolist(), *factor.residuals.ravel().tolist(), *factor.jacobians.ravel().tolist()]


def linear_residuals(numbers: Floats, raw: Floats) -> Floats:
    """For a measurement whose model is too slow to be run again. Its first block is a pose."""
    width = len(numbers)
    dof, moved = (len(raw) - width) // (width + 1), numbers - raw[:width]
    moved[2] = wrap(moved[2])
    jacobians = raw[width + dof :].reshape(dof, width, -1)
    found: Floats = raw[width : width + dof] - np.einsum("dwm,wm->dm", jacobians, moved)
    return found
