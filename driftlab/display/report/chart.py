"""The description of a plot, which `svg` draws for a report and `figures` draws for print."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats


class Line(NamedTuple):
    points: Floats
    """(n, 2); a row of NaN breaks it."""
    colour: str
    width: float
    """In pixels of a report, as are all sizes here."""


class Dots(NamedTuple):
    points: Floats
    colour: str
    width: float


class Strokes(NamedTuple):
    shapes: Floats
    """(n, corners, 2), each a line of its own."""
    colour: str
    width: float


class Marker(NamedTuple):
    point: Floats
    outline: Floats
    """In pixels about the point."""
    colour: str
    name: str
    """It is written beside the marker."""


class Area(NamedTuple):
    outline: Floats
    colour: str
    opacity: float


class Picture(NamedTuple):
    cells: np.ndarray
    """Zero is transparent, and any other number counts into `colours` from one."""
    colours: Sequence[str]
    corners: Floats
    """Where its first cell's corner, the end of its first row and that of its first column lie."""


Shape = Line | Dots | Strokes | Marker | Area | Picture


@dataclass
class Chart:
    """Shapes are given in the data's units, and cut off at the axes. Colours suit a dark page."""

    title: str
    x_label: str
    x_range: tuple[float, float]
    y_range: tuple[float, float]
    size: tuple[int, int] = (360, 190)
    _: KW_ONLY
    is_map: bool = False
    """Whether the axes share a scale."""
    is_log: bool = False
    """Whether y has a logarithmic scale."""
    y_label: str = ""
    """For print, where the caption takes the title's place. By default it is the title."""
    heading: str = ""
    """For print too: it tells the chart from the others of its figure."""
    x_ticks: Mapping[float, str] = field(default_factory=dict)
    """Names by their place, where round numbers will not do."""
    y_names: Sequence[str] = ()
    """They stand in the place of 0, 1, 2 and so on."""
    legend: dict[str, str] = field(default_factory=dict)
    """Colours by name."""
    shapes: list[Shape] = field(default_factory=list, repr=False)

    def line(self, points: Floats, colour: str, width: float = 1.4) -> None:
        self.shapes.append(Line(points, colour, width))

    def strokes(self, shapes: Floats, colour: str, width: float = 1.2) -> None:
        self.shapes.append(Strokes(shapes, colour, width))

    def dots(self, points: Floats, colour: str, width: float = 5) -> None:
        self.shapes.append(Dots(points, colour, width))

    def marker(self, point: Floats, outline: Floats, colour: str, name: str) -> None:
        self.shapes.append(Marker(point, outline, colour, name))

    def area(self, outline: Floats, colour: str, opacity: float) -> None:
        self.shapes.append(Area(outline[np.isfinite(outline).all(axis=1)], colour, opacity))

    def band(self, x: Floats, low: Floats, high: Floats, colour: str) -> None:
        self.area(np.column_stack([np.r_[x, x[::-1]], np.r_[low, high[::-1]]]), colour, 0.25)

    def picture(self, cells: np.ndarray, colours: Sequence[str], corners: Floats) -> None:
        self.shapes.append(Picture(cells, colours, corners))


def joined(shapes: Floats) -> Floats:
    """(n, corners, 2) as one line, with a row of NaN after each."""
    gaps = np.full((len(shapes), 1, 2), np.nan)
    return np.concatenate([shapes, gaps], axis=1).reshape(-1, 2)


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
