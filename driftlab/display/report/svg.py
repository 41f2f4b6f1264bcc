"""Draws charts as SVG. Importing a plotting library would take longer than most runs do."""

import base64
import io
import math
from collections.abc import Iterable, Sequence

import numpy as np

from driftcore.arrays import Floats
from driftlab.display.map_shapes import round_step
from driftlab.display.report import html
from driftlab.display.report.chart import (
    Area,
    Chart,
    Dots,
    Line,
    Marker,
    Picture,
    Shape,
    Strokes,
    joined,
)

# A chart's margins in pixels, chosen to fit its labels.
_LEFT, _RIGHT, _TOP, _BOTTOM = 72, 12, 24, 36
# Coordinates are clipped to this many pixels, a chosen bound far outside any chart.
_FAR = 1e4


def drawn(chart: Chart) -> str:
    """As HTML, with its legend below it."""
    picture = _Canvas(chart).svg()
    return f"<div>{picture}{html.legend(chart.legend)}</div>" if chart.legend else picture


def side_by_side(charts: Iterable[Chart | None]) -> str:
    return html.grid(drawn(chart) for chart in charts if chart)


class _Canvas:
    def __init__(self, chart: Chart) -> None:
        self._chart, (width, height) = chart, chart.size
        self._inner = np.array([width - _LEFT - _RIGHT, height - _TOP - _BOTTOM])
        low, high = self._plain(np.array([chart.x_range, chart.y_range], dtype=float).T)
        span = np.maximum(high - low, 1e-9 + 1e-12 * np.abs(high))
        span = self._inner * (span / self._inner).max() if chart.is_map else span
        self._low, self._span = (low + high - span) / 2, span

    def svg(self) -> str:
        chart, (across, down) = self._chart, self._inner
        (width, height), shapes = chart.size, "".join(map(self._element, chart.shapes))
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
            f'<path class="grid" d="{"".join(grid)}"/>{shapes}</svg>'
            f'<g class="title">{_text(_LEFT, 15, chart.title, "start")}</g>{"".join(labels)}'
            f"{_text(_LEFT + across / 2, height - 5, chart.x_label, 'middle')}</svg>"
        )

    def _element(self, shape: Shape) -> str:
        match shape:
            case Line(points, colour, width):
                return self._path(points, f'fill="none" stroke="{colour}" stroke-width="{width}"')
            case Strokes(shapes, colour, width):
                return self._element(Line(joined(shapes), colour, width))
            case Dots(points, colour, width):
                return self._element(Strokes(np.stack([points, points], axis=1), colour, width))
            case Area(outline, colour, opacity):
                return self._path(outline, f'fill="{colour}" fill-opacity="{opacity}"')
            case Marker(point, outline, colour, name):
                ((x, y),) = middle = self._pixels(point[None])
                corners = "L".join(f"{across:.1f} {down:.1f}" for across, down in middle + outline)
                label = _text(x + outline[:, 0].max(), y - 7, name, "start") if name else ""
                return f'<path fill="{colour}" d="M{corners}z"/>{label}'
            case Picture(cells, colours, places):
                origin, right, down = self._pixels(places)
                matrix = " ".join(f"{v:.2f}" for v in (*right - origin, *down - origin, *origin))
                return (
                    f'<image width="1" height="1" preserveAspectRatio="none" '
                    f'transform="matrix({matrix})" href="{_data_url(cells, colours)}"/>'
                )

    def _ticks(self, axis: int) -> list[tuple[str, float]]:
        low, span, pixels = self._low[axis], self._span[axis], self._inner[axis]
        if names := list(enumerate(self._chart.y_names) if axis else self._chart.x_ticks.items()):
            return [(name[:14], (v - low) / span * pixels) for v, name in names]
        is_log = self._chart.is_log and axis == 1
        step = round_step(span * (55, 26)[axis] / pixels)
        step = max(step, 1.0) if is_log else step
        values = step * np.arange(math.ceil(low / step - 1e-9), (low + span) / step + 1e-9)
        return [(f"{10**v if is_log else v + 0.0:.7g}", (v - low) / span * pixels) for v in values]

    def _plain(self, points: Floats) -> Floats:
        if not self._chart.is_log:
            return points
        return np.column_stack([points[:, 0], np.log10(np.maximum(points[:, 1], 1e-30))])

    def _pixels(self, points: Floats) -> Floats:
        shares = (self._plain(points) - self._low) / self._span
        return np.clip((shares * (1, -1) + (0, 1)) * self._inner, -_FAR, _FAR)

    def _path(self, points: Floats, style: str) -> str:
        pixels = self._pixels(points).round(1)
        is_there = np.isfinite(pixels.sum(axis=1))
        verbs = np.where(np.r_[False, is_there[:-1]], "L", "M")[: len(pixels)]
        steps = zip(verbs[is_there].tolist(), pixels[is_there].tolist(), strict=True)
        path = "".join(f"{verb}{x:g} {y:g}" for verb, (x, y) in steps)
        return f'<path {style} d="{path}"/>' if path else ""


def _data_url(cells: np.ndarray, colours: Sequence[str]) -> str:
    from PIL import Image

    picture, file = Image.fromarray(np.ascontiguousarray(cells)), io.BytesIO()
    picture.putpalette(bytes(3) + b"".join(bytes.fromhex(colour[1:]) for colour in colours))
    picture.save(file, "png", transparency=0)
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{html.text(text)}</text>'
