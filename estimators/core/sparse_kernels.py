"""Compiled sparse Cholesky factorization in tiles of 3 x 3 numbers.

A lower triangle is stored by columns of tiles. Column j has the slots `starts[j]` to
`starts[j + 1]`, whose `rows` ascend from the diagonal. In a factor, a tile on the diagonal is
stored as its inverse.
"""

import math

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.jit import Indices, Matrix, Stack, Vector, Written, kernel, subroutine

TILE = 3  # columns; a planar pose, a position in space or a rotation
_ROUNDING = 1e-15  # the least pivot, as a share of its diagonal entry; a few units of rounding
_NO_INFORMATION = 1e-30  # the pivot of a column of zeros; far below any real information


@kernel
def fill_pattern(count: int, highs: Indices, lows: Indices) -> tuple[Ints, Ints]:
    """The factor's `starts` and `rows`, for tiles in the rows `highs` and the columns `lows`.

    `highs` ascends. A row of the factor is the union of its tiles' paths up the elimination tree.
    """
    parents, visited = np.empty(count, np.int64), np.empty(count, np.int64)
    starts, ends = np.zeros(count + 1, np.int64), np.zeros(count, np.int64)
    rows = np.empty(0, np.int64)
    for sweep in range(2):  # The first counts, and the second writes.
        link = 0
        for row in range(count):
            parents[row], visited[row], ends[row] = -1, row, starts[row] + 1
            while link < len(highs) and highs[link] == row:
                column, link = lows[link], link + 1
                while visited[column] != row:
                    if parents[column] < 0:
                        parents[column] = row
                    if sweep:
                        rows[ends[column]] = row
                    ends[column] += 1
                    visited[column], column = row, parents[column]
        if not sweep:
            for column in range(count):
                starts[column + 1] = starts[column] + ends[column]
            rows = np.empty(starts[count], np.int64)
            for column in range(count):
                rows[starts[column]] = column
    return starts, rows


@subroutine
def find_slot(starts: Ints, rows: Ints, row: int, column: int) -> int:
    """Of a tile that is in the pattern, by bisection."""
    low, high = starts[column], starts[column + 1] - 1
    while rows[low] != row and low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if rows[middle] <= row else (low, middle - 1)
    return low


@kernel
def factorize(starts: Indices, rows: Indices, tiles: Written[Stack], damping: float) -> None:
    """Left-looking, in place, after the diagonal has grown by the share `damping`."""
    count = len(starts) - 1
    slots, reached = np.empty(count, np.int64), np.empty(count, np.int64)
    # Each finished column waits in a linked list for the next row in which it has a tile.
    first, following = np.zeros(count, np.int64), np.empty(count, np.int64)
    floors, flat = np.empty(TILE), tiles.reshape(len(tiles), TILE * TILE)
    for column in range(count):
        top, end = starts[column], starts[column + 1]
        for slot in range(top, end):
            slots[rows[slot]] = slot
        for k in range(TILE):
            tiles[top, k, k] *= 1 + damping
            floors[k] = _ROUNDING * tiles[top, k, k] + _NO_INFORMATION
        reached[column], following[column], left = top, 0, first[column] - 1
        while left >= 0:
            a, b, c = _row(tiles, reached[left], 0)
            d, e, f = _row(tiles, reached[left], 1)
            g, h, i = _row(tiles, reached[left], 2)
            for slot in range(reached[left], starts[left + 1]):
                source = np.uint64(slot)  # An unsigned index needs no check of its sign.
                target = np.uint64(slots[np.uint64(rows[source])])
                for k in range(TILE):
                    x, y, z = (
                        flat[source, TILE * k],
                        flat[source, TILE * k + 1],
                        flat[source, TILE * k + 2],
                    )
                    flat[target, TILE * k] -= x * a + y * b + z * c
                    flat[target, TILE * k + 1] -= x * d + y * e + z * f
                    flat[target, TILE * k + 2] -= x * g + y * h + z * i
            done, left = left, following[left] - 1
            _queue(starts, rows, reached, first, following, done)
        _invert_root(tiles, top, floors)
        for slot in range(top + 1, end):
            for k in range(TILE):
                x, y, z = _row(tiles, slot, k)
                for n in range(TILE):
                    a, b, c = _row(tiles, top, n)
                    tiles[slot, k, n] = x * a + y * b + z * c
        _queue(starts, rows, reached, first, following, column)


@subroutine
def _row(tiles: Floats, slot: int, k: int) -> tuple[float, float, float]:
    return tiles[slot, k, 0], tiles[slot, k, 1], tiles[slot, k, 2]


@subroutine
def _queue(
    starts: Ints, rows: Ints, reached: Ints, first: Ints, following: Ints, column: int
) -> None:
    """Move a column on to its next row. The lists count columns from 1, and end with 0."""
    reached[column] += 1
    if reached[column] < starts[column + 1]:
        row = rows[reached[column]]
        following[column], first[row] = first[row], column + 1


