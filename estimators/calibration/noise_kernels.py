"""Compiled back substitution for errors that are first-order Gauss-Markov."""

from driftcore.jit import Indices, Matrix, Stack, Written, kernel


@kernel
def solve_transposed(
    own: Matrix, carried: Matrix, previous: Indices, sides: Written[Stack]
) -> None:
    """Solve W' x = b in place for each b of `sides`, where W is that of `Series.whiteners`."""
    for side in sides:
        for row in range(len(previous) - 1, -1, -1):
            for part in range(own.shape[1]):
                side[row, part] /= own[row, part]
                side[previous[row], part] -= carried[row, part] * side[row, part]
