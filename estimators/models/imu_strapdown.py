"""An IMU's error-state model, whose samples are summed and then applied together.

The velocity is in two parts. The *cruise* is steady in the body's axes, as a vehicle's is, and
explains the centripetal force. The *sway* is the horizontal rest, in world axes, as a hand gives.
"""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.kernels import rotation_matrix, rotation_vector
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.estimate import Attitude, ImuBias
from driftcore.interfaces.prior import Prior
from driftcore.jit import Triple
from driftcore.sensors import Imu, ImuSensor
from estimators.core import manifolds
from estimators.core.factors import Factors
from estimators.core.state import State, Values
from estimators.models import imu
from estimators.models import imu_strapdown_kernels as kernels
from estimators.models.imu import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, GYRO_SCALE

ACCEL_DELAY, CRUISE, SWAY = "accelerometer delay", "cruise", "sway"

# These sigmas are chosen for a wheeled, flying or hand-held rig.
UNKNOWN_TILT = 0.3  # rad; of a frame that was levelled by one sample, on the move
_MISALIGNMENT = 0.5  # between the gyro's axes, as a share of the sigma of their scale
_ACCEL_DELAY_S = 0.002  # behind the gyro, since their low-pass filters differ
_CRUISE_M_S, _SWAY_M_S = 3.0, 1.0  # at the start

# These are empirical, and are tested on BROAD and EuRoC V1_01.
_SMOOTHING_S = 0.7  # the time constant of each stage of the sway's low-pass filter
_SMALL_BIAS = 0.1, 4.0  # a calibrated accelerometer's share of the rig's sigma, and the odds on one

_LEAST_VARIANCE = 1e-12  # rad^2, which keeps the first covariance positive definite
_IDENTITY = np.eye(2)[None]
_PARAMETERS = [
    (key.format(axis), at + stride * k, unit)
    for key, at, stride, unit in (
        ("gyro_bias_{}_deg_s", kernels.BIAS_AT, 1, math.degrees(1)),
        ("gyro_scale_error_{}", kernels.SCALE_AT, 4, 1.0),
        ("accel_bias_{}_m_s2", kernels.ACCEL_BIAS_AT, 1, 1.0),
    )
    for k, axis in enumerate("xyz")
]


class Stretch(NamedTuple):
    """What the IMU felt between two advances of the state."""

    duration: float
    felt_s: float
    """For how long there was a force."""
    rate: list[float]
    force: list[float]
    """The integrals of the samples, in the body's axes."""
    tumbling: float
    """The mean squared rate about horizontal axes."""
    gain: list[float]
    """The integral of the force in world axes, less the cruise's centripetal one."""


class Walk(NamedTuple):
    """Variances that a second adds, beyond the rig's."""

    gyro: Triple = (0.0, 0.0, 0.0)
    """To each angle, to the tilt, and to the gyro's bias about horizontal axes."""
    velocity: tuple[float, float] = (0.0, 0.0)
    """To the sway alone, and to the cruise at the sway's cost."""


class Strapdown:
    """A `state` as of the last advance, and the samples since. Between `advance` and `restart` the
    state is current, and may be corrected. A `factor` is on all the IMU's variances."""

    def __init__(self, prior: Prior, sensor: ImuSensor, first: Imu, is_askew: bool) -> None:
        self.state = _start_state(prior, sensor, first, is_askew)
        self.sums = np.zeros((kernels.ROWS, 3))
        self.rotation = self.sums[:3]
        """A view of the attitude after the newest sample."""
        self._walks, sigma = imu.bias_walks(sensor), sensor.accel_bias_m_s2
        self._mixture = sigma, _SMALL_BIAS[0] * sigma, _SMALL_BIAS[1]
        self.restart()

    def stretch(self) -> Stretch:
        totals, rate, force, spin, gain = self.sums[kernels.TOTALS : kernels.GAIN + 1].tolist()
        tumbling = (spin[0] + spin[1]) / (totals[0] or 1.0)
        return Stretch(totals[0], totals[2], rate, force, tumbling, gain)

    def advance(self, factor: float, walk: Walk) -> float:
        """Gives the variance that the state's errors gave each horizontal axis of the force."""
        state, noise = self.state, (factor, factor * self._walks[0], factor * self._walks[1])
        doubt = kernels.advance(state.mean, state.covariance, self.sums, _SMOOTHING_S)
        kernels.diffuse(state.covariance, self.sums, noise, *walk)
        return doubt

    def restart(self) -> None:
        kernels.restart(self.sums, self.state.mean)
        kernels.favour_small_bias(self.sums, self.state.mean, self.state.covariance, self._mixture)

    def attitude(
        self,
        factor: float,
        ahead: imu.ImuIncrement | None,
        lag: tuple[float, float],
        since: Hashable = None,
    ) -> Attitude:
        """As it would be after `ahead`, and a lag with its sigma, while the state stays. With the
        name of a clone of the attitude, the covariance is that of the turn `since` then."""
        sums, at = self.sums, self.state.spans[since].start if since else -1
        if ahead:
            kernels.integrate(sums := sums.copy(), self.state.mean, *ahead)
        timing = *lag, _LEAST_VARIANCE + factor * sums.item(kernels.TOTALS, 1)
        return Attitude(*kernels.attitude_now(self.state.covariance, sums, timing, at))

    def covariance_since(self, factor: float, clone: Hashable) -> Floats:
        """Of the turn from a clone of the attitude to the newest sample."""
        variance, at = factor * self.sums.item(kernels.TOTALS, 1), self.state.spans[clone].start
        return kernels.covariance_now(self.state.covariance, self.sums, variance, at)

    def bias(self) -> ImuBias:
        return ImuBias(self.state[GYRO_BIAS].copy(), self.state[ACCEL_BIAS].copy())

    def parameters(self, name: str) -> dict[str, Parameter]:
        mean, variances = self.state.mean.tolist(), self.state.covariance.diagonal().tolist()
        return {
            f"{name}.{key}": Parameter(unit * mean[at], unit * math.sqrt(max(variances[at], 0.0)))
            for key, at, unit in _PARAMETERS
        }


