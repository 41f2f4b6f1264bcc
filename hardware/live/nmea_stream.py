"""A live receiver's NMEA sentences as fixes, on the computer's clock."""

import math
import re
from collections.abc import Iterator

from driftcore.sensors import Fix
from driftcore.sensors.gnss import NO_FIX
from driftcore.sensors.rig import SensorTables
from hardware.clock import DeviceClock
from hardware.nmea import DAY_S, POSITIONS, Epoch, Epochs

_LONGEST_LINE = 1024
"""The bytes that are held of an unended line. The standard allows 82, and receivers send more."""


def is_receiver(tables: SensorTables) -> bool:
    """Whether a device with these sensors is a satellite receiver and nothing else."""
    return [table.get("kind") for table in tables.values()] == ["gnss"]


class NmeaStream:
    """A fix goes out as soon as its position is there, with the accuracy of the latest GST."""

    def __init__(self, device: str, sensor: str) -> None:
        self.sensor, self.epochs = sensor, Epochs()
        self._clock = DeviceClock(device, on_host=True)
        self._held = b""
        self._sent: Epoch | None = None
        self._awaits_gga = False
        self._stamp = 2 * DAY_S  # Only the time of day is used, and a stamp must not be zero.

    def feed(self, content: bytes, arrival: float) -> Iterator[Fix]:
        *lines, rest = re.split(rb"[\r\n]", self._held + content)
        self._held, untimed = rest[-_LONGEST_LINE:], self.epochs.untimed.total()
        ready = [epoch for line in lines for epoch in self.epochs.feed(line.decode("latin-1"))]
        if ready:
            self._awaits_gga = "GGA" in ready[-1].types
        awaited = {"GGA"} if self._awaits_gga else POSITIONS
        if (current := self.epochs.current) and current.types & awaited:
            ready.append(current)
        for epoch in ready:
            if epoch is not self._sent:
                self._sent, self._stamp = epoch, epoch.time_near(self._stamp)
                time = self._clock.time(self.sensor, self._stamp, arrival)
                yield epoch.fix(time or arrival, self.sensor)
        if not ready and self.epochs.untimed.total() > untimed:
            # A receiver that searches for satellites is alive, though it knows no time.
            yield Fix(arrival, self.sensor, math.nan, math.nan, status=NO_FIX)
