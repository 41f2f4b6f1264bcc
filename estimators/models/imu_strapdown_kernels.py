"""Compiled strapdown integration, with the covariance carried forward once for many samples, after
Forster et al., "On-Manifold Preintegration for Real-Time Visual-Inertial Odometry".

The kernels share `sums`, an array of `ROWS` by 3 that holds the attitude now and the integrals
since the Gaussian was last advanced. The state begins with the blocks whose columns are below.
"""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.kernels import (
    quaternion_of,
    rotated,
    rotation_matrix,
    rotation_vector,
    turned,
    wrap,
)
from driftcore.jit import Matrix, Stack, Triple, Vector, Written, kernel, subroutine
from driftcore.sensors import GRAVITY
from estimators.core.matrix_kernels import congruent, inverse, squared_norm
from estimators.core.state_kernels import propagate, submatrix

# The first column of each block of the state, and how many columns they have in all.
BIAS_AT, SCALE_AT, ACCEL_BIAS_AT, DELAY_AT, CRUISE_AT = 3, 6, 15, 18, 19
SWAY_AT, SIZE = 22, 28  # The sway is followed by two stages of a low-pass filter.

# The rows of `sums`. The first three are the rotation R, from the body to the world.
NEWEST_RATE = 3  # in the body's axes, corrected
SHIFT = 4  # a rotation vector, which `attitude_now` adds
TOTALS = 5  # the duration, the variance of each angle, and the time for which there was a force
RATE, FORCE = 6, 7  # the integrals of the samples as they came
SPIN = 8  # those of the squared rates about the world's axes
GAIN, _TRAVEL = 9, 10  # that of the force in world axes, less the cruise's share; and its integral
_SWEPT = 11  # that of R (rate x force)
_TURNED = 12  # three rows: that of R
_SCALED = 15  # nine rows: that of R times each component of the rate
ROWS = 24

_MOST_FORCE = 1e4  # m/s^2, beyond the range of any IMU


@subroutine
def _turn_body(rotation: Floats, x: float, y: float, z: float) -> None:
    """Multiply the first three rows, in place and from the right, by a rotation vector's matrix."""
    angle = max(math.sqrt(x * x + y * y + z * z), 1e-30)
    sine, versine = math.sin(angle) / angle, 2 * (math.sin(angle / 2) / angle) ** 2
    for row in range(3):
        a, b, c = rotation[row, 0], rotation[row, 1], rotation[row, 2]
        d, e, f = b * z - c * y, c * x - a * z, a * y - b * x
        rotation[row, 0] = a + sine * d + versine * (e * z - f * y)
        rotation[row, 1] = b + sine * e + versine * (f * x - d * z)
        rotation[row, 2] = c + sine * f + versine * (d * y - e * x)


@subroutine
def _cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@subroutine
def _three(values: Floats, at: int) -> Triple:
    return values[at], values[at + 1], values[at + 2]


@subroutine
def _dot(values: Floats, at: int, vector: Triple) -> float:
    x, y, z = _three(values, at)
    return x * vector[0] + y * vector[1] + z * vector[2]


@subroutine
def _less(sample: Floats, mean: Floats, at: int) -> Triple:
    return sample[0] - mean[at], sample[1] - mean[at + 1], sample[2] - mean[at + 2]


