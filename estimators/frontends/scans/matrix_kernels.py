"""3 x 3 algebra for the matcher's fast kernels, written out to spare the calls to LAPACK."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.jit import subroutine


@subroutine
def in_world(
    cos: float, sin: float, xx: float, xy: float, xt: float, yy: float, yt: float, tt: float
) -> Floats:
    """The symmetric matrix with those entries in turned axes."""
    matrix = np.empty((3, 3))
    matrix[0, 0] = cos * cos * xx - 2 * cos * sin * xy + sin * sin * yy
    matrix[1, 1] = sin * sin * xx + 2 * cos * sin * xy + cos * cos * yy
    matrix[0, 1] = matrix[1, 0] = cos * sin * (xx - yy) + (cos * cos - sin * sin) * xy
    matrix[0, 2] = matrix[2, 0] = cos * xt - sin * yt
    matrix[1, 2] = matrix[2, 1] = sin * xt + cos * yt
    matrix[2, 2] = tt
    return matrix


@subroutine
def times(vector: Floats, matrix: Floats) -> Floats:
    product = np.zeros(3)
    for row in range(3):
        for column in range(3):
            product[column] += vector[row] * matrix[row, column]
    return product


@subroutine
def squared_norm(vector: Floats, matrix: Floats) -> float:
    total = 0.0
    for row in range(3):
        for column in range(3):
            total += vector[row] * matrix[row, column] * vector[column]
    return total


@subroutine
def through(matrix: Floats, change: Floats) -> Floats:
    """change' matrix change"""
    product = np.zeros((3, 3))
    for k in range(3):
        half = times(matrix[k], change)
        for row in range(3):
            for column in range(3):
                product[row, column] += change[k, row] * half[column]
    return product


@subroutine
def inverse_of(symmetric: Floats, cut: float) -> Floats:
    """Along the eigenvectors whose values are over `cut` times the largest."""
    values, axes = eigen(symmetric)
    inverse, least = np.zeros((3, 3)), cut * max(values[0], values[1], values[2])
    for axis in range(3):
        if values[axis] > least:
            for row in range(3):
                for column in range(3):
                    inverse[row, column] += axes[row, axis] * axes[column, axis] / values[axis]
    return inverse


@subroutine
def eigen(symmetric: Floats) -> tuple[Floats, Floats]:
    """Values and column vectors, by Jacobi's rotations. An axis that is one keeps its place."""
    a, axes, values = symmetric.copy(), np.zeros((3, 3)), np.empty(3)
    axes[0, 0] = axes[1, 1] = axes[2, 2] = 1.0
    for rotation in range(24):
        p, q, r = rotation % 3, (rotation + 1) % 3, (rotation + 2) % 3
        if a[p, q] ** 2 <= 1e-32 * abs(a[p, p] * a[q, q]):
            continue
        gap = (a[q, q] - a[p, p]) / 2
        tan = a[p, q] / (gap + math.copysign(math.hypot(gap, a[p, q]), gap))
        cos = 1 / math.sqrt(1 + tan * tan)
        a[p, p], a[q, q] = a[p, p] - tan * a[p, q], a[q, q] + tan * a[p, q]
        a[r, p], a[r, q] = cos * (a[r, p] - tan * a[r, q]), cos * (a[r, q] + tan * a[r, p])
        a[p, r], a[q, r], a[p, q], a[q, p] = a[r, p], a[r, q], 0.0, 0.0
        for row in range(3):
            first, second = axes[row, p], axes[row, q]
            axes[row, p], axes[row, q] = cos * (first - tan * second), cos * (second + tan * first)
    values[0], values[1], values[2] = a[0, 0], a[1, 1], a[2, 2]
    return values, axes
