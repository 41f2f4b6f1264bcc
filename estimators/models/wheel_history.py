"""The odometry of the last moments, which tells where the robot was at a late reading."""

import bisect
import math

from driftcore.geometry.planar import Twist
from driftcore.jit import Triple

_SPAN_S = 2.0  # that is kept; chosen, as longer than any delay that a filter could learn
_WINDOW_S = (
    0.1  # the least over which a velocity is averaged; chosen, as the period of a usual scanner
)
_DEAD_BAND = 6.0  # medians of the jitter, which is four of its sigmas
_MANOEUVRE_S = 1.0  # for which a velocity that has begun to change may go on changing; chosen
_MEDIAN_STEP = 1.1  # the factor by which a running median moves at each sample; chosen
_ROUNDING = 1e-6  # m/s or rad/s; stamps in microseconds leave about this


class WheelHistory:
    def __init__(self) -> None:
        self._times: list[float] = []
        self._totals: list[Triple] = []  # the travel up to each time
        # Forward and turning: the last velocity, and the integrals of its square and its change's.
        self._last, self._squares, self._changes = (0.0, 0.0), [1e-30, 1e-30], [0.0, 0.0]
        self.turned = 0.0
        """In all, to either side."""
        self.moved_at, self._window = -math.inf, _WINDOW_S

    def add(self, time: float, duration: float, travel: Twist) -> None:
        times, totals, (forward, left, turn) = self._times, self._totals, travel
        if forward or left or turn:
            self.turned += abs(turn)
            self.moved_at = time
        if duration > 0:
            self._window = duration if duration > _WINDOW_S else _WINDOW_S
            per_second, squares, changes = 1 / duration, self._squares, self._changes
            speed, rate = forward * per_second, turn * per_second
            gain, turn_gain, self._last = speed - self._last[0], rate - self._last[1], (speed, rate)
            squares[0] += duration * speed * speed
            squares[1] += duration * rate * rate
            changes[0] += duration * (gain * gain)
            changes[1] += duration * (turn_gain * turn_gain)
        if not times:
            times.append(time - duration)
            totals.append((0.0, 0.0, 0.0))
        total = totals[-1]
        if time <= times[-1]:
            del times[-1], totals[-1]
        times.append(time)
        totals.append((total[0] + forward, total[1] + left, total[2] + turn))
        if time - times[0] > 2 * _SPAN_S and (old := bisect.bisect(times, time - _SPAN_S) - 3) > 0:
            del times[:old], totals[:old]

    def feigned_scale_errors(self) -> dict[int, float]:
        """For the scales of distance and of turns, twice the share of the travel that is jitter.

        Jitter is travel that the robot did not make, so it shrinks a scale that is fitted to it.
        """
        return {k: self._changes[k] / self._squares[k] for k in (0, 1)}

    def turning_radius(self) -> float:
        """The typical speed over the typical turn rate, without the jitter."""
        turning = max(self._squares[1] - self._changes[1] / 2, 1e-30)
        return math.sqrt(self._squares[0] / turning)

    def feigned_delay(self) -> float:
        """The greatest that jitter gives a sensor that has none, as found in simulation."""
        return 0.3 * self._window

    def reaches(self, time: float) -> bool:
        return bool(self._times) and time >= self._times[0]

    def travel(self, begin: float, end: float) -> Triple:
        """Beyond the newest sample, the robot is taken to go on as it did."""
        (a, b, c), (x, y, z) = self._total(begin), self._total(end)
        return x - a, y - b, z - c

    def velocities(self, time: float) -> tuple[Triple, Triple]:
        """The mean over a short window that is as nearly centred on `time` as the samples allow,
        and that over the window before."""
        window = self._window
        end = min(time + window / 2, self._times[-1]) if self._times else time
        (a, b, c), (d, e, f) = self._total(end - 2 * window), self._total(end - window)
        (x, y, z), s = self._total(end), 1 / window
        return (s * (x - d), s * (y - e), s * (z - f)), (s * (d - a), s * (e - b), s * (f - c))

    def _total(self, time: float) -> Triple:
        times = self._times
        if len(times) < 2 or time <= times[0]:
            return self._totals[0] if times else (0.0, 0.0, 0.0)
        if time == times[-1]:
            return self._totals[-1]
        if time < times[-1]:
            last = bisect.bisect_left(times, time)
            first = last - 1
        else:
            first, last = max(bisect.bisect(times, times[-1] - _WINDOW_S) - 1, 0), -1
        share = (time - times[first]) / (times[last] - times[first])
        (a, b, c), (x, y, z) = self._totals[first], self._totals[last]
        return a + share * (x - a), b + share * (y - b), c + share * (z - c)


class SteadyVelocity:
    """The wheels' velocity through a dead band, which lets no jitter through.

    A delay shows where the velocity changes. The wheels' noise is in the innovations too, so with
    the raw velocity as the delay's Jacobian, that noise would pass for a delay.
    """

    def __init__(self, history: WheelHistory) -> None:
        self._history, self._axes = history, (_DeadBand(), _DeadBand(), _DeadBand())

    def at(self, time: float) -> Triple:
        ((a, b, c), (x, y, z)), axes = self._history.velocities(time), self._axes
        return axes[0].follow(time, a, x), axes[1].follow(time, b, y), axes[2].follow(time, c, z)


class _DeadBand:
    """It holds a value until the input surely differs. Then it follows the input for a while."""

    def __init__(self) -> None:
        self._held = self._anchor = self._jitter = 0.0
        self._count, self._open_until = 0, -math.inf

    def follow(self, time: float, now: float, before: float) -> float:
        change = abs(now - before)
        if change > _ROUNDING:
            self._count += 1
            step, jitter = _MEDIAN_STEP + 2 / self._count, self._jitter or change
            self._jitter = jitter * (step if change > jitter else 1 / step)
            if abs(now - self._anchor) > _DEAD_BAND * self._jitter:
                self._anchor, self._open_until = now, time + _MANOEUVRE_S
        if change <= _ROUNDING or time < self._open_until:  # A steady command has no jitter.
            self._held = now
        return self._held
