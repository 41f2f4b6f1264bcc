"""The run loop: readings go to the estimators that consume them, and each answer is kept."""

from array import array
from collections.abc import Callable, Mapping, Sequence
from time import perf_counter

import numpy as np

from driftcore.errors import log
from driftcore.estimator import Estimator
from driftcore.readings import Reading
from driftcore.source import Source
from driftlab.logbook import Logbook
from driftlab.results import Track
from estimators.front_ends import FrontEnd


def play(
    source: Source,
    front_ends: Mapping[str, Sequence[FrontEnd]],
    estimators: Mapping[str, Estimator],
    on_reading: Callable[[Reading], None] | None = None,
) -> dict[str, Track]:
    """An estimator that fails is stopped and reported; the others go on."""
    runners = {name: Runner(name, estimator) for name, estimator in estimators.items()}
    for reading in source.readings():
        for runner in runners.values():
            runner.feed(reading)
        derived, seconds = reading, 0.0
        for front_end in front_ends[reading.sensor]:
            began = perf_counter()
            derived = front_end(derived)
            seconds += perf_counter() - began
            for runner in runners.values():
                runner.feed(derived, seconds)
        if on_reading:
            on_reading(reading)
    return {name: runner.track() for name, runner in runners.items()}


class Runner:
    """One estimator in a run."""

    def __init__(self, name: str, estimator: Estimator) -> None:
        self.name = name
        self._estimator = estimator
        self._streams = (*estimator.consumes, *estimator.also_consumes)
        self._logbook = Logbook()
        self._error: str | None = None
        self._step_s = array("d")
        self._has_frames = False
        self._busy_s = 0.0

    def feed(self, reading: Reading, front_end_s: float = 0.0) -> None:
        if self._error or not isinstance(reading, self._streams):
            return
        try:
            began = perf_counter()
            self._estimator.update(reading)
            estimate = self._estimator.estimate()
            self._time_step(reading, front_end_s + perf_counter() - began)
            self._logbook.write(reading.time, estimate)
        except Exception as error:
            self._error = f"{type(error).__name__} at {reading.time} s: {error}"
            log.error(f"{self.name} stopped: {self._error}", exc_info=True)

    def track(self) -> Track:
        return self._logbook.track(1e3 * np.array(self._step_s), self._error)

    def _time_step(self, reading: Reading, seconds: float) -> None:
        """A step runs from frame to frame; for an estimator that gets none, each reading is one."""
        if reading.is_frame and not self._has_frames:
            self._has_frames, self._busy_s = True, sum(self._step_s)
            del self._step_s[:]
        self._busy_s += seconds
        if reading.is_frame or not self._has_frames:
            self._step_s.append(self._busy_s)
            self._busy_s = 0.0
