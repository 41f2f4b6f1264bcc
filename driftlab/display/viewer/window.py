"""The window and its event loop. Runs go on beside it, so that no estimator can freeze it."""

import contextlib
import dataclasses
import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import pygame

from driftcore.errors import DriftlabError, InputError, log, printable
from driftlab.display.viewer import status
from driftlab.display.viewer.controls.keys import Keys
from driftlab.display.viewer.controls.mouse import Mouse
from driftlab.display.viewer.controls.teleop import Teleop
from driftlab.display.viewer.display import has_display
from driftlab.display.viewer.drawing.scene import Scene
from driftlab.display.viewer.drawing.screen import SIZE, Screen
from driftlab.display.viewer.filming import Filming
from driftlab.display.viewer.session import Plan, Run, Session
from driftlab.display.viewer.state import ViewState
from driftlab.evaluation.results import Result
from driftlab.running.compilers import Compilers, CompilingCancelled
from driftlab.running.execution import catching_signals

# The window's frame rate, which is that of a common monitor.
_RATE_HZ = 60
# A key that is pressed with one of these is ignored, so that Ctrl-W does not drive forward.
_SHORTCUT_KEYS = pygame.KMOD_CTRL | pygame.KMOD_LALT | pygame.KMOD_GUI
# Seconds for which a message is shown, and progress after the last wait for it; chosen.
_MESSAGE_S, _PROGRESS_S = 4.0, 0.5
# The interpreter's thread switch interval in seconds, chosen short so that a busy estimator cannot
# hold up the window.
_TURN_S = 0.0002


def watch(start: Callable[[], Session]) -> Result | None:
    """Until the window is closed. It gives the last run's result, if any; each run's is saved."""
    if not has_display():
        raise InputError(
            "the viewer needs a display, and there is none; run without it, or use --capture FILE"
        )
    window, clock = Window(start), pygame.Clock()
    signalled: list[bool] = []

    def interrupt(*_: object) -> None:
        session = window.last_session
        if session:
            session.stop()
        if len(signalled) == 1 and isinstance(session, Run):
            session.break_off()
        elif signalled:
            raise KeyboardInterrupt
        signalled.append(True)

    with contextlib.ExitStack() as signals, contextlib.closing(window):
        signals.enter_context(catching_signals(interrupt, is_live=False))
        while window.is_open and not signalled:
            before = window.last_session
            window.tick()
            if (run := window.last_session) is not before and isinstance(run, Run):
                is_live = run.assembly.source.is_live
                signals.enter_context(catching_signals(interrupt, is_live=is_live))
            clock.tick(_RATE_HZ)
    if (session := window.last_session) is None or session.error:
        raise (session and session.error) or KeyboardInterrupt
    if (result := session.result) is None:
        return None
    if isinstance(result.interruption, CompilingCancelled):
        log.warning("the window was closed before all was compiled, so paths are not smoothed")
        result = dataclasses.replace(result, interruption=None)
    if signalled and not result.interruption:
        return dataclasses.replace(result, interruption=KeyboardInterrupt())
    return result


