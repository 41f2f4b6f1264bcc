"""The UTIAS MRCLAM data sets, by Leung, Halpern, Barfoot and Liu.

The UTIAS Multi-Robot Cooperative Localization and Mapping data sets are by Keith Leung, Yoni
Halpern, Timothy Barfoot and Hugh Liu. Give the data set's folder, the folder above it, or any one
of a robot's files. `--set source.robot=3` picks a robot. Otherwise the first is used, with a
warning.

| file | columns | without this file |
|---|---|---|
| `RobotN_Odometry.dat` | time, speed, turn rate | The log is refused. |
| `RobotN_Measurement.dat` | time, barcode, range, bearing | Only dead reckoning runs. |
| `Barcodes.dat` | subject, barcode | The barcodes are the ids. |
| `RobotN_Groundtruth.dat` | time, x, y, yaw | There are no pose errors. |
| `Landmark_Groundtruth.dat` | subject, x, y, ... | There is no map error. |

The measurement column that is headed "Subject" holds barcodes. Subjects 1 to 5 are the robots, and
their sightings are left out. Without `Barcodes.dat`, the barcodes 5, 14, 41, 32 and 23 are taken to
be the robots. Unknown barcodes are skipped and counted. Each velocity holds until the next row, for
at most 5 s.

Copies from university courses are read too. Their file names may have a prefix, may lack `RobotN_`,
or may say `Control` for `Odometry`. Their headers may be missing.

Every MRCLAM log gets the same rig. Its values come from the residuals against the Vicon truth of
data set 6, pooled over robots 1 and 3.

| key under `rig.odometry` | value | reason |
|---|---|---|
| `time_offset_s` | 0.2 | The file holds commands, which the robot follows late. |
| `noise_per_second` | 7 mm, 3 mm, 0.01 rad | These are forward, left and turn. |
| `noise_per_radian` | 16 mm, 5 mm, 0.09 rad | Most of the error comes in turns. |
| `distance_scale_sigma`, `turn_scale_sigma` | 0.05, 0.05 | `ekf-slam` estimates these errors. |
| `veer_sigma_rad_per_m`, `scrub_sigma_m` | 0.05, 0.1 | It estimates these too. |

| key under `rig.landmarks` | value | reason |
|---|---|---|
| `range_measures` | `"depth"` | The range behaves as depth along the camera's axis. |
| `range_scale`, `range_offset_m` | 1.015, 0.05 | The ranges are slightly too long. |
| `range_sigma_m`, `range_sigma_per_m` | 0.005, 0.008 | The noise grows with the range. |
| `bearing_sigma_rad` | 0.015 | |
| `roughly_calibrated` | `true` | Each robot's camera differs a little from these values. |

`--set source.corrections=false` leaves out the delay, the depth, and the range's scale and offset.
Estimators then get the files' own stamps and ranges. The other values stay.
"""

import heapq
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from driftcore.errors import InputError, log, unknown
from driftcore.geometry.planar import Twist
from driftcore.geometry.trajectory import Truth
from driftcore.interfaces.source import Source
from driftcore.io.tables import Table, read_table
from driftcore.sensors import LandmarkSensor, MotionNoise, Odometer, Odometry, Reading, Sightings
from driftcore.sensors.rig import Rig, SensorTables
from driftcore.settings import Count, Settings
from hardware.logs.truth_files import read_truth

# The figures are residuals against the Vicon truth of data set 6, pooled over robots 1 and 3.
RIG = Rig(
    sensors={
        # The file holds the commanded velocities, which the robots follow late and roughly.
        "odometry": Odometer(
            time_offset_s=0.2,
            noise_per_second=MotionNoise(forward_m=0.007, left_m=0.003, turn_rad=0.01),
            noise_per_radian=MotionNoise(forward_m=0.016, left_m=0.005, turn_rad=0.09),
            distance_scale_sigma=0.05,
            turn_scale_sigma=0.05,
            veer_sigma_rad_per_m=0.05,
            scrub_sigma_m=0.1,
        ),
        # The camera judges range from a barcode's height in the image, which gives depth.
        "landmarks": LandmarkSensor(
            min_range_m=1.0,
            max_range_m=8.0,
            fov_deg=66.0,
            roughly_calibrated=True,  # Each robot's camera differs a little from these figures.
            range_measures="depth",
            range_scale=1.015,
            range_offset_m=0.05,
            range_sigma_m=0.005,
            range_sigma_per_m=0.008,
            bearing_sigma_rad=0.015,
        ),
    }
)
_UNCORRECTED: SensorTables = {
    "odometry": {"time_offset_s": 0.0},
    "landmarks": {"range_measures": "distance", "range_scale": 1.0, "range_offset_m": 0.0},
}

