"""Procedural texture by multi-octave value noise, fixed in the world, over a tone for each face.

Pictures are shaded a line at a time, and a size of grain at a time, so that the loops vectorize.
"""

import math
from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import Floats, Ints
from driftcore.jit import Matrix, Stack, Vector, fast_kernel, subroutine

Grain: TypeAlias = Annotated[NDArray[np.uint32], 1]

_GRAIN_SIZES_M = (0.025, 0.07, 0.2, 0.6, 1.8)
"""The cell size of each octave. They are chosen, about a factor of three apart."""
_PANORAMA_GRAINS = 3
"""The octaves in a panorama, chosen fewer because its camera stays near what it sees."""
_SKY, _SKY_M = 225.0, 1e6
"""The sky's grey level of 255, and the distance from which a ray meets it. Both are chosen."""
_U, _V, _PIXELS_PER_M = range(3)
"""The rows of the array that holds where a line's pixels lie on their surfaces."""


def random_grain(rng: np.random.Generator) -> Grain:
    """256 x 256 cells, each with the levels at its four corners as the bytes of one number."""
    levels = (256 * rng.random((256, 256))).astype(np.uint32)
    pairs = levels | np.roll(levels, -1, axis=1) << 8
    return np.asarray(pairs | np.roll(pairs, -1, axis=0) << 16, np.uint32).ravel()


@fast_kernel
def shade_panorama(
    ranges: Matrix,
    faces: Annotated[Ints, 2],
    eye: Vector,
    directions: Vector,
    slopes: Vector,
    grain: Grain,
    focal: float,
) -> NDArray[np.float32]:
    """Grey levels (directions, slopes), for what `look` found."""
    image, places = np.empty(ranges.shape, np.float32), np.empty((3, len(slopes)))
    for ray in range(len(directions)):
        cos, sin = math.cos(directions[ray]), math.sin(directions[ray])
        for k in range(len(slopes)):
            reach = min(ranges[ray, k], _SKY_M)
            x, y, z = eye[0] + reach * cos, eye[1] + reach * sin, eye[2] + reach * slopes[k]
            places[_U, k], places[_V, k] = _on_surface(x, y, z, faces[ray, k])
            places[_PIXELS_PER_M, k] = focal / reach if reach < _SKY_M else -1.0
        _shade_line(image[ray], places, faces[ray], grain, _PANORAMA_GRAINS)
    return image


@fast_kernel
def shade_image(
    eye: Vector,
    rays: Stack,
    depths: Matrix,
    faces: Annotated[Ints, 2],
    cosines: Matrix,
    grain: Grain,
    focal: float,
) -> NDArray[np.float32]:
    """Grey levels, for what `trace_image` found."""
    image, places = np.empty(depths.shape, np.float32), np.empty((3, depths.shape[1]))
    for row in range(depths.shape[0]):
        line = rays[row].ravel()
        for k in range(depths.shape[1]):
            depth = min(depths[row, k], _SKY_M)
            x, y = eye[0] + depth * line[3 * k], eye[1] + depth * line[3 * k + 1]
            z = eye[2] + depth * line[3 * k + 2]
            places[_U, k], places[_V, k] = _on_surface(x, y, z, faces[row, k])
            places[_PIXELS_PER_M, k] = focal / depth * cosines[row, k] if depth < _SKY_M else -1.0
        _shade_line(image[row], places, faces[row], grain, len(_GRAIN_SIZES_M))
    return image


@subroutine
def _on_surface(x: float, y: float, z: float, face: int) -> tuple[float, float]:
    return 0.83 * x + 0.56 * y if face >= 0 else x, z if face >= 0 else y


@subroutine
def _shade_line(
    greys: NDArray[np.float32], places: Floats, faces: Ints, grain: Grain, grains: int
) -> None:
    """A size of grain fades out where it would be finer than a pixel."""
    single, whole, count = np.float32, np.int32, len(greys)
    cells, corners = np.empty(count, np.uint32), np.empty(count, np.uint32)
    downs, rights = np.empty(count, single), np.empty(count, single)
    for k in range(count):
        greys[k] = _SKY if places[_PIXELS_PER_M, k] < 0 else 95 + (faces[k] * 37) % 70
    for index in range(grains):
        size = _GRAIN_SIZES_M[index]
        for k in range(count):
            u, v = places[_U, k] / size, places[_V, k] / size
            i, j = np.floor(u), np.floor(v)
            downs[k], rights[k] = u - i, v - j
            cells[k] = ((whole(i) + 17 * faces[k]) & 255) << 8 | (whole(j) & 255)
        for k in range(count):
            corners[k] = grain[cells[k]]
        for k in range(count):
            a, b = single(whole(corners[k] & 255)), single(whole(corners[k] >> 8 & 255))
            c, d = single(whole(corners[k] >> 16 & 255)), single(whole(corners[k] >> 24))
            near, far = a + rights[k] * (b - a), c + rights[k] * (d - c)
            strength = single(min(max(size * places[_PIXELS_PER_M, k] - 0.7, 0.0), 1.0) / 4)
            greys[k] += strength * (near + downs[k] * (far - near) - single(127.5))
