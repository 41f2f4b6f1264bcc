"""The compiled search for ridges along the rays of an unwrapped mirror image."""

from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import Floats, Ints, Mask
from driftcore.jit import Vector, kernel

_Levels: TypeAlias = Annotated[NDArray[np.float32], 2]
_Flags: TypeAlias = Annotated[Mask, 2]

# These are empirical, and are tested on rendered images and on those of two RoboCup teams.
_BLUR_PX = 2.5  # how far optics and compression spread an edge
_OBLIQUE = 2.0  # a ridge may reach this many line widths from its peak: rays cross at an angle
_CONTRAST = 0.18  # the least rise over the carpet, as a share of the carpet's own level
_NOISES = 6.0  # the least rise, in sigmas of the noise
_PALER = 0.75  # paint washes the green out to this share at most; a patch of light does not
_THINNEST = 0.5  # the narrowest ridge, as a share of a line's width


@kernel
def find_ridges(
    whiteness: _Levels,
    greenness: _Levels,
    is_carpet: _Flags,
    usable: _Flags,
    line_widths: Vector,
    noise: float,
) -> tuple[Ints, Floats]:
    """The ray and the sub-pixel place along it of each ridge with carpet on both sides."""
    rays, length = whiteness.shape
    found_rays, places, count = np.empty(rays * length, np.int64), np.empty(rays * length), 0
    for ray in range(rays):
        values, resume = whiteness[ray], 0
        for peak in range(1, length - 1):
            if peak < resume or values[peak] < values[peak - 1] or values[peak] <= values[peak + 1]:
                continue
            reach = int(_OBLIQUE * line_widths[peak] + _BLUR_PX + 0.5)
            first, last = max(peak - reach, 0), min(peak + reach, length - 1)
            inside, outside, top = peak, peak, values[peak]  # the darkest carpet on each side
            for i in range(first, last + 1):
                top = max(top, values[i])
                if is_carpet[ray, i] and i < peak and values[i] < values[inside]:
                    inside = i
                elif is_carpet[ray, i] and i > peak and values[i] < values[outside]:
                    outside = i
            floor = max(values[inside], values[outside])
            rise = values[peak] - floor
            if top > values[peak] or rise < max(_CONTRAST * floor, _NOISES * noise, 8.0):
                continue
            if greenness[ray, peak] > _PALER * min(greenness[ray, inside], greenness[ray, outside]):
                continue

            level, start, end = floor + rise / 3, peak, peak
            while values[start - 1] > level:
                start -= 1
            while values[end + 1] > level:
                end += 1
            mass = moment = 0.0
            is_clear = True
            for i in range(start - 1, end + 2):
                excess = max(values[i] - floor - noise, 0.0)
                mass, moment = mass + excess, moment + excess * i
                is_clear = is_clear and usable[ray, i]
            if is_clear and end + 1 - start >= _THINNEST * line_widths[peak]:
                found_rays[count], places[count], count = ray, moment / mass, count + 1
            resume = end + 1
    return found_rays[:count], places[:count]
