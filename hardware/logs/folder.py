"""A folder of tables and NMEA logs of one run, as one source.

The tables and NMEA logs in a folder are merged by their stamps. Other files and folders are listed
as not used. So is a table that has no `true_` columns but is named as a truth, with `truth`, `gt`,
`reference` or `mocap`; give that one with `--truth`. A header in `source.columns` applies to the
tables that have it.

If two files give the same kind of reading, their names decide what happens:

- `imu.csv` and `imu_mast.csv` become the sensors `imu` and `imu_mast`.
- `odometry.csv` and `wheels.csv` become `odometry` and `odometry_wheels`. The second is left out,
  with a note, until its track is set.
- `gyro.csv` and `accel.csv` become one IMU, with the forces interpolated at the gyro's stamps.
- Of `odom.csv` and `odom_filtered.csv`, the one that is named as an estimate or a command is
  skipped.
- `imu_run1.csv` with `imu_run2.csv`, or `indoors.csv` with `outdoors.csv`, is refused, because the
  files may belong to two runs.
"""

import re
from collections import defaultdict
from pathlib import Path

from driftcore.errors import InputError, log
from driftcore.interfaces.source import Channel, Source, why_unused
from hardware.logs import nmea
from hardware.logs.merged import MergedLogs
from hardware.logs.tables.columns import DERIVED, NoSuchColumnError, TableOptions
from hardware.logs.tables.log import NoReadingsError, TableLog

_TABLES = ".csv", ".tsv"
_MAYBE_NMEA = (*nmea.SUFFIXES, *_TABLES, ".txt", ".log", ".gps", ".ubx")
_TRUTH = re.compile(r"truth|(?<![a-z])(gt|ref(erence)?)(?![a-z])|mocap|vicon|optitrack")
_DERIVED = re.compile(f"{DERIVED.pattern}|^(pose|path|traj)")
_SENSOR = re.compile(
    "imu|gyro|mag|compass|gnss|gps|rtk|nmea|fix|odo|wheel|encoder|steer|uwb|beacon|range|tag|"
    "landmark|laser|lidar|scan|line"
)
_RUN = re.compile(r"(run|trial|test|part|lap|take|seq|day|session|log)[\W_]*\d|\d{4}|copy|\(\d\)")

_Logs = dict[Path, TableLog | nmea.NmeaLog]


def recognizes(path: Path) -> bool:
    if not path.is_dir():
        return _has_suffix(path, (*_TABLES, ".txt"))
    return any(_has_suffix(file, _TABLES) or _is_nmea(file) for file in _files(path))


def open_tables(path: Path, options: TableOptions) -> Source:
    return Folder(path, options) if path.is_dir() else TableLog(path, options)


class Folder(MergedLogs):
    """Every file is either read, or listed as passed over."""

    def __init__(self, path: Path, options: TableOptions) -> None:
        reasons: dict[Path, str] = {}
        logs = _open_each(path, options, reasons)
        further = _name_twins(path, logs, reasons)
        super().__init__(str(path), list(logs.values()))
        self.spare = further
        self._unread = [
            Channel(file.name, "file", None, None, reasons.get(file, "is no table or NMEA log"))
            for file in _files(path)
            if file not in logs and (file in reasons or not _has_suffix(file, _TABLES))
        ] + [
            Channel(entry.name, "folder", None, None, "is not looked into")
            for entry in _entries(path)
            if entry.is_dir()
        ]
        truths = [file.name for file, part in logs.items() if part.truth().trajectory is not None]
        if len(truths) > 1:
            log.warning(f"{path}: took the truth of {truths[0]}, and not that of {truths[1]}")

    def channels(self) -> list[Channel]:
        return super().channels() + self._unread


def _entries(folder: Path) -> list[Path]:
    return [entry for entry in sorted(folder.iterdir()) if entry.name[0] not in ".~"]


def _files(folder: Path) -> list[Path]:
    return [entry for entry in _entries(folder) if entry.is_file()]


def _has_suffix(file: Path, suffixes: tuple[str, ...]) -> bool:
    return file.name.lower().removesuffix(".gz").endswith(suffixes)


def _is_nmea(file: Path) -> bool:
    return _has_suffix(file, _MAYBE_NMEA) and nmea.recognizes(file)


