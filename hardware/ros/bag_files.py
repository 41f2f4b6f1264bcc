"""The files of a bag, and the bytes of their messages. Their type definitions are never used.

Everything that can be read is played, with a warning about the rest. A bag's files are never
changed, so they may be read-only.

- **Unknown topics.** Topics with no definition, or in JSON or another encoding, do not hinder the
  rest. An MCAP file may have any profile, and its messages may be in CDR or in ROS 1's encoding.
- **Written out of order.** All messages are played, in their order of arrival.
- **Cut off, or never closed,** like a `.bag.active` file. The bag is played up to the cut. A file
  with no index is read through once before it plays. If a compressed chunk was cut, its last block
  is lost.
- **Damaged.** Only the damaged chunks or pages are lost. In a file with no index, damage to the
  length of a record ends the file. Damage that no checksum or decoder notices is played as it is.
- **Split, with a file missing** or without a sound `metadata.yaml`. The files that are there are
  played in the order of their numbers.
- **A `-wal` or `-journal` file beside a `.db3`.** Everything that was committed is played. For
  this, the database is copied into `TMPDIR`.
"""

import contextlib
import errno
import re
import tempfile
import weakref
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import NamedTuple

from driftcore.bounds import MAX_UNPACKED_FILE_BYTES, TooLargeError
from driftcore.errors import InputError, log
from driftcore.io.scratch import temporary_folder
from driftcore.io.yaml_files import read_yaml
from hardware.ros.messages import TF
from hardware.ros.storage.blocks import Channel, Fault, Storage
from hardware.unpacking import ZSTD_MARK, unpack, unpack_chunk

_SUFFIXES = (".bag", ".db3", ".mcap")
_METADATA = "metadata.yaml"
_SMALLER = "record or convert it in smaller pieces"
_SPLIT = re.compile(r"(.*?)(?:_?\d{4}(?:-\d\d){5})?_(\d{1,4})", re.DOTALL)
"""The stem of one file of a split bag. ROS 1 gives each its own date before the number."""


def recognizes(path: Path) -> bool:
    return bool(_files(path))


class Connection(NamedTuple):
    topic: str
    msgtype: str
    msgcount: int


