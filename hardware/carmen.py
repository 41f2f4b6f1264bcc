"""Logs of CARMEN, the Carnegie Mellon Robot Navigation Toolkit: a front laser and odometry."""

import gzip
import math
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import InputError, log
from driftcore.geometry import Pose
from driftcore.readings import Odometry, RangeScan, Reading
from driftcore.rig import Rig
from driftcore.sensors import Laser, MotionNoise, Odometer
from driftcore.settings import Placement, Settings
from driftcore.source import Source
from driftcore.text import read_text
from driftcore.trajectory import Trajectory

# The format does not say what robot it was, so these are generous figures for any indoor one.
_ODOMETER = Odometer(
    noise_per_metre=MotionNoise(forward_m=0.05, left_m=0.03, turn_rad=0.05),
    noise_per_radian=MotionNoise(forward_m=0.03, left_m=0.03, turn_rad=0.15),
    distance_scale_sigma=0.03,
    turn_scale_sigma=0.03,
    veer_sigma_rad_per_m=0.02,
)
_NO_RETURN_M = 80.0  # a SICK reports 81.8 m and more for no return
_MESSAGE = re.compile(r"^\s*(FLASER|ROBOTLASER1|ODOM|PARAM)\s", re.MULTILINE)
_TICK_S = 1e-6


class CarmenOptions(Settings):
    pass


class _Record(NamedTuple):
    line: int
    stamp: float
    robot: Pose
    """By odometry."""
    laser: Pose = Pose()
    """In a corrected log, by the correction."""
    ranges: Floats | None = None
    first_bearing: float = 0.0
    bearing_step: float = 0.0
    max_range: float = _NO_RETURN_M


