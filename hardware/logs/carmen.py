"""Logs of CARMEN, the Carnegie Mellon Robot Navigation Toolkit: a front laser and odometry.

A log of the Carnegie Mellon Robot Navigation Toolkit is a text file. It may have any name, and may
be gzipped. The reader uses these messages, and skips all others:

- `ROBOTLASER1` is a scan with its own angles and greatest range, with or without remissions. If the
  log has about as many `FLASER` lines, those are taken to be duplicates and are skipped.
- `FLASER` is a scan whose angles follow from its number of beams. 180 or 181 beams are 1° apart,
  and 360 or 361 are 0.5° apart, both from -90°. 400 or 401 beams are 0.25° apart, from -50°. Any
  other number goes by the laser's parameters, or else spans 180° with a warning.
- `ODOM` gives the odometry, if the laser lines have none. Their own is preferred, because it
  belongs to the moment of the scan.
- `PARAM` gives the laser's mount as `robot_frontlaser_offset`, `_side_offset` and
  `_angular_offset`, unless the two poses in the laser lines give it. `laser_laser1_fov` and
  `_resolution` give the angles of `FLASER`, if they agree with its number of beams. Early logs say
  `laser_front_laser_fov`.

A range means "no return" if it reaches the smallest of three limits: 80 m, `robot_front_laser_max`,
and a largest range that keeps recurring.

A line with no stamp of its own takes the logger's stamp. Where stamps repeat, step back, or leap
ahead for a single line, the order of the file holds. Each such line is put a microsecond after the
one before, with one warning.

The format does not say what robot made the log, so the rig has generous noise for an indoor robot.
A run's `scenario.toml` lists all of it:

- Over one metre, odometry errs by 5 cm forward, 3 cm sideways and 0.05 rad.
- A range errs by 15 mm plus 0.1 %.
- Each scan match has a bias of 3 cm and 0.4°. This value was chosen with the MIT CSAIL log in view.
- The laser is `roughly_calibrated`. If its lines carry the odometry, it also has `sets_clock`.
"""

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from driftcore.errors import InputError, log
from driftcore.geometry.trajectory import Trajectory
from driftcore.interfaces.source import Channel, Source
from driftcore.io.text import read_start
from driftcore.sensors import (
    TYPICAL_LASER,
    TYPICAL_ODOMETER,
    Laser,
    Odometer,
    RangeScan,
    Reading,
)
from driftcore.sensors.odometry import PoseSteps
from driftcore.sensors.rig import Rig
from driftcore.settings import Placement, Settings
from hardware.logs.carmen_messages import Message, in_file_order, read_messages

_NO_RETURN_M = 80.0
"""A range from this on means no return. It is chosen just below the 81.8 m that a SICK reports."""
_MESSAGE = re.compile(r'^[ \t"]*+((FLASER|ROBOTLASER1|ODOM)[\s",;]++[-+\d]|PARAM\s)', re.MULTILINE)
# The count of beams gives a SICK's first bearing and step, in degrees. Even counts lack the last.
_SICK = {
    180: (-90, 1),
    181: (-90, 1),
    360: (-90, 0.5),
    361: (-90, 0.5),
    400: (-50, 0.25),
    401: (-50, 0.25),
}


class CarmenOptions(Settings):
    pass