def _open_each(folder: Path, options: TableOptions, reasons: dict[Path, str]) -> _Logs:
    """`reasons` gets why each table is passed over."""
    logs: _Logs = {}
    refusals: dict[Path, InputError] = {}
    misses: dict[str, list[InputError]] = defaultdict(list)
    tables = 0
    for file in _files(folder):
        try:
            if _is_nmea(file):
                logs[file] = nmea.NmeaLog(file, nmea.NmeaOptions())
            elif _has_suffix(file, _TABLES):
                tables += 1
                logs[file] = _open_table(file, options, misses)
        except NoReadingsError as error:
            refusals[file] = error
            reasons[file] = str(error).removeprefix(f"{file}: ").partition("; name them")[0]
    for errors in misses.values():
        if len(errors) == tables:
            raise errors[0]
    if not logs:
        others = [Channel(f.name, "file", None, None, why) for f, why in [*reasons.items()][1:]]
        raise NoReadingsError(f"{next(iter(refusals.values()))}{why_unused(others)}")
    if joined := _join_accelerometer(logs, [f for f in refusals if _has_suffix(f, _TABLES)]):
        del refusals[joined], reasons[joined]
    for refusal in refusals.values():
        log.warning(f"passed over {refusal}")
    # An estimator must not be given a reference path as if it were odometry or fixes.
    truths = [f for f, part in logs.items() if part.rig.sensors and _TRUTH.search(f.stem.lower())]
    for file in truths if len(truths) < len(logs) else ():
        if logs[file].truth().trajectory is None:
            log.warning(f"passed over {file}, which is named as a truth; give it with --truth")
            reasons[file] = "is named as a truth"
            del logs[file]
    return logs


def _join_accelerometer(logs: _Logs, unread: list[Path]) -> Path | None:
    """Phones and some loggers write a file for each of an IMU's two sensors.

    Gives the file of `unread` that came into use by this, if one did.
    """
    match [part for part in logs.values() if "imu" in part.rig.sensors]:
        case [TableLog() as gyro]:
            tables = (part for part in logs.values() if isinstance(part, TableLog))
            if not any(map(gyro.add_accelerometer, tables)):
                return next(filter(gyro.add_accelerometer, unread), None)
    return None


def _open_table(file: Path, options: TableOptions, misses: dict[str, list[InputError]]) -> TableLog:
    """A header in `columns` is meant for the tables that have it. `misses` counts the others."""
    while True:
        try:
            return TableLog(file, options)
        except NoSuchColumnError as error:
            misses[error.role].append(error)
            rest = {role: at for role, at in options.columns.items() if role != error.role}
            options = options.model_copy(update={"columns": rest})


def _name_twins(folder: Path, logs: _Logs, reasons: dict[Path, str]) -> set[str]:
    """Where files give the same kind, name the further sensors by their files, and return those.

    Files may as well be of different runs, so their names must say that they are of sensors.
    """
    further = set()
    for kind in sorted({kind for part in logs.values() for kind in part.rig.sensors}):
        twins = [file for file, part in logs.items() if kind in part.rig.sensors]
        own = [file for file in twins if not _DERIVED.search(file.name.lower())] or twins
        for file in sorted({*twins} - {*own}):
            reasons[file] = "is not named as a sensor's own readings"
            log.warning(f"passed over {file}, which {reasons[file]}")
            del logs[file]
        if len(own) < 2:
            continue
        if any(not _SENSOR.search(name := f.name.lower()) or _RUN.search(name) for f in own):
            raise InputError(
                f"{folder}: two files give {kind!r} ({own[0].name}, {own[1].name}); name one, or "
                f"if they are of one run, call them as {kind}_front and {kind}_rear"
            )
        own.sort(key=lambda f: (bool(logs[f].rig.sensors[kind].lacking(kind)), _stem(f) != kind))
        for file in own[1:]:
            stem = _stem(file)
            name = stem if stem.startswith(kind) and stem != kind else f"{kind}_{stem}"
            logs[file].rename(kind, name)
            further.add(name)
            log.warning(f"{folder}: took {own[0].name} for {kind!r}, and {file.name} for {name!r}")
    return further


def _stem(file: Path) -> str:
    return re.sub(r"\W+", "_", Path(file.name.lower().removesuffix(".gz")).stem)
