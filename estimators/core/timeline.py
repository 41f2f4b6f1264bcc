"""Lines a motion sensor up with the measurements that fall between its stamps."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any, Generic, Protocol, TypeVar

from driftcore.sensors import Reading

Increment = TypeVar("Increment", covariant=True)


class MotionInput(Protocol[Increment]):
    """The sensor that drives prediction, such as wheels or a gyro, as increments of motion."""

    reads: type[Reading]
    timeout_s: float
    """How long after a sample the next is overdue."""

    def take(self, sample: Any, guessed_until: float) -> bool:
        """Make `sample` the newest one, or return False to pass it over."""

    def measured(self, begin: float, end: float, is_rest: bool) -> Increment | None:
        """The next part of the newest sample's interval. `is_rest` marks its last part."""

    def guessed(self, begin: float, end: float) -> Increment | None:
        """The motion while samples are overdue, with a wide variance."""

    def extrapolated(self, duration: float) -> Increment | None:
        """The likely motion for a short while after the newest sample."""


class Timeline(Generic[Increment]):
    """Turns readings into increments and measurements, each at its own point of the path.

    A measurement that is ahead of the motion sensor waits for the next sample, whose interval is
    then split at the measurement's time. If that sample is overdue, it goes ahead on a guess.
    """

    def __init__(self, motion: MotionInput[Increment], start_time: float | None = None) -> None:
        self._motion = motion
        self._waiting: deque[Reading] = deque()
        self.now = -math.inf if start_time is None else start_time
        """The newest stamp."""
        self.reached = self.now
        """The time up to which the increments go, once `feed` is exhausted."""
        self._sampled = self.now  # the same for samples

    def feed(self, reading: Reading) -> Iterator[Increment | Reading]:
        """What can be acted on now that `reading` is in, in order."""
        motion, time = self._motion, reading.time
        if self.now == -math.inf:
            self.reached = self._sampled = time
        self.now = time
        if isinstance(reading, motion.reads):
            if motion.take(reading, self.reached if self.reached > self._sampled else -math.inf):
                while self._waiting:
                    part = motion.measured(self.reached, self._waiting[0].time, False)
                    yield from self._release(part)
                if (rest := motion.measured(self.reached, time, True)) is not None:
                    yield rest
                self.reached = self._sampled = time
        elif time <= self.reached:
            yield reading
        else:
            self._waiting.append(reading)
            while self._waiting and self.is_overdue:
                yield from self._release(motion.guessed(self.reached, self._waiting[0].time))

    def wait(self, time: float) -> None:
        """Let time pass with no reading to act on."""
        if self.now > -math.inf:
            self.now = time

    @property
    def lag(self) -> float:
        """By how much the increments are behind the newest stamp."""
        return self.now - self.reached if self.now > self.reached else 0.0

    @property
    def is_overdue(self) -> bool:
        return self.now - self._sampled > self._motion.timeout_s

    def extrapolate(self) -> Increment | None:
        """The likely motion from the last increment to the newest stamp, for an estimate."""
        return self._motion.extrapolated(self.lag) if self.now > self.reached else None

    def _release(self, increment: Increment | None) -> Iterator[Increment | Reading]:
        if increment is not None:
            yield increment
        self.reached = self._waiting[0].time
        yield self._waiting.popleft()
