"""Compiled loops over particles, which are rows x, y, yaw."""

import math

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import Floats, Ints
from driftcore.jit import kernel


@kernel
def displace(poses: Floats, motion: tuple[float, float, float], noise: Floats) -> Floats:
    """Each pose after `motion` plus its own row of `noise`, both in the pose's frame."""
    moved = np.empty_like(poses)
    for i in range(len(poses)):
        cos, sin = math.cos(poses[i, 2]), math.sin(poses[i, 2])
        ahead, aside = motion[0] + noise[i, 0], motion[1] + noise[i, 1]
        moved[i, 0] = poses[i, 0] + cos * ahead - sin * aside
        moved[i, 1] = poses[i, 1] + sin * ahead + cos * aside
        moved[i, 2] = (poses[i, 2] + motion[2] + noise[i, 2] + math.pi) % (2 * math.pi) - math.pi
    return moved


@kernel
def draw(
    poses: Floats, weights: Floats, lots: Floats, wanted: Floats, bin_m: float, bin_rad: float
) -> Ints:
    """An index for each of `lots`, until there are `wanted[k]` for the k bins that they fill."""
    bounds = np.cumsum(weights)
    chosen = np.empty(len(lots), np.int64)
    slots = 2 * len(lots) + 1  # an open hash table of the bins so far
    keys, is_taken, bins = np.empty(slots, np.int64), np.zeros(slots, np.bool_), 0
    for count in range(len(lots)):
        low, high, lot = 0, len(bounds) - 1, lots[count] * bounds[-1]
        while low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if lot < bounds[middle] else (middle + 1, high)
        chosen[count] = low
        key = math.floor(poses[low, 0] / bin_m) * 1_000_003 + math.floor(poses[low, 1] / bin_m)
        key = key * 65_537 + math.floor(poses[low, 2] / bin_rad)
        slot = key % slots
        while is_taken[slot] and keys[slot] != key:
            slot = (slot + 1) % slots
        if not is_taken[slot]:
            keys[slot], is_taken[slot], bins = key, True, bins + 1
        if count + 1 >= wanted[bins]:
            return chosen[: count + 1]
    return chosen


@kernel
def moments(poses: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The mean, with headings averaged on the circle, and the covariance. Weights sum to one."""
    mean, covariance, error = np.zeros(3), np.zeros((3, 3)), np.empty(3)
    cos = sin = 0.0
    for i in range(len(poses)):
        mean[0] += weights[i] * poses[i, 0]
        mean[1] += weights[i] * poses[i, 1]
        cos, sin = (
            cos + weights[i] * math.cos(poses[i, 2]),
            sin + weights[i] * math.sin(poses[i, 2]),
        )
    mean[2] = math.atan2(sin, cos)
    for i in range(len(poses)):
        error[0], error[1] = poses[i, 0] - mean[0], poses[i, 1] - mean[1]
        error[2] = (poses[i, 2] - mean[2] + math.pi) % (2 * math.pi) - math.pi
        for row in range(3):
            for column in range(3):
                covariance[row, column] += weights[i] * error[row] * error[column]
    return mean, covariance


@kernel
def range_errors(
    poses: Floats,
    ranges: Floats,
    bearings: Floats,
    table: NDArray[np.float32],
    corner: Floats,
    cell: float,
) -> Floats:
    """Eq. 3: for each pose, the sum of |measured - tabled range|. Off the table it is infinite."""
    rows, columns, directions = table.shape
    errors = np.full(len(poses), math.inf)
    for i in range(len(poses)):
        u, v = (poses[i, 0] - corner[0]) / cell, (poses[i, 1] - corner[1]) / cell
        if 0 <= u < columns and 0 <= v < rows:
            errors[i] = 0.0
            for ray in range(len(ranges)):
                turns = (poses[i, 2] + bearings[ray]) / (2 * math.pi)
                direction = math.floor(turns * directions + 0.5) % directions
                errors[i] += abs(table[int(v), int(u), direction] - ranges[ray])
    return errors
