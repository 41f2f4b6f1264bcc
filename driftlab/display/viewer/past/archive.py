"""Keeps a long series of snapshots on disk, and gives back the one at any time.

They go a chunk at a time into temporary files that have no name, and vanish with the process. Only
this process writes and reads them, so pickle is safe here.
"""

import bisect
import io
import pickle
import shutil
import tempfile
import threading
import weakref
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from driftcore.errors import log
from driftcore.sensors import Reading

# These are chosen.
MOST_BYTES = 2 * 2**30  # On disk; but no more than a quarter of what is free there.
_CHUNK = 30  # Snapshots that are written together, and share what they have in common.
_FILES = 32  # The space is divided among so many files, and given back a file at a time.
_MOST_UNWRITTEN = 4  # With so many chunks in memory, the run waits for the disk.


class _Timed(Protocol):
    @property
    def time(self) -> float: ...


Snapshot = TypeVar("Snapshot", bound=_Timed)


class Resident:
    """It stays in memory, and a snapshot on disk only refers to it."""


_residents: weakref.WeakValueDictionary[int, object] = weakref.WeakValueDictionary()


def _resident(key: int) -> object:
    return _residents[key]


class _Pickler(pickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        """The class of a plug-in's readings may not be importable by its name."""
        if isinstance(thing, Resident) or (isinstance(thing, type) and issubclass(thing, Reading)):
            _residents[id(thing)] = thing
            return _resident, (id(thing),)
        return NotImplemented


class _File:
    def __init__(self) -> None:
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        self.size = 0
        weakref.finalize(self, self._file.close)

    def write(self, content: bytes) -> "_Place":
        with self._lock:
            self._file.seek(self.size)
            self._file.write(content)
            self._file.flush()
            self.size += len(content)
        return self, self.size - len(content), len(content)

    def read(self, offset: int, size: int) -> bytes:
        with self._lock:
            self._file.seek(offset)
            return self._file.read(size)


_Place = tuple[_File, int, int]


@dataclass(eq=False)
class _Chunk:
    number: int
    times: list[float]
    content: list[Any] | _Place

    def load(self) -> list[Any]:
        if isinstance(content := self.content, list):
            return content
        return list(pickle.loads(content[0].read(*content[1:])))

    def lies_in(self, file: _File) -> bool:
        return isinstance(self.content, tuple) and self.content[0] is file


class Archive(Generic[Snapshot]):
    """One thread appends, and any may read.

    Once the space is used up, the oldest chunks keep only their first snapshot. When those take a
    quarter of the space, every second one of them goes.
    """

    def __init__(self, most_bytes: int | None = None) -> None:
        self._most_bytes = most_bytes
        self._chunks: list[_Chunk] = []
        self._lock = threading.Lock()
        self._loaded: tuple[_Chunk, list[Snapshot]] | None = None
        self._writer = ThreadPoolExecutor(1)
        self._writes: list[Future[None]] = []
        self._files: list[_File] = []
        self._thinned: _File | None = None
        self._stride = 1
        self._has_warned = False

    @property
    def size(self) -> int:
        """Bytes on disk."""
        return sum(file.size for file in [*self._files, self._thinned] if file)

    def append(self, snapshot: Snapshot) -> None:
        """It replaces the last one, if that is of the same time."""
        with self._lock:
            last = self._chunks[-1] if self._chunks else None
            if last and (last.times[-1] == snapshot.time or len(last.times) < _CHUNK):
                assert isinstance(last.content, list)
                place = len(last.times) - (last.times[-1] == snapshot.time)
                last.content[place:], last.times[place:] = [snapshot], [snapshot.time]
                return
            self._chunks.append(_Chunk(last.number + 1 if last else 0, [snapshot.time], [snapshot]))
        if last:
            self._writes.append(self._writer.submit(self._write, last))
            if len(self._writes) > _MOST_UNWRITTEN:
                self._writes.pop(0).result()

    def at(self, time: float) -> Snapshot | None:
        """The last one up to that time."""
        with self._lock:
            if (index := self._index(time)) < 0:
                return None
            chunk = self._chunks[index]
            place = bisect.bisect_right(chunk.times, time) - 1
        if not (self._loaded and self._loaded[0] is chunk):
            self._loaded = chunk, chunk.load()
        return self._loaded[1][place]

    def after(self, time: float) -> float | None:
        """The next time of which there is a snapshot."""
        with self._lock:
            index = max(self._index(time), 0)
            later = (t for chunk in self._chunks[index : index + 2] for t in chunk.times)
            return next((t for t in later if t > time), None)

    def _index(self, time: float) -> int:
        return bisect.bisect_right(self._chunks, time, key=lambda chunk: chunk.times[0]) - 1

    def _write(self, chunk: _Chunk) -> None:
        try:
            if self._most_bytes is None:
                free = shutil.disk_usage(tempfile.gettempdir()).free
                self._most_bytes = min(MOST_BYTES, free // 4)
            if not self._files or self._files[-1].size > self._most_bytes / _FILES:
                self._files.append(_File())
            chunk.content = self._files[-1].write(_packed(chunk.load()))
            while self.size > self._most_bytes and len(self._files) > 1:
                self._thin_oldest(self._most_bytes // 4)
        except Exception as error:  # The disk is full, or a user's reading cannot be pickled.
            if not self._has_warned:
                log.warning(f"the viewer cannot keep all of the past ({error}); the run goes on")
            self._has_warned = True
            if isinstance(chunk.content, list):
                self._replace({chunk: None})

    def _thin_oldest(self, most_bytes: int) -> None:
        sources = [self._files.pop(0)]
        if self._thinned is None or self._thinned.size > most_bytes:
            if self._thinned:
                sources.append(self._thinned)
                self._stride *= 2
            self._thinned = _File()
        changes: dict[_Chunk, _Chunk | None] = {}
        for chunk in [c for c in list(self._chunks) if any(map(c.lies_in, sources))]:
            changes[chunk] = None
            if chunk.number % self._stride == 0:
                place = self._thinned.write(_packed(chunk.load()[:1]))
                changes[chunk] = _Chunk(chunk.number, chunk.times[:1], place)
        self._replace(changes)

    def _replace(self, changes: dict[_Chunk, _Chunk | None]) -> None:
        with self._lock:
            self._chunks = [new for old in self._chunks if (new := changes.get(old, old))]


def _packed(snapshots: list[Any]) -> bytes:
    _Pickler(packed := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(snapshots)
    return packed.getvalue()
