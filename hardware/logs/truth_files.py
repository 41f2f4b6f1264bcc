"""Reference trajectories as TUM, MRCLAM, EuRoC, CARMEN or bare positions, told apart by content."""

import re
from pathlib import Path

import numpy as np

from driftcore.errors import InputError, log
from driftcore.geometry.geodesy import Datum
from driftcore.geometry.trajectory import Trajectory
from driftcore.io.tables import Table, read_table
from hardware.logs import carmen

LAYOUTS = {
    "tum": "seconds, x, y, z, qx, qy, qz, qw",
    "mrclam": "seconds, x, y, yaw",
    "euroc": "nanoseconds, x, y, z, qw, qx, qy, qz, and any further columns",
    "carmen": "a corrected log",
    "positions": "seconds, x, y; or under a header, t, x, y, z or t, latitude, longitude",
}

_NANOSECOND_STAMP = 1e14
"""A stamp above this is in nanoseconds. It is chosen beyond any clock that counts seconds."""
_OFF_AXIS_M = 0.01
"""A robot that heads along x throughout strays no further in y. It is chosen."""
_COORDINATES = {
    "x": ("east", "easting", "e"),
    "y": ("north", "northing", "n"),
    "z": ("up", "height", "altitude", "alt"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "long", "lng"),
}
"""The words that head each coordinate of a position, beside its own letter."""


def read_truth(path: Path) -> Trajectory:
    if carmen.recognizes(path):
        return carmen.read_corrected_path(path)
    table = read_table(path).finite()
    width = table.values.shape[1]
    if not len(table) or (width not in (3, 4) and width < 8):
        layouts = "; ".join(f"{name} ({columns})" for name, columns in LAYOUTS.items())
        found = f"{width} columns" if len(table) else "no rows of numbers"
        raise InputError(f"{path}: has {found}, and a truth file should be one of: {layouts}")
    names = table.layout.names
    if _mentions(names[0], "id"):
        raise InputError(f"{path}: has ids where the time belongs; give a map to --map")
    is_large = bool(np.median(table.stamps()) > _NANOSECOND_STAMP)
    in_nanoseconds = is_large or _mentions(names[0], "ns")
    table = table.in_time_order(1e9 if in_nanoseconds else 1.0)
    table = table.rows(np.diff(table.values[:, 0], prepend=-np.inf) > 0)
    if width == 3 or (width == 4 and _is_height(names[3])):
        return _positions(table, names)
    found_path = _planar(table, names) if width == 4 else _spatial(table, names, in_nanoseconds)
    return _without_padding(found_path)


def _without_padding(path: Trajectory) -> Trajectory:
    """People fill the orientation's columns with 0 0 0 1, or a yaw of 0, where they have none."""
    if not path.quaternions[:, :3].any() and np.ptp(path.positions[:, 1]) > _OFF_AXIS_M:
        return Trajectory.of_positions(path.times, path.positions)
    return path


def _positions(table: Table, names: list[str]) -> Trajectory:
    times, places = table.values[:, 0], table.values[:, 1:]
    found = [_coordinate(name) for name in names[1:]]
    if {"latitude", "longitude"} <= {*found}:
        return _east_and_north(table, found.index("latitude") + 1, found.index("longitude") + 1)
    axes = "xyz"[: len(found)]
    if sorted(found) == list(axes):
        places = places[:, [found.index(axis) for axis in axes]]
    elif any(names[1:]):
        raise InputError(
            f"{table.path}: has the columns {', '.join(names)}; head a truth of positions t, x, y"
        )
    for name in names[1:]:
        if _mentions(name, "mm", "cm", "km", "ft"):
            raise InputError(f"{table.path}: has the column {name}; give the truth in metres")
    return Trajectory.of_positions(times, places)


def _east_and_north(table: Table, latitude: int, longitude: int) -> Trajectory:
    """In metres from the first row."""
    is_zero = (table.values[:, latitude] == 0) & (table.values[:, longitude] == 0)
    table = table.without(is_zero, "at 0, 0")
    degrees = table.values[:, [latitude, longitude]]
    for row in np.flatnonzero((np.abs(degrees) > (90, 180)).any(axis=1)):
        raise table.error(row, "is no place on Earth; check that the columns are not swapped")
    if not len(degrees):
        raise InputError(f"{table.path}: has no position but 0, 0; give a truth with a lock")
    datum = Datum(latitude_deg=float(degrees[0, 0]), longitude_deg=float(degrees[0, 1]))
    return Trajectory.of_positions(table.values[:, 0], datum.to_points(degrees))


def _coordinate(name: str) -> str:
    words = (key for key, words in _COORDINATES.items() if _mentions(name, *words))
    return _axis(name) or next(words, "")


def _is_height(name: str) -> bool:
    return _coordinate(name) == "z" and not _mentions(name, "rad", "deg")


def _planar(table: Table, names: list[str]) -> Trajectory:
    times, poses = table.values[:, 0], table.values[:, 1:]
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
        return Trajectory.of_positions(table.values[:, 0], table.values[:, 1:4])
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
