"""The serial line protocol: `$NAME,NUMBER,...*CRC` and a line feed. See docs/serial.md."""

import binascii
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from driftcore.errors import unknown
from driftcore.geometry.planar import Pose
from driftcore.sensors import Imu, Odometry, RangeScan, Reading
from hardware import flat
from hardware.clock import DeviceClock
from hardware.pose_steps import PoseSteps, PoseSum
from hardware.true_poses import TRUTH, TruePose

DRIVE = "drive"
MAX_LINE_BYTES = 65_536
NAME = re.compile(r"[\w.+-]+", re.ASCII)
_LINE = re.compile(rb"\$([^*]*)\*([0-9A-Fa-f]{4})\s*")


def line(name: str, numbers: Iterable[float]) -> bytes:
    body = ",".join([name, *(repr(float(number)) for number in numbers)]).encode()
    return b"$%s*%04X\n" % (body, checksum(body))


def checksum(body: bytes) -> int:
    """CRC-16/CCITT-FALSE."""
    return binascii.crc_hqx(body, 0xFFFF)


class LineSplitter:
    """From bytes, however they are cut up, to whole lines. It never holds more than one line."""

    def __init__(self) -> None:
        self.damaged = 0
        self._held = b""

    def reset(self) -> None:
        self._held = b""

    def feed(self, content: bytes) -> Iterator[tuple[str, list[bytes]]]:
        """Each sound line's name and fields. Text with no $, such as a greeting, is passed over."""
        *ended, rest = (self._held + content).replace(b"\r", b"\n").split(b"\n")
        self._held = self._from_last_start(rest)
        for text in filter(None, map(self._from_last_start, ended)):
            match = _LINE.fullmatch(text)
            if match and checksum(match[1]) == int(match[2], 16):
                name, *fields = match[1].split(b",")
                yield name.decode("ascii", "replace"), fields
            else:
                self.damaged += 1

    def _from_last_start(self, text: bytes) -> bytes:
        starts = text.count(b"$")
        text = text[text.rfind(b"$") :] if starts else b""
        is_too_long = len(text) > MAX_LINE_BYTES
        self.damaged += max(starts - 1, 0) + is_too_long
        return b"" if is_too_long else text


class LineReader:
    """From a sound line to a raw reading; a ValueError says what is wrong with it."""

    def __init__(self, kinds: Mapping[str, type[Reading]], clock: DeviceClock) -> None:
        self._kinds, self._clock = {**kinds, TRUTH: TruePose}, clock
        self._steps = {name: PoseSteps(name, clock) for name in kinds}

    def read(self, name: str, fields: list[bytes], arrival: float) -> Reading | None:
        if name not in self._kinds:
            raise ValueError(f"names an {unknown('sensor', name[:40], self._kinds)}")
        kind = self._kinds[name]
        try:
            stamp, *values = (float(field) if field else math.nan for field in fields)
        except ValueError:
            raise ValueError("should hold a time and numbers") from None
        if not abs(stamp) < 1e11:
            raise ValueError("should have its time in seconds")
        time = self._clock.time(name, stamp, arrival)
        if time is None:
            return None
        if kind is Odometry:
            if len(values) != 3:
                raise ValueError(f"has {len(values)} values, not x, y, yaw")
            return self._steps[name].to(time, Pose(*values))
        if kind is RangeScan:
            if len(values) < 2 or not math.hypot(*values[:2]) < 1e3:
                raise ValueError("should hold the first bearing, the step, and the ranges")
            return RangeScan(
                time, name, values[2:], values[0] + values[1] * np.arange(len(values) - 2)
            )
        if kind is Imu and len(values) == 3:
            return Imu(time, name, values)
        return flat.restore(kind, time, name, np.array(values))


class LineWriter:
    """The robot's side."""

    def __init__(self) -> None:
        self._sums: dict[str, PoseSum] = defaultdict(PoseSum)

    def write(self, reading: Reading) -> bytes:
        if isinstance(reading, Odometry):
            values = [*self._sums[reading.sensor].after(reading)]
        elif isinstance(reading, RangeScan):
            first, step, ranges = flat.even_rays(reading)
            values = [first, step, *ranges.round(4).tolist()]
        else:
            values = flat.flatten(reading).tolist()
        return line(reading.sensor, [reading.time, *values])
