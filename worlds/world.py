"""A world as arrays, ready for inner loops."""

import math
from functools import cached_property
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import ArrayLike

from driftcore.arrays import Floats, Mask
from driftcore.settings import Point
from worlds import kernels
from worlds.config import Upright, WorldConfig
from worlds.floor_plan import FloorPlan
from worlds.segment_grid import segment_grid


class World:
    def __init__(self, plan: WorldConfig, floor_plan: FloorPlan | None = None) -> None:
        """`floor_plan` is the one that `plan` names, if that has been read already."""
        self.plan = plan
        self.floor_plan = (
            None if plan.floor_plan is None else floor_plan or FloorPlan(Path(plan.floor_plan))
        )
        faces = [_faces(segments_of([wall.shape]), wall, -1) for wall in plan.walls]
        for index, solid in enumerate(plan.polygons):
            faces.append(_faces(segments_of([solid.shape.exterior]), solid, index))
        self.listed_walls = np.vstack([np.empty((0, 7)), *faces])[:, :4]
        """Those of `walls` that are not the floor plan's."""
        if self.floor_plan:
            faces.append(_faces(self.floor_plan.walls, Upright(), -1))
        self.faces = np.vstack([np.empty((0, 7)), *faces])
        """(n, 7) each wall's ends, bottom and top, and the polygon that it bounds or else -1."""
        self.walls = self.faces[:, :4].copy()
        """(n, 4) rows x0, y0, x1, y1: every edge that stops a robot or a ray."""
        lines = plan.painted_lines()
        pieces = [segments_of([line.shape]) for line in lines]
        self.lines = np.vstack([np.empty((0, 4)), *pieces])
        """(n, 4) the middles of the painted lines."""
        self.line_widths = np.repeat([line.width_m for line in lines], list(map(len, pieces)))
        self.landmark_ids = np.array([landmark.id for landmark in plan.landmarks], dtype=np.int64)
        self.landmarks = np.array([(m.x_m, m.y_m) for m in plan.landmarks]).reshape(-1, 2)
        self.beacon_ids = np.array([beacon.id for beacon in plan.beacons], dtype=np.int64)
        self.beacons = np.array([(m.x_m, m.y_m) for m in plan.beacons]).reshape(-1, 2)
        self._solid = shapely.union_all([polygon.shape for polygon in plan.polygons])
        shapely.prepare(self._solid)

    def at_height(self, height: float) -> "World":
        """With only the walls and polygons that a level ray at `height` would meet."""
        parts = {"walls": self.plan.walls, "polygons": self.plan.polygons}
        cut = {
            name: tuple(p for p in group if p.bottom_m <= height <= p.top_m)
            for name, group in parts.items()
        }
        lost = {} if Upright().bottom_m <= height <= Upright().top_m else {"floor_plan": None}
        return World(self.plan.model_copy(update=cut | lost), self.floor_plan)

    def bounds(self) -> Floats | None:
        """(2, 2) the lower and upper corner of all that is in the world, if anything is."""
        ends = self.walls.reshape(-1, 2), self.lines.reshape(-1, 2)
        points = np.vstack([*ends, self.landmarks, self.beacons])
        return np.array([points.min(axis=0), points.max(axis=0)]) if len(points) else None

    def clearance(self, x: float, y: float) -> float:
        """The distance to the nearest wall or outline; infinite in an open world."""
        if not len(self.walls):
            return np.inf
        if self.floor_plan:
            return kernels.distance_in_grid(self._wall_grid, x, y)
        return kernels.distance_to_segments(self.walls, x, y)

    def has_room(self, x: float, y: float, radius: float) -> bool:
        """Whether a disc there touches no wall and lies in no polygon or occupied cell."""
        if self.floor_plan and self.floor_plan.is_occupied(np.array([[x, y]])).item():
            return False
        return self.clearance(x, y) >= radius and not self.is_solid(x, y)

    def is_solid(self, x: ArrayLike, y: ArrayLike) -> Mask:
        """Which of the places lie inside a polygon."""
        return shapely.contains_xy(self._solid, x, y)

    def is_passable(self, start: Point, end: Point, radius: float) -> bool:
        """Whether a disc can go straight from `start` to `end`; on a floor plan, by free cells."""
        if self.floor_plan:
            count = 2 + int(math.dist(start, end) / self.floor_plan.grid.resolution)
            if not self.floor_plan.is_free(np.linspace(start, end, count)).all():
                return False
        around = shapely.box(*np.minimum(start, end) - radius, *np.maximum(start, end) + radius)
        walls = self._wall_tree.geometries[self._wall_tree.query(around)]
        return bool(np.all(shapely.distance(shapely.LineString([start, end]), walls) >= radius))

    def cast(self, x: float, y: float, directions: Floats, discs: Floats) -> Floats:
        """How far rays in world `directions` (rad) go before they meet a wall or a disc.

        `discs` has rows x, y, radius. A ray that meets nothing gives infinity.
        """
        return kernels.cast_rays(self._wall_grid, discs, x, y, directions)

    def cast_on_lines(self, x: float, y: float, directions: Floats) -> Floats:
        """How far rays go before they cross the middle of a painted line, through anything."""
        return kernels.cast_rays(self._line_grid, np.empty((0, 3)), x, y, directions)

    def is_visible(self, x: float, y: float, targets: Floats, discs: Floats) -> Mask:
        """Which `targets` (n, 2) have a clear line of sight. One that hangs on a wall has."""
        if not (len(self.walls) or len(discs)):
            return np.ones(len(targets), dtype=bool)
        dx, dy = (targets - (x, y)).T
        return self.cast(x, y, np.arctan2(dy, dx), discs) >= np.hypot(dx, dy) - 1e-4

    @cached_property
    def _wall_grid(self) -> kernels.SegmentGrid:
        return segment_grid(self.walls)

    @cached_property
    def _wall_tree(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.linestrings(self.walls.reshape(-1, 2, 2)))

    @cached_property
    def _line_grid(self) -> kernels.SegmentGrid:
        return segment_grid(self.lines)


def _faces(segments: Floats, upright: Upright, solid: int) -> Floats:
    return np.hstack(
        [segments, np.tile([upright.bottom_m, upright.top_m, solid], (len(segments), 1))]
    )


def segments_of(lines: list[shapely.LineString]) -> Floats:
    """(n, 4) the straight pieces of `lines`, without those of no length."""
    corners = [shapely.get_coordinates(line) for line in lines]
    segments = np.vstack([np.empty((0, 4))] + [np.hstack([c[:-1], c[1:]]) for c in corners])
    return segments[(segments[:, :2] != segments[:, 2:]).any(axis=1)]
