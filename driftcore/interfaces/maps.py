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
    segments: Floats
    """(n, 4) rows x0, y0, x1, y1 along the middles of the painted lines."""


@dataclass(frozen=True, eq=False)
class OccupancyMap:
    cells: NDArray[np.int8]
    """(rows, columns) as in ROS: 0 is free, 100 occupied, -1 unknown. Rows run along y."""
    resolution: float
    """Metres a cell."""
    origin: Pose
    """The outer corner of cell (0, 0), and the direction in which columns count up."""

    def centres(self, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Floats:
        return self.origin.to_world((np.column_stack([columns, rows]) + 0.5) * self.resolution)
