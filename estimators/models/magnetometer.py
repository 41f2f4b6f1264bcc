"""The measurement model of a magnetometer, as a whole vector in world axes.

It reads the Earth's field, a local departure from that, and an offset that turns with the body,
all a little late. Fields are in units of the strength that was first measured.
"""

import math
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from estimators.core.factors import Factors
from estimators.core.state import Values
from estimators.models.imu import ATTITUDE

EARTH, LOCAL, OFFSET, DELAY, SIZE = slice(0, 2), slice(2, 5), slice(5, 8), 8, 9
"""The parts of a magnetometer's block. The Earth's field is its northward and upward part."""


class MeanField(NamedTuple):
    """The means over some samples, where R is the believed attitude at each."""

    rotation: Floats
    """Of R."""
    field: Floats
    """Of R times the sample."""
    swept: Floats
    """Of R times the cross product of the rate and the sample."""
    variance: float
    """Of each axis of `field`."""


def earth_field(block: Floats, declination: float) -> Floats:
    return np.array([block[0] * math.sin(declination), block[0] * math.cos(declination), block[1]])


def factors(values: Values, block: str, mean: MeanField, declination: float) -> Factors:
    """`mean` is about the attitude that `values` has."""
    own, east, north = values[block], math.sin(declination), math.cos(declination)
    jacobian = np.zeros((3, 3 + SIZE))
    linear = jacobian[:, 3:]
    linear[:, :5] = (east, 0, 1, 0, 0), (north, 0, 0, 1, 0), (0, 1, 0, 0, 1)
    linear[:, OFFSET], linear[:, DELAY] = mean.rotation, mean.swept
    # The local part is left out, or its estimate would seem to make the heading observable.
    x, y, z = earth_field(own, declination).tolist()
    jacobian[:, :3] = (0, -z, y), (z, 0, -x), (-y, x, 0)
    weight, residual = mean.variance**-0.5, mean.field - linear @ own
    return Factors(
        values.columns(ATTITUDE, block)[None], weight * jacobian[None], weight * residual[None]
    )
