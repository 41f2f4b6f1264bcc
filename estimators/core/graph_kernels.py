"""Compiled assembly of normal equations."""

import numpy as np

from driftcore.arrays import Floats
from driftcore.jit import IndexRows, Indices, Matrix, Stack, Vector, Written, kernel
from estimators.core.sparse_kernels import TILE, find_slot


@kernel
def accumulate(
    columns: IndexRows,
    jacobians: Stack,
    residuals: Matrix,
    weights: Vector,
    starts: Indices,
    rows: Indices,
    places: Indices,
    tiles: Written[Stack],
    border: Written[Matrix],
) -> None:
    """Of weighted `Factors`, add the lower triangle of [J r]' [J r], with column c at `places[c]`.

    The first rows go to the `tiles` of a `Pattern`. The last go to `border`, with their part of
    the upper triangle. A negative place leaves its column out.
    """
    count, height, width = jacobians.shape
    first, last = border.shape[1] - len(border), border.shape[1] - 1
    high, low, slot = -1, -1, 0
    for i in range(count):
        for a in range(width):
            for b in range(a, width + 1):
                one, two = places[columns[i, a]], places[columns[i, b]] if b < width else last
                row, column, total = max(one, two), min(one, two), 0.0
                if column < 0:
                    continue
                for k in range(height):
                    other = jacobians[i, k, b] if b < width else residuals[i, k]
                    total += jacobians[i, k, a] * other
                total *= 2 * weights[i] if a != b and row == column else weights[i]
                if row >= first:
                    border[row - first, column] += total
                    if first <= column < row:
                        border[column - first, row] += total
                    continue
                if row // TILE != high or column // TILE != low:
                    high, low = row // TILE, column // TILE
                    slot = find_slot(starts, rows, high, low)
                tiles[slot, row - TILE * high, column - TILE * low] += total


@kernel
def gather(starts: Indices, rows: Indices, tiles: Stack, places: IndexRows) -> Floats:
    """(n, d, d) of a symmetric matrix in tiles, the blocks at `places`. A negative one reads 0."""
    count, size = places.shape
    blocks = np.zeros((count, size, size))
    for i in range(count):
        for a in range(size):
            for b in range(size):
                row, column = max(places[i, a], places[i, b]), min(places[i, a], places[i, b])
                if column >= 0:
                    slot = find_slot(starts, rows, row // TILE, column // TILE)
                    blocks[i, a, b] = tiles[slot, row % TILE, column % TILE]
    return blocks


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
