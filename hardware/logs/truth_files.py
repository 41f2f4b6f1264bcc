"""Reference trajectories in the TUM, MRCLAM, EuRoC and CARMEN layouts, told apart by content."""

import re
from pathlib import Path

import numpy as np

from driftcore.errors import InputError, log
from driftcore.geometry.trajectory import Trajectory
from driftcore.io.tables import Table, read_table
from hardware.logs import carmen

LAYOUTS = {
    "tum": "seconds, x, y, z, qx, qy, qz, qw",
    "mrclam": "seconds, x, y, yaw",
    "euroc": "nanoseconds, x, y, z, qw, qx, qy, qz, and any further columns",
    "carmen": "a corrected log",
}

_NANOSECOND_STAMP = 1e14
"""A stamp above this is in nanoseconds. It is chosen beyond any clock that counts seconds."""


def read_truth(path: Path) -> Trajectory:
    if carmen.recognizes(path):
        return carmen.read_corrected_path(path)
    table = read_table(path).finite()
    width = table.values.shape[1]
    if not len(table) or (width != 4 and width < 8):
        layouts = "; ".join(f"{name} ({columns})" for name, columns in LAYOUTS.items())
        found = f"{width} columns" if len(table) else "no rows of numbers"
        raise InputError(f"{path}: has {found}, and a truth file should be one of: {layouts}")
    names = table.layout.names
    in_nanoseconds = np.median(table.stamps()) > _NANOSECOND_STAMP or _mentions(names[0], "ns")
    table = table.in_time_order(1e9 if in_nanoseconds else 1.0)
    table = table.rows(np.diff(table.values[:, 0], prepend=-np.inf) > 0)
    return _planar(table, names) if width == 4 else _spatial(table, names, bool(in_nanoseconds))


def _planar(table: Table, names: list[str]) -> Trajectory:
    times, poses = table.values[:, 0], table.values[:, 1:]
    if _axis(names[3]) == "z" and not _mentions(names[3], "rad", "deg"):
        raise InputError(f"{table.path}: has z where the yaw belongs; add the orientation")
    if _mentions(names[3], "deg", "degrees"):
        poses[:, 2] = np.radians(poses[:, 2])
    for row in np.flatnonzero(np.abs(np.diff(poses[:, 2])) > 2 * np.pi + 1):
        raise table.error(row + 1, "the yaw leaps as only degrees do; head its column yaw_deg")
    return Trajectory.planar(times, poses)


def _spatial(table: Table, names: list[str], in_nanoseconds: bool) -> Trajectory:
    lengths = np.linalg.norm(table.values[:, 4:8], axis=1)
    for row in np.flatnonzero((np.abs(lengths - 1) > 0.02) & (lengths > 0)):
        raise table.error(row, "columns 5 to 8 should be a unit quaternion; check the layout")
    if not lengths.any():
        raise table.error(0, "every quaternion is zero; add the orientation")
    table = table.without(lengths == 0, "with a quaternion of zeros")
    order = "".join(_axis(name) for name in names[4:8])
    if sorted(order) != sorted("xyzw"):
        order = "wxyz" if in_nanoseconds else "xyzw"
        if (len(names) > 8) != in_nanoseconds:
            # The layout is neither TUM's nor EuRoC's as they are published.
            log.warning(
                f"{table.path}: no header names the quaternion, so it is read as {', '.join(order)}"
            )
    quaternions = table.values[:, [4 + order.index(axis) for axis in "xyzw"]]
    return Trajectory(
        table.values[:, 0], table.values[:, 1:4], quaternions / lengths[lengths > 0, None]
    )


def _axis(name: str) -> str:
    """The w of `qw`, `q_RS_w []` or `orientation.w`, and so on; else nothing."""
    match = re.search(r"(?:^|[\W_]|q|quat|p|t)([wxyz])(?![a-z])", name)
    return match[1] if match else ""


def _mentions(name: str, *units: str) -> bool:
    return not set(units).isdisjoint(re.findall("[a-z]+", name))
