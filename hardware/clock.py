"""Clock synchronization: puts a device's stamps on one steady clock, by a minimum-delay filter."""

import math
import statistics
import time
from collections import deque

from driftcore.errors import log

_MOST_BEHIND_S, _MOST_AHEAD_S = 2.0, 10.0
"""A stamp that is further behind the newest, or ahead of the expected time, is a clock fault.

Both bounds are chosen.
"""
_DRIFT = 0.005
"""The clock drift that is allowed for, in s/s. It is chosen to cover a ceramic resonator."""
_SAME_CLOCK_S = 0.25
"""Stamps this near to our time are on our clock. It is half of a base's usual command timeout."""
_OFFSETS = 5
"""Another clock's offset is the median over so many stamps. It is chosen."""


def steady_time() -> float:
    """Seconds on the monotonic clock.

    On Linux this is `time.monotonic`, which on Windows ticks at 15.6 ms before Python 3.13.
    """
    return time.perf_counter()


class RemoteClock:
    """The present on another computer, or in a simulator, by the stamps that come from there."""

    def __init__(self) -> None:
        self._offsets: deque[float] = deque(maxlen=_OFFSETS)

    def hear(self, stamp: float, now: float) -> None:
        if stamp:
            self._offsets.append(stamp - now)

    def present(self, now: float) -> float:
        """Our own `now`, unless the stamps show that the clocks differ."""
        offset = statistics.median(self._offsets.copy() or [0.0])
        return now + offset if abs(offset) > _SAME_CLOCK_S else now


class DeviceClock:
    """Stamps pass unchanged while they make sense beside the times of arrival.

    Where one is zero, or the clock restarts or leaps, the times of arrival bridge the fault. Each
    cause is warned of once. With `on_host`, stamps are moved onto the clock of the arrivals, by the
    least delay seen lately, so that several devices can be merged.
    """

    def __init__(self, name: str, *, on_host: bool = False) -> None:
        self._name, self._on_host = name, on_host
        self._offsets: dict[str, float] = {}
        self._stamps: dict[str, float] = {}
        # This holds the newest time, and when it arrived.
        self._newest: tuple[float, float] | None = None
        self._first_arrival: float | None = None
        self._delay, self._delay_at = math.inf, 0.0
        self._warned: set[str] = set()
        self.lead = 0.0
        """How far the latest time was ahead of the stamp that it was made from."""
        self.restarts = 0
        self.sharing_stamps: set[str] = set()
        """The sensors that rightly give several readings at once."""

    def time(self, sensor: str, stamp: float, arrival: float) -> float | None:
        """None for an unstamped reading while there is no other stamp to go by."""
        if self._first_arrival is None:
            self._first_arrival = arrival
        if self._newest is None:
            if not stamp and arrival - self._first_arrival < 1:
                return None
            self._newest = stamp or arrival, arrival
        newest, then = self._newest
        expected = newest + (arrival - then)
        if stamp or 0 < newest < _MOST_BEHIND_S:
            time = stamp + self._offset(sensor, stamp, newest, expected)
        else:
            self._warn(f"{sensor!r} has zero stamps; its times of arrival stand in for them")
            # A zero stamp may also mean that the device has just restarted.
            self.restarts += bool(self._stamps.get(sensor))
            time = expected
        if stamp and stamp == self._stamps.get(sensor) and sensor not in self.sharing_stamps:
            self._warn(f"{sensor!r} has equal stamps; check the clock that makes them")
        self._stamps[sensor] = stamp
        if time > newest:
            self._newest = time, arrival
        if self._on_host:
            self._delay = min(self._delay + _DRIFT * (arrival - self._delay_at), arrival - time)
            self._delay_at, time = arrival, time + self._delay
        if stamp:
            self.lead = time - stamp
        return time

    def _offset(self, sensor: str, stamp: float, newest: float, expected: float) -> float:
        """Sensors of one restarted clock come to share an offset, so their stamps still agree."""
        own = self._offsets.get(sensor, 0.0)
        if 0 < self._stamps.get(sensor, 0) <= stamp <= expected + _MOST_AHEAD_S - own:
            return own  # However late the reading comes, its own clock has run on.
        for offset in own, *self._offsets.values(), 0.0:
            if newest - _MOST_BEHIND_S <= stamp + offset <= expected + _MOST_AHEAD_S:
                break
        else:
            jump = stamp + own - expected
            if sensor in self._offsets:
                self.restarts += 1
                cause = "restarted" if jump < 0 else "leapt"
                self._warn(f"the clock {cause}; the times go on from before", f" by {jump:+.4g} s")
            else:
                cause = f"{sensor!r} is on another clock; it is lined up by its times of arrival"
                self._warn(cause, f" by {jump:+.4g} s")
            offset = expected - stamp
        self._offsets[sensor] = offset
        return offset

    def _warn(self, cause: str, size: str = "") -> None:
        if cause not in self._warned:
            self._warned.add(cause)
            log.warning(f"{self._name}: {cause.replace(';', size + ';', 1)}")
