"""Draws the line map and the occupancy grid of a world, for an estimator's prior."""

import numpy as np

from driftcore.arrays import Floats, frozen
from driftcore.bounds import MAX_OUTLINE_POINTS, MAX_PIXELS
from driftcore.errors import InputError
from driftcore.geometry.planar import Pose
from driftcore.interfaces.maps import FREE, OCCUPIED, UNKNOWN, LineMap, OccupancyMap
from worlds.world import World


def line_map(world: World) -> LineMap | None:
    return LineMap(frozen(world.lines)) if len(world.lines) else None


def occupancy_map(world: World, resolution: float) -> OccupancyMap | None:
    """Cells that a wall passes through are occupied, and the insides of polygons unknown.

    A floor plan keeps its own grid, whatever the `resolution`.
    """
    if world.floor_plan:
        return _with_listed_walls(world.floor_plan.grid, world)
    if not len(world.walls):
        return None
    corners = world.walls.reshape(-1, 2)
    low = corners.min(axis=0) - 2.5 * resolution
    columns, rows = map(int, np.ceil((corners.max(axis=0) - low) / resolution) + 2)
    if rows * columns > MAX_PIXELS:
        raise InputError(
            f"a map of this world would have more than the limit of {MAX_PIXELS:,} cells; "
            "raise prior.map_resolution_m"
        )
    xs, ys = (
        start + resolution * (np.arange(n) + 0.5)
        for start, n in zip(low, (columns, rows), strict=True)
    )
    cells = np.where(world.is_solid(xs[None, :], ys[:, None]), np.int8(UNKNOWN), np.int8(FREE))
    column, row = ((points_along(world.walls, resolution / 4)[0] - low) // resolution).astype(int).T
    cells[row, column] = OCCUPIED
    return OccupancyMap(frozen(cells, np.int8), resolution, Pose(*low.tolist()))


def _with_listed_walls(grid: OccupancyMap, world: World) -> OccupancyMap:
    """A floor plan's grid with the world's other walls drawn in, and widened to hold them."""
    if not len(world.listed_walls):
        return grid
    points = grid.origin.to_local(points_along(world.listed_walls, grid.resolution / 4)[0])
    marks = np.floor(points / grid.resolution).astype(int)[:, ::-1]
    before = np.maximum(-marks.min(axis=0), 0)
    after = np.maximum(marks.max(axis=0) + 1 - grid.cells.shape, 0)
    if np.prod(before + after + grid.cells.shape, dtype=float) > MAX_PIXELS:
        raise InputError(
            f"a map of this world would have more than the limit of {MAX_PIXELS:,} cells; "
            "keep its walls nearer to its floor plan"
        )
    cells = np.pad(grid.cells, np.column_stack([before, after]), constant_values=UNKNOWN)
    origin = grid.origin.compose(Pose(*(-grid.resolution * before[::-1]).tolist()))
    if world.plan.polygons:
        rows, columns = (cells != UNKNOWN).nonzero()
        centres = OccupancyMap(cells, grid.resolution, origin).centres(rows, columns)
        is_inside = world.is_solid(*centres.T)
        cells[rows[is_inside], columns[is_inside]] = UNKNOWN
    cells[tuple((marks + before).T)] = OCCUPIED
    return OccupancyMap(frozen(cells, np.int8), grid.resolution, origin)


def points_along(segments: Floats, spacing: float) -> tuple[Floats, Floats]:
    """Points at most `spacing` apart on each segment, and the unit normal at each."""
    starts, spans = segments[:, :2], segments[:, 2:] - segments[:, :2]
    lengths = np.hypot(*spans.T)
    if lengths.sum() / spacing > MAX_OUTLINE_POINTS:
        raise InputError(
            f"a map with {lengths.sum():,.0f} m of walls or lines would take more than the limit "
            f"of {MAX_OUTLINE_POINTS:,} points; shrink the world"
        )
    counts = np.ceil(lengths / spacing).astype(int)
    owner = np.repeat(np.arange(len(segments)), counts)
    shares = (np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner] + 0.5) / counts[owner]
    normals = spans[owner, ::-1] * (-1, 1) / lengths[owner, None]
    return starts[owner] + shares[:, None] * spans[owner], normals
