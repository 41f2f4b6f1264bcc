"""The report's plots of one run."""

import io
from collections.abc import Iterator

import numpy as np

from driftcore.arrays import Floats
from driftcore.interfaces.estimate import Estimate, Health
from driftcore.interfaces.maps import OccupancyMap
from driftcore.sensors import CameraPose, FixedCamera
from driftcore.sensors.rig import Rig
from driftlab.display import labels
from driftlab.display.map_shapes import (
    BEACON_MARKER,
    MOST_NAMED_BEACONS,
    SIGMAS,
    MapShapes,
    ellipses,
    frustum,
    shades,
    usual_top,
)
from driftlab.display.report.html import NEUTRAL
from driftlab.display.report.svg import Chart, extremes
from driftlab.evaluation import residuals
from driftlab.evaluation.residuals import Scored
from driftlab.evaluation.results import Result, Track

# Colours, chosen for a dark page: the truth and GNSS fixes; then red, green and blue of unknown,
# free and occupied cells.
TRUTH_COLOUR, FIX_COLOUR = "#f2f4f8", f"#{bytes(labels.FIX_COLOUR).hex()}"
_MAP_COLOURS = (27, 31, 39, 42, 48, 59, 200, 206, 216)
# By degrees of freedom, the 95 % interval of NEES: the 2.5 % and 97.5 % quantiles of chi-square,
# over that number.
_NEES_BOUNDS = {2: (0.05064 / 2, 7.3778 / 2), 3: (0.2158 / 3, 9.3484 / 3)}
# The axis of a chart of NIS, the most means on it, and the colour of its rejections; chosen.
_NIS_REACH, _NIS_POINTS, _REJECTED_COLOUR = (0.01, 100.0), 120, "#ff9d5c"
# The most points of a plotted path; chosen to keep the page small.
_MOST_CORNERS = 3000
# The map is widened by no more than this factor to hold one more path; chosen.
_MOST_WIDENING = 3


def paths(
    result: Result, scored: list[Scored], colours: list[str], map_shapes: MapShapes, fixes: Floats
) -> Chart | None:
    lines = [
        (one.frame.to_world(one.track.poses[:, :2]), colour)
        for one, colour in zip(scored, colours, strict=True)
        if one.track.poses is not None
    ]
    if not lines:
        return None
    extent = lines[0][0]
    if (truth := result.truth.trajectory) is not None and len(truth):
        lines.insert(0, (truth.positions[:, :2], TRUTH_COLOUR))
        extent = np.vstack([extent, truth.positions[:, :2]])
    for points, _ in lines:  # A path that strays far off must not shrink the others to a dot.
        if _size(both := np.vstack([extent, points])) < _MOST_WIDENING * max(_size(extent), 4):
            extent = both
    chart = _map("Paths", extent, map_shapes, (1100, 560))
    chart.dots(fixes, FIX_COLOUR, 5 if len(fixes) < _MOST_CORNERS / 3 else 3)
    for points, colour in lines[:1] + lines[:0:-1]:  # The first estimator comes on top.
        width = 3.5 if colour == TRUTH_COLOUR else 1.4
        chart.line(_thinned(points), colour, width)
    chart.dots(lines[0][0][:1], TRUTH_COLOUR, 11)
    return chart


def final_map(
    one: Scored, colour: str, result: Result, map_shapes: MapShapes, rig: Rig
) -> Chart | None:
    """The landmarks, cameras or scans that it ended with."""
    final: Estimate | None = one.track.final
    if final is None or one.track.poses is None:
        return None
    frame, lenses, shapes = one.frame, rig.of_type(FixedCamera), []
    dots = [frame.to_world(scan.pose.to_world(scan.points)) for scan in final.scans]
    if final.landmarks is not None and len(final.landmarks.ids):
        places = np.asarray(final.landmarks.positions)
        rings = frame.to_world(ellipses(places, np.asarray(final.landmarks.covariances)))
        shapes.append(np.concatenate([rings, rings[:, :1]], axis=1))
        dots.append(frame.to_world(places))

    def views(poses: dict[str, CameraPose]) -> Floats:
        return np.array([frustum(pose, lenses.get(name)) for name, pose in poses.items()])

    if final.cameras and final.cameras.poses:
        shapes.append(frame.to_world(views(final.cameras.poses)))
    if not (shapes or any(map(len, dots))):
        return None
    extent = np.vstack([*dots, *(shape.reshape(-1, 2) for shape in shapes)])
    chart = _map(
        "The final map, with 3-sigma ellipses" if final.landmarks else "The final map",
        extent,
        map_shapes,
        (1100, 480),
    )
    if final.cameras and result.truth.cameras:
        chart.strokes(views(result.truth.cameras), TRUTH_COLOUR, 2.5)
    for shape in shapes:
        chart.strokes(shape, colour)
    if final.scans:
        _draw_points(chart, np.vstack(dots), colour)
    elif dots:
        chart.dots(dots[0], colour, 4)
    return chart


