"""Other conventions for axes, and trajectories taken from them into those of REP 103."""

from dataclasses import replace

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.trajectory import Trajectory

_DIRECTIONS = dict(zip("flubrd", np.vstack([np.eye(3), -np.eye(3)]), strict=True))
"""Forward, left, up, back, right and down. In the world, forward is east and left is north."""
NAMED_AXES = {
    "enu": ("flu", "flu"),
    "ned": ("lfd", "frd"),
    "nwu": ("lbu", "flu"),
    "optical": ("rdf", "rdf"),
    "y-up": ("fur", "fur"),
    "mirrored": ("fru", "fru"),
}
"""Where x, y and z point, in the world and on the body."""


def axes_matrices(name: str) -> tuple[Floats, Floats]:
    """(3, 3) for the world and for the body, from those coordinates to ours.

    A name is one of `NAMED_AXES`, or three letters that serve for both; else a ValueError.
    """
    both = NAMED_AXES.get(name, (name, name))
    if len(both[0]) == 3 and set(both[0]) <= _DIRECTIONS.keys():
        world, body = (np.column_stack([_DIRECTIONS[letter] for letter in word]) for word in both)
        if np.linalg.det(world):
            return world, body
    raise ValueError(
        f"should be one of {', '.join(NAMED_AXES)}, or say where x, y and z point by three of "
        f"f, b, l, r, u and d (forward, back, left, right, up, down), but is {name[:60]!r}"
    )


def from_axes(path: Trajectory, world: Floats, body: Floats) -> Trajectory:
    """The matrices take the path's coordinates to ours. Both or neither may mirror."""
    positions = path.positions @ world.T
    if not (path.has_orientation and len(path)):
        return replace(path, positions=positions)
    from scipy.spatial.transform import Rotation

    turns = world @ Rotation.from_quat(path.quaternions).as_matrix() @ body.T
    return replace(path, positions=positions, quaternions=Rotation.from_matrix(turns).as_quat())


def without_mount(marker: Trajectory, place: Floats, turn: Floats) -> Trajectory:
    """The body's path, from that of a marker at `place` (3,) on it that is turned by `turn` (3, 3).

    Positions alone do not say which way the mount points, and stay as they are.
    """
    if not (marker.has_orientation and len(marker)):
        return marker
    from scipy.spatial.transform import Rotation

    body = Rotation.from_quat(marker.quaternions) * Rotation.from_matrix(turn.T)
    positions = marker.positions - body.as_matrix() @ place
    return replace(marker, positions=positions, quaternions=body.as_quat())
