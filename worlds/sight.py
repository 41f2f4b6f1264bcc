"""What a camera sees of the extruded world, on a cylinder of rays round it."""

import math
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.jit import kernel

NOTHING, FLOOR, LEVEL = -3, -2, -1
"""What a ray meets, if not an upright face: those count from 0, walls first and then discs."""


class Sight(NamedTuple):
    """Arrays (directions, slopes)."""

    ranges: Floats
    """Measured level with the floor; infinite where nothing is met."""
    faces: Ints


def look(
    faces: Floats,
    discs: Floats,
    eye: tuple[float, float, float],
    directions: Floats,
    slopes: Floats,
) -> Sight:
    """`faces` are a world's; `discs` rows x, y, radius, height; `eye` is x, y and height."""
    return Sight(*_look(faces, discs, *eye, directions, slopes))


@kernel
def _look(
    faces: Floats,
    discs: Floats,
    x: float,
    y: float,
    height: float,
    directions: Floats,
    slopes: Floats,
) -> tuple[Floats, Ints]:
    ranges = np.empty((len(directions), len(slopes)))
    met = np.empty((len(directions), len(slopes)), np.int64)
    hits = np.empty((len(faces) + len(discs), 4))  # range, bottom, top, solid
    hit_faces = np.empty(len(hits), np.int64)
    for ray in range(len(directions)):
        count = _cross(faces, discs, x, y, directions[ray], hits, hit_faces)
        for row in range(len(slopes)):
            slope = slopes[row]
            nearest, face = (-height / slope, FLOOR) if slope < 0 else (math.inf, NOTHING)
            for i in range(count):
                if hits[i, 0] < nearest and hits[i, 1] <= height + slope * hits[i, 0] <= hits[i, 2]:
                    nearest, face = hits[i, 0], hit_faces[i]
            for i in range(
                count
            ):  # a solid's top or underside, where the ray is within its outline
                level = hits[i, 2] if slope < 0 else hits[i, 1]
                reach = (level - height) / slope
                if hits[i, 3] >= 0 and 0 < reach < min(nearest, hits[i, 0]):
                    beyond = 0
                    for j in range(count):
                        beyond += hits[j, 3] == hits[i, 3] and hits[j, 0] > reach
                    if beyond % 2:
                        nearest, face = reach, LEVEL
            ranges[ray, row], met[ray, row] = nearest, face
    return ranges, met


@kernel
def _cross(
    faces: Floats,
    discs: Floats,
    x: float,
    y: float,
    direction: float,
    hits: Floats,
    hit_faces: Ints,
) -> int:
    """Fill in everything that the ray crosses, seen from above, and return how many that is."""
    cos, sin, count = math.cos(direction), math.sin(direction), 0
    for i in range(len(faces)):
        px, py = faces[i, 0] - x, faces[i, 1] - y
        ex, ey = faces[i, 2] - faces[i, 0], faces[i, 3] - faces[i, 1]
        # Each end is on one side or the other, so a ray through a corner crosses exactly one edge.
        if (px * sin - py * cos > 0) != ((faces[i, 2] - x) * sin - (faces[i, 3] - y) * cos > 0):
            distance = (px * ey - py * ex) / (cos * ey - sin * ex)
            if distance > 0:
                hits[count, 0], hits[count, 1], hits[count, 2] = distance, faces[i, 4], faces[i, 5]
                hits[count, 3], hit_faces[count], count = faces[i, 6], i, count + 1
    for i in range(len(discs)):
        px, py = discs[i, 0] - x, discs[i, 1] - y
        ahead, tangent_squared = px * cos + py * sin, px * px + py * py - discs[i, 2] ** 2
        if ahead > 0 and ahead * ahead >= tangent_squared > 0:
            hits[count, 0] = ahead - math.sqrt(ahead * ahead - tangent_squared)
            hits[count, 1], hits[count, 2], hits[count, 3] = 0.0, discs[i, 3], -1.0
            hit_faces[count], count = len(faces) + i, count + 1
    return count
