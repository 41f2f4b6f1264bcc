"""Compiled algebra of a Gaussian over the robot, whose pose is first, and then scans' poses."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.jit import Matrix, Stack, Vector, Written, kernel, subroutine


@kernel
def with_scan(
    mean: Vector, covariance: Matrix, x: float, y: float, yaw: float, own_error: Matrix
) -> tuple[Vector, Matrix]:
    """With the pose of a sensor that is mounted at x, y, yaw. `own_error` is in its own axes."""
    size, cos, sin = len(mean), math.cos(mean[2]), math.sin(mean[2])
    dx, dy = cos * x - sin * y, sin * x + cos * y
    longer, wider = np.empty(size + 3), np.empty((size + 3, size + 3))
    for row in range(size):
        longer[row] = mean[row]
        for column in range(size):
            wider[row, column] = covariance[row, column]
    longer[size], longer[size + 1], longer[size + 2] = (
        mean[0] + dx,
        mean[1] + dy,
        _wrap(mean[2] + yaw),
    )

    lever = -dy, dx, 0.0
    for row in range(size + 3):
        for k in range(3):
            wider[row, size + k] = wider[size + k, row] = wider[row, k] + lever[k] * wider[row, 2]
    cos, sin = math.cos(longer[size + 2]), math.sin(longer[size + 2])
    turn = (cos, -sin, 0.0), (sin, cos, 0.0), (0.0, 0.0, 1.0)
    for row in range(3):
        for column in range(3):
            for i in range(3):
                for j in range(3):
                    wider[size + row, size + column] += (
                        turn[row][i] * own_error[i, j] * turn[column][j]
                    )
    return longer, wider


@kernel
def without_pose(mean: Vector, covariance: Matrix, first: int) -> tuple[Vector, Matrix]:
    """Without the three states from `first` on."""
    size = len(mean) - 3
    shorter, narrower = np.empty(size), np.empty((size, size))
    for row in range(size):
        source = row if row < first else row + 3
        shorter[row] = mean[source]
        for column in range(size):
            narrower[row, column] = covariance[source, column if column < first else column + 3]
    return shorter, narrower


@kernel
def newest_covariance(mean: Vector, covariance: Matrix) -> Matrix:
    """Of the last pose, were the one before it exact; in world axes."""
    before, newest = len(mean) - 6, len(mean) - 3
    dx, dy = mean[newest] - mean[before], mean[newest + 1] - mean[before + 1]
    relative, rows = np.empty((3, 3)), _relative_rows(covariance, before, dx, dy)
    for row in range(3):
        relative[row, 0], relative[row, 1], relative[row, 2] = _relative(rows[row], before, dx, dy)
    return relative


@kernel
def as_independent(
    gradients: Matrix, informations: Stack, view_error: float, bias: Matrix
) -> tuple[Matrix, Stack]:
    """Each match's gradient and information, weakened so that the matches may be simply added.

    They share the new scan's points, and so their errors. Their variance is `view_error` times what
    they claim. And however many points there are, the covariance `bias` remains.
    """
    count, total, strongest = len(gradients), 0.0, 1e-9
    for key in range(count):
        strength = informations[key, 0, 0] + informations[key, 1, 1]
        total, strongest = total + strength, max(strongest, strength)
    overlap = max(total / strongest, 1.0)  # how many times a point was used
    weak_gradients, weak_informations = np.empty((count, 3)), np.empty((count, 3, 3))
    for key in range(count):
        weak = _diluted(gradients[key], informations[key], view_error, bias.copy())
        for row in range(3):
            weak_gradients[key, row] = weak[row, 3] / overlap
            for column in range(3):
                weak_informations[key, row, column] = weak[row, column] / overlap
    return weak_gradients, weak_informations


@kernel
def fuse(
    mean: Written[Vector],
    covariance: Written[Matrix],
    pose: Vector,
    gradients: Matrix,
    informations: Stack,
) -> None:
    """Take in the last pose's match with each of those just before it, linearized at `pose`.

    One match at a time, which comes to the same as all at once. An information may be singular.
    """
    size, count = len(mean), len(gradients)
    newest, oldest = size - 3, size - 3 - 3 * count
    offset = pose[0] - mean[newest], pose[1] - mean[newest + 1], _wrap(pose[2] - mean[newest + 2])
    step, doubt = np.zeros(size), np.empty((3, 3))
    for key in range(count):
        first = oldest + 3 * key
        dx, dy = pose[0] - mean[first], pose[1] - mean[first + 1]
        rows, taken = _relative_rows(covariance, first, dx, dy), _relative(step, first, dx, dy)
        for row in range(3):
            doubt[row, 0], doubt[row, 1], doubt[row, 2] = _relative(rows[row], first, dx, dy)
        gain = _diluted(gradients[key], informations[key], 1.0, doubt)
        for k in range(3):
            for j in range(3):
                gain[k, 3] += gain[k, j] * (offset[j] - taken[j])
        for row in range(size):
            x, y, yaw = rows[0, row], rows[1, row], rows[2, row]
            step[row] += x * gain[0, 3] + y * gain[1, 3] + yaw * gain[2, 3]
            a = x * gain[0, 0] + y * gain[1, 0] + yaw * gain[2, 0]
            b = x * gain[0, 1] + y * gain[1, 1] + yaw * gain[2, 1]
            c = x * gain[0, 2] + y * gain[1, 2] + yaw * gain[2, 2]
            for column in range(size):
                covariance[row, column] -= (
                    a * rows[0, column] + b * rows[1, column] + c * rows[2, column]
                )

    for row in range(size):
        mean[row] += step[row]
    # The covariance is carried along with each pose, so that the heading stays unobservable.
    for index in range(count + 2):
        first = oldest + 3 * (index - 1) if index else 0
        mean[first + 2] = _wrap(mean[first + 2])
        for k in range(size):
            covariance[first, k] -= step[first + 1] * covariance[first + 2, k]
            covariance[first + 1, k] += step[first] * covariance[first + 2, k]
        for k in range(size):
            covariance[k, first] -= step[first + 1] * covariance[k, first + 2]
            covariance[k, first + 1] += step[first] * covariance[k, first + 2]
    for row in range(size):
        for column in range(row):
            middle = (covariance[row, column] + covariance[column, row]) / 2
            covariance[row, column] = covariance[column, row] = middle


@subroutine
def _relative(change: Floats, first: int, dx: float, dy: float) -> tuple[float, float, float]:
    """H change: how the last pose moves, less what it would if fixed to the one at `first`.

    From that one it lies at dx, dy in world axes.
    """
    newest, turn = len(change) - 3, change[first + 2]
    return (
        change[newest] - change[first] + dy * turn,
        change[newest + 1] - change[first + 1] - dx * turn,
        change[newest + 2] - turn,
    )


@subroutine
def _relative_rows(covariance: Floats, first: int, dx: float, dy: float) -> Floats:
    """H P, with the H of `_relative`."""
    rows, newest, lever = np.empty((3, len(covariance))), len(covariance) - 3, (-dy, dx, 0.0)
    for row in range(3):
        for k in range(len(covariance)):
            fixed = covariance[first + row, k] + lever[row] * covariance[first + 2, k]
            rows[row, k] = covariance[newest + row, k] - fixed
    return rows


@subroutine
def _diluted(gradient: Floats, information: Floats, factor: float, more: Floats) -> Floats:
    """(3, 4) information and gradient, were the covariance `factor` times as large plus `more`.

    That is (factor I + information more)^-1 times both, here by Gauss-Jordan elimination.
    """
    system = np.zeros((3, 7))
    for row in range(3):
        system[row, 3], system[row, 4 + row] = gradient[row], factor
        for column in range(3):
            system[row, column] = information[row, column]
            for k in range(3):
                system[row, 4 + column] += information[row, k] * more[k, column]
    for k in range(3):
        pivot = k
        for row in range(k + 1, 3):
            if abs(system[row, 4 + k]) > abs(system[pivot, 4 + k]):
                pivot = row
        scale = 1 / system[pivot, 4 + k]
        for column in range(7):
            system[pivot, column], system[k, column] = (
                system[k, column],
                scale * system[pivot, column],
            )
        for row in range(3):
            share = system[row, 4 + k] * (row != k)
            for column in range(7):
                system[row, column] -= share * system[k, column]
    return system[:, :4]


@subroutine
def _wrap(angle: float) -> float:
    return (angle + math.pi) % math.tau - math.pi
