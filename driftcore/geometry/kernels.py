"""Compiled geometry that kernels share: angles, arcs in the plane, and rotations in space."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.jit import Matrix, Vector, kernel, subroutine


@subroutine
def wrap(angle: float) -> float:
    """`planar.wrap` for every kernel. That one's remainder would keep a loop from vectorizing."""
    return angle - math.tau * float(np.floor(angle * (1 / math.tau) + 0.5))


@subroutine
def turned(angle: float, x: float, y: float) -> tuple[float, float]:
    """The vector x, y after a counter-clockwise turn by `angle`."""
    cos, sin = math.cos(angle), math.sin(angle)
    return cos * x - sin * y, sin * x + cos * y


@subroutine
def chord_ratio(turn: float) -> float:
    """The length of an arc's chord over that of the arc. The chord is turned by half of `turn`."""
    return math.sin(turn / 2) / (turn / 2) if turn else 1.0


@kernel
def rotated(vectors: Matrix, x: float, y: float, z: float) -> Floats:
    """The columns of `vectors` (3, n) after a rotation vector, by Rodrigues' formula."""
    squared = x * x + y * y + z * z
    angle = math.sqrt(squared)
    sine = math.sin(angle) / angle if angle > 1e-6 else 1.0
    versine = (1 - math.cos(angle)) / squared if angle > 1e-4 else 0.5
    result = np.empty(vectors.shape)
    for k in range(vectors.shape[1]):
        a, b, c = vectors[0, k], vectors[1, k], vectors[2, k]
        u, v, w = y * c - z * b, z * a - x * c, x * b - y * a
        result[0, k] = a + sine * u + versine * (y * w - z * v)
        result[1, k] = b + sine * v + versine * (z * u - x * w)
        result[2, k] = c + sine * w + versine * (x * v - y * u)
    return result


@kernel
def quaternion_of(rotation: Matrix) -> Floats:
    """The unit quaternion x, y, z, w with w positive, by Shepperd's method."""
    trace, quaternion = rotation[0, 0] + rotation[1, 1] + rotation[2, 2], np.empty(4)
    i = 0 if rotation[0, 0] > rotation[1, 1] else 1
    i = i if rotation[i, i] > rotation[2, 2] else 2
    j, k = (i + 1) % 3, (i + 2) % 3
    if trace > rotation[i, i]:
        quaternion[i], quaternion[3] = rotation[k, j] - rotation[j, k], 1 + trace
        quaternion[j], quaternion[k] = (
            rotation[i, k] - rotation[k, i],
            rotation[j, i] - rotation[i, j],
        )
    else:
        quaternion[i], quaternion[3] = (
            1 + 2 * rotation[i, i] - trace,
            rotation[k, j] - rotation[j, k],
        )
        quaternion[j], quaternion[k] = (
            rotation[j, i] + rotation[i, j],
            rotation[k, i] + rotation[i, k],
        )
    length = math.sqrt(
        quaternion[0] ** 2 + quaternion[1] ** 2 + quaternion[2] ** 2 + quaternion[3] ** 2
    )
    for axis in range(4):
        quaternion[axis] /= math.copysign(length, quaternion[3])
    return quaternion


@kernel
def rotation_matrix(vector: Vector) -> Floats:
    """The exponential map of SO(3), of the first three elements of `vector`."""
    identity = np.zeros((3, 3))
    identity[0, 0] = identity[1, 1] = identity[2, 2] = 1.0
    return rotated(identity, vector[0], vector[1], vector[2])


@kernel
def rotation_vector(rotation: Matrix) -> tuple[float, float, float]:
    """The logarithm of SO(3), of length pi at most."""
    q = quaternion_of(rotation)
    sine = math.sqrt(q[0] ** 2 + q[1] ** 2 + q[2] ** 2)
    scale = 2 * math.atan2(sine, q[3]) / sine if sine else 2.0
    return scale * q[0], scale * q[1], scale * q[2]
