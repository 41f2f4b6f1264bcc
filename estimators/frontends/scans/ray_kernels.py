"""Compiled measurement of a scanner's noise, from how straight its scans are. It needs no map."""

import math

import numpy as np

from driftcore.jit import Triple, Vector, kernel

_SPACING = math.radians(1.9)  # the least between the rays of a triple; nearer ones share errors
_WIDEST = math.radians(21.0)  # the most, since further ones seldom meet one surface; chosen
_KNEE = 4.0  # the variance of the Gaussian weight on a residual; chosen, as two sigmas
_BACKGROUND = 6.0, 12.0  # sigmas, between which residuals show the density of chance ones; chosen


@kernel
def roughness(
    ranges: Vector, bearings: Vector, least_m: float, most_m: float, noise: Triple
) -> tuple[float, float]:
    """The ranges' variance over that of the `range_noise` given, and how many triples say so.

    On a straight surface, the inverse ranges of three rays are linearly dependent. Triples across
    a corner or with a false ray miss that by far, and a Welsch weight leaves them out. Those
    that come near it by chance are subtracted, or a scan of garbage would pass for a noisy one.
    """
    kept, count = np.empty((len(ranges), 3)), 0  # bearing, inverse range, and the sigma of that
    for k in range(len(ranges)):
        r, is_apart = ranges[k], count == 0 or abs(bearings[k] - kept[count - 1, 0]) >= _SPACING
        if least_m < r < most_m and math.isfinite(bearings[k]) and is_apart:
            sigma = noise[0] + r * (noise[1] + r * noise[2])
            kept[count, 0], kept[count, 1], kept[count, 2] = bearings[k], 1 / r, sigma / r**2
            count += 1
    weights = squares = beside = 0.0
    for k in range(1, count - 1):
        before, after = kept[k, 0] - kept[k - 1, 0], kept[k + 1, 0] - kept[k, 0]
        if before * after > 0 and max(abs(before), abs(after)) < _WIDEST:
            a, b, c = math.sin(after), -math.sin(before + after), math.sin(before)
            residual = a * kept[k - 1, 1] + b * kept[k, 1] + c * kept[k + 1, 1]
            variance = (a * kept[k - 1, 2]) ** 2 + (b * kept[k, 2]) ** 2 + (c * kept[k + 1, 2]) ** 2
            squared = min(residual**2 / variance, 1e3)
            beside += _BACKGROUND[0] ** 2 < squared < _BACKGROUND[1] ** 2
            weight = math.exp(-squared / (2 * _KNEE))
            weights, squares = weights + weight, squares + weight * squared
    chance = beside * math.sqrt(math.tau * _KNEE) / (2 * (_BACKGROUND[1] - _BACKGROUND[0]))
    weights, squares = weights - chance, squares - _KNEE * chance
    # The weight shrinks a variance s to s k / (s + k). One Newton step from s = 1 undoes that.
    expected, slope = _KNEE / (1 + _KNEE), (_KNEE / (1 + _KNEE)) ** 2
    return max(1 + (squares / (weights + 1e-300) - expected) / slope, 0.0), weights
