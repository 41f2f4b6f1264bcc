"""Three charts over time: the errors in their 3-sigma bands, or NEES and the innovations."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import pygame

from driftcore.arrays import Floats
from driftlab.display.labels import colour_of
from driftlab.display.map_shapes import SIGMAS, round_step, usual_top
from driftlab.display.viewer.drawing.canvas import (
    GRID,
    QUIET,
    REJECTED,
    TEXT,
    USED,
    WARNING,
    Canvas,
    text_width,
)
from driftlab.display.viewer.drawing.plot import Plot
from driftlab.display.viewer.drawing.scene import Scene
from driftlab.display.viewer.drawing.tiles import Tile, Tiles
from driftlab.display.viewer.past import tables
from driftlab.display.viewer.past.tables import TIME, Table
from driftlab.evaluation.residuals import ATTITUDE_PARTS, POSE_PARTS

# Layout in pixels: the gap between charts, and the height of the row of tabs above them.
_GAP, _TABS = 6, 22
# Chosen for looks: the powers of ten that NEES and NIS span, and the sigmas of innovations.
_DECADES, _MOST_SIGMAS = (-2.0, 2.0), 5.0


class Charts:
    def __init__(self) -> None:
        self.area = pygame.Rect()
        self.tabs: dict[str, pygame.Rect] = {}
        """Where they are in the window."""
        self.times = 0.0, 1.0
        """Those at a chart's two ends."""
        self._tiles = Tiles()

    @property
    def seconds_per_pixel(self) -> float:
        return (self.times[1] - self.times[0]) / max(self._pitch - _GAP - 1, 1)

    def time_at(self, column: int) -> float:
        return self.times[0] + (column - self.area.left) % self._pitch * self.seconds_per_pixel

    def draw(self, screen: Canvas, scene: Scene) -> None:
        canvas, state = screen.part(self.area), scene.state
        self.times = state.charts.times(scene.moment.time)
        self._draw_tabs(canvas, scene)
        drawers: list[Callable[[_Rows, Canvas], Plot]] = [_nees, _nis, _whitened]
        if not state.charts.shows_innovations:
            drawers = [partial(_error, axis) for axis in range(3)]
        rows, size = _Rows(scene, self.times), (self._pitch - _GAP, canvas.height - _TABS)
        subject = scene.moment.time, self.times, state.chosen, state.sensor, rows.estimators
        wanted = {
            (state.charts.shows_innovations, place): Tile(
                size, (*subject, rows.until, scene.is_hurried), partial(_chart, drawer, rows)
            )
            for place, drawer in enumerate(drawers)
        }
        pictures = self._tiles.get(wanted, is_hurried=scene.is_hurried)
        for place, picture in enumerate(pictures.values()):
            canvas.paste(picture.pixels, place * self._pitch, _TABS)

    @property
    def _pitch(self) -> int:
        return (self.area.width + _GAP) // 3

    def _draw_tabs(self, canvas: Canvas, scene: Scene) -> None:
        charts, left = scene.state.charts, 0
        for name, is_on in {
            "errors": not charts.shows_innovations,
            "innovations": charts.shows_innovations,
            "overlay": charts.is_overlaid,
        }.items():
            area = pygame.Rect(left + 12 * (name == "overlay"), 0, text_width(name, 12) + 16, 20)
            if is_on:
                canvas.part(area).fill(GRID)
            canvas.text(name, area.left + 8, 10, TEXT if is_on else QUIET, 12)
            self.tabs[name], left = area.move(self.area.topleft), area.right + 2
        canvas.text(f"of {scene.chosen.name[:30]}", left + 16, 10, scene.chosen.colour, 12)
        span = f"{self.times[0]:.1f} to {self.times[1]:.1f} s"
        canvas.text(span, canvas.width - 4, 10, QUIET, 12, align=1)


class _Rows:
    """Picks what lies within the charts. What is yet to come shows only once they are scrolled."""

    def __init__(self, scene: Scene, times: tuple[float, float]) -> None:
        self.scene, self.times, state = scene, times, scene.state
        self.is_scrolled = state.charts.end_s is not None
        self.until = min(times[1], scene.past.end) if self.is_scrolled else scene.moment.time
        self.estimators = scene.shown if state.charts.is_overlaid else [state.chosen]

    def of(self, table: Table) -> Floats:
        return table.between(self.times[0] - 1e-9, self.until)

    def innovations(self, index: int) -> Floats:
        """Of the chosen sensor, or of all if none is chosen."""
        rows, sensor = self.of(self.scene.past.innovations[index]), self.scene.state.sensor
        if sensor is None:
            return rows
        return np.asarray(rows[rows[:, tables.SENSOR] == self.scene.past.sensors.index(sensor)])

    def present(self, column: int) -> float:
        scene = self.scene
        row = scene.past.tracks[scene.state.chosen].last(scene.moment.time)
        return math.nan if row is None else float(row[column])


