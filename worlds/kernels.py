"""Compiled distances, and ray casting by grid traversal (Amanatides and Woo).

Segments are rows x0, y0, x1, y1, and discs are rows x, y, radius.
"""

import math
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.jit import Indices, Matrix, Vector, fast_kernel, kernel, subroutine

_OVERLAP = 1e-9
"""Segments reach this share of their length beyond their ends, so no ray slips through a corner.

It is chosen.
"""
_MARGIN = 1e-6
"""A segment that comes within this share of a cell's side is listed in the cell. It is chosen."""


class SegmentGrid(NamedTuple):
    """Segments by the square cells that they touch, so that a ray tries only those on its way."""

    x: float
    y: float
    """The outer corner of the first cell."""
    cell: float
    columns: int
    rows: int
    firsts: Indices
    """Where each cell's list begins in `members`, row after row; and where the last one ends."""
    members: Indices
    segments: Matrix


@fast_kernel
def distance_to_segments(segments: Matrix, x: float, y: float) -> float:
    nearest = math.inf
    for i in range(len(segments)):
        nearest = min(nearest, _squared_distance(segments, i, x, y))
    return math.sqrt(nearest)


@kernel
def distance_in_grid(grid: SegmentGrid, x: float, y: float) -> float:
    """To the nearest segment, which is sought in a square that doubles until it must hold it."""
    left, bottom, cell, columns, rows, firsts, members, segments = grid
    u, v = (x - left) / cell, (y - bottom) / cell
    nearest, reach = math.inf, 0.5
    while reach < math.inf and nearest > (reach * cell / 2) ** 2:
        for row in _cells_between(v - reach, v + reach, rows):
            for column in _cells_between(u - reach, u + reach, columns):
                here = row * columns + column
                for place in range(firsts[here], firsts[here + 1]):
                    nearest = min(nearest, _squared_distance(segments, members[place], x, y))
        reach *= 2
    return math.sqrt(nearest)


@kernel
def list_by_cell(segments: Matrix, columns: int, rows: int) -> tuple[Ints, Ints]:
    """A grid's `firsts` and `members`, for segments that are measured in its cells."""
    firsts, members = np.zeros(columns * rows + 1, np.int64), np.empty(0, np.int64)
    for is_counted in False, True:
        for i in range(len(segments)):
            x0, y0, x1, y1 = segments[i, 0], segments[i, 1], segments[i, 2], segments[i, 3]
            for row in _cells_between(y0, y1, rows):
                enters, leaves = _shares_within(y0, y1 - y0, row - _MARGIN, row + 1 + _MARGIN)
                enters, leaves = max(enters, 0.0), min(leaves, 1.0)
                ends = x0 + enters * (x1 - x0), x0 + leaves * (x1 - x0)
                for column in _cells_between(ends[0], ends[1], columns):
                    firsts[row * columns + column] += -1 if is_counted else 1
                    if is_counted:
                        members[firsts[row * columns + column]] = i
        if not is_counted:  # This gives each list's end, from which it is filled backward.
            for cell in range(columns * rows):
                firsts[cell + 1] += firsts[cell]
            members = np.empty(firsts[-1], np.int64)
    return firsts, members


