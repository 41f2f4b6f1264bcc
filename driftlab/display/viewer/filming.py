"""Screenshots and films of the window."""

import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from driftcore.errors import DriftlabError, log
from driftlab.display.viewer.video_writer import VideoWriter
from driftlab.running.run_folder import file_stem


class Filming:
    """A film's clock is the player's. So it leaves out pauses, and the waits for a slow run."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say, self._time = say, 0.0
        self._writer: VideoWriter | None = None
        self._saver = ThreadPoolExecutor(1)
        self._taken_paths: set[Path] = set()

    @property
    def is_on(self) -> bool:
        return self._writer is not None

    def screenshot(self, name: str, pixels: NDArray[np.uint8]) -> None:
        if writer := self._new_writer(name, ".png"):
            writer.add(pixels, 0.0)
            self._finish(writer, 0.0)

    def toggle(self, name: str, suffix: str) -> None:
        writer, self._writer = self._writer, None
        if writer:
            self._saver.submit(self._finish, writer, self._time)
        else:
            self._writer, self._time = self._new_writer(name, suffix), 0.0

    def add(self, pixels: NDArray[np.uint8], played_s: float) -> None:
        """`played_s` is the time since the last call."""
        self._time += played_s
        if self._writer and not self._writer.is_busy:  # Or else the picture before lasts longer.
            self._writer.add(pixels, self._time)

    def close(self) -> None:
        if self._writer:
            self._finish(self._writer, self._time)
        self._writer = None
        self._saver.shutdown()

    def _new_writer(self, name: str, suffix: str) -> VideoWriter | None:
        paths = (Path("runs", f"{file_stem(name)}-{n}{suffix}") for n in itertools.count(1))
        try:
            path = next(path for path in paths if not (path.exists() or path in self._taken_paths))
            self._taken_paths.add(path)  # Its file appears only once it is saved.
            return VideoWriter(path)
        except DriftlabError as error:
            self._say(str(error))
            return None

    def _finish(self, writer: VideoWriter, length_s: float) -> None:
        try:
            writer.close(length_s)
            self._say(f"Saved {writer.path}")
        except DriftlabError as error:
            log.error(error)
            self._say(str(error))
