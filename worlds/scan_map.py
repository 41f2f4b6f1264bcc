"""Occupancy grid mapping with known poses: a reflection map, with a vote from each scan."""

import math
from collections.abc import Sequence
from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import Floats, Mask, frozen
from driftcore.geometry.planar import Pose, polar_to_points
from driftcore.interfaces.estimate import PlacedScan
from driftcore.interfaces.maps import FREE, OCCUPIED, UNKNOWN, OccupancyMap
from driftcore.jit import Matrix, Vector, Written, kernel

_Counts: TypeAlias = Written[Annotated[NDArray[np.int32], 2]]

_MOST_CELLS = 16_000_000
"""A map that would have more cells than this gets larger ones. It is chosen."""
_SOLID_SHARE = 0.25
"""A cell is occupied if this share of the scans that reach it end in it. It is chosen."""
_JOINED_M = 0.25
"""Neighbouring returns that are nearer than this are of one surface. It is chosen below the width
of a robot, so that no way through is closed."""
_WIDEST_GAP_RAD = math.radians(60)
"""A wider angle with no returns may be outside the field of view. It is chosen below the 90 deg
that most scanners with a blind sector leave."""
_SKIRT_SHARE = 0.7
"""A cell on a wall's edge is noise if it has under this share of its neighbour's hits.

It is empirical, from the simulated office and building.
."""
_CLEARANCE = 2
"""The view between two rays ends this many cells short of a wall, which noise may have moved."""


def occupancy_from_scans(scans: Sequence[PlacedScan], resolution: float = 0.05) -> OccupancyMap:
    """A cell is occupied where enough scans end, and free where they look through."""
    ends = (scan.pose.to_world(scan.points) for scan in scans)
    everything = np.vstack([*ends, [scan.pose[:2] for scan in scans]])
    low, high = everything.min(axis=0) - 1, everything.max(axis=0) + 1
    resolution *= math.ceil(math.sqrt(np.prod((high - low) / resolution) / _MOST_CELLS))
    low = np.floor(low / resolution) * resolution
    shape = ((high - low) / resolution).astype(int)[::-1] + 1
    hits, passes, voters = (np.zeros(shape, np.int32) for _ in range(3))
    in_view = np.zeros(shape, np.uint8)
    for number, scan in enumerate(scans, start=1):
        points = np.asarray(scan.points, dtype=float)
        points = points[np.argsort(np.arctan2(points[:, 1], points[:, 0]))]
        start, joined = (scan.pose[:2] - low) / resolution, _JOINED_M / resolution
        pose = Pose(start[0], start[1], scan.pose.yaw)
        count_votes(start, pose.to_world(points / resolution), joined, number, voters, hits, passes)
        _fill(in_view, pose.to_world(_outline_of_view(points / resolution)))
    cells = _cells(hits, passes, in_view > 0)
    return OccupancyMap(frozen(cells, np.int8), resolution, Pose(*np.round(low, 6).tolist()))


def _outline_of_view(points: Floats) -> Floats:
    """In cells. Between two returns the rays met nothing, at least as far as the nearer one."""
    ranges, bearings = np.hypot(*points.T), np.arctan2(points[:, 1], points[:, 0])
    next_bearings = np.append(bearings[1:], bearings[:1] + math.tau)
    reach = (np.minimum(ranges, np.roll(ranges, -1)) - _CLEARANCE).clip(0)
    reach[next_bearings - bearings > _WIDEST_GAP_RAD] = 0
    return polar_to_points(reach.repeat(2), np.column_stack([bearings, next_bearings]).ravel())


def _fill(picture: NDArray[np.uint8], outline: Floats) -> None:
    import cv2

    if len(outline):
        cv2.fillPoly(picture, [outline.astype(np.int32)], 1)


def _cells(hits: NDArray[np.int32], passes: NDArray[np.int32], in_view: Mask) -> NDArray[np.int8]:
    from scipy import ndimage

    is_solid = hits > _SOLID_SHARE * (hits + passes)
    is_wall, is_free = _thinned(is_solid, hits), ~is_solid & (in_view | (passes > 0))
    # What was peeled off the front of a wall is free, and what lay behind it is unknown.
    is_free = ndimage.binary_dilation(is_free, iterations=2, mask=is_solid & ~is_wall)
    return np.select([is_wall, is_free], [np.int8(OCCUPIED), np.int8(FREE)], np.int8(UNKNOWN))


def _thinned(is_solid: Mask, hits: NDArray[np.int32]) -> Mask:
    """Without the outer cells that noise adds to a wall, peeled from each side in turn.

    No gap opens, since only a cell whose connectivity number (Yokoi) is one may go.
    """
    is_wall, width = is_solid.copy(), hits.shape[1]
    ring = np.array([1, width + 1, width, width - 1, -1, -width - 1, -width, 1 - width])[:, None]
    for side in 0, 4, 2, 6:  # These index the ring of neighbours, which starts at +x.
        cells, inward = np.flatnonzero(is_wall), (side + 4) % 8
        is_open = ~is_wall.take(cells + ring, mode="wrap")
        straight, diagonal = is_open[::2], is_open[1::2]
        connectivity = (straight & ~(diagonal & np.roll(straight, -1, axis=0))).sum(axis=0)
        is_weaker = hits.take(cells) < _SKIRT_SHARE * hits.take(cells + ring[inward], mode="wrap")
        is_edge = is_open[side] & ~is_open[inward]
        is_wall.flat[cells[is_edge & is_weaker & (connectivity == 1)]] = False
    return is_wall


@kernel
def count_votes(
    start: Vector,
    ends: Matrix,
    joined: float,
    number: int,
    voters: _Counts,
    hits: _Counts,
    passes: _Counts,
) -> None:
    """In cells, for the scan of that `number`, whose `ends` are in order of bearing.

    `voters` has the last scan that voted for each cell. Hits come first, so that a scan's grazing
    rays do not wear its own walls away.
    """
    for i in range(len(ends)):
        dx, dy = ends[i - 1, 0] - ends[i, 0], ends[i - 1, 1] - ends[i, 1]
        steps = int(max(abs(dx), abs(dy))) + 1 if math.hypot(dx, dy) < joined else 1
        for step in range(steps):
            row, column = int(ends[i, 1] + dy * step / steps), int(ends[i, 0] + dx * step / steps)
            hits[row, column] += voters[row, column] != number
            voters[row, column] = number
    for i in range(len(ends)):
        dx, dy = ends[i, 0] - start[0], ends[i, 1] - start[1]
        length = max(abs(dx), abs(dy))
        for step in range(int(length)):
            row, column = int(start[1] + dy * step / length), int(start[0] + dx * step / length)
            passes[row, column] += voters[row, column] != number
            voters[row, column] = number
