"""The mouse: on the map, the legend, the panels, the charts and the time bar."""

import math
from collections.abc import Callable

import numpy as np
import pygame

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from driftlab.display.viewer.controls.controlled import (
    Controlled,
    changeable_run,
    seek,
    switch_to_scenario,
)
from driftlab.display.viewer.drawing.dialogs import scenario_list

# These are chosen.
_CLICK_PX = 5  # A shorter drag is a click.
_ZOOM = 1.25  # The factor of one notch of the wheel.

Pixel = tuple[int, int]


class Mouse:
    def __init__(self, window: Controlled) -> None:
        self._window = window
        self._pressed_at: Pixel = 0, 0
        self._on_move: Callable[[pygame.Event], None] | None = None
        self._on_release: Callable[[Pixel, bool], None] | None = None
        """It gets the pixel, and whether the drag was a click."""

    def handle(self, event: pygame.Event) -> None:
        buttons = pygame.BUTTON_LEFT, pygame.BUTTON_RIGHT
        match event.type:
            case pygame.MOUSEBUTTONDOWN if event.button in buttons:
                self._pressed_at = event.pos
                self._press(event.pos, is_right=event.button == pygame.BUTTON_RIGHT)
            case pygame.MOUSEMOTION:
                self._window.state.pointer = event.pos
                if self._on_move:
                    self._on_move(event)
            case pygame.MOUSEBUTTONUP if event.button in buttons:
                if self._on_release:
                    self._on_release(event.pos, math.dist(event.pos, self._pressed_at) < _CLICK_PX)
                self._on_move = self._on_release = None
            case pygame.WINDOWLEAVE:
                self._window.state.pointer = None
            case pygame.MOUSEWHEEL:
                self._turn_wheel(event.y)

    def _press(self, pixel: Pixel, *, is_right: bool) -> None:
        state, screen = self._window.state, self._window.screen
        if state.menu is not None or state.form:
            self._press_list(pixel)
        elif state.shows_help:
            state.shows_help = False
        elif screen.time_bar.area.collidepoint(pixel):
            self._press_time_bar(pixel[0])
        elif screen.charts.area.collidepoint(pixel):
            self._press_charts(pixel)
        elif screen.map_area.collidepoint(pixel):
            self._press_map(pixel, is_right=is_right)
        else:
            for name, area in screen.panels.areas.items():
                is_sensor = name in self._window.session.past.setting.rig.sensors
                if is_sensor and area.move(screen.panel_area.topleft).collidepoint(pixel):
                    state.is_enlarged = not (state.is_enlarged and state.sensor == name)
                    state.sensor = name

    def _press_list(self, pixel: Pixel) -> None:
        state, rows = self._window.state, self._window.screen.list_rows
        state.menu = None
        for row in (row for row, area in rows.items() if area.collidepoint(pixel)):
            state.form.pick(row) if state.form else switch_to_scenario(self._window, row)

    def _press_time_bar(self, column: int) -> None:
        window, bar = self._window, self._window.screen.time_bar
        if bar.is_button(column):
            return window.session.player.toggle()
        mark = bar.mark_at(column)
        self._on_move = lambda event: seek(window, bar.time_at(event.pos[0]))
        return seek(window, mark.time if mark else bar.time_at(column))

    def _press_charts(self, pixel: Pixel) -> None:
        charts, view, session = (
            self._window.screen.charts,
            self._window.state.charts,
            self._window.session,
        )

        def scroll(event: pygame.Event) -> None:
            seconds = -event.rel[0] * charts.seconds_per_pixel
            view.scroll(seconds, session.player.moment.time, session.past.end)

        def go_there(pixel: Pixel, is_click: bool) -> None:
            if is_click:
                view.end_s = charts.times[1]
                session.player.pause()
                session.player.seek(min(charts.time_at(pixel[0]), session.past.end))

        tab = next((name for name, area in charts.tabs.items() if area.collidepoint(pixel)), None)
        if tab == "overlay":
            view.is_overlaid ^= True
        elif tab:
            view.shows_innovations = tab == "innovations"
        else:
            self._on_move, self._on_release = scroll, go_there

    def _press_map(self, pixel: Pixel, *, is_right: bool) -> None:
        state, screen = self._window.state, self._window.screen
        for index, area in enumerate(screen.legend.rows):
            if area.move(screen.map_area.topleft).collidepoint(pixel):
                if is_right:
                    state.hidden ^= {self._window.session.past.setting.estimators[index]}
                else:
                    state.chosen = index
                return
        if state.is_enlarged:
            state.is_enlarged = False
        elif not is_right:
            self._on_move = lambda event: state.camera.pan(*event.rel)
        elif changeable_run(self._window, "be kidnapped"):
            state.arrow = np.array([self._on_map(pixel)] * 2)
            self._on_move, self._on_release = self._aim_arrow, self._kidnap

    def _aim_arrow(self, event: pygame.Event) -> None:
        if (arrow := self._window.state.arrow) is not None:
            arrow[1] = self._on_map(event.pos)

    def _kidnap(self, _: Pixel, is_click: bool) -> None:
        state = self._window.state
        arrow, state.arrow = state.arrow, None
        if arrow is not None and (run := changeable_run(self._window, "be kidnapped")):
            (x, y), (dx, dy), truth = (
                arrow[0].tolist(),
                arrow[1] - arrow[0],
                run.history.latest.truth,
            )
            yaw = float(truth.poses[0, 2]) if is_click and truth else math.atan2(dy, dx)
            run.change(lambda hand: hand.kidnap(Pose(x, y, yaw)))

    def _turn_wheel(self, notches: int) -> None:
        state, screen, pointer = self._window.state, self._window.screen, self._window.state.pointer
        if state.form:
            state.form.pick(state.form.picked - notches)
        elif state.menu is not None:
            state.menu = (state.menu - notches) % len(scenario_list())
        elif pointer and screen.charts.area.collidepoint(pointer):
            now = self._window.session.player.moment.time
            state.charts.zoom(_ZOOM**notches, screen.charts.time_at(pointer[0]), now)
        else:
            about = (
                self._on_map(pointer) if pointer and screen.map_area.collidepoint(pointer) else None
            )
            state.camera.zoom(_ZOOM**notches, about)

    def _on_map(self, pixel: Pixel) -> Floats:
        area = self._window.screen.map_area
        return self._window.state.camera.to_world((pixel[0] - area.x, pixel[1] - area.y), area.size)
