"""Recognizes a log's format and opens it as a source."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from driftcore.errors import InputError
from driftcore.settings import Origin, Settings, validate
from driftcore.source import Source
from hardware import carmen, mrclam


class LogFormat(NamedTuple):
    summary: str
    recognizes: Callable[[Path], bool]
    options: type[Settings]
    """The keys that it takes under `source`."""
    open: Callable[[Path, Any], Source]


FORMATS = {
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
}


def open_log(path: Path, options: Mapping[str, Any], origin: Origin) -> Source:
    try:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder; check the path")
        inside = (
            [f for f in path.iterdir() if f.is_dir() and f.name[0] not in "._"]
            if path.is_dir()
            else []
        )
        for place in [path, *inside] if len(inside) == 1 else [path]:  # as an archive unpacks
            for log_format in FORMATS.values():
                if log_format.recognizes(place):
                    return log_format.open(
                        place, validate(log_format.options, options, origin, "source")
                    )
    except OSError as error:
        raise InputError(f"{error.filename or path}: cannot be read ({error.strerror})") from None
    known = "; ".join(log_format.summary for log_format in FORMATS.values())
    raise InputError(f"{path}: is not a log that Driftlab knows. It reads: {known}")