@kernel
def integrate(
    sums: Written[Matrix],
    mean: Vector,
    rate: Vector,
    force: Vector,
    duration: float,
    variance: float,
) -> float:
    """Add an `ImuIncrement`, and give the duration that the sums now cover."""
    raw = _less(rate, mean, BIAS_AT)
    x, y = raw[0] - _dot(mean, SCALE_AT, raw), raw[1] - _dot(mean, SCALE_AT + 3, raw)
    z, half = raw[2] - _dot(mean, SCALE_AT + 6, raw), duration / 2
    _turn_body(sums, x * half, y * half, z * half)
    for row in range(3):
        sums[RATE, row] += rate[row] * duration
        sums[SPIN, row] += _dot(sums[row], 0, (x, y, z)) ** 2 * duration
        for column in range(3):
            sums[_TURNED + row, column] += sums[row, column] * duration
            for k in range(3):
                sums[_SCALED + 3 * k + row, column] += sums[row, column] * raw[k] * duration
    # A driver with no accelerometer sends NaN or zeros.
    if 0 < abs(force[0]) + abs(force[1]) + abs(force[2]) < _MOST_FORCE:
        felt = _less(force, mean, ACCEL_BIAS_AT)
        swept, inward = _cross((x, y, z), felt), _cross((x, y, z), _three(mean, CRUISE_AT))
        for row in range(3):
            axis = sums[row]
            lag = _dot(axis, 0, swept)
            gain = (_dot(axis, 0, felt) - _dot(axis, 0, inward) - mean[DELAY_AT] * lag) * duration
            sums[_TRAVEL, row] += (sums[GAIN, row] + gain / 2) * duration
            sums[GAIN, row] += gain
            sums[_SWEPT, row] += lag * duration
            sums[FORCE, row] += force[row] * duration
        sums[TOTALS, 2] += duration
    _turn_body(sums, x * half, y * half, z * half)
    sums[NEWEST_RATE, 0], sums[NEWEST_RATE, 1], sums[NEWEST_RATE, 2] = x, y, z
    sums[TOTALS, 0] += duration
    sums[TOTALS, 1] += variance
    return float(sums[TOTALS, 0])


@subroutine
def _attitude_jacobian(sums: Floats) -> Floats:
    """Of the attitude now, by the state's attitude and the gyro's errors."""
    jacobian = np.zeros((3, ACCEL_BIAS_AT))
    for row in range(3):
        jacobian[row, row] = 1.0
        for column in range(3):
            jacobian[row, BIAS_AT + column] = -sums[_TURNED + row, column]
            for k in range(3):
                jacobian[row, SCALE_AT + 3 * column + k] = -sums[_SCALED + 3 * k + row, column]
    return jacobian


@subroutine
def _gain_jacobian(sums: Floats, turning: Floats, before: Floats) -> Floats:
    """Of the sway's change. Its error is right-invariant, so a tilt acts on gravity alone and never
    on the measured force. That keeps the heading unobservable."""
    jacobian, felt_s = np.zeros((2, SWAY_AT)), sums[TOTALS, 2]
    share = felt_s / sums[TOTALS, 0]
    for row in range(2):
        lever = (1 - 2 * row) * GRAVITY * felt_s
        for k in range(ACCEL_BIAS_AT):
            jacobian[row, k] = lever * turning[1 - row, k] * (1.0 if k < BIAS_AT else 0.5)
        for k in range(3):
            jacobian[row, ACCEL_BIAS_AT + k] = -share * sums[_TURNED + row, k]
            jacobian[row, CRUISE_AT + k] = share * (before[row, k] - sums[row, k])
        jacobian[row, DELAY_AT] = -sums[_SWEPT, row]
    return jacobian


@kernel
def advance(
    mean: Written[Vector], covariance: Written[Matrix], sums: Matrix, smoothing_s: float
) -> float:
    """Carry the Gaussian over the sums, with no noise. Gives the variance that the errors of the
    attitude and the biases give each horizontal axis of the mean force."""
    duration, turning, doubt = sums[TOTALS, 0], _attitude_jacobian(sums), 0.0
    gaining, columns = _gain_jacobian(sums, turning, rotation_matrix(mean)), np.arange(SIZE)
    swaying, gain = np.zeros((SIZE - SWAY_AT, SIZE)), -math.expm1(-duration / smoothing_s)
    for row in range(2):
        at = SWAY_AT + row
        swaying[row, at], swaying[2 + row, at], swaying[2 + row, at + 2] = 1.0, gain, 1 - gain
        for k in range(SWAY_AT):
            swaying[row, k], swaying[2 + row, k] = gaining[row, k], gain * gaining[row, k] / 2
        for k in range(DELAY_AT):
            for n in range(DELAY_AT):
                doubt += gaining[row, k] * covariance[k, n] * gaining[row, n]
        for k in range(SIZE):
            swaying[4 + row, k] = gain * swaying[2 + row, k]
        swaying[4 + row, at + 4] = 1 - gain
        mean[at + 2] += gain * (mean[at] + sums[_TRAVEL, row] / duration - mean[at + 2])
        mean[at + 4] += gain * (mean[at + 2] - mean[at + 4])
        mean[at] += sums[GAIN, row]
    propagate(covariance, SWAY_AT, columns, swaying, np.zeros((len(swaying), len(swaying))))
    propagate(covariance, 0, columns[:ACCEL_BIAS_AT], turning, np.zeros((3, 3)))
    mean[0], mean[1], mean[2] = rotation_vector(sums[:3])
    return doubt / (2 * duration**2)


