"""The compiled weights of matched sightings, and the statistics that are learned from them."""

import math

from driftcore.arrays import Floats
from driftcore.jit import IndexRows, Matrix, Stack, Triple, Written, kernel, subroutine
from estimators.core.noise_kernels import residuals


@kernel
def weigh_sightings(
    covariance: Matrix,
    columns: IndexRows,
    jacobians: Written[Stack],
    values: Written[Matrix],
    at: int,
    yaw: float,
    levels: tuple[float, float],
    inflations: tuple[float, float],
    knee: float,
) -> tuple[Floats, tuple[Triple, Triple, Triple]]:
    """Multiply the variances of the ranges and of the bearings by their `levels` and `inflations`.
    That of a sighting whose NIS is then beyond the `knee` grows in proportion.

    It returns the `residuals` before that last step. Their first two rows, from which the noise is
    learned, are those before the inflation too.
    """
    for i in range(len(values)):
        _widen(jacobians, values, i, levels)
    own, corrections = residuals(covariance, columns, jacobians, values, at, yaw)
    if inflations[0] != 1 or inflations[1] != 1:
        for i in range(len(values)):
            _widen(jacobians, values, i, inflations)
        used, corrections = residuals(covariance, columns, jacobians, values, at, yaw)
        for k in range(values.size):
            own[2, k], own[3, k] = used[2, k], used[3, k]
    for i in range(len(values)):
        nis = own[2, 2 * i] ** 2 + own[2, 2 * i + 1] ** 2
        if nis > knee:
            _widen(jacobians, values, i, (nis / knee, nis / knee))
    return own, corrections


@subroutine
def _widen(jacobians: Floats, values: Floats, i: int, factors: tuple[float, float]) -> None:
    """Multiply the two variances of sighting i."""
    for row in range(2):
        root = math.sqrt(1 / factors[row])
        values[i, row] *= root
        for k in range(jacobians.shape[2]):
            jacobians[i, row, k] *= root
