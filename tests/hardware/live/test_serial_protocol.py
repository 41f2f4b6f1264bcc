import math
import shutil
import subprocess

import numpy as np
import pytest

import driftlab
from hardware.clock import DeviceClock
from hardware.live import protocol
from tests.support import ROOT
from tests.support.live import crc, framed

KINDS = {
    "odometry": driftlab.Odometry,
    "imu": driftlab.Imu,
    "laser": driftlab.RangeScan,
    "tags": driftlab.Sightings,
    "lines": driftlab.LineScan,
    "top": driftlab.Blobs,
    "compass": driftlab.Compass,
}


def read(*texts):
    reader = protocol.LineReader(KINDS, DeviceClock("board"))
    lines = protocol.LineSplitter().feed(b"".join(map(framed, texts)))
    return [reader.read(name, fields, 0.01 * k) for k, (name, fields) in enumerate(lines)]


def test_the_checksum_has_the_catalogued_check_value():
    assert protocol.checksum(b"123456789") == crc(b"123456789") == 0x29B1


def test_the_documented_examples_are_sound_lines():
    examples = [s for s in (ROOT / "docs/serial.md").read_bytes().splitlines() if s[:1] == b"$"]
    assert len(examples) >= 4
    assert [framed(line[1:-5].decode()) for line in examples] == [s + b"\n" for s in examples]


def test_each_kind_of_line():
    _, step, gyro, scan, tags, lines, blobs, compass = read(
        f"odometry,1,1,2,{math.pi / 2}",
        f"odometry,1.5,1,2.5,{math.pi / 2}",
        "imu,1.5,1,2,3",
        "laser,1.5,0.5,-0.25,4,,inf",
        "tags,1.5,2,0.1,7,3,0.2,-1",
        "lines,1.5",
        "top,1.5,10,20,99",
        "compass,1.5,0.3",
    )
    assert (*step.motion, step.duration) == pytest.approx((0.5, 0, 0, 0.5))
    assert (gyro.rate.tolist(), np.isnan(gyro.force).all()) == ([1, 2, 3], True)
    assert scan.bearings.tolist() == [0.5, 0.25, 0]
    assert [array.tolist() for array in scan.returns(0, 9)] == [[4], [0.5]]
    assert (tags.ranges.tolist(), tags.ids.tolist()) == ([2, 3], [7, driftlab.UNNAMED])
    assert (len(lines.ranges), blobs.pixels.tolist(), compass.heading) == (0, [[10, 20]], 0.3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("odometri,1,0,0,0", "did you mean 'odometry'"),
        ("odometry,1,0,0", "x, y, yaw"),
        ("tags,1,2,0.1", "range, bearing, id for each"),
        ("tags,1,2,0.1,nan", "whole numbers"),
        ("imu,1,a,b,c", "numbers"),
        ("imu", "a time"),
        ("compass,1.7e15,0", "seconds"),
    ],
)
def test_a_line_that_makes_no_sense_says_why(text, words):
    with pytest.raises(ValueError, match=words):
        read(text)


def test_half_a_line_a_wrong_bit_and_endless_bytes_cost_only_themselves():
    splitter, good = protocol.LineSplitter(), framed("compass,1,0.5")
    stream = [good[5:], good, good[:9], good, good.replace(b"0.5", b"0.7"), b"hello\r\n", b"$"]
    stream += [b"7" * 4096] * 1000 + [good.replace(b"\n", b"\r\n")]
    names = []
    for content in stream:
        names += [name for name, _ in splitter.feed(content)]
        assert len(splitter._held) <= protocol.MAX_LINE_BYTES
    assert (names, splitter.damaged) == (["compass"] * 3, 3)


def test_fuzzed_lines_give_a_reading_or_a_reason():
    rng = np.random.default_rng(0)
    reader, outcomes = protocol.LineReader(KINDS, DeviceClock("board")), set()
    words = ["", "nan", "inf", "-inf", "1e308", "0", "1", "-2.5", "3", "x", "\x1b", "1e-320"]
    for k in range(3000):
        text = ",".join([rng.choice(list(KINDS)), *rng.choice(words, rng.integers(8))])
        for name, fields in protocol.LineSplitter().feed(rng.bytes(9) + framed(text)):
            try:
                outcomes.add(type(reader.read(name, fields, 0.01 * k)))
            except ValueError:
                outcomes.add(ValueError)
    assert outcomes >= {ValueError, *KINDS.values()}


def test_a_board_that_resets_goes_on_in_time_and_makes_no_step(caplog):
    readings = read(
        "odometry,50,0.3,0,0", "odometry,0.1,0,0,0", "compass,0.1,0", "odometry,0.2,0.1,0,0"
    )
    assert [reading.time for reading in readings] == pytest.approx([50, 50.01, 50.01, 50.11])
    assert [readings[1].motion.x, readings[3].motion.x] == [0, 0.1]
    assert ["clock restarted" in record.message for record in caplog.records] == [True]


def test_a_reset_whose_first_stamp_is_zero_makes_no_step():
    assert read("odometry,50,0.3,0,0", "odometry,0,0,0,0")[1].motion.x == 0


def test_stamps_of_a_slow_clock_follow_the_hosts_by_the_least_delay():
    clock, rng = DeviceClock("board", on_host=True), np.random.default_rng(0)
    true = 1e9 + 0.01 * np.arange(1, 20_000)
    arrivals = np.maximum.accumulate(true + 0.002 + rng.exponential(0.01, len(true)))
    times = [clock.time("imu", 0.997 * (t - 1e9), at) for t, at in zip(true, arrivals, strict=True)]
    assert np.all(np.diff(times) >= 0)
    assert np.abs(times - true)[200:].max() < 0.008 < np.median(arrivals - true)


@pytest.mark.skipif(not shutil.which("g++"), reason="needs g++")
def test_the_sketch_speaks_the_protocol_and_stops_by_itself_on_a_pc():
    subprocess.run(["g++", "-Wall", "-Werror", ROOT / "tests/support/arduino_mock.cpp"], check=True)
    orders = protocol.line("drive", [0.25, 0, 0, 0.5]) + b"$drive,0.5,0,0,9*0000\n"
    done = subprocess.run(["./a.out"], input=orders, capture_output=True, check=True)
    assert done.stderr.split() == [b"1", b"127", b"502", b"0"]
    splitter, reader = protocol.LineSplitter(), protocol.LineReader(KINDS, DeviceClock("board"))
    steps = [reader.read(name, fields, 0) for name, fields in splitter.feed(done.stdout)]
    assert (len(steps), splitter.damaged) == (50, 0)
    assert sum(step.motion.x for step in steps) == pytest.approx(0.49, abs=1e-4)
