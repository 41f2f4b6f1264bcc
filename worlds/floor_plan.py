"""An occupancy map as the walls of a world.

The walls run through the centres of the outermost occupied cells, since a scan that ended in a
cell ended there on average. Each outline is traced (Suzuki and Abe), cut into straight pieces
(Douglas and Peucker), and laid on its cells by least squares. Outlines stay closed, so no ray
slips between diagonal neighbours.
"""

from functools import cached_property
from pathlib import Path

import numpy as np
import shapely

from driftcore.arrays import Floats, Ints, Mask
from driftcore.bounds import MAX_PLAN_EDGE_CELLS
from driftcore.errors import InputError
from driftcore.interfaces.maps import FREE, OCCUPIED, UNKNOWN
from worlds.map_server import load_occupancy_map

WALL_PERCENT = 65
"""The least occupancy that counts as a wall. It equals map_server's usual threshold."""
_STRAIGHT_CELLS = 1.0
"""The cells of a straight line lie within this of the chord between any two of them, and within
half of it of the line that is fitted."""
_SMALL_OUTLINE = 8
"""An outline of up to this many cells, which is a block of 3 by 3, is kept as it is."""
_LONGEST_RUN = 2000
"""Outlines are simplified in runs of this many cells, since the worst case is quadratic."""
_STIFFNESS = 0.5
"""How many cells' weight holds a corner at its own cell's centre. It is chosen."""
_CROSS = np.array([[-0.5, 0, 0.5, 0], [0, -0.5, 0, 0.5]])
"""The walls, in cells, of a cell that has no outline to speak of, such as the leg of a table."""


class FloorPlan:
    def __init__(self, path: Path) -> None:
        self.grid = grid = load_occupancy_map(path)
        self._path = path
        ends = (_outlines(wall_cells(grid.cells), path).reshape(-1, 2) + 0.5) * grid.resolution
        self.walls = grid.origin.to_world(ends).reshape(-1, 4)
        """(n, 4) rows x0, y0, x1, y1."""

    def is_occupied(self, points: Floats) -> Mask:
        return self._cells_at(points) >= WALL_PERCENT

    def is_free(self, points: Floats) -> Mask:
        return _is_free(self._cells_at(points))

    def random_free_place(self, rng: np.random.Generator) -> Floats:
        if not (count := self._free_before[-1]):
            raise InputError(f"{self._path}: has no free cell to draw a place from; give the place")
        drawn = rng.choice(count)
        row = np.searchsorted(self._free_before, drawn, "right") - 1
        column = np.flatnonzero(_is_free(self.grid.cells[row]))[drawn - self._free_before[row]]
        size = self.grid.resolution
        return self.grid.origin.to_world(rng.uniform((column, row), (column + 1, row + 1)) * size)

    @cached_property
    def _free_before(self) -> Ints:
        """How many free cells come before each row, and how many there are in all."""
        return np.cumsum([0, *(np.count_nonzero(_is_free(row)) for row in self.grid.cells)])

    def _cells_at(self, points: Floats) -> np.ndarray:
        """Of (n, 2) points. Beyond the grid all is unknown."""
        grid = self.grid
        places = np.floor(grid.origin.to_local(points) / grid.resolution)[:, ::-1]
        is_within = np.all((places >= 0) & (places < grid.cells.shape), axis=1, keepdims=True)
        rows, columns = np.where(is_within, places, 0).astype(int).T
        return np.where(np.ravel(is_within), grid.cells[rows, columns], UNKNOWN)


def wall_cells(cells: np.ndarray) -> Mask:
    """Without the dark fringe of a graded map, which lies between a darker cell and an open one."""
    is_wall: Mask = cells >= WALL_PERCENT
    rows, columns = np.nonzero(is_wall & (cells < OCCUPIED))
    if len(rows):
        padded = np.pad(cells, 1, mode="edge")
        for up, right in (0, 1), (1, 0):
            sides = [padded[rows + 1 + k * up, columns + 1 + k * right] for k in (-1, 1)]
            is_fringe = (np.maximum(*sides) > cells[rows, columns]) & (
                np.minimum(*sides) < WALL_PERCENT
            )
            # Where a thin wall ends or turns, its last cell has no wall across it, and stays.
            across = [padded[rows + 1 + k * right, columns + 1 + k * up] for k in (-1, 1)]
            is_fringe &= np.minimum(*across) >= WALL_PERCENT
            is_wall[rows[is_fringe], columns[is_fringe]] = False
    return is_wall


def _is_free(cells: np.ndarray) -> Mask:
    return (cells >= FREE) & (cells < WALL_PERCENT)


