"""The Euclidean distance transform of a map: for every cell, the nearest line or wall."""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import Floats, Ints, Mask
from driftcore.bounds import MAX_PIXELS
from driftcore.errors import InputError
from driftcore.interfaces.maps import FREE, LineMap, OccupancyMap
from driftcore.jit import Matrix
from worlds.distance_kernels import spread_samples
from worlds.floor_plan import wall_cells
from worlds.prior_maps import points_along

_LINE_CELL_M = 0.025
"""The cell size of a line map's field, and the spacing of its samples. It is chosen."""
_FRINGE_CELLS, _FRINGE_M = 3, 0.15
"""A ray reaches a wall through unknown cells as wide as the greater of these. They are chosen."""
_MARGIN_M = 1.0
"""How far the field reaches beyond the map's surfaces. It is chosen."""
_BATCH = 2048
"""How many normals are found at once, at over a kilobyte each. It is chosen."""


class DistanceField(NamedTuple):
    """A grid along the world's axes, over samples of the map's surfaces."""

    x: float
    y: float
    """The outer corner of cell (0, 0)."""
    cell: float
    distances: Annotated[NDArray[np.float32], 2]
    """(rows, columns) from each cell to the nearest sample; infinite along the grid's rim."""
    nearest: Annotated[NDArray[np.int32], 2]
    """(rows, columns) that sample's index."""
    surface: Matrix
    """(n, 4) each sample's x, y and unit normal. The normal is zero at a corner or a post."""


def of_lines(lines: LineMap) -> DistanceField:
    return _over(np.hstack(points_along(lines.segments, _LINE_CELL_M)), _LINE_CELL_M)


def of_occupancy(occupancy: OccupancyMap) -> DistanceField:
    """The samples are the centres of the occupied cells that a ray could reach."""
    return _over(_face_samples(occupancy), occupancy.resolution)


def _face_samples(occupancy: OccupancyMap) -> Floats:
    faces = _faces(occupancy)
    rows, columns = faces.nonzero()
    if not len(rows):
        raise InputError(
            "needs a map with walls, and this one has no occupied cell near a free one; "
            "check its negate, occupied_thresh and free_thresh"
        )
    surface, padded = np.empty((len(rows), 4)), np.pad(faces, 3)
    for first in range(0, len(rows), _BATCH):
        part = slice(first, first + _BATCH)
        directions = _normal_directions(padded, rows[part], columns[part]) + occupancy.origin.yaw
        surface[part, :2] = occupancy.centres(rows[part], columns[part])
        surface[part, 2:] = np.nan_to_num(np.column_stack([np.cos(directions), np.sin(directions)]))
    return surface


def _faces(occupancy: OccupancyMap) -> Mask:
    occupied = wall_cells(occupancy.cells)
    is_open = (occupancy.cells >= FREE) & ~occupied
    # Savers leave a grey fringe between a wall and the floor, which their thresholds call unknown.
    for _ in range(max(_FRINGE_CELLS, round(_FRINGE_M / occupancy.resolution))):
        is_open = _dilated(is_open) & ~occupied
    return occupied & _dilated(is_open)


def _dilated(mask: Mask) -> Mask:
    """With the four neighbours of each cell."""
    grown = mask.copy()
    grown[1:] |= mask[:-1]
    grown[:-1] |= mask[1:]
    grown[:, 1:] |= mask[:, :-1]
    grown[:, :-1] |= mask[:, 1:]
    return grown


def _normal_directions(padded: Mask, rows: Ints, columns: Ints) -> Floats:
    """From the spread of some face cells' neighbours; NaN where they do not form a line.

    `padded` has all the faces, within a border of three cells.
    """
    dy, dx = np.mgrid[-3:4, -3:4].reshape(2, -1)
    present = padded[rows[:, None] + 3 + dy, columns[:, None] + 3 + dx]
    weights = present / present.sum(axis=1, keepdims=True)
    mean_x, mean_y = weights @ dx, weights @ dy
    xx, yy = weights @ dx**2 - mean_x**2, weights @ dy**2 - mean_y**2
    xy = weights @ (dx * dy) - mean_x * mean_y
    is_line = np.hypot(xx - yy, 2 * xy) > 0.6 * (xx + yy)
    return np.where(is_line, np.arctan2(2 * xy, xx - yy) / 2 + np.pi / 2, np.nan)


def _over(surface: Floats, cell: float) -> DistanceField:
    low, high = surface[:, :2].min(axis=0), surface[:, :2].max(axis=0)
    # The grid is centred, with samples mid-cell, so that a symmetric map gives a symmetric field.
    size = np.ceil((high - low) / cell - 1e-6) + 2 * np.ceil(_MARGIN_M / cell) + 1
    if size.prod() > 2 * MAX_PIXELS:
        raise InputError(
            f"cannot hold a map of {high[0] - low[0]:g} x {high[1] - low[1]:g} m "
            f"within the limit of {2 * MAX_PIXELS:,} cells; crop it"
        )
    corner = (low + high - size * cell) / 2
    row, column = (((surface[:, k] - corner[k]) / cell).astype(int) for k in (1, 0))
    nearest = np.full(size[::-1].astype(int), -1, dtype=np.int32)
    nearest[row, column] = np.arange(len(surface))
    distances = np.empty(nearest.shape, np.float32)
    spread_samples(row, cell, nearest, distances)
    distances[[0, -1]] = distances[:, [0, -1]] = np.inf
    x, y = corner.tolist()
    return DistanceField(x, y, cell, distances, nearest, surface)