def error_charts(one: Scored, colour: str, began: float) -> Iterator[Chart]:
    times = one.track.times - began
    for axis, (name, unit) in enumerate(one.parts):
        has_errors = np.isfinite(one.errors[:, axis]).any()
        if not has_errors and one.covariances is None:
            continue
        scale = np.degrees(1) if unit == "deg" else 1.0
        errors = scale * one.errors[:, axis]
        variances = (
            np.full(len(times), np.nan)
            if one.covariances is None
            else one.covariances[:, axis, axis]
        )
        bounds = SIGMAS * scale * np.sqrt(variances.clip(0))
        reach = 1.15 * max(usual_top(errors, 0.98), usual_top(bounds, 0.9), 1e-6)
        title = f"{name} error, {unit}" if has_errors else f"3 sigma of {name}, {unit}"
        chart = Chart(title, "s", (0, times[-1]), (-reach, reach))
        edge = extremes(times, bounds, 150, troughs=False)
        chart.band(edge[:, 0], -edge[:, 1], edge[:, 1], colour)
        chart.line(extremes(times, errors), colour, 1.1)
        yield chart


def nees_chart(one: Scored, colour: str, began: float) -> Chart | None:
    if one.covariances is None:
        return None
    times, values = one.track.times - began, residuals.nees_by_row(one.errors, one.covariances)
    if not len(known := values[np.isfinite(values)]):
        return None
    low, high = _NEES_BOUNDS[residuals.degrees_of_freedom(one.errors)]
    title = f"NEES: {np.mean((known >= low) & (known <= high)):.0%} within its 95 % bounds"
    reach = min(max(usual_top(known, 0.99), 10.0), 1e6)
    chart = Chart(
        title,
        "s",
        (0, times[-1]),
        (min(max(usual_top(known, 0.05), 1e-6), 0.01), reach),
        is_log=True,
    )
    chart.band(np.array([0, times[-1]]), np.full(2, low), np.full(2, high), NEUTRAL)
    chart.line(extremes(times, values), colour, 1.1)
    return chart


