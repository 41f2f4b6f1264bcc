"""What the containers share: a file is a list of blocks, which are merged in order of arrival."""

import heapq
import itertools
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Set
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from driftcore.bounds import MAX_CHUNK_BYTES

_BLOCK_BYTES = 2**20
"""Messages that no index lists are grouped into blocks of about this size. It is chosen."""
_MESSAGE_BYTES = 100
"""Roughly what a message takes in memory beside its content."""

Message = tuple[int, int, bytes]
"""The time of arrival in nanoseconds, the channel's number, and the content."""


class Channel(NamedTuple):
    topic: str
    type: str
    encoding: str


class Fault(NamedTuple):
    time_ns: int | None
    """When the last message before it arrived, if there is one."""
    error: Exception
    """An EOFError if the file was cut off there."""


@dataclass(slots=True)
class Block:
    start: int
    end: int
    """It is a range of byte offsets, or of row numbers."""
    first_ns: int
    """The earliest arrival in it."""
    channels: set[int]
    is_flawed: bool = False
    """Whether the file's `faults` already tell of damage in it."""


class Storage(ABC):
    """Constructing one lists its channels and blocks. No file stays open between reads."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self.channels: dict[int, Channel] = {}
        self.counts: Counter[int] = Counter()
        self.blocks: list[Block] = []
        self.faults: list[Fault] = []
        """What was found wrong while the blocks were listed."""
        self._room, self._last_ns = 0, 0

    def messages(self, wanted: Set[int], on_fault: Callable[[Fault], None]) -> Iterator[Message]:
        """In order of arrival, and of writing where that is equal. Damage costs only its block.

        If the blocks that overlap in time outgrow `MAX_CHUNK_BYTES`, the order gives way.
        """
        waiting: list[tuple[int, int, int, int, bytes]] = []
        held, places = 0, itertools.count()
        blocks = sorted(self.blocks, key=lambda block: block.first_ns)
        for block in (*(b for b in blocks if not wanted.isdisjoint(b.channels)), None):
            while waiting and (
                not block or waiting[0][0] < block.first_ns or held > MAX_CHUNK_BYTES
            ):
                time, _, _, channel, content = heapq.heappop(waiting)
                held -= len(content) + _MESSAGE_BYTES
                yield time, channel, content
            if not block:
                return
            try:
                for time, channel, content in self._read(block, wanted):
                    heapq.heappush(waiting, (time, block.start, next(places), channel, content))
                    held += len(content) + _MESSAGE_BYTES
            except Exception as error:  # Damaged bytes can make a parser raise anything.
                if not block.is_flawed:
                    on_fault(Fault(block.first_ns, error))

    @abstractmethod
    def _read(self, block: Block, wanted: Set[int]) -> Iterator[Message]:
        """The block's messages of those channels, as they were written."""

    def _list(self, start: int, end: int, time: int, channel: int, size: int) -> None:
        """Note the next message, which is in the record or row from `start` to `end`."""
        if not self.blocks or (self._room <= 0 and start >= self.blocks[-1].end):
            self.blocks.append(Block(start, end, time, set()))
            self._room = _BLOCK_BYTES
        block = self.blocks[-1]
        block.end, block.first_ns = end, min(block.first_ns, time)
        block.channels.add(channel)
        self.counts[channel] += 1
        self._room -= size + _MESSAGE_BYTES
        self._last_ns = time

    def _list_fault(self, start: int, error: Exception) -> None:
        """Note damage in the record or row at `start`. The next message begins a new block."""
        self.faults.append(Fault(self._last_ns if self.blocks else None, error))
        if self.blocks and start < self.blocks[-1].end:
            self.blocks[-1].is_flawed = True
        self._room = 0