_ROBOTS = range(1, 6)
"""The numbers of the subjects that move. All others are landmarks."""
_PUBLISHED_ROBOT_BARCODES = (5, 14, 41, 32, 23)
"""The barcodes of those subjects in the published Barcodes.dat."""
_FASTEST_TURN = 10.0
"""A turn rate in rad/s above which the column seems to be in deg/s. It is chosen."""
_LONGEST_HOLD_S = 5.0
"""A command holds for at most this long. It is chosen."""

_FILE_NAME = re.compile(
    r"(?P<prefix>.*?)(robot[ _-]?(?P<robot>\d+)[ _-]?)?"
    r"(?P<part>odometry|control|measurement|barcode|(landmark[ _-]?)?ground[ _-]?truth)"
    r"s?(\.(dat|txt|csv|tsv))+(\.gz)?",
    re.IGNORECASE,
)


Content = TypeVar("Content")


class MrclamOptions(Settings):
    robot: Count | None = None
    """The number of the robot to play. Without it the first is played, with a warning."""
    corrections: bool = True
    """Whether the rig corrects the data set's known delay and errors of range. The rig's noise is
    the same either way."""


class _Key(NamedTuple):
    prefix: str
    robot: int | None
    part: str


def _parse(path: Path) -> _Key | None:
    match = _FILE_NAME.fullmatch(path.name)
    if not match or path.name.startswith("."):
        return None
    part = re.sub("[ _-]", "", match["part"].lower()).replace("control", "odometry")
    return _Key(match["prefix"].lower(), int(match["robot"]) if match["robot"] else None, part)


def recognizes(path: Path) -> bool:
    """Not a mere odometry.csv, which is a table like any other."""
    if not (path.is_dir() or _parse(path)):
        return False
    return any(
        key.robot or key.part not in ("odometry", "groundtruth") or ".dat" in file.name.lower()
        for file in (path if path.is_dir() else path.parent).iterdir()
        if (key := _parse(file))
    )


def _select_files(path: Path, robot: int | None) -> dict[str, Path]:
    """One robot's files by part. `path` is their folder, or any one of them."""
    folder = path if path.is_dir() else path.parent
    files: dict[_Key, Path] = {}
    for file in [
        *sorted(folder.iterdir(), key=lambda f: (f.suffix != ".dat", f), reverse=True),
        path,
    ]:
        if file.is_file() and (key := _parse(file)):
            files[key] = file
    runs = sorted(
        (k for k in files if k.part == "odometry"), key=lambda k: (k.prefix, k.robot or 0)
    )
    if not runs:
        raise InputError(f"{folder}: has no Odometry.dat or Control.dat file; add the robot's")
    if path.is_file() and (named := _parse(path)):
        runs = [run for run in runs if run.prefix == named.prefix] or runs
        robot = robot or named.robot
    numbers = sorted({run.robot for run in runs if run.robot})
    if robot and not numbers:
        log.warning(f"{folder}: no file name says which robot it is, so source.robot picks nothing")
    elif robot:
        if robot not in numbers:
            raise InputError(f"{folder}: source.robot: {unknown('robot', robot, numbers)}")
        runs = [run for run in runs if run.robot == robot]
    chosen = runs[0]
    if any(run.prefix != chosen.prefix for run in runs):
        log.warning(
            f"{folder} holds several sets; using {files[chosen].name}. Name a file for another"
        )
    elif len(runs) > 1:
        log.warning(
            f"{folder} holds robots {', '.join(map(str, numbers))}; using {files[chosen].name}. "
            "Pick another with --set source.robot=N"
        )

    def belongs(key: _Key) -> bool:
        if key.part in ("barcode", "landmarkgroundtruth"):
            return key.prefix in (chosen.prefix, "")
        return key[:2] == chosen[:2]

    return {key.part: files[key] for key in sorted(filter(belongs, files), key=lambda k: k.prefix)}


def _read_landmarks(path: Path) -> dict[int, tuple[float, float]]:
    table = read_table(path).finite()
    if table.values.shape[1] < 3:
        raise InputError(f"{path}: should have rows that begin with subject, x and y")
    places = [(x, y) for x, y in table.values[:, 1:3].tolist()]
    return dict(zip(table.integers(0, "subject").tolist(), places, strict=True))


