"""Compiled painting for the mirror camera. Colours are blue, green, red."""

import math
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from driftcore.jit import Indices, Matrix, Vector, Written, kernel

PAINT = 255
"""The texel value that marks a painted line: the largest that a byte holds."""

_CARPET, _WHITE = (55.0, 125.0, 50.0), (205.0, 210.0, 205.0)
_HALL, _BLACK = (105.0, 100.0, 100.0), (24.0, 22.0, 22.0)
"""These four colours are in levels of 255, and are chosen."""

_Texels: TypeAlias = Annotated[NDArray[np.uint8], 2]


class View(NamedTuple):
    """A row for each pixel that sees the floor."""

    pixels: Indices
    ranges: Matrix
    """The ranges of some samples across the pixel."""
    rays: Matrix
    sectors: Indices
    exposure: Vector


class Floor(NamedTuple):
    texels: _Texels
    """From above: shades of carpet below `PAINT`, and lines at it."""
    texel_m: float
    light_by_column: Vector
    light_by_row: Vector


@kernel
def paint_lines(floor: Written[_Texels], segments: Matrix, widths: Vector) -> None:
    """Set the texels whose centres lie on a line. Lengths are in texels."""
    for i in range(len(segments)):
        x0, y0, x1, y1 = segments[i, 0], segments[i, 1], segments[i, 2], segments[i, 3]
        half, ex, ey = widths[i] / 2, x1 - x0, y1 - y0
        rows = max(int(min(y0, y1) - half), 0), min(int(max(y0, y1) + half) + 1, floor.shape[0])
        columns = max(int(min(x0, x1) - half), 0), min(int(max(x0, x1) + half) + 1, floor.shape[1])
        for row in range(rows[0], rows[1]):
            for column in range(columns[0], columns[1]):
                px, py = column + 0.5 - x0, row + 0.5 - y0
                along = min(max((px * ex + py * ey) / (ex * ex + ey * ey), 0.0), 1.0)
                if math.hypot(px - along * ex, py - along * ey) <= half:
                    floor[row, column] = PAINT


@kernel
def render(
    view: View, ground: Floor, pose: Vector, free: Vector, noise: Annotated[NDArray[np.int16], 1]
) -> NDArray[np.uint8]:
    """A flat image. `pose` is from the floor's corner, and `free` says how far each sector sees.

    Robots are black with a white band, and the hall beyond the carpet has white boards: whites
    that a line finder must not take.
    """
    pixels, ranges, rays, sectors, exposure = view
    floor, texel, by_column, by_row = ground
    image = np.empty(len(noise), np.uint8)
    for i in range(len(noise)):
        image[i] = min(max(20 + noise[i], 0), 255)
    cos, sin = math.cos(pose[2]) / texel, math.sin(pose[2]) / texel
    x, y, samples = pose[0] / texel, pose[1] / texel, ranges.shape[1]
    for i in range(len(pixels)):
        dx, dy = cos * rays[i, 0] - sin * rays[i, 1], sin * rays[i, 0] + cos * rays[i, 1]
        limit = free[sectors[i]]
        carpet = white = hall = black = 0.0
        for sample in range(samples):
            reach = ranges[i, sample]
            u, v = x + reach * dx, y + reach * dy
            if reach > limit:
                if 1.8 * limit < reach < 2.0 * limit:
                    white += 0.9
                else:
                    black += 1.0
            elif 0 <= u < floor.shape[1] and 0 <= v < floor.shape[0]:
                shade, lit = floor[int(v), int(u)], by_column[int(u)] * by_row[int(v)]
                if shade == PAINT:
                    white += lit
                else:
                    carpet += lit * (0.88 + 0.24 * shade / PAINT)
            elif (math.floor(u / 60) + math.floor(v / 60)) % 4:
                hall += 1.0
            else:
                white += 1.0
        gain = exposure[i] / samples
        for channel in range(3):
            value = carpet * _CARPET[channel] + white * _WHITE[channel]
            value += hall * _HALL[channel] + black * _BLACK[channel]
            place = 3 * pixels[i] + channel
            image[place] = min(max(int(gain * value + 0.5) + noise[place], 0), 255)
    return image
