"""The legend: each estimator's present error and NEES, and its health with the reason."""

import math
from functools import partial

import numpy as np
import pygame

from driftlab.display.labels import CLOSURE_COLOUR
from driftlab.display.viewer.drawing.canvas import (
    GRID,
    GROUND,
    QUIET,
    REJECTED,
    TEXT,
    USED,
    WARNING,
    Canvas,
    shortened,
)
from driftlab.display.viewer.drawing.scene import Scene
from driftlab.display.viewer.drawing.tiles import Tile, Tiles
from driftlab.display.viewer.past.health import diagnose
from driftlab.display.viewer.past.tables import ERRORS, NEES

# Layout in pixels: the legend's width, and the heights of a line and of an estimator's two.
_WIDTH, _LINE, _ENTRY = 296, 19, 35
# Where the name, the error and the NEES end, in pixels.
_NAME_END, _ERROR_END, _NEES_END = 132, 180, 220
# A NEES per degree of freedom above this is marked: the 99.9 % quantile for three, over three.
_HIGH_NEES = 16.266 / 3


def figures(scene: Scene, index: int) -> tuple[str, float]:
    """The size of the error with its unit, and the NEES; none and NaN with no truth."""
    row = scene.past.tracks[index].last(scene.moment.time)
    if row is None or math.isnan(row[ERRORS][0]):
        return "", math.nan
    if scene.moment.estimators[index].has_attitude_alone:
        return f"{math.hypot(*row[ERRORS]):.2f}°", row[NEES]
    metres = math.hypot(*row[ERRORS][:2])
    if metres < 0.1:
        return f"{1e3 * metres:.0f} mm", row[NEES]
    return f"{metres:.{2 if metres < 10 else 0}f} m", row[NEES]


class Legend:
    def __init__(self) -> None:
        self.area = pygame.Rect(8, 8, _WIDTH, 0)
        self.rows: list[pygame.Rect] = []
        """For each estimator. These are within the map's canvas."""
        self._tiles = Tiles()

    def lay_out(self, scene: Scene, height: int) -> None:
        """Where room is short, only the chosen estimator has its reason."""
        if "legend" not in scene.state.layers:
            self.rows, self.area.size = [], (0, 0)
            return
        beliefs = scene.moment.estimators
        lines = 3 + any(belief.graph for belief in beliefs)
        is_roomy = _ENTRY * len(beliefs) + _LINE * lines + 24 <= height
        self.rows, top = [], self.area.top + _LINE + 2
        for index in range(len(beliefs)):
            tall = _ENTRY if is_roomy or index == scene.state.chosen else _LINE
            self.rows.append(pygame.Rect(self.area.left, top, _WIDTH, tall))
            top += tall
        self.area.size = _WIDTH, top - self.area.top + _LINE * (lines - 1) + 6

    def draw(self, canvas: Canvas, scene: Scene) -> None:
        if not self.rows:
            return
        state = scene.state
        subject = scene.moment.time, state.chosen, scene.shown, set(state.layers), scene.is_still
        tile = Tile(self.area.size, subject, partial(self._draw, scene))
        picture = self._tiles.get({0: tile}, is_hurried=scene.is_hurried)[0]
        canvas.paste(picture.pixels, *self.area.topleft)

    def _draw(self, scene: Scene, box: Canvas) -> None:
        box.fill(GROUND)
        headings = {_ERROR_END: "error", _NEES_END: "NEES"} if scene.moment.truth else {}
        for end, heading in (headings | {_WIDTH - 6: "health"}).items():
            box.text(heading, end, 12, QUIET, 11, align=1)
        for index, area in enumerate(self.rows):
            _draw_entry(box.part(area.move(-self.area.left, -self.area.top)), scene, index)
        y = self.rows[-1].bottom - self.area.top + _LINE / 2 + 2
        box.disc((14, y), 5, TEXT, 1)
        box.text("truth" if scene.moment.truth else "no truth", 26, y, QUIET, 12)
        box.text("ellipses: 3 sigma", _WIDTH - 6, y, QUIET, 11, align=1)
        y += _LINE
        box.disc((14, y), 2.5, USED)
        box.text("accepted", 26, y, QUIET, 11)
        box.crosses(np.array([[108, y]]), REJECTED)
        box.text("rejected", 119, y, QUIET, 11)
        box.disc((196, y), 6, QUIET, 1)
        box.text("predicted", 208, y, QUIET, 11)
        if graphs := [graph for i in scene.shown if (graph := scene.moment.estimators[i].graph)]:
            count = sum(len(graph.closures.pairs) for graph in graphs)
            is_on = "pose graphs" in scene.state.layers
            box.disc((14, y + _LINE), 5, CLOSURE_COLOUR, -1 if is_on else 1)
            box.text(f"closure edges: {count}", 26, y + _LINE, QUIET, 12)


def _draw_entry(box: Canvas, scene: Scene, index: int) -> None:
    belief, y = scene.moment.estimators[index], _LINE / 2 + 1
    is_hidden, (error, nees) = belief.name in scene.state.hidden, figures(scene, index)
    word, reason = diagnose(scene.past, scene.moment, index)
    if index == scene.state.chosen:
        box.fill(GRID)
    box.disc((14, y), 5, belief.colour, 1 if is_hidden else -1)
    room = (_NAME_END if error else _NEES_END) - 26
    box.text(shortened(belief.name, room), 26, y, QUIET if is_hidden else TEXT)
    box.text(error, _ERROR_END, y, TEXT, 12, align=1)
    if math.isfinite(nees):
        figure = f"{nees:.1f}" if nees < 100 else f"{nees:.0f}" if nees < 1000 else ">999"
        box.text(figure, _NEES_END, y, WARNING if nees > _HIGH_NEES else TEXT, 12, align=1)
    colour = {"tracking": USED, "unchecked": QUIET, "": QUIET}.get(word, WARNING)
    box.text(word, _WIDTH - 6, y, colour, 12, align=1)
    if box.height > _LINE:
        tone = WARNING if colour == WARNING else QUIET
        box.text(shortened(reason, _WIDTH - 32, 11), 26, y + 15, tone, 11)
