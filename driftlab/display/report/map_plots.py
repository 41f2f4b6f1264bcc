"""The report's views from above: paths, loop closures and maps."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from driftcore.interfaces.estimate import Estimate
from driftcore.interfaces.maps import OccupancyMap
from driftcore.sensors import CameraPose, FixedCamera
from driftlab.display import labels
from driftlab.display.map_shapes import (
    BEACON_MARKER,
    MOST_NAMED_BEACONS,
    ellipses,
    frustum,
    shades,
    usual_top,
)
from driftlab.display.report.chart import Chart
from driftlab.display.report.html import NEUTRAL, faded
from driftlab.evaluation.residuals import Scored
from driftlab.evaluation.results import Result
from driftlab.evaluation.surroundings import MapShapes

# Colours, chosen for a dark page: the truth, GNSS fixes and loop closures; then painted lines,
# and free and occupied cells.
TRUTH_COLOUR, FIX_COLOUR = "#f2f4f8", f"#{bytes(labels.FIX_COLOUR).hex()}"
CLOSURE_COLOUR = f"#{bytes(labels.CLOSURE_COLOUR).hex()}"
PAINT_COLOUR, FREE_COLOUR, WALL_COLOUR = "#56606f", "#2a303b", "#c8ced8"
# The most points of a plotted path, and the most closures; chosen to keep the page small.
_MOST_CORNERS, _MOST_CLOSURES = 3000, 1000
# The quantiles of a map's scan points that its chart must hold; chosen.
_KEPT = 0.0005, 0.9995
# The map is widened by no more than this factor to hold one more path; chosen.
_MOST_WIDENING = 3


def paths(result: Result, colours: Mapping[str, str], fixes: Floats) -> Chart | None:
    """Of the estimators that have `colours`."""
    keys = {name: colours[name] for name in colours if result.tracks[name].poses is not None}
    lines = [(_path(result.scored[name]), colour) for name, colour in keys.items()]
    if not lines:
        return None
    extent = lines[0][0]
    if (truth := result.truth.trajectory) is not None and len(truth):
        lines.insert(0, (truth.positions[:, :2], TRUTH_COLOUR))
        extent = np.vstack([extent, truth.positions[:, :2]])
        keys = {"truth": TRUTH_COLOUR} | keys
    for points, _ in lines:
        extent = _widened(extent, points)
    chart = _map("Paths", extent, result.map_shapes)
    chart.legend = keys | ({"GNSS fixes": FIX_COLOUR} if len(fixes) else {})
    if len(route := result.map_shapes.route):
        chart.legend = {"route": PAINT_COLOUR} | chart.legend
        chart.line(_thinned(route), PAINT_COLOUR, 7)
    chart.dots(fixes, FIX_COLOUR, 5 if len(fixes) < _MOST_CORNERS / 3 else 3)
    for points, colour in lines[:1] + lines[:0:-1]:  # The first estimator comes on top.
        width = 3.5 if colour == TRUTH_COLOUR else 1.4
        chart.line(_thinned(points), colour, width)
    chart.dots(lines[0][0][:1], TRUTH_COLOUR, 11)
    return chart


def smoothed_path(causal: Scored, smoothed: Scored, colour: str, result: Result) -> Chart:
    extent, truth = _path(smoothed), result.truth.trajectory
    true_path = np.empty((0, 2)) if truth is None else truth.positions[:, :2]
    extent = _widened(np.vstack([extent, true_path]), _path(causal))
    chart = _map("The path, as it ran and in hindsight", extent, result.map_shapes)
    if len(true_path):
        chart.line(_thinned(true_path), TRUTH_COLOUR, 3.5)
        chart.legend["truth"] = TRUTH_COLOUR
    chart.legend |= {"causal": faded(colour), "smoothed": colour}
    if len(closures := _closure_lines(smoothed)):
        chart.legend["loop closures"] = CLOSURE_COLOUR
    chart.strokes(closures, CLOSURE_COLOUR, 1.4)
    chart.dots(closures.reshape(-1, 2), CLOSURE_COLOUR, 6)
    chart.line(_thinned(_path(causal)), faded(colour))
    chart.line(_thinned(_path(smoothed)), colour, 2)
    return chart


def _closure_lines(one: Scored) -> Floats:
    """(m, 2, 2) between the poses that its closures join."""
    if one.track.final is None or (graph := one.track.final.graph) is None:
        return np.empty((0, 2, 2))
    pairs = graph.closures.pairs
    return one.frame.to_world(graph.poses[pairs[:: len(pairs) // _MOST_CLOSURES + 1], :2])


def final_maps(causal: Scored, smoothed: Scored | None, colour: str, result: Result) -> list[Chart]:
    """The landmarks, cameras or scans that it ended with; before and after, if it smoothed them."""
    lenses, charts = result.rig.of_type(FixedCamera) if result.rig else {}, []
    maps = {
        title: _Drawing.of(final, frame, lenses)
        for title, (final, frame) in _stages(causal, smoothed).items()
    }
    extent = np.vstack([np.empty((0, 2)), *(drawing.extent for drawing in maps.values())])
    for title, drawing in maps.items() if len(extent) else ():
        note = ", with 3-sigma ellipses" * bool(len(drawing.landmarks))
        chart = _map(title + note, extent, result.map_shapes)
        if len(drawing.cameras) and result.truth.cameras:
            chart.strokes(_views(result.truth.cameras, lenses), TRUTH_COLOUR, 2.5)
        chart.strokes(drawing.cameras, colour)
        chart.strokes(drawing.rings, colour)
        chart.dots(drawing.landmarks, colour, 4)
        if len(drawing.scan_points):
            _draw_points(chart, drawing.scan_points)
        charts.append(chart)
    return charts


def add_path(chart: Chart, one: Scored, colour: str, result: Result) -> None:
    """To one of the `final_maps`, with the true path below it."""
    if (truth := result.truth.trajectory) is not None and len(truth):
        chart.line(_thinned(truth.positions[:, :2]), TRUTH_COLOUR, 3.5)
        chart.legend["truth"] = TRUTH_COLOUR
    chart.line(_thinned(path := _path(one)), colour)
    corners = np.vstack([np.transpose([chart.x_range, chart.y_range]), path - 0.3, path + 0.3])
    chart.x_range, chart.y_range = zip(corners.min(axis=0), corners.max(axis=0), strict=True)


def _stages(causal: Scored, smoothed: Scored | None) -> dict[str, tuple[Estimate, Pose]]:
    """By title, each map to show, and its frame."""
    final, parts = causal.track.final, causal.track.smoothed
    if final is None or causal.track.poses is None:
        return {}
    if not (smoothed and smoothed.track.final and parts):
        return {"The final map": (final, causal.frame)}
    after = smoothed.track.final, smoothed.frame
    if parts.scans_before and parts.loop_closures != 0:
        before = replace(final, scans=parts.scans_before), causal.frame
        return {"The map with no loop closed": before, "The smoothed map": after}
    if parts.landmarks or parts.cameras:
        return {"The filter's map": (final, causal.frame), "The smoothed map": after}
    return {"The final map": after}


class _Drawing(NamedTuple):
    """An estimate's map, in the chart's frame."""

    scan_points: Floats
    landmarks: Floats
    rings: Floats
    cameras: Floats

    @classmethod
    def of(cls, final: Estimate, frame: Pose, lenses: Mapping[str, FixedCamera]) -> "_Drawing":
        points = np.vstack([np.empty((0, 2)), *(s.pose.to_world(s.points) for s in final.scans)])
        places, rings = np.empty((0, 2)), np.empty((0, 1, 2))
        if final.landmarks is not None and len(final.landmarks.ids):
            places = np.asarray(final.landmarks.positions)
            rings = ellipses(places, np.asarray(final.landmarks.covariances))
        views = _views(final.cameras.poses if final.cameras else {}, lenses)
        rings = np.concatenate([rings, rings[:, :1]], axis=1)
        return cls(*map(frame.to_world, (points, places, rings, views)))

    @property
    def extent(self) -> Floats:
        """Without the few scan points that reflections put far outside."""
        scans = np.quantile(self.scan_points, _KEPT, axis=0) if len(self.scan_points) else self[0]
        return np.vstack([part.reshape(-1, 2) for part in (scans, *self[1:])])


def _views(poses: Mapping[str, CameraPose], lenses: Mapping[str, FixedCamera]) -> Floats:
    views = [frustum(pose, lenses.get(name)) for name, pose in poses.items()]
    return np.array(views) if views else np.empty((0, 1, 2))


def _path(one: Scored) -> Floats:
    assert one.track.poses is not None
    return one.frame.to_world(one.track.poses[:, :2])


def _widened(extent: Floats, path: Floats) -> Floats:
    """A path that strays far off must not shrink the others to a dot."""
    both = np.vstack([extent, path])
    return both if _size(both) < _MOST_WIDENING * max(_size(extent), 4) else extent


def _thinned(path: Floats) -> Floats:
    """With a gap where it jumps, as after a kidnapping."""
    steps = np.r_[0, np.linalg.norm(np.diff(path, axis=0), axis=1)]
    (jumps,) = np.nonzero(steps > max(1.0, 10 * usual_top(steps, 0.9)))
    rows = np.unique(
        np.r_[0 : len(path) : len(path) // _MOST_CORNERS + 1, jumps - 1, jumps, len(path) - 1]
    )
    return np.insert(path[rows], np.searchsorted(rows, jumps), np.nan, axis=0)


def _map(title: str, points: Floats, map_shapes: MapShapes) -> Chart:
    """With all of the place, unless that would leave `points` tiny."""
    around = np.vstack([points, map_shapes.extent()])
    if _size(around) < 5 * max(_size(points), 4):
        points = around
    margin = 0.3 + 0.03 * _size(points)
    (left, bottom), (right, top) = points.min(axis=0) - margin, points.max(axis=0) + margin
    chart = Chart(
        title, "x (m)", (left, right), (bottom, top), (1100, 560), is_map=True, y_label="y (m)"
    )
    if map_shapes.occupancy:
        _draw_occupancy(chart, map_shapes.occupancy)
    for solid in map_shapes.solids:
        chart.area(solid, NEUTRAL, 0.3)
    chart.strokes(map_shapes.lines.reshape(-1, 2, 2), PAINT_COLOUR, 2)
    chart.strokes(map_shapes.walls.reshape(-1, 2, 2), NEUTRAL, 2)
    chart.dots(map_shapes.landmarks, NEUTRAL, 8)
    is_named = len(map_shapes.beacons) <= MOST_NAMED_BEACONS
    for name, place in map_shapes.beacons.items():
        chart.marker(place, BEACON_MARKER, NEUTRAL, str(name) * is_named)
    return chart


def _size(points: Floats) -> float:
    return float(np.ptp(points, axis=0).max())


def _draw_points(chart: Chart, points: Floats) -> None:
    """As a picture, whose size does not grow with their number."""
    low, span = points.min(axis=0), np.maximum(np.ptp(points, axis=0), 0.1)
    cell = max(span[0] / 950, span[1] / 700)
    columns, rows = ((points - low) / cell).astype(int).T
    cells = np.zeros((rows.max() + 1, columns.max() + 1), np.uint8)
    cells[rows, columns] = 1
    corners = low + cell * np.array([[0, 0], [cells.shape[1], 0], [0, cells.shape[0]]])
    chart.picture(cells, [WALL_COLOUR], corners)


def _draw_occupancy(chart: Chart, grid: OccupancyMap) -> None:
    (rows, columns), stride = grid.cells.shape, max(grid.cells.shape) // 3000 + 1
    corners = grid.origin.to_world(grid.resolution * np.array([[0, 0], [columns, 0], [0, rows]]))
    thinned = replace(grid, cells=grid.cells[::stride, ::stride])
    chart.picture(shades(thinned), [FREE_COLOUR, WALL_COLOUR], corners)