@kernel
def cast_rays(grid: SegmentGrid, discs: Matrix, x: float, y: float, directions: Vector) -> Floats:
    """The distance to the first hit of each ray. A disc round the origin hides nothing."""
    count = len(directions)
    cos, sin, ranges = np.empty(count), np.empty(count), np.empty(count)
    for ray in range(count):
        cos[ray], sin[ray] = math.cos(directions[ray]), math.sin(directions[ray])
        ranges[ray] = math.inf
    for i in range(len(discs)):
        px, py = discs[i, 0] - x, discs[i, 1] - y
        tangent_squared = px * px + py * py - discs[i, 2] ** 2
        if tangent_squared <= 0:
            continue
        for ray in range(count):
            ahead = px * cos[ray] + py * sin[ray]
            # The distance is NaN if the ray passes the disc.
            distance = ahead - math.sqrt(ahead * ahead - tangent_squared)
            ranges[ray] = distance if (distance > 0) & (distance < ranges[ray]) else ranges[ray]

    left, bottom, cell, columns, rows, firsts, members, segments = grid
    if columns == rows == 1:  # With the rays innermost, the loop vectorizes.
        for i in range(len(segments)):
            ends = segments[i, 0] - x, segments[i, 1] - y, segments[i, 2] - x, segments[i, 3] - y
            for ray in range(count):
                ranges[ray] = _cut_short(ranges[ray], cos[ray], sin[ray], ends)
        return ranges

    u, v = (x - left) / cell, (y - bottom) / cell
    for ray in range(count):
        du, dv, nearest = cos[ray] / cell, sin[ray] / cell, ranges[ray]
        enters_u, leaves_u = _shares_within(u, du, 0.0, float(columns))
        enters_v, leaves_v = _shares_within(v, dv, 0.0, float(rows))
        gone = max(enters_u, enters_v, 0.0)
        if not gone <= min(leaves_u, leaves_v):
            continue
        column, next_u, stride_u = _first_cell(u, du, gone, columns)
        row, next_v, stride_v = _first_cell(v, dv, gone, rows)
        while gone < nearest and 0 <= column < columns and 0 <= row < rows:
            here = np.uint64(row * columns + column)
            for place in range(firsts[here], firsts[here + np.uint64(1)]):
                k = np.uint64(members[np.uint64(place)])
                ends = (
                    segments[k, 0] - x,
                    segments[k, 1] - y,
                    segments[k, 2] - x,
                    segments[k, 3] - y,
                )
                nearest = _cut_short(nearest, cos[ray], sin[ray], ends)
            if next_u < next_v:
                gone, next_u, column = next_u, next_u + stride_u, column + (1 if du > 0 else -1)
            else:
                gone, next_v, row = next_v, next_v + stride_v, row + (1 if dv > 0 else -1)
        ranges[ray] = nearest
    return ranges


@subroutine
def _squared_distance(segments: Floats, i: int, x: float, y: float) -> float:
    px, py = x - segments[i, 0], y - segments[i, 1]
    ex, ey = segments[i, 2] - segments[i, 0], segments[i, 3] - segments[i, 1]
    along = min(max((px * ex + py * ey) / (ex * ex + ey * ey), 0.0), 1.0)
    return (px - along * ex) ** 2 + (py - along * ey) ** 2


@subroutine
def _cut_short(reach: float, cos: float, sin: float, ends: tuple[float, ...]) -> float:
    """The reach of a ray from the origin, or its distance to the segment if that is less."""
    px, py, ex, ey = ends[0], ends[1], ends[2] - ends[0], ends[3] - ends[1]
    crossing = 1.0 / (cos * ey - sin * ex)
    distance, along = (px * ey - py * ex) * crossing, (px * sin - py * cos) * crossing
    is_met = (along >= -_OVERLAP) & (along <= 1 + _OVERLAP) & (distance >= 0)
    return distance if is_met & (distance < reach) else reach


@subroutine
def _shares_within(start: float, rate: float, low: float, high: float) -> tuple[float, float]:
    """The span of t in which start + rate t lies between `low` and `high`."""
    if rate == 0:
        return (-math.inf, math.inf) if low <= start <= high else (math.inf, -math.inf)
    a, b = (low - start) / rate, (high - start) / rate
    return min(a, b), max(a, b)


@subroutine
def _cells_between(a: float, b: float, count: int) -> range:
    first, last = math.floor(min(a, b) - _MARGIN), math.floor(max(a, b) + _MARGIN)
    return range(max(first, 0), min(last + 1, count))


@subroutine
def _first_cell(start: float, rate: float, gone: float, count: int) -> tuple[int, float, float]:
    """Along one axis: the cell at `gone`, the distance to the next, and between later ones."""
    index = min(max(int(start + rate * gone), 0), count - 1)
    if rate == 0:
        return index, math.inf, math.inf
    return index, (index + (rate > 0) - start) / rate, 1 / abs(rate)
