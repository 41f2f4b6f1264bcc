"""Compiled parts of the simulated omni-stereo. Arrays are (directions, rows)."""

import math

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import Floats, Ints
from driftcore.jit import kernel

_LEAST_ROWS = 5
_GRAIN_SIZES_M = (0.025, 0.07, 0.2)
_SKY = 225.0


@kernel
def nearest_upright(disparities: Floats, faces: Ints) -> Floats:
    """By direction, the largest disparity of an upright face that fills enough rows, or NaN."""
    profile = np.full(len(faces), np.nan)
    for ray in range(len(faces)):
        run = 0
        for row in range(faces.shape[1]):
            run = run + 1 if row and faces[ray, row] == faces[ray, row - 1] else 1
            if (
                run == _LEAST_ROWS
                and faces[ray, row] >= 0
                and not disparities[ray, row] <= profile[ray]
            ):
                profile[ray] = disparities[ray, row]
    return profile


@kernel
def shade(
    ranges: Floats,
    faces: Ints,
    eye: tuple[float, float, float],
    directions: Floats,
    slopes: Floats,
    grain: Floats,
    focal: float,
) -> NDArray[np.float32]:
    """Grey levels. Each face has its own tone, under a grain that is fixed in the world.

    A size of grain fades out where it would be finer than a pixel.
    """
    image = np.full(ranges.shape, _SKY, np.float32)
    for ray in range(len(directions)):
        cos, sin = math.cos(directions[ray]), math.sin(directions[ray])
        for row in range(len(slopes)):
            reach, face = ranges[ray, row], faces[ray, row]
            if reach > 1e6:
                continue
            x, y = eye[0] + reach * cos, eye[1] + reach * sin
            u, v = (0.83 * x + 0.56 * y, eye[2] + reach * slopes[row]) if face >= 0 else (x, y)
            grey = 95.0 + (face * 37) % 70
            for size in _GRAIN_SIZES_M:
                strength = min(size * focal / reach - 0.7, 1.0)
                if strength > 0:
                    grey += 32 * strength * _grain_at(grain, u / size + 17 * face, v / size)
            image[ray, row] = grey
    return image


@kernel
def _grain_at(grain: Floats, u: float, v: float) -> float:
    i, j = math.floor(u), math.floor(v)
    a, b = u - i, v - j
    near = (1 - b) * grain[i & 255, j & 255] + b * grain[i & 255, (j + 1) & 255]
    far = (1 - b) * grain[(i + 1) & 255, j & 255] + b * grain[(i + 1) & 255, (j + 1) & 255]
    return (1 - a) * near + a * far
