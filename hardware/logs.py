"""Recognizes a log's format and opens it as a source."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from driftcore.errors import InputError
from driftcore.settings import Origin, Settings, validate
from driftcore.source import Source
from hardware import mrclam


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
}


def open_log(path: Path, options: Mapping[str, Any], origin: Origin) -> Source:
    try:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder; check the path")
        for log_format in FORMATS.values():
            if log_format.recognizes(path):
                return log_format.open(
                    path, validate(log_format.options, options, origin, "source")
                )
    except OSError as error:
        raise InputError(f"{error.filename or path}: cannot be read ({error.strerror})") from None
    known = "; ".join(log_format.summary for log_format in FORMATS.values())
    raise InputError(f"{path}: is not a log that Driftlab knows. It reads: {known}")
