"""The run loop: readings go to the estimators that consume them, and each answer is kept."""

import math
from array import array
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from driftcore.interfaces.estimate import Estimate, Smoothed
from driftcore.interfaces.estimator import Estimator
from driftcore.interfaces.initial_pose import InitialPose
from driftcore.jit import work_clock
from driftcore.sensors import Reading
from driftlab.evaluation.track import Track
from driftlab.running.estimate_checks import checked_smoothed
from driftlab.running.estimate_log import EstimateLog
from driftlab.running.failures import report_raised, report_refused, smoother_failure
from estimators.frontends.registry import FrontEnd
from estimators.registry import alternatives
from scenarios.sensor_use import sensors_used, streams_taken


class Loop:
    """An estimator that fails is stopped and reported; the others go on."""

    def __init__(
        self,
        front_ends: Mapping[str, Sequence[FrontEnd]],
        estimators: Mapping[str, Estimator],
        withholds: Callable[[Reading], bool] = lambda _: False,
    ) -> None:
        self._front_ends, self._withholds = front_ends, withholds
        self.runners = {name: Runner(name, estimator) for name, estimator in estimators.items()}
        self.made: list[tuple[Reading, float]] = []
        """The last reading and what front ends made of it, each with the seconds that it took."""

    def step(self, reading: Reading) -> None:
        if self._withholds(reading):
            self.made = []
            return
        for runner in self.runners.values():
            runner.feed(reading)
        made = self.made = [(reading, 0.0)]
        for front_end in self._front_ends[reading.sensor]:
            taken, seconds = next(pair for pair in made if isinstance(pair[0], front_end.takes))
            began = work_clock()
            made.append((front_end(taken), seconds + work_clock() - began))
            for runner in self.runners.values():
                runner.feed(*made[-1])

    def restart(self, given: InitialPose) -> None:
        for runner in self.runners.values():
            runner.restart(given)

    def smooth(self) -> None:
        """Ask each estimator for its path given all the readings, for `tracks` to hold."""
        for runner in self.runners.values():
            runner.smooth()

    def tracks(self) -> dict[str, Track]:
        return {name: runner.track() for name, runner in self.runners.items()}


Watcher = Callable[[Reading, Loop], None]
"""Called after each reading."""


class Runner:
    """One estimator in a run."""

    def __init__(self, name: str, estimator: Estimator) -> None:
        self.name = name
        self._estimator = estimator
        self._streams = tuple(
            one for some in streams_taken(estimator) for one in alternatives(some)
        )
        self._estimate_log = EstimateLog()
        self.time = -math.inf
        """The stamp of its latest estimate."""
        self.error: str | None = None
        self._step_s = array("d")
        self._has_frames = False
        self._busy_s = 0.0
        self._smoothed: Smoothed | None = None
        self._smoother_notes: list[str] = []
        self._restarts: list[float] = []
        self._is_starting_again = False

    @property
    def latest(self) -> Estimate | None:
        return self._estimate_log.latest

    def feed(self, reading: Reading, front_end_s: float = 0.0) -> None:
        if self.error or not isinstance(reading, self._streams):
            return
        try:
            began = work_clock()
            self._estimator.update(reading)
            estimate = self._estimator.estimate()
        except (Exception, SystemExit) as error:
            self.error = report_raised(self.name, reading.time, error)
            return
        self._time_step(reading, front_end_s + work_clock() - began)
        if self._is_starting_again and self._lacks_a_part(estimate):
            return
        self._is_starting_again = False
        try:
            self._estimate_log.write(reading.time, estimate)
            self.time = reading.time
        except Exception as error:
            self.error = report_refused(self.name, reading.time, error, self._estimator)

    def restart(self, given: InitialPose) -> None:
        """A new estimator of the same kind goes on from that pose, and knows nothing else."""
        if self.error:
            return
        old = self._estimator
        try:
            self._estimator = type(old)(old.rig, given.as_start_of(old.prior), old.options, old.rng)
        except (Exception, SystemExit) as error:
            self.error = report_raised(self.name, given.time, error)
        self._restarts.append(given.time)
        self._is_starting_again = True

    def _lacks_a_part(self, estimate: Estimate) -> bool:
        """Whether it has not yet the pose or the attitude that the rows before it have."""
        return isinstance(estimate, Estimate) and any(
            getattr(self.latest, part, None) is not None and getattr(estimate, part) is None
            for part in ("pose", "attitude")
        )

    def smooth(self) -> None:
        """A smoother that fails costs a note, and leaves the causal track as it is."""
        if self.error or self._restarts or self.latest is None or self.latest.pose is None:
            return
        times = self._estimate_log.times
        try:
            # A plug-in that is older than the method may have data of that name.
            ask = self._estimator.smoothed_at
            if callable(ask) and (answer := ask(times)) is not None:
                self._smoothed = checked_smoothed(answer, len(times))
        except (Exception, SystemExit) as error:
            self._smoother_notes = [smoother_failure(error, self._estimator)]

    def track(self) -> Track:
        estimator, sensors, notes = self._estimator, {}, []
        try:
            sensors = sensors_used(estimator, estimator.rig)
            # A plug-in that is older than the method may have data of that name.
            notes = list(map(str, estimator.notes())) if callable(estimator.notes) else []
        except Exception as error:
            self.error = self.error or report_raised(self.name, self.time, error)
        track = self._estimate_log.track(1e3 * np.array(self._step_s), self.error)
        notes += self._smoother_notes
        if self._restarts:
            times = ", ".join(f"{time:.1f}" for time in self._restarts)
            notes.append(f"it started again from a given pose at {times} s, so it is not smoothed")
        return replace(track, sensors=sensors, notes=tuple(notes), smoothed=self._smoothed)

    def _time_step(self, reading: Reading, seconds: float) -> None:
        """A step runs from frame to frame; for an estimator that gets none, each reading is one."""
        if reading.is_frame and not self._has_frames:
            self._has_frames, self._busy_s = True, sum(self._step_s)
            del self._step_s[:]
        self._busy_s += seconds
        if reading.is_frame or not self._has_frames:
            self._step_s.append(self._busy_s)
            self._busy_s = 0.0
