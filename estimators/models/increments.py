"""Measurement models of the motion since an earlier pose, which is a stochastic clone."""

import math
from collections.abc import Hashable

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, motions_between, wrap
from estimators.core.factors import Factors
from estimators.core.state import POSE, Values
from estimators.models import poses


def turn(
    values: Values,
    blocks: tuple[Hashable, Hashable],
    angle: float,
    duration: float,
    variance: float,
) -> Factors:
    """The `blocks` are the earlier heading, and the sensor's bias and error of scale."""
    columns, sigma = values.columns(POSE, *blocks), math.sqrt(variance)
    _, _, yaw, earlier, bias, scale = values.mean[columns].tolist()
    # The sensor's own angle has far less noise than the prediction, so the scale is judged by it.
    sensed = angle - bias * duration
    jacobian = 0.0, 0.0, 1.0, -1.0, duration * (1 - scale), sensed
    residual = wrap(sensed * (1 - scale) - (yaw - earlier))
    return Factors(columns[None], np.array([[jacobian]]) / sigma, np.array([[residual / sigma]]))


def step(
    values: Values, blocks: tuple[Hashable, Hashable], motion: Pose, covariance: Floats
) -> Factors:
    """The `blocks` are the earlier pose, and an odometer's errors of scale, turn scale and veer."""
    then, now = Pose(*values[blocks[0]].tolist()), Pose(*values[POSE].tolist())
    (predicted, by_then, by_now), (x, y, yaw) = poses.between(then, now), motion
    by_errors = np.array([[x, 0, 0], [y, yaw * x / 2, x * x / 2], [0, yaw, x]])
    residual = motion + by_errors @ values[blocks[1]] - predicted
    residual[2] = wrap(residual[2])
    return Factors.one(
        values.columns(POSE, *blocks),
        np.hstack([by_now, by_then, -by_errors]),
        residual,
        covariance,
    )


def turn_residuals(numbers: Floats, raw: Floats) -> Floats:
    """Those of `turn`, for many. `raw` has the angles, the durations and the variances."""
    (_, _, yaw, _, _, earlier, bias, scale), (angle, duration, variance) = numbers, raw
    sensed = (angle - bias * duration) * (1 - scale)
    return np.array([wrap(sensed - (yaw - earlier)) / np.sqrt(variance)])


def step_residuals(numbers: Floats, raw: Floats) -> Floats:
    """Those of `step`, for many. `raw` has the motions and their variances."""
    (x, y, yaw), (scale, turn_scale, veer) = raw[:3], numbers[6:]
    more = turn_scale * yaw + veer * x
    found = np.array([x + scale * x, y + scale * y + more * x / 2, yaw + more])
    found -= motions_between(numbers[3:6].T, numbers[:3].T).T
    found[2] = wrap(found[2])
    whitened: Floats = found / np.sqrt(raw[3:6])
    return whitened
