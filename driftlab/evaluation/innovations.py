"""Tests on one sensor's innovations: their size, their trends and their whiteness.

After Bar-Shalom, Li and Kirubarajan, "Estimation with Applications to Tracking and Navigation",
section 5.4. A long run makes the least flaw significant, so each test gives the size of an effect,
less what chance could account for.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats, Ints, Mask

_CHANCE_SIGMAS = 3.0  # an effect counts only beyond this many of its own sigmas; the usual choice
_OUTLIER_SHARE = 0.01  # of the likelihood's density, which has Cauchy's tails; chosen
_UNSIZED_SIGMAS = 30.0  # how far off a rejected measurement with no NIS is taken to be; chosen


class InnovationSeries(NamedTuple):
    """The fields of one sensor's `Innovation`s, as arrays in the order of their arrival."""

    times: Floats
    nis: Floats
    dof: Floats
    is_accepted: Mask
    whitened: Floats
    """(n, 3), with NaN for the components that were not given."""
    range_m: Floats
    target: Ints
    log_likelihood: Floats

    def pick(self, which: Mask) -> "InnovationSeries":
        return InnovationSeries._make(column[which] for column in self)

    @property
    def mean_nis(self) -> float:
        """Per degree of freedom, of those that were accepted."""
        dof = self.dof[self.is_accepted].sum()
        return float(self.nis[self.is_accepted].sum() / dof) if dof else math.nan

    @property
    def rejected_share(self) -> float:
        return 1 - float(self.is_accepted.mean())

    def robust_log_likelihoods(self) -> Floats:
        """Of each measurement, given those before it. Empty if the sensor gives none.

        The density is the predicted Gaussian with a few outliers. Rejected measurements count too,
        so that neither a narrow gate nor a wild reading decides.
        """
        from scipy.special import gammaln

        if not (is_sized := np.isfinite(self.log_likelihood) & np.isfinite(self.nis)).any():
            return np.empty(0)
        nis, dof = np.where(np.isfinite(self.nis), self.nis, _UNSIZED_SIGMAS**2), self.dof
        gaussian = -(nis + dof * math.log(math.tau)) / 2
        scale = self.log_likelihood - gaussian  # the log of one over the root of det S
        scale[~is_sized] = np.median(scale[is_sized])
        cauchy = gammaln((dof + 1) / 2) - (dof + 1) / 2 * np.log(math.pi * (1 + nis))
        mixed = np.logaddexp(
            gaussian + math.log1p(-_OUTLIER_SHARE), cauchy + math.log(_OUTLIER_SHARE)
        )
        return (mixed + scale)[(dof > 0) & (is_sized | ~self.is_accepted)]

    def nis_interval(self) -> tuple[float, float]:
        """The least and the greatest true NIS that could have given `mean_nis` by chance."""
        from scipy.special import chdtri, ndtr

        dof, tail = self.dof[self.is_accepted].sum(), ndtr(-_CHANCE_SIGMAS)
        total = self.mean_nis * dof
        return float(total / chdtri(dof, tail)), float(total / chdtri(dof, 1 - tail))


def strongest_trend(series: InnovationSeries, causes: Mapping[str, Floats]) -> tuple[str, float]:
    """The cause that some component follows most closely, and how far it moves that, in sigmas.

    Each cause has a value for each innovation. A constant one stands for a bias.
    """
    name, size = "", 0.0
    for cause, values in causes.items():
        for component in series.whitened.T:
            rows = np.isfinite(component + values)
            x, y = values[rows], component[rows]
            if len(x) > 1 and (power := x @ x) > 0:
                rest = (y - x * (x @ y) / power) * x
                found = (abs(x @ y) - _CHANCE_SIGMAS * math.sqrt(rest @ rest + power)) / power
                if (found := found * math.sqrt(power / len(x))) > size:
                    name, size = cause, found
    return name, size


def autocorrelation(series: InnovationSeries) -> float:
    """The greatest of any component, between a target's successive innovations."""
    order = np.argsort(series.target, kind="stable")
    is_pair, found = np.diff(series.target[order]) == 0, 0.0
    for component in series.whitened[order].T:
        rows = is_pair & np.isfinite(component[1:] + component[:-1])
        before, after = component[:-1][rows], component[1:][rows]
        if (power := math.sqrt((before @ before) * (after @ after))) > 0:
            found = max(found, before @ after / power - _CHANCE_SIGMAS / math.sqrt(len(before)))
    return found
