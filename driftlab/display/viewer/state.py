"""The viewer's settings: the pan and zoom of map and charts, the layers, and what is selected."""

from dataclasses import dataclass, field

import numpy as np

from driftcore.arrays import Floats
from driftlab.display.viewer.what_if import Form

# The map's layers, each with the key that switches it.
LAYERS = {
    "world": "1", "truth": "2", "trails": "3", "ellipses": "4", "particles": "5", "landmarks": "6",
    "cameras": "7", "scan maps": "8", "readings": "9", "pose graphs": "k", "legend": "y",
}  # fmt: skip
# The chosen range of the zoom, in pixels per metre.
_SCALES = 0.0005, 20_000.0
# The chosen range of the charts' span in seconds, and what they show at the start of a run.
_SPANS_S, _FIRST_SPAN_S = (0.5, 1e6), 10.0


@dataclass
class Camera:
    """Which part of the plane the map shows."""

    centre: Floats = field(default_factory=lambda: np.zeros(2))
    scale: float = 50.0
    is_following: bool = False
    is_fitting: bool = True
    """It keeps everything in view, until the user pans or zooms."""

    def to_pixels(self, points: Floats, size: tuple[int, int]) -> Floats:
        return (points - self.centre) * (self.scale, -self.scale) + np.divide(size, 2)

    def to_world(self, pixel: tuple[float, float], size: tuple[int, int]) -> Floats:
        return (pixel - np.divide(size, 2)) / (self.scale, -self.scale) + self.centre

    def pan(self, across: float, down: float) -> None:
        self.centre = self.centre - np.array([across, -down]) / self.scale
        self.is_following = self.is_fitting = False

    def zoom(self, factor: float, about: Floats | None = None) -> None:
        before, self.scale = self.scale, float(np.clip(self.scale * factor, *_SCALES))
        if about is not None and not self.is_following:
            self.centre = about + (self.centre - about) * before / self.scale
        self.is_fitting = False

    def fit(self, low: Floats, high: Floats, size: tuple[int, int]) -> None:
        self.centre = (low + high) / 2
        self.scale = float(np.clip(np.min(np.divide(size, np.maximum(high - low, 2))), *_SCALES))


@dataclass
class ChartView:
    """Which time the charts show, and what of it."""

    span_s: float = 30.0
    end_s: float | None = None
    """None while they follow the moment that is shown."""
    shows_innovations: bool = False
    is_overlaid: bool = False

    def times(self, now: float) -> tuple[float, float]:
        end = max(now if self.end_s is None else self.end_s, min(self.span_s, _FIRST_SPAN_S))
        return max(end - self.span_s, 0.0), end

    def scroll(self, seconds: float, now: float, last: float) -> None:
        self.end_s = min(self.times(now)[1] + seconds, last)

    def zoom(self, factor: float, about: float, now: float) -> None:
        start, end = self.times(now)
        # Early in a run less than the span is shown, and zooming in starts from what is shown.
        before = end - start if factor > 1 else self.span_s
        self.span_s = float(np.clip(before / factor, *_SPANS_S))
        if self.end_s is not None:
            self.end_s = about + (end - about) * self.span_s / before


@dataclass
class ViewState:
    camera: Camera = field(default_factory=Camera)
    layers: set[str] = field(default_factory=lambda: set(LAYERS))
    hidden: set[str] = field(default_factory=set)
    """Estimators, by name."""
    chosen: int = 0
    """The estimator that is charted and followed, and whose pose places the readings."""
    charts: ChartView = field(default_factory=ChartView)
    sensor: str | None = None
    """The one whose innovations are charted, and that switching off and noise apply to."""
    is_enlarged: bool = False
    """Whether its panel takes the place of the map."""
    is_paused: bool = False
    progress: tuple[int, int] | None = None
    """While the run waits for the compiler: how many kernels are ready, and of how many."""
    pointer: tuple[int, int] | None = None
    form: Form | None = None
    status: str = ""
    message: str = ""
    shows_help: bool = False
    menu: int | None = None
    """The row that is picked, while the list of scenarios is open."""
    arrow: Floats | None = None
    """(2, 2) from where to where the user is dragging, to kidnap the robot."""
