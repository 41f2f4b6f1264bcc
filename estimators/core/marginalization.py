"""Marginalization by the Schur complement, and the prior that it leaves in a sliding window.

After Sibley, Matthies and Sukhatme, "Sliding window filter with application to planetary landing".
"""

from collections.abc import Hashable

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.kernels import rotated
from estimators.core.graph_kernels import move_pivots
from estimators.core.manifolds import POSE_X, SPATIAL_X
from estimators.core.state import Values
from estimators.core.state_kernels import local

_PLANAR = np.array([0, 1, -1, -1, -1, 2])  # a planar pose's column for each of a spatial one's


def schur_complement(
    matrix: Floats, vector: Floats, gone: slice | Ints, kept: slice | Ints
) -> tuple[Floats, Floats]:
    """Eliminate some variables. That marginalizes an information matrix and vector, and it
    conditions a covariance and an innovation."""
    rows = matrix[gone]
    gain = np.linalg.solve(rows[:, gone], rows[:, kept]).T
    return matrix[kept][:, kept] - gain @ rows[:, kept], vector[kept] - gain @ vector[gone]


class MarginalPrior:
    """A quadratic cost on some blocks, which stands for factors that have been marginalized.

    Its coordinates are the rigid motions that take each pose from where it was linearized. If a
    loop closes and swings a wing of a building round, they all change alike, and so the poses'
    known relations to each other stay as they were.
    """

    def __init__(self, origin: Values, information: Floats, vector: Floats) -> None:
        """At `origin`, the cost of an increment x is x' information x - 2 vector' x."""
        self._origin, self.names = origin, tuple(origin.spans)
        planar, spatial = (np.flatnonzero(origin.roles == r)[:, None] for r in (POSE_X, SPATIAL_X))
        columns = np.vstack([np.where(_PLANAR < 0, -1, planar + _PLANAR), spatial + np.arange(6)])
        self._shifts, self._turns = columns[:, :3].copy(), columns[:, 3:].copy()
        self._centre = np.append(origin.mean, 0.0)[self._shifts[:1]]
        arms = -self._arms(origin.mean)
        self._information, self._vector = self._pivoted(information, vector, arms)

    def linearize(self, values: Values) -> tuple[Floats, Floats]:
        """The information and its vector, for an increment from other values."""
        mean = values.mean[values.columns(*self.names)]
        vector = self._vector - self._information @ self._motions(mean)
        return self._pivoted(self._information, vector, self._arms(mean))

    def cost(self, values: Values) -> float:
        motions = self._motions(values.mean[values.columns(*self.names)])
        return float(motions @ (self._information @ motions - 2 * self._vector))

    def restart(self, name: Hashable, value: Floats, information: Floats) -> None:
        """Marginalize a block, and know nothing of it but `value` with a weak `information`."""
        own, self._origin[name][:] = self._origin.spans[name], value
        self._information[own, own] += information
        rest = schur_complement(self._information, self._vector, own, slice(None))
        self._information, self._vector = rest
        self._information[own], self._information[:, own], self._vector[own] = 0, 0, 0
        self._information[own, own] = information

    def _motions(self, mean: Floats) -> Floats:
        motions = np.append(local(self._origin.mean, self._origin.roles, mean), 0.0)
        turns, then = motions[self._turns], self._arms(self._origin.mean)
        swung = [rotated(a[:, None], *turn) for a, turn in zip(then, turns.tolist(), strict=True)]
        shifts = self._arms(mean) - np.reshape(swung, (-1, 3))
        twisted = np.cross(turns, shifts)  # What follows is the logarithm of SE(3), as a series.
        motions[self._shifts] = shifts + np.cross(turns, twisted) / 12 - twisted / 2
        return motions[:-1]

    def _arms(self, mean: Floats) -> Floats:
        return np.append(mean, 0.0)[self._shifts] - self._centre

    def _pivoted(self, information: Floats, vector: Floats, arms: Floats) -> tuple[Floats, Floats]:
        rows = np.ascontiguousarray(np.vstack([information, vector]))
        move_pivots(rows, self._shifts, self._turns, arms)
        move_pivots(information := rows[:-1].T.copy(), self._shifts, self._turns, arms)
        return information, rows[-1].copy()
