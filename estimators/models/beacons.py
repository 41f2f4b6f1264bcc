"""The measurement model of a range to a beacon, with the tag's scale and offset.

The `blocks` are the tag's errors of scale and offset, the beacon's place, and its own bias.
"""

import math
from collections.abc import Hashable, Mapping

import numpy as np

from driftcore.arrays import Floats
from driftcore.sensors import BeaconSensor
from estimators.core.factors import Factors
from estimators.core.state import POSE, Values

_Blocks = tuple[Hashable, Hashable, Hashable]


def distance(values: Values, blocks: _Blocks, tag: BeaconSensor, measured: float) -> Factors:
    """From the tag on the robot."""
    columns, mount, sigma = values.columns(POSE, *blocks), tag.mount, tag.range_sigma_m
    x, y, yaw, *rest = values.mean[columns].tolist()
    cos, sin = math.cos(yaw), math.sin(yaw)
    arm_x, arm_y = cos * mount.x_m - sin * mount.y_m, sin * mount.x_m + cos * mount.y_m
    predicted, (u, v, *others) = _predict(x + arm_x, y + arm_y, tag.beacon_height_m, *rest)
    jacobian = np.array([[(u, v, v * arm_x - u * arm_y, *others)]]) / sigma
    return Factors(columns[None], jacobian, np.array([[(measured - predicted) / sigma]]))


def distances_from(
    values: Values, blocks: _Blocks, tag: BeaconSensor, measured: Mapping[Hashable, float]
) -> Factors:
    """From earlier places of the tag, each of which is a block."""
    columns = np.array([values.columns(place, *blocks) for place in measured])
    rows = values.mean[columns].tolist()
    predicted, jacobians = zip(
        *(_predict(x, y, tag.beacon_height_m, *rest) for x, y, *rest in rows), strict=True
    )
    residuals, sigma = np.subtract(list(measured.values()), predicted), tag.range_sigma_m
    return Factors(columns, np.array(jacobians)[:, None] / sigma, residuals[:, None] / sigma)


def residuals(tag: BeaconSensor, numbers: Floats, raw: Floats) -> Floats:
    """Those of `distance`, for many ranges."""
    (x, y, yaw, scale, offset, beacon_x, beacon_y, bias), mount = numbers, tag.mount
    gap = x - beacon_x + 1j * (y - beacon_y) + np.exp(1j * yaw) * complex(mount.x_m, mount.y_m)
    predicted = (1 + scale) * np.hypot(np.abs(gap), tag.beacon_height_m) + offset + bias
    return np.array([(raw[0] - predicted) / tag.range_sigma_m])


def _predict(x: float, y: float, height: float, *rest: float) -> tuple[float, tuple[float, ...]]:
    """The range from x, y, and its derivatives by those two and by the `rest` of the blocks."""
    scale, offset, beacon_x, beacon_y, bias = rest
    length = max(math.hypot(x - beacon_x, y - beacon_y, height), 1e-9)
    u, v = (1 + scale) * (x - beacon_x) / length, (1 + scale) * (y - beacon_y) / length
    return (1 + scale) * length + offset + bias, (u, v, length, 1.0, -u, -v, 1.0)
