"""Occupancy grid mapping with known poses, by counting hits and passes (a reflection map)."""

import math
from collections.abc import Sequence
from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import frozen
from driftcore.geometry.planar import Pose
from driftcore.interfaces.estimate import PlacedScan
from driftcore.interfaces.maps import FREE, OCCUPIED, UNKNOWN, OccupancyMap
from driftcore.jit import Matrix, Vector, Written, kernel

_Counts: TypeAlias = Written[Annotated[NDArray[np.int32], 2]]

_MOST_CELLS = 16_000_000
"""A map that would have more cells than this gets larger ones. It is chosen."""
_SOLID_SHARE = 0.25
"""A cell is occupied if this share of the rays that reach it end in it. It is chosen."""


def occupancy_from_scans(scans: Sequence[PlacedScan], resolution: float = 0.05) -> OccupancyMap:
    """A cell is occupied where enough rays end, and free where they pass."""
    ends = [scan.pose.to_world(scan.points) for scan in scans]
    everything = np.vstack([*ends, [scan.pose[:2] for scan in scans]])
    low, high = everything.min(axis=0) - 1, everything.max(axis=0) + 1
    resolution *= math.ceil(math.sqrt(np.prod((high - low) / resolution) / _MOST_CELLS))
    low = np.floor(low / resolution) * resolution
    shape = ((high - low) / resolution).astype(int)[::-1] + 1
    hits, passes = np.zeros(shape, np.int32), np.zeros(shape, np.int32)
    for scan, points in zip(scans, ends, strict=True):
        count_rays((scan.pose[:2] - low) / resolution, (points - low) / resolution, hits, passes)
    cells = np.where(passes > 0, np.int8(FREE), np.int8(UNKNOWN))
    cells[hits > _SOLID_SHARE * (hits + passes)] = OCCUPIED
    return OccupancyMap(frozen(cells, np.int8), resolution, Pose(*np.round(low, 6).tolist()))


@kernel
def count_rays(start: Vector, ends: Matrix, hits: _Counts, passes: _Counts) -> None:
    """In cells. A ray stops counting a little short of its end, or it would wear walls away."""
    for i in range(len(ends)):
        dx, dy = ends[i, 0] - start[0], ends[i, 1] - start[1]
        steps = max(abs(dx), abs(dy))
        for step in range(int(steps) - 1):
            passes[int(start[1] + dy * step / steps), int(start[0] + dx * step / steps)] += 1
        hits[int(ends[i, 1]), int(ends[i, 0])] += 1
