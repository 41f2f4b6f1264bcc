"""Compiled Lucas-Kanade, on one level of a pyramid.

Gradients are taken only under the windows. Each window is copied into one flat row of numbers,
with `_STRIDE` of them to a line, so that every sum over it is a single loop that vectorizes.
"""

import math
from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from driftcore.jit import Matrix, Vector, Written, fast_kernel, subroutine

Grey: TypeAlias = Annotated[NDArray[np.uint8], 2]
_Flat: TypeAlias = NDArray[np.float32]

WINDOW_PX, MOST_STEPS, SETTLED_PX = 15, 20, 0.01  # a window's side, and when a fit ends; empirical
LEAST_TEXTURE = 1.024
"""A window's mean squared gradient in its weakest direction. Noise in the dark has less."""

_HALF = WINDOW_PX // 2
_STRIDE = WINDOW_PX + 3  # a pixel either side for gradients, and one to interpolate
_SPAN = 288  # a window's lines, rounded up to whole vectors
_ROOM = _SPAN + 6 * _STRIDE  # with the lines that the gradients read beyond it


@fast_kernel
def follow_windows(before: Grey, after: Grey, pixels: Matrix, found: Written[Matrix]) -> Vector:
    """Move each of `found` to where `after` matches the window round that of `pixels` in `before`.

    Gives the mean mismatch in grey levels, which is infinite for a window that was lost.
    """
    mismatches = np.full(len(pixels), np.inf)
    block, window = np.zeros(_ROOM, np.float32), np.zeros(_ROOM, np.float32)
    grad_x, grad_y = np.zeros(_SPAN, np.float32), np.zeros(_SPAN, np.float32)
    shares, whole = np.zeros(_SPAN, np.float32), np.zeros(_SPAN, np.float32)
    _shares_inside(before, 0.0, 0.0, whole)
    for point in range(len(pixels)):
        x, y = pixels[point, 0] - _HALF, pixels[point, 1] - _HALF
        if not _overlaps(before, x, y):
            continue
        left, top = math.floor(x), math.floor(y)
        _copy_block(before, left - 1, top - 1, _STRIDE, block)
        weights = _bilinear(x - left, y - top)
        for i in range(_SPAN + 64):
            window[i] = _blend(block, i, weights)
        if 0 <= x <= before.shape[1] - WINDOW_PX and 0 <= y <= before.shape[0] - WINDOW_PX:
            xx, xy, yy = _gradients(window, whole, grad_x, grad_y)
        else:
            _shares_inside(before, x, y, shares)
            xx, xy, yy = _gradients(window, shares, grad_x, grad_y)
        if (xx + yy - math.sqrt((xx - yy) ** 2 + 4 * xy**2)) / 2 < LEAST_TEXTURE * WINDOW_PX**2:
            continue

        x, y = found[point, 0] - _HALF, found[point, 1] - _HALF
        left, last_dx, last_dy, is_settled = -_ROOM, math.inf, math.inf, False
        for step in range(MOST_STEPS + 1):
            if not _overlaps(after, x, y):
                break
            if math.floor(x) != left or math.floor(y) != top:
                left, top = math.floor(x), math.floor(y)
                _copy_block(after, left, top, WINDOW_PX + 1, block)
            weights = _bilinear(x - left, y - top)
            along_x = along_y = total = np.float32(0)
            for i in range(_SPAN):
                difference = _blend(block, i, weights) - window[i + _STRIDE + 1]
                along_x += difference * grad_x[i]
                along_y += difference * grad_y[i]
                total += abs(difference) * whole[i]
            if is_settled or step == MOST_STEPS:
                mismatches[point] = total / WINDOW_PX**2
                break
            dx = (xy * float(along_y) - yy * float(along_x)) / (xx * yy - xy**2)
            dy = (xy * float(along_x) - xx * float(along_y)) / (xx * yy - xy**2)
            is_settled = dx**2 + dy**2 <= SETTLED_PX**2
            if not is_settled and max(abs(dx + last_dx), abs(dy + last_dy)) < SETTLED_PX:
                dx, dy, is_settled = dx / 2, dy / 2, True  # it swings about the answer
            x, y, last_dx, last_dy = x + dx, y + dy, dx, dy
        found[point, 0], found[point, 1] = x + _HALF, y + _HALF
    return mismatches


@subroutine
def _overlaps(image: Grey, left: float, top: float) -> bool:
    return bool(-WINDOW_PX <= left < image.shape[1] and -WINDOW_PX <= top < image.shape[0])


@subroutine
def _copy_block(image: Grey, left: int, top: int, size: int, block: _Flat) -> None:
    """Beyond its edges the image is mirrored. Unsigned indices spare the test for negative ones."""
    rows, columns = image.shape
    for line in range(size):
        row, start = np.uint64(_mirrored(top + line, rows)), np.uint64(line * _STRIDE)
        if 0 <= left <= columns - size:
            for k in range(size):
                block[start + np.uint64(k)] = image[row, np.uint64(left) + np.uint64(k)]
        else:
            for k in range(size):
                block[start + np.uint64(k)] = image[row, np.uint64(_mirrored(left + k, columns))]


@subroutine
def _mirrored(index: int, count: int) -> int:
    return max(min(abs(index), 2 * count - 2 - abs(index)), 0)


@subroutine
def _bilinear(right: float, down: float) -> tuple[np.float32, ...]:
    x, y, one = np.float32(right), np.float32(down), np.float32(1)
    return (one - x) * (one - y), x * (one - y), (one - x) * y, x * y


@subroutine
def _blend(block: _Flat, i: int, weights: tuple[np.float32, ...]) -> np.float32:
    upper = weights[0] * block[i] + weights[1] * block[i + 1]
    return np.float32(upper + weights[2] * block[i + _STRIDE] + weights[3] * block[i + _STRIDE + 1])


@subroutine
def _shares_inside(image: Grey, left: float, top: float, shares: _Flat) -> None:
    """How much of each pixel of a window lies in the image."""
    for line in range(WINDOW_PX):
        share = max(min(top + line + 1, image.shape[0] - top - line, 1.0), 0.0)
        for k in range(WINDOW_PX):
            across = max(min(left + k + 1, image.shape[1] - left - k, 1.0), 0.0)
            shares[line * _STRIDE + k] = share * across


@subroutine
def _gradients(
    window: _Flat, shares: _Flat, grad_x: _Flat, grad_y: _Flat
) -> tuple[float, float, float]:
    """Scharr's, and the sums of their products."""
    side, middle = np.float32(3 / 32), np.float32(10 / 32)
    for i in range(_SPAN):
        falling = window[i + 2 * _STRIDE + 2] - window[i]
        rising = window[i + 2] - window[i + 2 * _STRIDE]
        across = window[i + _STRIDE + 2] - window[i + _STRIDE]
        down = window[i + 2 * _STRIDE + 1] - window[i + 1]
        grad_x[i] = shares[i] * (side * (falling + rising) + middle * across)
        grad_y[i] = shares[i] * (side * (falling - rising) + middle * down)
    xx = xy = yy = np.float32(0)
    for i in range(_SPAN):
        x, y = grad_x[i], grad_y[i]
        xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
    return float(xx), float(xy), float(yy)
