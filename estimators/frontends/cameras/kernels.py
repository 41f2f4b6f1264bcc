"""Compiled residuals and normal equations.

A pose is nudged in x, y and yaw, and a camera in position and by a turn about world axes.
A *mark* is a blob as a row: the target's x and y in its node's frame, the ray that it was seen
along, and the 2 x 2 matrix that turns a difference of rays into sigmas.
A *target* is a row: the height of its middle, its radius, and half its height.
"""

import math
from typing import Annotated

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.jit import Indices, Matrix, Stack, Vector, Written, kernel, subroutine
from estimators.core.motion_kernels import ROBOT

ERRORS = ROBOT - 3
"""The odometry's constant errors, which lead the shared variables; the cameras follow."""
BEHIND = 1e4
"""The residual, in sigmas, of a target that is not in front of its camera."""

_ARC_STEPS = 6
_WIDEST_RAY = 100.0


@kernel
def as_marks(x: float, y: float, rays: Matrix, to_pixels: Stack, sigma_px: float) -> Floats:
    """Of a target at `x` and `y`, for each ray that the lens can have."""
    marks, count = np.empty((len(rays), 8)), 0
    for i in range(len(rays)):
        if abs(rays[i, 0]) + abs(rays[i, 1]) < _WIDEST_RAY:
            marks[count, 0], marks[count, 1] = x, y
            marks[count, 2], marks[count, 3] = rays[i, 0], rays[i, 1]
            for k in range(4):
                marks[count, 4 + k] = to_pixels[i, k // 2, k % 2] / sigma_px
            count += 1
    return marks[:count]


@kernel
def match_gains(trails: Matrix, marks: Matrix, gate: float) -> Floats:
    """(trails, marks) the log of a match's likelihood over that of a blob that could be anywhere;
    or nil, if that is more. A trail is a row: the ray that it expects, and the variance."""
    gains = np.zeros((len(trails), len(marks)))
    for row in range(len(trails)):
        for i in range(len(marks)):
            squared = (trails[row, 0] - marks[i, 2]) ** 2 + (trails[row, 1] - marks[i, 3]) ** 2
            distance = squared / trails[row, 2]
            if distance < gate:
                gains[row, i] = max(-distance / 2 - math.log(trails[row, 2]), 0.0)
    return gains


@subroutine
def _to_ray(dx: float, dy: float, dz: float, rotation: Floats) -> tuple[float, float, float]:
    depth = dx * rotation[0, 2] + dy * rotation[1, 2] + dz * rotation[2, 2]
    right = dx * rotation[0, 0] + dy * rotation[1, 0] + dz * rotation[2, 0]
    down = dx * rotation[0, 1] + dy * rotation[1, 1] + dz * rotation[2, 1]
    return right / depth, down / depth, depth


@subroutine
def _centroid(
    dx: float, dy: float, dz: float, rotation: Floats, target: Floats
) -> tuple[float, float]:
    """Of the silhouette of a cylinder whose middle is dx, dy, dz from the camera.

    Its outline is an arc of the bottom rim and an arc of the top, between the two tangents.
    """
    radius, half = target[1], target[2]
    u0, v0, depth = _to_ray(dx, dy, dz, rotation)
    if radius < 1e-4 or depth < 1.5 * (radius + half):
        return u0, v0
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
        u, v = u - u0, v - v0
        cross = last_u * v - last_v * u
        area, u_sum, v_sum = (
            area + cross,
            u_sum + cross * (u + last_u),
            v_sum + cross * (v + last_v),
        )
        last_u, last_v = u, v
    return (u0 + u_sum / (3 * area), v0 + v_sum / (3 * area)) if abs(area) > 1e-12 else (u0, v0)


@kernel
def residuals(
    poses: Matrix,
    marks: Matrix,
    cameras: Indices,
    positions: Matrix,
    rotations: Stack,
    targets: Matrix,
) -> tuple[Floats, Floats]:
    """For each mark, with its own pose and camera: (2,) expected less seen, in sigmas, and the
    (2, 9) Jacobian by pose and camera, which is that of the target's middle."""
    errors, jacobians = np.full((len(marks), 2), BEHIND), np.zeros((len(marks), 2, 9))
    for i in range(len(marks)):
        position, rotation, target = (
            positions[cameras[i]],
            rotations[cameras[i]],
            targets[cameras[i]],
        )
        cos, sin = math.cos(poses[i, 2]), math.sin(poses[i, 2])
        east, north = cos * marks[i, 0] - sin * marks[i, 1], sin * marks[i, 0] + cos * marks[i, 1]
        dx, dy = poses[i, 0] + east - position[0], poses[i, 1] + north - position[1]
        dz = target[0] - position[2]
        u, v, depth = _to_ray(dx, dy, dz, rotation)
        if depth < 0.05:
            continue
        centroid_u, centroid_v = _centroid(dx, dy, dz, rotation, target)
        for row in range(2):
            a, b, by = marks[i, 4 + 2 * row], marks[i, 5 + 2 * row], jacobians[i, row]
            errors[i, row] = a * (centroid_u - marks[i, 2]) + b * (centroid_v - marks[i, 3])
            for k in range(3):
                along = a * rotation[k, 0] + b * rotation[k, 1] - (a * u + b * v) * rotation[k, 2]
                by[3 + k] = -along / depth
            x, y, z = -by[3], -by[4], -by[5]
            by[0], by[1], by[2] = x, y, y * east - x * north
            by[6], by[7], by[8] = y * dz - z * dy, z * dx - x * dz, x * dy - y * dx
    return errors, jacobians


@kernel
def innovations(
    errors: Written[Matrix], jacobians: Stack, mean: Vector, covariance: Matrix, columns: Indices
) -> tuple[Floats, Floats]:
    """The squared Mahalanobis distances of `residuals`, and their (2, 2) covariances, in a filter
    whose states `columns` are the pose and a nudge of the camera. `errors` get that nudge."""
    distances, spreads = np.empty(len(errors)), np.empty((len(errors), 2, 2))
    for i in range(len(errors)):
        uu, uv, vv = 1.0, 0.0, 1.0
        for a in range(9):
            by_u, by_v = jacobians[i, 0, a], jacobians[i, 1, a]
            if a >= 3:
                errors[i, 0] += by_u * mean[columns[a]]
                errors[i, 1] += by_v * mean[columns[a]]
            for b in range(9):
                shared = covariance[columns[a], columns[b]]
                uu += by_u * shared * jacobians[i, 0, b]
                uv += by_u * shared * jacobians[i, 1, b]
                vv += by_v * shared * jacobians[i, 1, b]
        u, v = errors[i, 0], errors[i, 1]
        distances[i] = (vv * u * u - 2 * uv * u * v + uu * v * v) / (uu * vv - uv * uv)
        spreads[i, 0, 0], spreads[i, 0, 1], spreads[i, 1, 0], spreads[i, 1, 1] = uu, uv, uv, vv
    return distances, spreads


@kernel
def trail_equations(
    errors: Matrix, jacobians: Stack, drift: Matrix, noise: Vector
) -> tuple[Floats, Floats]:
    """Of n `residuals` whose poses have the joint covariance `drift`: their (2 n, 2 n) covariance
    with the variances `noise` added, and (2 n, 7) their Jacobian by the camera beside them."""
    size = len(noise)
    spread, system, half = np.empty((size, size)), np.empty((size, 7)), np.empty(len(drift))
    for row in range(size):
        by, pose = jacobians[row // 2, row % 2], 3 * (row // 2)
        x, y, yaw = by[0], by[1], by[2]
        for k in range(pose + 3):
            half[k] = x * drift[pose, k] + y * drift[pose + 1, k] + yaw * drift[pose + 2, k]
        for other in range(row + 1):
            total = noise[row] if other == row else 0.0
            for k in range(3):
                total += half[3 * (other // 2) + k] * jacobians[other // 2, other % 2, k]
            spread[row, other] = spread[other, row] = total
        for k in range(6):
            system[row, k] = by[3 + k]
        system[row, 6] = errors[row // 2, row % 2]
    return spread, system


@kernel
def move_pivots(rows: Written[Matrix], arms: Matrix) -> None:
    """Turn derivatives by rigid motions about the origin into those by nudges, in each row.

    `arms` are the positions of the robot and then the cameras. Negated, they undo it.
    """
    for row in range(len(rows)):
        rows[row, 2] += rows[row, 0] * arms[0, 1] - rows[row, 1] * arms[0, 0]
        for camera in range(1, len(arms)):
            first = rows.shape[1] - 6 * (len(arms) - camera)
            x, y, z = rows[row, first], rows[row, first + 1], rows[row, first + 2]
            rows[row, first + 3] += y * arms[camera, 2] - z * arms[camera, 1]
            rows[row, first + 4] += z * arms[camera, 0] - x * arms[camera, 2]
            rows[row, first + 5] += x * arms[camera, 1] - y * arms[camera, 0]


@kernel
def accumulate(
    errors: Matrix,
    jacobians: Stack,
    columns: Annotated[Ints, 2],
    band: Written[Matrix],
    border: Written[Matrix],
    corner: Written[Matrix],
) -> None:
    """Add J'J and J'e of whitened factors, whose Jacobians' columns are the variables `columns`.

    The poses' variables come first, and their block is `band`, in LAPACK's lower form. `border`
    has their columns and `corner` the shared variables' rows; J'e comes after the last variable.
    """
    chain = band.shape[1]
    for i in range(len(errors)):
        for a in range(columns.shape[1]):
            row = columns[i, a]
            for b in range(columns.shape[1] + 1):
                is_error, total = b == columns.shape[1], 0.0
                for k in range(errors.shape[1]):
                    total += jacobians[i, k, a] * (errors[i, k] if is_error else jacobians[i, k, b])
                column = chain + len(corner) if is_error else columns[i, b]
                if column < chain:
                    if column <= row < chain:
                        band[row - column, column] += total
                elif row < chain:
                    border[column - chain, row] += total
                else:
                    corner[row - chain, column - chain] += total
