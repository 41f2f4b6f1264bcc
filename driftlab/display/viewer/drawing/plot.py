"""One chart's axes: time across, and a value up."""

import numpy as np
import pygame

from driftcore.arrays import Floats
from driftlab.display.labels import Colour
from driftlab.display.viewer.drawing.canvas import GRID, TEXT, Canvas, faded

# Layout in pixels: the heights of a chart's title and foot.
_TITLE, _FOOT = 22, 17


class Plot:
    """Values beyond its ends are drawn on them."""

    def __init__(
        self, canvas: Canvas, times: tuple[float, float], values: tuple[float, float]
    ) -> None:
        self._whole, self._times, self._values = canvas, times, values
        self.canvas = canvas.part(
            pygame.Rect(0, _TITLE, canvas.width, canvas.height - _TITLE - _FOOT)
        )

    def points(self, times: Floats, values: Floats) -> Floats:
        """In pixels, those that are not NaN."""
        (first, last), (low, high) = self._times, self._values
        columns = (times - first) / (last - first) * (self.canvas.width - 1)
        rows = 3 + (high - values.clip(low, high)) / (high - low) * (self.canvas.height - 7)
        return np.asarray(np.column_stack([columns, rows])[~np.isnan(values)])

    def line(self, times: Floats, values: Floats, colour: Colour) -> None:
        columns, tops, bottoms = self._by_column(self.points(times, values))
        zigzag = np.column_stack([columns, tops, columns, bottoms]).reshape(-1, 2)
        self.canvas.lines([zigzag], colour)

    def band(self, times: Floats, bounds: Floats, colour: Colour) -> None:
        columns, tops, _ = self._by_column(self.points(times, bounds))
        upper, lower = np.c_[columns, tops], np.c_[columns, self.canvas.height - 1 - tops]
        self.canvas.area(np.vstack([upper, lower[::-1]]), faded(colour, 0.22))

    def level(self, value: float) -> None:
        ends = self.points(np.array(self._times), np.full(2, value))
        self.canvas.lines([ends], faded(GRID, 0.8, TEXT))

    def cursor(self, time: float) -> None:
        self.canvas.lines([self.points(np.full(2, time), np.array(self._values))], TEXT)

    def title(self, words: str, colour: Colour = TEXT) -> None:
        self._whole.text(words, 6, _TITLE / 2, colour, 12)

    def foot(self, *parts: tuple[str, Colour]) -> None:
        left = 6
        for words, colour in parts:
            left += 10 + self._whole.text(words, left, self._whole.height - _FOOT / 2, colour, 11)

    def _by_column(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The highest and the lowest point of each, so that a long span loses no peak."""
        if len(points) <= self.canvas.width:
            return points[:, 0], points[:, 1], points[:, 1]
        starts = np.flatnonzero(np.diff(np.floor(points[:, 0]), prepend=-np.inf))
        tops, bottoms = (pick.reduceat(points[:, 1], starts) for pick in (np.minimum, np.maximum))
        return points[starts, 0], tops, bottoms