@kernel
def diffuse(
    covariance: Written[Matrix], sums: Matrix, imu: Triple, gyro: Triple, walk: tuple[float, float]
) -> None:
    """Add the noise of the time that the sums cover. All but the first figure are per second.

    `imu` has a factor on the angles' variance, and the variances of the two biases. `gyro` has more
    for each angle, for the tilt, and for the bias about horizontal axes. `walk` has those of the
    sway alone, and of the cruise at the sway's cost.
    """
    duration = sums[TOTALS, 0]
    for k in range(3):
        covariance[k, k] += imu[0] * sums[TOTALS, 1] + (gyro[0] + gyro[1] * (k < 2)) * duration
        covariance[BIAS_AT + k, BIAS_AT + k] += (imu[1] + gyro[2]) * duration
        for n in range(3):
            covariance[BIAS_AT + k, BIAS_AT + n] -= gyro[2] * duration * (sums[2, k] * sums[2, n])
        covariance[ACCEL_BIAS_AT + k, ACCEL_BIAS_AT + k] += imu[2] * duration
        covariance[CRUISE_AT + k, CRUISE_AT + k] += walk[1] * duration
        for row in range(2):
            covariance[CRUISE_AT + k, SWAY_AT + row] -= walk[1] * duration * sums[row, k]
            covariance[SWAY_AT + row, CRUISE_AT + k] -= walk[1] * duration * sums[row, k]
    for k in range(SWAY_AT, SWAY_AT + 2):
        covariance[k, k] += (walk[0] + walk[1]) * duration


@kernel
def restart(sums: Written[Matrix], mean: Vector) -> None:
    """Empty the sums, and start from the state's attitude."""
    rotation = rotation_matrix(mean)
    for column in range(3):
        for row in range(3):
            sums[row, column] = rotation[row, column]
        for row in range(TOTALS, ROWS):
            sums[row, column] = 0.0


@kernel
def favour_small_bias(
    sums: Written[Matrix], mean: Vector, covariance: Matrix, mixture: Triple
) -> None:
    """Set the shift to what the attitude would gain if the prior of the accelerometer's bias were a
    mixture. `mixture` has the sigma that the filter has used, a narrower one, and the odds on that.
    The readings change those odds by the Savage-Dickey density ratio."""
    wide, narrow, at = mixture[0] ** 2, mixture[1] ** 2, ACCEL_BIAS_AT
    spread, bias = submatrix(covariance, np.arange(at, at + 3)), mean[at : at + 3]
    for k in range(3):
        spread[k, k] += narrow
    information, volume = inverse(spread)
    odds = mixture[2] * math.exp(-squared_norm(bias, information) / 2)
    odds *= math.sqrt((wide + narrow) ** 3 / volume)
    body = _three(mean, at)
    pull = (
        _dot(information[0], 0, body),
        _dot(information[1], 0, body),
        _dot(information[2], 0, body),
    )
    for k in range(3):
        sums[SHIFT, k] = -odds / (1 + odds) * _dot(covariance[k], at, pull) if wide > 0 else 0.0


@kernel
def covariance_now(covariance: Matrix, sums: Matrix, variance: float, since: int) -> Floats:
    """Of the attitude now, with `variance` added to each angle. If `since` is not negative, it is
    that of the turn since the attitude which starts at that column."""
    turning, result = _attitude_jacobian(sums), np.zeros((3, 3))
    for row in range(3):
        result[row, row] += variance
    for k in range(ACCEL_BIAS_AT):
        x = y = z = 0.0  # a column of the Jacobian times the covariance
        for n in range(ACCEL_BIAS_AT):
            entry = covariance[n, k]
            x, y, z = (
                x + turning[0, n] * entry,
                y + turning[1, n] * entry,
                z + turning[2, n] * entry,
            )
        for column in range(3):
            result[0, column] += x * turning[column, k]
            result[1, column] += y * turning[column, k]
            result[2, column] += z * turning[column, k]
    for row in range(3):
        for column in range(3 if since >= 0 else 0):
            for k in range(ACCEL_BIAS_AT):
                result[row, column] -= covariance[since + row, k] * turning[column, k]
                result[row, column] -= turning[row, k] * covariance[k, since + column]
            result[row, column] += covariance[since + row, since + column]
    return result


