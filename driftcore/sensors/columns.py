"""The columns that several sensor kinds have in common."""

import math

from driftcore.sensors.kind import Column, TableSample
from driftcore.sensors.quantities import (
    ANGLE,
    LENGTH,
    NUMBER,
)

UNNAMED = -1
"""The id of a landmark that the sensor cannot tell from others: an unknown correspondence."""

RANGE = Column("range", LENGTH, "r|rho|range|dist(ance)?")
BEARING = Column("bearing", ANGLE, "b|phi|theta|bearing|angle|azimuth")
ID = Column("id", NUMBER, "id|(landmark|tag|marker|beacon)(id)?|barcode", UNNAMED, is_id=True)
PIXEL_U = Column("u", NUMBER, "u|px|cx|col(umn)?|(blob|pixel|cent(er|re|roid))x|x")
PIXEL_V = Column("v", NUMBER, "v|py|cy|row|(blob|pixel|cent(er|re|roid))y|y")


def range_limit(sample: TableSample) -> float:
    """A `max_range_m` in whole metres, just beyond the ranges in a table's first column."""
    return float(math.ceil(1.01 * sample.rows[:, 0].max(initial=0.5)))
