"""Reference trajectories: tables by their headers, or else in the layout that their width shows.

`--truth FILE` replaces the log's own true path. The file must be on the log's clock, or be put on
it as in the section "Correcting a truth". If a log's own truth file cannot be read, there is only a
warning.

A table with a header may have its columns in any order, among other columns. Units come from the
headers. It needs the time and these parts:

- The position is `x`, `y` and `z`; or `east`, `north`, and `up` or `down`; or `latitude` and
  `longitude`. A column `true_x` is preferred to `x`. Latitude and longitude are turned into metres
  east and north of the first row.
- The orientation is a quaternion, or `yaw` with or without `roll` and `pitch`. In a quaternion `q0`
  to `q3`, the scalar part is `q0`.

A file with no header is recognized by its number of columns:

| layout | columns |
|---|---|
| positions | seconds, x, y |
| MRCLAM | seconds, x, y, yaw |
| TUM | seconds, x, y, z, qx, qy, qz, qw |
| EuRoC | nanoseconds, x, y, z, qw, qx, qy, qz, and any more |
| KITTI poses | a 3 x 4 or 4 x 4 matrix on each line, with or without a stamp before it |

A corrected CARMEN log is also a truth file: its laser lines give the poses.

KITTI poses with no stamps need a file of times. For `NAME.txt`, that is `NAME_times.txt`,
`NAME/times.txt` or `../sequences/NAME/times.txt`, or `times.txt` or `timestamps.txt` in the same
folder.

Unix times in ms, µs or ns are recognized by their size. With no header, the quaternion is read in
the order under which the robot faces along its path. If that does not decide, w is last, as
ORB-SLAM3 writes it. But w is first, as in EuRoC, if the stamps are nanoseconds and the file has
commas or further columns. For any other layout, give the header yourself:
`--set source.truth_columns="t[ms] x y z qw qx qy qz"`.

A truth may hold positions alone. No heading, attitude or step error is scored against it. The
columns `t,x,y,z` need a header, because a fourth column is otherwise the yaw. A file also counts as
positions alone if every orientation is a placeholder: `0 0 0 1`, all zeros, or a yaw of 0. The
exception is a path along the x axis, where `0 0 0 1` and a yaw of 0 are believed.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import InputError, log
from driftcore.geometry.axes import axes_matrices, from_axes
from driftcore.geometry.geodesy import Datum
from driftcore.geometry.trajectory import Trajectory
from driftcore.io.tables import Table, read_table
from driftcore.sensors.quantities import ANGLE, DURATION, LENGTH, Quantity
from hardware.logs import carmen, kitti_poses
from hardware.logs.tables.columns import epoch_factor, plain_unit, split_header, time_unit
from hardware.logs.truth_columns import Roles, find_roles, of_one_path

LAYOUTS = {
    "tum": "seconds, x, y, z, qx, qy, qz, qw",
    "mrclam": "seconds, x, y, yaw",
    "euroc": "nanoseconds, x, y, z, qw, qx, qy, qz, and any further columns",
    "kitti": "a 3 x 4 matrix on each line, with times.txt",
    "carmen": "a corrected log",
    "positions": "seconds, x, y",
    "table": "a header that names the time, the position and any orientation",
}

_NANOSECOND_STAMP = 1e14
"""A stamp above this that is no date counts nanoseconds. It is chosen beyond all seconds."""
_OFF_AXIS_M = 0.01
"""A robot that heads along x throughout strays no further in y. It is chosen."""
_STEADY, _UNSTEADY = 0.9, 0.1
"""A vehicle has this share of its travel along one of its own axes; and a wrong order of the
quaternion takes at least so much of that away. Both are chosen."""
_QUATERNION = "qx", "qy", "qz", "qw"
_HOW_TO_NAME = (
    'name its columns, as "t[ms] x y z qw qx qy qz", in a first line or for a truth in '
    "--set source.truth_columns"
)


def read_truth(path: Path, header: str = "", *, is_estimate: bool = False) -> Trajectory:
    """`header` stands for the file's own. A table may hold an estimate beside the truth."""
    if carmen.recognizes(path):
        return carmen.read_corrected_path(path)
    table = read_table(path)
    names = table.layout.names_with(lambda name: "time" in find_roles([name]))
    names = _stated_names(table, header) if header else of_one_path(names, is_true=not is_estimate)
    if names and "id" in re.findall("[a-z]+", names[0]) and "time" not in find_roles(names):
        raise InputError(f"{path}: has ids where the time belongs; give a map to --map")
    if not header and kitti_poses.recognizes(table):
        table = replace(table, values=kitti_poses.with_stamps(table))
        return kitti_poses.trajectory(_in_time_order(table, _seconds(table, 0, "")))
    roles = _roles(table, names)
    seconds = _seconds(table, roles["time"], names[roles["time"]])
    if "nanoseconds" in roles:
        seconds = seconds + table.values[:, roles["nanoseconds"]] / 1e9
    table = _in_time_order(replace(table, values=table.values[:, [*roles.values()]]), seconds)
    truth = _Columns(table, {role: names[column] for role, column in roles.items()})
    return _without_padding(truth.trajectory())


