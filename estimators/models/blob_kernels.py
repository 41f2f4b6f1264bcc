"""The compiled projection of the robot into fixed cameras. Observations are those of `blobs`."""

import math

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.kernels import rotation_matrix, turned
from driftcore.jit import Indices, Matrix, Stack, Vector, kernel, subroutine

BEHIND = 1e4  # sigmas; stands for the residual of a target that is not in front of its camera
_ARC_STEPS = 6  # the chords that stand for each rim of the silhouette; good to 0.25 px
_WIDEST_RAY = 100.0  # as a tangent; no lens sees further from its axis


@kernel
def as_observations(target: Vector, rays: Matrix, to_pixels: Stack, sigma_px: float) -> Floats:
    """For each ray that the lens can have. `target` has the first two and last four fields."""
    rows, count = np.empty((len(rays), 12)), 0
    for i in range(len(rays)):
        if abs(rays[i, 0]) + abs(rays[i, 1]) < _WIDEST_RAY:
            rows[count, 2], rows[count, 3] = rays[i, 0], rays[i, 1]
            for k in range(6):
                rows[count, k if k < 2 else k + 6] = target[k]
            for k in range(4):
                rows[count, 4 + k] = to_pixels[i, k // 2, k % 2] / sigma_px
            count += 1
    return rows[:count]


@subroutine
def _to_ray(dx: float, dy: float, dz: float, rotation: Floats) -> tuple[float, float, float]:
    depth = dx * rotation[0, 2] + dy * rotation[1, 2] + dz * rotation[2, 2]
    right = dx * rotation[0, 0] + dy * rotation[1, 0] + dz * rotation[2, 0]
    down = dx * rotation[0, 1] + dy * rotation[1, 1] + dz * rotation[2, 1]
    return right / depth, down / depth, depth


@subroutine
def _to_angles(u: float, v: float) -> tuple[float, float]:
    """The ray, made as long as its angle from the axis: its place in an ideal fisheye's image."""
    length = max(math.hypot(u, v), 1e-9)
    gain = math.atan(length) / length
    return gain * u, gain * v


@subroutine
def _centroid(
    dx: float, dy: float, dz: float, rotation: Floats, target: Floats
) -> tuple[float, float]:
    """Of the silhouette of a cylinder whose middle is dx, dy, dz from the camera.

    Its outline is an arc of the bottom rim and an arc of the top, between the two tangents.
    A fisheye shrinks the outer parts, so there the centroid is taken in its own image.
    """
    radius, half, is_fisheye = target[1], target[2], target[3] > 0
    u0, v0, depth = _to_ray(dx, dy, dz, rotation)
    if radius < 1e-4 or depth < 1.5 * (radius + half):
        return u0, v0
    if is_fisheye:
        u0, v0 = _to_angles(u0, v0)
    nearest = math.atan2(-dy, -dx)
    tangent = math.acos(min(radius / math.hypot(dx, dy), 1.0))
    bottom = -2 * tangent if dz - half < 0 else 2 * math.pi - 2 * tangent
    top = 2 * tangent - 2 * math.pi if dz + half < 0 else 2 * tangent
    area = u_sum = v_sum = last_u = last_v = x = y = cos = sin = 0.0
    for i in range(2 * _ARC_STEPS + 3):
        rim, step = divmod(i % (2 * _ARC_STEPS + 2), _ARC_STEPS + 1)
        if step:
            x, y = cos * x - sin * y, sin * x + cos * y
        else:
            angle, stride = nearest + (1 - 2 * rim) * tangent, (top if rim else bottom) / _ARC_STEPS
            x, y = radius * math.cos(angle), radius * math.sin(angle)
            cos, sin = math.cos(stride), math.sin(stride)
        u, v, _ = _to_ray(dx + x, dy + y, dz + (2 * rim - 1) * half, rotation)
        if is_fisheye:
            u, v = _to_angles(u, v)
        u, v = u - u0, v - v0
        cross = last_u * v - last_v * u
        u_sum, v_sum = u_sum + cross * (u + last_u), v_sum + cross * (v + last_v)
        area += cross
        last_u, last_v = u, v
    if abs(area) > 1e-12:
        u0, v0 = u0 + u_sum / (3 * area), v0 + v_sum / (3 * area)
    angle = max(math.hypot(u0, v0), 1e-9) if is_fisheye else 0.0
    gain = math.tan(angle) / angle if is_fisheye else 1.0
    return gain * u0, gain * v0


@kernel
def reproject(
    mean: Vector, poses: Indices, cameras: Indices, observations: Matrix
) -> tuple[Ints, Floats, Floats]:
    """The arrays of `Factors`. The Jacobian is that of the target's middle."""
    count, columns = len(observations), np.empty((len(observations), 9), np.int64)
    residuals, jacobians = np.full((count, 2), BEHIND), np.zeros((count, 2, 9))
    rotation, rotation_at = np.empty((3, 3)), -1
    for i, seen in enumerate(observations):
        pose, camera = poses[i], cameras[i]
        for k in range(9):
            columns[i, k] = pose + k if k < 3 else camera + k - 3
        if camera != rotation_at:
            rotation, rotation_at = rotation_matrix(mean[camera + 3 :]), camera
        east, north = turned(mean[pose + 2], seen[0], seen[1])
        dx, dy = mean[pose] + east - mean[camera], mean[pose + 1] + north - mean[camera + 1]
        dz = seen[8] - mean[camera + 2]
        u, v, depth = _to_ray(dx, dy, dz, rotation)
        if depth < 0.05:
            continue
        centroid_u, centroid_v = _centroid(dx, dy, dz, rotation, seen[8:])
        for row in range(2):
            a, b, jac = seen[4 + 2 * row], seen[5 + 2 * row], jacobians[i, row]
            residuals[i, row] = a * (seen[2] - centroid_u) + b * (seen[3] - centroid_v)
            for k in range(3):
                along = a * rotation[k, 0] + b * rotation[k, 1] - (a * u + b * v) * rotation[k, 2]
                jac[3 + k] = -along / depth
            x, y, z = -jac[3], -jac[4], -jac[5]
            jac[0], jac[1], jac[2] = x, y, y * east - x * north
            jac[6], jac[7], jac[8] = y * dz - z * dy, z * dx - x * dz, x * dy - y * dx
    return columns, jacobians, residuals
