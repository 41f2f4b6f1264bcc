"""The .db3 files of rosbag2. SQLite is never given the chance to write beside the user's file."""

import contextlib
import os
import shutil
import sqlite3
import urllib.parse
from collections.abc import Callable, Iterator, Set
from pathlib import Path
from typing import Any

from driftcore.bounds import MAX_CHUNK_BYTES, check_bytes
from hardware.ros.storage.blocks import Block, Channel, Message, Storage

MARK = b"SQLite format 3\0"
_JOURNALS = "-wal", "-journal"
"""What follows a database's name in those of its write-ahead log and its rollback journal."""
_LAST_ROW = 2**63 - 1
_LEAP = 16
"""Past damage, the search for a row leaps by one part in so many of those missed. It is chosen."""


class SqliteFile(Storage):
    def __init__(self, path: Path, scratch: Callable[[], Path]) -> None:
        """`scratch` gives an empty folder, which lasts as long as this is in use."""
        whole, is_cut = _whole_pages(path.resolve(), scratch)
        super().__init__(whole)
        with self._connected() as database:
            tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            if not {("topics",), ("messages",)} <= set(tables):
                raise ValueError("it has no tables of topics and messages")
            topics = database.execute("SELECT id, name, type, serialization_format FROM topics")
            self.channels = {number: Channel(*map(str, rest)) for number, *rest in topics}
            self._scan(database)
        if is_cut:
            # The rows that are missed after the last one are those that were cut off.
            self.faults = [fault for fault in self.faults if fault.time_ns != self._last_ns]
            self._list_fault(_LAST_ROW, EOFError("pages are missing"))

    def _scan(self, database: sqlite3.Connection) -> None:
        """By row number, since damage to the index of the times would hide whole rows."""
        query = "SELECT rowid, timestamp, topic_id, length(data) FROM messages WHERE rowid"
        row, missed = 0, 0

        def take(condition: str) -> None:
            nonlocal row, missed
            for number, *columns in database.execute(f"{query} {condition}", [row]):
                if number < row or {*map(type, columns)} != {int}:
                    raise sqlite3.DatabaseError("a row is garbled")
                self._list(number, number + 1, *columns)
                row, missed = number + 1, 0

        while row < _LAST_ROW:
            try:
                return take(">= ? ORDER BY rowid")
            except sqlite3.DatabaseError as error:
                if not missed:
                    # Python reads one row ahead, so the last before the damage is asked for alone.
                    with contextlib.suppress(sqlite3.DatabaseError):
                        take("= ?")
                    self._list_fault(row, error)
            leap = 1 + missed // _LEAP
            row, missed = row + leap, missed + leap
        return None

    def _read(self, block: Block, wanted: Set[int]) -> Iterator[Message]:
        query = (
            "SELECT timestamp, topic_id, length(data), "
            f"CASE WHEN length(data) <= {MAX_CHUNK_BYTES} THEN CAST(data AS BLOB) END "
            f"FROM messages WHERE +topic_id IN ({', '.join(map(str, wanted & block.channels))})"
        )
        last = block.end - 1
        with self._connected() as database:
            # The last row comes alone, so that SQLite does not step on into a damaged page.
            for rows in f"rowid >= {block.start} AND rowid < {last}", f"rowid = {last}":
                for time, channel, size, content in database.execute(f"{query} AND {rows}"):
                    check_bytes("a chunk or message", size, MAX_CHUNK_BYTES)
                    yield time, channel, content

    @contextlib.contextmanager
    def _connected(self) -> Iterator[Any]:
        name = urllib.parse.quote(os.fsencode(self.path.as_posix()))
        address = f"file://{'' if name.startswith('/') else '/'}{name}?immutable=1"
        with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
            database.text_factory = lambda text: text.decode(errors="replace")
            # Without this, SQLite refuses a file that is shorter than its header says.
            database.execute("PRAGMA writable_schema = ON")
            yield database


def _whole_pages(path: Path, scratch: Callable[[], Path]) -> tuple[Path, bool]:
    """The file, or a copy with its journals applied and no half page; and whether it is cut off.

    SQLite would read the missing part of a page as zeros, and so change a message unnoticed.
    """
    journals = {end: path.with_name(path.name + end) for end in _JOURNALS}
    journals = {
        end: file for end, file in journals.items() if file.is_file() and file.stat().st_size
    }
    page, stated = _page_and_size(path)
    if journals or path.stat().st_size % page:
        path = Path(shutil.copyfile(path, scratch() / "copy.db3"))
        for end, file in journals.items():
            shutil.copyfile(file, f"{path}{end}")
        if journals:
            with contextlib.closing(sqlite3.connect(path)) as database:
                database.execute("PRAGMA writable_schema = ON")
                database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            page, stated = _page_and_size(path)
        os.truncate(path, path.stat().st_size // page * page)
    return path, path.stat().st_size < stated


def _page_and_size(path: Path) -> tuple[int, int]:
    """In bytes, as the header states them (https://sqlite.org/fileformat.html, section 1.3)."""
    with path.open("rb") as file:
        header = file.read(32)
    page = int.from_bytes(header[16:18])
    page = page if page > 1 else 2**16
    return page, page * int.from_bytes(header[28:32])