def _stated_names(table: Table, header: str) -> list[str]:
    names = re.split(r"\s*[,;]\s*|\s+(?![\[(])", header.strip().lower())
    if len(names) > (width := table.values.shape[1]):
        raise InputError(
            f"{table.path}: has {width} columns of numbers, and source.truth_columns names "
            f"{len(names)}; name each once"
        )
    return names + [""] * (width - len(names))


def _roles(table: Table, names: list[str]) -> Roles:
    """With the time first. What the headers leave open goes by the published layouts."""
    width, named = table.values.shape[1], find_roles(names)
    if 0 not in named.values():
        named.setdefault("time", 0)
    is_placed = any({*pair} <= named.keys() for pair in (("x", "y"), ("latitude", "longitude")))
    is_turned = "yaw" in named or "qw" in named
    if len(table) and "time" in named and (is_placed or "qw" in named):
        roles = {"time": named["time"]} | named
        rest = [column for column in range(width) if column not in roles.values()]
        if is_placed and not is_turned and rest[:1] == [3] and width == 4:
            roles["yaw"] = 3
        elif not is_turned and rest[:4] == [4, 5, 6, 7] and _is_unit(table.values[:, 4:8]):
            roles |= _unnamed_quaternion(table, names[0])
        elif not is_placed and rest[:3] == [1, 2, 3] and named["qw"] > 3 and width == 8:
            roles |= {"x": 1, "y": 2, "z": 3}
        return roles
    if not len(table) or (width not in (3, 4) and width < 8):
        layouts = "; ".join(f"{name} ({columns})" for name, columns in LAYOUTS.items())
        found = f"{width} columns" if len(table) else "no rows of numbers"
        raise InputError(f"{table.path}: has {found}, and a truth file should be one of: {layouts}")
    if named.get("time") != 0 or (width == 3 and any(names[1:])):
        raise InputError(
            f"{table.path}: has the columns {', '.join(names)[:200]}; head a truth t, x, y and "
            f"so on, or {_HOW_TO_NAME}"
        )
    if width < 8:
        return dict(zip(("time", "x", "y", "yaw"), range(width), strict=False))
    return {"time": 0, "x": 1, "y": 2, "z": 3} | _unnamed_quaternion(table, names[0])


def _is_unit(quaternions: Floats) -> bool:
    return bool(np.mean(np.abs(np.linalg.norm(quaternions.clip(-9, 9), axis=1) - 1) < 0.02) > 0.5)


def _unnamed_quaternion(table: Table, time_header: str) -> Roles:
    """TUM has w last, and EuRoC first. ORB-SLAM3 writes TUM's order with EuRoC's stamps."""
    values = table.values[np.all(np.abs(table.values[:, 1:8]) < 1e12, axis=1)]
    in_nanoseconds = time_unit(time_header) == "ns" or np.any(values[:, 0] > _NANOSECOND_STAMP)
    is_wide = values.shape[1] > 8
    usual = in_nanoseconds and (is_wide or table.layout.separator == ",")
    shares = [_share_along_one_axis(values[:, 1:4], np.roll(values[:, 4:8], -k, 1)) for k in (0, 1)]
    is_first, why = bool(usual), "no header names the quaternion"
    if max(shares) > _STEADY and abs(shares[0] - shares[1]) > _UNSTEADY:
        is_first, why = shares[1] > shares[0], "only one order lets the robot face its way"
    order = ("qw", "qx", "qy", "qz") if is_first else _QUATERNION
    # The layout is then neither TUM's nor EuRoC's as they are published.
    if not is_first == is_wide == in_nanoseconds:
        log.warning(
            f"{table.path}: {why}, so it is read as {', '.join(q[1] for q in order)}; for "
            f"another order, {_HOW_TO_NAME}"
        )
    return dict(zip(order, range(4, 8), strict=True))


def _share_along_one_axis(positions: Floats, quaternions: Floats) -> float:
    """Of the travel as the body sees it. It is 1 for a vehicle that cannot move sideways."""
    stride = len(positions) // 500 + 1
    steps, turns = np.diff(positions[::stride], axis=0), quaternions[::stride][:-1]
    axes, w = -turns[:, :3], turns[:, 3:]
    seen = steps + 2 * np.cross(axes, np.cross(axes, steps) + w * steps)
    spread = np.linalg.eigvalsh(seen.T @ seen)
    return float(spread[-1] / spread.sum()) if len(steps) > 3 and spread.sum() > 0 else 0.0


def _seconds(table: Table, column: int, header: str) -> Floats:
    stamps = table.stamps(column)
    factor = DURATION.units.get(time_unit(header)) or epoch_factor(stamps)
    if factor == 1 and not time_unit(header) and np.median(stamps) > _NANOSECOND_STAMP:
        factor = 1e-9
    return stamps / round(1 / factor) if factor < 1 else stamps * factor


