"""ROS 1 bags of version 2.0, indexed or not (http://wiki.ros.org/Bags/Format/2.0)."""

import io
import re
import struct
from collections.abc import Iterator
from typing import IO, NamedTuple

from hardware.ros.storage.blocks import Block, Channel, Message
from hardware.ros.storage.record_file import RecordFile, read_body
from hardware.unpacking import unpack_chunk, unpack_cut_chunk

MARK = b"#ROSBAG V2.0\n"
# The values of a record's field `op`.
_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\2", b"\5", b"\6", b"\7"
_PAIR = struct.Struct("<II")


class _Record(NamedTuple):
    fields: dict[bytes, bytes]
    body: bytes
    is_whole: bool


class Ros1File(RecordFile[_Record]):
    """The rosbags library reads none without its index, which a recorder writes as it ends."""

    def _extent(self, file: IO[bytes], size: int) -> tuple[int, int, bool]:
        file.seek(len(MARK))
        self._header = next(self._records(file, size)).fields
        if self._header.get(b"encryptor", b"") not in (b"", b"rosbag/NoEncryptor"):
            raise ValueError("it is encrypted")
        self._index = _number(self._header[b"index_pos"])
        return file.tell(), size, 0 < self._index <= size

    def _read_index(self, file: IO[bytes], size: int) -> None:
        if not self._index:
            raise ValueError("no index")
        file.seek(self._index)
        chunks = []
        for fields, body, _ in self._records(file, size):
            if fields[b"op"] == _CONNECTION:
                self._connect(fields, body)
            elif fields[b"op"] == _CHUNK_INFO:
                counts = dict(_PAIR.iter_unpack(body))
                self.counts.update(counts)
                chunks.append((_number(fields[b"chunk_pos"]), _time(fields[b"start_time"]), counts))
        if (
            len(chunks) != _number(self._header[b"chunk_count"])
            or self.counts.keys() - self.channels
        ):
            raise ValueError("the index does not list everything")
        chunks.sort(key=lambda chunk: chunk[0])
        ends = [*(start for start, _, _ in chunks[1:]), self._index]
        for (start, time, counts), end in zip(chunks, ends, strict=True):
            self.blocks.append(Block(start, end, time, set(counts)))

    def _records(self, stream: IO[bytes], end: int) -> Iterator[_Record]:
        at = stream.tell()
        while at < end:
            header_size = _number(stream.read(4))
            at += header_size + 8
            if not header_size or at > end:  # After a power cut, a file may end in zeros.
                raise EOFError("a record is not whole")
            fields, size = _fields(read_body(stream, header_size)), _number(stream.read(4))
            # A chunk's size is filled in once it is full. Unpacked records can be read as they lie.
            is_open = not size and fields.get(b"compression", b"none") != b"none"
            if is_open or at + size > end:
                if fields.get(b"op") == _CHUNK:
                    yield _Record(fields, read_body(stream, end - at), is_whole=False)
                raise EOFError("a record is not whole")
            at += size
            yield _Record(fields, read_body(stream, size), is_whole=True)

    def _messages(self, record: _Record) -> Iterator[Message]:
        inner = iter([record])
        if record.fields[b"op"] == _CHUNK:
            compression, plain = record.fields[b"compression"].decode(), record.body
            if compression != "none":
                plain = (unpack_chunk if record.is_whole else unpack_cut_chunk)(compression, plain)
            inner = self._records(io.BytesIO(plain), len(plain))
        for fields, body, _ in inner:
            if fields[b"op"] == _MESSAGE:
                yield _time(fields[b"time"]), _number(fields[b"conn"]), body
            elif fields[b"op"] == _CONNECTION:
                self._connect(fields, body)

    def _connect(self, fields: dict[bytes, bytes], body: bytes) -> None:
        topic = re.sub("/+", "/", fields[b"topic"].decode(errors="replace")).removesuffix("/")
        kind = _fields(body).get(b"type", b"").decode(errors="replace")
        self.channels[_number(fields[b"conn"])] = Channel(topic, kind, "ros1")


def _fields(header: bytes) -> dict[bytes, bytes]:
    fields, at = {}, 0
    while at < len(header):
        end = at + 4 + _number(header[at : at + 4])
        name, equals, value = header[at + 4 : end].partition(b"=")
        if not equals or end > len(header):
            raise ValueError("a record's header is garbled")
        fields[name], at = value, end
    return fields


def _number(content: bytes) -> int:
    return int.from_bytes(content, "little")


def _time(content: bytes) -> int:
    seconds, nanoseconds = _PAIR.unpack(content)
    return seconds * 10**9 + nanoseconds
