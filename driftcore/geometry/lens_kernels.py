"""Compiled lens distortion. `terms` are fx, fy, cx, cy, k1, k2, p1, p2, k3, k4, k5, k6."""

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