class Window:
    """It opens at once, and shows progress until `start` has given its first session."""

    def __init__(self, start: Callable[[], Session]) -> None:
        _open_display()
        self.is_open = True
        self.last_session: Session | None = None
        self.state, self.screen, self.filming = ViewState(), Screen(), Filming(self.say)
        self._teleop, self._keys, self._mouse = Teleop(), Keys(self), Mouse(self)
        self._undo = contextlib.ExitStack()
        self._undo.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_TURN_S)
        self._compilers = self._undo.enter_context(Compilers())
        self._starter = ThreadPoolExecutor(1)
        self._next: Future[Session] | None = self._starter.submit(start)
        self._ticked_at = self._message_ends = self._progress_ends = time.monotonic()
        self._drawn: object = None
        """What the window shows, if that is a still picture."""

    @property
    def session(self) -> Session:
        assert self.last_session
        return self.last_session

    def tick(self) -> None:
        """Handle the events so far, and draw one frame unless it would be the same."""
        for event in pygame.event.get():
            self._drawn = None
            self._handle(event)
        surface = pygame.display.get_surface()
        assert surface
        if surface.get_size() != self.screen.size:
            self.screen.resize(surface.get_size())
            self._drawn = None
        self._take_next_session()
        now, self._ticked_at = self._ticked_at, time.monotonic()
        has_drawn = self._show(self._ticked_at - now) if self.last_session else self._show_waiting()
        if has_drawn:
            surface.blit(self.screen.canvas.surface, (0, 0))
            pygame.display.flip()

    def say(self, message: str) -> None:
        self.state.message, self._message_ends = message, time.monotonic() + _MESSAGE_S

    def switch(self, plan: Callable[[], Plan]) -> None:
        """End this run, which is saved, and start the one that is then planned."""
        if self._next is None:
            self._next = self._starter.submit(_start_after, self.session, plan)

    def close(self) -> None:
        """The robot is stopped first, and then all is saved."""
        with self._undo:
            if self.last_session:
                self.last_session.stop()
            self._compilers.cancel()
            pygame.display.quit()
            self.filming.close()
            self._starter.shutdown()
            if self._next and not self._next.exception():
                self.last_session = self._next.result()
                self.last_session.stop()
            if self.last_session:
                self.last_session.wait()

    def _handle(self, event: pygame.Event) -> None:
        self.is_open &= event.type != pygame.QUIT
        mod = getattr(event, "mod", 0)
        # Windows tells AltGr, which some layouts need for brackets, as Ctrl and the right Alt.
        if event.type == pygame.KEYDOWN and mod & _SHORTCUT_KEYS and not mod & pygame.KMOD_RALT:
            return
        if self.last_session:
            self._teleop.handle(event)
            self._keys.handle(event)
            self._mouse.handle(event)
            if self.state.menu is not None or self.state.form:
                self._teleop.release()
        elif event.type == pygame.KEYDOWN and event.key == pygame.K_ESCAPE:
            self.is_open = False

    def _show_waiting(self) -> bool:
        showing = "Starting the run", self._compilers.progress
        if showing == self._drawn:
            return False
        self._drawn = showing
        self.screen.draw_waiting(*showing)
        return True

    def _show(self, seconds: float) -> bool:
        session, state, player = self.session, self.state, self.session.player
        if isinstance(session, Run):
            self._steer(session)
        played_s = player.played_s
        moment = player.advance(seconds, is_over=session.is_over)
        self._update_words()
        is_waiting = bool(state.progress) or status.is_stuck(session)
        is_still = player.is_paused or status.is_at_the_end(session)
        is_still |= is_waiting and not player.is_in_the_past
        words = state.status, state.message, state.progress
        showing = (moment.time, moment.sensed.time, session.past.end, words) if is_still else None
        with session.giving_way():
            if has_drawn := showing is None or showing != self._drawn:
                scene = Scene(session.past, moment, state, is_still, is_hurried=not is_still)
                self.screen.draw(scene, "H for help")
        self._drawn = showing
        self.filming.add(self.screen.canvas.pixels, player.played_s - played_s)
        return has_drawn

    def _steer(self, run: Run) -> None:
        self.is_open &= run.error is None
        if not run.is_over and (refusal := self._teleop.steer(run)):
            self.say(refusal)
        while not run.refusals.empty():
            self.say(run.refusals.get().capitalize())

    def _update_words(self) -> None:
        session, state, progress = self.session, self.state, self._compilers.progress
        is_held_up = self._compilers.awaited and not session.player.is_in_the_past
        # Between two waits the run hardly moves, and the progress must not flicker.
        is_held_up = is_held_up or (state.progress and time.monotonic() < self._progress_ends)
        if self._compilers.awaited:
            self._progress_ends = time.monotonic() + _PROGRESS_S
        state.progress, state.is_paused = progress if is_held_up else None, session.player.is_paused
        if time.monotonic() > self._message_ends:
            is_quiet = self._next or state.progress
            state.message = "" if is_quiet else status.standing_message(session)
        parts = [
            "starting another run"
            if self._next
            else ""
            if state.progress
            else status.pace_words(session),
            "filming" * self.filming.is_on,
            "compiling {} of {}".format(*progress) if progress and not state.progress else "",
        ]
        state.status = "     ".join(filter(None, parts))

    def _take_next_session(self) -> None:
        if not (self._next and self._next.done()):
            return None
        started, self._next, before = self._next, None, self.last_session
        try:
            session = started.result()
        except DriftlabError as error:
            if before is None:
                raise
            return self.say(str(error))  # If the last run raised it, the window now closes.
        if before and before.result:
            print(printable(f"Results are in {before.result.folder}"), file=sys.stderr)
        old, new = (
            s and (s.past.setting.name, s.past.setting.estimators) for s in (before, session)
        )
        if old != new:  # The view of the same scenario stays as it is.
            self.state = ViewState(layers=self.state.layers)
        self.state.charts.end_s = None
        self.last_session, self.screen, self._drawn = session, Screen(self.screen.size), None
        self._ticked_at = self._message_ends = time.monotonic()
        self._teleop.begin()
        return pygame.display.set_caption(printable(f"Driftlab: {session.past.setting.name}"))


def _start_after(session: Session, plan: Callable[[], Plan]) -> Run:
    session.stop()
    session.wait()
    if session.error:
        raise session.error
    return Run.start(plan())


def _open_display() -> None:
    pygame.display.init()
    pygame.joystick.init()
    if pygame.display.get_driver() == "x11":  # Without a graphics card, OpenGL is far slower.
        os.environ.setdefault("SDL_FRAMEBUFFER_ACCELERATION", "0")
    size = SIZE
    if pygame.display.get_driver() != "dummy":  # Some room is left for the desktop's own bars.
        width, height = pygame.display.get_desktop_sizes()[0]
        size = SIZE[0] if width >= SIZE[0] else width - 40, min(SIZE[1], height - 80)
    pygame.display.set_mode(size, pygame.RESIZABLE)
    pygame.display.set_caption("Driftlab")
