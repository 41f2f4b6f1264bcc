"""The measurement model of a compass: the heading, with the first terms of its deviation curve."""

import math
from collections.abc import Hashable

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import wrap
from estimators.core.factors import Factors
from estimators.core.state import POSE, Values


def heading(values: Values, block: Hashable, measured: float, variance: float) -> Factors:
    """The `block` has the constant error, and the two parts that hard iron adds to it."""
    columns, sigma = values.columns(POSE, block), math.sqrt(variance)
    _, _, yaw, offset, by_sine, by_cosine = values.mean[columns].tolist()
    cos, sin = math.cos(yaw), math.sin(yaw)
    jacobian = 0.0, 0.0, 1 + by_sine * cos - by_cosine * sin, 1.0, sin, cos
    residual = wrap(measured - yaw - offset - by_sine * sin - by_cosine * cos)
    return Factors(columns[None], np.array([[jacobian]]) / sigma, np.array([[residual / sigma]]))


def residuals(numbers: Floats, raw: Floats) -> Floats:
    """The same for many. `raw` has the headings and their variances."""
    _, _, yaw, offset, by_sine, by_cosine = numbers
    predicted = yaw + offset + by_sine * np.sin(yaw) + by_cosine * np.cos(yaw)
    return np.array([wrap(raw[0] - predicted) / np.sqrt(raw[1])])
