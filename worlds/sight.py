"""Ray casting in the extruded world, for cameras: on a cylinder of rays, or along any rays."""

import math
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.planar import wrap
from driftcore.jit import Indices, Matrix, Stack, Vector, kernel, subroutine
from worlds.kernels import list_by_cell

NOTHING, FLOOR, LEVEL = -3, -2, -1
"""What a ray meets, if not an upright face: those count from 0, walls first and then discs."""
_TILE = 8
"""The side, in pixels, of the tiles that are traced by their corners. It is chosen."""
_FEW_FACES, _SECTORS = 256, 2048
"""For an image, more faces than this are sorted into so many sectors. Both are chosen."""


class Sight(NamedTuple):
    """Arrays (directions, slopes)."""

    ranges: Floats
    """Measured level with the floor; infinite where nothing is met."""
    faces: Ints


class Sectors(NamedTuple):
    """Faces by their bearing from an eye, from -pi on, so that a ray need try only a few."""

    firsts: Indices
    """Where each sector's list begins, and where the last one ends."""
    members: Indices
    faces: Matrix
    """A row for each of `members`."""


def look(
    faces: Floats,
    discs: Floats,
    eye: Floats,
    directions: Floats,
    slopes: Floats,
) -> Sight:
    """`faces` are a world's; `discs` rows x, y, radius, height; `eye` is x, y and height."""
    x, y, height = eye
    return Sight(*look_around(faces, discs, x, y, height, directions, slopes))


@kernel
def look_around(
    faces: Matrix,
    discs: Matrix,
    x: float,
    y: float,
    height: float,
    directions: Vector,
    slopes: Vector,
) -> tuple[Floats, Ints]:
    ranges = np.empty((len(directions), len(slopes)))
    met = np.empty((len(directions), len(slopes)), np.int64)
    # Each hit has its range, bottom and top, and the solid that it belongs to.
    hits = np.empty((len(faces) + len(discs), 4))
    hit_faces = np.empty(len(hits), np.int64)
    for ray in range(len(directions)):
        cos, sin = math.cos(directions[ray]), math.sin(directions[ray])
        count = _cross(faces, discs, x, y, cos, sin, hits, hit_faces)
        for row in range(len(slopes)):
            ranges[ray, row], met[ray, row] = _nearest(hits, hit_faces, count, height, slopes[row])
    return ranges, met


def trace(faces: Floats, eye: Floats, rays: Floats) -> tuple[Floats, Ints]:
    """After how many of their lengths `rays` (n, 3) from `eye` meet the world, and what there."""
    return trace_sectors(_one_sector(faces), eye, rays)


def trace_image(faces: Floats, eye: Floats, rays: Floats) -> tuple[Floats, Ints, Floats]:
    """`trace` for rays (rows, columns, 3), with the cosine at which each meets its surface.

    A tile whose corners meet one plane is taken to be all that plane, so what is thinner than a
    tile may be missed.
    """
    sectors = _by_bearing(faces, eye) if len(faces) > _FEW_FACES else _one_sector(faces)
    return trace_tiles(faces, sectors, eye, rays)


def _one_sector(faces: Floats) -> Sectors:
    return Sectors(np.array([0, len(faces)]), np.arange(len(faces)), faces)


def _by_bearing(faces: Floats, eye: Floats) -> Sectors:
    start, end = (np.arctan2(faces[:, k + 1] - eye[1], faces[:, k] - eye[0]) for k in (0, 2))
    ends = (np.column_stack([start, start + wrap(end - start)]) / math.tau + 0.5) * _SECTORS
    # Each face is a span in a grid of one row, with a copy a turn away for what crosses the seam.
    copies = ends - np.copysign(_SECTORS, ends[:, :1] + ends[:, 1:] - _SECTORS)
    spans = np.insert(np.vstack([ends, copies]), [1, 2], 0.5, axis=1)
    firsts, listed = list_by_cell(spans, _SECTORS, 1)
    return Sectors(firsts, listed % len(faces), faces[listed % len(faces)])


@kernel
def trace_sectors(sectors: Sectors, eye: Vector, rays: Matrix) -> tuple[Floats, Ints]:
    firsts, members, faces = sectors
    first, among, sector_count = 0, faces, len(firsts) - 1
    reaches, met = np.empty(len(rays)), np.empty(len(rays), np.int64)
    hits, hit_faces = np.empty((len(faces), 4)), np.empty(len(faces), np.int64)
    no_discs = np.empty((0, 4))
    for i in range(len(rays)):
        flat = math.sqrt(rays[i, 0] ** 2 + rays[i, 1] ** 2)
        cos, sin = (rays[i, 0] / flat, rays[i, 1] / flat) if flat else (1.0, 0.0)
        flat = max(flat, 1e-9)
        if sector_count > 1:
            sector = int((math.atan2(sin, cos) / (2 * math.pi) + 0.5) * sector_count) % sector_count
            first, among = firsts[sector], faces[firsts[sector] : firsts[sector + 1]]
        count = _cross(among, no_discs, eye[0], eye[1], cos, sin, hits, hit_faces)
        reach, face = _nearest(hits, hit_faces, count, eye[2], rays[i, 2] / flat)
        reaches[i], met[i] = reach / flat, members[first + face] if face >= 0 else face
    return reaches, met


