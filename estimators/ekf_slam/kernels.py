"""Compiled parts of the landmark filters.

A measurement has two rows and touches a few columns of the state, so a set of m is given as
`columns` (m, w) and `jacobians` (m, 2, w). No Jacobian is ever as wide as the state.
"""

import math

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.jit import kernel

Mount = tuple[float, float, float]


@kernel
def linearize_sightings(
    mean: Floats, mount: Mount, starts: Ints, ranges: Floats, bearings: Floats
) -> tuple[Ints, Floats, Floats]:
    """Columns, Jacobians and innovations (range, bearing), were these the landmarks at `starts`."""
    count = len(starts)
    columns = np.empty((count, 5), np.int64)
    jacobians, innovations = np.empty((count, 2, 5)), np.empty((count, 2))
    cos, sin = math.cos(mean[2]), math.sin(mean[2])
    arm_x, arm_y = cos * mount[0] - sin * mount[1], sin * mount[0] + cos * mount[1]
    for i in range(count):
        dx, dy = mean[starts[i]] - mean[0] - arm_x, mean[starts[i] + 1] - mean[1] - arm_y
        distance = max(math.hypot(dx, dy), 1e-9)
        turn = bearings[i] - (math.atan2(dy, dx) - mean[2] - mount[2])
        innovations[i, 0] = ranges[i] - distance
        innovations[i, 1] = (turn + math.pi) % (2 * math.pi) - math.pi
        jacobians[i, 0, 3], jacobians[i, 0, 4] = dx / distance, dy / distance
        jacobians[i, 1, 3], jacobians[i, 1, 4] = -dy / distance**2, dx / distance**2
        for row in range(2):
            by_x, by_y = jacobians[i, row, 3], jacobians[i, row, 4]
            jacobians[i, row, 0], jacobians[i, row, 1] = -by_x, -by_y
            jacobians[i, row, 2] = by_x * arm_y - by_y * arm_x - row
        for k in range(5):
            columns[i, k] = k if k < 3 else starts[i] + k - 3
    return columns, jacobians, innovations


@kernel
def locate(
    mean: Floats, mount: Mount, distance: float, bearing: float
) -> tuple[Floats, Floats, Floats]:
    """Where a sighting puts its landmark, with Jacobians by the pose and by (range, bearing)."""
    cos, sin = math.cos(mean[2]), math.sin(mean[2])
    direction = mean[2] + mount[2] + bearing
    ray_x, ray_y = math.cos(direction), math.sin(direction)
    dx = cos * mount[0] - sin * mount[1] + distance * ray_x
    dy = sin * mount[0] + cos * mount[1] + distance * ray_y
    position, by_pose, by_sighting = np.empty(2), np.zeros((2, 3)), np.empty((2, 2))
    position[0], position[1] = mean[0] + dx, mean[1] + dy
    by_pose[0, 0], by_pose[1, 1], by_pose[0, 2], by_pose[1, 2] = 1.0, 1.0, -dy, dx
    by_sighting[0, 0], by_sighting[0, 1] = ray_x, -distance * ray_y
    by_sighting[1, 0], by_sighting[1, 1] = ray_y, distance * ray_x
    return position, by_pose, by_sighting


@kernel
def linearize_coincidences(
    mean: Floats, firsts: Ints, seconds: Ints
) -> tuple[Ints, Floats, Floats]:
    """Columns, Jacobians and innovations for "these two landmarks are one".

    The gap is measured in the robot's frame. In the world's it would seem to reveal the heading.
    """
    count = len(firsts)
    columns = np.empty((count, 5), np.int64)
    jacobians, innovations = np.zeros((count, 2, 5)), np.empty((count, 2))
    for i in range(count):
        columns[i, 0] = 2
        for row in range(2):
            columns[i, 1 + row], columns[i, 3 + row] = firsts[i] + row, seconds[i] + row
            jacobians[i, row, 1 + row], jacobians[i, row, 3 + row] = 1.0, -1.0
            innovations[i, row] = mean[seconds[i] + row] - mean[firsts[i] + row]
        jacobians[i, 0, 0], jacobians[i, 1, 0] = -innovations[i, 1], innovations[i, 0]
    return columns, jacobians, innovations


@kernel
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
    covariance: Floats, columns: Ints, jacobians: Floats, innovations: Floats, noise: Floats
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
def joint_covariance(covariance: Floats, columns: Ints, jacobians: Floats, noise: Floats) -> Floats:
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


@kernel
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
def worst_in_sequence(joint: Floats, innovations: Floats) -> float:
    whitened, worst = _whiten(joint, innovations), 0.0
    for a in range(0, len(whitened), 2):
        worst = max(worst, whitened[a] ** 2 + whitened[a + 1] ** 2)
    return worst


@kernel
def kalman_step(
    covariance: Floats, columns: Ints, jacobians: Floats, innovations: Floats, noise: Floats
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
    mean: Floats, covariance: Floats, step: Floats, factor: Floats, first_landmark: int
) -> tuple[Floats, Floats]:
    """Move `mean` in place by the group's exponential of `step`.

    Returns A and B such that P - A' B is the updated covariance, carried to the new mean. The
    carrying is T P T' with T = I + u e', where e picks the heading and u holds each position's
    shift turned by a right angle: two more rows beside those of `factor`.
    """
    rows, size = factor.shape
    turn = step[2]
    along = math.sin(turn) / turn if turn else 1.0
    across = 2 * math.sin(turn / 2) ** 2 / turn if turn else 0.0
    swing = np.zeros(size)
    for n in range(2, first_landmark):
        mean[n] += step[n]
    for point in range(1 + (size - first_landmark) // 2):
        x = first_landmark + 2 * (point - 1) if point else 0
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


@kernel
def landmark_blocks(covariance: Floats, first_landmark: int) -> Floats:
    blocks = np.empty(((len(covariance) - first_landmark) // 2, 2, 2))
    for i in range(len(blocks)):
        x = first_landmark + 2 * i
        blocks[i, 0, 0], blocks[i, 1, 1] = covariance[x, x], covariance[x + 1, x + 1]
        blocks[i, 0, 1] = blocks[i, 1, 0] = covariance[x, x + 1]
    return blocks
