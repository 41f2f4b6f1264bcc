"""Compiled assembly of normal equations."""

import numpy as np

from driftcore.arrays import Floats
from driftcore.jit import IndexRows, Indices, Matrix, Stack, Vector, Written, kernel


@kernel
def accumulate(
    columns: IndexRows,
    jacobians: Stack,
    residuals: Matrix,
    weights: Vector,
    places: Indices,
    border: Written[Matrix],
) -> Floats:
    """Of weighted `Factors`, the lower triangle of [J r]' [J r], with column c at `places[c]`.

    The last rows are added to `border`, with their part of the upper triangle. The others are
    returned as (3, n) rows, columns and values. A negative place leaves its column out.
    """
    count, height, width = jacobians.shape
    first, last = border.shape[1] - len(border), border.shape[1] - 1
    entries, filled = np.empty((count * width * (width + 1) // 2, 3)), 0
    for i in range(count):
        for a in range(width):
            for b in range(a, width + 1):
                total = 0.0
                for k in range(height):
                    other = jacobians[i, k, b] if b < width else residuals[i, k]
                    total += weights[i] * jacobians[i, k, a] * other
                one, two = places[columns[i, a]], places[columns[i, b]] if b < width else last
                row, column = max(one, two), min(one, two)
                if column >= 0 and row < first:
                    entries[filled, 0], entries[filled, 1], entries[filled, 2] = row, column, total
                    filled += 1
                elif column >= 0:
                    border[row - first, column] += total
                    if first <= column < row:
                        border[column - first, row] += total
    return entries[:filled].T


@kernel
def scatter(
    matrix: Matrix, vector: Vector, at: Indices, matrices: Written[Matrix], vectors: Written[Vector]
) -> None:
    """Add a small system of equations to the rows and columns `at` of a large one."""
    for row in range(len(at)):
        vectors[at[row]] += vector[row]
        for column in range(len(at)):
            matrices[at[row], at[column]] += matrix[row, column]


@kernel
def move_pivots(rows: Written[Matrix], shifts: IndexRows, turns: IndexRows, arms: Matrix) -> None:
    """In each row, turn derivatives by rigid motions about the origin into those by increments.

    A pose has three `shifts` and `turns` columns, or -1 for none, and the position `arms`.
    """
    for row in rows:
        for pose in range(len(arms)):
            for axis in range(3):
                p, q = (axis + 1) % 3, (axis + 2) % 3
                if turns[pose, axis] >= 0:
                    first, second = row[shifts[pose, p]], row[shifts[pose, q]]
                    row[turns[pose, axis]] += first * arms[pose, q] - second * arms[pose, p]