def recognizes(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        return bool(_MESSAGE.search(read_start(path, 2**20)))
    except InputError:
        return True  # Reading the file will say what is wrong.


class CarmenLog(Source):
    def __init__(self, path: Path, options: CarmenOptions) -> None:
        scans, wheels, parameters, self._counts = read_messages(path)
        # A laser line has the odometry of its own moment, which ODOM lines only surround.
        stands_still = len({scan.robot for scan in scans}) <= 1
        self._uses_odom = stands_still and bool(wheels)
        if stands_still and not wheels and len(scans) > 1:
            log.warning(f"{path}: has no odometry, or the robot never moves")
        messages = sorted(scans + wheels * self._uses_odom, key=lambda message: message.line)
        self._messages = in_file_order(path, messages)
        counts = {len(s.ranges) for s in scans if s.ranges is not None and not s.geometry}
        self._geometries = {count: _guess_geometry(path, count, parameters) for count in counts}
        sensors: dict[str, Odometer | Laser] = {"odometry": TYPICAL_ODOMETER}
        if scans:
            mount, reach = _mount(path, scans, parameters), _max_range(path, scans, parameters)
            sensors["laser"] = TYPICAL_LASER.model_copy(
                update={"mount": mount, "max_range_m": reach, "sets_clock": not self._uses_odom}
            )
        super().__init__(Rig.model_validate({"sensors": sensors}))

    def channels(self) -> list[Channel]:
        scan = next((message for message in self._messages if message.ranges is not None), None)
        uses = {"PARAM": "rig", **({"ODOM": "odometry"} if self._uses_odom else {})}
        if scan:
            uses["ROBOTLASER1" if scan.geometry else "FLASER"] = "laser"
        twins = dict.fromkeys(("ODOM", "FLASER", "ROBOTLASER1"), "repeats the laser lines in use")
        return [
            Channel(kind, "message", n, uses.get(kind), None if kind in uses else twins.get(kind))
            for kind, n in sorted(self._counts.items())
        ]

    def raw_readings(self) -> Iterator[Reading]:
        steps = PoseSteps("odometry")
        for message in self._messages:
            stamp, ranges = message.stamp, message.ranges
            has_odometry = ranges is None or not self._uses_odom
            if has_odometry and (odometry := steps.to(stamp, message.robot)):
                yield odometry
            if ranges is not None:
                first, step, *_ = message.geometry or self._geometries[len(ranges)]
                yield RangeScan(stamp, "laser", ranges, first + step * np.arange(len(ranges)))


def read_corrected_path(path: Path) -> Trajectory:
    """The poses that a corrected log gives its scans."""
    scans, _, parameters, _ = read_messages(path)
    if not scans:
        raise InputError(f"{path}: has no FLASER or ROBOTLASER1 line to take true poses from")
    to_robot = _mount(path, scans, parameters).pose.inverse()
    scans = in_file_order(path, scans)
    poses = np.array([scan.laser.compose(to_robot) for scan in scans])
    return Trajectory.planar(np.array([scan.stamp for scan in scans]), poses)


def _parameter(path: Path, parameters: dict[str, str], name: str) -> float:
    """Zero where it is not given."""
    with contextlib.suppress(ValueError):
        if abs(value := float(parameters.get(name, 0))) < 1e6:
            return value
    raise InputError(f"{path}: PARAM {name} should be a number; mend it")


def _guess_geometry(path: Path, count: int, parameters: dict[str, str]) -> tuple[float, float]:
    """The first bearing and the step of FLASER lines, which do not give them."""
    # CARMEN numbers its lasers; its early releases call this one the front laser.
    lasers = (
        f"laser_laser{_parameter(path, parameters, 'robot_frontlaser_id') or 1:g}",
        "laser_front_laser",
    )
    fov, step = (
        next(filter(None, (_parameter(path, parameters, f"{laser}_{key}") for laser in lasers)), 0)
        for key in ("fov", "resolution")
    )
    # No laser spans so few degrees, so a small value is in radians.
    fov = math.degrees(fov) if fov < 7 else fov
    if fov and step and abs(fov / step - count) <= 1.5:
        return math.radians(-fov / 2), math.radians(step)
    if count in _SICK:
        return math.radians(_SICK[count][0]), math.radians(_SICK[count][1])
    if not fov and 0 < step * (count - 1) <= 360:
        fov = step * (count - 1)
    if not fov:
        log.warning(
            f"{path}: {count} beams are taken to span 180 deg; "
            f"if they do not, add PARAM {lasers[0]}_fov"
        )
    span = math.radians(fov or 180)
    return -span / 2, span / max(count - 1, 1)


def _max_range(path: Path, scans: list[Message], parameters: dict[str, str]) -> float:
    """The least of what the log states, and a largest range so common that it means nothing."""
    limits = [_NO_RETURN_M, _parameter(path, parameters, "robot_front_laser_max")]
    limits += [scans[0].geometry[2]] if scans[0].geometry else []
    ranges = np.concatenate([scan.ranges for scan in scans if scan.ranges is not None])
    largest = float(np.max(ranges, initial=0.0, where=np.isfinite(ranges)))
    if largest > 3 and np.mean(ranges == largest) > 0.002:
        # Values just below the largest are other codes for no return.
        limits.append(round(0.995 * largest, 3))
    return min(limit for limit in limits if limit >= 1)


def _mount(path: Path, scans: list[Message], parameters: dict[str, str]) -> Placement:
    """From the two poses of each scan where they differ by a constant; else from the parameters."""
    offsets = np.array([scan.robot.motion_to(scan.laser) for scan in scans])
    x, y, yaw = np.median(offsets, axis=0).tolist()
    if np.abs(offsets - (x, y, yaw)).max() > 0.01 or len({scan.robot for scan in scans}) == 1:
        names = "offset", "side_offset", "angular_offset"
        x, y, yaw = (_parameter(path, parameters, f"robot_frontlaser_{name}") for name in names)
    return Placement(x_m=round(x, 4), y_m=round(y, 4), yaw_deg=round(math.degrees(yaw), 3))
