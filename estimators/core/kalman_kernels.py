"""Compiled parts of the Kalman update. They take the three arrays of `Factors`."""

import math

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.kernels import chord_ratio, turned
from driftcore.jit import IndexRows, Indices, Matrix, Stack, Vector, Written, kernel, subroutine
from estimators.core.manifolds import POINT_X, POSE_X
from estimators.core.matrix_kernels import cholesky, forward_substitute, subtract_products
from estimators.core.state_kernels import retract

_BLAS_SIZE, _BLAS_RANK = 64, 8  # beyond both, BLAS downdates faster than our kernel; measured


@kernel
def innovation_covariance(covariance: Matrix, columns: IndexRows, jacobians: Stack) -> Floats:
    """(m d, m d) the joint S = H P H' + I."""
    count, height, _ = jacobians.shape
    joint = np.empty((count * height, count * height))
    for i in range(count):
        for j in range(i + 1):
            _fill_block(covariance, columns, jacobians, i, j, joint, height)
    return joint


@subroutine
def _fill_block(
    covariance: Floats, columns: Ints, jacobians: Floats, i: int, j: int, joint: Floats, stride: int
) -> None:
    """Write the part of S between factors i and j, whose rows start at multiples of `stride`."""
    _, height, width = jacobians.shape
    for row in range(height):
        a, b = i * stride + row, j * stride
        for other in range(height):
            joint[a, b + other] = 1.0 if a == b + other else 0.0
        for q in range(width):
            half, linked = 0.0, np.uint64(columns[j, q])
            for p in range(width):
                half += jacobians[i, row, p] * covariance[np.uint64(columns[i, p]), linked]
            for other in range(height):
                joint[a, b + other] += half * jacobians[j, other, q]
        for other in range(height if i != j else 0):
            joint[b + other, a] = joint[a, b + other]


