"""Saves the view of a run as a video or a picture, with no window."""

from pathlib import Path
from typing import Self

from driftcore.sensors import Reading
from driftlab.display.viewer.history import SAMPLE_S, History
from driftlab.display.viewer.screen import Screen
from driftlab.display.viewer.session import natural_speed
from driftlab.display.viewer.state import ViewState
from driftlab.display.viewer.video_writer import VideoWriter
from driftlab.running.loop import Loop
from scenarios.assembly import Assembly


class Capture:
    """A watcher of the run loop. Frames are evenly spaced in the run's own time."""

    def __init__(self, assembly: Assembly, path: Path, speed: float | None) -> None:
        self._writer, self._history = VideoWriter(path), History(assembly)
        self._speed = speed or natural_speed(assembly)
        self._history.sample_s = SAMPLE_S * self._speed
        self._screen, self._state = Screen(self._history), ViewState()
        self._frames = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if not error:
            self._add(1)
        self._writer.close()

    def __call__(self, reading: Reading, loop: Loop) -> None:
        self._history(reading, loop)
        due = int(self._history.time / self._speed * self._writer.rate_hz)
        if due > self._frames:
            # A gap in the readings is shown for at most 2 s.
            self._add(min(due - self._frames, 2 * self._writer.rate_hz))
            self._frames = due

    def _add(self, copies: int) -> None:
        pixels = self._screen.draw(self._state, in_window=False).pixels
        for _ in range(copies):
            self._writer.add(pixels)
