"""The one way that text files are opened: any common encoding and line end, gzipped or not."""

import codecs
import contextlib
import gzip
import io
import itertools
import os
import re
import tomllib
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from driftcore.bounds import (
    MAX_BYTES,
    MAX_LINE_CHARACTERS,
    MAX_NESTING,
    MAX_RECORDS,
    MAX_SETTINGS_BYTES,
)
from driftcore.errors import InputError, log

CUT_OFF = "cut off at the end of the file"
_CHUNK_BYTES = 2**16
"""How much of a file is decoded at a time. It is chosen."""
_MOST_PACKING = 1100
"""A bound on the compression ratio of deflate, which cannot exceed about 1032."""
_AS_WINDOWS = "driftlab-cp1252"
_LINE_END = re.compile(r"\r\r?\n|\r")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
"""Byte-order marks. UTF-32 is first, since its little-endian mark begins with that of UTF-16."""
_KEY = r"""[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+(?:{_KEY})[ \t]*+){{{MAX_NESTING}}}")
_TOML_SLIPS = {
    r"=\s*[-+]?\d+,\d": "write decimals with a point",
    r"[\u2018-\u201e]": "use straight quotes",
    r"\xa0": "it has a no-break space; type a plain one",
    r'=\s*"[^"]*\\': "write a path with / or in single quotes",
    r"\b(True|False|TRUE|FALSE)\b": "write true and false in lower case",
}


def locate(name: str | Path, folder: Path = Path()) -> Path:
    """The path that a user means by `name`: absolute, from ~, or else from `folder`."""
    if "\0" in str(name):
        raise InputError(f"{name}: is not a path; mend it")
    return folder / os.path.expanduser(name)  # noqa: PTH111 (Path's raises on an unknown user)


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    return b"".join(_chunks(path, MAX_BYTES, may_be_cut=False))


def read_text(path: Path) -> str:
    """A whole file of settings, with no byte-order mark and every line end as a line feed."""
    return "".join(_lines(path, _chunks(path, MAX_SETTINGS_BYTES, may_be_cut=False)))


def read_lines(path: Path) -> Iterator[str]:
    """A log's lines as they are needed. Each ends in a line feed, unless the file stops short."""
    return _lines(path, _chunks(path, MAX_BYTES, may_be_cut=True))


def read_start(path: Path, size: int) -> str:
    """About `size` bytes of any file as text, to tell its format by."""
    with _opened(path) as file:
        content = file.read1(size)
        with contextlib.suppress(EOFError):
            while len(content) < size and (more := file.read1(size)):
                content += more
    return content.decode(_encoding(content), "replace").replace("\r", "\n").lstrip("\ufeff")


def check_count(path: Path, count: int, what: str) -> None:
    """For a reader that keeps an object for each line, which takes far more room than its text."""
    if count > MAX_RECORDS:
        raise InputError(f"{path}: has more than the limit of {MAX_RECORDS:,} {what}; split it")


def warn_skipped(path: Path, lines: list[int], reason: str) -> None:
    if lines:
        count = "1 row" if len(lines) == 1 else f"{len(lines)} rows"
        log.warning(f"{path}, line {lines[0]}: skipped {count} {reason}")


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[io.BufferedIOBase]:
    try:
        with path.open("rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{path}: is a folder; name a file") from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: damaged gzip file ({error}); copy it again") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    except ValueError:  # The name has a NUL, or a letter that the system cannot hold.
        raise InputError(f"{path}: is not a path; mend it") from None


def _chunks(path: Path, limit: int, *, may_be_cut: bool) -> Iterator[bytes]:
    too_large = InputError(f"{path}: holds more than the limit of {limit >> 20} MiB; split it")
    with _opened(path) as file:
        size = path.stat().st_size
        if isinstance(file, gzip.GzipFile) and size * _MOST_PACKING > limit:
            # The size is measured first, with none of the content kept.
            with contextlib.suppress(EOFError):
                size = file.seek(limit + 1)
            file.seek(0)
        if size > limit:
            raise too_large
        size = 0  # A pipe does not tell its size.
        try:
            while chunk := file.read1(_CHUNK_BYTES):
                if (size := size + len(chunk)) > limit:
                    raise too_large
                yield chunk
        except EOFError:
            if not may_be_cut:
                raise
            log.warning(f"{path}: the gzip file is cut off, and is read up to the cut")


def _lines(path: Path, chunks: Iterator[bytes]) -> Iterator[str]:
    count, rest, first = 0, "", next(chunks, b"")
    encoding = _encoding(first)
    errors = _AS_WINDOWS if encoding == "utf-8" else "ignore"
    for text in codecs.iterdecode(itertools.chain([first], chunks), encoding, errors):
        # Files that were joined have several byte-order marks.
        text = rest + text.replace("\ufeff", "")
        # Carriage returns wait for the next chunk, which may begin with their line feed.
        ended = text.rstrip("\r")
        *lines, rest = (_LINE_END.sub("\n", ended) if "\r" in ended else ended).split("\n")
        rest += "\r" * (ended != text)
        if "\0" in text.rstrip("\0"):  # A power cut leaves zeros at the end, which are allowed.
            raise InputError(f"{path}: is not a text file; save it as plain text (UTF-8)")
        if len(lines[0] if lines else rest) > MAX_LINE_CHARACTERS:
            raise InputError(
                f"{path}, line {count + 1}: is longer than the limit of "
                f"{MAX_LINE_CHARACTERS:,} characters; break it up"
            )
        count += len(lines)
        yield from (line + "\n" for line in lines)
    if rest := rest.rstrip("\0\x1a"):
        yield rest.replace("\r", "\n")


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    """Keys and numbers are ASCII in every legacy code page; only prose could be misread."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WINDOWS, _as_windows)


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:256]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        # This is ASCII in UTF-16 with no byte-order mark.
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    if _DEEP_KEY.search(text):  # The parser's memory grows with the square of a key's parts.
        raise too_deep(path)
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise too_deep(path) from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rpartition("\n")[2]
        mends = (remedy for slip, remedy in _TOML_SLIPS.items() if re.search(slip, line))
        problem = str(error).partition(";")[0][:200]
        raise InputError(
            f"{path}: is not valid TOML: {problem}; {next(mends, 'remedy that line')}"
        ) from None
    level: list[Any] = [table]
    for _ in range(MAX_NESTING):
        inside = (value for v in level for value in (v.values() if isinstance(v, dict) else v))
        level = [value for value in inside if isinstance(value, dict | list)]
    if level:
        raise too_deep(path)
    return table


def too_deep(place: object) -> InputError:
    return InputError(
        f"{place}: is nested deeper than the limit of {MAX_NESTING} levels; flatten it"
    )


def check_format(table: dict[str, Any], newest: int, origin: object) -> None:
    """Refuse a file from a later release before its unknown keys are mistaken for typos."""
    version = table.get("format", 1)
    if isinstance(version, int) and version > newest:
        raise InputError(
            f"{origin}: has format {version}, and this Driftlab reads up to {newest}; upgrade it"
        )
