"""The viewer's layout: one whole picture of a run, for a window or a file."""

import pygame

from driftlab.display.viewer.drawing import dialogs
from driftlab.display.viewer.drawing.canvas import GROUND, PANEL, QUIET, TEXT, Canvas
from driftlab.display.viewer.drawing.charts import Charts
from driftlab.display.viewer.drawing.legend import Legend
from driftlab.display.viewer.drawing.map_view import MapView
from driftlab.display.viewer.drawing.panels import Panels, draw_attitudes
from driftlab.display.viewer.drawing.scene import Scene
from driftlab.display.viewer.drawing.time_bar import TimeBar

# Layout in pixels: the default and least size of the picture, then the heights of the top bar and
# the time bar, and the gap between parts.
SIZE, LEAST_SIZE = (1280, 800), (760, 500)
_BAR, _TIME_BAR, _GAP = 32, 38, 6


class Screen:
    """For the scenes of one run. It remembers where it drew what, for the mouse."""

    def __init__(self, size: tuple[int, int] = SIZE) -> None:
        self.map, self.legend, self.panels = MapView(), Legend(), Panels()
        self.charts, self.time_bar = Charts(), TimeBar()
        self.list_rows: dict[int, pygame.Rect] = {}
        """Of the list of scenarios or the what-if form."""
        self.resize(size)

    def resize(self, size: tuple[int, int]) -> None:
        self.size = size
        width, height = max(size[0], LEAST_SIZE[0]), max(size[1], LEAST_SIZE[1])
        self.canvas = Canvas.blank(width, height, GROUND)
        side, chart, bottom = width * 3 // 10, height // 5 + 8, height - _TIME_BAR - 2 * _GAP
        left = width - side - 3 * _GAP
        self.map_area = pygame.Rect(_GAP, _BAR, left, bottom - chart - _GAP - _BAR)
        self.panel_area = pygame.Rect(width - side - _GAP, _BAR, side, bottom - _BAR)
        self.charts.area = pygame.Rect(_GAP, bottom - chart, left, chart)
        self.time_bar.area = pygame.Rect(_GAP, bottom + _GAP, width - 2 * _GAP, _TIME_BAR)

    def draw(self, scene: Scene, corner: str = "Driftlab") -> Canvas:
        canvas, state, setting = self.canvas, scene.state, scene.past.setting
        canvas.fill(GROUND)
        self._draw_map(canvas.part(self.map_area), scene)
        self.charts.draw(canvas, scene)
        self.panels.draw(canvas.part(self.panel_area), scene)
        self.time_bar.draw(canvas, scene)

        left = 12 + canvas.text(setting.name[:40], 12, _BAR / 2, TEXT, 15)
        facts = f"seed {setting.seed}", f"{scene.moment.time:.2f} s", state.status
        canvas.text("     ".join(filter(None, facts)), left + 20, _BAR / 2, QUIET)
        canvas.text(corner, canvas.width - 12, _BAR / 2, QUIET, align=1)
        if state.shows_help:
            dialogs.draw_help(canvas, state)
        elif state.menu is not None:
            self.list_rows = dialogs.draw_menu(canvas, state.menu)
        elif state.form:
            self.list_rows = dialogs.draw_form(canvas, state.form)
        return canvas

    def draw_waiting(self, words: str, progress: tuple[int, int] | None) -> Canvas:
        """Before there is a run to show."""
        canvas = self.canvas
        canvas.fill(GROUND)
        canvas.text(words, 12, _BAR / 2, TEXT, 15)
        if progress:
            dialogs.draw_progress(canvas, *progress)
        return canvas

    def _draw_map(self, canvas: Canvas, scene: Scene) -> None:
        self.legend.lay_out(scene, canvas.height)
        left, state = self.legend.area.right, scene.state
        beside = pygame.Rect(left + 8, 8, canvas.width - left - 16, canvas.height - 16)
        if state.is_enlarged and state.sensor:
            canvas.fill(GROUND)
            self.panels.draw_enlarged(canvas.part(beside), scene, state.sensor)
        elif scene.has_map:
            self.map.draw(canvas, scene, left)
        else:
            canvas.fill(PANEL)
            draw_attitudes(canvas.part(beside.inflate(-60, -60)), scene)
        self.legend.draw(canvas, scene)
        dialogs.draw_message(canvas, state.message)
        if state.progress:
            dialogs.draw_progress(canvas, *state.progress)
