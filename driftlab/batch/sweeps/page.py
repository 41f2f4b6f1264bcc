"""The HTML report of a sweep."""

from collections.abc import Iterator

import numpy as np

from driftlab.batch.sweeps.study import as_text
from driftlab.batch.sweeps.summary import Group, Mean, Summary
from driftlab.display.labels import HEADINGS, number
from driftlab.display.report import html, svg
from driftlab.display.report.chart import Chart

# The most failed runs that the page lists for a variant; chosen to keep it short.
_MOST_ERRORS = 20


def sweep_page(summary: Summary) -> str:
    groups, seeds = summary.groups, summary.groups[0].seeds
    colours = html.colours(name for group in groups for name in group.estimators)
    parts = [
        f"<h1>{html.text(summary.name)}</h1>",
        f"<p>Seeds {seeds[0]} to {seeds[-1]}{html.outcome(summary.passed)}.</p>",
        '<p class="quiet">Means are given with their 95 % confidence intervals, and leave out the '
        "runs in which that estimator failed. All estimators of a run get the same readings.</p>",
    ]
    for key in groups[0].variant.values:
        parts += [
            f"<h2>By {html.text(key)}</h2>",
            svg.side_by_side(
                _by_key(summary, key, metric, colours) for metric in summary.main_metrics
            ),
            html.legend(colours),
        ]
    for group in groups:
        parts += [
            f"<h2>{html.text(group.variant.label or 'Means')}</h2>",
            _means(group, colours),
            html.limits(group.verdicts()),
            *(f'<p class="bad">{html.text(error)}</p>' for error in group.errors[:_MOST_ERRORS]),
            *(f'<p class="quiet">Note: {html.text(gap)}.</p>' for gap in group.gaps()),
            _differences(group),
            svg.side_by_side(_nees_charts(group, colours)),
        ]
    return html.page(summary.name, parts)


def _with_margin(mean: Mean) -> str:
    if mean.runs < 2:
        return number(mean.value) if mean.runs else "-"
    return f'{number(mean.value)} <span class="quiet">± {mean.margin:.2g}</span>'


def _means(group: Group, colours: dict[str, str]) -> str:
    keys = [key for key in HEADINGS if any(key in group.metrics_of(n) for n in group.estimators)]
    rows = (
        [
            html.keyed(name, colours[name]),
            *(_with_margin(Mean.of(group.values(name, k))) for k in keys),
            group.tally(name),
        ]
        for name in group.estimators
    )
    return html.table(("estimator", *(HEADINGS[key] for key in keys), "verdicts"), rows)


def _differences(group: Group) -> str:
    rows = [
        (html.text(f"{name} less {first}"), metric, _with_margin(mean), _finding(mean))
        for metric, name, first, mean in group.paired_differences()
    ]
    return html.table(("paired difference", "", "", ""), rows) if rows else ""


def _finding(gap: Mean) -> str:
    if not abs(gap.value) > gap.margin:
        return "no clear difference"
    return "worse" if gap.value > 0 else "better"


def _nees_charts(group: Group, colours: dict[str, str]) -> Iterator[Chart]:
    for name in group.estimators:
        if len(rows := group.mean_nees(name)):
            times, means, low, high = rows.T
            title = f"{name}: {np.mean((means >= low) & (means <= high)):.0%} in bounds"
            reach = max(min(means.min(), 0.1, low.min()), 1e-6), max(means.max(), 10)
            chart = Chart(title, "mean NEES over time, s", (0, group.span_s), reach, is_log=True)
            chart.band(times, low, high, html.NEUTRAL)
            chart.line(rows[:, :2], colours[name])
            yield chart


def _by_key(summary: Summary, key: str, metric: str, colours: dict[str, str]) -> Chart:
    """Each seed counts once, with its mean over the other keys' values."""
    names = list(dict.fromkeys(as_text(group.variant.values[key]) for group in summary.groups))
    lines = {}
    for estimator in colours:
        means = []
        for name in names:
            groups = [g for g in summary.groups if as_text(g.variant.values[key]) == name]
            by_seed = np.ma.masked_invalid([group.values(estimator, metric) for group in groups])
            means.append(Mean.of(np.ma.filled(by_seed.mean(axis=0), np.nan)))
        lines[estimator] = np.array(means, dtype=float)
    values = np.array([line[:, 0] for line in lines.values()])
    known = values[values > 0]
    low, high = (known.min(), known.max()) if len(known) else (1.0, 1.0)
    is_log = bool(high > 10 * low)
    reach = (min(low / 2, high / 100), 2 * high) if is_log else (0, 1.3 * high)
    chart = Chart(
        metric, key, (-0.4, len(names) - 0.6), reach, is_log=is_log, x_ticks=dict(enumerate(names))
    )
    places = np.arange(len(names), dtype=float)
    for estimator, (value, margin, _) in ((name, line.T) for name, line in lines.items()):
        bars = np.stack([np.c_[places, value - margin], np.c_[places, value + margin]], axis=1)
        chart.line(np.c_[places, value], colours[estimator])
        chart.dots(np.c_[places, value], colours[estimator])
        chart.strokes(bars, colours[estimator])
    return chart
