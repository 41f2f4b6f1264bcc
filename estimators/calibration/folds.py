"""A log likelihood in parts, for cross-validation and the jackknife. Each part is a quadratic in
the parameters, with the paths and the maps marginalized."""

from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats, Ints, Mask

COUNT = 10  # stretches of equal time; the usual choice


class Folds(NamedTuple):
    informations: Floats
    """(folds, p, p)"""
    gradients: Floats
    """(folds, p) at the present values."""
    gaps: Floats
    """(p,) from the present values to the stated ones."""
    priors: Floats
    """(p,) the information that pulls each towards its stated value."""

    def step(self, is_free: Mask, without: int | None = None) -> Floats:
        """To the best values, with those that are not free as stated; perhaps without one fold."""
        folds = np.arange(len(self.gradients)) != without
        information = self.informations[folds].sum(axis=0) + np.diag(self.priors)
        gradient = self.gradients[folds].sum(axis=0) + self.priors * self.gaps
        step = np.where(is_free, 0.0, self.gaps)
        step[is_free] = (
            inverse(information[np.ix_(is_free, is_free)])
            @ (gradient - information @ step)[is_free]
        )
        return step

    def jackknife(self, is_free: Mask) -> Floats:
        """The variance of each, by how far it moves when a fold is left out."""
        steps = [self.step(is_free, fold) for fold in range(len(self.gradients))]
        return np.var(steps, axis=0) * (len(steps) - 1)

    def held_out(self, is_free: Mask) -> float:
        """The log likelihood of each fold under the fit to all the others, summed."""
        steps = np.array([self.step(is_free, fold) for fold in range(len(self.gradients))])
        curved = np.einsum("ki,kij,kj", steps, self.informations, steps)
        return float(np.sum(self.gradients * steps) - curved / 2)


def informations_of(design: Floats, folds: Ints) -> Floats:
    """From whitened rows (n, p), each in one of the `folds`."""
    return np.array([(rows := design[folds == fold]).T @ rows for fold in range(COUNT)])


def sums_of(rows: Floats, folds: Ints) -> Floats:
    return np.array([rows[folds == fold].sum(axis=0) for fold in range(COUNT)])


def inverse(information: Floats) -> Floats:
    """For parameters of very different units, and directions with no information at all."""
    scales = np.outer(*[np.sqrt(information.diagonal()) + 1e-100] * 2)
    return np.linalg.inv(information / scales + 1e-12 * np.eye(len(scales))) / scales
