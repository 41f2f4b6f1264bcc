"""Compiled rotations, the filter's prediction, and the two-view fit."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.jit import Matrix, Vector, Written, kernel, subroutine

_NEAR_EPIPOLE = 1e-4  # keeps the residual of a feature that lies dead ahead finite


@kernel
def turned(rotation: Matrix, x: float, y: float, z: float) -> Floats:
    """`rotation` after a turn by a rotation vector in world axes."""
    squared = x * x + y * y + z * z
    angle = math.sqrt(squared)
    sine = math.sin(angle) / angle if angle > 1e-6 else 1.0
    versine = (1 - math.cos(angle)) / squared if angle > 1e-4 else 0.5
    result = np.empty(rotation.shape)
    for k in range(rotation.shape[1]):
        a, b, c = rotation[0, k], rotation[1, k], rotation[2, k]
        u, v, w = y * c - z * b, z * a - x * c, x * b - y * a
        result[0, k] = a + sine * u + versine * (y * w - z * v)
        result[1, k] = b + sine * v + versine * (z * u - x * w)
        result[2, k] = c + sine * w + versine * (x * v - y * u)
    return result


@kernel
def quaternion_of(rotation: Matrix) -> Floats:
    """x, y, z, w, with w positive."""
    trace, quaternion = rotation[0, 0] + rotation[1, 1] + rotation[2, 2], np.empty(4)
    i = 0 if rotation[0, 0] > rotation[1, 1] else 1
    i = i if rotation[i, i] > rotation[2, 2] else 2
    j, k = (i + 1) % 3, (i + 2) % 3
    if trace > rotation[i, i]:
        quaternion[i], quaternion[3] = rotation[k, j] - rotation[j, k], 1 + trace
        quaternion[j], quaternion[k] = (
            rotation[i, k] - rotation[k, i],
            rotation[j, i] - rotation[i, j],
        )
    else:
        quaternion[i], quaternion[3] = (
            1 + 2 * rotation[i, i] - trace,
            rotation[k, j] - rotation[j, k],
        )
        quaternion[j], quaternion[k] = (
            rotation[j, i] + rotation[i, j],
            rotation[k, i] + rotation[i, k],
        )
    length = math.sqrt(
        quaternion[0] ** 2 + quaternion[1] ** 2 + quaternion[2] ** 2 + quaternion[3] ** 2
    )
    for axis in range(4):
        quaternion[axis] /= math.copysign(length, quaternion[3])
    return quaternion


@kernel
def predict(
    rotation: Matrix,
    errors: Vector,
    covariance: Written[Matrix],
    rate: Vector,
    duration: float,
    variance: float,
    walks: Vector,
) -> Floats:
    """The rotation after `duration` at a measured `rate`; the covariance moves on in place.

    The states begin with a turn about world axes, the gyro's bias and its scale error, and `errors`
    with the last two. `variance` is added to each angle, and `walks` to the states each second.
    """
    by_errors, x, y, z = np.empty((3, 6)), 0.0, 0.0, 0.0
    for k in range(3):
        angle = (rate[k] - errors[k]) * (1 - errors[3 + k]) * duration
        x, y, z = x + rotation[0, k] * angle, y + rotation[1, k] * angle, z + rotation[2, k] * angle
    after = turned(rotation, x, y, z)
    for row in range(3):
        for k in range(3):
            by_errors[row, k] = -(rotation[row, k] + after[row, k]) * duration / 2
            by_errors[row, 3 + k] = by_errors[row, k] * (rate[k] - errors[k])
    for row in range(3):
        for k in range(6):
            for other in range(len(covariance)):
                covariance[row, other] += by_errors[row, k] * covariance[3 + k, other]
    for row in range(3):
        for k in range(6):
            for other in range(len(covariance)):
                covariance[other, row] += by_errors[row, k] * covariance[other, 3 + k]
    for state in range(len(covariance)):
        covariance[state, state] += walks[state] * duration + variance * (state < 3)
    return after


@kernel
def add_in_world(
    sums: Written[Matrix], rotation: Matrix, force: Vector, rate: Vector, duration: float
) -> None:
    """Add to the two columns of `sums` the integrals of `force` and `rate` in world axes."""
    for row in range(3):
        for k in range(3):
            sums[row, 0] += duration * rotation[row, k] * force[k]
            sums[row, 1] += duration * rotation[row, k] * rate[k]


@kernel
def epipolar_errors(before: Matrix, after: Matrix, way: Vector) -> tuple[Floats, Floats]:
    """How far each pair of unit directions (3, n) is from lying in one plane with the unit `way`,
    as Sampson's angle; and (n, 6) the Jacobian by a turn of `after` and by `way`."""
    count = before.shape[1]
    errors, jacobians = np.empty(count), np.empty((count, 6))
    for i in range(count):
        volume = ahead = later = between = 0.0
        for k in range(3):
            p, q = (k + 1) % 3, (k + 2) % 3
            volume += way[k] * (before[p, i] * after[q, i] - before[q, i] * after[p, i])
            ahead, later = ahead + way[k] * before[k, i], later + way[k] * after[k, i]
            between += before[k, i] * after[k, i]
        scale = 1 / math.sqrt(2 - ahead * ahead - later * later + _NEAR_EPIPOLE)
        errors[i] = volume * scale
        shrink = errors[i] * scale * scale
        for k in range(3):
            p, q = (k + 1) % 3, (k + 2) % 3
            by_turn = way[k] * between - before[k, i] * later
            jacobians[i, k] = scale * by_turn + shrink * later * (
                after[p, i] * way[q] - after[q, i] * way[p]
            )
            by_way = scale * (before[p, i] * after[q, i] - before[q, i] * after[p, i])
            by_way += shrink * (ahead * before[k, i] + later * after[k, i])
            along = errors[i] + shrink * (ahead * ahead + later * later)
            jacobians[i, 3 + k] = by_way - along * way[k]
    return errors, jacobians


