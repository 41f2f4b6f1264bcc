"""The key bindings, but for those that drive."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pygame

from driftlab.display.viewer.controls.controlled import (
    Controlled,
    changeable_run,
    seek,
    switch_to_scenario,
)
from driftlab.display.viewer.controls.teleop import HAND_BACK_KEY
from driftlab.display.viewer.drawing.dialogs import scenario_list
from driftlab.display.viewer.player import Player
from driftlab.display.viewer.session import Run
from driftlab.display.viewer.state import LAYERS, ViewState
from driftlab.display.viewer.what_if import Form
from scenarios.interventions import Interventions

# These are chosen.
_SPEEDS = 1 / 16, 1024.0  # The range of the playback speed, in times real time.
_NOISES = 1 / 8, 64.0  # The range of the factor on a sensor's noise.
_SKIP_S = 5.0  # How far one key goes back or on.
_JUST_PASSED_S = 0.5  # While playing, going back passes over a mark so few seconds ago.
# Each key that moves in a list, with by how many rows.
_MOVES = {pygame.K_UP: -1, pygame.K_DOWN: 1, pygame.K_PAGEUP: -10, pygame.K_PAGEDOWN: 10}
_ENTER = pygame.K_RETURN, pygame.K_KP_ENTER


class Keys:
    def __init__(self, window: Controlled) -> None:
        self._window, self._is_shifted = window, False
        keys: dict[tuple[int, ...], Callable[[], None]] = {
            (pygame.K_SPACE,): lambda: self._player.toggle(),
            (pygame.K_PERIOD,): lambda: self._player.step_on(),
            (pygame.K_COMMA,): lambda: self._player.step_back(),
            (pygame.K_LEFTBRACKET, pygame.K_BACKSPACE): partial(self._skip, -_SKIP_S),
            (pygame.K_RIGHTBRACKET,): partial(self._skip, _SKIP_S),
            (pygame.K_j,): self._go_to_mark,
            (pygame.K_HOME,): partial(seek, window, 0.0),
            (pygame.K_END,): self._go_to_present,
            (pygame.K_PLUS, pygame.K_EQUALS, pygame.K_KP_PLUS): partial(self._scale_speed, 2),
            (pygame.K_MINUS, pygame.K_KP_MINUS): partial(self._scale_speed, 0.5),
            (pygame.K_t,): partial(self._run_again, {}),
            (pygame.K_r,): lambda: window.switch(window.session.next_seed),
            (pygame.K_l,): self._open_menu,
            (pygame.K_x,): self._open_form,
            (pygame.K_PAGEUP,): lambda: self._state.camera.zoom(1.5),
            (pygame.K_PAGEDOWN,): lambda: self._state.camera.zoom(1 / 1.5),
            (pygame.K_f,): self._follow,
            (pygame.K_0,): self._fit,
            (pygame.K_TAB,): self._next_estimator,
            (pygame.K_i,): self._toggle_innovations,
            (pygame.K_u,): self._toggle_overlay,
            (HAND_BACK_KEY,): self._hand_back,
            (pygame.K_c,): self._next_sensor,
            (pygame.K_z,): self._enlarge,
            (pygame.K_o,): self._switch_sensor,
            (pygame.K_n,): partial(self._scale_noise, 2),
            (pygame.K_m,): partial(self._scale_noise, 0.5),
            (pygame.K_p,): lambda: window.filming.screenshot(
                self._name, window.screen.canvas.pixels
            ),
            (pygame.K_v,): lambda: window.filming.toggle(self._name, ".mp4"),
            (pygame.K_g,): lambda: window.filming.toggle(self._name, ".gif"),
            (pygame.K_h, pygame.K_F1): self._toggle_help,
            (pygame.K_ESCAPE,): self._escape,
        }
        keys |= {(ord(key),): partial(self._toggle_layer, name) for name, key in LAYERS.items()}
        self._actions = {key: action for group, action in keys.items() for key in group}

    def handle(self, event: pygame.Event) -> None:
        if event.type != pygame.KEYDOWN:
            return
        state, letter = self._state, getattr(event, "unicode", "")
        self._is_shifted = bool(getattr(event, "mod", 0) & pygame.KMOD_SHIFT)
        if state.form:
            self._form_key(event.key, letter, state.form)
        elif state.menu is not None:
            self._menu_key(event.key, state.menu)
        else:  # On many layouts a bracket is a second meaning of another key.
            key = ord(letter) if letter in ("[", "]") else event.key
            if key in self._actions:
                self._actions[key]()

    @property
    def _state(self) -> ViewState:
        return self._window.state

    @property
    def _player(self) -> Player:
        return self._window.session.player

    @property
    def _name(self) -> str:
        return self._window.session.past.setting.name

    def _skip(self, seconds: float) -> None:
        seek(self._window, self._player.time + seconds)

    def _go_to_mark(self) -> None:
        player, marks = self._player, self._window.session.past.marks()
        if self._is_shifted:
            found = [mark for mark in marks if mark.time > player.time][:1]
        else:
            now = player.time - _JUST_PASSED_S * (not player.is_paused)
            found = [mark for mark in marks if mark.time < now][-1:]
        for mark in found:
            player.pause()
            seek(self._window, mark.time)
            self._window.say(f"{mark.time:.1f} s: {mark.words}")
        if not found:
            self._window.say(f"There is no {'later' if self._is_shifted else 'earlier'} mark")

    def _go_to_present(self) -> None:
        self._player.go_to_present()
        self._state.charts.end_s = None

    def _scale_speed(self, factor: float) -> None:
        if self._player.is_following:
            self._window.say("A live robot keeps its own time")
        else:
            self._player.speed = float(np.clip(self._player.speed * factor, *_SPEEDS))

    def _run_again(self, changes: Mapping[str, Any]) -> None:
        self._window.switch(partial(self._window.session.again, changes))

    def _open_menu(self) -> None:
        names, current = (
            [name for name, _ in scenario_list()],
            self._window.session.plan.job.scenario,
        )
        self._state.menu = names.index(current) if current in names else 0
        self._state.shows_help = False

    def _menu_key(self, key: int, picked: int) -> None:
        if key in _MOVES:
            self._state.menu = (picked + _MOVES[key]) % len(scenario_list())
        elif key in _ENTER:
            switch_to_scenario(self._window, picked)
        elif key in (pygame.K_ESCAPE, pygame.K_l):
            self._state.menu = None

    def _open_form(self) -> None:
        session, state = self._window.session, self._state
        if not isinstance(session, Run):
            return self._window.say("T runs this folder again, and then X changes that run")
        form = Form(session.assembly, session.past.setting.estimators[state.chosen], state.sensor)
        if not form.entries:
            return self._window.say("This run has no option or noise to change")
        state.form, state.shows_help = form, False
        return None

    def _form_key(self, key: int, letter: str, form: Form) -> None:
        form.problem = ""
        if key in _MOVES:
            form.pick(form.picked + _MOVES[key])
        elif key in (pygame.K_LEFT, pygame.K_RIGHT):
            form.scale(2 if key == pygame.K_RIGHT else 0.5)
        elif key == pygame.K_BACKSPACE:
            form.erase()
        elif key == pygame.K_ESCAPE:
            self._state.form = None
        elif key in _ENTER:
            if (changes := form.changes()) is not None:
                self._state.form = None
                self._run_again(changes)
        elif letter and letter.isprintable():
            form.type(letter)

    def _follow(self) -> None:
        camera = self._state.camera
        camera.is_following, camera.is_fitting = not camera.is_following, False

    def _fit(self) -> None:
        self._state.camera.is_following, self._state.camera.is_fitting = False, True

    def _next_estimator(self) -> None:
        self._state.chosen = (self._state.chosen + 1) % len(self._player.moment.estimators)

    def _toggle_innovations(self) -> None:
        self._state.charts.shows_innovations ^= True

    def _toggle_overlay(self) -> None:
        self._state.charts.is_overlaid ^= True

    def _toggle_layer(self, layer: str) -> None:
        self._state.layers ^= {layer}
        self._window.say(f"{layer.capitalize()} {'on' if layer in self._state.layers else 'off'}")

    def _toggle_help(self) -> None:
        self._state.shows_help ^= True

    def _escape(self) -> None:
        if self._state.shows_help:
            self._state.shows_help = False
        elif self._state.is_enlarged:
            self._state.is_enlarged = False
        else:
            self._window.is_open = False

    def _hand_back(self) -> None:
        if run := changeable_run(self._window, "be handed back to its scenario"):
            run.change(lambda hand: hand.resume())

    def _next_sensor(self) -> None:
        """After the last comes none."""
        names = [None, *self._window.session.past.sensors]
        self._state.sensor = names[(names.index(self._state.sensor) + 1) % len(names)]
        self._state.is_enlarged &= (
            self._state.sensor in self._window.session.past.setting.rig.sensors
        )

    def _chosen_sensor(self) -> str | None:
        if self._state.sensor in self._window.session.past.setting.rig.sensors:
            return self._state.sensor
        self._window.say("First choose a sensor: click its panel, or press C")
        return None

    def _enlarge(self) -> None:
        self._state.is_enlarged = bool(self._chosen_sensor()) and not self._state.is_enlarged

    def _switch_sensor(self) -> None:
        if (run := changeable_run(self._window)) and (name := self._chosen_sensor()):
            run.change(lambda hand: hand.switch(name))

    def _scale_noise(self, factor: float) -> None:
        run = changeable_run(self._window, "have its noise changed")
        if run and (name := self._chosen_sensor()):

            def scale(hand: Interventions) -> None:
                if _NOISES[0] <= hand.state_of(name, math.inf)[1] * factor <= _NOISES[1]:
                    hand.scale_noise(name, factor)

            run.change(scale)
