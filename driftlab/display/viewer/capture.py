"""Saves the view of a run as a video or a picture, with no window."""

from pathlib import Path
from typing import Self

from driftcore.errors import log
from driftcore.sensors import Reading
from driftlab.display.viewer.drawing.scene import Scene
from driftlab.display.viewer.drawing.screen import Screen
from driftlab.display.viewer.pace import Pace
from driftlab.display.viewer.past.history import SAMPLE_S, History
from driftlab.display.viewer.player import natural_speed
from driftlab.display.viewer.state import ViewState
from driftlab.display.viewer.video_writer import VideoWriter
from driftlab.running.loop import Loop
from scenarios.assembly import Assembly


class Capture:
    """A watcher of the run loop. The film's clock is the run's own, over the speed."""

    def __init__(self, assembly: Assembly, path: Path, pace: Pace) -> None:
        self._writer, self._history = VideoWriter(path), History(assembly, keeps_moments=False)
        is_true_time = path.suffix.lower() == ".mp4"
        self._speed = pace.speed or (1.0 if is_true_time else natural_speed(self._history))
        self._from_s, self._until_s = pace.from_s or 0.0, pace.pause_at_s
        self._history.sample_s = SAMPLE_S * self._speed
        self._screen, self._state = Screen(), ViewState()
        if self._writer.rate_hz and self._speed != 1:
            self._state.status = f"speed x{self._speed:g}"
        self._moment = self._history.blank

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self._history.flush()
        self._follow()
        end = self._history.end if self._until_s is None else min(self._history.end, self._until_s)
        if not error and end < self._from_s:
            log.warning(f"{self._writer.path}: the run ended before --from, so it has only the end")
        if not error and (not self._writer.rate_hz or end <= self._from_s):
            self._add(is_still=True)
        self._writer.close((end - self._from_s) / self._speed)

    def __call__(self, reading: Reading, loop: Loop) -> None:
        self._history(reading, loop)
        self._follow()

    def _follow(self) -> None:
        latest = self._history.latest
        if latest is not self._moment and (self._until_s is None or latest.time <= self._until_s):
            self._moment, time = latest, (latest.time - self._from_s) / self._speed
            if self._writer.rate_hz and time >= 0 and self._writer.wants(time):
                self._add(is_still=False)

    def _add(self, *, is_still: bool) -> None:
        canvas = self._screen.draw(Scene(self._history, self._moment, self._state, is_still))
        self._writer.add(canvas.pixels, (self._moment.time - self._from_s) / self._speed)
