"""Bags after real life: whatever can be read is played, and the rest is told of."""

import functools
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import zstandard
from mcap.writer import IndexType
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

import driftlab
from hardware.ros.bag_files import BagFiles
from hardware.ros.storage import blocks
from tests.support.bags import odometry
from tests.support.containers import (
    ODOMETRY,
    as_left_by_a_crash,
    recording_db3,
    serialized,
    write_db3,
    write_mcap,
    write_ros1,
)

COUNT = 120
WRITERS = {
    "plain.mcap": functools.partial(write_mcap, chunk_size=9000),
    "zstd.mcap": functools.partial(write_mcap, chunk_size=9000, compression="ZSTD"),
    "lz4.mcap": functools.partial(write_mcap, chunk_size=9000, compression="LZ4"),
    "unchunked.mcap": functools.partial(write_mcap, use_chunking=False),
    "unindexed.mcap": functools.partial(write_mcap, chunk_size=9000, index_types=IndexType.NONE),
    "uncounted.mcap": functools.partial(write_mcap, chunk_size=9000, use_statistics=False),
    "bare.mcap": functools.partial(write_mcap, repeat_channels=False, repeat_schemas=False),
    "run.db3": write_db3,
    "plain.bag": functools.partial(write_ros1, chunk_size=9000),
    "bz2.bag": functools.partial(write_ros1, chunk_size=9000, compression="BZ2"),
    "lz4.bag": functools.partial(write_ros1, chunk_size=9000, compression="LZ4"),
}


@functools.cache
def drive(ros=2):
    """At 1 m/s along x, ten times a second."""
    return serialized([odometry(k / 10, (k / 10, 0, 0)) for k in range(COUNT)], ros)


def rows_for(name):
    return drive(1 if name.endswith(".bag") else 2)


def played(path):
    return [content for _, _, content in BagFiles(Path(path)).messages(["/odom"])]


def contents(rows):
    return [row[-1] for row in rows]


def reach(path):
    return driftlab.replay(path, "dead-reckoning").tracks["dead-reckoning"].poses[-1, 0]


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCK_BYTES", 9000)


@pytest.mark.parametrize("name", WRITERS)
def test_messages_written_out_of_order_play_in_order_of_arrival(name, rng, caplog):
    rows = rows_for(name)
    order = np.argsort(np.arange(COUNT) + rng.normal(0, 20, COUNT))
    assert played(WRITERS[name](name, [rows[k] for k in order])) == contents(rows)
    assert caplog.text == ""


@pytest.mark.parametrize("name", ["plain.mcap", "unchunked.mcap", "run.db3"])
def test_foreign_topics_are_listed_and_the_rest_plays(cli, name):
    time = drive()[5][0]
    foreign = [
        (time, "/go/_action/feedback", "nav2_msgs/action/Go_FeedbackMessage", "cdr", b"\0\1\0\0"),
        (time, "/diary", "", "json", b"{}"),
        *[(time, topic, ODOMETRY, "json", b"{}") for topic in ("/a", "/odom")] * 200,
        (time, "/odom", "std_msgs/msg/Empty", "cdr", b"\0\1\0\0\0"),
    ]
    bag = WRITERS[name](name, foreign + drive())
    status, out, _ = cli("inspect", bag, "--json")
    found = json.loads(out)
    assert (status, found["streams"]["odometry"]["count"]) == (0, COUNT)
    types = {channel["name"]: channel["type"] for channel in found["channels"]}
    assert (len(types), types["/a"], types["/diary"]) == (
        6,
        f"{ODOMETRY} in json",
        "unknown in json",
    )


@pytest.mark.parametrize(
    ("profile", "ros", "kind"),
    [("", 2, ODOMETRY), ("", 2, "nav_msgs::msg::Odometry"), ("ros1", 1, "nav_msgs/Odometry")],
)
def test_an_mcap_is_read_by_its_channels_whatever_its_profile(profile, ros, kind):
    rows = [(time, topic, kind, *rest) for time, topic, _, *rest in drive(ros)]
    assert reach(write_mcap("run.mcap", rows, profile)) == pytest.approx(11.9)


@pytest.mark.parametrize("name", ["plain.mcap", "run.db3", "plain.bag"])
@pytest.mark.parametrize(
    "word", ["run#2", "my%20bag", "a?mode=rw&b", "c:d\\e", "[ü] '走'*\n", os.fsdecode(b"\xe9")]
)
def test_any_character_may_be_in_the_path(name, word, caplog):
    file = Path(word, f"{word}_0{Path(name).suffix}")
    file.parent.mkdir()
    WRITERS[name](name, rows_for(name)[:3]).rename(file)
    if word.isprintable():
        listing = {"rosbag2_bagfile_information": {"relative_file_paths": [file.name]}}
        Path(word, "metadata.yaml").write_text(json.dumps(listing))
    assert played(file) == played(word) == contents(rows_for(name)[:3])
    assert caplog.text == ""


