"""Compiled motion along an arc of wheel travel. The intrinsics are those of `wheels`."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.kernels import chord_ratio, wrap
from driftcore.jit import Indices, Matrix, Triple, Vector, Written, kernel
from estimators.core.state_kernels import propagate

PIVOT_RADIUS_M = 0.1  # scrub fades out in tighter turns, and is zero on the spot; chosen


@kernel
def arc_step(
    start: Vector, intrinsics: Vector, forward: float, left: float, turn: float
) -> tuple[Floats, Floats, Floats]:
    """The pose after an arc of reported travel, with its heading not wrapped.

    Also its Jacobians: (3, 7) by `start` and `intrinsics`, and (3, 3) by the true travel.
    """
    scrubbed = math.copysign(min(abs(turn), abs(forward) / PIVOT_RADIUS_M), forward)
    ahead = forward * (1 + intrinsics[0]) + intrinsics[3] * scrubbed
    aside = left * (1 + intrinsics[0])
    half = (turn * (1 + intrinsics[1]) + intrinsics[2] * forward) / 2
    chord = chord_ratio(2 * half)
    chord_slope = -half / 3 if abs(half) < 1e-4 else (math.cos(half) - chord) / half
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
    columns: Indices,
    arc: Triple,
    noise: Triple,
    instrument: float,
) -> None:
    """Move a Gaussian in place along an `arc` of travel, which has the variances `noise`.

    `columns` are those of the pose and then of the intrinsics. The error of the turns' scale acts
    on the `instrument`, which is at best another sensor's measure of the turn: an instrumental
    variable. With the wheels' own turn, their noise shrinks the scale.
    """
    at, added, intrinsics = columns[0], np.zeros((3, 3)), mean[columns[3] :]
    turn = arc[2] + intrinsics[1] * (instrument - arc[2]) / (1 + intrinsics[1])
    pose, jac_state, jac_travel = arc_step(mean[at:], intrinsics, arc[0], arc[1], turn)
    for row in range(3):
        jac_state[row, 4] = jac_travel[row, 2] * instrument
    mean[at], mean[at + 1], mean[at + 2] = pose[0], pose[1], wrap(pose[2])
    for row in range(3):
        for column in range(3):
            for k in range(3):
                added[row, column] += jac_travel[row, k] * noise[k] * jac_travel[column, k]
    propagate(covariance, at, columns, jac_state, added)


@kernel
def preintegrate(arcs: Matrix, counts: Indices, intrinsics: Vector) -> tuple[Floats, Floats]:
    """Sum the arcs from `counts[k]` to the next count, each run in the frame of its start.

    An arc has the arguments of `predict`. It returns the pose after each arc, and each
    run's (7, 7) covariance with the intrinsics, for intrinsics whose own is the identity.
    """
    poses, covariances = np.empty((len(arcs), 3)), np.zeros((len(counts) - 1, 7, 7))
    mean, columns = np.empty(7), np.arange(7)
    for run in range(len(counts) - 1):
        for k in range(7):
            mean[k], covariances[run, k, k] = (0.0, 0.0) if k < 3 else (intrinsics[k - 3], 1.0)
        for i in range(counts[run], counts[run + 1]):
            travel, noise = (
                (arcs[i, 0], arcs[i, 1], arcs[i, 2]),
                (arcs[i, 3], arcs[i, 4], arcs[i, 5]),
            )
            predict(mean, covariances[run], columns, travel, noise, arcs[i, 6])
            poses[i, 0], poses[i, 1], poses[i, 2] = mean[0], mean[1], mean[2]
    return poses, covariances


@kernel
def coast(
    mean: Written[Vector],
    covariance: Written[Matrix],
    columns: Indices,
    duration: float,
    densities: Triple,
    kept: float,
) -> None:
    """Move a Gaussian in place at its own velocity, whose changes have those spectral `densities`.

    `columns` are the pose's and then the velocity's. The share `kept` of a sideways one stays.
    """
    at, of, t = columns[0], columns[3], duration
    forward, left, turn = t * mean[of], t * mean[of + 1], t * mean[of + 2]
    pose, jac_state, jac_travel = arc_step(mean[at:], np.zeros(4), forward, left, turn)
    mean[at], mean[at + 1], mean[at + 2] = pose[0], pose[1], wrap(pose[2])
    jacobian, added = np.zeros((3, 6)), np.zeros((3, 3))
    for row in range(3):
        for k in range(3):
            jacobian[row, k], jacobian[row, 3 + k] = jac_state[row, k], t * jac_travel[row, k]
            for column in range(3):
                added[row, column] += jac_travel[row, k] * jac_travel[column, k] * densities[k]
    propagate(covariance, at, columns, jacobian, added * (t**3 / 3))
    for k in range(3):
        covariance[of + k, of + k] += densities[k] * t
        for row in range(3):
            covariance[at + row, of + k] += jac_travel[row, k] * densities[k] * t * t / 2
            covariance[of + k, at + row] = covariance[at + row, of + k]
    mean[of + 1] *= kept
    for n in range(len(mean)):
        covariance[of + 1, n] *= kept
        covariance[n, of + 1] *= kept