def recognizes(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            is_packed = file.read(2) == b"\x1f\x8b"
        with (gzip.open if is_packed else open)(path, "rb") as packed:
            start = packed.read(2**20)
    except (OSError, EOFError, zlib.error):
        return True  # so that reading it says what is wrong
    text = start.replace(b"\0", b"").replace(b"\r", b"\n").decode("ascii", errors="ignore")
    return bool(_MESSAGE.search(text))


class CarmenLog(Source):
    def __init__(self, path: Path, options: CarmenOptions) -> None:
        scans, wheels, parameters = _parse(path)
        # A laser line has the odometry of its own moment, which ODOM lines only surround.
        self._uses_odom = len({scan.robot for scan in scans}) <= 1 and bool(wheels)
        self._records = _in_file_order(
            path, sorted(scans + wheels * self._uses_odom, key=lambda r: r.line)
        )
        sensors: dict[str, Odometer | Laser] = {"odometry": _ODOMETER}
        if scans:
            sensors["laser"] = Laser(
                mount=_mount(path, scans, parameters),
                min_range_m=0.05,
                max_range_m=min(max(scans[0].max_range, 1.0), _NO_RETURN_M),
                range_sigma_m=0.015,
                range_sigma_per_m=0.001,
                bias_sigma_m=0.03,
                bias_sigma_deg=0.4,
            )
        super().__init__(Rig.model_validate({"sensors": sensors}))

    def raw_readings(self) -> Iterator[Reading]:
        last: _Record | None = None
        for record in self._records:
            if record.ranges is None or not self._uses_odom:
                last = last or record
                motion = last.robot.motion_to(record.robot)
                yield Odometry(record.stamp, "odometry", motion, record.stamp - last.stamp)
                last = record
            if record.ranges is not None:
                bearings = record.first_bearing + record.bearing_step * np.arange(
                    len(record.ranges)
                )
                yield RangeScan(record.stamp, "laser", record.ranges, bearings)


def read_corrected_path(path: Path) -> Trajectory:
    """The poses that a corrected log gives its scans."""
    scans, _, parameters = _parse(path)
    if not scans:
        raise InputError(f"{path}: has no FLASER or ROBOTLASER1 line to take true poses from")
    to_robot = _mount(path, scans, parameters).pose.inverse()
    scans = _in_file_order(path, scans)
    poses = np.array([scan.laser.compose(to_robot) for scan in scans])
    return Trajectory.planar(np.array([scan.stamp for scan in scans]), poses)


def _parse(path: Path) -> tuple[list[_Record], list[_Record], dict[str, str]]:
    """The scans, the ODOM lines and the parameters. A log may hold each scan in both forms."""
    records: dict[str, list[_Record]] = {"FLASER": [], "ROBOTLASER1": [], "ODOM": []}
    parameters = {}
    lines = read_text(path).split("\n")
    for number, line in enumerate(lines, start=1):
        kind, *words = line.split() or [""]
        if kind == "PARAM" and len(words) >= 2:
            parameters[words[0]] = words[1]
        elif kind in records:
            try:
                records[kind].append(_record(kind, words, number))
            except (ValueError, IndexError) as error:
                if number < len(lines):
                    problem = error if isinstance(error, ValueError) else "it is too short"
                    raise InputError(
                        f"{path}, line {number}: is not a whole {kind} message ({problem}); "
                        "mend or remove it"
                    ) from None
                log.warning(f"{path}, line {number}: skipped 1 row cut off at the end of the file")
    if not any(records.values()):
        raise InputError(f"{path}: has no FLASER, ROBOTLASER1 or ODOM line; name a CARMEN log")
    return records["ROBOTLASER1"] or records["FLASER"], records["ODOM"], parameters


def _record(kind: str, words: list[str], line: int) -> _Record:
    """Every message ends with its stamp, a host's name, and the logger's stamp."""
    values = np.array(words[:-2], dtype=float)
    float(words[-1])
    stamp = float(values[-1])
    if kind == "ODOM":
        record, rest = _Record(line, stamp, _pose(values[:3])), len(values) - 4
    elif kind == "FLASER":
        count = int(words[0])
        poses, rest = values[count + 1 :], 0 if len(values) == count + 8 else -1
        gaps = count if count in (180, 360) else max(count - 1, 1)  # those lack the last beam
        step = math.pi / gaps
        first = -math.pi / 2
        if count in (400, 401):  # a SICK at a quarter of a degree sees only 100 degrees
            first, step = math.radians(-50), math.radians(0.25)
        record = _Record(
            line, stamp, _pose(poses[3:6]), _pose(poses[:3]), values[1 : count + 1], first, step
        )
    else:
        count = int(words[7])
        tail = values[count + 8 :]
        # Early logs have no remission values, nor their count.
        poses = tail if len(tail) == 11 else tail[1 + int(tail[0]) :]
        rest = 0 if len(poses) in (11, 12) else -1
        ranges, (first, _, step, reach) = values[8 : count + 8], values[1:5].tolist()
        record = _Record(
            line, stamp, _pose(poses[3:6]), _pose(poses[:3]), ranges, first, step, reach
        )
    if rest < 0 or not math.isfinite(
        stamp + record.first_bearing + record.bearing_step + record.max_range
    ):
        raise ValueError("its numbers do not add up to one")
    return record


def _pose(values: Floats) -> Pose:
    if len(values) < 3 or not np.all(np.abs(values) < 1e9):
        raise ValueError("a pose is missing")
    return Pose(*values.tolist())


def _in_file_order(path: Path, records: list[_Record]) -> list[_Record]:
    """Each stamp that does not rise is put just after the one before it."""
    ordered, mended = records[:1], []
    for record in records[1:]:
        if record.stamp <= ordered[-1].stamp:
            record = record._replace(stamp=round(ordered[-1].stamp + _TICK_S, 6))
            mended.append(record.line)
        ordered.append(record)
    if mended:
        log.warning(
            f"{path}, line {mended[0]}: {len(mended)} stamps repeat or step back; "
            "the file's order holds, and each was put just after the one before"
        )
    return ordered


def _mount(path: Path, scans: list[_Record], parameters: dict[str, str]) -> Placement:
    """From the two poses of each scan where they differ by a constant; else from the parameters."""
    offsets = np.array([scan.robot.motion_to(scan.laser) for scan in scans])
    x, y, yaw = np.median(offsets, axis=0).tolist()
    if np.abs(offsets - (x, y, yaw)).max() > 0.01 or len({scan.robot for scan in scans}) == 1:
        names = "offset", "side_offset", "angular_offset"
        try:
            x, y, yaw = _pose(
                np.array([parameters.get(f"robot_frontlaser_{n}", 0) for n in names], float)
            )
        except ValueError:
            raise InputError(
                f"{path}: a PARAM robot_frontlaser offset is not a number; mend it"
            ) from None
    return Placement(x_m=round(x, 4), y_m=round(y, 4), yaw_deg=round(math.degrees(yaw), 3))
