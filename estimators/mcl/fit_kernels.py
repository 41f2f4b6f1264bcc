"""Compiled scoring and fitting of a scan against a distance field.

A scan is rows of: a point's x and y in the body frame, its ray's direction there as a unit vector,
and its range's sigma. A field is the tuple of a `DistanceField`.
"""

import math
from typing import Any

import numpy as np

from driftcore.arrays import Floats
from driftcore.jit import kernel

STRAY = 0.015
"""How likely a point is far from everything on the map, relative to one right on it."""

LEVER_M = 3.0  # the range at which doubt of the heading blurs a point as much as doubt of position
_SETTLED = 1e-2  # the squared length, in sigmas, of a step that ends the fit
_MOST_STEPS = 25


@kernel
def weigh(poses: Floats, scan: Floats, field: Any, blur: float) -> Floats:
    """Each pose's log likelihood, with every point blurred by `blur` metres, and more far out.

    A point counts as a Gaussian in its distance from the map, down to the floor `STRAY`.
    """
    x0, y0, cell, distances, _, _ = field
    rows, columns = distances.shape
    sharpness = np.empty(len(scan))
    for k in range(len(scan)):
        spread = blur**2 * (1 + (scan[k, 0] ** 2 + scan[k, 1] ** 2) / LEVER_M**2)
        sharpness[k] = 0.5 / (scan[k, 4] ** 2 + spread)
    scores, worst = np.empty(len(poses)), -math.log(STRAY)
    for i in range(len(poses)):
        cos, sin = math.cos(poses[i, 2]) / cell, math.sin(poses[i, 2]) / cell
        x, y, total = (poses[i, 0] - x0) / cell, (poses[i, 1] - y0) / cell, 0.0
        for k in range(len(scan)):
            u = x + cos * scan[k, 0] - sin * scan[k, 1]
            v = y + sin * scan[k, 0] + cos * scan[k, 1]
            if 0 <= u < columns and 0 <= v < rows:
                total += min(sharpness[k] * distances[np.uint32(v), np.uint32(u)] ** 2, worst)
            else:
                total += worst
        scores[i] = -total
    return scores


@kernel
def count_blocked(pose: Floats, eye_x: float, eye_y: float, scan: Floats, field: Any) -> int:
    """How many rays from the eye cross a wall of the map well before they end."""
    x0, y0, cell, distances, _, _ = field
    cos, sin, blocked = math.cos(pose[2]), math.sin(pose[2]), 0
    for k in range(len(scan)):
        dx = pose[0] + cos * scan[k, 0] - sin * scan[k, 1] - eye_x
        dy = pose[1] + sin * scan[k, 0] + cos * scan[k, 1] - eye_y
        length, gone = math.hypot(dx, dy), 0.0
        while gone < 0.85 * length - 0.3 - 3 * scan[k, 4]:  # a grazing ray meets its own wall early
            u, v = (
                (eye_x + dx * gone / length - x0) / cell,
                (eye_y + dy * gone / length - y0) / cell,
            )
            if not (0 <= u < distances.shape[1] and 0 <= v < distances.shape[0]):
                break
            if distances[int(v), int(u)] == 0:
                blocked += 1
                break
            gone += max(distances[int(v), int(u)] - cell, cell / 2)
    return blocked


@kernel
def offset_from_map(field: Any, x: float, y: float) -> tuple[float, float, float]:
    """A point's distance from the nearest surface, and the unit direction in which that grows."""
    x0, y0, cell, _, nearest, surface = field
    u, v = (x - x0) / cell, (y - y0) / cell
    if not (0 <= u < nearest.shape[1] and 0 <= v < nearest.shape[0]):
        return math.inf, 0.0, 0.0
    sample = nearest[int(v), int(u)]
    dx, dy = x - surface[sample, 0], y - surface[sample, 1]
    nx, ny = surface[sample, 2], surface[sample, 3]
    if nx or ny:  # a sample stands for a short piece of its line
        along = min(max(nx * dy - ny * dx, -2 * cell), 2 * cell)
        dx, dy = dx + ny * along, dy - nx * along
    distance = math.hypot(dx, dy)
    return (distance, dx / distance, dy / distance) if distance > 1e-9 else (0.0, nx, ny)


