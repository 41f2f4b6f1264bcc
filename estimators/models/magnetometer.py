"""The measurement model of a magnetometer, as a whole vector in world axes.

It reads the Earth's field, a local departure from that, and an offset that turns with the body,
all a little late. Fields are in units of the Earth's strength.
"""

import math
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from estimators.core.factors import Factors
from estimators.core.state import Values
from estimators.models.imu import ATTITUDE

EARTH, LOCAL, OFFSET, DELAY, SIZE = slice(0, 3), slice(3, 6), slice(6, 9), 9, 10
"""The parts of a magnetometer's block. The first two are to magnetic east, north and up."""


class MeanField(NamedTuple):
    """The means over some samples, where R is the believed attitude at each."""

    rotation: Floats
    """Of R."""
    field: Floats
    """Of R times the sample."""
    rate: Floats
    """Of the rate in world axes."""
    variance: float
    """Of each axis of `field`."""


def magnetic_axes(declination: float) -> Floats:
    """Its columns are magnetic east, north and up, in east-north-up."""
    sin, cos = math.sin(declination), math.cos(declination)
    return np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])


def on_time(mean: MeanField, block: Floats, axes: Floats) -> MeanField:
    """As it would have been with no delay."""
    (x, y, z), (p, q, r) = (axes @ block[EARTH]).tolist(), (block[DELAY] * mean.rate).tolist()
    return mean._replace(field=mean.field - (q * z - r * y, r * x - p * z, p * y - q * x))


def factors(values: Values, block: str, mean: MeanField, axes: Floats) -> Factors:
    """`mean` is about the attitude that `values` has, and `axes` are the `magnetic_axes`."""
    own, jacobian = values[block], np.zeros((3, 3 + SIZE))
    linear = jacobian[:, 3:]
    linear[:, EARTH] = linear[:, LOCAL] = axes
    # The local part is left out, or its estimate would seem to make the heading observable.
    x, y, z = (axes @ own[EARTH]).tolist()
    jacobian[:, :3] = (0, -z, y), (z, 0, -x), (-y, x, 0)
    linear[:, OFFSET], linear[:, DELAY] = mean.rotation, -jacobian[:, :3] @ mean.rate
    weight, residual = mean.variance**-0.5, mean.field - linear @ own
    columns = values.columns(ATTITUDE, block)
    return Factors(columns[None], weight * jacobian[None], weight * residual[None])
