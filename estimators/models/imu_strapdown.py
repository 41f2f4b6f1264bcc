"""An IMU's error-state model, whose samples are summed and then applied together.

The velocity is in two parts. The *cruise* is steady in the body's axes, as a vehicle's is, and
explains the centripetal force. The *sway* is the horizontal rest, in world axes, as a hand gives.
"""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.kernels import rotation_vector
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.estimate import Attitude, ImuBias
from driftcore.interfaces.prior import Prior
from driftcore.jit import Triple
from driftcore.sensors import Imu, ImuSensor
from estimators.core import manifolds
from estimators.core.factors import Factors
from estimators.core.state import State
from estimators.models import imu
from estimators.models import imu_strapdown_kernels as kernels
from estimators.models.imu import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, GYRO_SCALE

ACCEL_DELAY, CRUISE, SWAY = "accelerometer delay", "cruise", "sway"

# These sigmas are chosen for a wheeled, flying or hand-held rig.
_UNKNOWN_TILT = 0.3  # rad; of a frame that was levelled by one sample, on the move
_MISALIGNMENT = 0.5  # between the gyro's axes, as a share of the sigma of their scale
_ACCEL_DELAY_S = 0.002  # behind the gyro, since their low-pass filters differ
_CRUISE_M_S, _SWAY_M_S = 3.0, 1.0  # at the start


class Stretch(NamedTuple):
    """What the IMU felt between two advances of the state."""

    duration: float
    rate: list[float]
    force: list[float]
    """The integrals of the samples, in the body's axes."""
    felt_s: float
    """For how long there was a force."""
    acceleration: complex
    """The mean change of the sway, as x + i y."""


class Strapdown:
    """A `state` as of the last advance, and the samples since. Between `advance` and `restart` the
    state is current, and may be corrected."""

    def __init__(self, prior: Prior, sensor: ImuSensor, first: Imu) -> None:
        self.state = _start_state(prior, sensor, first)
        self.sums = np.zeros((kernels.ROWS, 3))
        self.rotation = self.sums[:3]
        """A view of the attitude after the newest sample."""
        self._walks, self._columns = imu.bias_walks(sensor), np.arange(kernels.SIZE)[None]
        self.restart()

    def stretch(self) -> Stretch:
        (duration, _, felt_s), rate, force, gain = self.sums[
            kernels.TOTALS : kernels.TRAVEL
        ].tolist()
        return Stretch(duration, rate, force, felt_s, complex(*gain[:2]) / (felt_s or 1.0))

    def advance(self, factor: float, walk: Triple) -> tuple[Factors, float]:
        """`factor` is on the IMU's variances, and `walk` is as in the kernel. Gives the claim that
        the mean sway was zero, with a sigma of 1 m/s, and the variance of `Stretch.acceleration`
        that the state's errors explain."""
        state, noise = self.state, (factor, factor * self._walks[0], factor * self._walks[1])
        jacobian, residual, doubt = kernels.advance(
            state.mean, state.covariance, self.sums, noise, walk
        )
        return Factors(self._columns, jacobian, residual), doubt

    def restart(self) -> None:
        kernels.restart(self.sums, self.state.mean)

    def attitude(self, factor: float, lead: float, lead_sigma: float, variance: float) -> Attitude:
        """As it is `lead` seconds after the newest sample, with `variance` added to each angle."""
        variance += factor * self.sums.item(kernels.TOTALS, 1)
        timing = lead, lead_sigma, variance
        return Attitude(*kernels.attitude_now(self.state.covariance, self.sums, timing))

    def covariance_since(self, clone: Hashable, factor: float) -> Floats:
        """Of the turn from a clone of the attitude to the newest sample."""
        variance, since = factor * self.sums.item(kernels.TOTALS, 1), self.state.spans[clone].start
        return kernels.covariance_now(self.state.covariance, self.sums, variance, since)

    def bias(self) -> ImuBias:
        return ImuBias(self.state[GYRO_BIAS].copy(), self.state[ACCEL_BIAS].copy())

    def parameters(self, name: str) -> dict[str, Parameter]:
        mean, sigmas = self.state.mean.tolist(), np.sqrt(self.state.covariance.diagonal()).tolist()
        return {
            f"{name}.{key}": Parameter(unit * mean[column], unit * sigmas[column])
            for key, column, unit in _PARAMETERS
        }


_PARAMETERS = [
    (key.format(axis), at + stride * k, unit)
    for key, at, stride, unit in (
        ("gyro_bias_{}_deg_s", kernels.BIAS_AT, 1, math.degrees(1)),
        ("gyro_scale_error_{}", kernels.SCALE_AT, 4, 1.0),
        ("accel_bias_{}_m_s2", kernels.ACCEL_BIAS_AT, 1, 1.0),
    )
    for k, axis in enumerate("xyz")
]


def _start_state(prior: Prior, sensor: ImuSensor, first: Imu) -> State:
    """The blocks are in the order that the kernels expect."""
    state, given, covariance = State(), prior.attitude, 1e-12 * np.eye(3)
    if not given:
        yaw_variance = prior.start_covariance[2, 2] if prior.start else 0.0
        covariance += np.diag([_UNKNOWN_TILT**2, _UNKNOWN_TILT**2, yaw_variance])
    elif given.covariance is not None:
        covariance += given.covariance
    rotation = rotation_vector(imu.start_rotation(prior, first))
    state.add([ATTITUDE], manifolds.SO3, rotation, covariance)
    scales = sensor.gyro_scale_sigma * np.where(np.eye(3), 1.0, _MISALIGNMENT).ravel()
    for name, sigmas in (
        (GYRO_BIAS, np.full(3, math.radians(sensor.gyro_bias_deg_s))),
        (GYRO_SCALE, scales),
        (ACCEL_BIAS, np.full(3, sensor.accel_bias_m_s2)),
        (ACCEL_DELAY, np.full(1, _ACCEL_DELAY_S)),
        (CRUISE, np.full(3, _CRUISE_M_S)),
        (SWAY, np.full(2, _SWAY_M_S)),
    ):
        state.add([name], manifolds.vector(len(sigmas)), 0 * sigmas, np.diag(sigmas**2))
    return state
