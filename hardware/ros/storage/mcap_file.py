"""MCAP files of any profile, chunked or not (https://mcap.dev/spec)."""

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode

from hardware.ros.storage.blocks import Block, Channel, Message
from hardware.ros.storage.record_file import RecordFile, read_body
from hardware.unpacking import unpack_chunk, unpack_cut_chunk

MARK = b"\x89MCAP0\r\n"
_RECORD = struct.Struct("<BQ")
"""The opcode, and the length of the body."""
_MESSAGE = struct.Struct("<H4xQ8x")
"""The channel and the log time."""
_CHUNK = struct.Struct("<16xQII")
"""The unpacked size, its checksum, and the length of the compression's name."""
_FOOTER = struct.Struct("<9xQ8xI")
"""Where the summary starts, and its checksum."""
_PARSED: dict[int, Any] = {
    Opcode.SCHEMA: records.Schema,
    Opcode.CHANNEL: records.Channel,
    Opcode.STATISTICS: records.Statistics,
    Opcode.CHUNK_INDEX: records.ChunkIndex,
}
_USED = {Opcode.MESSAGE, Opcode.CHUNK, *_PARSED}


class McapFile(RecordFile[tuple[int, bytes]]):
    """The mcap library's readers stop at the first damage, and unpack chunks with no limit."""

    def __init__(self, path: Path) -> None:
        self._types: dict[int, str] = {}
        super().__init__(path)

    def _extent(self, file: IO[bytes], size: int) -> tuple[int, int, bool]:
        file.seek(size - len(MARK))
        is_closed = size > len(MARK) and file.read() == MARK
        return len(MARK), size - len(MARK) * is_closed, is_closed

    def _read_index(self, file: IO[bytes], size: int) -> None:
        footer = file.seek(size - len(MARK) - _FOOTER.size)
        start, checksum = _FOOTER.unpack(file.read(_FOOTER.size))
        if file.read() != MARK or not 0 < start <= footer:
            raise ValueError("no summary")
        file.seek(start)
        summary = read_body(file, size - len(MARK) - 4 - start)  # The checksum covers up to itself.
        _check(summary, checksum)
        stream = io.BytesIO(summary)
        found = [self._parse(*record) for record in self._records(stream, footer - start)]
        for record in found:
            if isinstance(record, records.Statistics):
                self.counts.update(record.channel_message_counts)
            elif isinstance(record, records.ChunkIndex):
                at, channels = record.chunk_start_offset, record.message_index_offsets
                block = at, at + record.chunk_length, record.message_start_time
                self.blocks.append(Block(*block, set(channels or self.channels)))
        if not (self._types and self.blocks and self.counts) or self.counts.keys() - self.channels:
            raise ValueError("the summary does not list everything")

    def _records(self, stream: IO[bytes], end: int) -> Iterator[tuple[int, bytes]]:
        at = stream.tell()
        while at < end:
            opcode, size = _RECORD.unpack(stream.read(_RECORD.size).ljust(_RECORD.size, b"\xff"))
            at += _RECORD.size + size
            if not opcode or at > end:  # After a power cut, a file may end in zeros.
                if opcode == Opcode.CHUNK:
                    yield opcode, read_body(stream, max(end - stream.tell(), 0))
                raise EOFError("a record is not whole")
            if opcode in _USED:
                yield opcode, read_body(stream, size)
            else:
                stream.seek(at)

    def _messages(self, record: tuple[int, bytes]) -> Iterator[Message]:
        inner = iter([record])
        if record[0] == Opcode.CHUNK:
            plain, size = _unpacked(record[1])
            inner = self._records(io.BytesIO(plain), size)
        for opcode, body in inner:
            if opcode == Opcode.MESSAGE:
                channel, time = _MESSAGE.unpack_from(body)
                yield time, channel, body[_MESSAGE.size :]
            elif opcode in (Opcode.SCHEMA, Opcode.CHANNEL):
                self._parse(opcode, body)

    def _parse(self, opcode: int, body: bytes) -> Any:
        record = _PARSED[opcode].read(ReadDataStream(io.BytesIO(body)))
        if opcode == Opcode.SCHEMA:
            self._types[record.id] = record.name
        elif opcode == Opcode.CHANNEL:
            kind = self._types.get(record.schema_id, "")
            self.channels[record.id] = Channel(record.topic, kind, record.message_encoding)
        return record


def _unpacked(chunk: bytes) -> tuple[bytes, int]:
    """Its records and their length. A chunk that was cut off gives its start, unchecked."""
    if len(chunk) < _CHUNK.size:
        raise EOFError("a record is not whole")
    size, checksum, name_length = _CHUNK.unpack_from(chunk)
    name_end = _CHUNK.size + name_length
    compression = chunk[_CHUNK.size : name_end].decode(errors="replace")
    length = int.from_bytes(chunk[name_end : name_end + 8], "little")
    plain = packed = chunk[name_end + 8 :][:length]
    if not 0 < len(packed) == length:
        plain = unpack_cut_chunk(compression, packed) if compression and packed else packed
        return plain, len(plain)
    if compression:
        plain = unpack_chunk(compression, packed, size)
    if len(plain) != size:
        raise ValueError("a chunk has the wrong size")
    _check(plain, checksum)
    return plain, size


def _check(content: bytes, checksum: int) -> None:
    if checksum and zlib.crc32(content) != checksum:
        raise ValueError("a checksum is wrong")