def _outlines(is_wall: Mask, path: Path) -> Floats:
    """(n, 4) segments in columns and rows."""
    import cv2

    picture = np.pad(is_wall, 1).astype(np.uint8)
    inner = cv2.erode(picture, cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3)))
    if (edge := np.count_nonzero(picture) - np.count_nonzero(inner)) > MAX_PLAN_EDGE_CELLS:
        raise InputError(
            f"{path}: has {edge:,} cells on the edges of walls, over the limit of "
            f"{MAX_PLAN_EDGE_CELLS:,} for a world; crop it, or give it larger cells"
        )
    traced, _ = cv2.findContours(picture, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE, offset=(-1, -1))
    specks = np.vstack([np.empty((0, 2)), *(ring[:, 0] for ring in traced if len(ring) <= 2)])
    crosses = (np.tile(specks, 2)[:, None] + _CROSS).reshape(-1, 4)
    rings = [ring[:, 0] for ring in traced if len(ring) > 2]
    return np.vstack([_straightened(rings), crosses]) if rings else crosses


def _straightened(rings: list[np.ndarray]) -> Floats:
    """(n, 4) the straight pieces of closed outlines."""
    sizes = np.array([len(ring) + 1 for ring in rings])
    cells = np.vstack([part for ring in rings for part in (ring, ring[:1])]).astype(float)
    owners = np.repeat(np.arange(len(rings)), sizes)
    corners = _corners(cells, owners, np.where(sizes > _SMALL_OUTLINE + 1, _STRAIGHT_CELLS, 0.0))
    is_piece = np.diff(owners[corners]) == 0
    first, last = corners[:-1][is_piece], corners[1:][is_piece]
    has_length = (cells[first] != cells[last]).any(axis=1)
    first, last = first[has_length], last[has_length]
    normals, at_first, at_last = _fit_lines(cells, first, last)

    # Each corner moves to where it best suits the lines of the two pieces that meet in it.
    before = np.arange(len(first)) - 1
    (opening,) = np.diff(owners[first], prepend=-1).nonzero()
    before[opening] = np.append(opening[1:], len(first)) - 1
    weighted = normals * (last - first)[:, None]
    moments = weighted[:, :, None] * normals[:, None, :]
    pulls = weighted * at_first[:, None] + (weighted * at_last[:, None])[before]
    shifts = np.linalg.solve(moments + moments[before] + _STIFFNESS * np.eye(2), pulls[:, :, None])
    starts = cells[first] + shifts[:, :, 0].clip(-_STRAIGHT_CELLS, _STRAIGHT_CELLS)
    pieces = np.hstack([starts[before], starts])
    return pieces[(pieces[:, :2] != pieces[:, 2:]).any(axis=1)]


def _corners(cells: Floats, owners: Ints, tolerances: Floats) -> Ints:
    """The indices of the cells that simplifying keeps, which include each outline's ends."""
    indices = np.arange(len(cells))
    along = indices - np.searchsorted(owners, owners)
    has_next = np.append(np.diff(owners) == 0, False)
    is_cut = (along % _LONGEST_RUN == 0) & has_next
    # A cut within an outline is listed twice: to end one run, and to begin the next.
    listed = np.repeat(indices, 1 + (is_cut & (along > 0)))
    begins = is_cut[listed] & (np.diff(listed, append=-1) != 0)
    # The index goes along as a height, which plays no part in simplifying.
    runs = shapely.linestrings(*cells[listed].T, listed, indices=np.cumsum(begins) - 1)
    kept = shapely.simplify(runs, tolerances[owners[is_cut]], preserve_topology=False)
    found = shapely.get_coordinates(kept, include_z=True)[:, 2].astype(int)
    return np.union1d(found, indices[is_cut | ~has_next])


def _fit_lines(cells: Floats, first: Ints, last: Ints) -> tuple[Floats, Floats, Floats]:
    """Each chord's unit normal, and how far along it the fitted line is at the chord's two ends."""
    counts, chords = last - first + 1, cells[last] - cells[first]
    normals = chords[:, ::-1] * (-1, 1) / np.hypot(*chords.T)[:, None]
    piece = np.repeat(np.arange(len(first)), counts)
    steps = np.arange(len(piece)) - (np.cumsum(counts) - counts)[piece]
    offsets = ((cells[first[piece] + steps] - cells[first[piece]]) * normals[piece]).sum(axis=1)
    shares = steps / (counts - 1)[piece] - 0.5
    mean = np.bincount(piece, offsets) / counts
    slope = np.bincount(piece, offsets * shares) / np.bincount(piece, shares**2)
    return normals, mean - slope / 2, mean + slope / 2
