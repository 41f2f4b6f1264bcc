"""Films a run with no window."""

from pathlib import Path
from typing import Self

from driftcore.sensors import Reading
from driftlab.display.viewer.film import Film
from driftlab.display.viewer.history import SAMPLE_S, History
from driftlab.display.viewer.screen import Screen
from driftlab.display.viewer.session import natural_speed
from driftlab.display.viewer.state import ViewState
from driftlab.running.loop import Loop
from scenarios.assembly import Assembly


class Capture:
    """A watcher of the run loop. Frames are evenly spaced in the run's own time."""

    def __init__(self, assembly: Assembly, path: Path, speed: float | None) -> None:
        self._film, self._history = Film(path), History(assembly)
        self._speed = speed or natural_speed(assembly)
        self._history.sample_s = SAMPLE_S * self._speed
        self._screen, self._state = Screen(self._history), ViewState()
        self._frames = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if not error:
            self._add(1)
        self._film.close()

    def __call__(self, reading: Reading, loop: Loop) -> None:
        self._history(reading, loop)
        due = int(self._history.time / self._speed * self._film.rate_hz)
        if due > self._frames:
            self._add(min(due - self._frames, 2 * self._film.rate_hz))  # a gap is shown for 2 s
            self._frames = due

    def _add(self, copies: int) -> None:
        pixels = self._screen.draw(self._state, in_window=False).pixels
        for _ in range(copies):
            self._film.add(pixels)