class BagFiles:
    """All that can be read of a bag. What cannot is warned of, once.

    Each file is listed, and unpacked if need be, once for as long as this is not closed.
    """

    def __init__(self, path: Path) -> None:
        self._scratch = contextlib.ExitStack()
        weakref.finalize(self, self._scratch.close)
        self._parts = _parts(path)
        self._opened: dict[Path, Storage] = {}
        self._warned: set[str] = set()
        refusals = []
        for part in self._parts:
            try:
                self._storage(part)
            except InputError as error:
                refusals.append(error)
        if refusals and not any(storage.counts for storage in self._opened.values()):
            raise refusals[0]
        self._parts = list(self._opened)
        blocks = (block for storage in self._opened.values() for block in storage.blocks)
        self._start_ns = min((block.first_ns for block in blocks), default=0)
        for refusal in refusals:
            log.warning(f"{refusal}; the bag is played without it")
        for part, storage in self._opened.items():
            self._warn(part, storage.faults)

        counts: Counter[Channel] = Counter()
        for storage in self._opened.values():
            for number, channel in storage.channels.items():
                counts[_standard(channel)] += storage.counts[number]
        encodings = {channel.encoding for channel, count in counts.items() if count}
        self.is_ros1 = "ros1" in encodings and "cdr" not in encodings
        self._connections = _connections(counts, "ros1" if self.is_ros1 else "cdr")

    def connections(self) -> list[Connection]:
        """One for each topic."""
        return list(self._connections.values())

    def messages(
        self, topics: Collection[str], *, is_preview: bool = False
    ) -> Iterator[tuple[str, float, bytes]]:
        """Topic, time of arrival and bytes.

        A preview keeps quiet about damage, and refuses what is too large. Otherwise either is
        warned of and passed over.
        """
        for part in self._parts:
            storage, faults = self._storage(part), list[Fault]()
            connections = {
                number: self._connections.get(_standard(channel))
                for number, channel in storage.channels.items()
            }
            wanted = {n: c.topic for n, c in connections.items() if c and c.topic in topics}
            try:
                for arrival, number, content in storage.messages(wanted.keys(), faults.append):
                    plain = content
                    # CDR starts with a zero byte, so it cannot be taken for zstd.
                    if not self.is_ros1 and content[:4] == ZSTD_MARK:
                        try:
                            plain = unpack_chunk("zstd", content)
                        except Exception as error:  # The errors of zstandard have no useful base.
                            faults.append(Fault(arrival, error))
                            plain = b""
                    if is_preview and faults:
                        _refuse_too_large(part, faults)
                    if plain or not content:
                        yield wanted[number], arrival / 1e9, plain
                if is_preview:
                    _refuse_too_large(part, faults)
            finally:
                if not is_preview:
                    self._warn(part, faults, may_be_cut=False)

    def close(self) -> None:
        self._opened.clear()
        self._scratch.close()

    def _storage(self, part: Path) -> Storage:
        if part not in self._opened:
            try:
                storage = self._open(part)
                if storage.faults and not storage.counts:
                    raise storage.faults[0].error
            except Exception as error:  # Damaged bytes can make a parser raise anything.
                raise InputError(f"{part}: {_why_unopened(error)}") from None
            self._opened[part] = storage
        return self._opened[part]

    def _open(self, part: Path) -> Storage:
        from hardware.ros.storage import mcap_file, ros1_file, sqlite_file

        file = part
        if part.suffix.lower() == ".zstd":
            file = self._scratch_folder() / "unpacked"
            with part.open("rb") as packed, file.open("wb") as target:
                unpack("zstd", packed, target, "content", MAX_UNPACKED_FILE_BYTES)
        with file.open("rb") as stream:
            start = stream.read(len(sqlite_file.MARK))
        if start.startswith(mcap_file.MARK):
            return mcap_file.McapFile(file)
        if start.startswith(ros1_file.MARK):
            return ros1_file.Ros1File(file)
        if start.startswith(sqlite_file.MARK):
            return sqlite_file.SqliteFile(file, self._scratch_folder)
        raise ValueError("it does not begin as one" if start else "it is empty")

    def _scratch_folder(self) -> Path:
        return self._scratch.enter_context(temporary_folder())

    def _warn(self, part: Path, faults: list[Fault], *, may_be_cut: bool = True) -> None:
        def place(fault: Fault) -> str:
            return f"{max((fault.time_ns or 0) - self._start_ns, 0) / 1e9:.1f} s into the bag"

        cuts = [fault for fault in faults if may_be_cut and isinstance(fault.error, EOFError)]
        lines = [f"was cut off {place(cut)}; it is played up to there" for cut in cuts]
        if damage := [fault for fault in faults if fault not in cuts]:
            error, more = damage[0].error, len(damage) - 1
            what = error if isinstance(error, TooLargeError) else f"is damaged ({_gist(error)})"
            elsewhere = f" and in {more} more places" if more else ""
            lines.insert(0, f"{what}, {place(damage[0])}{elsewhere}; what is lost is skipped")
        for line in (f"{part}: {line}" for line in lines):
            if line not in self._warned:
                self._warned.add(line)
                log.warning(line)


def _standard(channel: Channel) -> Channel:
    """With its type as ROS 2 spells it."""
    kind = re.sub(r"^(\w+)/(\w+)$", r"\1/msg/\2", channel.type.replace("::", "/")) or "unknown"
    kind = TF if kind == "tf/msg/tfMessage" else kind
    return Channel(channel.topic, kind, channel.encoding.lower() or "cdr")


def _connections(counts: Counter[Channel], encoding: str) -> dict[Channel, Connection]:
    """A foreign encoding is told in the type, so that no sensor takes it.

    Of several types on one topic, the commonest that can be read keeps the topic's name.
    """
    connections, topics = {}, set()
    for channel in sorted(counts, key=lambda c: (c.encoding != encoding, -counts[c])):
        topic, kind, own_encoding = channel
        kind += "" if own_encoding == encoding else f" in {own_encoding}"
        topic += f" ({kind})" if topic in topics else ""
        topics.add(topic)
        connections[channel] = Connection(topic, kind, counts[channel])
    return {channel: connections[channel] for channel in counts}


