"""The report's charts of one run over time."""

from collections.abc import Iterator

import numpy as np

from driftcore.interfaces.estimate import Health
from driftlab.display.map_shapes import (
    SIGMAS,
    usual_top,
)
from driftlab.display.report.chart import Chart, extremes
from driftlab.display.report.html import NEUTRAL, faded
from driftlab.evaluation import residuals
from driftlab.evaluation.intervals import chi_square_band
from driftlab.evaluation.residuals import Scored
from driftlab.evaluation.track import Track

TIME = "time (s)"
# By degrees of freedom, the 95 % interval of NEES: the 2.5 % and 97.5 % quantiles of chi-square,
# over that number.
_NEES_BOUNDS = {2: (0.05064 / 2, 7.3778 / 2), 3: (0.2158 / 3, 9.3484 / 3)}
# The axis of a chart of NIS, the most means on it, and the colour of its rejections; chosen.
_NIS_REACH, _NIS_POINTS, _REJECTED_COLOUR = (0.01, 100.0), 120, "#ff9d5c"
# The most rejections that are marked; chosen to keep the page small.
_MOST_MARKS = 3000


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
        title = f"{name} error ({unit})" if has_errors else f"3 sigma of {name} ({unit})"
        chart = Chart(title, TIME, (0, times[-1]), (-reach, reach))
        edge = extremes(times, bounds, 150, troughs=False)
        chart.band(edge[:, 0], -edge[:, 1], edge[:, 1], colour)
        chart.line(extremes(times, errors), colour, 1.1)
        yield chart


def smoothing_chart(causal: Scored, smoothed: Scored, colour: str, began: float) -> Chart | None:
    before, after = (np.hypot(*one.errors[:, :2].T) for one in (causal, smoothed))
    if not np.isfinite(after).any():
        return None
    times = causal.track.times - began
    reach = 1.15 * max(usual_top(before, 0.98), usual_top(after, 0.98), 1e-6)
    chart = Chart("position error (m): causal (faint), smoothed", TIME, (0, times[-1]), (0, reach))
    chart.line(extremes(times, before), faded(colour), 1.1)
    chart.line(extremes(times, after), colour, 1.4)
    return chart


def nees_chart(one: Scored, colour: str, began: float) -> Chart | None:
    times, values = one.track.times - began, one.nees()
    if not len(known := values[np.isfinite(values)]):
        return None
    low, high = _NEES_BOUNDS[residuals.degrees_of_freedom(one.errors)]
    title = f"NEES: {np.mean((known >= low) & (known <= high)):.0%} within its 95 % bounds"
    reach = min(max(usual_top(known, 0.99), 10.0), 1e6)
    chart = Chart(
        title,
        TIME,
        (0, times[-1]),
        (min(max(usual_top(known, 0.05), 1e-6), 0.01), reach),
        is_log=True,
        y_label="NEES",
    )
    chart.band(np.array([0, times[-1]]), np.full(2, low), np.full(2, high), NEUTRAL)
    chart.line(extremes(times, values), colour, 1.1)
    return chart


def nis_charts(track: Track, colour: str, began: float) -> Iterator[Chart]:
    """For each sensor, means over runs of innovations in their 95 % bounds, and the rejections."""
    for sensor, series in track.innovations.items():
        title = f"NIS of {sensor}: {series.mean_nis:.2f}, {series.rejected_share:.0%} rejected"
        chart = Chart(title, TIME, (0, track.times[-1] - began), _NIS_REACH, is_log=True)
        if len((used := series.pick(series.is_accepted & (series.dof > 0))).times):
            firsts = np.arange(0, len(used.times), len(used.times) // _NIS_POINTS + 1)
            times, dof = used.times[firsts] - began, np.add.reduceat(used.dof, firsts)
            chart.band(times, *chi_square_band(dof), NEUTRAL)
            means = (np.add.reduceat(used.nis, firsts) / dof).clip(*_NIS_REACH)
            chart.line(np.column_stack([times, means]), colour, 1.1)
        rejected = series.times[~series.is_accepted] - began
        rejected = rejected[:: len(rejected) // _MOST_MARKS + 1]
        top = np.full(len(rejected), 0.8 * _NIS_REACH[1])
        chart.dots(np.column_stack([rejected, top]), _REJECTED_COLOUR, 3)
        yield chart


def timing_chart(track: Track, colour: str) -> Chart:
    steps = np.maximum(track.step_ms, 1e-4)
    title = f"step (ms): median {np.median(steps):.3g}, slowest {steps.max():.3g}"
    reach = 10 ** np.floor(np.log10(steps.min())), 10 ** np.ceil(np.log10(1.01 * steps.max()))
    chart = Chart(title, "step", (0, max(len(steps) - 1, 1)), reach, is_log=True)
    chart.line(extremes(np.arange(len(steps), dtype=float), steps), colour, 1.1)
    return chart


def health_chart(track: Track, colour: str, began: float) -> Chart:
    times, names = track.times - began, [health.value for health in reversed(Health)]
    chart = Chart("health", TIME, (0, times[-1]), (-0.5, len(names) - 0.5), y_names=names)
    levels = np.argmax(track.health[:, None] == np.array(names), axis=1).astype(float)
    chart.line(extremes(times, levels), colour, 2)
    return chart
