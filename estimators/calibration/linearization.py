"""The whole problem, linearized and factorized at its present values."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from driftcore.arrays import Floats, Ints
from estimators.calibration import folds
from estimators.calibration.problem import Problem
from estimators.calibration.unknowns import Constant


class Linearization:
    def __init__(self, problem: Problem, free: Sequence[Constant]) -> None:
        self.problem, self.free = problem, free
        self.linear = problem.linearize()
        self.factors = problem.factors(self.linear)
        self.posterior = problem.graph(free, self.factors).posterior()
        self.starts = np.cumsum([0, *(one.residuals.size for one in self.factors)])
        """Each batch's first row among all the whitened residuals."""

    @cached_property
    def jacobian(self) -> csr_array:
        widths = np.repeat([one.columns.shape[1] for one in self.factors], np.diff(self.starts))
        columns = [
            np.broadcast_to(f.columns[:, None], f.jacobians.shape).ravel() for f in self.factors
        ]
        entries = np.concatenate([one.jacobians.ravel() for one in self.factors])
        shape = self.starts[-1], len(self.problem.values.mean)
        return csr_array((entries, np.concatenate(columns), np.r_[0, widths.cumsum()]), shape)

    @cached_property
    def residuals(self) -> Floats:
        return np.concatenate([one.residuals.ravel() for one in self.factors])

    @cached_property
    def fold_of(self) -> Ints:
        """Each row's. The priors of nuisances are dealt out, and those of constants are in none."""
        total = sum(path.drive.duration for path in self.problem.paths)
        found = []
        for series in self.problem.series:
            shares = (series.path.before_s + series.times - series.path.drive.span[0]) / total
            found.append((folds.COUNT * shares).clip(0, folds.COUNT - 1).repeat(len(series.parts)))
        nuisances, *of_constants = np.diff(self.starts[-4:])
        found += [np.arange(nuisances) % folds.COUNT, np.full(sum(of_constants), -1)]
        return np.concatenate(found).astype(np.int64)

    @cached_property
    def responses(self) -> Floats:
        """(p, columns) how every unknown follows a unit change of each free constant."""
        columns = [constant.column for constant in self.free]
        units = np.zeros((len(columns), len(self.problem.values.mean)))
        units[np.arange(len(columns)), columns] = 1.0
        covariances = self.posterior.times(units)
        return folds.inverse(covariances[:, columns]) @ covariances

    def of_constants(self) -> folds.Folds:
        design, mean = self.jacobian @ self.responses.T, self.problem.values.mean
        return folds.Folds(
            folds.informations_of(design, self.fold_of),
            folds.sums_of(design * self.residuals[:, None], self.fold_of),
            np.array([constant.stated - mean[constant.column] for constant in self.free]),
            np.array([constant.quantity.prior**-2 for constant in self.free]),
        )

    def unexplained(self, vectors: Floats) -> Floats:
        """What is left of each column of whitened `vectors` after a least-squares fit."""
        return vectors - self.jacobian @ self.posterior.times((self.jacobian.T @ vectors).T).T
