"""The measurement model of a range to a beacon, with the tag's scale and offset."""

import math
from collections.abc import Hashable

import numpy as np

from driftcore.sensors import BeaconSensor
from estimators.core.factors import Factors
from estimators.core.state import POSE, Values


def distance(
    values: Values, blocks: tuple[Hashable, Hashable, Hashable], tag: BeaconSensor, measured: float
) -> Factors:
    """The `blocks` are the tag's errors of scale and offset, the beacon's place, and its bias."""
    columns, mount = values.columns(POSE, *blocks), tag.mount
    x, y, yaw, scale, offset, beacon_x, beacon_y, bias = values.mean[columns].tolist()
    cos, sin = math.cos(yaw), math.sin(yaw)
    arm_x, arm_y = cos * mount.x_m - sin * mount.y_m, sin * mount.x_m + cos * mount.y_m
    dx, dy = x + arm_x - beacon_x, y + arm_y - beacon_y
    length = max(math.hypot(dx, dy, tag.beacon_height_m), 1e-9)
    u, v = (1 + scale) * dx / length, (1 + scale) * dy / length
    jacobian = u, v, v * arm_x - u * arm_y, length, 1.0, -u, -v, 1.0
    residual, sigma = measured - (1 + scale) * length - offset - bias, tag.range_sigma_m
    return Factors(columns[None], np.array([[jacobian]]) / sigma, np.array([[residual / sigma]]))
