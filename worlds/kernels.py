"""Compiled distances and ray casts. Segments are rows x0, y0, x1, y1; discs x, y, radius."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.jit import kernel

_OVERLAP = 1e-9  # segments reach this share beyond their ends, so no ray slips through a corner


@kernel
def distance_to_segments(segments: Floats, x: float, y: float) -> float:
    nearest = math.inf
    for i in range(len(segments)):
        px, py = x - segments[i, 0], y - segments[i, 1]
        ex, ey = segments[i, 2] - segments[i, 0], segments[i, 3] - segments[i, 1]
        along = min(max((px * ex + py * ey) / (ex * ex + ey * ey), 0.0), 1.0)
        nearest = min(nearest, (px - along * ex) ** 2 + (py - along * ey) ** 2)
    return math.sqrt(nearest)


@kernel
def cast_rays(segments: Floats, discs: Floats, x: float, y: float, directions: Floats) -> Floats:
    """The distance to the first hit of each ray. A disc round the origin hides nothing."""
    count = len(directions)
    cos, sin, ranges = np.empty(count), np.empty(count), np.empty(count)
    for ray in range(count):
        cos[ray], sin[ray] = math.cos(directions[ray]), math.sin(directions[ray])
        ranges[ray] = math.inf
    for i in range(len(segments)):
        px, py = segments[i, 0] - x, segments[i, 1] - y
        ex, ey = segments[i, 2] - segments[i, 0], segments[i, 3] - segments[i, 1]
        for ray in range(count):
            crossing = 1.0 / (cos[ray] * ey - sin[ray] * ex)
            distance = (px * ey - py * ex) * crossing
            along = (px * sin[ray] - py * cos[ray]) * crossing
            if -_OVERLAP <= along <= 1 + _OVERLAP and 0 <= distance < ranges[ray]:
                ranges[ray] = distance
    for i in range(len(discs)):
        px, py = discs[i, 0] - x, discs[i, 1] - y
        tangent_squared = px * px + py * py - discs[i, 2] ** 2
        if tangent_squared <= 0:
            continue
        for ray in range(count):
            ahead = px * cos[ray] + py * sin[ray]
            if ahead > 0 and ahead * ahead >= tangent_squared:
                ranges[ray] = min(ranges[ray], ahead - math.sqrt(ahead * ahead - tangent_squared))
    return ranges