def no_sway(values: Values, variance: float) -> Factors:
    """That the smoothed sway is zero. Swinging ties the velocity to the attitude, cycle after
    cycle, and unless it were smoothed away it would pass for the accelerometer's bias."""
    weight, columns = variance**-0.5, values.columns(SWAY)[None, -2:]
    return Factors(columns, weight * _IDENTITY, -weight * values.mean[columns])


def attitude_columns(values: Values) -> list[int]:
    """The first columns of the attitude and of its clones."""
    return [at for at, role in enumerate(values.roles.tolist()) if role == manifolds.ROTATION_X]


def turn_world(state: State, turn: Floats, sigmas: Triple = (0.0, 0.0, 0.0)) -> None:
    """Turn the attitude and its clones by a rotation vector, which has those sigmas. Their errors
    and the sway are in world axes, and turn along."""
    rotation, size = rotation_matrix(turn), len(state.mean)
    change, step, spread = np.eye(size), np.zeros(size), np.zeros((size, 3))
    for at in attitude_columns(state):
        change[at : at + 3, at : at + 3], step[at : at + 3] = rotation, turn
        spread[at, 0], spread[at + 1, 1], spread[at + 2, 2] = sigmas
    for at in range(kernels.SWAY_AT, kernels.SIZE, 2):
        change[at : at + 2, at : at + 2] = rotation[:2, :2]
    state[SWAY][:] = (state[SWAY].reshape(-1, 2) @ rotation[:2, :2].T).ravel()
    covariance = change @ state.covariance @ change.T + spread @ spread.T
    state.covariance = (covariance + covariance.T) / 2
    state.retract(step)


def forget_velocity(state: State) -> None:
    for name, sigma in (CRUISE, _CRUISE_M_S), (SWAY, _SWAY_M_S):
        state.assign(name, 0.0, sigma**2 * np.eye(len(state[name])))


def _start_state(prior: Prior, sensor: ImuSensor, first: Imu, is_askew: bool) -> State:
    """The blocks are in the order that the kernels expect."""
    state, given, covariance = State(), prior.attitude, np.zeros((3, 3))
    if not given:
        yaw_variance = prior.start_covariance[2, 2] if prior.start else 0.0
        covariance += np.diag([UNKNOWN_TILT**2, UNKNOWN_TILT**2, yaw_variance])
    elif given.covariance is not None:
        covariance += given.covariance
    rotation = rotation_vector(imu.start_rotation(prior, first))
    state.add([ATTITUDE], manifolds.SO3, rotation, covariance)
    scales = sensor.gyro_scale_sigma * np.where(np.eye(3), 1.0, _MISALIGNMENT * is_askew).ravel()
    for name, sigmas in (
        (GYRO_BIAS, np.full(3, math.radians(sensor.gyro_bias_deg_s))),
        (GYRO_SCALE, scales),
        (ACCEL_BIAS, np.full(3, sensor.accel_bias_m_s2)),
        (ACCEL_DELAY, np.full(1, _ACCEL_DELAY_S)),
        (CRUISE, np.full(3, _CRUISE_M_S)),
        (SWAY, np.full(kernels.SIZE - kernels.SWAY_AT, _SWAY_M_S)),
    ):
        state.add([name], manifolds.vector(len(sigmas)), 0 * sigmas, np.diag(sigmas**2))
    return state
