"""Compiled parts of the simulated lens cameras. Bodies are rows x, y, radius, bottom, top."""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import Floats, Ints
from driftcore.jit import Matrix, Stack, Vector, Written, kernel, subroutine

_TILE = 8
"""The side, in pixels, of the tiles that are culled as a whole. It is chosen."""
_SHADOW_DEPTH = 0.3
"""The share of the light that a body takes from the floor beside it. It is chosen."""
_SHADOW_SHIFT = 0.9, 0.5
"""The offset of a shadow from its body along x and y, in radii. It is chosen."""


@subroutine
def _reach(eye: Floats, dx: float, dy: float, dz: float, bodies: Floats, body: int) -> float:
    """After how many of its lengths a ray meets a body, or infinity."""
    px, py = bodies[body, 0] - eye[0], bodies[body, 1] - eye[1]
    flat, ahead = dx * dx + dy * dy + 1e-18, px * dx + py * dy
    room = ahead * ahead - flat * (px * px + py * py - bodies[body, 2] ** 2)
    if room <= 0:
        return math.inf
    low, high = (bodies[body, 3] - eye[2]) / (dz + 1e-18), (bodies[body, 4] - eye[2]) / (dz + 1e-18)
    enters = max((ahead - math.sqrt(room)) / flat, min(low, high))
    leaves = min((ahead + math.sqrt(room)) / flat, max(low, high))
    return enters if 0 < enters <= leaves else math.inf


@kernel
def in_view(eye: Vector, rotation: Matrix, view: Vector, bodies: Matrix) -> tuple[Ints, Floats]:
    """The bodies whose middle is within the rays `view` and behind no other, and the ways there."""
    found, sights, count = np.empty(len(bodies), np.int64), np.empty((len(bodies), 3)), 0
    for i in range(len(bodies)):
        dx, dy = bodies[i, 0] - eye[0], bodies[i, 1] - eye[1]
        dz = (bodies[i, 3] + bodies[i, 4]) / 2 - eye[2]
        depth = dx * rotation[0, 2] + dy * rotation[1, 2] + dz * rotation[2, 2]
        is_seen = True
        for axis in range(2):
            aside = dx * rotation[0, axis] + dy * rotation[1, axis] + dz * rotation[2, axis]
            is_seen = is_seen and abs(aside) < view[axis] * depth
        for other in range(len(bodies)):
            is_seen = is_seen and (other == i or _reach(eye, dx, dy, dz, bodies, other) > 1)
        if is_seen:
            found[count], sights[count, 0], sights[count, 1], sights[count, 2] = i, dx, dy, dz
            count += 1
    return found[:count], sights[:count]


@kernel
def nearest_bodies(
    eye: Vector, rays: Matrix, reaches: Vector, bodies: Matrix
) -> tuple[Floats, Ints]:
    """`reaches`, cut short where a ray meets a body; and which body, or -1."""
    nearest, met = reaches.copy(), np.full(len(rays), -1)
    for i in range(len(rays)):
        for body in range(len(bodies)):
            reach = _reach(eye, rays[i, 0], rays[i, 1], rays[i, 2], bodies, body)
            if reach < nearest[i]:
                nearest[i], met[i] = reach, body
    return nearest, met


@kernel
def paint_bodies(
    image: Written[Annotated[NDArray[np.float32], 3]],
    eye: Vector,
    rays: Stack,
    depths: Matrix,
    bodies: Matrix,
    colours: Matrix,
) -> None:
    """Put the bodies and their soft shadows into the `image` of the empty room.

    `rays` are (rows, columns, 3), and `depths` say how far along each the room is.
    """
    rows, columns = depths.shape
    for top in range(0, rows, _TILE):
        for left in range(0, columns, _TILE):
            bottom, right = min(top + _TILE, rows), min(left + _TILE, columns)
            if _may_show(eye, rays[top, left], rays[bottom - 1, right - 1], bodies):
                for row in range(top, bottom):
                    for column in range(left, right):
                        ray, depth = rays[row, column], depths[row, column]
                        _paint_pixel(image[row, column], eye, ray, depth, bodies, colours)


@subroutine
def _may_show(eye: Floats, corner: Floats, opposite: Floats, bodies: Floats) -> bool:
    """Whether the tile between two rays comes near the ball round any body and its shadow."""
    x, y, z = corner[0], corner[1], corner[2]
    length = math.sqrt(x * x + y * y + z * z)
    spread = math.sqrt((opposite[0] - x) ** 2 + (opposite[1] - y) ** 2 + (opposite[2] - z) ** 2)
    for body in range(len(bodies)):
        half = bodies[body, 4] / 2
        dx, dy, dz = bodies[body, 0] - eye[0], bodies[body, 1] - eye[1], half - eye[2]
        along = max((dx * x + dy * y + dz * z) / length, 0.0)
        reach = math.hypot(half, 2.5 * bodies[body, 2]) + 1.5 * along * spread / length
        if dx * dx + dy * dy + dz * dz - along * along < reach * reach:
            return True
    return False


@subroutine
def _paint_pixel(
    pixel: NDArray[np.float32],
    eye: Floats,
    ray: Floats,
    depth: float,
    bodies: Floats,
    colours: Floats,
) -> None:
    nearest, met, shade = depth, -1, 1.0
    is_floor = eye[2] + depth * ray[2] < 1e-6
    for body in range(len(bodies)):
        reach, radius = _reach(eye, ray[0], ray[1], ray[2], bodies, body), bodies[body, 2]
        if reach < nearest:
            nearest, met = reach, body
        east = eye[0] + depth * ray[0] - bodies[body, 0] - _SHADOW_SHIFT[0] * radius
        north = eye[1] + depth * ray[1] - bodies[body, 1] - _SHADOW_SHIFT[1] * radius
        if is_floor and east * east + north * north < 2 * radius * radius:
            shade *= 1 - _SHADOW_DEPTH * min(2 - (east * east + north * north) / radius**2, 1)
    if met >= 0:  # A body has a chequer pattern, which moves with it.
        east, height = eye[0] + nearest * ray[0] - bodies[met, 0], eye[2] + nearest * ray[2]
        shade = 0.85 + 0.15 * math.sin(31 * height) * math.sin(37 * east + 1)
    for channel in range(3):
        pixel[channel] = shade * (colours[met, channel] if met >= 0 else pixel[channel])