@pytest.mark.parametrize("name", WRITERS)
def test_cut_anywhere_it_plays_up_to_the_cut_and_says_so(name, caplog):
    rows = contents(rows_for(name))
    whole = WRITERS[name](name, rows_for(name)).read_bytes()
    for size in np.linspace(0.45, 0.97, 9) * len(whole):
        caplog.clear()
        Path(name).write_bytes(kept := whole[: int(size)])
        found = played(name)
        assert found == rows[: len(found)]
        if name.endswith(".db3"):
            kept = kept[: len(kept) // 4096 * 4096]
        # Where messages are stored as they are, those that are left can be counted.
        assert len(found) >= max(sum(row in kept for row in rows), 12)
        (warning,) = caplog.messages
        assert warning.startswith(f"{name}: was cut off {(len(found) - 1) / 10:.1f} s into")


def test_a_db3_whose_inner_pages_were_cut_off_gives_its_rows_however_long(rng, caplog):
    """With small pages its tree grows deep, and the long rows spill onto overflow pages."""
    rows = [(k, "/odom", ODOMETRY, "cdr", b"\0" + rng.bytes(7 * k)) for k in range(300)]
    with recording_db3("run.db3", "page_size = 512") as (add, _):
        add(rows)
    whole = Path("run.db3").read_bytes()
    for share in 0.02, 0.05, 0.5, 0.99:
        Path("run.db3").write_bytes(kept := whole[: int(share * len(whole))])
        found, there = played("run.db3"), sum(row[-1][:8] in kept for row in rows)
        assert found == contents(rows)[: len(found)]
        assert there - 3 <= len(found) <= there
    assert "damaged" not in caplog.text


def test_a_chunk_that_was_cut_between_two_messages_is_told_of_once(caplog):
    whole, last = write_mcap("run.mcap", drive()).read_bytes(), drive()[40][-1]
    Path("run.mcap").write_bytes(whole[: whole.index(last) + len(last)])
    assert (played("run.mcap"), len(caplog.messages)) == (contents(drive()[:41]), 1)


@pytest.mark.parametrize("name", ["plain.mcap", "run.db3", "plain.bag"])
@pytest.mark.parametrize("size", [0, 10, 60])
def test_with_no_message_left_it_is_one_line(cli, name, size):
    os.truncate(WRITERS[name](name, rows_for(name)), size)
    assert cli("inspect", name).is_refusal(name, "cannot be read as a bag")


@pytest.mark.parametrize("name", ["zstd.mcap", "unindexed.mcap", "run.db3", "bz2.bag", "lz4.bag"])
def test_damage_in_the_middle_costs_only_what_it_hit(name, caplog):
    rows = contents(rows_for(name))
    content = bytearray(WRITERS[name](name, rows_for(name)).read_bytes())
    middle = len(content) // 2
    if name.endswith(".db3"):
        at = content.index(rows[60]) // 4096 * 4096
    elif name == "unindexed.mcap":
        at = content.index(rows[60])
    else:
        at = 30 + content.index(
            {"z": b"zstd", "b": b"BZh", "l": b"\x04\x22\x4d\x18"}[name[0]], middle
        )
    content[at : at + 16] = b"\xff" * 16
    Path(name).write_bytes(content)
    found = played(name)
    assert [row for row in rows if row in found] == found
    assert (COUNT - 15 <= len(found) < COUNT, found[-1]) == (True, rows[-1])
    assert [f"{name}: is damaged" in warning for warning in caplog.messages] == [True]


@pytest.mark.parametrize("name", WRITERS)
def test_garbled_at_random_it_plays_or_is_refused(name, rng):
    whole, lengths = WRITERS[name](name, rows_for(name)[:30]).read_bytes(), []
    for _ in range(25):
        content = np.frombuffer(whole, np.uint8).copy()
        content[rng.integers(len(whole), size=20)] = rng.integers(256, size=20)
        Path(name).write_bytes(content.tobytes())
        try:
            lengths.append(len(played(name)))
        except driftlab.InputError:
            continue
    assert 0 < max(lengths) <= 30


@pytest.mark.parametrize("name", ["plain.bag", "bz2.bag", "lz4.bag"])
def test_a_ros_1_bag_that_was_never_closed_plays_whole(name, caplog):
    active = as_left_by_a_crash(WRITERS[name](name, drive(1)))
    assert played(active) == contents(drive(1))
    assert "was cut off 11.9 s" in caplog.text
    assert reach(active) == pytest.approx(11.9)


@pytest.mark.parametrize("name", ["plain.mcap", "run.db3", "plain.bag"])
@pytest.mark.parametrize("metadata", [None, "", "rosbag2_bagfile_information: {rel"])
@pytest.mark.parametrize("left", [0, 0.8])
def test_a_split_bag_plays_up_to_the_cut_in_its_last_file(name, metadata, left, caplog):
    rows, suffix = rows_for(name), Path(name).suffix
    for number in range(11):
        date = f"_2024-05-06-10-{number:02}-00" * (suffix == ".bag")
        some = rows[5 * number : 5 * number + 5 if number < 10 else None]
        last = WRITERS[name](f"bag/run{date}_{number}{suffix}", some)
    os.truncate(last, int(left * last.stat().st_size))
    if metadata is not None:
        Path("bag/metadata.yaml").write_text(metadata)
    found = played("bag")
    assert found == contents(rows)[: len(found)]
    assert len(found) > 90 if left else len(found) == 50
    assert last.name in caplog.messages[-1]


def test_a_recorder_that_died_while_it_packed_a_file(caplog):
    for number in range(3):
        file = write_db3(f"bag/run_{number}.db3", drive()[40 * number : 40 * number + 40])
        packed = zstandard.compress(file.read_bytes())
        if number < 2:
            Path(f"{file}.zstd").write_bytes(packed[: 100 if number else None])
    Path("bag/run_0.db3").unlink()
    assert (played("bag"), caplog.text) == (contents(drive()), "")


def test_files_that_are_missing_or_not_listed_are_told_of(caplog):
    for number in 0, 2, 3:
        write_mcap(f"bag/run_{number}.mcap", drive()[number : number + 1])
    expected = [drive()[number][-1] for number in (0, 2, 3)]
    assert played("bag") == expected
    assert "lacks the file before run_2.mcap" in caplog.text
    names = [f"bag\\run_{number}.mcap" for number in range(3)]
    listing = {"rosbag2_bagfile_information": {"relative_file_paths": names}}
    Path("bag/metadata.yaml").write_text(json.dumps(listing))
    assert played("bag") == expected
    assert "run_1.mcap, which is missing" in caplog.text
    assert "does not list run_3.mcap" in caplog.text


def test_two_recordings_in_one_folder_are_not_joined(cli):
    for hour in 10, 11:
        write_ros1(f"bags/run_2024-05-06-{hour}-00-00_0.bag", drive(1)[:2])
    assert cli("inspect", "bags").is_refusal("holds 2 bags")


def state_of(folder):
    files = [folder, *folder.iterdir()]
    return {f: (f.stat().st_mtime_ns, f.is_file() and f.read_bytes()) for f in files}


@pytest.mark.parametrize("journal", ["wal", "wal with no checkpoint", "rollback"])
def test_a_journal_is_applied_and_the_users_files_stay_as_they_are(journal, caplog):
    mode = "journal_mode = " + ("DELETE" if journal == "rollback" else "WAL")
    with recording_db3("live/run_0.db3", mode, "cache_size = 2") as (add, database):
        add(drive()[:50])
        if journal == "wal":
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        add(drive()[50:])
        add(drive(), commit=False)
        folder = Path(shutil.copytree("live", "crashed"))
    assert len(list(folder.iterdir())) > 1
    for path in (*folder.iterdir(), folder):
        path.chmod(0o555)
    before = state_of(folder)
    assert (played(folder), caplog.text) == (contents(drive()), "")
    assert state_of(folder) == before


@pytest.mark.parametrize(
    "name", ["ros1-husky-imu", "ros1-mit-racecar", "ros2-mcap-simulated", "ros2-turtlebot4-olin"]
)
def test_real_bags_give_the_messages_that_rosbags_finds(data, name):
    (file,) = (f for f in data(name).rglob("*") if f.suffix in (".bag", ".mcap", ".db3"))
    with AnyReader([file], default_typestore=get_typestore(Stores.EMPTY)) as reader:
        theirs = [(c.topic, time / 1e9, bytes(raw)) for c, time, raw in reader.messages()]
    files = BagFiles(file)
    ours = list(files.messages([connection.topic for connection in files.connections()]))
    assert [time for _, time, _ in ours] == [time for _, time, _ in theirs]
    assert sorted(ours) == sorted(theirs)
