"""A gyro-aided calibration of a magnetometer: recursive least squares for one field that is fixed
in the world and one offset that is fixed in the body."""

import math

import numpy as np

from driftcore.arrays import Floats
from estimators.core import kalman, manifolds
from estimators.core.factors import Factors
from estimators.core.losses import GATE, chi2_gate
from estimators.core.matrix_kernels import mahalanobis
from estimators.core.state import State
from estimators.models.magnetometer import MeanField

# These are empirical, and are tested on BROAD with injected offsets.
# The first two are shares of the strength.
_OFFSET_SIGMA = 1.0  # before the fit
_MISFIT = 0.02  # by which a steady field may depart from the fit
_PERSISTENCE = 20.0  # so many means count as one, since a misfit comes back with the same pose


class FieldFit:
    """It starts from the offset in use, which stays along any axis that no turn has shown."""

    def __init__(self, mean: MeanField, offset: Floats) -> None:
        field = mean.field - mean.rotation @ offset
        spread = _OFFSET_SIGMA * np.vstack([-mean.rotation, np.eye(3)])
        covariance = spread @ spread.T + np.diag([mean.variance + _MISFIT**2] * 3 + [0] * 3)
        self._state = State()
        self._state.add(["field", "offset"], manifolds.vector(3), [*field, *offset], covariance)
        self._jacobian = np.eye(3, 6)

    @property
    def field(self) -> Floats:
        return self._state["field"]

    @property
    def offset(self) -> Floats:
        return self._state["offset"]

    @property
    def offset_covariance(self) -> Floats:
        narrow = self._state.covariance_of("offset")
        return np.linalg.inv(np.linalg.inv(_PERSISTENCE * narrow) + np.eye(3) / _OFFSET_SIGMA**2)

    def follow(self, mean: MeanField) -> bool:
        """Take `mean` in if it agrees."""
        state, jacobian = self._state, self._jacobian
        jacobian[:, 3:], weight = mean.rotation, 1 / math.sqrt(mean.variance + _MISFIT**2)
        residual, columns = mean.field - jacobian @ state.mean, state.columns("field", "offset")
        factors = Factors(columns[None], weight * jacobian[None], weight * residual[None])
        return kalman.update(state, factors, GATE).is_accepted

    def allows(self, field: Floats) -> bool:
        """Whether the field may be that one."""
        covariance = _PERSISTENCE * self._state.covariance_of("field") + _MISFIT**2 * np.eye(3)
        return mahalanobis(covariance, self.field - field, 0, 3)[0] < chi2_gate(GATE, 3)

    def departs_from(self, offset: Floats) -> bool:
        """Whether it has surely found another offset."""
        covariance = _PERSISTENCE * self._state.covariance_of("offset")
        return mahalanobis(covariance, self.offset - offset, 0, 3)[0] > chi2_gate(GATE, 3)
