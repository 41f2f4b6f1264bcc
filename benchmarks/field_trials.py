"""The latency of a fast serial stream and of the pose output, and the cost of reading long bags."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import driftlab
from benchmarks import pose_latency
from benchmarks.measure import ROOT, Row, command
from hardware.ros import messages
from hardware.ros.encoding import Encoder

# The lines that are read from the serial stream; chosen.
_SAMPLES = 10_000
# Each stamp is the moment of writing, and the rate about z counts the lines.
_BOARD = """
import os, sys, time
from hardware.live.protocol import line
began = time.monotonic()
for count in range(10**6):
    time.sleep(max(began + count / 1000 - time.monotonic(), 0))
    os.write(int(sys.argv[1]), line("imu", [time.monotonic(), 0, 0, count / 1e6, 0, 0, 9.8]))
"""


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        yield from _serial_rows(Path(scratch))
        yield from pose_latency.rows()
        for storage in "bag", "db3", "mcap":
            bags = [_write_bag(Path(scratch, f"{s}.{storage}"), s) for s in (60, 600)]
            mcl = "--estimator", "mcl", "--map", "office", "--start", "3,2.5,90"
            for verb, words in ("inspect", ()), ("replay", mcl):
                short, long = (command(verb, bag, *words).peak_mb for bag in bags)
                yield Row(
                    f"{verb} a .{storage}, peak memory, 600 s against 60 s", long, short, "MB"
                )


def _serial_rows(scratch: Path) -> Iterator[Row]:
    import tty

    master, slave = os.openpty()
    tty.setraw(slave)
    rig = scratch / "rig.toml"
    rig.write_text(
        f'devices.b = {{ kind = "serial", port = "{os.ttyname(slave)}" }}\n[sensors.imu]'
    )
    board = subprocess.Popen(
        [sys.executable, "-c", _BOARD, str(master)], cwd=ROOT, pass_fds=[master]
    )
    delays, counts = [], []
    try:
        with driftlab.connect(rig, out=scratch / "run") as robot:
            estimator = driftlab.make_estimator("gyro-only", robot.rig)
            for sample in robot.readings():
                estimator.update(sample)
                estimator.estimate()
                delays.append(1e3 * (time.monotonic() - sample.time))
                assert isinstance(sample, driftlab.Imu)
                counts.append(round(sample.rate[2] * 1e6))
                if len(counts) == _SAMPLES:
                    break
    finally:
        board.kill()
    yield Row(
        "1 kHz serial, recorded: median delay to the estimate", statistics.median(delays), 5, "ms"
    )
    yield Row(
        "the same, 99th percentile of the last 5 s",
        float(np.percentile(delays[5000:], 99)),
        5,
        "ms",
    )
    yield Row("lines that came, against those sent", len(counts), counts[-1] - counts[0] + 1, "")


def _write_bag(path: Path, seconds: float) -> Path:
    from rosbags import rosbag1, rosbag2

    robot = driftlab.simulate("laser-office", overrides={"duration_s": seconds, "movers": []})
    encoder, is_ros1 = Encoder(robot.rig), path.suffix == ".bag"
    plugin = rosbag2.StoragePlugin["MCAP" if path.suffix == ".mcap" else "SQLITE3"]
    writer: Any = (
        rosbag1.Writer(path) if is_ros1 else rosbag2.Writer(path, version=9, storage_plugin=plugin)
    )
    store, connections = messages.typestore(is_ros1), {}
    with writer:
        for reading in robot.readings():
            message = encoder.message(reading)
            kind, message.header.seq = message.__msgtype__, 0  # Only ROS 1 has seq.
            if kind not in connections:
                connections[kind] = writer.add_connection(
                    f"/{reading.sensor}", kind, typestore=store
                )
            content = (store.serialize_ros1 if is_ros1 else store.serialize_cdr)(message, kind)
            writer.write(connections[kind], round(reading.time * 1e9), content)
    return path