class MrclamLog(Source):
    def __init__(self, path: Path, options: MrclamOptions) -> None:
        self._files = _select_files(path, options.robot)
        has_camera = "measurement" in self._files
        rig = RIG if options.corrections else RIG.overridden(_UNCORRECTED, str(path))
        super().__init__(rig if has_camera else Rig(sensors=dict(rig.of_type(Odometer))))
        self._commands = self._read("odometry", "time", "speed", "turn rate").in_time_order()
        if not len(self._commands):
            raise InputError(f"{self._commands.path}: has no rows of time, speed and turn rate")
        for row in np.flatnonzero(np.abs(self._commands.values[:, 2]) > _FASTEST_TURN)[:1]:
            log.warning(
                self._commands.error(row, "the turn rate looks like deg/s, and is read as rad/s")
            )
        self._frames = self._read_frames() if has_camera else []
        first, last = self._commands.values[[0, -1], 0]
        if has_camera and not any(first <= frame.time <= last for frame in self._frames):
            log.warning(
                f"{self._files['measurement']}: has no sighting of a landmark during the odometry, "
                f"from {first:.1f} to {last:.1f} s"
            )

    def raw_readings(self) -> Iterator[Reading]:
        return heapq.merge(self._odometry(), self._frames, key=lambda reading: reading.time)

    def truth(self) -> Truth:
        return Truth(
            self._optional("groundtruth", read_truth),
            self._optional("landmarkgroundtruth", _read_landmarks) or {},
        )

    def _optional(self, part: str, read: Callable[[Path], Content]) -> Content | None:
        """A run is worth having without its truth, so a bad file of it is only a warning."""
        try:
            return read(self._files[part]) if part in self._files else None
        except InputError as error:
            log.warning(f"{error}. It is not used")
            return None

    def _read(self, part: str, *columns: str) -> Table:
        return read_table(self._files[part], columns).finite()

    def _odometry(self) -> Iterator[Odometry]:
        """Each command holds until the next row's stamp."""
        rows = self._commands.values.tolist()
        last, velocity = rows[0][0], Twist()
        for row, (time, speed, turn_rate) in enumerate(rows):
            duration = time - last
            if duration > _LONGEST_HOLD_S and any(velocity):
                log.warning(
                    f"{self._commands.path}, line {self._commands.lines[row]}: follows a gap of "
                    f"{duration:.1f} s; the command before it was held for {_LONGEST_HOLD_S:g} s"
                )
            motion = velocity.times(min(duration, _LONGEST_HOLD_S)).arc()
            yield Odometry(time, "odometry", motion, duration)
            last, velocity = time, Twist(speed, 0.0, turn_rate)

    def _read_frames(self) -> list[Sightings]:
        table = self._read("measurement", "time", "barcode", "range", "bearing").in_time_order()
        barcodes = table.integers(1, "barcode")
        for row in np.flatnonzero(np.abs(table.values[:, 3]) > math.tau):
            raise table.error(row, "the last column should be a bearing in radians; convert it")
        if "barcode" in self._files:
            key = self._read("barcode", "subject", "barcode")
            subject_of = dict(
                zip(
                    key.integers(1, "barcode").tolist(),
                    key.integers(0, "subject").tolist(),
                    strict=True,
                )
            )
            subjects = np.array([subject_of.get(code, 0) for code in barcodes.tolist()], dtype=int)
            if np.sum(subjects == 0) > len(subjects) / 2:
                raise InputError(
                    f"{table.path}: most of its barcodes are not in {key.path.name}; "
                    "the second column should hold barcodes, not subjects"
                )
            table = table.without(subjects == 0, f"whose barcode is not in {key.path.name}")
            subjects = subjects[subjects != 0]
            is_landmark = ~np.isin(subjects, _ROBOTS)
        else:
            log.warning(
                f"{table.path.parent} has no Barcodes.dat, so barcodes "
                f"{_PUBLISHED_ROBOT_BARCODES} are taken to be the robots, and the map is not scored"
            )
            self._files.pop("landmarkgroundtruth", None)
            subjects, is_landmark = barcodes, ~np.isin(barcodes, _PUBLISHED_ROBOT_BARCODES)
        times, _, ranges, bearings = table.values[is_landmark].T
        subjects = subjects[is_landmark]
        stamps, starts = np.unique(times, return_index=True)
        spans = map(slice, starts, [*starts[1:], None])
        return [
            Sightings(stamp, "landmarks", ranges[span], bearings[span], subjects[span])
            for stamp, span in zip(stamps.tolist(), spans, strict=True)
        ]
