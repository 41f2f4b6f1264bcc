"""Takes the newest frame of each of a sensor's cameras, such that the frames belong together."""

import statistics
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

from hardware.clock import steady_time

_MOST_BUFFERED = 8
"""The most frames that are discarded to reach the newest one. The number is chosen."""
_AT_ONCE_S = 0.002
"""A frame that comes sooner than this was waiting in the driver's buffer. It is chosen."""
_SAME_FRAME = 0.6
"""Frames within this share of a period belong together. Cameras that run free need a half."""
_MISSED_FRAME = 1.5
"""After a gap of so many periods, a frame was missed."""
_INTERVALS, _FIRST_INTERVALS = 9, 3
"""The period is the median of the latest intervals, and at first of fewer. Both are chosen."""


class NoFrameError(Exception):
    pass


class Grab(NamedTuple):
    time: float
    """Of capture, on the steady clock: the driver's if it keeps one, or else that of reading."""
    is_stamped: bool
    was_buffered: bool


class Grabber:
    """It only grabs. OpenCV wants every camera's `grab` before any `retrieve`, which is slow."""

    def __init__(self, captures: Sequence[Any]) -> None:
        self._captures = captures
        self._intervals: deque[float] = deque(maxlen=_INTERVALS)
        self._last: float | None = None

    def grab(self) -> list[Grab] | None:
        """None if no frames that belong together could be found."""
        first, *others = self._captures
        lead = _newest(first)
        if not others:
            return [lead]
        while len(self._intervals) < _FIRST_INTERVALS:
            before, lead = lead, _grab(first)
            self._intervals.append(lead.time - before.time)
        period = max(statistics.median(self._intervals), _AT_ONCE_S)
        has_missed = self._last is None or lead.time - self._last > _MISSED_FRAME * period
        if self._last is not None:
            self._intervals.append(lead.time - self._last)
        grabs = [lead, *map(_grab, others)]
        for k, other in enumerate(others, start=1):
            # With no stamp, a buffered frame is the right one only while the cameras keep step.
            if has_missed and grabs[k].was_buffered and not grabs[k].is_stamped:
                grabs[k] = _newest(other)
        for _ in range(_MOST_BUFFERED):
            times = [grab.time for grab in grabs]
            self._last = times[0]
            if max(times) - min(times) <= _SAME_FRAME * period:
                return grabs
            oldest = times.index(min(times))
            grab = _grab(self._captures[oldest])
            if grab.was_buffered and not grab.is_stamped:  # It is the next frame, however late.
                grab = grab._replace(time=min(grab.time, times[oldest] + period))
            grabs[oldest] = grab
        return None


def _newest(capture: Any) -> Grab:
    for _ in range(_MOST_BUFFERED):
        if not (grab := _grab(capture)).was_buffered:
            break
    return grab


def _grab(capture: Any) -> Grab:
    import cv2

    asked = steady_time()
    if not capture.grab():
        raise NoFrameError
    now = steady_time()
    stamp = capture.get(cv2.CAP_PROP_POS_MSEC) / 1e3  # V4L2 gives it on the steady clock.
    is_stamped = stamp > 0 and 0 <= now - stamp < 1
    return Grab(stamp if is_stamped else now, is_stamped, now - asked <= _AT_ONCE_S)
