"""Compiled prediction for any Gaussian whose state begins with the robot.

The robot's part is x, y and yaw, then the odometry's four constant errors: distance scale, turn
scale, veer (rad/m) and scrub (m/rad). Whatever follows stands still.
"""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.jit import Matrix, Vector, Written, kernel

ROBOT = 7
"""The length of the robot's part of the state."""

_PIVOT_RADIUS_M = 0.1  # scrub fades out in turns tighter than this, and is nil on the spot


@kernel
def arc_step(
    robot: Vector, forward: float, left: float, turn: float
) -> tuple[Floats, Floats, Floats]:
    """The pose after an arc of reported travel.

    Also its Jacobians: (3, 7) by the robot's state, and (3, 3) by the true travel.
    """
    scrubbed = math.copysign(min(abs(turn), abs(forward) / _PIVOT_RADIUS_M), forward)
    ahead = forward * (1 + robot[3]) + robot[6] * scrubbed
    aside = left * (1 + robot[3])
    half = (turn * (1 + robot[4]) + robot[5] * forward) / 2
    if abs(half) < 1e-4:
        chord, chord_slope = 1 - half * half / 6, -half / 3
    else:
        chord = math.sin(half) / half
        chord_slope = (math.cos(half) - chord) / half
    cos, sin = math.cos(robot[2] + half), math.sin(robot[2] + half)
    east, north = cos * ahead - sin * aside, sin * ahead + cos * aside

    pose = np.empty(3)
    pose[0], pose[1] = robot[0] + chord * east, robot[1] + chord * north
    pose[2] = (robot[2] + 2 * half + math.pi) % (2 * math.pi) - math.pi

    by_travel = np.zeros((3, 3))
    by_travel[0, 0], by_travel[0, 1] = chord * cos, -chord * sin
    by_travel[1, 0], by_travel[1, 1] = chord * sin, chord * cos
    by_travel[0, 2] = (chord_slope * east - chord * north) / 2
    by_travel[1, 2] = (chord_slope * north + chord * east) / 2
    by_travel[2, 2] = 1.0

    by_state = np.zeros((3, ROBOT))
    by_state[0, 2], by_state[1, 2] = -chord * north, chord * east
    for row in range(3):
        by_state[row, row] = 1.0
        by_state[row, 3] = by_travel[row, 0] * forward + by_travel[row, 1] * left
        by_state[row, 4] = by_travel[row, 2] * turn
        by_state[row, 5] = by_travel[row, 2] * forward
        by_state[row, 6] = by_travel[row, 0] * scrubbed
    return pose, by_state, by_travel


@kernel
def propagate(covariance: Written[Matrix], by_state: Matrix, noise: Matrix) -> None:
    """P = F P F' + Q in place and in O(n), where F differs from I only in the pose's rows."""
    size, width = len(covariance), by_state.shape[1]
    rows = np.zeros((3, size))
    for row in range(3):
        for k in range(width):
            for column in range(size):
                rows[row, column] += by_state[row, k] * covariance[k, column]
    for row in range(3):
        for column in range(3, size):
            covariance[row, column] = covariance[column, row] = rows[row, column]
        for column in range(row + 1):
            total = noise[row, column]
            for k in range(width):
                total += rows[row, k] * by_state[column, k]
            covariance[row, column] = covariance[column, row] = total


@kernel
def predict(
    mean: Written[Vector],
    covariance: Written[Matrix],
    forward: float,
    left: float,
    turn: float,
    forward_variance: float,
    left_variance: float,
    turn_variance: float,
) -> None:
    """Move the Gaussian in place along an arc."""
    variances = forward_variance, left_variance, turn_variance
    pose, by_state, by_travel = arc_step(mean, forward, left, turn)
    noise = np.zeros((3, 3))
    for row in range(3):
        mean[row] = pose[row]
        for column in range(3):
            for k in range(3):
                noise[row, column] += by_travel[row, k] * variances[k] * by_travel[column, k]
    propagate(covariance, by_state, noise)
