"""A sweep's charts: a metric against a varied key, and the error and NEES over time."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from driftcore.arrays import Floats
from driftlab.batch.sweeps.summary import ERRORS_OVER_TIME, Group
from driftlab.display.labels import title_of, titles_of_keys
from driftlab.display.report.chart import Chart
from driftlab.display.report.html import NEUTRAL
from driftlab.display.report.plots import TIME
from driftlab.evaluation.intervals import Mean

_WIDE = 10  # the ratio of the greatest value to the least from which an axis is logarithmic; chosen
_TICK_GAP = 0.1  # the least share of an axis between two of its labels; chosen
_DODGE = 0.012  # of the axis, by which estimators are set apart so that no bar hides another
_SIZE = 360, 220  # pixels


def against_key(
    groups: Sequence[Group], key: str | None, metric: str, colours: Mapping[str, str]
) -> Chart | None:
    """Means with their 95 % intervals. A seed counts once, with its mean over the other keys.

    With no key, the estimators stand side by side.
    """
    texts = [group.variant.names[key] if key else "" for group in groups]
    values = {text: g.variant.values.get(key or "") for text, g in zip(texts, groups, strict=True)}
    lines = {}
    for name in colours:
        runs = np.array([group.values(name, metric) for group in groups])
        means = np.array([_mean_over_variants(runs[np.equal(texts, text)]) for text in values])
        if np.isfinite(means[:, 0]).any():
            lines[name] = means
    if not lines:
        return None
    places = _places(list(values.values())) if key else np.arange(len(lines), dtype=float)
    room = 0.08 * np.ptp(places) if key and len(places) > 1 else 0.5
    chart = _chart(
        title_of(metric),
        titles_of_keys(list(groups[0].variant.values))[key] if key else "",
        (places.min() - room, places.max() + room),
        np.vstack(list(lines.values())),
    )
    chart.x_ticks = _spaced(places, list(values if key else lines))
    order = np.argsort(places) if key else np.zeros(1, int)
    for index, (name, means) in enumerate(lines.items()):
        x, (value, margin) = places[order] if key else places[[index]], means[order].T
        x = x + _DODGE * np.ptp(places) * (index - (len(lines) - 1) / 2) * bool(key)
        low = np.maximum(value - margin, chart.y_range[0])
        chart.strokes(np.stack([np.c_[x, low], np.c_[x, value + margin]], axis=1), colours[name])
        if _are_numbers(list(values.values())):  # Nothing lies between other values.
            chart.line(np.c_[x, value], colours[name])
        chart.dots(np.c_[x, value], colours[name])
        if key:
            chart.legend[name] = colours[name]
    return chart


def _mean_over_variants(runs: Floats) -> tuple[float, float]:
    """Of (variants, seeds). A seed that some variants lack is left out: its mean would flatter."""
    runs = runs[np.isfinite(runs).any(axis=1)]
    return Mean.of(runs.mean(axis=0))[:2] if len(runs) else (math.nan, math.nan)


def average_nees(group: Group, colours: Mapping[str, str]) -> Chart | None:
    """In the band of the estimator with the fewest runs, which is the widest."""
    lines = {name: rows for name in colours if len(rows := group.average_nees(name))}
    if not lines:
        return None
    times, _, low, high = max(lines.values(), key=lambda rows: rows[-1, 3]).T
    means = np.concatenate([rows[:, 1] for rows in lines.values()])
    reach = max(min(means.min(), low.min()) / 1.5, 1e-6), 1.5 * max(means.max(), high.max())
    chart = Chart("average NEES", TIME, (0, group.span_s), reach, _SIZE, is_log=True)
    chart.band(times, low, high, NEUTRAL)
    for name, rows in lines.items():
        chart.line(rows[:, :2], colours[name])
        chart.legend[name] = colours[name]
    chart.legend["95 % band"] = NEUTRAL
    return chart


def rmse_over_time(group: Group, colours: Mapping[str, str]) -> Chart | None:
    """Of the position; or of the attitude, where no estimator has a position."""
    for metric in ERRORS_OVER_TIME:
        names = [name for name in colours if group.error_metric(name) == metric]
        if lines := {name: rows for name in names if len(rows := group.rmse(name))}:
            values = np.vstack(list(lines.values()))[:, 1]
            chart = _chart(title_of(metric), TIME, (0, group.span_s), np.c_[values, 0 * values])
            for name, rows in lines.items():
                chart.line(rows, colours[name])
                chart.legend[name] = colours[name]
            return chart
    return None


def _chart(title: str, x_label: str, x_range: tuple[float, float], means: Floats) -> Chart:
    """With room for all the `means`, which are rows of a value and its margin."""
    values, margins = np.nan_to_num(means[np.isfinite(means[:, 0])]).T
    low, high = (values - margins).min(), (values + margins).max()
    if values.min() > 0 and values.max() > _WIDE * values.min():
        reach = max(low, values.min() / 2, high * 1e-6) / 1.3, 1.3 * high
        return Chart(title, x_label, x_range, reach, _SIZE, is_log=True)
    low = 0.0 if values.min() >= 0 and "likelihood" not in title else low
    room = 0.08 * (high - low) or 1.0
    bottom = 0.0 if low == 0 else low - room
    return Chart(title, x_label, x_range, (bottom, high + room), _SIZE)


def _are_numbers(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) and math.isfinite(value) for value in values)


def _places(values: Sequence[Any]) -> Floats:
    """Numbers lie on a linear or a logarithmic scale, and anything else is evenly spaced."""
    if not _are_numbers(values):
        return np.arange(len(values), dtype=float)
    places = np.array(values, dtype=float)
    gaps = np.diff(np.sort(places))
    is_even = len(gaps) < 2 or np.ptp(gaps) < 1e-9 * gaps.max()
    is_wide = places.min() > 0 and places.max() >= 4 * places.min()
    return np.log(places) if is_wide and not is_even else places


def _spaced(places: Floats, names: Sequence[str]) -> dict[float, str]:
    ticks, last = {}, -math.inf
    for place, name in sorted(zip(places.tolist(), names, strict=True)):
        if place - last >= _TICK_GAP * np.ptp(places):
            ticks[place], last = name, place
    return ticks
