"""Compiled matching of one outline's probes against another's pieces.

A probe is x, y, its piece's normal, the variance of one raw point across that piece, the piece's
count of points, the variance of its direction, and how many points the probe stands for. A piece is
its two ends, its normal, and then the same variance, count and variance.
"""

import math

import numpy as np

from driftcore.arrays import Floats, Ints, Mask
from driftcore.jit import kernel

SECTORS = 720

_FLOOR_M = 0.01  # real surfaces are straight only to about this
_STRAY = 0.05  # how likely a probe is far from every piece, relative to one right on a piece
_LEAST_AGREEMENT = 0.7  # the cosine between the normals of a probe and its piece
LEVER_M = 4.0  # the range at which doubt of the heading blurs a point as much as doubt of position


@kernel
def _sector(x: float, y: float) -> int:
    return int((math.atan2(y, x) + math.pi) / (2 * math.pi) * SECTORS) % SECTORS


@kernel
def mark_seen_through(
    pose: Floats, probes: Floats, pieces: Floats, piece_at: Ints, doubt: Floats, marks: Mask
) -> None:
    """Mark the probes that lie clearly in front of a piece. `doubt` is the pose's, in m and rad."""
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    for k in range(len(probes)):
        x = pose[0] + cos * probes[k, 0] - sin * probes[k, 1]
        y = pose[1] + sin * probes[k, 0] + cos * probes[k, 1]
        i = piece_at[_sector(x, y)]
        slack = doubt[0] + doubt[1] * math.hypot(probes[k, 0], probes[k, 1]) + 3 * _FLOOR_M
        past_first = (pieces[i, 0] * y - pieces[i, 1] * x) / math.hypot(pieces[i, 0], pieces[i, 1])
        before_last = (x * pieces[i, 3] - y * pieces[i, 2]) / math.hypot(pieces[i, 2], pieces[i, 3])
        in_front = pieces[i, 4] * (pieces[i, 0] - x) + pieces[i, 5] * (pieces[i, 1] - y)
        if min(past_first, before_last) > slack and in_front > slack + 3 * math.sqrt(
            probes[k, 4] + pieces[i, 6]
        ):
            marks[k] = True


@kernel
def _nearest(
    pieces: Floats, piece_at: Ints, x: float, y: float, nx: float, ny: float
) -> tuple[int, float]:
    """Of the pieces round a point's bearing that face its way: the nearest, and its distance^2."""
    sector = _sector(x, y)
    best, least = -1, math.inf
    for neighbour in range(piece_at[sector] - 2, piece_at[sector] + 3):
        i = neighbour % len(pieces)
        if nx * pieces[i, 4] + ny * pieces[i, 5] < _LEAST_AGREEMENT:
            continue
        px, py = x - pieces[i, 0], y - pieces[i, 1]
        ex, ey = pieces[i, 2] - pieces[i, 0], pieces[i, 3] - pieces[i, 1]
        along = min(max((px * ex + py * ey) / (ex * ex + ey * ey), 0.0), 1.0)
        squared = (px - along * ex) ** 2 + (py - along * ey) ** 2
        if squared < least:
            best, least = i, squared
    return best, least


@kernel
def score_poses(
    poses: Floats, probes: Floats, pieces: Floats, piece_at: Ints, blur: float
) -> Floats:
    """For each pose of the probes in the pieces' frame, about how many of them fit."""
    scores = np.zeros(len(poses))
    for p in range(len(poses)):
        cos, sin = math.cos(poses[p, 2]), math.sin(poses[p, 2])
        for k in range(len(probes)):
            x, y = cos * probes[k, 0] - sin * probes[k, 1], sin * probes[k, 0] + cos * probes[k, 1]
            nx, ny = (
                cos * probes[k, 2] - sin * probes[k, 3],
                sin * probes[k, 2] + cos * probes[k, 3],
            )
            _, squared = _nearest(pieces, piece_at, poses[p, 0] + x, poses[p, 1] + y, nx, ny)
            tolerance = (
                blur**2 * (1 + (x * x + y * y) / LEVER_M**2) + probes[k, 4] * 8 / probes[k, 5]
            )
            scores[p] += max(1 - squared / (4 * tolerance), 0.0)
    return scores


@kernel
def linearize(
    pose: Floats,
    probes: Floats,
    key: Floats,
    pieces: Floats,
    piece_at: Ints,
    blur: float,
    fits: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Lay the probes, at `pose`, on the pieces, at `key`.

    Returns, for a change of `pose` in world axes: the gradient of the log likelihood, the
    information, and the share of that information which the pieces' noisy directions alone would
    give. `fits` is raised to how well each probe fits, from 0 to 1.
    """
    gradient, information, spurious = np.zeros(3), np.zeros((3, 3)), np.zeros((3, 3))
    across, along = np.empty(3), np.empty(3)
    key_cos, key_sin = math.cos(key[2]), math.sin(key[2])
    dx, dy = pose[0] - key[0], pose[1] - key[1]
    x0, y0 = key_cos * dx + key_sin * dy, key_cos * dy - key_sin * dx
    cos, sin = math.cos(pose[2] - key[2]), math.sin(pose[2] - key[2])
    for k in range(len(probes)):
        x, y = cos * probes[k, 0] - sin * probes[k, 1], sin * probes[k, 0] + cos * probes[k, 1]
        px, py = cos * probes[k, 2] - sin * probes[k, 3], sin * probes[k, 2] + cos * probes[k, 3]
        i, squared = _nearest(pieces, piece_at, x0 + x, y0 + y, px, py)
        if i < 0:
            continue
        # Whether it fits is judged by the smoothed outlines' errors, its weight by the raw points'.
        spread = _FLOOR_M**2 + blur**2 * (1 + (x * x + y * y) / LEVER_M**2)
        tolerance = (
            4 * (probes[k, 4] / probes[k, 5] + pieces[i, 6] / pieces[i, 7])
            + 4 * _FLOOR_M**2
            + spread
        )
        if squared > 25 * tolerance:
            continue
        peak = math.exp(-0.5 * squared / tolerance)
        fit = peak * (1 + _STRAY) / (peak + _STRAY)
        fits[k] = max(fits[k], fit)
        weight = fit * probes[k, 7] / (probes[k, 4] + pieces[i, 6] + spread)

        nx, ny, wobble = pieces[i, 4], pieces[i, 5], pieces[i, 8]
        residual = nx * (x0 + x - pieces[i, 0]) + ny * (y0 + y - pieces[i, 1])
        if probes[k, 6] < wobble / 4 and not blur:  # the probe knows the surface's direction better
            nx, ny, wobble = px, py, probes[k, 6]
        across[0], across[1] = key_cos * nx - key_sin * ny, key_sin * nx + key_cos * ny
        along[0], along[1] = -across[1], across[0]
        across[2], along[2] = ny * x - nx * y, nx * x + ny * y
        for row in range(3):
            gradient[row] -= weight * residual * across[row]
            for column in range(3):
                information[row, column] += weight * across[row] * across[column]
                spurious[row, column] += weight * wobble * along[row] * along[column]
    return gradient, information, spurious