def _chart(drawer: Callable[[_Rows, Canvas], Plot], rows: _Rows, canvas: Canvas) -> None:
    plot, time = drawer(rows, canvas), rows.scene.moment.time
    if rows.is_scrolled and rows.times[0] <= time <= rows.times[1]:
        plot.cursor(time)


def _error(axis: int, rows: _Rows, canvas: Canvas) -> Plot:
    scene, chosen = rows.scene, rows.scene.chosen
    error, bound = tables.ERRORS.start + axis, tables.BOUNDS.start + axis
    own = rows.of(scene.past.tracks[scene.state.chosen])
    alike = [
        (belief.colour, rows.of(scene.past.tracks[index]))
        for index in rows.estimators
        if (belief := scene.moment.estimators[index]).has_attitude_alone
        == chosen.has_attitude_alone
    ]
    sizes = [own[:, bound], *(track[:, error] for _, track in alike)]
    reach = round_step(max(*(usual_top(one[:: len(one) // 2000 + 1], 0.95) for one in sizes), 1e-3))
    plot = Plot(canvas, rows.times, (-reach, reach))
    plot.band(own[:, TIME], own[:, bound], chosen.colour)
    plot.level(0)
    for colour, track in alike:
        plot.line(track[:, TIME], track[:, error], colour)
    outside = own[np.abs(own[:, error]) > own[:, bound]]
    plot.canvas.dots(plot.points(outside[:, TIME], outside[:, error]), TEXT, 3)

    name, unit = (ATTITUDE_PARTS if chosen.has_attitude_alone else POSE_PARTS)[axis]
    now = rows.present(error)
    words = f"{name} error {now:+.3f} {unit}" if math.isfinite(now) else f"{name}: no truth"
    plot.title(words, WARNING if abs(now) > rows.present(bound) else TEXT)
    plot.foot((f"±{reach:g} {unit}", QUIET), ("band: 3 sigma", QUIET))
    return plot


def _nees(rows: _Rows, canvas: Canvas) -> Plot:
    scene, plot, now = rows.scene, _logarithmic(rows, canvas), rows.present(tables.NEES)
    for index in rows.estimators:
        track, colour = rows.of(scene.past.tracks[index]), scene.moment.estimators[index].colour
        plot.line(track[:, TIME], _log(track[:, tables.NEES]), colour)
    plot.title(f"NEES {now:.2f}" if math.isfinite(now) else "NEES: no truth or no covariance")
    plot.foot(("lines at 0.1, 1 and 10; 1 is right", QUIET))
    return plot


def _nis(rows: _Rows, canvas: Canvas) -> Plot:
    scene, plot = rows.scene, _logarithmic(rows, canvas)
    for index in rows.estimators:
        found, colour = rows.innovations(index), scene.moment.estimators[index].colour
        is_used, is_alone = found[:, tables.ACCEPTED] > 0, len(rows.estimators) == 1
        nis = _log(found[:, tables.NIS])
        plot.canvas.dots(
            plot.points(found[is_used, TIME], nis[is_used]), USED if is_alone else colour
        )
        rejected = plot.points(found[~is_used, TIME], np.nan_to_num(nis[~is_used], nan=math.inf))
        plot.canvas.crosses(
            np.unique(rejected.round(), axis=0), REJECTED if is_alone else colour, 3
        )
    own = rows.innovations(scene.state.chosen)
    used = int(own[:, tables.ACCEPTED].sum())
    plot.title(f"NIS of {scene.state.sensor or 'all sensors; C chooses one'}")
    counts = (f"{used} accepted", USED), (f"{len(own) - used} rejected", REJECTED)
    plot.foot(*counts if len(own) else [("none was tested", QUIET)])
    return plot


def _whitened(rows: _Rows, canvas: Canvas) -> Plot:
    plot = Plot(canvas, rows.times, (-_MOST_SIGMAS, _MOST_SIGMAS))
    plot.band(np.array(rows.times), np.full(2, SIGMAS), rows.scene.chosen.colour)
    plot.level(0)
    own, names = rows.innovations(rows.scene.state.chosen), []
    for axis, values in enumerate(own[:, tables.WHITENED].T):
        if len(points := plot.points(own[:, TIME], values)):
            plot.canvas.dots(points, colour_of(axis))
            names.append((("1st", "2nd", "3rd")[axis], colour_of(axis)))
    plot.title("measured against predicted, in sigmas")
    words = "component:" if names else "no components are reported"
    plot.foot((f"±{_MOST_SIGMAS:g}", QUIET), (words, QUIET), *names)
    return plot


def _logarithmic(rows: _Rows, canvas: Canvas) -> Plot:
    plot = Plot(canvas, rows.times, _DECADES)
    for decade in -1, 0, 1:
        plot.level(decade)
    return plot


def _log(values: Floats) -> Floats:
    return np.asarray(np.log10(values.clip(1e-9)))
