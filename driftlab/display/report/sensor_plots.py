"""The report's plots of readings: fixes, beacon ranges, fields, steering and users' sensors."""

from collections.abc import Iterator, Sequence

import numpy as np

from driftcore.arrays import Floats
from driftcore.sensors import Gnss, Magnetometer, Reading, Sensor
from driftcore.sensors.rig import Rig
from driftlab.display.reading_sample import ReadingSample
from driftlab.display.reading_series import (
    Series,
    east_and_north,
    field_shares,
    series_of,
    usable_fixes,
)
from driftlab.display.report import html, svg
from driftlab.display.report.chart import Chart
from driftlab.evaluation.residuals import Scored

# The colour of measured points, as in the viewer.
MEASURED_COLOUR = "#ffd640"
# A legend names no more targets than this, and a chart draws no more points; chosen.
_MOST_TARGETS, _MOST_POINTS = 20, 6000


def placed_fixes(rig: Rig, sample: ReadingSample, scored: Sequence[Scored]) -> Floats:
    """(n, 2) on the map of the paths, by the datum of the first estimator that has one."""
    points = [np.empty((0, 2))]
    placer = next((one for one in scored if one.track.datum), None)
    for name, receiver in rig.of_type(Gnss).items():
        degrees = usable_fixes(sample.of(name))
        if placer and placer.track.datum:
            points.append(placer.frame.to_world(placer.track.datum.to_points(degrees)))
        elif receiver.datum:
            points.append(receiver.datum.to_points(degrees))
    return np.vstack(points)


def readings_section(rig: Rig, sample: ReadingSample, began: float) -> list[str]:
    charts, legends = list[Chart](), []
    for name, sensor in rig.sensors.items():
        readings = sample.of(name)
        found = series_of(sensor, readings)
        charts += _from_above(name, sensor, readings)
        charts += [_over_time(name, series, began) for series in found]
        targets = [target for series in found[:1] for target, _ in series.by_target() if target]
        if 0 < len(targets) <= _MOST_TARGETS:
            legends.append(html.legend(html.colours(f"{name} {target}" for target in targets)))
    return ["<h2>Readings</h2>", svg.side_by_side(charts), *legends] if charts else []


def _from_above(name: str, sensor: Sensor, readings: Sequence[Reading]) -> Iterator[Chart]:
    if isinstance(sensor, Gnss) and len(degrees := usable_fixes(readings)):
        yield _scatter(f"{name}: east and north", "m", east_and_north(degrees, degrees[0]))
    if isinstance(sensor, Magnetometer):
        # A level robot that turns draws a circle, which iron on board shifts off the origin.
        points = field_shares(readings)[:, :2]
        if len(points := points[np.isfinite(points[:, 0])]):
            yield _scatter(f"{name}: x and y", "share of the strength", points)


def _scatter(title: str, unit: str, points: Floats) -> Chart:
    low, high = np.minimum(points.min(axis=0), 0), np.maximum(points.max(axis=0), 0)
    margin = 0.05 * (high - low).max() or 1.0
    (left, bottom), (right, top) = low - margin, high + margin
    chart = Chart(title, unit, (left, right), (bottom, top), is_map=True)
    chart.dots(points, MEASURED_COLOUR, 2)
    return chart


def _over_time(name: str, series: Series, began: float) -> Chart:
    values, reach = series.values[np.isfinite(series.values)], 0.55 * series.span
    middle = float(values.min() + values.max()) / 2
    span = 0.0, float(series.times[-1] - began)
    axis = (-0.5, len(series.levels) - 0.5) if series.levels else (middle - reach, middle + reach)
    chart = Chart(f"{name}: {series.title}", "time (s)", span, axis, y_names=series.levels)
    groups, stride = series.by_target(), len(series.times) // _MOST_POINTS + 1
    colours = html.colours(target for target, _ in groups)
    for target, rows in groups:
        chart.dots(rows[::stride] - (began, 0), colours[target] if target else MEASURED_COLOUR, 2)
    return chart
