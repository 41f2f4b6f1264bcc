"""What the window shows: a finished run's folder, or a run on a thread of its own."""

import contextlib
import ctypes
import queue
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from driftcore.errors import DriftlabError
from driftcore.sensors import Reading
from driftlab.display.viewer.pace import Pace
from driftlab.display.viewer.past.history import SAMPLE_S, History
from driftlab.display.viewer.past.record import Past
from driftlab.display.viewer.past.saved_run import SavedRun
from driftlab.display.viewer.player import Player
from driftlab.evaluation.results import Result
from driftlab.running.job import Job
from driftlab.running.loop import Loop
from hardware.live.robot import LiveRobot
from scenarios.assembly import Assembly
from scenarios.interventions import Interventions

# These times, in seconds, are chosen.
_LONGEST_FRAME_S = 0.012  # The run waits at most this long for the window to draw.
_LONGEST_SAMPLE_S = 0.1  # Between moments, however fast the run is played.


class Plan(NamedTuple):
    """A run to start."""

    job: Job
    pace: Pace = Pace()
    by_hand: Mapping[str, Any] | None = None
    """The overrides that repeat what was done by hand in the run before; None if nothing was."""


class Session:
    """One that has nothing left to compute."""

    is_over = True
    result: Result | None = None
    error: BaseException | None = None

    def __init__(self, past: Past, plan: Plan, *, is_live: bool = False) -> None:
        self.past, self.plan = past, plan
        self.player = Player(past, plan.pace, is_live=is_live)

    def again(self, changes: Mapping[str, Any]) -> Plan:
        """The same run with those overrides, on the same seed. Ask once it is over."""
        job = self.plan.job
        job = job._replace(overrides={**(job.overrides or {}), **changes})
        return Plan(job, Pace(self.player.speed), {} if changes else None)

    def next_seed(self) -> Plan:
        return Plan(
            self.plan.job._replace(seed=self.past.setting.seed + 1), Pace(self.player.speed)
        )

    def stop(self) -> None:
        """The results so far are saved."""

    def wait(self) -> None:
        """Until they are."""

    def giving_way(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()


class Playback(Session):
    def __init__(self, folder: Path, pace: Pace) -> None:
        self._saved = SavedRun(folder)
        super().__init__(self._saved, Plan(Job(str(folder.resolve())), pace))

    def stop(self) -> None:
        self._saved.close()


class Run(Session):
    """The same `execute` as a headless run's, with a watcher that makes it wait for the player."""

    def __init__(self, plan: Plan, assembly: Assembly) -> None:
        self.assembly, self.history, job = assembly, History(assembly), plan.job
        super().__init__(self.history, plan, is_live=assembly.source.is_live)
        self.refusals: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._changes: queue.SimpleQueue[Callable[[Interventions], None]] = queue.SimpleQueue()
        self._is_stopped = self._is_finishing = self.is_over = False
        self._window_rests, self._has_drawn = threading.Event(), threading.Event()
        self._window_rests.set()
        self.last_active_at = time.monotonic()
        """When the run last showed that it is not stuck in a step."""
        if job.drive and isinstance(assembly.source, LiveRobot):
            assembly.source.allow_driving()
            job = job._replace(drive=False)  # The keys drive it, not the scenario.
        self._thread = threading.Thread(target=self._run, args=(job,), daemon=True)
        self._thread.start()

    @classmethod
    def start(cls, plan: Plan) -> "Run":
        keys = {**(plan.job.overrides or {}), **(plan.by_hand or {})}
        assembly = plan.job._replace(overrides=keys).assemble()
        assembly.interventions.are_by_hand = plan.by_hand is not None
        try:
            return cls(plan, assembly)
        except BaseException:
            assembly.source.close()
            raise

    def change(self, action: Callable[[Interventions], None]) -> None:
        """It is done to the present, between two readings, on the run's own thread."""
        self._changes.put(action)
        if self.player.is_in_the_past:
            self.player.go_to_present()

    def again(self, changes: Mapping[str, Any]) -> Plan:
        """With what was done by hand. A live robot's run is repeated from its recording."""
        scenario, hand = self.assembly.scenario, self.assembly.interventions
        if self.assembly.source.is_live and self.result:
            return Plan(
                Job(str(self.result.folder), overrides=changes), by_hand={} if changes else None
            )
        plan = super().again(changes)
        if not hand.are_by_hand:
            return plan
        keys = {key: value for key, value in hand.scenario_keys().items() if key != "source"}
        if "duration_s" in keys:
            keys["duration_s"] = max(keys["duration_s"], scenario.duration_s)
        return plan._replace(by_hand=keys)

    @contextlib.contextmanager
    def giving_way(self) -> Iterator[None]:
        """The run waits between readings meanwhile: two busy threads slow each other down."""
        self._window_rests.clear()
        try:
            yield
        finally:
            self._window_rests.set()
            self._has_drawn.set()

    def stop(self) -> None:
        self._is_stopped = True
        self._has_drawn.set()
        if self.assembly.source.is_live:
            self.assembly.source.stop()

    def break_off(self) -> None:
        """As a second Ctrl-C does to a headless run: the step that is under way is given up."""
        thread = ctypes.c_ulong(self._thread.ident or 0)
        ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(KeyboardInterrupt))

    def wait(self) -> None:
        while self._thread.is_alive():
            self._thread.join(0.1)

    def _run(self, job: Job) -> None:
        try:
            self.result = job.execute(self.assembly, [self.history, self._pace])
            self.history.flush()
            self.history.setting.duration_s = self.history.end
        except BaseException as error:
            self.error = error
        self.is_over = True

    def _pace(self, _reading: Reading, _loop: Loop) -> None:
        player, is_live = self.player, self.assembly.source.is_live
        speed = _LONGEST_SAMPLE_S / SAMPLE_S if player.is_seeking else max(player.speed, 1)
        self.history.sample_s = SAMPLE_S if is_live else min(SAMPLE_S * speed, _LONGEST_SAMPLE_S)
        while not self._is_finishing:
            self.last_active_at, self._is_finishing = time.monotonic(), self._is_stopped
            self._apply_changes()
            if self._is_finishing:
                self.assembly.interventions.finish()
            elif is_live:
                return
            elif self.history.end <= player.time:
                self._window_rests.wait(_LONGEST_FRAME_S)
                return
            else:
                self._has_drawn.wait(0.05)
                self._has_drawn.clear()

    def _apply_changes(self) -> None:
        while not self._changes.empty():
            try:
                self._changes.get()(self.assembly.interventions)
            except DriftlabError as error:
                self.refusals.put(str(error))
