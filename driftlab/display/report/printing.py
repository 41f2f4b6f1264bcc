"""Draws charts with matplotlib, for print: on white, at a paper's size, and legible in grey."""

import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import Affine2D

from driftcore.errors import printable
from driftlab.display.report import html, map_plots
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

_POINTS_PER_PIXEL = 0.6  # so that a report's usual line is 0.85 points wide; chosen
# Journals ask for text of at least 8 points, and refuse Type 3 fonts, matplotlib's default in PDF.
_STYLE: Any = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 9,
    "axes.titlesize": 9,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "axes.linewidth": 0.5,
    "xtick.major.width": 0.5,
    "ytick.major.width": 0.5,
    "ytick.minor.width": 0.4,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.4,
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "savefig.dpi": 300,
    "text.parse_math": False,  # Users' names stay text.
    "text.usetex": False,
}
# The estimators' colours on a dark page, and in the same order their dashes and markers here.
_ESTIMATORS = list(html.colours("1234567").values())
_DASHES = (
    "solid",
    (0, (4, 1.5)),
    (0, (1, 1)),
    (0, (5, 1, 1, 1)),
    (0, (8, 2)),
    (0, (2, 2)),
    "dashdot",
)
_MARKERS = "os^DvPX"
# The colours that would not show on white, and those that take their place.
_ON_WHITE = {
    _ESTIMATORS[0]: "#0072b2",
    _ESTIMATORS[4]: "#000000",
    _ESTIMATORS[6]: "#56b4e9",
    html.NEUTRAL: "#70757d",
    map_plots.TRUTH_COLOUR: "#bdbdbd",
    map_plots.PAINT_COLOUR: "#d4d4d4",
    map_plots.FREE_COLOUR: "#f4f4f4",
    map_plots.WALL_COLOUR: "#404040",
}
# Heights over the width, chosen: of a lone chart, of each in a stack, and the range of a map's.
_LONE, _STACKED, _MAP = 0.6, 0.29, (0.4, 1.1)
_MARGIN_IN = 0.4  # about what the labels of an axis take
_TEXT_ROW_IN, _LEGEND_HANDLE_IN, _LETTER_IN = 0.16, 0.45, 0.05  # measured at this font
_WIDE_LETTER_IN = 0.06  # that of a digit, which leaves a text of any letters room enough


