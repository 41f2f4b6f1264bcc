"""The pose at the newest stamp, from a state that stays as it is."""

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.kernels import wrap
from driftcore.jit import Indices, Matrix, Triple, Vector, kernel
from estimators.core.state_kernels import submatrix
from estimators.models.wheel_kernels import coast, predict

_FAR = 10.83  # the 99.9 % quantile of chi-square with one degree of freedom


@kernel
def look_ahead(
    mean: Vector,
    covariance: Matrix,
    columns: Indices,
    step: Triple,
    noise: Triple,
    is_coasting: bool,
    turn: Triple,
) -> tuple[float, float, float, Floats]:
    """The pose and its covariance after one more prediction, and one more turn of a gyro.

    `columns` are the pose's, and then the intrinsics' or the velocity's. `step` and `noise` are the
    arc and its variances; if it `is_coasting`, a duration and the densities. Unless the `turn` has
    no variance, the last three columns are those of `increments.turn`, with its arguments.
    """
    size, part = len(columns), submatrix(covariance, columns)
    values, order = np.empty(size), np.empty(6 if is_coasting else 7, np.int64)
    for k in range(size):
        values[k] = mean[columns[k]]
    for k in range(len(order)):
        order[k] = k
    if is_coasting:
        coast(values, part, order, step[0], noise, 1.0)
    else:
        predict(values, part, order, step, noise, step[2])
    linked, gain, residual = np.zeros(size), 0.0, 0.0
    angle, duration, variance = turn
    if variance > 0:
        earlier, bias, scale = size - 3, size - 2, size - 1
        sensed, by_bias = angle - values[bias] * duration, duration * (1 - values[scale])
        residual = wrap(sensed * (1 - values[scale]) - (values[2] - values[earlier]))
        for k in range(size):
            row = part[k]
            linked[k] = row[2] - row[earlier] + by_bias * row[bias] + sensed * row[scale]
        own = linked[2] - linked[earlier] + by_bias * linked[bias] + sensed * linked[scale]
        if residual**2 > _FAR * (own + variance):  # The gyro overrules the prediction.
            part[2, 2] += residual**2
            linked[2], own = linked[2] + residual**2, own + residual**2
        gain = 1 / (own + variance)
    # Only the heading is corrected, as in Schmidt's filter. An extrapolated turn may be well off,
    # and would otherwise shake the position through its correlation with the gyro's errors.
    result = np.empty((3, 3))
    for k in range(3):
        for n in range(3):
            result[k, n] = part[k, n] - (max(k, n) == 2) * linked[k] * gain * linked[n]
    return values[0], values[1], wrap(values[2] + linked[2] * gain * residual), result
