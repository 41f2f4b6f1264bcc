"""The window and its event loop. Runs go on beside it, so that no estimator can freeze it."""

import contextlib
import dataclasses
import itertools
import os
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import pygame

from driftcore.errors import DriftlabError, InputError, log, printable
from driftlab.display.viewer.controls import Controls
from driftlab.display.viewer.display import has_display
from driftlab.display.viewer.screen import SIZE, Screen
from driftlab.display.viewer.session import Session
from driftlab.display.viewer.state import ViewState
from driftlab.display.viewer.teleop import Teleop
from driftlab.display.viewer.video_writer import VideoWriter
from driftlab.evaluation.results import Result
from driftlab.running.execution import catching_signals
from driftlab.running.job import Job
from driftlab.running.run_folder import file_stem

# The window's frame rate, which is that of a common monitor.
_RATE_HZ = 60
# A key that is pressed with one of these is ignored, so that Ctrl-W does not drive forward.
_SHORTCUT_KEYS = pygame.KMOD_CTRL | pygame.KMOD_ALT | pygame.KMOD_GUI
# Seconds for which a message is shown; chosen.
_MESSAGE_S = 4.0
# The interpreter's thread switch interval in seconds, chosen short so that a busy estimator cannot
# hold up the window.
_TURN_S = 0.0002


def watch(job: Job, speed: float | None) -> Result:
    """Until the window is closed. It gives the last run's result; each run's is saved."""
    if not has_display():
        raise InputError(
            "--view needs a display, and there is none; drop it, or use --capture FILE"
        )
    window, clock = Window(start_run(job, speed)), pygame.Clock()
    signalled: list[bool] = []

    def interrupt(*_: object) -> None:
        window.session.stop()
        if len(signalled) == 1:
            window.session.break_off()
        elif signalled:
            raise KeyboardInterrupt
        signalled.append(True)

    is_live = window.session.assembly.source.is_live
    with catching_signals(interrupt, is_live=is_live), contextlib.closing(window):
        while window.is_open and not signalled:
            window.tick()
            clock.tick(_RATE_HZ)
    if window.session.error or window.session.result is None:
        raise window.session.error or KeyboardInterrupt
    result = window.session.result
    if signalled and not result.interruption:
        return dataclasses.replace(result, interruption=KeyboardInterrupt())
    return result


def start_run(job: Job, speed: float | None, after: Session | None = None) -> Session:
    if after:
        after.stop()
        after.wait()
        if after.error:
            raise after.error
    assembly = job.assemble()
    try:
        return Session(job, assembly, speed)
    except BaseException:
        assembly.source.close()
        raise


