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
from driftlab.display.viewer.film import Film
from driftlab.display.viewer.pilot import Pilot
from driftlab.display.viewer.screen import SIZE, Screen
from driftlab.display.viewer.session import Session
from driftlab.display.viewer.state import ViewState
from driftlab.running.execution import catching_signals
from driftlab.running.job import Job
from driftlab.running.results import Result
from driftlab.running.run_folder import file_stem

_RATE_HZ = 60
_SHORTCUT_KEYS = pygame.KMOD_CTRL | pygame.KMOD_ALT | pygame.KMOD_GUI  # Ctrl-W is not "forward"
_MESSAGE_S = 4.0
_TURN_S = 0.0002  # how long a busy estimator may keep the interpreter from the window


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
        if pygame.display.get_driver() == "x11":  # without a graphics card, OpenGL is far slower
            os.environ.setdefault("SDL_FRAMEBUFFER_ACCELERATION", "0")
        width, height = pygame.display.get_desktop_sizes()[0]
        is_small = pygame.display.get_driver() != "dummy" and (width < SIZE[0] or height < SIZE[1])
        pygame.display.set_mode((width - 40, height - 100) if is_small else SIZE, pygame.RESIZABLE)
        self.is_open = True
        self.state, self._pilot = ViewState(), Pilot()
        self._starter = ThreadPoolExecutor(1)
        self._next: Future[Session] | None = None
        self._film: Film | None = None
        self._filmed: set[Path] = set()
        self._film_due = self._message_ends = 0.0
        self._switch_interval = sys.getswitchinterval()
        sys.setswitchinterval(_TURN_S)
        self._show(session)

    def tick(self) -> None:
        """Handle the events so far, and draw one frame."""
        for event in pygame.event.get():
            self.is_open &= event.type != pygame.QUIT
            if event.type == pygame.KEYDOWN and getattr(event, "mod", 0) & _SHORTCUT_KEYS:
                continue
            self._pilot.hear(event)
            self._controls.hear(event)
        if self.state.menu is not None:
            self._pilot.release()
        if not self.session.is_over and (refusal := self._pilot.steer(self.session)):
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
        if self._film and time.monotonic() >= self._film_due:
            self._film.add(canvas.pixels)
            self._film_due = max(self._film_due + 1 / self._film.rate_hz, time.monotonic() - 0.2)

    def say(self, message: str) -> None:
        self.state.message, self._message_ends = message, time.monotonic() + _MESSAGE_S

    def switch(self, job: Job, speed: float | None = None) -> None:
        """End this run, which is saved, and start another."""
        if self._next is None:
            self._next = self._starter.submit(start_run, job, speed, self.session)

    def screenshot(self) -> None:
        if film := self._new_film(".png"):
            film.add(self.screen.canvas.pixels)
            self._finish(film)

    def toggle_film(self, suffix: str) -> None:
        film, self._film = self._film, None
        if film:
            self._starter.submit(self._finish, film)
        else:
            self._film, self._film_due = self._new_film(suffix), time.monotonic()

    def close(self) -> None:
        """The robot is stopped first, and then all is saved."""
        self.session.stop()
        pygame.display.quit()
        sys.setswitchinterval(self._switch_interval)
        if self._film:
            self._finish(self._film)
        self._starter.shutdown()
        if self._next and not self._next.exception():
            self.session = self._next.result()
            self.session.stop()
        self.session.wait()

    def _show(self, session: Session) -> None:
        self.session, self.screen, self._size = session, Screen(session.history), SIZE
        self._controls = Controls(self)
        self._pilot.begin()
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
            except DriftlabError as error:  # if it is the last run's own, the window now closes
                self.say(str(error))
        session, state = self.session, self.state
        self.is_open &= session.error is None
        while not session.complaints.empty():
            self.say(session.complaints.get().capitalize())
        if time.monotonic() > self._message_ends:
            state.message = _standing_message(session) if not self._next else ""
        state.status = "     ".join(filter(None, [self._pace(), "filming" * bool(self._film)]))

    def _pace(self) -> str:
        session = self.session
        if self._next or session.is_over:
            return "starting another run" if self._next else "over"
        if session.assembly.source.is_live:
            return "live, and driven by the keys" if session.job.drive else "live"
        return "paused" if session.is_paused else f"speed x{session.speed:g}"

    def _new_film(self, suffix: str) -> Film | None:
        stem = file_stem(self.session.assembly.scenario.name)
        paths = (Path("runs", f"{stem}-{number}{suffix}") for number in itertools.count(1))
        try:
            path = next(path for path in paths if not (path.exists() or path in self._filmed))
            self._filmed.add(path)  # it may be a while in the saving
            return Film(path)
        except DriftlabError as error:
            self.say(str(error))
            return None

    def _finish(self, film: Film) -> None:
        try:
            film.close()
            self.say(f"Saved {film.path}")
        except DriftlabError as error:
            log.error(error)
            self.say(str(error))


def _standing_message(session: Session) -> str:
    if result := session.result:
        cause = str(result.interruption or "") or "The run is over"
        return f"{cause}. The report is in {result.folder}. R runs it again, and L lists others."
    if time.monotonic() - session.stirred_at > 1.5:
        return "Waiting for the run: a first one compiles its inner loops"
    return ""
