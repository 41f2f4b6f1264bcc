"""The HTML report of `reproduce`: the papers' figures beside ours, with the plots."""

from collections.abc import Mapping, Sequence

import numpy as np

from driftlab.batch.reproduce import SIMULATED
from driftlab.batch.reproduce.findings import Experiment, Plot
from driftlab.display.report import html, svg
from driftlab.display.report.chart import Chart

# The most points of a plotted line; chosen to keep the page small.
_MOST_CORNERS = 1500


def reproduce_page(papers: Mapping[str, Sequence[Experiment]]) -> str:
    """By citation."""
    parts = ["<h1>The papers' experiments</h1>", f"<p>{SIMULATED}</p>"]
    for paper, experiments in papers.items():
        parts.append(f"<h2>{html.text(paper)}</h2>")
        for experiment in experiments:
            rows = ([html.text(cell) for cell in finding] for finding in experiment.findings)
            parts += [
                f"<h3>{html.text(experiment.title)}</h3>",
                f'<p class="quiet">{html.text(experiment.setup)}</p>',
                html.table(("", "paper", "ours", "verdict", "why"), rows, is_prose=True),
                html.grid(map(_figure, experiment.plots)),
            ]
    return html.page("The papers' experiments", parts)


def _figure(plot: Plot) -> str:
    bars = {
        name: plot.lines[name][:, None] + np.multiply.outer(half, [[0, -1], [0, 1]])
        for name, half in plot.bars.items()
    }
    shapes = *plot.lines.values(), *plot.dots.values(), *bars.values()
    points = np.vstack([shape.reshape(-1, 2) for shape in shapes])
    points = points[np.isfinite(points).all(axis=1) & ((points[:, 1] > 0) | (not plot.is_log))]
    (left, low), (right, high) = points.min(axis=0), points.max(axis=0)
    room = 0.05 * (high - low)
    reach = (low / 2, max(2 * high, 20 * low)) if plot.is_log else (low - room, high + room)
    chart = Chart(
        "", plot.x_label, (left, right), reach, (360, 250), is_log=plot.is_log, is_map=plot.is_map
    )
    colours = html.colours([*plot.lines, *plot.dots])
    for name, ends in bars.items():
        chart.strokes(ends, html.faded(colours[name]))
    for name, dots in plot.dots.items():
        chart.dots(dots, colours[name], 2)
    for name, line in plot.lines.items():
        chart.line(line[:: len(line) // _MOST_CORNERS + 1], colours[name])
    return f"<div>{html.text(plot.title)}{svg.drawn(chart)}{html.legend(colours)}</div>"
