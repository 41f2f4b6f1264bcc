"""A file of records with lengths, some of them chunks of further records: MCAP, and ROS 1's bag."""

from abc import abstractmethod
from collections.abc import Iterator, Set
from pathlib import Path
from typing import IO, Generic, TypeVar

from driftcore.bounds import MAX_CHUNK_BYTES, check_bytes
from hardware.ros.storage.blocks import Block, Message, Storage

Record = TypeVar("Record")


class RecordFile(Storage, Generic[Record]):
    """Its index lists the blocks. One that has none, or a damaged one, is read through once."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        size = path.stat().st_size
        with path.open("rb") as file:
            start, end, is_closed = self._extent(file, size)
            try:
                self._read_index(file, size)
            except Exception:  # Damaged bytes can make a parser raise anything.
                self.channels.clear()
                self.counts.clear()
                self.blocks.clear()
                file.seek(start)
                self._scan(file, end, is_closed=is_closed)

    @abstractmethod
    def _extent(self, file: IO[bytes], size: int) -> tuple[int, int, bool]:
        """Where the records start and end, and whether the writer finished the file."""

    @abstractmethod
    def _read_index(self, file: IO[bytes], size: int) -> None:
        """Fill in the channels, counts and blocks, or raise."""

    @abstractmethod
    def _records(self, stream: IO[bytes], end: int) -> Iterator[Record]:
        """From the stream's place on. Of a chunk that is cut off, what there is comes too."""

    @abstractmethod
    def _messages(self, record: Record) -> Iterator[Message]:
        """Those that a record is or holds. Channels are noted on the way."""

    def _read(self, block: Block, wanted: Set[int]) -> Iterator[Message]:
        with self.path.open("rb") as file:
            file.seek(block.start)
            for record in self._records(file, block.end):
                yield from (each for each in self._messages(record) if each[1] in wanted)

    def _scan(self, file: IO[bytes], size: int, *, is_closed: bool) -> None:
        start = file.tell()
        try:
            for record in self._records(file, size):
                end = file.tell()
                try:
                    for time, channel, content in self._messages(record):
                        self._list(start, end, time, channel, len(content))
                except Exception as error:
                    if end >= size:
                        raise
                    self._list_fault(start, ValueError(error) if type(error) is EOFError else error)
                start = end
            if not is_closed:
                raise EOFError("it was never closed")
        except Exception as error:
            self._list_fault(min(start, size - 1), error)  # A cut chunk may have seemed whole.


def read_body(stream: IO[bytes], size: int) -> bytes:
    check_bytes("a chunk or message", size, MAX_CHUNK_BYTES)
    return stream.read(size)
