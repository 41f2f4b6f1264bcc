"""Line charts as SVG. Importing a plotting library would take longer than most runs do."""

import base64
import math
from collections.abc import Sequence

import numpy as np

from driftcore.arrays import Floats
from driftlab.display.map_shapes import round_step
from driftlab.display.report import html

# A chart's margins in pixels, chosen to fit its labels.
_LEFT, _RIGHT, _TOP, _BOTTOM = 72, 12, 24, 36
# Coordinates are clipped to this many pixels, a chosen bound far outside any chart.
_FAR = 1e4


class Chart:
    """Shapes are given in the data's units, and cut off at the axes."""

    def __init__(
        self,
        title: str,
        x_label: str,
        x_range: tuple[float, float],
        y_range: tuple[float, float],
        size: tuple[int, int] = (360, 190),
        *,
        is_map: bool = False,
        is_log: bool = False,
        x_names: Sequence[str] = (),
        y_names: Sequence[str] = (),
    ) -> None:
        """`is_map` widens a range so that the axes share a scale. `is_log` is for y, and
        names stand in the place of 0, 1, 2 and so on."""
        self._names = x_names, y_names
        self._title, self._x_label, self._size, self._is_log = title, x_label, size, is_log
        self._inner = np.array([size[0] - _LEFT - _RIGHT, size[1] - _TOP - _BOTTOM])
        low, high = self._plain(np.array([x_range, y_range], dtype=float).T)
        span = np.maximum(high - low, 1e-9 + 1e-12 * np.abs(high))
        span = self._inner * (span / self._inner).max() if is_map else span
        self._low, self._span = (low + high - span) / 2, span
        self._shapes: list[str] = []

    def line(self, points: Floats, colour: str, width: float = 1.4) -> None:
        """A row of NaN breaks it."""
        self._add(self._path(points), f'fill="none" stroke="{colour}" stroke-width="{width}"')

    def strokes(self, shapes: Floats, colour: str, width: float = 1.2) -> None:
        """(n, corners, 2), each a line of its own."""
        gaps = np.full((len(shapes), 1, 2), np.nan)
        self.line(np.concatenate([shapes, gaps], axis=1).reshape(-1, 2), colour, width)

    def dots(self, points: Floats, colour: str, width: float = 5) -> None:
        self.strokes(np.stack([points, points], axis=1), colour, width)

    def marker(self, point: Floats, outline: Floats, colour: str, name: str) -> None:
        """`outline` is in pixels about the point, and `name` is written beside it."""
        ((x, y),) = middle = self._pixels(point[None])
        corners = "L".join(f"{across:.1f} {down:.1f}" for across, down in middle + outline)
        self._add(f"M{corners}z", f'fill="{colour}"')
        if name:
            self._shapes.append(_text(x + outline[:, 0].max(), y - 7, name, "start"))

    def area(self, outline: Floats, colour: str, opacity: float) -> None:
        outline = outline[np.isfinite(outline).all(axis=1)]
        self._add(self._path(outline), f'fill="{colour}" fill-opacity="{opacity}"')

    def band(self, x: Floats, low: Floats, high: Floats, colour: str) -> None:
        self.area(np.column_stack([np.r_[x, x[::-1]], np.r_[low, high[::-1]]]), colour, 0.25)

    def picture(self, png: bytes, corners: Floats) -> None:
        """`corners` are where its top left, top right and bottom left lie."""
        origin, right, down = self._pixels(corners)
        matrix = " ".join(f"{value:.2f}" for value in (*right - origin, *down - origin, *origin))
        self._shapes.append(
            f'<image width="1" height="1" preserveAspectRatio="none" transform="matrix({matrix})" '
            f'href="data:image/png;base64,{base64.b64encode(png).decode()}"/>'
        )

    def __str__(self) -> str:
        (width, height), (across, down) = self._size, self._inner
        grid, labels = [], []
        for value, x in self._ticks(0):
            grid.append(f"M{x:.1f} 0v{down}")
            labels.append(_text(_LEFT + x, _TOP + down + 15, value, "middle"))
        for value, y in self._ticks(1):
            grid.append(f"M0 {down - y:.1f}h{across}")
            labels.append(_text(_LEFT - 6, _TOP + down - y + 4, value, "end"))
        return (
            f'<svg viewBox="0 0 {width} {height}">'
            f'<svg x="{_LEFT}" y="{_TOP}" width="{across}" height="{down}">'
            f'<rect class="ground" width="{across}" height="{down}"/>'
            f'<path class="grid" d="{"".join(grid)}"/>{"".join(self._shapes)}</svg>'
            f'<g class="title">{_text(_LEFT, 15, self._title, "start")}</g>{"".join(labels)}'
            f"{_text(_LEFT + across / 2, height - 5, self._x_label, 'middle')}</svg>"
        )

    def _ticks(self, axis: int) -> list[tuple[str, float]]:
        low, span, pixels = self._low[axis], self._span[axis], self._inner[axis]
        if names := self._names[axis]:
            return [(name[:14], (v - low) / span * pixels) for v, name in enumerate(names)]
        is_log = self._is_log and axis == 1
        step = round_step(span * (55, 26)[axis] / pixels)
        step = max(step, 1.0) if is_log else step
        values = step * np.arange(math.ceil(low / step - 1e-9), (low + span) / step + 1e-9)
        return [(f"{10**v if is_log else v + 0.0:.7g}", (v - low) / span * pixels) for v in values]

    def _plain(self, points: Floats) -> Floats:
        if not self._is_log:
            return points
        return np.column_stack([points[:, 0], np.log10(np.maximum(points[:, 1], 1e-30))])

    def _pixels(self, points: Floats) -> Floats:
        shares = (self._plain(points) - self._low) / self._span
        return np.clip((shares * (1, -1) + (0, 1)) * self._inner, -_FAR, _FAR)

    def _path(self, points: Floats) -> str:
        pixels = self._pixels(points).round(1)
        is_there = np.isfinite(pixels.sum(axis=1))
        verbs = np.where(np.r_[False, is_there[:-1]], "L", "M")[: len(pixels)]
        steps = zip(verbs[is_there].tolist(), pixels[is_there].tolist(), strict=True)
        return "".join(f"{verb}{x:g} {y:g}" for verb, (x, y) in steps)

    def _add(self, path: str, style: str) -> None:
        if path:
            self._shapes.append(f'<path {style} d="{path}"/>')


def extremes(x: Floats, y: Floats, bins: int = 300, *, troughs: bool = True) -> Floats:
    """(n, 2) few enough points to draw, among them every peak and trough that would show."""
    if len(x) <= 2 * bins:
        return np.column_stack([x, y])
    size = -(-len(x) // bins)
    groups = np.pad(y, (0, -len(y) % size), mode="edge").reshape(-1, size)
    lows = np.nan_to_num(groups, nan=np.inf).argmin(axis=1)
    highs = np.nan_to_num(groups, nan=-np.inf).argmax(axis=1)
    rows = np.unique(np.array([lows if troughs else highs, highs]) + size * np.arange(len(groups)))
    return np.column_stack([x[rows], y[rows]])


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{html.text(text)}</text>'
