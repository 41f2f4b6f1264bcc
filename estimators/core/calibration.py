"""Online calibration: a sensor's constant errors, with priors that widen when the readings insist.

Wide priors from the start would cost accuracy on a rig that is right. So an error begins with the
rig's own prior, or is held by a variance too small to act. The filter still carries its
sensitivities and gathers evidence on it, as the two-stage filter does in Friedland, "Treatment of
bias in recursive filtering". When the evidence is decisive, the prior is exchanged for a wider
one. The state is then what it would have been with that prior all along.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from driftcore.interfaces.diagnostics import Parameter
from estimators.core import manifolds
from estimators.core.state import State

_HELD = 1e-8  # the share of its usual variance that a held error has; far above rounding
_DECISIVE = math.log(1e3)  # a log Bayes factor, which chance reaches in one run of a thousand
_SLIGHT = 0.25  # of its usual sigma; linearization alone can feign a smaller error; chosen
_GROSS = 5.0**2  # the widest prior's variance over the usual one's; chosen
_DRIFT_S = 3600.0  # an error that was freed wanders by its usual sigma in this time; chosen
_PERIOD_S, _PERIOD_UPDATES = 0.19, 3  # the least between two reviews; chosen to bound the work
_Sizes = Callable[[], Mapping[int, float]]


class Error(NamedTuple):
    """Something that a rig may have wrong."""

    key: str
    """Its name among the sensor's keys."""
    sigma: float
    """Its usual size in a rig that is a little wrong, in SI units. Zero leaves it out."""
    stated: float = 0.0
    unit: float = 1.0
    """The key's value is `stated` plus `unit` times the error."""
    prior: float = 0.0
    """The sigma that it starts with. Zero holds it."""
    is_whole: bool = True
    """False if it is only the linear part of a fault, whose rest stays unmodelled."""

    @property
    def tolerance(self) -> float:
        """Beyond this, the covariance has been misleading. It is chosen, and is wider for an error
        that the covariance has allowed for from the start."""
        return self.unit * (
            max(1.5 * self.sigma, 4.5 * self.prior) if self.is_whole else self.sigma
        )


class Calibration:
    def __init__(
        self, state: State, sensor: str, block: Hashable, errors: Sequence[Error], together: bool
    ) -> None:
        """It starts `block` afresh. If `together`, evidence for one error frees them all: such a
        sensor has not been calibrated, and what the readings cannot show belongs in the covariance.
        """
        self.block, self._sensor, self._errors, self._together = block, sensor, errors, together
        self._usual = [max(error.sigma, error.prior) ** 2 for error in errors]
        self._priors = [error.prior**2 or _HELD * error.sigma**2 for error in errors]
        self._is_free = [error.prior > 0 for error in errors]
        self.is_free = any(self._is_free)
        self._reviewed_at, self._updates, self.drift_s = -math.inf, 0, _DRIFT_S
        if block not in state.spans:
            state.add([block], manifolds.vector(len(errors)), np.zeros(len(errors)))
        state.assign(block, 0, np.diag(self._priors))

    @property
    def variances(self) -> list[float]:
        """Those of the priors that are in use."""
        return list(self._priors)

    def review(self, state: State, time: float, feigned: _Sizes = dict) -> None:
        """Call it after each update. By index, `feigned` gives sizes that noise alone could have.
        It is seldom called."""
        elapsed, self._updates = time - self._reviewed_at, self._updates + 1
        if elapsed < _PERIOD_S or self._updates < _PERIOD_UPDATES:
            return
        self._reviewed_at, self._updates = time, 0
        if self._together and self.is_free and elapsed < math.inf:
            share, covariance = elapsed / self.drift_s, state.covariance
            for k, column in enumerate(state.columns(self.block).tolist()):
                if self._is_free[k]:
                    covariance[column, column] += self._usual[k] * share
        if (shown := self._best_shown(state, feigned)) is None:
            return
        self._widen(state, shown)
        for k, usual in enumerate(self._usual if self._together else ()):
            if not self._is_free[k] and usual > feigned().get(k, 0.0) ** 2:
                self._widen(state, k)

    def keep_prior(self, k: int) -> None:
        """Never widen that error's."""
        self._usual[k] = 0.0

    def distrust(self, state: State) -> None:
        """Give every free error its widest prior, after a fault that they may have caused."""
        for k in np.flatnonzero(self._is_free).tolist():
            self._widen(state, k)

    def rescale(self, factor: float) -> None:
        """Follow a covariance that was multiplied by `factor`."""
        self._priors = [factor * prior for prior in self._priors]

    def parameters(self, state: State) -> dict[str, Parameter]:
        """Those that are free."""
        if not self.is_free:
            return {}
        found = zip(self._errors, state[self.block].tolist(), self._is_free, strict=True)
        variances = state.covariance.diagonal()[state.spans[self.block]].tolist()
        return {
            f"{self._sensor}.{e.key}": Parameter(
                e.stated + e.unit * value,
                e.unit * math.sqrt(max(variance, 0.0)),
                e.stated,
                e.tolerance,
            )
            for (e, value, is_free), variance in zip(found, variances, strict=True)
            if is_free
        }

    def _best_shown(self, state: State, feigned: _Sizes) -> int | None:
        """The error with the greatest Bayes factor for its next prior, if that is decisive."""
        span, best, most = state.spans[self.block], None, _DECISIVE
        means, variances = state.mean[span].tolist(), state.covariance.diagonal()[span].tolist()
        for k, variance in enumerate(variances):
            prior, mean = self._priors[k], means[k]
            # A prior that is in use is exchanged only once the readings outweigh it.
            if not 0 < variance < (prior / 4 if self._is_free[k] else math.inf):
                continue
            # Even a flat prior would gain no more than this, which spares most of the work.
            if mean * mean <= 2 * most * (prior - variance):
                continue
            wide = self._next_prior(k)
            gain = _variance_under(variance, prior, wide) / variance
            odds = (mean**2 * (gain - 1) / variance + math.log(gain * prior / wide)) / 2
            if odds > most and abs(mean * gain) > self._slight(k, feigned):
                best, most = k, odds
        return best

    def _slight(self, k: int, feigned: _Sizes) -> float:
        return max(feigned().get(k, 0.0), _SLIGHT * self._errors[k].sigma)

    def _next_prior(self, k: int) -> float:
        return max(self._usual[k] * (_GROSS if self._is_free[k] else 1.0), self._priors[k])

    def _widen(self, state: State, k: int) -> None:
        column, wide = state.spans[self.block].start + k, self._next_prior(k)
        before = state.covariance[column, column]
        after = _variance_under(before, self._priors[k], wide)
        sensitivity = state.covariance[column] / before
        state.retract(sensitivity * state.mean[column] * (after / before - 1))
        state.covariance += (after - before) * np.outer(sensitivity, sensitivity)
        self._priors[k], self._is_free[k], self.is_free = wide, True, True


def _variance_under(variance: float, prior: float, other_prior: float) -> float:
    """What a posterior `variance` would be with the same readings and another prior."""
    return 1 / (max(1 / variance - 1 / prior, 0.0) + 1 / other_prior)
