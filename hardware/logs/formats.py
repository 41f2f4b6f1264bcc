"""Recognizes a log's format and opens it as a source."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from driftcore.errors import InputError
from driftcore.interfaces.source import Source
from driftcore.settings import Origin, Settings, validate
from hardware.logs import carmen, euroc, folder, kitti, mrclam, nmea
from hardware.logs.sequences import SequenceOptions
from hardware.logs.tables.columns import TableOptions
from hardware.recording import reader as recordings
from hardware.rigs import rig_file
from hardware.rigs.rig_source import open_rig
from hardware.ros import bag_files, bags


class LogFormat(NamedTuple):
    summary: str
    recognizes: Callable[[Path], bool]
    options: type[Settings]
    """The keys that it takes under `source`."""
    open: Callable[[Path, Any], Source]


FORMATS = {
    "rig": LogFormat(
        "a rig file (TOML): a live robot, or the files of one run",
        rig_file.recognizes,
        rig_file.RigChanges,
        open_rig,
    ),
    "recording": LogFormat(
        "a Driftlab recording (MCAP), or its run folder",
        recordings.recognizes,
        recordings.RecordingOptions,
        recordings.Recording,
    ),
    "bag": LogFormat(
        "a ROS 1 or ROS 2 bag: .bag, .db3, .mcap, or their folder",
        bag_files.recognizes,
        bags.BagOptions,
        bags.Bag,
    ),
    "mrclam": LogFormat(
        "UTIAS MRCLAM: a folder with Odometry.dat and Measurement.dat files",
        mrclam.recognizes,
        mrclam.MrclamOptions,
        mrclam.MrclamLog,
    ),
    "carmen": LogFormat(
        "CARMEN: a file, plain or gzipped, with FLASER, ROBOTLASER1 or ODOM lines",
        carmen.recognizes,
        carmen.CarmenOptions,
        carmen.CarmenLog,
    ),
    "euroc": LogFormat(
        "EuRoC (ASL): a folder with mav0/imu0 and mav0/cam0",
        euroc.recognizes,
        SequenceOptions,
        euroc.open_sequence,
    ),
    "kitti": LogFormat(
        "KITTI raw: a drive with oxts and image_00, and the day's calibration",
        kitti.recognizes,
        SequenceOptions,
        kitti.open_sequence,
    ),
    "nmea": LogFormat(
        "NMEA 0183: a file with GGA or RMC sentences",
        nmea.recognizes,
        nmea.NmeaOptions,
        nmea.NmeaLog,
    ),
    "table": LogFormat(
        "a table (CSV, TSV) with named columns, or a folder of them",
        folder.recognizes,
        TableOptions,
        folder.open_tables,
    ),
}


def open_log(path: Path, options: Mapping[str, Any], origin: Origin) -> Source:
    try:
        name, place = identify(path)
        log_format = FORMATS[name]
        return log_format.open(place, validate(log_format.options, options, origin, "source"))
    except OSError as error:
        raise InputError(f"{error.filename or path}: cannot be read ({error.strerror})") from None


def identify(path: Path) -> tuple[str, Path]:
    """The format, and where the log is: at `path`, or in its one folder, as an archive unpacks."""
    if not path.exists():
        raise InputError(f"{path}: no such file or folder; check the path")
    inside = [f for f in path.glob("*") if f.is_dir() and f.name[0] not in "._"]
    for place in [path, *inside] if len(inside) == 1 else [path]:
        for name, log_format in FORMATS.items():
            if log_format.recognizes(place):
                return name, place
    known = "; ".join(log_format.summary for log_format in FORMATS.values())
    raise InputError(f"{path}: is not a log that Driftlab knows. It reads: {known}")