@kernel
def normals_by_way(
    before: Matrix, after: Matrix, turn: Vector, ways: Matrix, weights: Vector
) -> Floats:
    """(ways, 7, 7) the products of the weighed epipolar Jacobians at `turn`, with as a seventh
    column the errors that they imply for no turn."""
    after = turned(after, turn[0], turn[1], turn[2])
    normals, row = np.zeros((len(ways), 7, 7)), np.empty(7)
    for way in range(len(ways)):
        errors, jacobians = epipolar_errors(before, after, ways[way])
        for i in range(len(errors)):
            for k in range(6):
                row[k] = weights[i] * jacobians[i, k]
            row[6] = weights[i] * errors[i] - row[0] * turn[0] - row[1] * turn[1] - row[2] * turn[2]
            for a in range(7):
                for b in range(7):
                    normals[way, a, b] += row[a] * row[b]
    return normals


@kernel
def fit_motion(
    before: Matrix,
    after: Matrix,
    turn: Written[Vector],
    way: Written[Vector],
    information: Matrix,
    scales: Vector,
    sigmas: Vector,
) -> float:
    """Gauss-Newton on a small `turn` of `after` and on `way`, in place. Gives the last cost.

    `information` holds the turn to zero. Each step has its own entry of `scales`, the residual at
    which a pair's weight falls to a quarter; `sigmas` are the pairs' if they are sound.
    """
    cost = 0.0
    for step in range(len(scales) + 1):
        errors, jacobians = epipolar_errors(before, turned(after, turn[0], turn[1], turn[2]), way)
        system, cost = np.zeros((6, 7)), 0.0
        scale = scales[min(step, len(scales) - 1)]
        for i in range(len(errors)):
            damping = 1 / (1 + (errors[i] / scale) ** 2)
            cost += damping * (errors[i] / sigmas[i]) ** 2
            for row in range(6):
                weighed = jacobians[i, row] * (damping / sigmas[i]) ** 2
                system[row, 6] -= weighed * errors[i]
                for column in range(6):
                    system[row, column] += weighed * jacobians[i, column]
        for row in range(3):
            system[3 + row, 3 + row] += 1.0  # with no parallax, the way is anything
            for column in range(3):
                system[row, column] += information[row, column]
                system[row, 6] -= information[row, column] * turn[column]
                cost += turn[row] * information[row, column] * turn[column]
        if step < len(scales):
            _eliminate(system)
            length = 0.0
            for k in range(3):
                turn[k], way[k] = turn[k] + system[k, 6], way[k] + system[3 + k, 6]
                length += way[k] ** 2
            for k in range(3):
                way[k] /= math.sqrt(length)
    return cost


@subroutine
def _eliminate(system: Floats) -> None:
    """Solve positive definite equations in place, leaving the answer in the last column."""
    size = len(system)
    for pivot in range(size):
        for column in range(size, pivot - 1, -1):
            system[pivot, column] /= system[pivot, pivot]
        for row in range(size):
            if row != pivot:
                for column in range(size, pivot - 1, -1):
                    system[row, column] -= system[row, pivot] * system[pivot, column]
