"""The .db3 files of rosbag2. SQLite is never given the chance to write beside the user's file."""

import contextlib
import os
import shutil
import sqlite3
import struct
import urllib.parse
from collections import Counter
from collections.abc import Callable, Iterator, Set
from pathlib import Path
from typing import Any

from driftcore.bounds import MAX_CHUNK_BYTES, check_bytes
from hardware.ros.storage.blocks import Block, Channel, Fault, Message, Storage
from hardware.ros.storage.sqlite_pages import Pages

MARK = b"SQLite format 3\0"
_JOURNALS = "-wal", "-journal"
"""What follows a database's name in those of its write-ahead log and its rollback journal."""


class SqliteFile(Storage):
    """Its blocks are ranges of rows; or of pages, if it is cut off or damaged."""

    def __init__(self, path: Path, scratch: Callable[[], Path]) -> None:
        """`scratch` gives an empty folder, which lasts as long as this is in use."""
        super().__init__(_with_journals_applied(path.resolve(), scratch))
        self._by_pages = False
        with self._connected() as database, self.path.open("rb") as file:
            tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            if not {("topics",), ("messages",)} <= set(tables):
                raise ValueError("it has no tables of topics and messages")
            pages = Pages(file)
            if pages.is_cut:
                self._scan_pages(pages)
                self._list_fault(pages.count + 1, EOFError("pages are missing"))
            else:
                try:
                    self._scan_rows(database)
                except sqlite3.DatabaseError as error:
                    self._list_fault(0, error)
                    self._scan_pages(pages)
            self._read_topics(database)

    def _read_topics(self, database: sqlite3.Connection) -> None:
        query = "SELECT id, name, type, serialization_format FROM topics"
        try:
            rows = database.execute(query).fetchall()
        except sqlite3.DatabaseError as error:
            rows = []
            for number in self.counts:
                with contextlib.suppress(sqlite3.DatabaseError):
                    rows += database.execute(f"{query} WHERE id = ?", [number]).fetchall()
            if not rows:
                raise
            if len(rows) < len(self.counts):
                self.faults.append(Fault(None, error))
        self.channels = {number: Channel(*map(str, rest)) for number, *rest in rows}

    def _scan_rows(self, database: sqlite3.Connection) -> None:
        query = "SELECT rowid, timestamp, topic_id, length(data) FROM messages ORDER BY rowid"
        for number, *columns in database.execute(query):
            if {*map(type, columns)} != {int}:
                raise sqlite3.DatabaseError("a row is garbled")
            self._list(number, number + 1, *columns)

    def _scan_pages(self, pages: Pages) -> None:
        self._by_pages, self.blocks, self.counts = True, [], Counter()
        for number in range(2, pages.count + 1):
            try:
                for time, channel, content in pages.messages(number):
                    self._list(number, number + 1, time, channel, len(content))
            except (IndexError, ValueError, struct.error):
                self._list_fault(number, ValueError("a page is garbled"))

    def _read(self, block: Block, wanted: Set[int]) -> Iterator[Message]:
        if self._by_pages:
            with self.path.open("rb") as file:
                pages = Pages(file)
                for number in range(block.start, block.end):
                    yield from (each for each in pages.messages(number) if each[1] in wanted)
            return
        query = (
            "SELECT timestamp, topic_id, length(data), "
            f"CASE WHEN length(data) <= {MAX_CHUNK_BYTES} THEN CAST(data AS BLOB) END "
            f"FROM messages WHERE +topic_id IN ({', '.join(map(str, wanted & block.channels))}) "
            "AND rowid BETWEEN ? AND ?"
        )
        with self._connected() as database:
            for time, channel, size, content in database.execute(
                query, [block.start, block.end - 1]
            ):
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


def _with_journals_applied(path: Path, scratch: Callable[[], Path]) -> Path:
    """The file itself if it has none, and else a copy."""
    journals = {end: path.with_name(path.name + end) for end in _JOURNALS}
    journals = {
        end: file for end, file in journals.items() if file.is_file() and file.stat().st_size
    }
    if not journals:
        return path
    copy = Path(shutil.copyfile(path, scratch() / "copy.db3"))
    for end, file in journals.items():
        shutil.copyfile(file, f"{copy}{end}")
    with contextlib.closing(sqlite3.connect(copy)) as database:
        database.execute("PRAGMA writable_schema = ON")
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    return copy
