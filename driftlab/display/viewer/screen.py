"""The viewer's layout: one whole picture of a run, for a window or a file."""

import pygame

from driftlab.display.viewer import overlays
from driftlab.display.viewer.canvas import GROUND, PANEL, QUIET, TEXT, Canvas
from driftlab.display.viewer.history import History
from driftlab.display.viewer.map_view import MapView
from driftlab.display.viewer.panels import Panels, draw_attitudes
from driftlab.display.viewer.state import ViewState
from driftlab.display.viewer.strip_chart import StripChart

# Layout in pixels: the default and least size of the picture, then the top bar's height and the gap
# between parts.
SIZE, LEAST_SIZE = (1280, 800), (760, 500)
_BAR, _GAP = 32, 6


class Screen:
    def __init__(self, history: History, size: tuple[int, int] = SIZE) -> None:
        self.history, self.map, self.panels = history, MapView(history), Panels(history)
        self._chart = StripChart()
        self.menu_rows: list[pygame.Rect] = []
        self.resize(size)

    def resize(self, size: tuple[int, int]) -> None:
        width, height = max(size[0], LEAST_SIZE[0]), max(size[1], LEAST_SIZE[1])
        self.canvas = Canvas.blank(width, height, GROUND)
        side, chart = width * 3 // 10, height // 5
        self.map_area = pygame.Rect(
            _GAP, _BAR, width - side - 3 * _GAP, height - _BAR - chart - 2 * _GAP
        )
        self.panel_area = pygame.Rect(width - side - _GAP, _BAR, side, height - _BAR - _GAP)
        self._chart_area = pygame.Rect(_GAP, height - chart - _GAP, self.map_area.width, chart)

    def draw(self, state: ViewState, *, in_window: bool) -> Canvas:
        canvas, history = self.canvas, self.history
        canvas.fill(GROUND)
        on_map = canvas.part(self.map_area)
        if history.has_map:
            self.map.draw(on_map, state, overlays.legend_area(history).right)
        else:
            on_map.fill(PANEL)
            draw_attitudes(on_map.part(on_map.surface.get_rect().inflate(-80, -80)), history, state)
        overlays.draw_legend(on_map, history, state)
        overlays.draw_message(on_map, state.message)
        self._chart.draw(
            canvas.part(self._chart_area), history.estimators[state.chosen], is_hurried=in_window
        )
        self.panels.draw(canvas.part(self.panel_area), state, is_hurried=in_window)

        scenario, middle = history.assembly.scenario, _BAR / 2
        left = 12 + canvas.text(scenario.name[:40], 12, middle, TEXT, 15)
        facts = f"seed {scenario.seed}", f"{history.time:.1f} s", state.status
        canvas.text("     ".join(filter(None, facts)), left + 20, middle, QUIET)
        canvas.text(
            "H for help" if in_window else "Driftlab", canvas.width - 12, middle, QUIET, align=1
        )
        if state.shows_help:
            overlays.draw_help(canvas, state)
        elif state.menu is not None:
            self.menu_rows = overlays.draw_menu(canvas, state.menu)
        return canvas
