"""Compiled Gauss-Newton fit of two-view geometry on Sampson's error, with a Geman-McClure loss."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.kernels import rotated
from driftcore.jit import Matrix, Vector, Written, kernel
from estimators.core.losses import cauchy
from estimators.core.matrix_kernels import solve

_NEAR_EPIPOLE = 1e-4  # keeps the residual of a feature that lies dead ahead finite; chosen


@kernel
def epipolar_errors(before: Matrix, after: Matrix, epipole: Vector) -> tuple[Floats, Floats]:
    """Sampson's angle for each pair of unit directions (3, n), and (n, 6) its Jacobian by a turn of
    `after` and by the unit `epipole`. It is zero if the three lie in one plane."""
    count = before.shape[1]
    errors, jacobians = np.empty(count), np.empty((count, 6))
    for i in range(count):
        volume = ahead = later = between = 0.0
        for k in range(3):
            p, q = (k + 1) % 3, (k + 2) % 3
            volume += epipole[k] * (before[p, i] * after[q, i] - before[q, i] * after[p, i])
            ahead, later = ahead + epipole[k] * before[k, i], later + epipole[k] * after[k, i]
            between += before[k, i] * after[k, i]
        scale = 1 / math.sqrt(2 - ahead * ahead - later * later + _NEAR_EPIPOLE)
        errors[i] = volume * scale
        shrink = errors[i] * scale * scale
        for k in range(3):
            p, q = (k + 1) % 3, (k + 2) % 3
            jac_turn = epipole[k] * between - before[k, i] * later
            across = after[p, i] * epipole[q] - after[q, i] * epipole[p]
            jacobians[i, k] = scale * jac_turn + shrink * later * across
            jac_epipole = scale * (before[p, i] * after[q, i] - before[q, i] * after[p, i])
            jac_epipole += shrink * (ahead * before[k, i] + later * after[k, i])
            along = errors[i] + shrink * (ahead * ahead + later * later)
            jacobians[i, 3 + k] = jac_epipole - along * epipole[k]
    return errors, jacobians


@kernel
def normal_equations(
    before: Matrix, after: Matrix, turn: Vector, epipoles: Matrix, weights: Vector
) -> Floats:
    """(epipoles, 7, 7) the products of the weighed epipolar Jacobians at `turn`, with as a seventh
    column the errors that they imply for no turn."""
    after = rotated(after, turn[0], turn[1], turn[2])
    normals, row = np.zeros((len(epipoles), 7, 7)), np.empty(7)
    for epipole in range(len(epipoles)):
        errors, jacobians = epipolar_errors(before, after, epipoles[epipole])
        for i in range(len(errors)):
            for k in range(6):
                row[k] = weights[i] * jacobians[i, k]
            row[6] = weights[i] * errors[i] - row[0] * turn[0] - row[1] * turn[1] - row[2] * turn[2]
            for a in range(7):
                for b in range(7):
                    normals[epipole, a, b] += row[a] * row[b]
    return normals


@kernel
def fit_motion(
    before: Matrix,
    after: Matrix,
    turn: Written[Vector],
    epipole: Written[Vector],
    information: Matrix,
    scales: Vector,
    sigmas: Vector,
) -> float:
    """Gauss-Newton on a small `turn` of `after` and on `epipole`, in place. Gives the last cost.

    `information` holds the turn to zero. Each step has its own entry of `scales`, the residual at
    which a pair's weight falls to a quarter; `sigmas` are the pairs' if they are sound.
    """
    cost = 0.0
    for step in range(len(scales) + 1):
        turned = rotated(after, turn[0], turn[1], turn[2])
        errors, jacobians = epipolar_errors(before, turned, epipole)
        system, cost = np.zeros((6, 7)), 0.0
        scale = scales[min(step, len(scales) - 1)]
        for i in range(len(errors)):
            root_weight = cauchy(errors[i] ** 2, scale**2)
            cost += root_weight * (errors[i] / sigmas[i]) ** 2
            for row in range(6):
                weighed = jacobians[i, row] * (root_weight / sigmas[i]) ** 2
                system[row, 6] -= weighed * errors[i]
                for column in range(6):
                    system[row, column] += weighed * jacobians[i, column]
        for row in range(3):
            system[3 + row, 3 + row] += 1.0  # with no parallax, the epipole is anything
            for column in range(3):
                system[row, column] += information[row, column]
                system[row, 6] -= information[row, column] * turn[column]
                cost += turn[row] * information[row, column] * turn[column]
        if step < len(scales):
            change, length = solve(system), 0.0
            for k in range(3):
                turn[k], epipole[k] = turn[k] + change[k], epipole[k] + change[3 + k]
                length += epipole[k] ** 2
            for k in range(3):
                epipole[k] /= math.sqrt(length)
    return cost
