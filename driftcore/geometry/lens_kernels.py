"""Compiled lens distortion. `terms` are fx, fy, cx, cy, k1, k2, p1, p2, k3, k4, k5, k6.

A fisheye's are fx, fy, cx, cy, k1, k2, k3, k4, and its rays are at most `widest` long.
"""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.jit import Matrix, Vector, kernel, subroutine


@subroutine
def _distort_ray(
    x: float, y: float, terms: Floats
) -> tuple[float, float, float, float, float, bool]:
    """The distorted ray, its symmetric Jacobian as xx, xy, yy, and whether it is invertible."""
    k1, k2, p1, p2, k3, k4, k5, k6 = terms[4:]
    r2 = x * x + y * y
    below = 1 + r2 * (k4 + r2 * (k5 + r2 * k6))
    gain = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / below
    slope = (k1 + r2 * (2 * k2 + 3 * r2 * k3) - gain * (k4 + r2 * (2 * k5 + 3 * r2 * k6))) / below
    xx = gain + 2 * (slope * x * x + p1 * y + 3 * p2 * x)
    xy = 2 * (slope * x * y + p1 * x + p2 * y)
    yy = gain + 2 * (slope * y * y + 3 * p1 * y + p2 * x)
    u = x * gain + 2 * p1 * x * y + p2 * (r2 + 2 * x * x)
    v = y * gain + 2 * p2 * x * y + p1 * (r2 + 2 * y * y)
    return u, v, xx, xy, yy, xx > 0 and xx * yy > xy * xy


@kernel
def distort(rays: Matrix, terms: Vector) -> Floats:
    pixels = np.full((len(rays), 2), np.nan)
    for i in range(len(rays)):
        u, v, _, _, _, is_invertible = _distort_ray(rays[i, 0], rays[i, 1], terms)
        if is_invertible:
            pixels[i, 0], pixels[i, 1] = terms[0] * u + terms[2], terms[1] * v + terms[3]
    return pixels


@kernel
def undistort(pixels: Matrix, terms: Vector) -> tuple[Floats, Floats]:
    """Invert the distortion by Newton's method."""
    rays, jacobians = np.full((len(pixels), 2), np.nan), np.zeros((len(pixels), 2, 2))
    for i in range(len(pixels)):
        goal_u, goal_v = (pixels[i, 0] - terms[2]) / terms[0], (pixels[i, 1] - terms[3]) / terms[1]
        x, y = goal_u, goal_v
        for _ in range(30):
            u, v, xx, xy, yy, is_invertible = _distort_ray(x, y, terms)
            du, dv, determinant = goal_u - u, goal_v - v, xx * yy - xy * xy
            if not is_invertible:
                x, y = 0.8 * x, 0.8 * y
            elif abs(du) + abs(dv) > 1e-11:
                x, y = x + (yy * du - xy * dv) / determinant, y + (xx * dv - xy * du) / determinant
            else:
                rays[i, 0], rays[i, 1] = x, y
                jacobians[i, 0, 0], jacobians[i, 0, 1] = terms[0] * xx, terms[0] * xy
                jacobians[i, 1, 0], jacobians[i, 1, 1] = terms[1] * xy, terms[1] * yy
                break
    return rays, jacobians


@subroutine
def _fisheye_radius(angle: float, terms: Floats) -> tuple[float, float]:
    """How far out a ray at `angle` from the axis lands, in focal lengths; and the derivative."""
    k1, k2, k3, k4 = terms[4:8]
    a2 = angle * angle
    radius = angle * (1 + a2 * (k1 + a2 * (k2 + a2 * (k3 + a2 * k4))))
    return radius, 1 + a2 * (3 * k1 + a2 * (5 * k2 + a2 * (7 * k3 + a2 * 9 * k4)))


@subroutine
def _fisheye_limit(terms: Floats, widest: float) -> float:
    """The angle up to which the radius grows, to a hundredth of the widest."""
    step = math.atan(widest) / 100
    for k in range(100):
        if _fisheye_radius((k + 1) * step, terms)[1] <= 0:
            return k * step
    return 100 * step


@kernel
def distort_fisheye(rays: Matrix, terms: Vector, widest: float) -> Floats:
    pixels, limit = np.full((len(rays), 2), np.nan), _fisheye_limit(terms, widest)
    for i in range(len(rays)):
        length = math.hypot(rays[i, 0], rays[i, 1])
        angle = math.atan(length)
        if angle <= limit:
            gain = _fisheye_radius(angle, terms)[0] / length if length else 1.0
            pixels[i, 0] = terms[0] * gain * rays[i, 0] + terms[2]
            pixels[i, 1] = terms[1] * gain * rays[i, 1] + terms[3]
    return pixels


@kernel
def undistort_fisheye(pixels: Matrix, terms: Vector, widest: float) -> tuple[Floats, Floats]:
    """Find the angle by Newton's method, with bisection where a step would leave its bracket."""
    rays, jacobians = np.full((len(pixels), 2), np.nan), np.zeros((len(pixels), 2, 2))
    limit = _fisheye_limit(terms, widest)
    rim = _fisheye_radius(limit, terms)[0]
    for i in range(len(pixels)):
        u, v = (pixels[i, 0] - terms[2]) / terms[0], (pixels[i, 1] - terms[3]) / terms[1]
        goal = math.hypot(u, v)
        if not goal <= rim:
            continue
        low, high, angle, slope = 0.0, limit, min(goal, limit), 1.0
        for _ in range(60):
            radius, slope = _fisheye_radius(angle, terms)
            if abs(radius - goal) < 1e-13:
                break
            low, high = (angle, high) if radius < goal else (low, angle)
            angle += (goal - radius) / max(slope, 1e-9)
            if not low < angle < high:
                angle = (low + high) / 2
        length = math.tan(angle)
        x, y = (u / goal, v / goal) if goal else (1.0, 0.0)
        rays[i, 0], rays[i, 1] = length * x, length * y
        # The image is stretched by `along` in the radial direction (x, y), and by `across` beside.
        along, across = slope / (1 + length * length), goal / length if length else 1.0
        xx, yy = along * x * x + across * y * y, along * y * y + across * x * x
        xy = (along - across) * x * y
        jacobians[i, 0, 0], jacobians[i, 0, 1] = terms[0] * xx, terms[0] * xy
        jacobians[i, 1, 0], jacobians[i, 1, 1] = terms[1] * xy, terms[1] * yy
    return rays, jacobians
