"""An odometer as the motion input of a filter that can also do without it."""

from typing import Any, NamedTuple

from driftcore.geometry.planar import Twist
from driftcore.jit import Triple
from driftcore.sensors import Odometry
from driftcore.sensors.rig import Rig
from estimators.core.timeline import Timeline
from estimators.models.wheel_jitter import WheelJitter
from estimators.models.wheels import UNMEASURED_SIGMAS, Arc, Wheels

_OVERDUE, _LEAST_WAIT_S = 2.5, 0.15  # times their longest period so far, and the least; chosen
_NOTHING = 0.0, 0.0, 0.0
_FORWARD, _LEFT, _TURN = (sigma**2 / 4 for sigma in UNMEASURED_SIGMAS)


class Coast(NamedTuple):
    """A stretch of time whose motion no odometer has measured."""

    duration: float


class OptionalWheels(Wheels):
    """A `MotionInput` that coasts while the odometer is absent, overdue or distrusted."""

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self.trust(bool(self.name))
        self.are_in_use, self.jitter = self.are_trusted, WheelJitter()
        self.are_replaceable = False
        """Whether other sensors show the motion well enough for a filter not to wait for them."""
        self.duration = self._longest_s = 0.0
        """That of the last `Arc`."""
        self._rates: tuple[float, ...] = ()  # the velocity, and the variances that a second adds

    @property
    def velocity(self) -> Twist:
        """The last one that they measured."""
        return self._travel_over(1.0)

    def trust(self, are_trusted: bool) -> None:
        self.are_trusted = are_trusted
        if not are_trusted:
            self.timeout_s = -1.0  # Nothing waits for the next sample.

    def take(self, sample: Odometry, guessed_until: float) -> bool:
        if not (self.are_trusted and Wheels.take(self, sample, guessed_until)):
            return False
        # While it waits for a sample, the filter is blind to all other sensors.
        if sample.duration > self._longest_s:
            self._longest_s = sample.duration
        if self.are_replaceable and self._longest_s:
            self.timeout_s = min(self.timeout_s, max(_OVERDUE * self._longest_s, _LEAST_WAIT_S))
        return True

    def measured(self, begin: float, end: float, is_rest: bool) -> Arc | None:
        self.duration = end - begin
        return Wheels.measured(self, begin, end, is_rest)

    def guessed(self, begin: float, end: float) -> Coast | None:  # type: ignore[override]
        self.span = begin, end
        return Coast(end - begin) if end > begin else None

    def follow(self, duration: float, travel: Twist) -> None:
        """Keep the history going, with what the filter made of the last `Coast`."""
        self.history.add(self.span[1], duration, travel)

    def ahead(self, timeline: Timeline[Any]) -> tuple[Triple, Triple]:
        """`until_now` as plain numbers, less the jitter."""
        jitter, lag = self.jitter, timeline.lag
        if self._rates and lag < 1 and not self.clock_offset:  # The usual case must be quick.
            (x, y, z, a, b, c), stale = self._rates, lag**4
            x, y, z = lag * x, lag * y, lag * z
            a, b, c = lag * a + stale * _FORWARD, lag * b + stale * _LEFT, lag * c + stale * _TURN
        else:
            (x, y, z), (a, b, c) = self.until_now(timeline) or (_NOTHING, _NOTHING)
        return (x - jitter.error, y, z), (a - jitter.variance, b, c)

    def _measure(self, travel: Twist, duration: float) -> None:
        (forward, left, turn), jitter, rate = travel, self.jitter, 1 / duration
        a, b, c = self.stated_noise.variances(travel, duration)
        jitter.add(forward, duration, self.noise.travel_factor * a)
        self._measured = (jitter.speed * duration, left, turn), duration
        self._rates = jitter.speed, rate * left, rate * turn, rate * a, rate * b, rate * c