@kernel
def trace_tiles(
    faces: Matrix, sectors: Sectors, eye: Vector, rays: Stack
) -> tuple[Floats, Ints, Floats]:
    rows, columns, _ = rays.shape
    reaches, met = np.empty((rows, columns)), np.empty((rows, columns), np.int64)
    cosines, planes = np.empty((rows, columns)), np.empty((4, columns))
    downs = np.minimum(np.arange(0, rows + _TILE, _TILE), rows - 1)
    rights = np.minimum(np.arange(0, columns + _TILE, _TILE), columns - 1)
    corners = np.empty((len(downs) * len(rights), 3))
    for i in range(len(corners)):
        for axis in range(3):
            corners[i, axis] = rays[downs[i // len(rights)], rights[i % len(rights)], axis]
    at_corners = trace_sectors(sectors, eye, corners)[1].reshape(len(downs), len(rights))
    for top in range(0, rows, _TILE):
        above, below = at_corners[top // _TILE], at_corners[top // _TILE + 1]
        unsure, count = np.empty(columns, np.int64), 0
        for column in range(columns):
            tile = column // _TILE
            face = above[tile]
            if column % _TILE == 0:
                plane = _plane(faces, face, eye)
            planes[0, column], planes[1, column], planes[2, column], planes[3, column] = plane
            if face == LEVEL or not face == above[tile + 1] == below[tile] == below[tile + 1]:
                unsure[count], count = column, count + 1
        for row in range(top, min(top + _TILE, rows)):
            line, some = rays[row].ravel(), np.empty((count, 3))
            # This pass treats every tile as one plane, so that it vectorizes.
            for k in range(columns):
                x, y, z = line[3 * k], line[3 * k + 1], line[3 * k + 2]
                along = abs(planes[0, k] * x + planes[1, k] * y + planes[2, k] * z)
                cosines[row, k] = along / math.sqrt(x * x + y * y + z * z)
                reaches[row, k] = planes[3, k] / along
            for k in range(columns):
                met[row, k] = above[k // _TILE]
            for k in range(count):
                for axis in range(3):
                    some[k, axis] = line[3 * unsure[k] + axis]
            own_reaches, own_faces = trace_sectors(sectors, eye, some)
            for k in range(count):
                x, y, z = some[k, 0], some[k, 1], some[k, 2]
                nx, ny, nz, _ = _plane(faces, own_faces[k], eye)
                along = abs(nx * x + ny * y + nz * z)
                cosines[row, unsure[k]] = along / math.sqrt(x * x + y * y + z * z)
                reaches[row, unsure[k]], met[row, unsure[k]] = own_reaches[k], own_faces[k]
    return reaches, met, cosines


@subroutine
def _plane(faces: Floats, face: int, eye: Floats) -> tuple[float, float, float, float]:
    """Its unit normal, and how far it is from `eye`."""
    if face < 0:
        return 0.0, 0.0, 1.0, math.inf if face == NOTHING else eye[2]
    nx, ny = faces[face, 1] - faces[face, 3], faces[face, 2] - faces[face, 0]
    length = math.sqrt(nx * nx + ny * ny)
    offset = nx * (faces[face, 0] - eye[0]) + ny * (faces[face, 1] - eye[1])
    return nx / length, ny / length, 0.0, abs(offset) / length


@subroutine
def _nearest(
    hits: Floats, hit_faces: Ints, count: int, height: float, slope: float
) -> tuple[float, int]:
    nearest, face = (-height / slope, FLOOR) if slope < 0 else (math.inf, NOTHING)
    for i in range(count):
        if hits[i, 0] < nearest and hits[i, 1] <= height + slope * hits[i, 0] <= hits[i, 2]:
            nearest, face = hits[i, 0], hit_faces[i]
    # A ray meets a solid's top or underside where it is within the solid's outline.
    for i in range(count):
        level = hits[i, 2] if slope < 0 else hits[i, 1]
        reach = (level - height) / slope
        if hits[i, 3] >= 0 and 0 < reach < min(nearest, hits[i, 0]):
            beyond = 0
            for j in range(count):
                beyond += hits[j, 3] == hits[i, 3] and hits[j, 0] > reach
            if beyond % 2:
                nearest, face = reach, LEVEL
    return nearest, face


@subroutine
def _cross(
    faces: Floats,
    discs: Floats,
    x: float,
    y: float,
    cos: float,
    sin: float,
    hits: Floats,
    hit_faces: Ints,
) -> int:
    """Fill in everything that the ray crosses, seen from above, and return how many that is."""
    count = 0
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
