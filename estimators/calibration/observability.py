"""Which directions among the constants a drive shows, after Cook and Stefanski,
"Simulation-extrapolation estimation in parametric measurement error models".

Noise makes a straight path wiggle, which looks like turns, and so feigns information.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from driftcore.arrays import Floats
from estimators.calibration.linearization import Linearization

# These are chosen.
_MARGIN = 1.5  # on the feigned information, which is itself estimated
_UNSEEN_SHARE = 0.6  # With more of its information feigned, a direction is held.
_STIFFNESS = 10.0  # of that hold, as the ratio of the sigmas without it and with it


class Directions(NamedTuple):
    """Independent combinations of the free constants, each scaled to a sigma of one."""

    rows: Floats
    feigned: Floats
    """The share of each one's information."""

    def holds(self) -> Floats:
        """Whitened rows that keep the unseen ones as stated. Along those the likelihood is nearly
        flat, so the least error of a noise level would drive the fit far off."""
        return _STIFFNESS * self.rows[self.feigned > _UNSEEN_SHARE]

    def discounted(self, information: Floats) -> Floats:
        """With a share f of its information feigned, a variance grows by 1 / (1 - f)^2."""
        shares = (1 - _MARGIN * self.feigned).clip(0, 1) * (self.feigned <= _UNSEEN_SHARE)
        kept = self.rows.T @ (shares[:, None] * np.linalg.inv(self.rows).T)
        return kept @ information @ kept.T


def directions(at: Linearization) -> Directions:
    """Errors as large as the paths' own are added once more, each way."""
    problem, folds = at.problem, at.of_constants()
    plain, mean, found = folds.informations.sum(axis=0), problem.values.mean.copy(), []
    (errors,) = problem.graph((), at.factors).draw_errors(1, np.random.default_rng(0))
    for sign in 1, -1:
        problem.values.retract(sign * errors)
        problem.attach()
        found.append(Linearization(problem, at.free).of_constants().informations.sum(axis=0))
        problem.values.mean[:] = mean
    problem.attach()
    shares, axes = eigh(np.mean(found, axis=0) - plain, plain + np.diag(folds.priors))
    return Directions(np.linalg.inv(axes), shares)
