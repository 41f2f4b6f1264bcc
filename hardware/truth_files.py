"""Reference trajectories in the TUM, MRCLAM and EuRoC layouts, told apart by their columns."""

import re
from pathlib import Path

import numpy as np

from driftcore.errors import InputError
from driftcore.tables import read_table
from driftcore.trajectory import Trajectory

LAYOUTS = {
    "tum": "seconds, x, y, z, qx, qy, qz, qw",
    "mrclam": "seconds, x, y, yaw",
    "euroc": "nanoseconds, x, y, z, qw, qx, qy, qz, and any further columns",
}

_NANOSECOND_STAMP = 1e14  # no clock in seconds is this far along
_W_COMES_FIRST = re.compile(r"q[\w.]*?w\b.*q[\w.]*?x\b", re.IGNORECASE)


def read_truth(path: Path) -> Trajectory:
    table = read_table(path).finite()
    width = table.values.shape[1]
    if not len(table) or (width != 4 and width < 8):
        layouts = "; ".join(f"{name} ({columns})" for name, columns in LAYOUTS.items())
        found = f"{width} columns" if len(table) else "no rows of numbers"
        raise InputError(f"{path}: has {found}, and a truth file should be one of: {layouts}")
    table = table.in_time_order()
    table = table.rows(np.diff(table.values[:, 0], prepend=-np.inf) > 0)
    if width == 4:
        return Trajectory.planar(table.values[:, 0], table.values[:, 1:])

    lengths = np.linalg.norm(table.values[:, 4:8], axis=1)
    for row in np.flatnonzero((np.abs(lengths - 1) > 0.02) & (lengths > 0)):
        raise table.error(row, "columns 5 to 8 should be a unit quaternion; check the layout")
    table = table.without(lengths == 0, "with a quaternion of zeros")
    stamps, quaternions = table.values[:, 0], table.values[:, 4:8] / lengths[lengths > 0, None]
    in_nanoseconds = "ns" in re.findall("[a-z]+", table.header) or bool(
        np.any(stamps > _NANOSECOND_STAMP)
    )
    names_quaternion = re.search(r"q[\w.]*?w\b", table.header, re.IGNORECASE)
    if _W_COMES_FIRST.search(table.header) if names_quaternion else in_nanoseconds or width > 8:
        quaternions = np.roll(quaternions, -1, axis=1)
    return Trajectory(stamps / 1e9 if in_nanoseconds else stamps, table.values[:, 1:4], quaternions)
