"""One run on a thread of its own, at the pace that the user sets."""

import contextlib
import ctypes
import math
import queue
import threading
import time
from collections.abc import Callable, Iterator

from driftcore.errors import DriftlabError
from driftcore.sensors import Reading
from driftlab.display.viewer.history import SAMPLE_S, History
from driftlab.evaluation.results import Result
from driftlab.running.job import Job
from driftlab.running.loop import Loop
from hardware.live.robot import LiveRobot
from scenarios.assembly import Assembly
from sim.simulator import Simulator

# These times, in seconds, are chosen for comfortable viewing.
_LONGEST_S = 200.0  # A longer simulation starts faster than real time.
_LONGEST_STEP_S = 0.1  # A single step ends after this much run time if no frame comes.
_LONGEST_GAP_S = 2.0  # A gap between readings is shown for no longer than this.
_MOST_BEHIND_S = 0.2  # A run that has fallen behind catches up by no more than this.
_LONGEST_FRAME_S = 0.012  # The run waits at most this long for the window to draw.
# The note in the results of a run that the user has changed.
_BY_HAND = "the run was changed by hand in the viewer, so scenario.toml does not repeat it"


def natural_speed(assembly: Assembly) -> float:
    seconds = 0.0 if assembly.scenario.source else assembly.scenario.duration_s
    return 2.0 ** math.ceil(math.log2(max(seconds / _LONGEST_S, 1)))


class Session:
    """The same `execute` as a headless run's, with a watcher that makes it wait."""

    def __init__(self, job: Job, assembly: Assembly, speed: float | None) -> None:
        self.job, self.assembly, self.history = job, assembly, History(assembly)
        self.speed, self.is_paused = speed or natural_speed(assembly), False
        self.result: Result | None = None
        self.error: BaseException | None = None
        self.refusals: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._changes: queue.SimpleQueue[Callable[[Loop], None]] = queue.SimpleQueue()
        self._steps = threading.Semaphore(0)
        self._is_stopped = False
        self._window_rests = threading.Event()
        self._window_rests.set()
        self._due, self._waited_at = time.monotonic(), 0.0
        self.last_active_at = time.monotonic()
        """When the run last showed that it is not stuck in a step."""
        self._step_ends: float | None = None
        if job.drive and isinstance(assembly.source, LiveRobot):
            assembly.source.allow_driving()
            job = job._replace(drive=False)  # The keys drive it, not the scenario.
        self._thread = threading.Thread(target=self._run, args=(job,), daemon=True)
        self._thread.start()

    @property
    def is_over(self) -> bool:
        return not self._thread.is_alive()

    def step(self) -> None:
        """Pause after the next frame."""
        self.is_paused = True
        self._steps.release()

    def change(self, action: Callable[[Loop], None]) -> None:
        """It is done between two readings, on the run's own thread. A simulation then runs on."""
        self._changes.put(action)

    @contextlib.contextmanager
    def giving_way(self) -> Iterator[None]:
        """The run waits between readings meanwhile: two busy threads slow each other down."""
        self._window_rests.clear()
        try:
            yield
        finally:
            self._window_rests.set()

    def stop(self) -> None:
        """The results so far are saved."""
        self._is_stopped = True
        self.assembly.source.stop()

    def break_off(self) -> None:
        """As a second Ctrl-C does to a headless run: the step that is under way is given up."""
        thread = ctypes.c_ulong(self._thread.ident or 0)
        ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(KeyboardInterrupt))

    def wait(self) -> None:
        while not self.is_over:
            self._thread.join(0.1)

    def _run(self, job: Job) -> None:
        try:
            self.result = job.execute(self.assembly, [self.history, self._pace])
        except BaseException as error:
            self.error = error

    def _pace(self, reading: Reading, loop: Loop) -> None:
        now, self.history.sample_s = self.history.time, SAMPLE_S * max(self.speed, 1)
        gap, self._waited_at = now - self._waited_at, now
        self._due += min(gap / self.speed, _LONGEST_GAP_S)
        self._due = max(self._due, time.monotonic() - _MOST_BEHIND_S)
        if self._step_ends is not None and (reading.is_frame or now >= self._step_ends):
            self._step_ends = None
        while True:
            self.last_active_at = time.monotonic()
            self._apply_changes(loop)
            if self._is_stopped or self.assembly.source.is_live or self._step_ends is not None:
                return
            if self.is_paused:
                if self._steps.acquire(timeout=0.01):
                    self._step_ends = now + _LONGEST_STEP_S
                self._due = time.monotonic()
            elif (wait := self._due - time.monotonic()) > 0.002:
                time.sleep(min(wait, 0.01))
            else:
                self._window_rests.wait(_LONGEST_FRAME_S)
                return

    def _apply_changes(self, loop: Loop) -> None:
        with contextlib.suppress(queue.Empty):
            while True:
                action = self._changes.get_nowait()
                try:
                    action(loop)
                    if isinstance(self.assembly.source, Simulator):
                        self.assembly.source.run_on()
                    if _BY_HAND not in loop.departures:
                        loop.departures.append(_BY_HAND)
                except DriftlabError as error:
                    self.refusals.put(str(error))
