"""Compiled parts of the Kalman update. They take the three arrays of `Factors`."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.kernels import chord_ratio, turned
from driftcore.jit import IndexRows, Indices, Matrix, Stack, Vector, Written, fast_kernel, kernel
from estimators.core.manifolds import POINT_X, POSE_X
from estimators.core.matrix_kernels import cholesky, forward_substitute, mahalanobis
from estimators.core.state_kernels import retract


@kernel
def innovation_covariance(covariance: Matrix, columns: IndexRows, jacobians: Stack) -> Floats:
    count, height, width = jacobians.shape
    joint, half = np.empty((count * height, count * height)), np.empty(width)
    for i in range(count):
        for row in range(height):
            for j in range(i + 1):
                for q in range(width):
                    half[q] = 0.0
                    for p in range(width):
                        half[q] += jacobians[i, row, p] * covariance[columns[i, p], columns[j, q]]
                for other in range(height):
                    a, b = i * height + row, j * height + other
                    total = 1.0 if a == b else 0.0
                    for q in range(width):
                        total += half[q] * jacobians[j, other, q]
                    joint[a, b] = joint[b, a] = total
    return joint


@kernel
def sequential_nis(
    covariance: Matrix, columns: IndexRows, jacobians: Stack, residuals: Matrix
) -> Floats:
    whitened, nis = residuals.copy().reshape(-1, 1), np.zeros(len(residuals))
    forward_substitute(cholesky(innovation_covariance(covariance, columns, jacobians)), whitened)
    for row in range(len(whitened)):
        nis[row // residuals.shape[1]] += whitened[row, 0] ** 2
    return nis


@kernel
def individual_nis(
    covariance: Matrix, columns: IndexRows, jacobians: Stack, residuals: Matrix
) -> tuple[Floats, Floats]:
    count, height = residuals.shape
    nis, own = np.empty(count), np.empty((count, height, height))
    for i in range(count):
        joint = innovation_covariance(covariance, columns[i : i + 1], jacobians[i : i + 1])
        nis[i] = mahalanobis(joint, residuals[i], 0, height)[0]
        for k in range(height * height):
            own[i, k // height, k % height] = joint[k // height, k % height]
    return nis, own


@kernel
def kalman_step(
    covariance: Matrix, columns: IndexRows, jacobians: Stack, residuals: Matrix
) -> tuple[Floats, Floats, float, float, int]:
    """The step K v, the root W of P's downdate W' W, the NIS, log det S, and the rows that count.

    With S = L L', W is inv(L) H P.
    """
    lower = cholesky(innovation_covariance(covariance, columns, jacobians))
    size, height, dof = len(covariance), residuals.shape[1], 0
    root, whitened = np.zeros((len(lower), size)), residuals.copy().reshape(-1, 1)
    for row in range(len(lower)):
        counts = whitened[row, 0] != 0
        for p in range(columns.shape[1]):
            weight, source = jacobians[row // height, row % height, p], columns[row // height, p]
            counts |= weight != 0
            for n in range(size):
                root[row, n] += weight * covariance[source, n]
        dof += counts
    forward_substitute(lower, root)
    forward_substitute(lower, whitened)
    step, nis, log_det = np.zeros(size), 0.0, 0.0
    for row in range(len(lower)):
        nis, log_det = nis + whitened[row, 0] ** 2, log_det + 2 * math.log(lower[row, row])
        for n in range(size):
            step[n] += root[row, n] * whitened[row, 0]
    return step, root, nis, log_det, dof


@kernel
def retract_and_reset(
    mean: Written[Vector],
    roles: Indices,
    covariance: Matrix,
    step: Written[Vector],
    root: Written[Matrix],
    invariant: bool,
) -> tuple[Floats, Floats]:
    """Move `mean` by `step`, and return A and B such that P - A' B is its new covariance.

    If `invariant`, a pose's position is tied to its heading, and a point to the first pose's. The
    covariance becomes T P T' with T = I + U' E, where E picks those headings and U has the shifts
    turned by a right angle. That adds two rows to `root` for each heading. A map of points turns
    on arcs, which keeps it rigid. Poses alone move straight, or they would miss a matched pose.
    """
    size, rank = len(mean), len(root)
    headings = [k + 2 for k in range(size) if invariant and roles[k] == POSE_X]
    left = np.zeros((rank + 2 * len(headings), size))
    right, has_points = np.empty(left.shape), False
    for k in range(size):
        has_points |= roles[k] == POINT_X
    for row in range(rank):
        for n in range(size):
            left[row, n] = right[row, n] = root[row, n]
    for index, heading in enumerate(headings):
        u, turn = left[rank + 2 * index], step[heading] * has_points
        along, across = turned(turn / 2, chord_ratio(turn), 0.0)
        for k in range(size):
            if k == heading - 2 or (index == 0 and roles[k] == POINT_X):
                x, y = step[k], step[k + 1]
                step[k], step[k + 1] = along * x - across * y, across * x + along * y
                u[k], u[k + 1] = step[k + 1], -step[k]
    for index, heading in enumerate(headings):
        u, coupling = left[rank + 2 * index], left[rank + 2 * index + 1]
        for n in range(size):
            coupling[n] = covariance[heading, n]
        for row in range(rank):
            for n in range(size):
                coupling[n] -= root[row, heading] * root[row, n]
        for other, other_heading in enumerate(headings):
            for n in range(size):
                coupling[n] -= coupling[other_heading] / 2 * left[rank + 2 * other, n]
        for n in range(size):
            right[rank + 2 * index, n], right[rank + 2 * index + 1, n] = coupling[n], u[n]
    retract(mean, roles, step)
    return left, right


@fast_kernel
def subtract_products(covariance: Written[Matrix], left: Matrix, right: Matrix) -> None:
    """P -= left' right, four rows at a time."""
    size, rank = len(covariance), len(left)
    for i in range(size):
        row = covariance[i]
        for a in range(0, rank - 3, 4):
            p, q, r, s = left[a, i], left[a + 1, i], left[a + 2, i], left[a + 3, i]
            w, x, y, z = right[a], right[a + 1], right[a + 2], right[a + 3]
            for n in range(size):
                row[n] -= p * w[n] + q * x[n] + r * y[n] + s * z[n]
        for a in range(rank - rank % 4, rank):
            p, w = left[a, i], right[a]
            for n in range(size):
                row[n] -= p * w[n]