def _refuse_too_large(part: Path, faults: list[Fault]) -> None:
    while faults:
        if isinstance(error := faults.pop().error, TooLargeError):
            raise InputError(f"{part}: {error}; {_SMALLER}")


def _parts(path: Path) -> list[Path]:
    """What to open, one after another."""
    folder = path.parent if path.name == _METADATA else path
    if not (folder.exists() and (files := _files(folder))):
        raise InputError(
            f"{path}: is no .bag, .db3 or .mcap file, nor their folder; check the path"
        )
    if (folder / _METADATA).is_file() and (listed := _listed(folder / _METADATA, files)):
        return listed
    places = [_place(file) for file in files]
    if len({series for series, _ in places}) > 1 or len(set(places)) < len(places):
        raise InputError(f"{path}: holds {len(files)} bags; name one, such as {files[0]}")
    for (_, before), (_, number), file in zip(places, places[1:], files[1:], strict=False):
        if number > before + 1 > 0:
            log.warning(f"{path}: lacks the file before {file.name}; the bag is played without it")
    return files


def _listed(metadata: Path, files: list[Path]) -> list[Path]:
    """Those of `files` that it lists. A recorder that dies may leave it empty or out of date."""
    try:
        paths = list(read_yaml(metadata)["rosbag2_bagfile_information"]["relative_file_paths"])
        spellings = [(PurePosixPath(path).name, PureWindowsPath(path).name) for path in paths]
    except (InputError, KeyError, TypeError):
        spellings = []
    present = {_plain_name(file.name): file for file in files}
    found = [
        present.get(_plain_name(posix)) or present.get(_plain_name(windows))
        for posix, windows in spellings
    ]
    listed = list(dict.fromkeys(filter(None, found)))
    if not listed:
        log.warning(f"{metadata}: lists none of the files beside it; they are played without it")
        return []
    if missing := [names[0] for names, file in zip(spellings, found, strict=True) if not file]:
        log.warning(f"{metadata}: lists {missing[0]}, which is missing; the rest is played")
    series, last = _place(listed[-1])
    later = [f for f in files if f not in listed and (series, last) < _place(f) < (series, 10**4)]
    if later:
        log.warning(f"{metadata}: does not list {later[0].name}, which is played too")
    return listed + later


def _files(path: Path) -> list[Path]:
    """In the order of their numbers. One that was still being packed counts once, unpacked."""
    if path.name == _METADATA:
        return _files(path.parent)
    found = [
        file
        for file in (path.iterdir() if path.is_dir() else [path])
        if _suffix(file) in _SUFFIXES and not (path.is_dir() and file.name.startswith("."))
    ]
    unpacked = {_plain_name(file.name): file for file in sorted(found, reverse=True)}
    return sorted(unpacked.values(), key=lambda file: (_place(file), file.name))


def _plain_name(name: str) -> str:
    return re.sub(r"(\.active)?(\.zstd)?$", "", name, flags=re.IGNORECASE)


def _suffix(file: Path) -> str:
    return Path(_plain_name(file.name)).suffix.lower()


def _place(file: Path) -> tuple[str, int]:
    """The name of the split bag that it would belong to, and its number there, or -1."""
    stem = Path(_plain_name(file.name)).stem
    match = _SPLIT.fullmatch(stem)
    return (match[1] if match else stem) + _suffix(file), int(match[2]) if match else -1


def _why_unopened(error: Exception) -> str:
    if isinstance(error, TooLargeError):
        return f"{error}; {_SMALLER}"
    if isinstance(error, OSError) and error.errno == errno.ENOSPC:
        return f"has no room for its copy in {tempfile.gettempdir()}; set TMPDIR to a larger disk"
    return f"cannot be read as a bag ({_gist(error)}); copy it again"


def _gist(error: Exception) -> str:
    return (str(error).partition("\n")[0].rstrip(".") or type(error).__name__)[:120]
