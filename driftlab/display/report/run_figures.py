"""The charts of a run that make each of its figures."""

from collections.abc import Sequence

import numpy as np

from driftlab.display.report import html, map_plots, plots
from driftlab.display.report.chart import Chart
from driftlab.evaluation.results import Result

KINDS = {
    "path": "a path",
    "map": "a map of its own",
    "error": "a truth or a covariance",
    "nees": "a truth and a covariance",
}
"""Each with what an estimator needs in order to have it."""


def charts_of(result: Result, kind: str, estimators: Sequence[str]) -> list[Chart]:
    """Paths share a chart. The other kinds have charts for each estimator that can have them."""
    colours = html.colours(result.tracks)
    colours = {name: colours[name] for name in estimators if len(result.tracks[name].times)}
    if kind == "path":
        return list(filter(None, [map_plots.paths(result, colours, np.empty((0, 2)))]))
    charts = []
    for name, colour in colours.items():
        for chart in _of_one(result, kind, name, colour):
            if len(colours) > 1 or kind == "map":
                chart.legend = {name: colour} | chart.legend
            charts.append(chart)
    return charts


def _of_one(result: Result, kind: str, name: str, colour: str) -> list[Chart]:
    one = result.scored[name]
    if kind == "map":
        smoothed = result.scored_in_hindsight(name)
        charts = map_plots.final_maps(one, smoothed, colour, result)[-1:]
        for chart in charts:
            map_plots.add_path(chart, smoothed or one, colour, result)
        return charts
    if kind == "error":
        return list(plots.error_charts(one, colour, result.began))
    return list(filter(None, [plots.nees_chart(one, colour, result.began)]))
