"""Lines odometry up with the readings that fall between its stamps."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from driftcore.geometry.planar import Twist
from driftcore.sensors import TYPICAL_ODOMETER, Odometer, Odometry, Reading
from driftcore.sensors.rig import Rig

_PATIENCE_S = 1.5  # or two and a half periods of the odometry, if that is longer
# With no odometry to go by, each velocity is taken to be wrong by about this much (m/s, m/s,
# rad/s), and to stay so for about a second.
_BLIND_SIGMAS = (0.5, 0.25, 0.5)


class Move(NamedTuple):
    """One arc of the robot's path."""

    travel: Twist
    variances: tuple[float, float, float]
    """Of the travel: forward, left and turn."""


class Timeline:
    """Turns readings into moves and frames, with each frame at its own point of the path.

    A frame that is ahead of the odometry waits for the next odometry reading, whose arc is then
    split at the frame's time. If odometry stays away, frames go ahead on a blind guess of the
    motion with a wide variance. Only the rig's first odometer counts, and one whose noise is
    all zero is taken as not given.
    """

    def __init__(self, rig: Rig, start_time: float | None = None) -> None:
        self._name, self.odometer = next(iter(rig.of_type(Odometer).items()))
        if not any(self.odometer.variances(Twist(1, 0, 1), 1)):  # no wheels are perfect
            self.odometer = TYPICAL_ODOMETER
        self._waiting: deque[Reading] = deque()
        self._now = start_time  # the newest stamp
        self._reached = self._heard = start_time or 0.0  # how far moves and odometry have come
        self._velocity = Twist()
        self._period = 0.0  # nil until a velocity has been measured

    def feed(self, reading: Reading) -> Iterator[Move | Reading]:
        """What can be acted on now that `reading` is in, in order."""
        if self._now is None:
            self._reached = self._heard = reading.time
        self._now = reading.time
        if isinstance(reading, Odometry):
            if reading.sensor == self._name:
                yield from self._follow(reading)
        elif reading.time <= self._reached:
            yield reading
        else:
            self._waiting.append(reading)
            while self._waiting and self.is_blind:
                yield self._guess(self._waiting[0].time - self._reached)
                self._reached = self._waiting[0].time
                yield self._waiting.popleft()

    @property
    def is_blind(self) -> bool:
        """Whether odometry is overdue."""
        patience = max(_PATIENCE_S, 2.5 * self._period)
        return self._now is not None and self._now - self._heard > patience

    def lead(self) -> Move | None:
        """The likely motion from the last move to the newest stamp, for an estimate to add."""
        if self._now is None or self._now <= self._reached:
            return None
        ahead = self._now - self._reached
        travel = self._velocity.times(ahead)
        forward, left, turn = self.odometer.variances(travel, ahead)
        # A measured velocity goes stale in about a second.
        blind = (ahead * min(ahead, 1.0) / 2 if self._period else ahead) ** 2
        doubts = [blind * sigma**2 for sigma in _BLIND_SIGMAS]
        return Move(travel, (forward + doubts[0], left + doubts[1], turn + doubts[2]))

    def _follow(self, odometry: Odometry) -> Iterator[Move | Reading]:
        travel, duration = odometry.motion.travel(), odometry.duration
        if not math.isfinite(sum(travel) + duration):
            return
        was_guessed = self._reached > self._heard
        self._heard = odometry.time
        if was_guessed and self._reached > odometry.time - duration:
            # The reading reaches back into the guessed stretch, and cannot say how much of its
            # motion is still to be made.
            yield self._guess(odometry.time - self._reached)
        else:
            left = 1.0  # the share of the arc that is still to be made
            while self._waiting:
                frame = self._waiting.popleft()
                after = min((odometry.time - frame.time) / duration, 1.0) if duration > 0 else 1.0
                if after < left:
                    yield self._part(travel, duration, left - after)
                    left = after
                yield frame
            if left > 0 and any(travel):
                yield self._part(travel, duration, left)
            if duration > 0:
                self._velocity, self._period = travel.times(1 / duration), duration
        self._reached = odometry.time

    def _part(self, travel: Twist, duration: float, share: float) -> Move:
        part = travel if share == 1 else travel.times(share)
        return Move(part, self.odometer.variances(part, duration * share))

    def _guess(self, duration: float) -> Move:
        forward, left, turn = (sigma**2 * duration for sigma in _BLIND_SIGMAS)
        return Move(self._velocity.times(duration), (forward, left, turn))
