"""Compiled motion along an arc of wheel travel. The intrinsics are those of `wheels`."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.kernels import wrap
from driftcore.jit import Matrix, Vector, Written, kernel
from estimators.core.state_kernels import propagate

_PIVOT_RADIUS_M = 0.1  # scrub fades out in tighter turns, and is zero on the spot; chosen


@kernel
def arc_step(
    start: Vector, intrinsics: Vector, forward: float, left: float, turn: float
) -> tuple[Floats, Floats, Floats]:
    """The pose after an arc of reported travel, with its heading not wrapped.

    Also its Jacobians: (3, 7) by `start` and `intrinsics`, and (3, 3) by the true travel.
    """
    scrubbed = math.copysign(min(abs(turn), abs(forward) / _PIVOT_RADIUS_M), forward)
    ahead = forward * (1 + intrinsics[0]) + intrinsics[3] * scrubbed
    aside = left * (1 + intrinsics[0])
    half = (turn * (1 + intrinsics[1]) + intrinsics[2] * forward) / 2
    if abs(half) < 1e-4:
        chord, chord_slope = 1 - half * half / 6, -half / 3
    else:
        chord = math.sin(half) / half
        chord_slope = (math.cos(half) - chord) / half
    cos, sin = math.cos(start[2] + half), math.sin(start[2] + half)
    east, north = cos * ahead - sin * aside, sin * ahead + cos * aside

    pose = np.empty(3)
    pose[0], pose[1] = start[0] + chord * east, start[1] + chord * north
    pose[2] = start[2] + 2 * half

    jac_travel = np.zeros((3, 3))
    jac_travel[0, 0], jac_travel[0, 1] = chord * cos, -chord * sin
    jac_travel[1, 0], jac_travel[1, 1] = chord * sin, chord * cos
    jac_travel[0, 2] = (chord_slope * east - chord * north) / 2
    jac_travel[1, 2] = (chord_slope * north + chord * east) / 2
    jac_travel[2, 2] = 1.0

    jac_state = np.zeros((3, 7))
    jac_state[0, 2], jac_state[1, 2] = -chord * north, chord * east
    for row in range(3):
        jac_state[row, row] = 1.0
        jac_state[row, 3] = jac_travel[row, 0] * forward + jac_travel[row, 1] * left
        jac_state[row, 4] = jac_travel[row, 2] * turn
        jac_state[row, 5] = jac_travel[row, 2] * forward
        jac_state[row, 6] = jac_travel[row, 0] * scrubbed
    return pose, jac_state, jac_travel


@kernel
def predict(
    mean: Written[Vector],
    covariance: Written[Matrix],
    pose_at: int,
    intrinsics_at: int,
    forward: float,
    left: float,
    turn: float,
    forward_variance: float,
    left_variance: float,
    turn_variance: float,
) -> None:
    """Move a Gaussian in place along an arc. Its two blocks start at the given columns."""
    variances = forward_variance, left_variance, turn_variance
    start, intrinsics = mean[pose_at:], mean[intrinsics_at:]
    pose, jac_state, jac_travel = arc_step(start, intrinsics, forward, left, turn)
    mean[pose_at], mean[pose_at + 1], mean[pose_at + 2] = pose[0], pose[1], wrap(pose[2])
    noise, columns = np.zeros((3, 3)), np.empty(7, np.int64)
    for k in range(7):
        columns[k] = pose_at + k if k < 3 else intrinsics_at + k - 3
    for row in range(3):
        for column in range(3):
            for k in range(3):
                noise[row, column] += jac_travel[row, k] * variances[k] * jac_travel[column, k]
    propagate(covariance, pose_at, columns, jac_state, noise)
