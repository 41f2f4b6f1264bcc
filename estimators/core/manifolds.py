"""The manifolds of state blocks, after Solà et al., "A micro Lie theory for state estimation".

A block has as many numbers as its tangent space, and a manifold gives each number's role. A
rotation is stored as a rotation vector. All increments are in world axes.
"""

from typing import TypeAlias

PLAIN, HEADING, POINT_X, POSE_X, SPATIAL_X, ROTATION_X = range(6)
"""Roles. Those that end in _X mark the first number of a position or of a rotation vector."""

Manifold: TypeAlias = tuple[int, ...]

POINT: Manifold = POINT_X, PLAIN
SE2: Manifold = POSE_X, PLAIN, HEADING
SO3: Manifold = ROTATION_X, PLAIN, PLAIN
SE3: Manifold = SPATIAL_X, PLAIN, PLAIN, *SO3


def vector(size: int) -> Manifold:
    return (PLAIN,) * size
