"""Poses as rows of a 3 x 4 matrix, as the KITTI odometry benchmark and many SLAM programs write."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import InputError
from driftcore.geometry.trajectory import Trajectory
from driftcore.io.tables import Table, read_table
from driftcore.io.text import read_lines

_ORTHONORMAL = 0.02
"""How far a rotation's rows may be from unit length and right angles. It is chosen."""


class NoTimesError(InputError):
    """Neither the file nor one beside it has the stamps."""


def recognizes(table: Table) -> bool:
    """Twelve numbers, or all sixteen of the matrix; a stamp may come before them."""
    if not len(table) or table.values.shape[1] not in (12, 13, 16, 17):
        return False
    turns = _matrices(table.rows(np.arange(min(len(table), 100))))[:, :, :3].clip(-9, 9)
    errors = np.abs(turns @ turns.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
    return bool(np.mean(errors < _ORTHONORMAL) > 0.5)


def with_stamps(table: Table) -> Floats:
    """The table's values, after a column of stamps from the times file if it has none."""
    if table.values.shape[1] % 4:
        return table.values
    path = _times_file(table.path)
    # A list of dates, as KITTI's raw drives have, is a table only with a second column.
    stamps = read_table(path, ["time"], warns=False).values[:, 0]
    if not len(stamps):
        lines = (line.strip() for line in read_lines(path))
        stamps = np.array([table.layout.value(line, n) for n, line in enumerate(lines, 1) if line])
    if len(stamps) != len(table):
        raise InputError(
            f"{table.path}: has {len(table)} KITTI poses, and {path} has {len(stamps)} times; "
            "give one time for each pose"
        )
    return np.column_stack([stamps, table.values])


def trajectory(table: Table) -> Trajectory:
    """From a table whose first column is the time."""
    from scipy.spatial.transform import Rotation

    poses = _matrices(table)
    for row in np.flatnonzero(np.abs(np.linalg.det(poses[:, :, :3]) - 1) > 3 * _ORTHONORMAL):
        raise table.error(row, "should hold a rotation, as a KITTI pose does; mend or remove it")
    quaternions = Rotation.from_matrix(poses[:, :, :3]).as_quat()
    return Trajectory(table.values[:, 0], poses[:, :, 3], quaternions)


def read_numbered(path: Path) -> tuple[Trajectory, int]:
    """A file without stamps, with the numbers of its rows as times; and how many rows it has."""
    table = read_table(path, warns=False)
    numbered = replace(table, values=np.column_stack([np.arange(len(table)), table.values]))
    return trajectory(numbered.finite()), len(table)


def _matrices(table: Table) -> Floats:
    first = table.values.shape[1] % 4
    return table.values[:, first : first + 12].reshape(-1, 3, 4)


def _times_file(poses: Path) -> Path:
    folder, stem = poses.parent, poses.name.partition(".")[0]
    names = f"{stem}_times.txt", f"{stem}/times.txt", f"../sequences/{stem}/times.txt"
    for name in (*names, "times.txt", "timestamps.txt"):
        if (folder / name).is_file():
            return folder / name
    raise NoTimesError(
        f"{poses}: is a KITTI pose file, which has no times; put times.txt beside it, with the "
        "seconds of each pose on a line"
    )
