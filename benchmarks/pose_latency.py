"""The time from the stand-in robot's odometry reading to the pose that `--publish` sends for it.

`python -m benchmarks.pose_latency` prints these rows alone. The listeners share no code with the
product. The one for ROS 2 runs in a network namespace with only loopback, and so needs Linux.
"""

import contextlib
import importlib.util
import json
import os
import select
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import ROOT, Row

# The scenario, and the seconds for which it is driven; chosen.
_SCENARIO, _SECONDS = "laser-office", 60
# The target in milliseconds.
_TARGET_MS = 20.0

Arrivals = dict[int, float]
"""By a stamp in milliseconds, a time on this computer's clock."""


def rows() -> Iterator[Row]:
    yield _row("a serial reader", _serial_delays())
    if importlib.util.find_spec("rclpy") and sys.platform == "linux":
        as_user = ["--map-root-user"] * (os.getuid() != 0)
        isolated = ["unshare", "--net", *as_user, sys.executable, "tests/support/with_loopback.py"]
        local = os.environ | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
        code = "from benchmarks.pose_latency import ros_delays; print(ros_delays())"
        answer = subprocess.check_output([*isolated, "-c", code], cwd=ROOT, env=local)
        yield _row("a ROS 2 subscriber", json.loads(answer.splitlines()[-1]))


def _row(listener: str, delays: list[float]) -> Row:
    median, worst = np.percentile(delays, [50, 99]).tolist()
    check = f"{len(delays)} poses, median {median:.1f} ms"
    return Row(
        f"odometry to the pose at {listener}, 99th percentile", worst, _TARGET_MS, "ms", 1, check
    )


def _delays(readings: Arrivals, poses: Arrivals) -> list[float]:
    """In milliseconds. Between the first and the last pose, one that is missing counts as 1 s."""
    first, last = min(poses), max(poses)
    return [
        1e3 * (poses.get(stamp, sent + 1) - sent)
        for stamp, sent in readings.items()
        if first <= stamp <= last
    ]


@contextlib.contextmanager
def _driftlab(folder: str, *words: str) -> Iterator["subprocess.Popen[bytes]"]:
    line = [sys.executable, str(ROOT / "run_scenario.py"), *words]
    with subprocess.Popen(line, cwd=folder, stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextlib.contextmanager
def _stand_in(*words: str) -> Iterator[str]:
    """The folder of its rig file."""
    with (
        tempfile.TemporaryDirectory() as folder,
        _driftlab(folder, "stand-in", _SCENARIO, *words) as process,
    ):
        assert process.stdout
        process.stdout.readline()
        yield folder


def _run(folder: str, *keys: str) -> "contextlib.AbstractContextManager[subprocess.Popen[bytes]]":
    changes = (f"--set={key}" for key in (f"duration_s={_SECONDS}", *keys))
    return _driftlab(folder, _SCENARIO, "--source=stand-in.toml", "--drive", "--publish", *changes)


def _serial_delays() -> list[float]:
    """This process is the cable: it passes the bytes on both ways, and notes when lines go by."""
    import tty

    seen: dict[bytes, Arrivals] = {b"$odometry": {}, b"$pose": {}}
    with _stand_in() as folder, contextlib.ExitStack() as stack:
        port = tomllib.loads(Path(folder, "stand-in.toml").read_text())["devices"]["robot"]["port"]
        master, slave = os.openpty()
        tty.setraw(slave)
        os.set_blocking(master, False)
        run = stack.enter_context(_run(folder, f"source.devices.robot.port={os.ttyname(slave)}"))
        select.select([master], [], [], 300)  # Its first command shows that it is listening.
        robot = os.open(port, os.O_RDWR | os.O_NOCTTY)
        os.close(slave)  # From now on, the master fails once the run has let go of its port.
        stack.enter_context(contextlib.suppress(OSError))
        for descriptor in master, robot:
            stack.callback(os.close, descriptor)
        other, held = {robot: master, master: robot}, {robot: b"", master: b""}
        while run.poll() is None:
            for source in select.select(list(other), [], [], 0.1)[0]:
                content, now = os.read(source, 65_536), time.monotonic()
                *lines, held[source] = (held[source] + content).split(b"\n")
                for name, stamp, *_ in (line.split(b",", 2) for line in lines):
                    if name in seen:
                        seen[name][round(1e3 * float(stamp))] = now
                while content and select.select([], [other[source]], [], 1)[1]:
                    content = content[os.write(other[source], content) :]
    return _delays(*seen.values())


def ros_delays() -> list[float]:
    """From when the middleware took the reading from the robot, to the callback for the pose."""
    import rclpy

    readings: Arrivals = {}
    poses: Arrivals = {}

    def stamp_of(message: Any) -> int:
        return round(1e3 * message.header.stamp.sec + message.header.stamp.nanosec / 1e6)

    def on_reading(message: Any, info: Any) -> None:
        readings[stamp_of(message)] = info["source_timestamp"] / 1e9

    def on_pose(message: Any) -> None:
        poses[stamp_of(message)] = time.time()

    kind = importlib.import_module("nav_msgs.msg").Odometry
    rclpy.init()
    node = rclpy.create_node("listener")
    node.create_subscription(kind, "/stand_in/driftlab/odometry", on_pose, 100)
    with _stand_in("--ros2") as folder, _run(folder) as run:
        while not poses and run.poll() is None:
            rclpy.spin_once(node, timeout_sec=0.1)
        node.create_subscription(kind, "/stand_in/odometry", on_reading, 100)
        while run.poll() is None:
            rclpy.spin_once(node, timeout_sec=0.1)
    return _delays(readings, poses)


if __name__ == "__main__":
    for row in rows():
        print(f"{row.what}: {row.measured:.1f} ms ({row.check})")
