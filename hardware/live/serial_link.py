"""A live device that speaks the serial protocol with a microcontroller, or NMEA."""

import contextlib
import errno
import os
import threading
from collections import Counter
from typing import Any

from driftcore.errors import DeviceError, InputError, log
from driftcore.geometry.planar import Twist
from driftcore.interfaces.source import Channel
from driftcore.sensors.registry import reading_type_of
from driftcore.sensors.rig import SensorTables
from hardware.clock import DeviceClock, steady_time
from hardware.live import protocol
from hardware.live.device import Deliver, Device, host_time
from hardware.live.nmea_stream import NmeaStream, is_receiver
from hardware.live.pose_output import PoseReport
from hardware.rigs.device_configs import SerialConfig

_RETRY_S = 0.1
"""The pause before a port that failed is opened again. It is chosen."""
_POSE_SHARE = 0.5
"""The most of a link's capacity that poses take, so that no command waits. It is chosen."""
_BURST_S = 0.1
"""The time over which that share is taken, since readings may come in bunches. It is chosen."""
_CLOGGED_S = 2.0
"""The pause in the poses after a port has not taken one in time. It is chosen."""
_REMEDIES = {
    errno.EACCES: "ask for the right to use it, on Linux by joining the group dialout",
    errno.EAGAIN: "close the program that is using it",
    errno.EBUSY: "close the program that is using it",
}


class SerialLink(Device):
    """A port that fails is opened again and again, for as long as the robot's patience lasts."""

    latency_s = 0.1

    def __init__(
        self, name: str, config: SerialConfig, tables: SensorTables, clock: DeviceClock
    ) -> None:
        super().__init__(name, tables, config.patience_s)
        kinds = {sensor: reading_type_of(table) for sensor, table in tables.items()}
        for sensor, kind in kinds.items():
            if not protocol.can_carry(kind):
                raise InputError(
                    f"{name}: a serial link cannot carry the {kind.label} of {sensor!r}"
                )
            if not protocol.NAME.fullmatch(sensor):
                raise InputError(f"{name}: lines cannot name {sensor!r}; use letters and digits")
        self._config, self._clock, self._pose_due = config, clock, 0.0
        self._echoes = {protocol.DRIVE, protocol.POSE} - tables.keys()
        self._splitter, self._reader = protocol.LineSplitter(), protocol.LineReader(kinds, clock)
        self._nmea = NmeaStream(name, *tables) if is_receiver(tables) else None
        self._lines: Counter[str] = Counter()
        self._unusable = self._outages = self._idle_bytes = 0
        self._fault: str | None = None
        self._swapping = threading.Lock()
        try:
            self._port: Any = self._open()
        except (OSError, ValueError) as error:
            remedy = _REMEDIES.get(_number(error), f"plug it in, or correct {name}.port")
            raise DeviceError(
                f"{name}: {config.port} cannot be opened ({_cause(error)}); {remedy}"
            ) from None

    def listen(self, deliver: Deliver, stopping: threading.Event) -> None:
        with contextlib.suppress(Exception):  # The first read will say what is wrong.
            self._port.reset_input_buffer()  # What came while the run was set up is stale.
        while not stopping.is_set():
            content = self._read(stopping)
            arrival = host_time()
            self._idle_bytes += len(content)
            for fix in self._nmea.feed(content, arrival) if self._nmea else ():
                self._idle_bytes = 0
                deliver(fix)
            for sensor, fields in self._splitter.feed(content):
                if sensor in self._echoes:
                    continue
                try:
                    reading = self._reader.read(sensor, fields, arrival)
                except ValueError as error:
                    if not self._unusable:
                        log.warning(f"{self.name}: a line ${sensor[:40]} {error}; such are skipped")
                    self._unusable += 1
                    continue
                self._lines[sensor] += 1
                if reading:
                    self._idle_bytes = 0
                    deliver(reading)

    def send(self, twist: Twist, timeout_s: float) -> bool:
        numbers = (round(value, 6) for value in (*twist, timeout_s))
        return self._write(protocol.line(protocol.DRIVE, numbers))

    @property
    def takes_poses(self) -> bool:
        return self._nmea is None

    def send_pose(self, report: PoseReport) -> None:
        if (now := steady_time()) >= self._pose_due:
            line = protocol.pose_line(report.time - self._clock.lead, report)
            on_the_wire_s = 10 * len(line) / self._config.baud  # A byte has a start and a stop bit.
            self._pose_due = max(self._pose_due, now - _BURST_S) + on_the_wire_s / _POSE_SHARE
            if not self._write(line) and self._port:
                self._pose_due = now + _CLOGGED_S

    def _write(self, line: bytes) -> bool:
        with self._swapping, contextlib.suppress(OSError):
            if self._port:
                self._port.write(line)
                return True
        return False

    def why_silent(self) -> str:
        port = self._config.port
        if self._fault:
            return f"{port} was disconnected ({self._fault}); check the cable"
        if self._idle_bytes > 100:
            return (
                f"{port} sent {self._idle_bytes} bytes with no usable line; check that it runs at "
                f"{self._config.baud} baud, and its checksums"
            )
        return f"{port} is silent; check the robot's power and its program"

    def close(self) -> None:
        with self._swapping, contextlib.suppress(OSError):
            port, self._port = self._port, None
            if port:
                port.close()

    def channels(self) -> list[Channel]:
        if nmea := self._nmea_heard:
            return nmea.epochs.channels(nmea.sensor)
        return [Channel(f"${name}", "serial line", n, name) for name, n in self._lines.items()]

    def notes(self) -> list[str]:
        nmea = self._nmea_heard
        counts = {
            "damaged lines": nmea.epochs.damaged if nmea else self._splitter.damaged,
            "lines that made no sense": self._unusable,
            "disconnections": self._outages,
        }
        return [f"{self.name} had {what}: {count}" for what, count in counts.items() if count]

    @property
    def _nmea_heard(self) -> NmeaStream | None:
        return self._nmea if self._nmea and self._nmea.epochs.counts else None

    def _open(self) -> Any:
        import serial

        config = self._config
        return serial.Serial(
            config.port, config.baud, timeout=0.05, write_timeout=0.1, exclusive=True
        )

    def _read(self, stopping: threading.Event) -> bytes:
        try:
            if self._port is None:
                stopping.wait(_RETRY_S)
                self._port, self._fault = self._open(), None
                log.warning(f"{self.name}: {self._config.port} is back")
            return self._port.read(self._port.in_waiting or 1)
        except Exception as error:
            # A closing port raises termios.error and TypeError, as well as OSError.
            if self._port is not None:
                self._fault, self._outages = _cause(error), self._outages + 1
                log.warning(f"{self.name}: {self._config.port} was disconnected; trying again")
                self._splitter.reset()
                self.close()
            return b""


def _number(error: Exception) -> int:
    """On Windows pyserial gives no number, and a port that is in use is one of denied access."""
    return getattr(error, "errno", 0) or (errno.EBUSY if "PermissionError(" in str(error) else 0)


def _cause(error: Exception) -> str:
    number = _number(error)
    return os.strerror(number) if number else str(error).partition(" (")[0][:80]