@kernel
def linearize(
    pose: Floats, scan: Floats, field: Any, floor: float, blur: float
) -> tuple[float, float, Floats, Floats]:
    """The log likelihood, the number of points that fit, the gradient and the information.

    A range's error counts only as far as it is across the surface; `floor` is always added.
    """
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    score = fitting = 0.0
    gradient, information, slope = np.zeros(3), np.zeros((3, 3)), np.empty(3)
    for k in range(len(scan)):
        x, y = cos * scan[k, 0] - sin * scan[k, 1], sin * scan[k, 0] + cos * scan[k, 1]
        distance, nx, ny = offset_from_map(field, pose[0] + x, pose[1] + y)
        facing = nx * (cos * scan[k, 2] - sin * scan[k, 3]) + ny * (
            sin * scan[k, 2] + cos * scan[k, 3]
        )
        variance = scan[k, 4] ** 2 * (facing**2 + 0.05) + floor**2
        variance += blur**2 * (1 + (x * x + y * y) / LEVER_M**2)
        peak = math.exp(-0.5 * distance**2 / variance)
        weight = peak / (peak + STRAY)
        score, fitting = score + math.log(peak + STRAY), fitting + weight
        if weight > 1e-4:
            slope[0], slope[1], slope[2] = nx, ny, ny * x - nx * y
            for row in range(3):
                gradient[row] -= weight / variance * distance * slope[row]
                for column in range(3):
                    information[row, column] += weight / variance * slope[row] * slope[column]
    return score, fitting, gradient, information


@kernel
def invert(matrix: Floats) -> tuple[Floats, float]:
    """The inverse and the determinant of a symmetric 3 x 3 matrix."""
    inverse = np.empty((3, 3))
    for row in range(3):
        a, b = (row + 1) % 3, (row + 2) % 3
        for column in range(3):
            c, d = (column + 1) % 3, (column + 2) % 3
            inverse[row, column] = matrix[a, c] * matrix[b, d] - matrix[a, d] * matrix[b, c]
    determinant = (
        matrix[0, 0] * inverse[0, 0] + matrix[0, 1] * inverse[0, 1] + matrix[0, 2] * inverse[0, 2]
    )
    for row in range(3):
        for column in range(3):
            inverse[row, column] /= determinant
    return inverse, determinant


@kernel
def refine(
    start: Floats,
    mean: Floats,
    covariance: Floats,
    scan: Floats,
    field: Any,
    floor: float,
    blur: float,
) -> tuple[Floats, Floats, Floats, float, float]:
    """Climb from `start` to the likeliest pose under a Gaussian prior, as `blur` fades.

    Returns that pose, its covariance, the scan's own information, the log evidence by Laplace's
    method, and the number of points that fit.
    """
    precision, prior_volume = invert(covariance)
    pose, offset, total = start.copy(), np.empty(3), np.empty((3, 3))
    for step in range(_MOST_STEPS):
        score, fitting, gradient, information = linearize(pose, scan, field, floor, blur)
        offset[0], offset[1] = pose[0] - mean[0], pose[1] - mean[1]
        offset[2] = (pose[2] - mean[2] + math.pi) % (2 * math.pi) - math.pi
        for row in range(3):
            for column in range(3):
                total[row, column] = information[row, column] + precision[row, column]
                gradient[row] -= precision[row, column] * offset[column]
                score -= 0.5 * offset[row] * precision[row, column] * offset[column]
        posterior, sharpness = invert(total)
        length = 0.0
        for row in range(3):
            for column in range(3):
                pose[row] += posterior[row, column] * gradient[column]
                length += gradient[row] * posterior[row, column] * gradient[column]
        if blur == 0 and length < _SETTLED:
            break
        blur = 0.6 * blur if blur > floor and step < _MOST_STEPS - 5 else 0.0
    pose[2] = (pose[2] + math.pi) % (2 * math.pi) - math.pi
    return pose, posterior, information, score - 0.5 * math.log(prior_volume * sharpness), fitting
