"""The serial line protocol: `$NAME,NUMBER,...*CRC` and a line feed. See docs/serial.md."""

import binascii
import math
import re
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from driftcore.errors import unknown
from driftcore.interfaces.estimate import Health
from driftcore.sensors import Measurement, Reading
from driftcore.sensors.kind import Encoder, SerialForm
from driftcore.sensors.registry import READING_FORMATS
from hardware.clock import DeviceClock
from hardware.live.pose_output import PoseReport
from hardware.true_poses import TRUTH, TruePose

DRIVE, POSE = "drive", "pose"
"""The names of the lines that go to the robot."""
_HEALTH_CODES = {Health.TRACKING: 0, Health.DEGENERATE: 1, Health.AMBIGUOUS: 2, Health.LOST: 3}
"""As docs/serial.md states them."""
MAX_LINE_BYTES = 65_536
"""A longer line counts as damaged. The limit is chosen, and docs/serial.md states it."""
NAME = re.compile(r"[\w.+-]+", re.ASCII)
_LINE = re.compile(rb"\$([^*]*)\*([0-9A-Fa-f]{4})\s*")


def line(name: str, numbers: Iterable[float]) -> bytes:
    body = ",".join([name, *(repr(float(number)) for number in numbers)]).encode()
    return b"$%s*%04X\n" % (body, checksum(body))


def pose_line(stamp: float, report: PoseReport) -> bytes:
    pose, covariance, nans = report.pose, report.covariance, [math.nan] * 3
    sigmas = nans if covariance is None else np.sqrt(covariance.diagonal().clip(0)).tolist()
    numbers = (round(number, 4) for number in (*(pose or nans), *sigmas))
    return line(POSE, [round(stamp, 6), *numbers, _HEALTH_CODES[report.health]])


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
        """Each intact line's name and fields. Text with no $, such as a greeting, is skipped."""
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


def can_carry(reading_type: type[Reading]) -> bool:
    return READING_FORMATS[reading_type].serial_form() is not None


def _form(reading_type: type[Reading]) -> SerialForm:
    form = READING_FORMATS[reading_type].serial_form()
    assert form, f"a serial link cannot carry {reading_type.label}"
    return form


class LineReader:
    """Turns an intact line into a raw reading. A ValueError says what is wrong with it."""

    def __init__(self, reading_types: Mapping[str, type[Reading]], clock: DeviceClock) -> None:
        self._forms = {name: _form(t) for name, t in {**reading_types, TRUTH: TruePose}.items()}
        self._clock = clock
        clock.sharing_stamps |= {n for n, t in reading_types.items() if issubclass(t, Measurement)}
        self._start_afresh()

    def read(self, name: str, fields: list[bytes], arrival: float) -> Reading | None:
        if name not in self._forms:
            raise ValueError(f"names an {unknown('sensor', name[:40], self._forms)}")
        try:
            stamp, *values = (float(field) if field else math.nan for field in fields)
        except ValueError:
            raise ValueError("should hold a time and numbers") from None
        if not abs(stamp) < 1e11:
            raise ValueError("should have its time in seconds")
        time = self._clock.time(name, stamp, arrival)
        if time is None:
            return None
        if self._restarts != self._clock.restarts:
            self._start_afresh()
        return self._decoders[name](time, np.array(values))

    def _start_afresh(self) -> None:
        """After a restart, what the device accumulates counts from a new origin."""
        self._restarts = self._clock.restarts
        self._decoders = {name: form.decoder(name) for name, form in self._forms.items()}


class LineWriter:
    """Turns readings into lines, as the robot does."""

    def __init__(self) -> None:
        self._encoders: dict[str, Encoder] = {}

    def write(self, reading: Reading) -> bytes:
        if reading.sensor not in self._encoders:
            self._encoders[reading.sensor] = _form(type(reading)).encoder()
        return line(reading.sensor, [reading.time, *self._encoders[reading.sensor](reading)])
