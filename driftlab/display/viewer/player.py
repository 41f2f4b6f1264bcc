"""The playhead: which moment of a run's past is shown, and how it moves on."""

import math
from collections import deque

from driftlab.display.viewer.pace import Pace
from driftlab.display.viewer.past.moment import Moment
from driftlab.display.viewer.past.record import Past

# These times, in seconds on the wall's clock, are chosen for comfortable viewing.
_LONGEST_S = 200.0  # A longer simulation starts faster than real time.
_LONGEST_GAP_S = 2.0  # A gap between readings is shown for no longer than this.
_MOST_BEHIND_S = 0.2  # A run that has fallen behind catches up by no more than this.
_MEASURED_OVER_S = 2.0  # The achieved speed is the mean over this time.
# Times are whole microseconds, and this is less.
_JUST_S = 1e-7


def natural_speed(past: Past) -> float:
    seconds = past.setting.duration_s * past.setting.is_simulated
    return 2.0 ** math.ceil(math.log2(max(seconds / _LONGEST_S, 1)))


class Player:
    """A simulation or a log is computed until its past reaches beyond `time`.

    A live robot keeps its own time, and pausing stops only the picture.
    """

    def __init__(self, past: Past, pace: Pace, *, is_live: bool = False) -> None:
        self._past, self._is_live, self._pause_at_s = past, is_live, pace.pause_at_s
        self.speed, self.is_paused = pace.speed or natural_speed(past), False
        self.time, self.moment = 0.0, past.blank
        self.is_seeking = False
        """Whether it waits for the run to reach `time`."""
        self.is_following = is_live
        """Whether it shows a live robot's latest moment."""
        self.played_s = 0.0
        """How long what has been played would have taken at the speeds that were set."""
        self._steps = 0
        self._reached: float | None = None
        """The time that was played up to; None after a jump."""
        self._laps: deque[tuple[float, float]] = deque()
        """For the latest frames: the seconds on the wall's clock, and those of the run."""
        if pace.from_s:
            self.seek(pace.from_s)

    @property
    def achieved_speed(self) -> float | None:
        wall_s = sum(wall_s for wall_s, _ in self._laps)
        return sum(run_s for _, run_s in self._laps) / wall_s if wall_s > 0.5 else None

    @property
    def is_in_the_past(self) -> bool:
        return not self.is_following and (self._past.after(self.time) or math.inf) < self._past.end

    def pause(self) -> None:
        self.is_paused, self.is_following, self.is_seeking = True, False, False
        self.time = self.moment.time

    def seek(self, time: float) -> None:
        if self._is_live and time >= self._past.end >= 0:
            return self.go_to_present()
        self.time, self._steps, self._reached = round(max(time, 0.0), 6), 0, None
        self.is_following, self.is_seeking = False, self.time > self._past.end
        return None

    def go_to_present(self) -> None:
        if self.is_in_the_past:
            self._reached = None
        self.time, self._steps, self.is_seeking = max(self._past.end, 0.0), 0, False
        if self._is_live:
            self.is_following, self.is_paused = True, False

    def toggle(self) -> None:
        if self.is_paused and not self.is_seeking:
            self.is_paused, self._steps = False, 0
        else:
            self.pause()

    def step_on(self) -> None:
        self.pause()
        self._steps += 1

    def step_back(self) -> None:
        self.pause()
        self.time, self._steps = self._past.at(self.time - _JUST_S).time, 0

    def advance(self, wall_s: float, *, is_over: bool) -> Moment:
        """Move on by so many seconds of the wall's clock. With `is_over`, no more will come."""
        past, end = self._past, max(self._past.end, 0.0)
        if self.is_seeking or self.is_paused:
            self.is_seeking &= end < self.time and not is_over
            if self._steps and (following := past.after(self.time)) is not None:
                self.time, self._steps = following, self._steps - 1
            self._reached = None
            self._laps.clear()
        else:
            before = min(self.time, end) if self._reached is None else self._reached
            self._play(wall_s, end)
            self._reached = min(self.time, end)
            self.played_s += (self._reached - before) / (1 if self.is_following else self.speed)
            self._note_lap(wall_s, self._reached - before)
        if is_over and self.time >= end:
            self.time, self._steps = end, 0
        self.moment = past.at(self.time)
        return self.moment

    def _play(self, wall_s: float, end: float) -> None:
        time = self.time + wall_s * self.speed
        if (following := self._past.after(self.time)) is not None:
            time = max(time, following - _LONGEST_GAP_S * self.speed)
        if self._is_live and (self.is_following or time >= end):
            time, self.is_following = end, True
        time = min(time, end + _MOST_BEHIND_S * self.speed)
        if self._pause_at_s is not None and self.time <= self._pause_at_s <= time:
            self.time, self.is_following = self._pause_at_s, False
            self.is_paused, self._pause_at_s = True, None
        else:
            self.time = time

    def _note_lap(self, wall_s: float, run_s: float) -> None:
        self._laps.append((wall_s, run_s))
        while sum(lap[0] for lap in self._laps) - self._laps[0][0] > _MEASURED_OVER_S:
            self._laps.popleft()