class Window:
    session: Session
    screen: Screen
    _controls: Controls
    _size: tuple[int, int]

    def __init__(self, session: Session) -> None:
        pygame.display.init()
        pygame.joystick.init()
        if pygame.display.get_driver() == "x11":  # Without a graphics card, OpenGL is far slower.
            os.environ.setdefault("SDL_FRAMEBUFFER_ACCELERATION", "0")
        width, height = pygame.display.get_desktop_sizes()[0]
        is_small = pygame.display.get_driver() != "dummy" and (width < SIZE[0] or height < SIZE[1])
        pygame.display.set_mode((width - 40, height - 100) if is_small else SIZE, pygame.RESIZABLE)
        self.is_open = True
        self.state, self._teleop = ViewState(), Teleop()
        self._starter = ThreadPoolExecutor(1)
        self._next: Future[Session] | None = None
        self._writer: VideoWriter | None = None
        self._taken_paths: set[Path] = set()
        self._frame_due = self._message_ends = 0.0
        self._switch_interval = sys.getswitchinterval()
        sys.setswitchinterval(_TURN_S)
        self._show(session)

    def tick(self) -> None:
        """Handle the events so far, and draw one frame."""
        for event in pygame.event.get():
            self.is_open &= event.type != pygame.QUIT
            if event.type == pygame.KEYDOWN and getattr(event, "mod", 0) & _SHORTCUT_KEYS:
                continue
            self._teleop.handle(event)
            self._controls.handle(event)
        if self.state.menu is not None:
            self._teleop.release()
        if not self.session.is_over and (refusal := self._teleop.steer(self.session)):
            self.say(refusal)
        self._follow_runs()
        surface = pygame.display.get_surface()
        assert surface
        if surface.get_size() != self._size:
            self._size = surface.get_size()
            self.screen.resize(self._size)
        with self.session.giving_way():
            canvas = self.screen.draw(self.state, in_window=True)
        surface.blit(canvas.surface, (0, 0))
        pygame.display.flip()
        if self._writer and time.monotonic() >= self._frame_due:
            self._writer.add(canvas.pixels)
            self._frame_due = max(
                self._frame_due + 1 / self._writer.rate_hz, time.monotonic() - 0.2
            )

    def say(self, message: str) -> None:
        self.state.message, self._message_ends = message, time.monotonic() + _MESSAGE_S

    def switch(self, job: Job, speed: float | None = None) -> None:
        """End this run, which is saved, and start another."""
        if self._next is None:
            self._next = self._starter.submit(start_run, job, speed, self.session)

    def screenshot(self) -> None:
        if writer := self._new_writer(".png"):
            writer.add(self.screen.canvas.pixels)
            self._finish(writer)

    def toggle_video(self, suffix: str) -> None:
        writer, self._writer = self._writer, None
        if writer:
            self._starter.submit(self._finish, writer)
        else:
            self._writer, self._frame_due = self._new_writer(suffix), time.monotonic()

    def close(self) -> None:
        """The robot is stopped first, and then all is saved."""
        self.session.stop()
        pygame.display.quit()
        sys.setswitchinterval(self._switch_interval)
        if self._writer:
            self._finish(self._writer)
        self._starter.shutdown()
        if self._next and not self._next.exception():
            self.session = self._next.result()
            self.session.stop()
        self.session.wait()

    def _show(self, session: Session) -> None:
        self.session, self.screen, self._size = session, Screen(session.history), SIZE
        self._controls = Controls(self)
        self._teleop.begin()
        pygame.display.set_caption(printable(f"Driftlab: {session.assembly.scenario.name}"))

    def _go_on_to(self, session: Session) -> None:
        """The view of the same scenario stays as it is."""
        before, state = self.session, self.state
        if before.result:
            print(printable(f"Results are in {before.result.folder}"), file=sys.stderr)
        self.state = ViewState(layers=state.layers)
        if (
            list(before.assembly.estimators) == list(session.assembly.estimators)
            and before.job.scenario == session.job.scenario
        ):
            self.state = ViewState(state.camera, state.layers, state.hidden, state.chosen)
        self._show(session)

    def _follow_runs(self) -> None:
        if self._next and self._next.done():
            started, self._next = self._next, None
            try:
                self._go_on_to(started.result())
            except DriftlabError as error:  # If the last run raised it, the window now closes.
                self.say(str(error))
        session, state = self.session, self.state
        self.is_open &= session.error is None
        while not session.refusals.empty():
            self.say(session.refusals.get().capitalize())
        if time.monotonic() > self._message_ends:
            state.message = _standing_message(session) if not self._next else ""
        state.status = "     ".join(filter(None, [self._pace(), "filming" * bool(self._writer)]))

    def _pace(self) -> str:
        session = self.session
        if self._next or session.is_over:
            return "starting another run" if self._next else "over"
        if session.assembly.source.is_live:
            return "live, and driven by the keys" if session.job.drive else "live"
        return "paused" if session.is_paused else f"speed x{session.speed:g}"

    def _new_writer(self, suffix: str) -> VideoWriter | None:
        stem = file_stem(self.session.assembly.scenario.name)
        paths = (Path("runs", f"{stem}-{number}{suffix}") for number in itertools.count(1))
        try:
            path = next(path for path in paths if not (path.exists() or path in self._taken_paths))
            self._taken_paths.add(path)  # Its file appears only once it is saved.
            return VideoWriter(path)
        except DriftlabError as error:
            self.say(str(error))
            return None

    def _finish(self, writer: VideoWriter) -> None:
        try:
            writer.close()
            self.say(f"Saved {writer.path}")
        except DriftlabError as error:
            log.error(error)
            self.say(str(error))


def _standing_message(session: Session) -> str:
    if result := session.result:
        cause = str(result.interruption or "") or "The run is over"
        return f"{cause}. The report is in {result.folder}. R runs it again, and L lists others."
    if time.monotonic() - session.last_active_at > 1.5:
        return "Waiting for the run: a first one compiles its inner loops"
    return ""
