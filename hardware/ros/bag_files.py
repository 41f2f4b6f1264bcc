"""The files of a bag, and the bytes of their messages. Their type definitions are never used."""

import contextlib
import errno
import functools
import re
import tempfile
import weakref
from collections.abc import Collection, Iterator
from pathlib import Path, PureWindowsPath
from typing import Any

from driftcore.bounds import MAX_UNPACKED_FILE_BYTES, TooLargeError
from driftcore.errors import InputError, log
from driftcore.io.yaml_files import read_yaml
from hardware.unpacking import ZSTD_MARK, unpack, unpack_chunk

_SUFFIXES = (".bag", ".db3", ".mcap")
_METADATA = "metadata.yaml"
_SMALLER = "record or convert it in smaller pieces"


def recognizes(path: Path) -> bool:
    return bool(_files(path))


class BagFiles:
    """Each file is opened, and unpacked if need be, once for as long as this is not closed."""

    def __init__(self, path: Path) -> None:
        self._parts = _parts(path)
        self.is_ros1 = _storage(self._parts[0]) == ".bag"
        self._readers: dict[Path, Any] = {}
        self._opened = contextlib.ExitStack()
        weakref.finalize(self, self._opened.close)
        _limit_rosbags()

    def connections(self) -> list[Any]:
        return [each for part in self._parts for each in self._reader(part).connections]

    def messages(
        self, topics: Collection[str], *, is_preview: bool = False
    ) -> Iterator[tuple[str, float, bytes]]:
        """Topic, time of arrival and bytes.

        A preview keeps quiet about damage, and refuses what is too large. Otherwise either is
        warned of, so that the run up to there is kept.
        """
        for part in self._parts:
            reader = self._reader(part)
            wanted = [c for c in reader.connections if c.topic in topics]
            arrival = reader.start_time
            try:
                for connection, arrival, content in reader.messages(wanted) if wanted else ():
                    # CDR starts with a zero byte, so it cannot be taken for zstd.
                    is_packed = not self.is_ros1 and content[:4] == ZSTD_MARK
                    plain = unpack_chunk("zstd", content) if is_packed else content
                    yield connection.topic, arrival / 1e9, plain
            except Exception as error:
                # The rosbags library passes on what its decompressors and SQLite raise.
                is_too_large = isinstance(error, TooLargeError)
                if is_preview and is_too_large:
                    raise InputError(f"{part}: {error}; {_SMALLER}") from None
                if not is_preview:
                    fault = error if is_too_large else f"is damaged ({_gist(error)})"
                    log.warning(
                        f"{part}: {fault}, {(arrival - reader.start_time) / 1e9:.1f} s in; "
                        "the rest of that file is skipped"
                    )

    def close(self) -> None:
        self._readers.clear()
        self._opened.close()

    def _reader(self, part: Path) -> Any:
        from rosbags import rosbag1, rosbag2

        if part not in self._readers:
            try:
                file = self._unpacked(part) if part.suffix.lower() == ".zstd" else part
                reader: Any = (rosbag1.Reader if self.is_ros1 else rosbag2.Reader)(file)
                self._readers[part] = self._opened.enter_context(reader)
            except Exception as error:
                raise InputError(f"{part}: {_why_unopened(part, error)}") from None
        return self._readers[part]

    def _unpacked(self, part: Path) -> Path:
        file = Path(self._opened.enter_context(tempfile.TemporaryDirectory()), part.stem)
        with part.open("rb") as packed, file.open("wb") as target:
            unpack("zstd", packed, target, "content", MAX_UNPACKED_FILE_BYTES)
        return file


@functools.cache
def _limit_rosbags() -> None:
    """Its decompressors know no limit, and it has no option for one, so ours take their place."""
    from rosbags.rosbag1.reader import decompressors
    from rosbags.rosbag2.storage_mcap import DECOMPRESSORS

    decompressors.update({name: functools.partial(unpack_chunk, name) for name in ("bz2", "lz4")})
    DECOMPRESSORS.update({name: functools.partial(unpack_chunk, name) for name in ("lz4", "zstd")})


def _parts(path: Path) -> list[Path]:
    """What to open, one after another."""
    folder = path.parent if path.name == _METADATA else path
    if (folder / _METADATA).is_file():
        return _listed(folder / _METADATA)
    if not (folder.exists() and (files := _files(folder))):
        raise InputError(
            f"{path}: is no .bag, .db3 or .mcap file, nor their folder; check the path"
        )
    if len({re.sub(r"_\d{1,4}(?=\.)", "", file.name) for file in files}) > 1:
        raise InputError(f"{path}: holds {len(files)} bags; name one, such as {files[0]}")
    return files


def _listed(metadata: Path) -> list[Path]:
    try:
        names = read_yaml(metadata)["rosbag2_bagfile_information"]["relative_file_paths"]
        files = [metadata.parent / PureWindowsPath(name).name for name in names]
    except (KeyError, TypeError):
        files = []
    if not files:
        raise InputError(f"{metadata}: lists no files; mend it with ros2 bag reindex")
    if missing := [file for file in files if not file.is_file()]:
        raise InputError(f"{metadata}: lists {missing[0].name}, which is missing; copy it again")
    return files


def _files(path: Path) -> list[Path]:
    """In the order of their numbers, as a split recording has them."""
    if path.name == _METADATA:
        return _files(path.parent)
    found = [
        file
        for file in (path.iterdir() if path.is_dir() else [path])
        if _storage(file) in _SUFFIXES and not (path.is_dir() and file.name.startswith("."))
    ]
    return sorted(found, key=lambda file: (len(file.name), file.name))


def _storage(file: Path) -> str:
    return Path(file.name.lower().removesuffix(".zstd").removesuffix(".active")).suffix


def _why_unopened(part: Path, error: Exception) -> str:
    if isinstance(error, TooLargeError):
        return f"{error}; {_SMALLER}"
    if isinstance(error, OSError) and error.errno == errno.ENOSPC:
        return f"has no room to be unpacked in {tempfile.gettempdir()}; set TMPDIR to a larger disk"
    tools = {".mcap": "mcap recover", ".db3": "sqlite3's .recover"}
    return (
        f"cannot be read as a bag ({_gist(error)}); copy it again, or if it was cut off, "
        f"mend it with {tools.get(_storage(part), 'rosbag reindex')}"
    )


def _gist(error: Exception) -> str:
    return (str(error).partition("\n")[0].rstrip(".") or type(error).__name__)[:120]