def nis_charts(track: Track, colour: str, began: float) -> Iterator[Chart]:
    """For each sensor, means over runs of innovations in their 95 % bounds, and the rejections."""
    from scipy.special import chdtri

    for sensor, series in track.innovations.items():
        title = f"NIS of {sensor}: {series.mean_nis:.2f}, {series.rejected_share:.0%} rejected"
        chart = Chart(title, "s", (0, track.times[-1] - began), _NIS_REACH, is_log=True)
        if len((used := series.pick(series.is_accepted & (series.dof > 0))).times):
            firsts = np.arange(0, len(used.times), len(used.times) // _NIS_POINTS + 1)
            times, dof = used.times[firsts] - began, np.add.reduceat(used.dof, firsts)
            chart.band(times, chdtri(dof, 0.975) / dof, chdtri(dof, 0.025) / dof, NEUTRAL)
            means = (np.add.reduceat(used.nis, firsts) / dof).clip(*_NIS_REACH)
            chart.line(np.column_stack([times, means]), colour, 1.1)
        rejected = series.times[~series.is_accepted] - began
        rejected = rejected[:: len(rejected) // _MOST_CORNERS + 1]
        top = np.full(len(rejected), 0.8 * _NIS_REACH[1])
        chart.dots(np.column_stack([rejected, top]), _REJECTED_COLOUR, 3)
        yield chart


def timing_chart(track: Track, colour: str) -> Chart:
    steps = np.maximum(track.step_ms, 1e-4)
    title = f"step, ms: median {np.median(steps):.3g}, slowest {steps.max():.3g}"
    reach = 10 ** np.floor(np.log10(steps.min())), 10 ** np.ceil(np.log10(1.01 * steps.max()))
    chart = Chart(title, "step", (0, max(len(steps) - 1, 1)), reach, is_log=True)
    chart.line(extremes(np.arange(len(steps), dtype=float), steps), colour, 1.1)
    return chart


def health_chart(track: Track, colour: str, began: float) -> Chart:
    times, names = track.times - began, [health.value for health in reversed(Health)]
    chart = Chart("health", "s", (0, times[-1]), (-0.5, len(names) - 0.5), y_names=names)
    levels = np.argmax(track.health[:, None] == np.array(names), axis=1).astype(float)
    chart.line(extremes(times, levels), colour, 2)
    return chart


def _thinned(path: Floats) -> Floats:
    """With a gap where it jumps, as after a kidnapping."""
    steps = np.r_[0, np.linalg.norm(np.diff(path, axis=0), axis=1)]
    (jumps,) = np.nonzero(steps > max(1.0, 10 * usual_top(steps, 0.9)))
    rows = np.unique(
        np.r_[0 : len(path) : len(path) // _MOST_CORNERS + 1, jumps - 1, jumps, len(path) - 1]
    )
    return np.insert(path[rows], np.searchsorted(rows, jumps), np.nan, axis=0)


def _map(title: str, points: Floats, map_shapes: MapShapes, size: tuple[int, int]) -> Chart:
    """With all of the place, unless that would leave `points` tiny."""
    around = np.vstack([points, map_shapes.extent()])
    if _size(around) < 5 * max(_size(points), 4):
        points = around
    margin = 0.3 + 0.03 * _size(points)
    (left, bottom), (right, top) = points.min(axis=0) - margin, points.max(axis=0) + margin
    chart = Chart(title, "m", (left, right), (bottom, top), size, is_map=True)
    if map_shapes.occupancy:
        _draw_occupancy(chart, map_shapes.occupancy)
    for solid in map_shapes.solids:
        chart.area(solid, NEUTRAL, 0.3)
    chart.strokes(map_shapes.lines.reshape(-1, 2, 2), "#56606f", 2)
    chart.strokes(map_shapes.walls.reshape(-1, 2, 2), NEUTRAL, 2)
    chart.dots(map_shapes.landmarks, NEUTRAL, 8)
    is_named = len(map_shapes.beacons) <= MOST_NAMED_BEACONS
    for name, place in map_shapes.beacons.items():
        chart.marker(place, BEACON_MARKER, NEUTRAL, str(name) * is_named)
    return chart


def _size(points: Floats) -> float:
    return float(np.ptp(points, axis=0).max())


def _draw_points(chart: Chart, points: Floats, colour: str) -> None:
    """As a picture, whose size does not grow with their number."""
    low, span = points.min(axis=0), np.maximum(np.ptp(points, axis=0), 0.1)
    cell = max(span[0] / 800, span[1] / 330)
    columns, rows = ((points - low) / cell).astype(int).T
    cells = np.zeros((rows.max() + 1, columns.max() + 1), np.uint8)
    cells[rows, columns] = 1
    corners = low + cell * np.array([[0, 0], [cells.shape[1], 0], [0, cells.shape[0]]])
    chart.picture(_png(cells, (0, 0, 0, *bytes.fromhex(colour[1:]))), corners)


def _draw_occupancy(chart: Chart, grid: OccupancyMap) -> None:
    (rows, columns), stride = grid.cells.shape, max(grid.cells.shape) // 3000 + 1
    corners = grid.origin.to_world(grid.resolution * np.array([[0, 0], [columns, 0], [0, rows]]))
    chart.picture(_png(shades(grid)[::stride, ::stride], _MAP_COLOURS), corners)


def _png(indices: np.ndarray, palette: tuple[int, ...]) -> bytes:
    """Index 0 is transparent."""
    from PIL import Image

    picture, file = Image.fromarray(np.ascontiguousarray(indices)), io.BytesIO()
    picture.putpalette(palette)
    picture.save(file, "png", transparency=0)
    return file.getvalue()
