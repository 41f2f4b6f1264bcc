"""A simulated laser scan as a user gets it: the clock's step, the rays, noise and calibration."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

import driftlab
from benchmarks import peers
from benchmarks.measure import Row, agreement, median_ms
from driftcore.arrays import Floats

# The chosen workload: a laser, its pose (m, m, rad), and the walls of a square room (m).
_BEAMS, _FOV_DEG = 720, 359.5
_POSE = 9.0, 8.0, 0.3
_ROOM = np.array([(0, 0, 20, 0), (20, 0, 20, 20), (20, 20, 0, 20), (0, 20, 0, 0)], float)


def rows() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    discs = np.column_stack([rng.uniform(1, 19, (10, 2)), rng.uniform(0.2, 0.6, 10)])
    fov = math.radians(_FOV_DEG)
    theirs = peers.ask(
        "irsim_scan.py", walls=_ROOM, discs=discs, pose=_POSE, beams=_BEAMS, fov_rad=fov
    )
    few_ms, scan = _scan(_ROOM, discs)
    # The discs of ir-sim are polygons, so a few rays differ.
    gap = float(np.percentile(np.abs(scan.ranges - theirs["ranges"]), 99))
    yield Row(
        "a scan of 720 beams, 4 walls and 10 discs, against ir-sim",
        few_ms,
        1e3 * float(np.median(theirs["seconds"])),
        "ms",
        at_most=1 / 100,
        check=agreement("99 % of the ranges agree to", gap, 0.01, "m"),
    )

    # The walls are short, so that most rays pass many of them before they end.
    middles, halves = rng.uniform(0, 20, (6000, 2)), rng.normal(0, 0.015, (6000, 2))
    clutter = np.hstack([middles - halves, middles + halves])
    walls = np.vstack([_ROOM, clutter[np.hypot(*(middles - _POSE[:2]).T) > 0.5]])[:5000]
    many_ms, scan = _scan(walls, discs)
    gap = np.abs(scan.ranges - _by_shapely(walls, discs, scan.bearings)).max()
    yield Row(
        "the same among 5,000 walls, against the 4",
        many_ms,
        few_ms,
        "ms",
        at_most=5,
        check=agreement("Shapely's ranges differ by up to", gap, 1e-3, "m"),
    )


def _robot_among(walls: Floats, discs: Floats) -> driftlab.Source:
    laser = {"beams": _BEAMS, "fov_deg": _FOV_DEG, "max_range_m": 30, "noise_scale": 0}
    keys: dict[str, Any] = {
        "duration_s": 100,
        "world": {"walls": [{"points_m": ends} for ends in walls.reshape(-1, 2, 2).tolist()]},
        "robot": {"start": dict(zip(("x_m", "y_m", "yaw_rad"), _POSE, strict=True))},
        "movers": [{"waypoints_m": [(x, y)], "radius_m": size} for x, y, size in discs.tolist()],
        "sensors": {"laser": laser},
    }
    return driftlab.simulate("laser-office", overrides=keys)


def _scan(walls: Floats, discs: Floats) -> tuple[float, driftlab.RangeScan]:
    readings = _robot_among(walls, discs).readings()
    scan = next(readings)
    assert isinstance(scan, driftlab.RangeScan)
    return median_ms(lambda: next(readings), 500), scan


def _by_shapely(walls: Floats, discs: Floats, bearings: Floats) -> Floats:
    rims = shapely.boundary(shapely.buffer(shapely.points(discs[:, :2]), discs[:, 2], 512))
    shapes = np.concatenate([shapely.linestrings(walls.reshape(-1, 2, 2)), rims])
    x, y, yaw = _POSE
    ends = np.column_stack([x + 30 * np.cos(yaw + bearings), y + 30 * np.sin(yaw + bearings)])
    rays = shapely.linestrings([[(x, y), end] for end in ends])
    ray, shape = shapely.STRtree(shapes).query(rays, "intersects")
    hits, ranges = shapely.intersection(rays[ray], shapes[shape]), np.full(len(rays), np.inf)
    np.minimum.at(ranges, ray, shapely.distance(shapely.Point(x, y), hits))
    return np.asarray(ranges, float)