@subroutine
def _invert_root(tiles: Floats, slot: int, floors: Floats) -> None:
    """Replace a tile by its inverse Cholesky factor. Only rounding makes a pivot negative."""
    a = 1 / math.sqrt(max(abs(tiles[slot, 0, 0]), floors[0]))
    yx, zx = tiles[slot, 1, 0] * a, tiles[slot, 2, 0] * a
    b = 1 / math.sqrt(max(abs(tiles[slot, 1, 1] - yx * yx), floors[1]))
    zy = (tiles[slot, 2, 1] - zx * yx) * b
    c = 1 / math.sqrt(max(abs(tiles[slot, 2, 2] - zx * zx - zy * zy), floors[2]))
    tiles[slot, 0, 0], tiles[slot, 0, 1], tiles[slot, 0, 2] = a, 0.0, 0.0
    tiles[slot, 1, 0], tiles[slot, 1, 1], tiles[slot, 1, 2] = -yx * a * b, b, 0.0
    tiles[slot, 2, 0], tiles[slot, 2, 1] = (zy * yx * b - zx) * a * c, -zy * b * c
    tiles[slot, 2, 2] = c


@kernel
def substitute_forward(
    starts: Indices, rows: Indices, tiles: Stack, sides: Written[Matrix]
) -> None:
    """Multiply the start of each row of `sides`, as a column vector, by inv(L)."""
    for side in range(len(sides)):
        for column in range(len(starts) - 1):
            top, at = starts[column], TILE * column
            x, y, z = sides[side, at], sides[side, at + 1], sides[side, at + 2]
            if x == 0 and y == 0 and z == 0:
                continue
            z = tiles[top, 2, 0] * x + tiles[top, 2, 1] * y + tiles[top, 2, 2] * z
            x, y = tiles[top, 0, 0] * x, tiles[top, 1, 0] * x + tiles[top, 1, 1] * y
            sides[side, at], sides[side, at + 1], sides[side, at + 2] = x, y, z
            for slot in range(top + 1, starts[column + 1]):
                for k in range(TILE):
                    a, b, c = _row(tiles, slot, k)
                    sides[side, TILE * rows[slot] + k] -= a * x + b * y + c * z


@kernel
def substitute_back(starts: Indices, rows: Indices, tiles: Stack, side: Written[Vector]) -> None:
    """Multiply `side` by inv(L')."""
    for column in range(len(starts) - 2, -1, -1):
        top, at = starts[column], TILE * column
        x, y, z = side[at], side[at + 1], side[at + 2]
        for slot in range(top + 1, starts[column + 1]):
            for k in range(TILE):
                (a, b, c), known = _row(tiles, slot, k), side[TILE * rows[slot] + k]
                x, y, z = x - a * known, y - b * known, z - c * known
        for k in range(TILE):
            side[at + k] = tiles[top, 0, k] * x + tiles[top, 1, k] * y + tiles[top, 2, k] * z


@kernel
def invert_selected(starts: Indices, rows: Indices, tiles: Stack) -> Floats:
    """The tiles of inv(L L') in the pattern of L, by Takahashi's recursion."""
    count = len(starts) - 1
    inverse, gains = np.zeros(tiles.shape), np.empty((count, TILE, TILE))
    slots = np.zeros(count, np.int64)
    for column in range(count - 1, -1, -1):
        top, end = starts[column], starts[column + 1]
        for slot in range(top + 1, end):  # This column's variables depend on the later by `gains`.
            slots[rows[slot]] = slot
            for k in range(TILE):
                x, y, z = _row(tiles, slot, k)
                for n in range(TILE):
                    total = x * tiles[top, 0, n] + y * tiles[top, 1, n] + z * tiles[top, 2, n]
                    gains[rows[slot], k, n] = -total
        for slot in range(top + 1, end):
            row = rows[slot]
            _add_transposed(inverse, slot, inverse, starts[row], gains, row)
            for known in range(starts[row] + 1, starts[row + 1]):
                lower = slots[rows[known]]
                if top < lower < end:
                    _add_product(inverse, lower, inverse, known, gains, row)
                    _add_transposed(inverse, slot, inverse, known, gains, rows[known])
        _add_transposed(inverse, top, tiles, top, tiles, top)
        for slot in range(top + 1, end):
            _add_transposed(inverse, top, inverse, slot, gains, rows[slot])
        for k in range(TILE):  # An asymmetry from rounding could grow from column to column.
            for n in range(k):
                inverse[top, n, k] = inverse[top, k, n]
    return inverse


@subroutine
def _add_product(sums: Floats, s: int, lefts: Floats, i: int, rights: Floats, j: int) -> None:
    """sums[s] += lefts[i] @ rights[j]"""
    for k in range(TILE):
        x, y, z = lefts[i, k, 0], lefts[i, k, 1], lefts[i, k, 2]
        for n in range(TILE):
            sums[s, k, n] += x * rights[j, 0, n] + y * rights[j, 1, n] + z * rights[j, 2, n]


@subroutine
def _add_transposed(sums: Floats, s: int, lefts: Floats, i: int, rights: Floats, j: int) -> None:
    """sums[s] += lefts[i].T @ rights[j]"""
    for k in range(TILE):
        x, y, z = lefts[i, 0, k], lefts[i, 1, k], lefts[i, 2, k]
        for n in range(TILE):
            sums[s, k, n] += x * rights[j, 0, n] + y * rights[j, 1, n] + z * rights[j, 2, n]
