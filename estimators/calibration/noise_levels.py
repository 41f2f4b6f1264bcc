"""Noise levels by restricted maximum likelihood, with the steps of Gilmour, Thompson and Cullis,
"Average information REML"."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from driftcore.arrays import Floats
from estimators.calibration import folds
from estimators.calibration.linearization import Linearization
from estimators.calibration.noise_kernels import solve_transposed
from estimators.calibration.series import Linear, Series
from estimators.calibration.unknowns import Level

# These are chosen. A step changes a level by at most the factor, and is damped by that information.
_TRUST, _DAMPING = 4.0, 0.3


class Likelihood(NamedTuple):
    folds: folds.Folds
    units: Floats
    """Of each level, the change that would raise its variances by about their own size."""


def likelihood(at: Linearization, levels: Sequence[Level]) -> Likelihood:
    problem, count = at.problem, len(at.problem.series)
    scores, directions, slopes = np.zeros((3, len(at.residuals), len(levels)))
    covariances = at.posterior.covariances(*(one.columns for one in at.factors[:count]))
    for k, series in enumerate(problem.series):
        own = {key: levels.index(level) for key, level in series.levels.items() if level in levels}
        if own:
            rows = slice(*at.starts[k : k + 2])
            found = _derivatives(series, at.linear[k], covariances[k], list(own))
            for whole, part in zip((scores, directions, slopes), found, strict=True):
                whole[rows, list(own.values())] = part
    values = np.array([level.value for level in levels])
    units = np.count_nonzero(slopes, axis=0) / (np.abs(slopes).sum(axis=0) + 1e-100)
    units = np.where([level.period > 0 for level in levels], 0.5 + values, units.clip(1e-30))
    gaps = np.array([level.of_key(level.stated) for level in levels]) - values
    informations = folds.informations_of(at.unexplained(directions), at.fold_of) / 2
    return Likelihood(
        folds.Folds(informations, folds.sums_of(scores, at.fold_of), gaps, 1e-6 / units**2), units
    )


def improve(levels: Sequence[Level], found: Likelihood) -> float:
    """Take a Newton step within the levels' bounds. It returns the gain in log likelihood."""
    units, values = found.units, np.array([level.value for level in levels])
    information = found.folds.informations.sum(axis=0) * np.outer(units, units)
    gradient = found.folds.gradients.sum(axis=0) * units
    root = np.linalg.cholesky(
        information * (1 + 1e-9 * np.eye(len(units))) + _DAMPING * np.eye(len(units))
    )
    # A step overshoots from above, so no variance falls by more than the factor.
    lows = np.array(
        [max(v.value / _TRUST ** (1 if v.period else v.power / 2), v.least) for v in levels]
    )
    highs = np.minimum(
        values + (_TRUST - 1) * np.maximum(values, units), [level.most for level in levels]
    )
    bounds = (lows - values) / units, (highs - values) / units + 1e-9
    step = lsq_linear(root.T, np.linalg.solve(root, gradient), bounds, "bvls").x
    for level, value in zip(levels, np.maximum(values + step * units, lows).tolist(), strict=True):
        level.value = value
    return float(step @ (gradient - information @ step / 2))


def _derivatives(
    series: Series, linear: Linear, covariances: Floats, keys: Sequence[str]
) -> tuple[Floats, ...]:
    """(n d, keys) by each level: the score; the change of the noise's covariance, whitened and
    applied to the residuals; and the change of the log variance."""
    (_, jacobians, residuals), before = linear, series.previous
    own, carried, width = series.own, series.carried, jacobians.shape[2]
    is_counted = series.is_inlier[:, None] & series.is_live
    # These are the second moments of a residual and of the one before, under the posterior.
    spread = jacobians @ covariances[:, :width]
    squares = residuals**2 + np.sum(spread[..., :width] * jacobians, axis=2)
    products = residuals * residuals[before]
    if series.targets is not None:
        products += np.sum(spread[..., width:] * jacobians[before], axis=2)
    whitened = own * residuals + carried * residuals[before]

    scores, changes, backward, slopes = [], [], [], []
    for key in keys:
        level, noise = series.levels[key], series.noise()
        step = 1e-5 * level.value + 1e-7 * max(level.least, 1e-7)
        moved = series.whiteners(noise | {key: level.as_key(level.value + step)})
        of_own, of_carried = (
            is_counted * (a - b) / step for a, b in zip(moved, (own, carried), strict=True)
        )
        expected = own * of_own * squares + carried * of_carried * squares[before]
        expected += (own * of_carried + carried * of_own) * products
        scores.append(of_own / own - expected)
        changes.append(of_own * residuals + of_carried * residuals[before])
        backward.append(of_own * whitened)
        np.add.at(backward[-1], before, of_carried * whitened)
        slopes.append(-2 * of_own / own)
    solved = np.array(backward)
    solve_transposed(own.copy(), carried.copy(), before, solved)
    parts = scores, -(changes + solved), slopes
    return tuple(np.reshape(part, (len(keys), -1)).T for part in parts)
