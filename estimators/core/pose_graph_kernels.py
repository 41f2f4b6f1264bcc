"""Compiled factors of a planar pose graph, with the errors of g2o's EDGE_SE2 and EDGE_SE2_XY."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.kernels import wrap
from driftcore.jit import IndexRows, Matrix, Stack, Vector, kernel

_SINGULAR = 1e-12  # a pivot under this share of its diagonal entry is a rounded zero; chosen


@kernel
def whiteners(informations: Stack) -> Floats:
    """For each positive semidefinite W, an upper triangle S such that S' S = W."""
    count, size, _ = informations.shape
    roots = np.zeros((count, size, size))
    for i in range(count):
        for row in range(size):
            for column in range(row, size):
                rest = informations[i, row, column]
                for k in range(row):
                    rest -= roots[i, k, row] * roots[i, k, column]
                if column > row:
                    roots[i, row, column] = rest / roots[i, row, row]
                elif rest > _SINGULAR * informations[i, row, row]:
                    roots[i, row, row] = math.sqrt(rest)
                else:
                    break
    return roots


@kernel
def linearize_edges(
    mean: Vector, columns: IndexRows, measured: Matrix, roots: Stack
) -> tuple[Floats, Floats]:
    """The Jacobians and residuals of `Factors`, whitened by `roots`.

    A row of `columns` has those of a pose, and then those of the pose or point that it measured.
    """
    count, size = measured.shape
    jacobians, residuals = np.zeros((count, size, 3 + size)), np.empty((count, size))
    for i in range(count):
        origin, target = columns[i, 0], columns[i, 3]
        dx, dy = mean[target] - mean[origin], mean[target + 1] - mean[origin + 1]
        yaw, turn = mean[origin + 2], measured[i, 2] if size == 3 else 0.0
        cos, sin = math.cos(yaw + turn), math.sin(yaw + turn)
        ahead, aside = cos * dx + sin * dy, cos * dy - sin * dx
        cos_turn, sin_turn = math.cos(turn), math.sin(turn)
        miss_x = cos_turn * measured[i, 0] + sin_turn * measured[i, 1] - ahead
        miss_y = cos_turn * measured[i, 1] - sin_turn * measured[i, 0] - aside
        miss_yaw = wrap(yaw + turn - mean[target + 2]) if size == 3 else 0.0
        for k in range(size):
            a, b, c = roots[i, k, 0], roots[i, k, 1], roots[i, k, 2] if size == 3 else 0.0
            by_x, by_y = a * cos - b * sin, a * sin + b * cos
            residuals[i, k] = a * miss_x + b * miss_y + c * miss_yaw
            jacobians[i, k, 0], jacobians[i, k, 1] = -by_x, -by_y
            jacobians[i, k, 2] = a * aside - b * ahead - c
            jacobians[i, k, 3], jacobians[i, k, 4] = by_x, by_y
            if size == 3:
                jacobians[i, k, 5] = c
    return jacobians, residuals
