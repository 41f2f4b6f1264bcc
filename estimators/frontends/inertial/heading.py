"""Corrections of the heading that leave the tilt alone, by the Schmidt-Kalman update (Schmidt,
"Application of State-Space Methods to Navigation Problems")."""

import math

import numpy as np

from driftcore.geometry.kernels import rotation_matrix
from estimators.core import kalman, recovery
from estimators.core.factors import Factors
from estimators.core.losses import GATE
from estimators.core.state import State
from estimators.core.state_kernels import local
from estimators.models.imu import ATTITUDE, GYRO_BIAS
from estimators.models.imu_strapdown import attitude_columns, turn_world
from estimators.models.imu_strapdown_kernels import SCALE_AT, SIZE

UNKNOWN_SIGMA = math.pi / math.sqrt(3)  # rad; of a heading that may be anything


def update(state: State, factors: Factors, has_gravity: bool) -> kalman.Update:
    """The gated update. Where gravity gives the tilt, the tilt's error counts in the noise, but of
    the IMU's states only the heading, and the bias and scale about the vertical, are corrected."""
    if not has_gravity:
        return kalman.update(state, factors, GATE)
    posterior = state.copy()
    result = kalman.update(posterior, factors, GATE)
    if result.is_accepted:
        held, attitudes = np.zeros(len(state.mean)), attitude_columns(state)
        held[:SIZE] = 1.0
        for at in attitudes:
            held[at : at + 3] = 1.0, 1.0, 0.0
        projection, up = np.diag(held), rotation_matrix(state[ATTITUDE])[2]
        upright, bias, scale = (
            up[:, None] * up,
            state.spans[GYRO_BIAS],
            slice(SCALE_AT, SCALE_AT + 9),
        )
        projection[bias, bias] -= upright
        projection[scale, scale] -= upright.reshape(9, 1) * upright.ravel()
        step = local(state.mean, state.roles, posterior.mean)
        step -= projection @ step
        kept = projection @ (state.covariance - posterior.covariance) @ projection
        state.covariance, angle = posterior.covariance + kept, step.item(2)
        for at in attitudes:
            step[at + 2] -= angle
        state.retract(step)
        turn_world(state, np.array([0, 0, angle]))
    return result


def forget(state: State, angle: float) -> None:
    """Turn the belief by `angle`, and leave its heading for the next measurement to settle."""
    turn_world(state, np.array([0, 0, angle]), (0.0, 0.0, UNKNOWN_SIGMA))


def doubt(state: State, angle: float, rate: float) -> None:
    """Allow for an error of the heading, and one of the gyro's bias about the vertical."""
    jumps = np.zeros((6, 2))
    jumps[2, 0], jumps[3:, 1] = angle, rate * rotation_matrix(state[ATTITUDE])[2]
    recovery.inflate_along(state, [ATTITUDE, GYRO_BIAS], jumps)
