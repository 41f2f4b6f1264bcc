"""Compiled work along the rays of a scan.

A scan is rows of: a point's x and y in the body frame, its ray's direction there as a unit vector,
and its range's sigma.
"""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import Floats
from driftcore.jit import Matrix, Triple, Vector, kernel

Distances = Annotated[NDArray[np.float32], 2]

_NEIGHBOURS = 2  # to either side, which may bear a ray out; chosen
_STEEPEST = 4.0  # the tangent of the incidence up to which they do, 76 degrees; chosen


@kernel
def without_strays(ranges: Vector, bearings: Vector, noise: Triple) -> Floats:
    """With NaN for each range that is like none of its neighbours', as dust and crosstalk give."""
    kept = np.full(len(ranges), np.nan)
    for k, r in enumerate(ranges):
        slack = 4 * (noise[0] + r * (noise[1] + r * noise[2]))
        for j in range(max(k - _NEIGHBOURS, 0), min(k + _NEIGHBOURS + 1, len(ranges))):
            if j != k and abs(ranges[j] - r) < slack + _STEEPEST * r * abs(
                bearings[j] - bearings[k]
            ):
                kept[k] = r
                break
    return kept


@kernel
def thin(
    ranges: Vector, bearings: Vector, least_m: float, most_m: float, most: int, far_m: float
) -> tuple[Floats, Floats]:
    """Up to `most` of the usable rays, evenly spaced. Each is as wide as its range, to `far_m`."""
    kept_ranges, kept_bearings = np.empty(len(ranges)), np.empty(len(ranges))
    count, total = 0, 0.0
    for k in range(len(ranges)):
        if least_m < ranges[k] < most_m and math.isfinite(bearings[k]):
            kept_ranges[count], kept_bearings[count] = ranges[k], bearings[k]
            count, total = count + 1, total + min(ranges[k], far_m)
    if count > most:
        usable, count, covered, passed = count, 0, 0.0, -1
        for k in range(usable):
            covered += min(kept_ranges[k], far_m)
            mark = int(covered / total * (most - 1))
            if mark > passed:
                kept_ranges[count], kept_bearings[count] = kept_ranges[k], kept_bearings[k]
                count, passed = count + 1, mark
    return kept_ranges[:count], kept_bearings[:count]


@kernel
def lay_out(ranges: Vector, bearings: Vector, noise: Triple, mount: Triple) -> Floats:
    """The scan of a sensor with that `range_noise` and that pose on the robot."""
    scan, (a, b, c), (x, y, yaw) = np.empty((len(ranges), 5)), noise, mount
    for k in range(len(ranges)):
        cos, sin = math.cos(bearings[k] + yaw), math.sin(bearings[k] + yaw)
        scan[k, 0], scan[k, 1] = x + cos * ranges[k], y + sin * ranges[k]
        scan[k, 2], scan[k, 3], scan[k, 4] = cos, sin, a + ranges[k] * (b + ranges[k] * c)
    return scan


@kernel
def count_blocked(
    pose: Vector, mount: Triple, scan: Matrix, distances: Distances, grid: Triple
) -> int:
    """How many rays from the sensor, in the body frame, cross a wall well before they end.

    The rays take their steps in turn, so that none waits for its own look-up.
    """
    (sensor_x, sensor_y, _), (x0, y0, cell) = mount, grid
    cos, sin, per_metre = math.cos(pose[2]), math.sin(pose[2]), 1 / cell
    u0 = (pose[0] + cos * sensor_x - sin * sensor_y - x0) * per_metre
    v0 = (pose[1] + sin * sensor_x + cos * sensor_y - y0) * per_metre
    rays, going = np.empty((len(scan), 4)), 0  # direction, then way gone and to go, in cells
    for k in range(len(scan)):
        length = scan[k, 2] * (scan[k, 0] - sensor_x) + scan[k, 3] * (scan[k, 1] - sensor_y)
        reach = 0.85 * length - 0.3 - 3 * scan[k, 4]  # a grazing ray meets its own wall early
        rays[going, 0] = cos * scan[k, 2] - sin * scan[k, 3]
        rays[going, 1] = sin * scan[k, 2] + cos * scan[k, 3]
        rays[going, 2], rays[going, 3] = 0.0, reach * per_metre
        going += reach > 0
    (rows, columns), blocked = distances.shape, 0
    while going:
        stepping, going = going, 0
        for k in range(stepping):
            du, dv, gone, reach = rays[k, 0], rays[k, 1], rays[k, 2], rays[k, 3]
            u, v = u0 + du * gone, v0 + dv * gone
            if 0 <= u < columns and 0 <= v < rows:
                room = distances[np.uint32(v), np.uint32(u)] * per_metre
                gone += max(room - 1, 0.5)
                rays[going, 0], rays[going, 1], rays[going, 2], rays[going, 3] = du, dv, gone, reach
                blocked += room == 0
                going += (room > 0) & (gone < reach)
    return blocked
