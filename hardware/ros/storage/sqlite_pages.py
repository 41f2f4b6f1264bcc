"""Reads rosbag2's messages straight from the leaves of a database that SQLite calls malformed.

SQLite reaches a leaf only through pages that were added after it, so a cut can hide every row.
The layout is that of https://sqlite.org/fileformat.html, sections 1.3, 1.6, 1.7 and 2.1.
"""

import struct
from collections.abc import Iterator
from typing import IO

from driftcore.bounds import MAX_CHUNK_BYTES, check_bytes
from hardware.ros.storage.blocks import Message

_TABLE_LEAF = 13
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}
"""By serial type. Those with no bytes stand for 0 and 1."""
_FIRST_BLOB_TYPE = 12


class Pages:
    def __init__(self, file: IO[bytes]) -> None:
        self._file, header = file, file.read(32).ljust(32, b"\0")
        size = int.from_bytes(header[16:18])
        self._size = size if size > 1 else 2**16
        self._usable = self._size - header[20]
        self.count = file.seek(0, 2) // self._size
        """Those that are whole. They are numbered from 1."""
        self.is_cut = self.count < int.from_bytes(header[28:32])

    def messages(self, number: int) -> Iterator[Message]:
        """The rows of that page that are an id, two integers and a blob; but none that is cut."""
        page = self._page(number)
        if page[0] != _TABLE_LEAF:
            return
        for at in struct.unpack_from(f">{int.from_bytes(page[3:5])}H", page, 8):
            if (row := self._payload(page, at)) and (message := _as_message(row)):
                yield message

    def _page(self, number: int) -> bytes:
        self._file.seek((number - 1) * self._size)
        return self._file.read(self._usable)

    def _payload(self, page: bytes, at: int) -> bytes | None:
        """Of the cell at `at`, with what has spilt onto overflow pages."""
        size, at = _varint(page, at)
        _, at = _varint(page, at)
        if size <= self._usable - 35:
            return page[at : at + size]
        check_bytes("a chunk or message", size, MAX_CHUNK_BYTES)
        least = (self._usable - 12) * 32 // 255 - 23
        local = least + (size - least) % (self._usable - 4)
        local = local if local <= self._usable - 35 else least
        payload, link = bytearray(page[at : at + local]), page[at + local : at + local + 4]
        while len(payload) < size:
            if not 1 < (number := int.from_bytes(link)) <= self.count:
                return None
            overflow = self._page(number)
            link = overflow[:4]
            payload += overflow[4:]
        return bytes(payload[:size])


def _as_message(row: bytes) -> Message | None:
    (start, at), types = _varint(row, 0), list[int]()
    while at < start and len(types) < 5:
        serial_type, at = _varint(row, at)
        types.append(serial_type)
    if len(types) != 4 or types[0] or not {*types[1:3]} <= _INTEGER_BYTES.keys():
        return None
    numbers = []
    for serial_type in types[1:3]:
        size = _INTEGER_BYTES[serial_type]
        numbers.append(int.from_bytes(row[at : at + size], signed=True) + (serial_type == 9))
        at += size
    is_whole = types[3] == _FIRST_BLOB_TYPE + 2 * (len(row) - at)
    return (numbers[1], numbers[0], row[at:]) if is_whole else None


def _varint(content: bytes, at: int) -> tuple[int, int]:
    """Its value, and where it ends."""
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | content[end] & 0x7F
        if content[end] < 0x80:
            return value, end + 1
    return value << 8 | content[at + 8], at + 9
