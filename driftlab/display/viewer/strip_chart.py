"""A strip chart of one estimator's recent errors and its 3-sigma bounds."""

from functools import partial

import numpy as np
import pygame

from driftcore.arrays import Floats
from driftlab.display.map_shapes import round_step, usual_top
from driftlab.display.viewer.canvas import GRID, QUIET, TEXT, WARNING, Canvas, faded, text_width
from driftlab.display.viewer.history import EstimatorView
from driftlab.display.viewer.tiles import Tile, Tiles
from driftlab.evaluation.residuals import ATTITUDE_PARTS, POSE_PARTS

# Layout in pixels: the gap between charts, and the heights of a chart's title and foot.
_GAP, _TITLE, _FOOT = 6, 24, 18
# The time axis spans at least this many seconds; chosen for looks.
_LEAST_SPAN_S = 10.0


class StripChart:
    def __init__(self) -> None:
        self._tiles = Tiles()

    def draw(self, canvas: Canvas, estimator: EstimatorView, *, is_hurried: bool) -> None:
        width, newest = (
            (canvas.width + _GAP) // 3,
            estimator.samples[-1] if estimator.samples else None,
        )
        size = width - _GAP, canvas.height
        wanted = {
            (estimator.name, axis): Tile(size, newest, partial(_draw_axis, estimator, axis))
            for axis in range(3)
        }
        for axis, picture in enumerate(self._tiles.get(wanted, is_hurried=is_hurried).values()):
            canvas.paste(picture.pixels, axis * width)


def _draw_axis(estimator: EstimatorView, axis: int, canvas: Canvas) -> None:
    rows = [(row[0], row[1 + axis], row[4 + axis]) for row in list(estimator.samples)]
    times, errors, bounds = np.array(rows).reshape(-1, 3).T
    has_pose = estimator.estimate is None or estimator.estimate.pose is not None
    name, unit = (POSE_PARTS if has_pose else ATTITUDE_PARTS)[axis]
    span = max(times[-1] - times[0] if rows else 0.0, _LEAST_SPAN_S)
    reach = round_step(max(usual_top(np.r_[errors, bounds], 0.95), 1e-3))
    plot = canvas.part(pygame.Rect(0, _TITLE, canvas.width, canvas.height - _TITLE - _FOOT))
    _plot(plot, (times - times[:1]) / span * plot.width, errors / reach, bounds / reach, estimator)

    has_truth = rows and np.isfinite(errors[-1])
    words = f"{name} error {errors[-1]:+.3f} {unit}" if has_truth else f"{name}: no truth"
    is_outside = has_truth and abs(errors[-1]) > bounds[-1]
    canvas.text(words, 6, _TITLE / 2, WARNING if is_outside else TEXT, 12)
    foot, last = canvas.height - _FOOT / 2, (estimator.name, "band: 3 sigma", f"last {span:.0f} s")
    canvas.text(f"±{reach:g} {unit}", 6, foot, QUIET, 11)
    room = canvas.width - 80 - text_width(last[axis], 11)
    canvas.text(last[axis], 74 + max(room, 0), foot, QUIET if axis else estimator.colour, 11)


def _plot(
    canvas: Canvas, columns: Floats, errors: Floats, bounds: Floats, estimator: EstimatorView
) -> None:
    """`errors` and `bounds` are shares of the half height."""
    middle = canvas.height / 2

    def points(values: Floats) -> Floats:
        return np.column_stack([columns, middle * (1 - values.clip(-1, 1))])[np.isfinite(values)]

    canvas.area(np.vstack([points(bounds), points(-bounds)[::-1]]), faded(estimator.colour, 0.22))
    canvas.lines([np.array([[0, middle], [canvas.width, middle]])], faded(GRID, 0.8, TEXT))
    canvas.lines([points(errors)], estimator.colour)
    outside = np.where(np.abs(errors) > bounds, errors, np.nan)
    canvas.dots(points(0.97 * outside.clip(-1, 1)), TEXT, 3)