class PaperFigure(Figure):
    """It needs no pyplot, and changes none of the user's settings."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(_STYLE):
            super().savefig(*arguments, **options)

    def as_bytes(self, form: str, dpi: int = 300) -> bytes:
        self.savefig(file := io.BytesIO(), format=form, dpi=dpi)
        return file.getvalue()

    def _repr_png_(self) -> bytes:
        return self.as_bytes("png", 150)


def printed(charts: Sequence[Chart], width_in: float) -> PaperFigure:
    """One above the other, with one legend."""
    legend = {name: (colour, chart) for chart in charts for name, colour in chart.legend.items()}
    longest = _LEGEND_HANDLE_IN + _LETTER_IN * max(map(len, legend), default=0)
    legend_rows = math.ceil(len(legend) / max(width_in // longest, 1))
    ranges = [_ranges(chart) for chart in charts]
    heights = [
        (width_in - _MARGIN_IN) * (y[1] - y[0]) / (x[1] - x[0])
        if chart.is_map
        else math.sqrt(3.5 * width_in) * (_LONE if len(charts) == 1 else _STACKED)
        for chart, (x, y) in zip(charts, ranges, strict=True)
    ]
    text_rows = legend_rows + sum(len(_wrapped(c.heading, width_in - _MARGIN_IN)) for c in charts)
    text_rows += max((name.count("\n") for name in _tick_names(charts[-1], width_in)), default=0)
    size = width_in, sum(heights) + _MARGIN_IN + _TEXT_ROW_IN * text_rows
    with matplotlib.rc_context(_STYLE):
        figure = PaperFigure(size, layout="constrained")
        stack = figure.subplots(len(charts), squeeze=False, height_ratios=heights)[:, 0]
        for axes, chart, (x_range, y_range) in zip(stack, charts, ranges, strict=True):
            for order, shape in enumerate(chart.shapes):
                _draw(axes, shape, chart, 1 + order / len(chart.shapes))
            _label(axes, chart, width_in)
            axes.set(xlim=x_range, ylim=y_range)
            if axes is not stack[-1] and not chart.is_map:
                axes.set_xlabel("")
                axes.tick_params(labelbottom=False)
        figure.align_ylabels()
        if legend:
            figure.legend(
                [_handle(*entry) for entry in legend.values()],
                list(map(printable, legend)),
                loc="outside upper center",
                ncols=math.ceil(len(legend) / legend_rows),
                frameon=False,
                columnspacing=1.2,
                handlelength=2.4,
                handletextpad=0.5,
                borderaxespad=0,
            )
    return figure


def _ranges(chart: Chart) -> list[tuple[float, float]]:
    """Neither is empty, and a map is neither a sliver nor taller than a column should be."""
    (left, right), (bottom, top) = chart.x_range, chart.y_range
    across, up = right - left or 1.0, top - bottom or 1.0
    if not chart.is_map:
        return [(left, left + across), (bottom, bottom + up)]
    across, up = max(across, up / _MAP[1]), max(up, across * _MAP[0])
    x, y = (left + right) / 2, (bottom + top) / 2
    return [(x - across / 2, x + across / 2), (y - up / 2, y + up / 2)]


def _wrapped(text: str, width_in: float) -> list[str]:
    letters = max(int(width_in / _WIDE_LETTER_IN), 1)
    whole = printable(text).replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")
    return textwrap.wrap(whole, letters, break_long_words=False)


def _tick_names(chart: Chart, width_in: float) -> list[str]:
    """Each in as many lines as keep it clear of its neighbours."""
    left, right = chart.x_range
    gaps = np.diff(sorted(chart.x_ticks)) / (right - left or 1.0)
    room = (width_in - _MARGIN_IN) * gaps.min(initial=1 / 3)
    return ["\n".join(_wrapped(name, room)) for name in chart.x_ticks.values()]


def _label(axes: Axes, chart: Chart, width_in: float) -> None:
    axes.set_xlabel(printable(chart.x_label))
    axes.set_ylabel(printable(chart.y_label or chart.title))
    if chart.heading:
        axes.set_title("\n".join(_wrapped(chart.heading, width_in - _MARGIN_IN)), pad=3)
    if chart.is_log:
        axes.set_yscale("log")
        decades = math.log10(chart.y_range[1] / chart.y_range[0])
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2.1 else (1,)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    if chart.x_ticks:
        axes.set_xticks(list(chart.x_ticks), _tick_names(chart, width_in))
    if chart.y_names:
        axes.set_yticks(range(len(chart.y_names)), list(map(printable, chart.y_names)))
    axes.set_aspect("equal" if chart.is_map else "auto")
    axes.set_axisbelow(True)
    axes.grid(True)


def _draw(axes: Axes, shape: Shape, chart: Chart, order: float) -> None:
    match shape:
        case Line(points) | Dots(points):
            axes.plot(*points.T, zorder=order, **_look(shape, chart))
        case Strokes(shapes):
            axes.plot(*joined(shapes).T, zorder=order, **_look(shape, chart))
        case Area(outline, colour, opacity):
            axes.fill(*outline.T, color=_ink(colour, opacity), linewidth=0, zorder=order)
        case Marker(point, outline, colour, name):
            size = _POINTS_PER_PIXEL * np.ptp(outline, axis=0).max() / 2
            axes.plot(*point, marker=outline, markersize=size, color=_ink(colour), zorder=order)
            place = tuple(point)
            axes.annotate(printable(name), place, (2, 2), textcoords="offset points", fontsize=8)
        case Picture(cells, colours, corners):
            origin, right, down = corners
            palette = to_rgba_array([(1, 1, 1, 0), *map(_ink, colours)])
            onto = Affine2D.from_values(*right - origin, *down - origin, *origin) + axes.transData
            pixels = (255 * palette).astype(np.uint8)[cells]
            axes.imshow(pixels, origin="lower", extent=(0, 1, 0, 1), transform=onto, zorder=order)


def _look(shape: Line | Dots | Strokes, chart: Chart) -> dict[str, Any]:
    """Where a legend has several estimators, each gets its own dashes and marker."""
    named = [colour for colour in chart.legend.values() if colour in _ESTIMATORS]
    style = _ESTIMATORS.index(shape.colour) if len(named) > 1 and shape.colour in named else 0
    ink, width = _ink(shape.colour), _POINTS_PER_PIXEL * shape.width
    if isinstance(shape, Dots):
        size = width * (0.7 if chart.is_map else 1.2)
        return {"color": ink, "ls": "none", "marker": _MARKERS[style], "ms": size, "mew": 0}
    return {"color": ink, "lw": width, "ls": _DASHES[style if isinstance(shape, Line) else 0]}


def _handle(colour: str, chart: Chart) -> Line2D | Patch:
    own = [s for s in chart.shapes if isinstance(s, Line | Dots | Strokes) and s.colour == colour]
    if not own:
        return Patch(color=_ink(colour, 0.25), linewidth=0)
    lines = [shape for shape in own if isinstance(shape, Line)]
    dots = [shape for shape in own if isinstance(shape, Dots) and not (lines and chart.is_map)]
    look: dict[str, Any] = {}
    for shape in dots[:1] + lines[:1] or own[:1]:
        look |= _look(shape, chart)
    return Line2D([], [], **look)


def _ink(colour: str, opacity: float = 1.0) -> tuple[float, float, float, float]:
    red, green, blue, alpha = to_rgba(_ON_WHITE.get(colour[:7], colour[:7]) + colour[7:])
    return red, green, blue, alpha * opacity