def _in_time_order(table: Table, seconds: Floats) -> Table:
    """With `seconds` as its first column, and each stamp once."""
    table = replace(table, values=np.column_stack([seconds, table.values[:, 1:]])).finite()
    table = table.rows(table.order_by(table.values[:, 0]))
    if not len(table):
        raise InputError(f"{table.path}: has no row whose numbers are all given; check the file")
    return table.rows(np.diff(table.values[:, 0], prepend=-np.inf) > 0)


def _without_padding(path: Trajectory) -> Trajectory:
    """People fill the orientation's columns with 0 0 0 1, or a yaw of 0, where they have none."""
    first = np.abs(path.quaternions[0])
    is_filler = max(first[0], first[3]) == 1 and not np.ptp(path.quaternions, axis=0).any()
    if is_filler and np.ptp(path.positions[:, 1]) > _OFF_AXIS_M:
        return Trajectory.of_positions(path.times, path.positions)
    return path


class _Columns:
    """A table with a column for each role, in the order of `headers`."""

    def __init__(self, table: Table, headers: dict[str, str]) -> None:
        self._table, self._headers = table, headers

    def trajectory(self) -> Trajectory:
        has = self._headers.keys()
        if is_geodetic := {"latitude", "longitude"} <= has and "x" not in has:
            is_zero = np.abs(self._raw("latitude", "longitude")).sum(axis=1) == 0
            self._table = self._table.without(is_zero, "at 0, 0")
        quaternions = self._quaternions() if "qw" in has else self._from_angles()
        times = self._table.values[:, 0]
        places = self._east_and_north() if is_geodetic else self._in_si(LENGTH, "x", "y", "z")
        path = Trajectory.of_positions(times, places)
        if quaternions is not None:
            path = Trajectory(times, path.positions, quaternions)
        if "down" not in has:
            return path
        north_east_down = np.column_stack([places[:, 1::-1], self._in_si(LENGTH, "down")])
        return from_axes(replace(path, positions=north_east_down), *axes_matrices("ned"))

    def _raw(self, *roles: str) -> Floats:
        """Zeros for a role that the table lacks."""
        places = {role: column for column, role in enumerate(self._headers)}
        values, zeros = self._table.values, np.zeros(len(self._table))
        return np.column_stack([values[:, places[r]] if r in places else zeros for r in roles])

    def _in_si(self, quantity: Quantity, *roles: str) -> Floats:
        units = [plain_unit(split_header(self._headers.get(role, ""))[1]) for role in roles]
        for role, unit in zip(roles, units, strict=True):
            if unit.strip("-") and unit not in quantity.units:
                raise InputError(
                    f"{self._table.path}: has the column {self._headers[role]}; give it in one "
                    f"of {', '.join(quantity.units)}"
                )
        return self._raw(*roles) * [quantity.units.get(unit, 1.0) for unit in units]

    def _quaternions(self) -> Floats | None:
        lengths = np.linalg.norm(self._raw(*_QUATERNION), axis=1)
        for row in np.flatnonzero((np.abs(lengths - 1) > 0.02) & (lengths > 0)):
            problem = f"the orientation should be a unit quaternion; mend it, or {_HOW_TO_NAME}"
            raise self._table.error(row, problem)
        if not lengths.any():
            return None
        self._table = self._table.without(lengths == 0, "with a quaternion of zeros")
        return self._raw(*_QUATERNION) / lengths[lengths > 0, None]

    def _from_angles(self) -> Floats | None:
        if "yaw" not in self._headers:
            return None
        angles = self._in_si(ANGLE, "yaw", "pitch", "roll")
        for row in np.flatnonzero(
            np.abs(np.diff(angles, axis=0)).max(axis=1, initial=0) > 2 * np.pi + 1
        ):
            problem = "the angle leaps as only degrees do; head its column as yaw_deg"
            raise self._table.error(row + 1, problem)
        (cy, cp, cr), (sy, sp, sr) = np.cos(angles.T / 2), np.sin(angles.T / 2)
        x, y = cy * cp * sr - sy * sp * cr, cy * sp * cr + sy * cp * sr
        return np.column_stack([x, y, sy * cp * cr - cy * sp * sr, cy * cp * cr + sy * sp * sr])

    def _east_and_north(self) -> Floats:
        """In metres from the first row."""
        table, degrees = self._table, self._raw("latitude", "longitude")
        for row in np.flatnonzero((np.abs(degrees) > (90, 180)).any(axis=1)):
            raise table.error(row, "is no place on Earth; check that the columns are not swapped")
        if not len(degrees):
            raise InputError(f"{table.path}: has no position but 0, 0; give a truth with a lock")
        datum = Datum(latitude_deg=float(degrees[0, 0]), longitude_deg=float(degrees[0, 1]))
        return datum.to_points(degrees)
