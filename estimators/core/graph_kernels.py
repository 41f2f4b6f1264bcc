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
    high, low, slot, tile = -1, -1, 0, np.uint64(TILE)  # Unsigned indices need no checks of sign.
    at = np.empty(width, np.int64)
    for i in range(count):
        for a in range(width):
            at[a] = places[np.uint64(columns[i, a])]
        for a in range(width):
            if at[a] < 0:
                continue
            pull = 0.0
            for k in range(height):
                pull += jacobians[i, k, a] * residuals[i, k]
            border[last - first, at[a]] += weights[i] * pull
            if at[a] >= first:
                border[at[a] - first, last] += weights[i] * pull
            for b in range(width):
                if not 0 <= at[b] <= at[a]:
                    continue
                row, column, total = np.uint64(at[a]), np.uint64(at[b]), 0.0
                for k in range(height):
                    total += jacobians[i, k, a] * jacobians[i, k, b]
                total *= weights[i]
                if at[a] >= first:
                    border[at[a] - first, column] += total
                    if first <= at[b] < at[a]:
                        border[at[b] - first, row] += total
                    continue
                target = starts[column // tile]
                if row // tile != column // tile:
                    if at[a] // TILE != high or at[b] // TILE != low:
                        high, low = at[a] // TILE, at[b] // TILE
                        slot = find_slot(starts, rows, high, low)
                    target = slot
                tiles[np.uint64(target), row % tile, column % tile] += total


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
