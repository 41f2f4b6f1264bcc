"""Maps that an estimator may be given."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose

FREE, OCCUPIED, UNKNOWN = 0, 100, -1
"""The values of a cell, as in ROS's nav_msgs/OccupancyGrid."""


@dataclass(frozen=True, eq=False)
class LineMap:
    """A map of the lines that are painted on the floor."""

    segments: Floats
    """(n, 4) Rows of x0, y0, x1, y1, which run along the middle of each line."""


@dataclass(frozen=True, eq=False)
class OccupancyMap:
    """An occupancy grid."""

    cells: NDArray[np.int8]
    """(rows, columns) As in ROS, 0 is free, 100 is occupied and -1 is unknown. The row index grows
    with y, and the column index with x."""
    resolution: float
    """The side of a cell, in metres."""
    origin: Pose
    """The outer corner of cell (0, 0), and the direction in which columns count up."""

    def centres(self, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Floats:
        return self.origin.to_world((np.column_stack([columns, rows]) + 0.5) * self.resolution)
