"""Corrections of the heading that leave the tilt alone, by the Schmidt-Kalman update (Schmidt,
"Application of State-Space Methods to Navigation Problems")."""

import math

import numpy as np

from driftcore.geometry.kernels import rotation_matrix
from estimators.core import kalman, recovery
from estimators.core.factors import Factors
from estimators.core.losses import GATE
from estimators.core.manifolds import ROTATION_X
from estimators.core.state import State
from estimators.core.state_kernels import local, propagate, retract
from estimators.models import imu_strapdown_kernels as layout
from estimators.models.imu import ATTITUDE, GYRO_BIAS

UNKNOWN_SIGMA = math.pi / math.sqrt(3)  # rad; of a heading that may be anything
_HOLD_SCALE = False


def update(state: State, factors: Factors, has_gravity: bool) -> kalman.Update:
    """The gated update. Where gravity gives the tilt, the tilt's error counts in the noise, but
    neither it nor what drives it is corrected."""
    if not has_gravity:
        return kalman.update(state, factors, GATE)
    posterior = state.copy()
    result = kalman.update(posterior, factors, GATE)
    if result.is_accepted:
        up, held = rotation_matrix(state[ATTITUDE])[2], np.zeros(len(state.mean))
        held[layout.SCALE_AT if _HOLD_SCALE else layout.ACCEL_BIAS_AT : layout.SIZE] = 1.0
        for at in _attitudes(state):
            held[at : at + 2] = 1.0
        projection, bias = np.diag(held), state.spans[GYRO_BIAS]
        projection[bias, bias] = np.eye(3) - np.outer(up, up)
        step = local(state.mean, state.roles, posterior.mean)
        step -= projection @ step
        kept = projection @ (state.covariance - posterior.covariance) @ projection
        state.covariance = posterior.covariance + (kept + kept.T) / 2
        angle = float(step[2])
        for at in _attitudes(state):
            step[at + 2] -= angle
        state.retract(step)
        turn(state, angle)
    return result


def turn(state: State, angle: float) -> None:
    """Turn the belief about the vertical, with all of it that is in world axes."""
    rotation, step = (
        rotation_matrix(np.array([0, 0, angle]))[:2, :2].copy(),
        np.zeros(len(state.mean)),
    )
    for at in *_attitudes(state), layout.SWAY_AT:
        propagate(state.covariance, at, np.arange(at, at + 2), rotation, np.zeros((2, 2)))
    step[np.add(_attitudes(state), 2)] = angle
    retract(state.mean, state.roles, step)
    sway = state.mean[layout.SWAY_AT : layout.SIZE]
    sway[:] = rotation @ sway


def forget(state: State, angle: float) -> None:
    """Turn the belief by `angle`, and leave its heading for the next measurement to settle."""
    turn(state, angle)
    columns = np.add(_attitudes(state), 2)
    state.covariance[np.ix_(columns, columns)] += UNKNOWN_SIGMA**2


def doubt_bias(state: State, rate: float) -> None:
    """Allow for an error of so many rad/s in the gyro's bias about the vertical."""
    recovery.inflate_along(state, [GYRO_BIAS], rate * rotation_matrix(state[ATTITUDE])[2:].T)


def _attitudes(state: State) -> list[int]:
    """The first columns of the attitude and of its clones."""
    return [at for at, role in enumerate(state.roles.tolist()) if role == ROTATION_X]
