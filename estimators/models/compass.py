"""The measurement model of a compass: the heading itself, with white noise and rounding."""

import math

import numpy as np

from driftcore.geometry.planar import wrap
from driftcore.sensors import Compass, CompassSensor
from estimators.core.factors import Factors, linearize
from estimators.core.state import POSE, Values


def factors(values: Values, sensor: CompassSensor, reading: Compass) -> Factors:
    step = math.tau / sensor.directions if sensor.directions else 0.0
    noise = np.array([[math.radians(sensor.sigma_deg) ** 2 + step**2 / 12 + 1e-12]])
    return linearize(values, [POSE], lambda pose: wrap(reading.heading - pose[2:]), noise)
