"""Compiled parts of the landmark filters.

A measurement has two rows and touches a few columns of the state, so a set of m is given as
`columns` (m, w) and `jacobians` (m, 2, w). No Jacobian is ever as wide as the state.
An `eye` is a sensor's x, y and yaw on the robot, its range sigma and that per metre, and its
bearing sigma.
"""

import math
from typing import Annotated

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.jit import Indices, Matrix, Stack, Vector, Written, fast_kernel, kernel, subroutine
from estimators.core.motion_kernels import ROBOT

Columns = Annotated[Ints, 2]


@subroutine
def _variances(eye: Floats, distance: float) -> tuple[float, float]:
    return (eye[3] + eye[4] * distance) ** 2, eye[5] ** 2


@kernel
def linearize_sightings(
    mean: Vector, eye: Vector, ranges: Vector, bearings: Vector, rows: Indices, slots: Indices
) -> tuple[Ints, Floats, Floats, Floats]:
    """Columns, Jacobians, innovations and noise of range and bearing, were `rows` of `slots`."""
    count = len(slots)
    columns, noise = np.empty((count, 5), np.int64), np.zeros((count, 2, 2))
    jacobians, innovations = np.empty((count, 2, 5)), np.empty((count, 2))
    cos, sin = math.cos(mean[2]), math.sin(mean[2])
    arm_x, arm_y = cos * eye[0] - sin * eye[1], sin * eye[0] + cos * eye[1]
    for i in range(count):
        start = ROBOT + 2 * slots[i]
        dx, dy = mean[start] - mean[0] - arm_x, mean[start + 1] - mean[1] - arm_y
        distance = max(math.hypot(dx, dy), 1e-9)
        turn = bearings[rows[i]] - (math.atan2(dy, dx) - mean[2] - eye[2])
        innovations[i, 0] = ranges[rows[i]] - distance
        innovations[i, 1] = (turn + math.pi) % (2 * math.pi) - math.pi
        jacobians[i, 0, 3], jacobians[i, 0, 4] = dx / distance, dy / distance
        jacobians[i, 1, 3], jacobians[i, 1, 4] = -dy / distance**2, dx / distance**2
        for row in range(2):
            by_x, by_y = jacobians[i, row, 3], jacobians[i, row, 4]
            jacobians[i, row, 0], jacobians[i, row, 1] = -by_x, -by_y
            jacobians[i, row, 2] = by_x * arm_y - by_y * arm_x - row
        for k in range(5):
            columns[i, k] = k if k < 3 else start + k - 3
        noise[i, 0, 0], noise[i, 1, 1] = _variances(eye, ranges[rows[i]])
    return columns, jacobians, innovations, noise


@kernel
def locate(
    mean: Vector, eye: Vector, distance: float, bearing: float
) -> tuple[Floats, Floats, Floats]:
    """Where a sighting puts its landmark, the Jacobian by the pose, and the noise there."""
    cos, sin = math.cos(mean[2]), math.sin(mean[2])
    direction = mean[2] + eye[2] + bearing
    ray_x, ray_y = math.cos(direction), math.sin(direction)
    dx = cos * eye[0] - sin * eye[1] + distance * ray_x
    dy = sin * eye[0] + cos * eye[1] + distance * ray_y
    position, by_pose, noise = np.empty(2), np.zeros((2, 3)), np.empty((2, 2))
    position[0], position[1] = mean[0] + dx, mean[1] + dy
    by_pose[0, 0], by_pose[1, 1], by_pose[0, 2], by_pose[1, 2] = 1.0, 1.0, -dy, dx
    along, turn = _variances(eye, distance)
    across = turn * distance**2
    noise[0, 0] = along * ray_x**2 + across * ray_y**2
    noise[1, 1] = along * ray_y**2 + across * ray_x**2
    noise[0, 1] = noise[1, 0] = (along - across) * ray_x * ray_y
    return position, by_pose, noise


