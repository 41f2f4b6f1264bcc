"""Compiled strapdown integration, with the covariance carried forward once for many samples, after
Forster et al., "On-Manifold Preintegration for Real-Time Visual-Inertial Odometry".

The kernels share `sums`, an array of `ROWS` by 3 that holds the attitude now and the integrals
since the Gaussian was last advanced. The state begins with the blocks whose columns are below.
"""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.kernels import quaternion_of, rotated, rotation_matrix, rotation_vector
from driftcore.jit import Matrix, Stack, Triple, Vector, Written, kernel, subroutine
from estimators.core.state_kernels import propagate

# The first column of each block of the state, and how many columns they have in all.
BIAS_AT, SCALE_AT, ACCEL_BIAS_AT, DELAY_AT, CRUISE_AT, SWAY_AT, SIZE = 3, 6, 15, 18, 19, 22, 24

# The rows of `sums`. The first three are the rotation R, from the body to the world.
NEWEST_RATE = 3  # in the body's axes, corrected
TOTALS = 4  # the duration, the variance of each angle, and the time for which there was a force
RATE, FORCE = 5, 6  # the integrals of the samples as they came
GAIN, TRAVEL = 7, 8  # the change of the sway, and its integral
_SWEPT = 9  # the integral of R (rate x force)
_TURNED = 10  # three rows: that of R
_SCALED = 13  # nine rows: that of R times each component of the rate
ROWS = 22

_GRAVITY = 9.81  # m/s^2; it serves Jacobians alone, so the local value does not matter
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
def _dot(values: Floats, at: int, vector: Triple) -> float:
    return values[at] * vector[0] + values[at + 1] * vector[1] + values[at + 2] * vector[2]  # type: ignore[no-any-return]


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
        for column in range(3):
            sums[_TURNED + row, column] += sums[row, column] * duration
            for k in range(3):
                sums[_SCALED + 3 * k + row, column] += sums[row, column] * raw[k] * duration
    if abs(force[0]) + abs(force[1]) + abs(force[2]) < _MOST_FORCE:
        felt = _less(force, mean, ACCEL_BIAS_AT)
        swept = _cross((x, y, z), felt)
        inward = _cross((x, y, z), (mean[CRUISE_AT], mean[CRUISE_AT + 1], mean[CRUISE_AT + 2]))
        for row in range(3):
            axis = sums[row]
            lag = _dot(axis, 0, swept)
            gain = (_dot(axis, 0, felt) - _dot(axis, 0, inward) - mean[DELAY_AT] * lag) * duration
            sums[TRAVEL, row] += (sums[GAIN, row] + gain / 2) * duration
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


@kernel
def advance(
    mean: Written[Vector], covariance: Written[Matrix], sums: Matrix, noise: Triple, walk: Triple
) -> tuple[Floats, Floats, float]:
    """Carry the Gaussian over the sums.

    `noise` is a factor on the angles' variance, and the variances that a second adds to the two
    biases. `walk` has those that it adds to the sway alone, to the cruise at the sway's cost, and
    to each angle.

    Gives the (1, 2, SIZE) Jacobian and the (1, 2) residual of the claim that the mean sway was
    zero, and the variance that the state's errors give each axis of the mean acceleration.
    """
    duration, felt_s = sums[TOTALS, 0], sums[TOTALS, 2]
    turning, before, columns = _attitude_jacobian(sums), rotation_matrix(mean), np.arange(SIZE)
    gaining, share, doubt = np.zeros((2, SIZE)), felt_s / duration, 0.0
    for row in range(2):
        # The sway's error is right-invariant, so a tilt acts on gravity alone and never on the
        # measured force. That keeps the heading unobservable.
        lever = (1 - 2 * row) * _GRAVITY * felt_s
        for k in range(ACCEL_BIAS_AT):
            gaining[row, k] = lever * turning[1 - row, k] * (1.0 if k < BIAS_AT else 0.5)
        for k in range(3):
            gaining[row, ACCEL_BIAS_AT + k] = -share * sums[_TURNED + row, k]
            gaining[row, CRUISE_AT + k] = share * (before[row, k] - sums[row, k])
        gaining[row, DELAY_AT] = -sums[_SWEPT, row]
        for k in range(SWAY_AT):
            for n in range(SWAY_AT):
                doubt += gaining[row, k] * covariance[k, n] * gaining[row, n]
    jacobian, residual = np.zeros((1, 2, SIZE)), np.zeros((1, 2))
    for row in range(2):
        for k in range(SWAY_AT):
            jacobian[0, row, k] = -gaining[row, k] / 2
        jacobian[0, row, SWAY_AT + row] = gaining[row, SWAY_AT + row] = 1.0
        residual[0, row] = -mean[SWAY_AT + row] - sums[TRAVEL, row] / duration
        mean[SWAY_AT + row] += sums[GAIN, row]
    propagate(covariance, SWAY_AT, columns, gaining, np.zeros((2, 2)))
    propagate(covariance, 0, columns[:ACCEL_BIAS_AT], turning, np.zeros((3, 3)))
    mean[0], mean[1], mean[2] = rotation_vector(sums[:3])
    for k in range(3):
        covariance[k, k] += noise[0] * sums[TOTALS, 1] + walk[2] * duration
        covariance[BIAS_AT + k, BIAS_AT + k] += noise[1] * duration
        covariance[ACCEL_BIAS_AT + k, ACCEL_BIAS_AT + k] += noise[2] * duration
        covariance[CRUISE_AT + k, CRUISE_AT + k] += walk[1] * duration
        for row in range(2):
            covariance[CRUISE_AT + k, SWAY_AT + row] -= walk[1] * duration * sums[row, k]
            covariance[SWAY_AT + row, CRUISE_AT + k] -= walk[1] * duration * sums[row, k]
    for k in range(SWAY_AT, SIZE):
        covariance[k, k] += (walk[0] + walk[1]) * duration
    return jacobian, residual, doubt / (2 * duration**2)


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
def covariance_now(covariance: Matrix, sums: Matrix, variance: float, since: int) -> Floats:
    """Of the attitude now, with `variance` added to each angle. If `since` is not negative, it is
    that of the turn since the attitude which starts at that column."""
    turning, result = _attitude_jacobian(sums), np.zeros((3, 3))
    for row in range(3):
        result[row, row] += variance
        for k in range(ACCEL_BIAS_AT):
            half = -covariance[since + row, k] if since >= 0 else 0.0
            for n in range(ACCEL_BIAS_AT):
                half += turning[row, n] * covariance[n, k]
            for column in range(3):
                result[row, column] += half * turning[column, k]
                if since >= 0:
                    result[row, column] -= turning[row, k] * covariance[k, since + column]
        for column in range(3 if since >= 0 else 0):
            result[row, column] += covariance[since + row, since + column]
    return result


