"""Compiled statistics of a Kalman update, from which noise levels are learned."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.kernels import turned
from driftcore.jit import IndexRows, Matrix, Stack, Triple, kernel, subroutine
from estimators.core.kalman_kernels import innovation_covariance
from estimators.core.matrix_kernels import cholesky, forward_substitute, whole_lanes


@kernel
def residuals(
    covariance: Matrix, columns: IndexRows, jacobians: Stack, values: Matrix, at: int, yaw: float
) -> tuple[Floats, tuple[Triple, Triple, Triple]]:
    """The lists of `Residuals` as rows, and its corrections, for `Factors` and a pose at `at`.

    A fourth row has the log likelihood of each whitened residual, given those before it.
    """
    (count, height), cos, sin = values.shape, math.cos(yaw), math.sin(yaw)
    size = count * height
    # The columns are v, then H P and H for forward, left and the heading, and then I.
    sides = np.zeros((size, whole_lanes(7 + size)))
    joint = innovation_covariance(covariance, columns, jacobians)
    found, corrections = np.zeros((4, size)), np.zeros((3, 3))
    weighted, redundancies, whitened, densities = found[0], found[1], found[2], found[3]
    for row in range(size):
        slopes, sources = jacobians[row // height, row % height], columns[row // height]
        sides[row, 0], sides[row, 7 + row] = values[row // height, row % height], 1.0
        whitened[row] = sides[row, 0] / math.sqrt(joint[row, row])
        for p in range(len(slopes)):
            linked = covariance[sources[p]]
            sides[row, 1] += slopes[p] * (cos * linked[at] + sin * linked[at + 1])
            sides[row, 2] += slopes[p] * (cos * linked[at + 1] - sin * linked[at])
            sides[row, 3] += slopes[p] * linked[at + 2]
        sides[row, 4], sides[row, 5] = turned(-yaw, slopes[0], slopes[1])
        sides[row, 6] = slopes[2]
    forward_substitute(cholesky(joint), sides)

    for row in range(size):
        densities[row] = (
            math.log(sides[row, 7 + row]) - (sides[row, 0] ** 2 + math.log(math.tau)) / 2
        )
        for k in range(row + 1):
            weighted[k] += sides[row, 7 + k] * sides[row, 0]
            redundancies[k] += sides[row, 7 + k] ** 2
        for axis in range(3):
            corrections[axis, 0] += sides[row, 1 + axis] * sides[row, 0]
            corrections[axis, 1] += sides[row, 1 + axis] ** 2
            corrections[axis, 2] += sides[row, 4 + axis] ** 2
    for k in range(size):
        weighted[k] /= math.sqrt(redundancies[k] + 1e-300)
    return found, (_row(corrections, 0), _row(corrections, 1), _row(corrections, 2))


@subroutine
def _row(matrix: Floats, row: int) -> Triple:
    return matrix[row, 0], matrix[row, 1], matrix[row, 2]
