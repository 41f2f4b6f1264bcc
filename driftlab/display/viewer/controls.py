"""The viewer's key and mouse bindings. `overlays.HELP` lists them for the user."""

import math
from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np
import pygame

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from driftlab.display.viewer import overlays
from driftlab.display.viewer.screen import Screen
from driftlab.display.viewer.session import Session
from driftlab.display.viewer.state import LAYERS, ViewState
from driftlab.display.viewer.teleop import HAND_BACK_KEY
from driftlab.running.job import Job
from sim.simulator import Simulator

# The chosen range of the playback speed, in times real time.
_SPEEDS = 1 / 16, 1024.0
# The chosen range of the factor on a sensor's noise.
_NOISES = 1 / 8, 64.0


class Controlled(Protocol):
    """The part of the window that the controls use."""

    state: ViewState
    session: Session
    screen: Screen
    is_open: bool

    def say(self, message: str) -> None: ...
    def switch(self, job: Job, speed: float | None = None) -> None: ...
    def screenshot(self) -> None: ...
    def toggle_video(self, suffix: str) -> None: ...


class Controls:
    """Handles the events of one run in a window."""

    def __init__(self, window: Controlled) -> None:
        self._window, self._state = window, window.state
        self._session, self._screen = window.session, window.screen
        self._source = window.session.assembly.source
        self._noise = dict.fromkeys(self._source.rig.sensors, 1.0)
        self._muted: set[str] = set()
        self._is_panning = False
        keys: dict[tuple[int, ...], Callable[[], None]] = {
            (pygame.K_SPACE,): self._pause,
            (pygame.K_PERIOD,): self._step,
            (pygame.K_PLUS, pygame.K_EQUALS, pygame.K_KP_PLUS): partial(self._scale_speed, 2),
            (pygame.K_MINUS, pygame.K_KP_MINUS): partial(self._scale_speed, 0.5),
            (pygame.K_r,): self._restart,
            (pygame.K_l,): self._open_menu,
            (pygame.K_PAGEUP,): partial(self._state.camera.zoom, 1.5),
            (pygame.K_PAGEDOWN,): partial(self._state.camera.zoom, 1 / 1.5),
            (pygame.K_f,): self._follow,
            (pygame.K_0, pygame.K_HOME): self._fit,
            (pygame.K_TAB,): self._next_estimator,
            (HAND_BACK_KEY,): self._hand_back,
            (pygame.K_c,): self._next_sensor,
            (pygame.K_o,): self._switch_sensor,
            (pygame.K_n,): partial(self._scale_noise, 2),
            (pygame.K_m,): partial(self._scale_noise, 0.5),
            (pygame.K_p,): window.screenshot,
            (pygame.K_v,): partial(window.toggle_video, ".mp4"),
            (pygame.K_g,): partial(window.toggle_video, ".gif"),
            (pygame.K_h, pygame.K_F1): self._toggle_help,
            (pygame.K_ESCAPE,): self._escape,
        }
        keys |= {(ord(key),): partial(self._toggle_layer, name) for name, key in LAYERS.items()}
        self._actions = {key: action for group, action in keys.items() for key in group}

    def handle(self, event: pygame.Event) -> None:
        state = self._state
        match event.type:
            case pygame.KEYDOWN if state.menu is not None:
                self._menu_key(event.key, state.menu)
            case pygame.KEYDOWN if event.key in self._actions:
                self._actions[event.key]()
            case pygame.MOUSEBUTTONDOWN if event.button in (
                pygame.BUTTON_LEFT,
                pygame.BUTTON_RIGHT,
            ):
                self._press(event.pos, is_right=event.button == pygame.BUTTON_RIGHT)
            case pygame.MOUSEMOTION if state.arrow is not None:
                state.arrow[1] = self._on_map(event.pos)
            case pygame.MOUSEMOTION if self._is_panning:
                state.camera.pan(*event.rel)
            case pygame.MOUSEBUTTONUP if event.button in (pygame.BUTTON_LEFT, pygame.BUTTON_RIGHT):
                self._is_panning = False
                self._kidnap()
            case pygame.MOUSEWHEEL:
                pointer = pygame.mouse.get_pos()
                is_over_map = self._screen.map_area.collidepoint(pointer)
                state.camera.zoom(1.25**event.y, self._on_map(pointer) if is_over_map else None)

    def _on_map(self, pixel: tuple[int, int]) -> Floats:
        area = self._screen.map_area
        return self._state.camera.to_world((pixel[0] - area.x, pixel[1] - area.y), area.size)

    def _press(self, pixel: tuple[int, int], *, is_right: bool) -> None:
        state, screen = self._state, self._screen
        legend = overlays.legend_area(screen.history).move(screen.map_area.topleft)
        row = (pixel[1] - legend.top - 4) // overlays.ROW
        if state.menu is not None:
            state.menu = None
            for index, area in enumerate(screen.menu_rows):
                if area.collidepoint(pixel):
                    self._switch_to(index)
        elif state.shows_help:
            state.shows_help = False
        elif legend.collidepoint(pixel) and 0 <= row < len(screen.history.estimators):
            if is_right:
                state.hidden ^= {screen.history.estimators[row].name}
            else:
                state.chosen = row
        elif screen.map_area.collidepoint(pixel):
            self._is_panning = not is_right
            if is_right and self._simulator("be kidnapped"):
                state.arrow = np.array([self._on_map(pixel)] * 2)
        else:
            for name, area in screen.panels.areas.items():
                if name in self._noise and area.move(screen.panel_area.topleft).collidepoint(pixel):
                    state.sensor = name

    def _simulator(self, what: str) -> Simulator | None:
        if not isinstance(self._source, Simulator):
            self._window.say(f"Only a simulated robot can {what}")
        elif self._session.is_over:
            self._window.say("The run is over; R starts another")
        else:
            return self._source
        return None

    def _is_paced(self) -> bool:
        if self._source.is_live:
            self._window.say("A live robot keeps its own time")
        return not self._source.is_live

    def _pause(self) -> None:
        self._session.is_paused = self._is_paced() and not self._session.is_paused

    def _step(self) -> None:
        if self._is_paced():
            self._session.step()

    def _scale_speed(self, factor: float) -> None:
        if self._is_paced():
            self._session.speed = float(np.clip(self._session.speed * factor, *_SPEEDS))

    def _restart(self) -> None:
        seed = self._session.assembly.scenario.seed + 1
        self._window.switch(self._session.job._replace(seed=seed), self._session.speed)

    def _open_menu(self) -> None:
        names, current = [name for name, _ in overlays.scenario_list()], self._session.job.scenario
        self._state.menu = names.index(current) if current in names else 0
        self._state.shows_help = False

    def _menu_key(self, key: int, picked: int) -> None:
        if key in (pygame.K_UP, pygame.K_DOWN):
            step = 1 if key == pygame.K_DOWN else -1
            self._state.menu = (picked + step) % len(overlays.scenario_list())
        elif key in (pygame.K_RETURN, pygame.K_KP_ENTER, pygame.K_ESCAPE, pygame.K_l):
            self._state.menu = None
            if key in (pygame.K_RETURN, pygame.K_KP_ENTER):
                self._switch_to(picked)

    def _switch_to(self, row: int) -> None:
        job = self._session.job
        self._window.switch(Job(overlays.scenario_list()[row][0], out=job.out, record=job.record))

    def _follow(self) -> None:
        camera = self._state.camera
        camera.is_following, camera.is_fitting = not camera.is_following, False

    def _fit(self) -> None:
        self._state.camera.is_following, self._state.camera.is_fitting = False, True

    def _next_estimator(self) -> None:
        self._state.chosen = (self._state.chosen + 1) % len(self._screen.history.estimators)

    def _toggle_layer(self, layer: str) -> None:
        self._state.layers ^= {layer}
        self._window.say(f"{layer.capitalize()} {'on' if layer in self._state.layers else 'off'}")

    def _toggle_help(self) -> None:
        self._state.shows_help = not self._state.shows_help

    def _escape(self) -> None:
        if self._state.shows_help:
            self._state.shows_help = False
        else:
            self._window.is_open = False

    def _hand_back(self) -> None:
        if robot := self._simulator("go its own way"):
            self._session.change(lambda _: robot.resume_scenario())

    def _kidnap(self) -> None:
        arrow, self._state.arrow = self._state.arrow, None
        if arrow is not None and (robot := self._simulator("be kidnapped")):
            (x, y), (dx, dy), truth = (
                arrow[0].tolist(),
                arrow[1] - arrow[0],
                self._screen.history.truth,
            )
            is_click = math.hypot(dx, dy) * self._state.camera.scale < 5
            yaw = float(truth.poses[0, 2]) if is_click and truth else math.atan2(dy, dx)
            self._session.change(lambda _: robot.kidnap(Pose(x, y, yaw)))

    def _next_sensor(self) -> None:
        names, sensor = list(self._noise), self._state.sensor
        self._state.sensor = names[(names.index(sensor) + 1) % len(names) if sensor else 0]

    def _chosen_sensor(self) -> str | None:
        if self._state.sensor is None:
            self._window.say("First choose a sensor: click its panel, or press C")
        return self._state.sensor

    def _switch_sensor(self) -> None:
        if name := self._chosen_sensor():
            self._muted ^= {name}
            self._session.change(lambda loop: loop.muted.symmetric_difference_update({name}))
            self._note(name)

    def _scale_noise(self, factor: float) -> None:
        robot = self._simulator("have its noise changed")
        name = robot and self._chosen_sensor()
        if robot and name and _NOISES[0] <= self._noise[name] * factor <= _NOISES[1]:
            self._noise[name] *= factor
            self._session.change(lambda _: robot.scale_noise(name, factor))
            self._note(name)

    def _note(self, name: str) -> None:
        noise = f"noise x{self._noise[name]:g}" if self._noise[name] != 1 else ""
        self._state.sensor_notes[name] = "off" if name in self._muted else noise