@kernel
def attitude_now(covariance: Matrix, sums: Matrix, timing: Triple) -> tuple[Floats, Floats]:
    """The quaternion and its covariance. `timing` has the time for which the newest rate goes on,
    that time's sigma, and a variance for each angle."""
    lead, sigma, variance = timing
    result, rate = covariance_now(covariance, sums, variance, -1), sums[NEWEST_RATE]
    body = rate[0], rate[1], rate[2]
    world = _dot(sums[0], 0, body), _dot(sums[1], 0, body), _dot(sums[2], 0, body)
    for row in range(3):
        for column in range(3):
            result[row, column] += sigma**2 * world[row] * world[column]
    return quaternion_of(
        rotated(sums[:3], lead * world[0], lead * world[1], lead * world[2])
    ), result


@kernel
def with_yaw(
    quaternion: Written[Vector], covariance: Written[Matrix], yaw: float, variance: float
) -> None:
    """Turn an attitude about the vertical until it has that yaw, with an error of its own."""
    x, y, z, w = quaternion[0], quaternion[1], quaternion[2], quaternion[3]
    turn = yaw - math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    c, s = math.cos(turn / 2), math.sin(turn / 2)
    quaternion[0], quaternion[1] = c * x - s * y, c * y + s * x
    quaternion[2], quaternion[3] = c * z + s * w, c * w - s * z
    c, s = math.cos(turn), math.sin(turn)
    xx, xy, yy = covariance[0, 0], covariance[0, 1], covariance[1, 1]
    covariance[0, 0] = c * c * xx - 2 * c * s * xy + s * s * yy
    covariance[1, 1] = s * s * xx + 2 * c * s * xy + c * c * yy
    covariance[0, 1] = covariance[1, 0] = c * s * (xx - yy) + (c * c - s * s) * xy
    covariance[0, 2] = covariance[2, 0] = covariance[1, 2] = covariance[2, 1] = 0.0
    covariance[2, 2] = variance


@kernel
def add_field(field_sums: Written[Stack], sums: Matrix, field: Vector) -> None:
    """Add a magnetometer's sample to (2, 3, 3) sums. The first is that of R. The rows of the second
    are those of R field and of R (rate x field), and then the count."""
    rate, body = sums[NEWEST_RATE], (field[0], field[1], field[2])
    if not 0 < abs(body[0]) + abs(body[1]) + abs(body[2]) < 1e30:
        return
    swept = _cross((rate[0], rate[1], rate[2]), body)
    for row in range(3):
        field_sums[1, 0, row] += _dot(sums[row], 0, body)
        field_sums[1, 1, row] += _dot(sums[row], 0, swept)
        for column in range(3):
            field_sums[0, row, column] += sums[row, column]
    field_sums[1, 2, 0] += 1