@kernel
def linearize_coincidences(
    mean: Vector, firsts: Indices, seconds: Indices
) -> tuple[Ints, Floats, Floats]:
    """Columns, Jacobians and innovations for "these two landmarks are one".

    The gap is measured in the robot's frame. In the world's it would seem to reveal the heading.
    """
    count = len(firsts)
    columns = np.empty((count, 5), np.int64)
    jacobians, innovations = np.zeros((count, 2, 5)), np.empty((count, 2))
    for i in range(count):
        first, second = ROBOT + 2 * firsts[i], ROBOT + 2 * seconds[i]
        columns[i, 0] = 2
        for row in range(2):
            columns[i, 1 + row], columns[i, 3 + row] = first + row, second + row
            jacobians[i, row, 1 + row], jacobians[i, row, 3 + row] = 1.0, -1.0
            innovations[i, row] = mean[second + row] - mean[first + row]
        jacobians[i, 0, 0], jacobians[i, 1, 0] = -innovations[i, 1], innovations[i, 0]
    return columns, jacobians, innovations


@subroutine
def _projected(covariance: Floats, columns: Ints, jacobians: Floats, a: int, b: int) -> float:
    """Element (a, b) of H P H'."""
    total = 0.0
    for p in range(columns.shape[1]):
        for q in range(columns.shape[1]):
            weight = jacobians[a // 2, a % 2, p] * jacobians[b // 2, b % 2, q]
            total += weight * covariance[columns[a // 2, p], columns[b // 2, q]]
    return total


@kernel
def gauge_each(
    covariance: Matrix, columns: Columns, jacobians: Stack, innovations: Matrix, noise: Stack
) -> tuple[Floats, Floats]:
    """For each measurement alone: its squared Mahalanobis distance, and det S over det R."""
    distances, widths = np.empty(len(columns)), np.empty(len(columns))
    for i in range(len(columns)):
        a = _projected(covariance, columns, jacobians, 2 * i, 2 * i) + noise[i, 0, 0]
        b = _projected(covariance, columns, jacobians, 2 * i, 2 * i + 1) + noise[i, 0, 1]
        c = _projected(covariance, columns, jacobians, 2 * i + 1, 2 * i + 1) + noise[i, 1, 1]
        u, v, determinant = innovations[i, 0], innovations[i, 1], a * c - b * b
        distances[i] = (c * u * u - 2 * b * u * v + a * v * v) / determinant
        widths[i] = determinant / (noise[i, 0, 0] * noise[i, 1, 1] - noise[i, 0, 1] ** 2)
    return distances, widths


@kernel
def joint_covariance(
    covariance: Matrix, columns: Columns, jacobians: Stack, noise: Stack
) -> Floats:
    """S = H P H' + R, (2m, 2m)."""
    size = 2 * len(columns)
    joint = np.empty((size, size))
    for a in range(size):
        for b in range(a + 1):
            value = _projected(covariance, columns, jacobians, a, b)
            if a // 2 == b // 2:
                value += noise[a // 2, a % 2, b % 2]
            joint[a, b] = joint[b, a] = value
    return joint


@subroutine
def _whiten(joint: Floats, innovations: Floats) -> Floats:
    """Overwrite S with its Cholesky factor L, and return inv(L) v."""
    whitened = np.empty(len(joint))
    for a in range(len(joint)):
        whitened[a] = innovations[a // 2, a % 2]
        for b in range(a):
            for k in range(b):
                joint[a, b] -= joint[a, k] * joint[b, k]
            joint[a, b] /= joint[b, b]
            joint[a, a] -= joint[a, b] ** 2
            whitened[a] -= joint[a, b] * whitened[b]
        # Rounding can leave no variance to a row that the others explain: it then counts for nil.
        joint[a, a] = math.sqrt(joint[a, a]) if joint[a, a] > 0 else math.inf
        whitened[a] /= joint[a, a]
    return whitened


@kernel
def worst_in_sequence(
    covariance: Matrix, columns: Columns, jacobians: Stack, innovations: Matrix, noise: Stack
) -> float:
    """The largest squared Mahalanobis distance of any one, given those before it."""
    whitened = _whiten(joint_covariance(covariance, columns, jacobians, noise), innovations)
    worst = 0.0
    for a in range(0, len(whitened), 2):
        worst = max(worst, whitened[a] ** 2 + whitened[a + 1] ** 2)
    return worst


@kernel
def kalman_step(
    covariance: Matrix, columns: Columns, jacobians: Stack, innovations: Matrix, noise: Stack
) -> tuple[Floats, Floats]:
    """The step K v of the mean, and W = inv(L) H P (2m, n): the new covariance is P - W' W."""
    lower = joint_covariance(covariance, columns, jacobians, noise)
    whitened = _whiten(lower, innovations)
    size = len(covariance)
    factor, step = np.zeros((len(lower), size)), np.zeros(size)
    for a in range(len(lower)):
        for p in range(columns.shape[1]):
            weight, source = jacobians[a // 2, a % 2, p] / lower[a, a], columns[a // 2, p]
            for n in range(size):
                factor[a, n] += weight * covariance[source, n]
        for b in range(a):
            weight = lower[a, b] / lower[a, a]
            for n in range(size):
                factor[a, n] -= weight * factor[b, n]
        for n in range(size):
            step[n] += factor[a, n] * whitened[a]
    return step, factor


@kernel
def invariant_step(
    mean: Written[Vector],
    covariance: Matrix,
    columns: Columns,
    jacobians: Stack,
    innovations: Matrix,
    noise: Stack,
) -> tuple[Floats, Floats]:
    """Move `mean` in place by the group's exponential of the Kalman step.

    Returns A and B such that P - A' B is the updated covariance, carried to the new mean. The
    carrying is T P T' with T = I + u e', where e picks the heading and u holds each position's
    shift turned by a right angle: two more rows beside those of `kalman_step`'s W.
    """
    step, factor = kalman_step(covariance, columns, jacobians, innovations, noise)
    rows, size = factor.shape
    turn = step[2]
    along = math.sin(turn) / turn if turn else 1.0
    across = 2 * math.sin(turn / 2) ** 2 / turn if turn else 0.0
    swing = np.zeros(size)
    for n in range(2, ROBOT):
        mean[n] += step[n]
    mean[2] = (mean[2] + math.pi) % (2 * math.pi) - math.pi
    for point in range(1 + (size - ROBOT) // 2):
        x = ROBOT + 2 * (point - 1) if point else 0
        dx = along * step[x] - across * step[x + 1]
        dy = across * step[x] + along * step[x + 1]
        mean[x] += dx
        mean[x + 1] += dy
        swing[x], swing[x + 1] = -dy, dx

    left, right = np.empty((rows + 2, size)), np.empty((rows + 2, size))
    with_heading = covariance[2].copy()
    for a in range(rows):
        for n in range(size):
            left[a, n] = right[a, n] = factor[a, n]
            with_heading[n] -= factor[a, 2] * factor[a, n]
    for n in range(size):
        coupling = with_heading[n] + with_heading[2] * swing[n] / 2
        left[rows, n], right[rows, n] = -swing[n], coupling
        left[rows + 1, n], right[rows + 1, n] = -coupling, swing[n]
    return left, right


@fast_kernel
def subtract_products(covariance: Written[Matrix], left: Matrix, right: Matrix) -> None:
    """P -= left' right, for an even number of rows. For a few it is quicker than BLAS."""
    size = len(covariance)
    for i in range(size):
        row = covariance[i]
        for a in range(0, len(left) - 3, 4):
            p, q, r, s = left[a, i], left[a + 1, i], left[a + 2, i], left[a + 3, i]
            w, x, y, z = right[a], right[a + 1], right[a + 2], right[a + 3]
            for n in range(size):
                row[n] -= p * w[n] + q * x[n] + r * y[n] + s * z[n]
        if len(left) % 4:
            p, q, w, x = left[-2, i], left[-1, i], right[-2], right[-1]
            for n in range(size):
                row[n] -= p * w[n] + q * x[n]


@kernel
def gather_landmarks(mean: Vector, covariance: Matrix, slots: Indices) -> tuple[Floats, Floats]:
    """Their positions (n, 2), and their own covariances (n, 2, 2)."""
    positions, blocks = np.empty((len(slots), 2)), np.empty((len(slots), 2, 2))
    for i in range(len(slots)):
        x = ROBOT + 2 * slots[i]
        positions[i, 0], positions[i, 1] = mean[x], mean[x + 1]
        blocks[i, 0, 0], blocks[i, 1, 1] = covariance[x, x], covariance[x + 1, x + 1]
        blocks[i, 0, 1] = blocks[i, 1, 0] = covariance[x, x + 1]
    return positions, blocks
