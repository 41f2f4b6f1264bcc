"""The one way that text files are opened: any common encoding and line end, gzipped or not."""

import codecs
import gzip
import io
import os
import re
import tomllib
import zlib
from pathlib import Path
from typing import Any

from driftcore.errors import InputError

MAX_BYTES = 2**30

_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def locate(name: str | Path, folder: Path = Path()) -> Path:
    """The path that a user means by `name`: absolute, from ~, or else from `folder`."""
    if "\0" in str(name):
        raise InputError(f"{name}: is not a path; mend it")
    return folder / os.path.expanduser(name)  # noqa: PTH111 (Path's raises on an unknown user)


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{path}: is a folder; name a file") from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: damaged gzip file ({error}); copy it again") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path}: is larger than {MAX_BYTES >> 20} MiB; split it")
    return content


def read_text(path: Path) -> str:
    """The file's text, with no byte-order mark and with every line end as a line feed."""
    content = read_bytes(path)
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every legacy code page; only prose could be misread.
        text = content.decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file; save it as plain text (UTF-8)")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:256]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):  # ASCII in UTF-16 with no mark
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: is not valid TOML: {error}; mend that line") from None
    except RecursionError:
        raise InputError(f"{path}: brackets are nested too deeply; flatten them") from None


def check_format(table: dict[str, Any], newest: int, origin: object) -> None:
    """Refuse a file from a later release before its unknown keys are mistaken for typos."""
    version = table.get("format", 1)
    if isinstance(version, int) and version > newest:
        raise InputError(
            f"{origin}: has format {version}, and this Driftlab reads up to {newest}; upgrade it"
        )
