"""A board on a pseudo-terminal, and the product as other processes."""

import contextlib
import os
import select
import subprocess
import sys
import threading
import time
import tty
from pathlib import Path

from tests.support import ROOT

RIG = """
[devices.base]
kind = "serial"
port = "port"
patience_s = 20
[drive]
max_speed_m_s = 0.3
max_turn_deg_s = 45
timeout_s = 0.5
[sensors.odometry]
"""
ONWARD = """
source = "rig.toml"
estimators = ["dead-reckoning"]
robot.commands = [{ duration_s = 1000, forward_m_s = 1 }]
"""


def crc(body):
    """Bit by bit, from the definition of CRC-16/CCITT-FALSE."""
    value = 0xFFFF
    for byte in body:
        value ^= byte << 8
        for _ in range(8):
            value = (value << 1 ^ 0x1021 * (value >> 15)) & 0xFFFF
    return value


def framed(text):
    return b"$%s*%04X\n" % (text.encode(), crc(text.encode()))


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


class OpenCapture:
    """The part of `cv2.VideoCapture` that every mock camera has alike."""

    def isOpened(self):
        return True

    def set(self, key, value):
        pass

    def release(self):
        pass


class Board:
    """Sends odometry at 100 Hz through the link `port`, and keeps what it is sent."""

    def __init__(self):
        self.speeds, self.stamp, self.tick, self.is_mute = [], 100.0, 0.01, False
        self.poses = []
        self._port = Path("port").absolute()
        self.plug_in()

    def plug_in(self):
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self._port.symlink_to(os.ttyname(self._slave))
        self._is_plugged, self._thread = True, threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def unplug(self):
        if self._is_plugged:
            self._is_plugged = False
            self._thread.join()
            self._port.unlink()
            os.close(self._master)
            os.close(self._slave)

    def is_moving(self):
        return bool(self.speeds and self.speeds[-1])

    def was_stopped(self):
        wait_until(lambda: any(self.speeds) and not self.is_moving(), 10)
        return True

    def _work(self):
        heard = b""
        while self._is_plugged:
            time.sleep(0.01)
            self.stamp += self.tick
            with contextlib.suppress(BlockingIOError):
                if not self.is_mute:
                    os.write(
                        self._master, framed(f"odometry,{self.stamp:.2f},{self.stamp:.2f},0,0")
                    )
            if select.select([self._master], [], [], 0)[0]:
                *lines, heard = (heard + os.read(self._master, 4096)).split(b"\n")
                for line in lines:
                    assert line + b"\n" == framed(line[1:-5].decode())
                    name, *numbers = line[1:-5].split(b",")
                    if name == b"pose":
                        self.poses.append([*map(float, numbers)])
                    else:
                        self.speeds.append(float(numbers[0]))


@contextlib.contextmanager
def started(*words, **options):
    line = [sys.executable, ROOT / "run_scenario.py", *map(str, words)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(line, **pipes, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(5)
            process.kill()


@contextlib.contextmanager
def stand_in(scenario, *words):
    """The path of its rig file."""
    with started("stand-in", scenario, *words) as process:
        assert "ready" in process.stdout.readline(), process.stderr.read()
        yield Path("stand-in.toml")


def same_estimates(result, other):
    for name, track in result.tracks.items():
        assert len(track.times) > 3
        for part in (
            "times",
            "poses",
            "covariances",
            "quaternions",
            "attitude_covariances",
            "health",
        ):
            ours, theirs = getattr(track, part), getattr(other.tracks[name], part)
            assert ours is theirs is None or ours.tobytes() == theirs.tobytes(), (name, part)
    return True
