"""Dense algebra for small matrices inside kernels, where a call to LAPACK would cost more."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.jit import Matrix, Vector, Written, kernel, subroutine

LANES = 8  # numbers in the widest vector register


@subroutine
def whole_lanes(count: int) -> int:
    """Rounded up to whole registers. A loop of that length has no slow, scalar end."""
    return (count + LANES - 1) // LANES * LANES


@subroutine
def cholesky(matrix: Floats) -> Floats:
    """Overwrite the lower triangle of a positive definite matrix with its factor, and return it."""
    for column in range(len(matrix)):  # In this order, the rows need not wait for each other.
        for row in range(column, len(matrix)):
            total = matrix[row, column]
            for k in range(column):
                total -= matrix[row, k] * matrix[column, k]
            if column < row:
                matrix[row, column] = total / matrix[column, column]
            else:  # If rounding leaves no variance to a row that the others explain, ignore it.
                matrix[row, row] = math.sqrt(total) if total > 0 else math.inf
    return matrix


@subroutine
def forward_substitute(lower: Floats, sides: Floats) -> None:
    """Overwrite `sides` (n, k) with inv(L) sides."""
    for row in range(len(lower)):
        for earlier in range(row):
            weight = lower[row, earlier]
            for k in range(sides.shape[1]):
                sides[row, k] -= weight * sides[earlier, k]
        scale = 1 / lower[row, row]
        for k in range(sides.shape[1]):
            sides[row, k] *= scale


@subroutine
def solve(system: Floats) -> Floats:
    """The solution of the positive definite equations [A | b], which are overwritten."""
    size, answer = len(system), np.empty(len(system))
    forward_substitute(cholesky(system), system[:, size:])
    for row in range(size - 1, -1, -1):
        answer[row] = system[row, size] / system[row, row]
        for above in range(row):
            system[above, size] -= system[row, above] * answer[row]
    return answer


@kernel
def mahalanobis(covariance: Matrix, vector: Vector, start: int, size: int) -> tuple[float, float]:
    """Of `size` elements from `start` on: the squared distance, and their covariance's log det."""
    lower, whitened = np.empty((size, size)), np.empty((size, 1))
    for row in range(size):
        whitened[row, 0] = vector[start + row]
        for column in range(size):
            lower[row, column] = covariance[start + row, start + column]
    forward_substitute(cholesky(lower), whitened)
    squared, volume = 0.0, 1.0
    for row in range(size):
        squared, volume = squared + whitened[row, 0] ** 2, volume * lower[row, row]
    return squared if volume < math.inf else math.inf, 2 * math.log(volume)


@kernel
def condition(
    covariance: Matrix, vector: Vector, start: int, size: int, rest: int
) -> tuple[Floats, Floats]:
    """The covariance and the innovation from element `rest` on, given `size` from `start` on."""
    count = len(vector) - rest
    lower, sides = np.empty((size, size)), np.empty((size, count + 1))
    for row in range(size):
        sides[row, count] = vector[start + row]
        for column in range(size):
            lower[row, column] = covariance[start + row, start + column]
        for column in range(count):
            sides[row, column] = covariance[start + row, rest + column]
    forward_substitute(cholesky(lower), sides)
    left, innovation = covariance[rest:, rest:].copy(), vector[rest:].copy()
    for row in range(count):
        for k in range(size):
            innovation[row] -= sides[k, row] * sides[k, count]
            for column in range(count):
                left[row, column] -= sides[k, row] * sides[k, column]
    return left, innovation


@subroutine
def inverse(matrix: Floats) -> tuple[Floats, float]:
    """Of a positive definite 3 x 3 matrix, by cofactors: the inverse and the determinant."""
    xx, xy, xt = matrix[0, 0], matrix[0, 1], matrix[0, 2]
    yy, yt, tt = matrix[1, 1], matrix[1, 2], matrix[2, 2]
    a, b, c = yy * tt - yt * yt, xt * yt - xy * tt, xy * yt - xt * yy
    d, e, f = xx * tt - xt * xt, xy * xt - xx * yt, xx * yy - xy * xy
    s = 1 / (xx * a + xy * b + xt * c)
    return symmetric(s * a, s * b, s * c, s * d, s * e, s * f), 1 / s


@subroutine
def congruent(matrix: Floats, change: Floats) -> Floats:
    """change' matrix change"""
    size, result = change.shape[1], np.zeros((change.shape[1], change.shape[1]))
    for k in range(len(matrix)):
        for column in range(size):
            half = 0.0
            for j in range(len(matrix)):
                half += matrix[k, j] * change[j, column]
            for row in range(size):
                result[row, column] += change[k, row] * half
    return result


@subroutine
def times(vector: Floats, matrix: Floats) -> Floats:
    """vector' matrix"""
    product = np.zeros(matrix.shape[1])
    for row in range(len(vector)):
        for column in range(len(product)):
            product[column] += vector[row] * matrix[row, column]
    return product


@subroutine
def symmetric(xx: float, xy: float, xt: float, yy: float, yt: float, tt: float) -> Floats:
    matrix = np.empty((3, 3))
    matrix[0, 0], matrix[1, 1], matrix[2, 2] = xx, yy, tt
    matrix[0, 1] = matrix[1, 0] = xy
    matrix[0, 2] = matrix[2, 0] = xt
    matrix[1, 2] = matrix[2, 1] = yt
    return matrix


@subroutine
def squared_norm(vector: Floats, matrix: Floats) -> float:
    total = 0.0
    for row in range(len(vector)):
        for column in range(len(vector)):
            total += vector[row] * matrix[row, column] * vector[column]
    return total


@subroutine
def eigen(matrix: Floats) -> tuple[Floats, Floats]:
    """Of a 3 x 3 matrix: eigenvalues and column eigenvectors, unsorted, by Jacobi rotations."""
    a, axes, values = matrix.copy(), np.zeros((3, 3)), np.empty(3)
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


@kernel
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
