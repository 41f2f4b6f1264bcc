"""Compiled fitting of straight pieces to a scan.

A straight wall is 1 / range = a cos(bearing) + b sin(bearing). That is linear in a and b, and for
stereo it is linear in the disparity, whose noise is the same at every range.
"""

import math

import numpy as np

from driftcore.arrays import Floats, Ints, Mask
from driftcore.jit import kernel

_COST_OF_A_PIECE = 16.0  # in chi-square
_MOST_POINTS = 100
_WIDEST_GAP = 0.08  # rad between neighbours of one piece, or three times the usual spacing


@kernel
def has_company(nearness: Floats, sigmas: Floats) -> Mask:
    """Whether each inverse range is like two nearby ones, or in line with its two neighbours."""
    count = len(nearness)
    keep = np.zeros(count, np.bool_)
    for i in range(count):
        alike, tolerance = 0, 4 * sigmas[i]
        for j in range(max(i - 3, 0), min(i + 4, count)):
            alike += j != i and abs(nearness[j] - nearness[i]) < tolerance
        keep[i] |= alike >= 2
        if (
            0 < i < count - 1
            and abs(nearness[i - 1] + nearness[i + 1] - 2 * nearness[i]) < tolerance
        ):
            keep[i] = True
    return keep


@kernel
def _solve(sums: Floats) -> tuple[float, float, float, float]:
    """From the sums cc, cs, ss, cy, sy, yy: a, b, the chi-square, and the determinant."""
    determinant = sums[0] * sums[2] - sums[1] ** 2
    a = (sums[2] * sums[3] - sums[1] * sums[4]) / determinant
    b = (sums[0] * sums[4] - sums[1] * sums[3]) / determinant
    return a, b, sums[5] - a * sums[3] - b * sums[4], determinant


@kernel
def partition(
    bearings: Floats, nearness: Floats, sigmas: Floats, spacing: float
) -> tuple[Ints, Floats]:
    """The best split of points, sorted by bearing, into straight pieces, by dynamic programming.

    Returns each piece's first point and the one past its last, and its a, b and the variance of
    its direction. Points that stand alone belong to none.
    """
    count = len(bearings)
    terms = np.empty((count, 6))
    for i in range(count):
        c, s, y = (
            math.cos(bearings[i]) / sigmas[i],
            math.sin(bearings[i]) / sigmas[i],
            nearness[i] / sigmas[i],
        )
        terms[i, 0], terms[i, 1], terms[i, 2] = c * c, c * s, s * s
        terms[i, 3], terms[i, 4], terms[i, 5] = c * y, s * y, y * y
    costs, starts, sums = np.zeros(count + 1), np.zeros(count + 1, np.int64), np.empty(6)
    for end in range(1, count + 1):
        costs[end], starts[end] = costs[end - 1] + 0.7 * _COST_OF_A_PIECE, end - 1
        for k in range(6):
            sums[k] = terms[end - 1, k]
        for start in range(end - 2, max(end - _MOST_POINTS, 0) - 1, -1):
            if bearings[start + 1] - bearings[start] > max(_WIDEST_GAP, 3 * spacing):
                break
            for k in range(6):
                sums[k] += terms[start, k]
            _, _, misfit, determinant = _solve(sums)
            if determinant <= 0:
                continue
            if costs[start] + misfit > costs[end] + _COST_OF_A_PIECE:
                break  # a longer piece can only fit worse
            if costs[start] + misfit + _COST_OF_A_PIECE < costs[end]:
                costs[end], starts[end] = costs[start] + misfit + _COST_OF_A_PIECE, start

    spans, lines, piece, end = np.empty((count, 2), np.int64), np.empty((count, 3)), count, count
    while end > 0:
        start = starts[end]
        if end - start >= 3:
            for k in range(6):
                sums[k] = 0.0
                for i in range(start, end):
                    sums[k] += terms[i, k]
            a, b, _, determinant = _solve(sums)
            swing = (sums[0] * a * a + 2 * sums[1] * a * b + sums[2] * b * b) / determinant
            piece -= 1
            spans[piece, 0], spans[piece, 1] = start, end
            lines[piece, 0], lines[piece, 1], lines[piece, 2] = a, b, swing / (a * a + b * b) ** 2
        end = start
    return spans[piece:], lines[piece:]
