"""The extended Kalman update in Cholesky form, with the right-invariant covariance reset of
Barrau and Bonnabel, "An EKF-SLAM algorithm with consistency properties"."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm

from estimators.core import kalman_kernels
from estimators.core.factors import Factors
from estimators.core.losses import Loss, chi2_gate
from estimators.core.state import State
from estimators.core.state_kernels import local

_ITERATIONS = 5  # of an iterated update; chosen, as enough from a start that is a radian off


class Update(NamedTuple):
    """How well some factors agreed with the state before their update."""

    nis: float
    """The normalized innovation squared, of all of them together."""
    log_det: float
    """Of their whitened innovation covariance."""
    dof: int
    is_accepted: bool = True

    @property
    def log_likelihood(self) -> float:
        return -(self.nis + self.log_det + self.dof * math.log(math.tau)) / 2


def update(
    state: State, factors: Factors, gate: float = 0.0, loss: Loss = None, invariant: bool = True
) -> Update:
    """Fuse `factors` in O(n^2), unless they fail the `gate`: a probability, or zero for none.

    The covariance stays in plain coordinates, where prediction costs O(n). If `invariant`, it is
    carried along with the planar positions, so that a turn of the whole map stays unobservable.
    """
    checked = None
    if gate or loss:
        checked = Update(*kalman_kernels.kalman_step(state.covariance, *factors)[2:])
        if gate and not checked.nis <= chi2_gate(gate, checked.dof):
            return checked._replace(is_accepted=False)
        factors = factors.weighted(np.array([loss(checked.nis)])) if loss else factors
    gaussian = state.mean, state.roles, state.covariance
    rest, nis, log_det, dof = kalman_kernels.update(*gaussian, *factors, invariant)
    if len(rest):  # BLAS takes the transposes as its own column order, and so works in place.
        state.covariance = dgemm(-1.0, rest[0].T, rest[1].T, 1.0, state.covariance.T, 0, 1, 1).T
    return checked or Update(nis, log_det, dof)


def iterated(
    prior: State, factors_at: Callable[[State], Factors], start: State
) -> tuple[State, Update]:
    """The posterior by the iterated EKF, which is Gauss-Newton from `start`. `prior` stays."""
    for _ in range(_ITERATIONS):
        columns, jacobians, residuals = factors_at(start)
        moved = local(prior.mean, prior.roles, start.mean)[columns]
        residuals = residuals + np.einsum("ijk,ik->ij", jacobians, moved)
        start = prior.copy()
        result = update(start, Factors(columns, jacobians, residuals), invariant=False)
    return start, result