@kernel
def attitude_now(
    covariance: Matrix, sums: Matrix, timing: Triple, since: int
) -> tuple[Floats, Floats]:
    """The quaternion and `covariance_now`. `timing` has the time for which the newest rate goes on,
    that time's sigma, and a variance for each angle."""
    lead, sigma, variance = timing
    result, rate = covariance_now(covariance, sums, variance, since), _three(sums[NEWEST_RATE], 0)
    world = _dot(sums[0], 0, rate), _dot(sums[1], 0, rate), _dot(sums[2], 0, rate)
    for row in range(3):
        for column in range(row + 1):
            result[row, column] += sigma**2 * world[row] * world[column]
            result[column, row] = result[row, column]
    x, y, z = _three(sums[SHIFT], 0) if since < 0 else (0.0, 0.0, 0.0)
    now = rotated(sums[:3], x + lead * world[0], y + lead * world[1], z + lead * world[2])
    return quaternion_of(now), result


@kernel
def turn_attitude(quaternion: Written[Vector], covariance: Written[Matrix], turn: Matrix) -> None:
    """Take an attitude into the axes that the rotation `turn` leads to."""
    by, vector, w = quaternion_of(turn), _three(quaternion, 0), quaternion[3]
    across, spread = _cross(_three(by, 0), vector), congruent(covariance, turn.T.copy())
    quaternion[3] = by[3] * w - _dot(by, 0, vector)
    for k in range(3):
        quaternion[k] = by[3] * vector[k] + w * by[k] + across[k]
        for n in range(k + 1):
            covariance[k, n] = covariance[n, k] = spread[k, n]


@kernel
def with_yaw(
    quaternion: Written[Vector], covariance: Written[Matrix], yaw: float, variance: float
) -> None:
    """Turn an attitude about the vertical until it has that yaw, with an error of its own."""
    x, y, z, w = quaternion[0], quaternion[1], quaternion[2], quaternion[3]
    turn = yaw - math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    half_cos, half_sin = turned(wrap(turn) / 2, 1.0, 0.0)
    quaternion[0], quaternion[1] = half_cos * x - half_sin * y, half_cos * y + half_sin * x
    quaternion[2], quaternion[3] = half_cos * z + half_sin * w, half_cos * w - half_sin * z
    # The tilt's covariance has a round part, and one that turns twice as far as its axes.
    mean, lean = (
        (covariance[0, 0] + covariance[1, 1]) / 2,
        (covariance[0, 0] - covariance[1, 1]) / 2,
    )
    lean, shear = turned(2 * turn, lean, covariance[0, 1])
    covariance[0, 0], covariance[1, 1] = mean + lean, mean - lean
    covariance[0, 1] = covariance[1, 0] = shear
    covariance[0, 2] = covariance[2, 0] = covariance[1, 2] = covariance[2, 1] = 0.0
    covariance[2, 2] = variance


@kernel
def add_field(field_sums: Written[Stack], sums: Matrix, field: Vector) -> None:
    """Add a magnetometer's sample to (2, 3, 3) sums. The first is that of R. The rows of the second
    are those of R field and of R rate, and then the count."""
    body = _three(field, 0)
    if not 0 < abs(body[0]) + abs(body[1]) + abs(body[2]) < 1e30:
        return
    rate = _three(sums[NEWEST_RATE], 0)
    for row in range(3):
        field_sums[1, 0, row] += _dot(sums[row], 0, body)
        field_sums[1, 1, row] += _dot(sums[row], 0, rate)
        for column in range(3):
            field_sums[0, row, column] += sums[row, column]
    field_sums[1, 2, 0] += 1
