"""Which values a calibration changes: those that are observable, differ significantly from the
rig's, and predict the parts of the logs that they were not fitted on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats, Mask
from estimators.calibration.folds import Folds, inverse
from estimators.calibration.noise_levels import Likelihood
from estimators.calibration.observability import Directions
from estimators.calibration.unknowns import Constant, Level
from estimators.core.losses import GATE, chi2_gate

# These are chosen.
_LIKELY = 0.95  # the probability of a test that asks for less evidence
_VAGUEST_SHARE = 0.35  # of a noise, as the sigma beyond which it is not observable
_NOISE_FLOOR = 0.05  # the least relative sigma of a noise, for what the models leave out
_WORTH_A_CHANGE = 2.0  # in chi-square, as by the Akaike information criterion
_NEW_CAUSE = 4.0  # the handicap in chi-square of a noise that the rig does not have at all


class Choice(NamedTuple):
    sigmas: Floats
    is_observable: Mask
    is_kept: Mask


def choose_constants(constants: Sequence[Constant], folds: Folds, seen: Directions) -> Choice:
    """A sigma is the larger of the model's and the jackknife's."""
    covariance = inverse(seen.discounted(folds.informations.sum(axis=0)) + np.diag(folds.priors))
    modelled = covariance.diagonal()
    variances = np.maximum(modelled, folds.jackknife(np.ones(len(constants), bool)))
    covariance = covariance * np.outer(*[np.sqrt(variances / modelled)] * 2)
    covariance += np.diag([constant.quantity.floor**2 for constant in constants])
    sigmas = np.sqrt(covariance.diagonal())
    is_observable = sigmas < [constant.quantity.usual for constant in constants]

    def differ(probability: float) -> Mask:
        found, groups = is_observable.copy(), [(c.sensor, c.quantity.group) for c in constants]
        for group in dict.fromkeys(groups):
            members = np.flatnonzero(is_observable & [group == other for other in groups])
            gaps = folds.gaps[members]
            squared = gaps @ inverse(covariance[np.ix_(members, members)]) @ gaps
            found[members] = squared > chi2_gate(probability, len(members) or 1)
        return found

    # Once one of a sensor's values is refuted, less evidence will do for the rest.
    sensors = np.array([constant.sensor for constant in constants])
    is_kept = differ(_LIKELY) & np.isin(sensors, sensors[differ(GATE)])
    return Choice(sigmas, is_observable, _helpful(folds, is_kept, is_kept))


def choose_levels(levels: Sequence[Level], likelihood: Likelihood) -> Choice:
    """By backward elimination. Causes of noise often go together, as time and distance do, and
    the fewest changes that explain the residuals are made."""
    folds, units = likelihood
    # The levels are at their best. What gradient is left presses on a bound.
    shares = folds.informations.diagonal(0, 1, 2)
    pressures = shares / (shares.sum(axis=0) + 1e-300) * folds.gradients.sum(axis=0)
    folds = folds._replace(gradients=folds.gradients - pressures)
    values = np.array([level.value for level in levels])
    is_own = np.array([not level.is_reported for level in levels])
    is_new = np.array([not level.stated for level in levels])
    powers = np.array([level.power for level in levels])

    def judge(is_free: Mask) -> tuple[Floats, Floats]:
        """The sigmas of the free ones, and their chi-squares against the stated values."""
        step, variances = folds.step(is_free), np.zeros(len(levels))
        information = folds.informations.sum(axis=0) + np.diag(folds.priors)
        variances[is_free] = inverse(information[np.ix_(is_free, is_free)]).diagonal()
        variances = np.maximum(variances, folds.jackknife(is_free))
        fitted = (values + step).clip(0)
        variances += (_NOISE_FLOOR * powers * fitted) ** 2 + 1e-200
        # A level's sigma grows with it, so a rise is judged by its logarithm.
        stated = values + folds.gaps
        rises = fitted * np.log((fitted / np.where(is_new, np.inf, stated + 1e-200)).clip(1))
        return np.sqrt(variances), np.maximum(np.abs(fitted - stated), rises) ** 2 / variances

    def eliminate(bars: Floats) -> Mask:
        is_free = np.ones(len(levels), bool)
        while (is_weak := is_free & ~is_own & ((squares := judge(is_free)[1]) < bars)).any():
            is_free[np.where(is_weak, squares - _NEW_CAUSE * is_new, np.inf).argmin()] = False
        return is_free

    # Once a sensor's stated noise is refuted, less evidence will do for the rest of it.
    sensors, strict = np.array([level.sensor for level in levels]), chi2_gate(GATE, 1)
    is_refuted = np.isin(sensors, sensors[eliminate(np.full(len(levels), strict)) & ~is_own])
    is_free = eliminate(np.where(is_refuted, _WORTH_A_CHANGE + _NEW_CAUSE * is_new, strict))
    is_free = _helpful(folds, is_free, is_free & ~is_own)
    sigmas = np.array(
        [judge(is_free | row)[0][k] for k, row in enumerate(np.eye(len(levels), dtype=bool))]
    )
    sizes = np.maximum(values + folds.step(is_free), np.where(is_new, units, values + folds.gaps))
    return Choice(sigmas, is_free | (sigmas < _VAGUEST_SHARE * powers * sizes), is_free)


def _helpful(folds: Folds, is_free: Mask, is_open: Mask) -> Mask:
    """Without those of the open ones whose change does not help on the folds that are left out."""
    is_free, others = is_free.copy(), ~np.eye(len(is_free), dtype=bool)
    while len(candidates := np.flatnonzero(is_free & is_open)):
        without = [folds.held_out(is_free & others[k]) for k in candidates]
        if max(without) < folds.held_out(is_free):
            break
        is_free[candidates[np.argmax(without)]] = False
    return is_free
