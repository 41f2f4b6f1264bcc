"""Bag files as recorders leave them, written by the mcap library, by SQLite and by rosbags."""

import contextlib
import sqlite3
from pathlib import Path

from mcap.writer import CompressionType, Writer
from rosbags import rosbag1

from tests.support.bags import EPOCH, STORES, filled

ODOMETRY = "nav_msgs/msg/Odometry"


def serialized(messages, ros=2):
    """Rows of arrival in nanoseconds, topic, type, encoding and content, in the order given."""
    store = STORES[ros]
    serialize, encoding = (
        (store.serialize_ros1, "ros1") if ros == 1 else (store.serialize_cdr, "cdr")
    )
    return [
        (
            int(EPOCH) * 10**9 + round(arrival * 1e9),
            topic,
            kind,
            encoding,
            bytes(serialize(filled(store, kind, keys), kind)),
        )
        for arrival, topic, kind, keys in messages
    ]


def _placed(name):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    return Path(name)


def write_mcap(name, rows, profile="ros2", compression="NONE", **options):
    """No type has a definition, and a type that is empty has no schema."""
    channels = {}
    with _placed(name).open("wb") as file:
        writer = Writer(file, compression=CompressionType[compression], **options)
        writer.start(profile, "a recorder")
        for time, *channel, content in rows:
            topic, kind, encoding = key = tuple(channel)
            if key not in channels:
                schema = writer.register_schema(kind, "unknown", b"") if kind else 0
                channels[key] = writer.register_channel(topic, encoding, schema)
            writer.add_message(channels[key], time, content, time)
        writer.finish()
    return Path(name)


@contextlib.contextmanager
def recording_db3(name, *pragmas):
    """Gives a function that adds rows and commits them, and the connection."""
    with contextlib.closing(sqlite3.connect(_placed(name))) as database:
        for pragma in ("synchronous = OFF", *pragmas):
            database.execute(f"PRAGMA {pragma}")
        database.executescript(
            "CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type, serialization_format);"
            "CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data BLOB);"
            "CREATE INDEX timestamp_idx ON messages (timestamp ASC);"
        )
        topics = {}

        def add(rows, *, commit=True):
            for time, *channel, content in rows:
                if (key := tuple(channel)) not in topics:
                    insert = "INSERT INTO topics VALUES (NULL, ?, ?, ?)"
                    topics[key] = database.execute(insert, key).lastrowid
                insert = "INSERT INTO messages VALUES (NULL, ?, ?, ?)"
                database.execute(insert, (topics[key], time, content))
            if commit:
                database.commit()

        yield add, database


def write_db3(name, rows):
    with recording_db3(name) as (add, _):
        add(rows)
    return Path(name)


def write_ros1(name, rows, compression=None, chunk_size=2**20):
    writer, connections = rosbag1.Writer(_placed(name)), {}
    writer.chunk_threshold = chunk_size
    if compression:
        writer.set_compression(writer.CompressionFormat[compression])
    with writer:
        for time, topic, kind, _, content in rows:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=STORES[1])
            writer.write(connections[topic], time, content)
    return Path(name)


def as_left_by_a_crash(bag):
    """A ROS 1 bag as its recorder has it: no index, and zeros for the sizes of the last chunk."""
    with rosbag1.Reader(bag) as reader:
        start = max(reader.chunks)
        last = reader.chunks[start]
    content = bytearray(bag.read_bytes()[: last.datapos + last.datasize])
    content[last.datapos - 4 : last.datapos] = bytes(4)
    for field, size, after in (b"index_pos=", 8, 0), (b"chunk_count=", 4, 0), (b"size=", 4, start):
        at = content.index(field, after) + len(field)
        content[at : at + size] = bytes(size)
    bag.unlink()
    active = bag.with_name(bag.name + ".active")
    active.write_bytes(content)
    return active
