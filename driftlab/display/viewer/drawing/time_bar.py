"""The time bar: how far the run has come, the chosen estimator's health, and the marks."""

import math
from functools import partial

import numpy as np
import pygame

from driftcore.interfaces.estimate import Health
from driftlab.display.labels import CLOSURE_COLOUR
from driftlab.display.map_shapes import round_step
from driftlab.display.viewer.drawing.canvas import (
    GRID,
    MEASURED,
    QUIET,
    REJECTED,
    TEXT,
    WALL,
    WARNING,
    Canvas,
    faded,
    text_width,
)
from driftlab.display.viewer.drawing.scene import Scene
from driftlab.display.viewer.drawing.tiles import Tile, Tiles
from driftlab.display.viewer.past.record import Mark, MarkKind, Past
from driftlab.display.viewer.past.tables import HEALTH, HEALTHS, TIME

# Layout in pixels: room for the play button and the key, and the track's top and height.
_BUTTON, _KEY, _TOP, _THICK = 38, 196, 14, 6
# A click within so many pixels of a mark goes to that mark; chosen.
_REACH = 5
# Each kind of mark has its own colour and outline, in pixels.
_MARKERS = {
    MarkKind.CLOSURE: (CLOSURE_COLOUR, np.array([[0.0, -4], [4, 0], [0, 4], [-4, 0]])),
    MarkKind.LOSS: (REJECTED, np.array([[-1.5, -5], [1.5, -5], [1.5, 5], [-1.5, 5]])),
    MarkKind.EVENT: (MEASURED, np.array([[-5.0, -4], [5, -4], [0, 5]])),
}
# The track's colour where the health is not `tracking`, from the mildest.
_ILL = {Health.DEGENERATE: faded(WARNING, 0.6), Health.AMBIGUOUS: WARNING, Health.LOST: REJECTED}
# The bar of a run of unknown length spans at least this many seconds; chosen.
_LEAST_SPAN_S = 10.0


class TimeBar:
    def __init__(self) -> None:
        self.area = pygame.Rect()
        self._span_s = _LEAST_SPAN_S
        self._marks: list[Mark] = []
        self._tiles = Tiles()

    def is_button(self, column: float) -> bool:
        """Columns are the window's."""
        return column < self.area.left + _BUTTON - 8

    def column_of(self, time: float) -> float:
        return self.area.left + _BUTTON + time / self._span_s * self._length

    def time_at(self, column: float) -> float:
        return min(max((column - self.column_of(0)) / self._length, 0), 1) * self._span_s

    def mark_at(self, column: float) -> Mark | None:
        """The one that is drawn on top there; of several such, the nearest."""
        near = [mark for mark in self._marks if abs(self.column_of(mark.time) - column) <= _REACH]
        near.sort(key=lambda mark: abs(self.column_of(mark.time) - column))
        return max(near, key=lambda mark: list(_MARKERS).index(mark.kind), default=None)

    def draw(self, screen: Canvas, scene: Scene) -> None:
        past, state, canvas = scene.past, scene.state, screen.part(self.area)
        self._span_s = _span_of(past)
        subject = past.end, len(past.setting.events), state.chosen
        tile = Tile(self.area.size, subject, partial(self._draw_track, scene))
        canvas.paste(self._tiles.get({0: tile}, is_hurried=scene.is_hurried)[0].pixels)
        middle = np.array([16, canvas.height / 2])
        if state.is_paused:
            canvas.area(middle + np.array([[-5, -7], [7, 0], [-5, 7]]), TEXT)
        else:
            for left in 10, 18:
                canvas.part(pygame.Rect(left, middle[1] - 7, 4, 14)).fill(TEXT)
        canvas.disc((self._place(scene.moment.time), _TOP + _THICK / 2), 6, TEXT)
        if state.pointer and self.area.collidepoint(state.pointer):
            self._draw_tip(screen, state.pointer[0])

    @property
    def _length(self) -> int:
        return max(self.area.width - _BUTTON - _KEY, 1)

    def _place(self, time: float) -> float:
        return self.column_of(time) - self.area.left

    def _draw_track(self, scene: Scene, canvas: Canvas) -> None:
        past, track = scene.past, canvas.part(pygame.Rect(_BUTTON, _TOP, self._length, _THICK))
        track.fill(GRID)
        track.pixels[:, : round(max(past.end, 0) / self._span_s * self._length)] = faded(WALL, 0.7)
        rows = past.tracks[scene.state.chosen].between()
        columns = (np.r_[rows[:, TIME], past.end].clip(0) / self._span_s * self._length).astype(int)
        for health, colour in _ILL.items():
            edges = np.diff(rows[:, HEALTH] == HEALTHS.index(health), prepend=False, append=False)
            for first, last in np.unique(columns[edges].reshape(-1, 2), axis=0).tolist():
                track.pixels[:, first : last + 1] = colour
        step = round_step(self._span_s * 90 / self._length)
        for time in np.arange(0, self._span_s * 1.001, step).tolist():
            canvas.text(f"{time:g} s", self._place(time), _TOP + _THICK + 10, QUIET, 11, align=0.5)
        self._marks = [mark for mark in past.marks() if mark.time <= self._span_s]
        for order, (kind, (colour, outline)) in enumerate(reversed(_MARKERS.items())):
            left = canvas.width - _KEY + 26 + (0, 58, 106)[order]
            canvas.area(outline + np.array([left, _TOP + 3]), colour)
            canvas.text(kind.name.lower(), left + 9, _TOP + 3, QUIET, 11)
        for kind, (colour, outline) in _MARKERS.items():
            for column in sorted(
                {round(self._place(m.time)) for m in self._marks if m.kind is kind}
            ):
                canvas.area(outline + np.array([column, _TOP - 7]), colour)

    def _draw_tip(self, screen: Canvas, column: int) -> None:
        mark = self.mark_at(column)
        words = f"{mark.time:.1f} s: {mark.words}" if mark else f"{self.time_at(column):.1f} s"
        area = pygame.Rect(0, 0, text_width(words) + 16, 22)
        area.midbottom = column, self.area.top - 2
        tip = screen.part(area.clamp(screen.surface.get_rect()))
        tip.fill(GRID)
        tip.text(words, 8, 11)


def _span_of(past: Past) -> float:
    """It grows in steps, so that the marks stand still."""
    if 0 < past.setting.duration_s >= past.end:
        return past.setting.duration_s
    end = max(past.end, _LEAST_SPAN_S)
    step = round_step(end / 5)
    return step * math.ceil(end / step)
