"""The queue between the devices' threads and the run loop."""

import threading
from collections import Counter, deque
from collections.abc import Iterator

from driftcore.errors import DeviceError
from driftcore.sensors import Picture, Reading
from hardware.clock import steady_time
from hardware.live.device import Deliver

_LONGEST_WAIT_S = 120.0
"""The run ends once a reading has waited this long. It is chosen."""


class Inbox:
    """Readings queue up in order, and none is lost. Of a camera only the newest frame waits.

    `tap` is called as each reading joins the queue, so it gets just what the run loop will.
    """

    def __init__(self) -> None:
        self.tap: Deliver = lambda reading: None
        self.failure: BaseException | None = None
        self.skipped: Counter[str] = Counter()
        """By camera, the frames that a newer one replaced."""
        self.longest_wait_s = 0.0
        self.last_arrival = 0.0
        """When the reading that was last taken had come, on the monotonic clock."""
        self._queue: deque[tuple[float, Reading]] = deque()
        self._frames: dict[str, tuple[float, Reading]] = {}
        self._queued_cameras: set[str] = set()
        self._changed = threading.Condition()
        self._is_closed = False

    def put(self, reading: Reading) -> None:
        now = steady_time()
        with self._changed:
            if self._is_closed:
                return
            if self._queue and now - self._queue[0][0] > _LONGEST_WAIT_S:
                self._queue.clear()
                raise DeviceError(
                    f"the estimators fell {_LONGEST_WAIT_S:.0f} s behind the robot; run fewer of "
                    "them, and replay the recording for the rest"
                )
            if isinstance(reading, Picture):
                self.skipped[reading.sensor] += reading.sensor in self._frames
                self._frames[reading.sensor] = now, reading
            else:
                self._admit(now, reading)
            self._changed.notify()

    def note(self, reading: Reading) -> None:
        """Pass a reading to the tap alone."""
        with self._changed:
            if not self._is_closed:
                self.tap(reading)

    def close(self, failure: BaseException | None = None) -> None:
        """What is queued is still handed out. The first cause counts."""
        with self._changed:
            if not self._is_closed:
                self._is_closed, self.failure = True, failure
            self._changed.notify()

    def __iter__(self) -> Iterator[Reading]:
        while (reading := self._take()) is not None:
            yield reading

    def _take(self) -> Reading | None:
        with self._changed:
            while not (self._queue or self._frames or self._is_closed):
                self._changed.wait(0.1)  # Without a timeout, Windows would not see Ctrl-C.
            for camera in [] if self._is_closed else self._frames.keys() - self._queued_cameras:
                self._queued_cameras.add(camera)
                self._admit(*self._frames.pop(camera))
            if not self._queue:
                return None
            self.last_arrival, reading = self._queue.popleft()
            self._queued_cameras.discard(reading.sensor)
        self.longest_wait_s = max(self.longest_wait_s, steady_time() - self.last_arrival)
        return reading

    def _admit(self, arrival: float, reading: Reading) -> None:
        self.tap(reading)
        self._queue.append((arrival, reading))