@kernel
def sequential_nis(
    covariance: Matrix, columns: IndexRows, jacobians: Stack, residuals: Matrix
) -> Floats:
    """Each factor's NIS, given those before it."""
    whitened, nis = residuals.copy().reshape(-1, 1), np.zeros(len(residuals))
    forward_substitute(cholesky(innovation_covariance(covariance, columns, jacobians)), whitened)
    for row in range(len(whitened)):
        nis[row // residuals.shape[1]] += whitened[row, 0] ** 2
    return nis


@kernel
def individual_nis(
    covariance: Matrix, columns: IndexRows, jacobians: Stack, residuals: Matrix
) -> tuple[Floats, Floats]:
    """For each factor alone, its NIS and its innovation covariance (d, d)."""
    count, height = residuals.shape
    nis, own = np.zeros(count), np.empty((count, height, height))
    lower, whitened = np.empty((height, height)), np.empty((height, 1))
    for i in range(count):
        _fill_block(covariance, columns, jacobians, i, i, lower, 0)
        for row in range(height):
            whitened[row, 0] = residuals[i, row]
            for column in range(height):
                own[i, row, column] = lower[row, column]
        forward_substitute(cholesky(lower), whitened)
        for row in range(height):
            nis[i] += whitened[row, 0] ** 2
    return nis, own


@kernel
def kalman_step(
    covariance: Matrix, columns: IndexRows, jacobians: Stack, residuals: Matrix
) -> tuple[Floats, Floats, float, float, int]:
    """The step K v, the root W of P's downdate W' W, the NIS, log det S, and the rows that count.

    With S = L L', W is inv(L) H P.
    """
    size, height, dof = len(covariance), residuals.shape[1], 0
    lower, whitened = np.empty((residuals.size, residuals.size)), residuals.copy().reshape(-1, 1)
    root = np.zeros((len(lower), size))
    for row in range(len(lower)):
        counts = whitened[row, 0] != 0
        for p in range(columns.shape[1]):
            weight, source = jacobians[row // height, row % height, p], columns[row // height, p]
            counts |= weight != 0
            for n in range(size):
                root[row, n] += weight * covariance[source, n]
        dof += counts
        for factor in range(row // height + 1):
            for other in range(height):
                total = 1.0 if factor * height + other == row else 0.0
                for q in range(columns.shape[1]):
                    total += root[row, np.uint64(columns[factor, q])] * jacobians[factor, other, q]
                lower[row, factor * height + other] = total
    forward_substitute(cholesky(lower), root)
    forward_substitute(lower, whitened)
    step, nis, log_det = np.zeros(size), 0.0, 0.0
    for row in range(len(lower)):
        nis, log_det = nis + whitened[row, 0] ** 2, log_det + 2 * math.log(lower[row, row])
        for n in range(size):
            step[n] += root[row, n] * whitened[row, 0]
    return step, root, nis, log_det, dof


@kernel
def update(
    mean: Written[Vector],
    roles: Indices,
    covariance: Written[Matrix],
    columns: IndexRows,
    jacobians: Stack,
    residuals: Matrix,
    invariant: bool,
) -> tuple[Floats, float, float, int]:
    """The whole update, and the last three results of `kalman_step`.

    A large downdate is left to the caller, as (2, k, n) A and B such that P - A' B is the result.
    """
    step, root, nis, log_det, dof = kalman_step(covariance, columns, jacobians, residuals)
    size, rank, heading, has_points = len(mean), len(root), -1, False
    for k in range(size):
        has_points |= roles[k] == POINT_X
    for k in range(size if invariant else 0):
        if roles[k] == POSE_X and has_points and heading < 0:
            heading = k + 2
        elif roles[k] == POSE_X:
            _bend(step, k, step[k + 2] * has_points)
            _transport_pose(covariance, root, k, step[k], step[k + 1])
    products = np.zeros((2, rank + 2 * (heading >= 0), size))
    for row in range(rank):
        for n in range(size):
            products[0, row, n] = products[1, row, n] = root[row, n]
    if heading >= 0:
        _transport_map(covariance, roles, heading, step, products[0], products[1])
    retract(mean, roles, step)
    if size > _BLAS_SIZE and products.shape[1] > _BLAS_RANK:
        return products, nis, log_det, dof
    subtract_products(covariance, products[0], products[1])
    return products[:0], nis, log_det, dof


@subroutine
def _bend(step: Floats, at: int, turn: float) -> None:
    """Make a shift follow an arc, which keeps a map of points rigid as it turns. With no points
    the poses move straight, or a large correction would miss the pose that was matched."""
    ratio = chord_ratio(turn)
    step[at], step[at + 1] = turned(turn / 2, ratio * step[at], ratio * step[at + 1])


@subroutine
def _transport_pose(covariance: Floats, root: Floats, at: int, x: float, y: float) -> None:
    """The invariant reset of one pose that has shifted by x, y: P to T P T', and W to W T'."""
    for n in range(len(covariance)):
        covariance[at, n] -= y * covariance[at + 2, n]
        covariance[at + 1, n] += x * covariance[at + 2, n]
    for matrix in covariance, root:
        for n in range(len(matrix)):
            matrix[n, at] -= y * matrix[n, at + 2]
            matrix[n, at + 1] += x * matrix[n, at + 2]


@subroutine
def _transport_map(
    covariance: Floats, roles: Ints, heading: int, step: Floats, left: Floats, right: Floats
) -> None:
    """The same for a pose with all the points, as the last two rows of the downdate.

    T is I + u e', where e picks the heading and u has the shifts turned by a right angle.
    """
    u, coupling, turn = left[-2], left[-1], step[heading]
    for k in range(len(step)):
        coupling[k] = covariance[heading, k]
        if k == heading - 2 or roles[k] == POINT_X:
            _bend(step, k, turn)
            u[k], u[k + 1] = step[k + 1], -step[k]
    for row in range(len(left) - 2):
        for k in range(len(step)):
            coupling[k] -= left[row, heading] * left[row, k]
    for k in range(len(step)):
        coupling[k] -= coupling[heading] / 2 * u[k]
        right[-2, k], right[-1, k] = coupling[k], u[k]
