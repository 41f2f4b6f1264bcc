"""The report of `optimize`: a pose graph before and after."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from driftcore.arrays import Mask
from driftcore.interfaces.pose_graph import PoseGraph
from driftlab.display.report import html, svg
from driftlab.display.report.chart import Chart

# Chosen for a dark page.
_COLOURS = {"steps": "#5cb8ff", "closures": "#6fdc8c", "rejected": "#ff9d5c", "points": "#f2f4f8"}
_MOST_EDGES = 25_000  # of one kind in a chart; chosen to keep the page within a few megabytes


def graph_page(
    metrics: Mapping[str, Any], before: PoseGraph | None, after: PoseGraph, is_kept: Mask
) -> str:
    keys = {
        name: colour
        for name, colour in _COLOURS.items()
        if (name != "rejected" or not is_kept.all()) and (name != "points" or len(after.points))
    }
    parts = [
        f"<h1>{html.text(metrics['graph'])}</h1>",
        *(f"<p>{html.text(sentence)}</p>" for sentence in summary(metrics)),
        html.legend(keys),
        svg.drawn(_chart("Optimized", after, is_kept)),
        svg.drawn(_chart("As given", before, is_kept)) if before else "",
    ]
    return html.page(metrics["graph"], parts)


def summary(metrics: Mapping[str, Any]) -> list[str]:
    """Sentences for the page and for the terminal."""
    closures = metrics["loop_closures"] + metrics["rejected_closures"]
    points = f", {metrics['points']:,} points" if metrics["points"] else ""
    given = "" if metrics["initial_chi2"] is None else f", from {metrics['initial_chi2']:.7g}"
    edges = f"{metrics['edges']:,} edges; closures: {closures:,}"
    sentences = [
        f"{metrics['poses']:,} poses{points} and {edges}",
        f"chi2 {metrics['chi2']:.7g}{given}, in {metrics['solve_s']:.2g} s",
    ]
    if metrics["robust"]:
        rejected, rest = metrics["rejected_closures"], metrics["kept_chi2"]
        sentences.append(f"Closures rejected: {rejected:,}. The other edges have chi2 {rest:.7g}")
    return sentences


def _chart(title: str, graph: PoseGraph, is_kept: Mask) -> Chart:
    positions = graph.poses[:, :2]
    vertices = np.vstack([positions, graph.points])
    margin = 0.03 * np.ptp(vertices, axis=0).max()
    low, high = vertices.min(axis=0) - margin, vertices.max(axis=0) + margin
    chart = Chart(title, "m", (low[0], high[0]), (low[1], high[1]), (1100, 640), is_map=True)
    for name, pairs, width in (
        ("rejected", graph.closures.pairs[~is_kept], 0.5),
        ("closures", graph.closures.pairs[is_kept], 0.8),
        ("steps", graph.steps.pairs, 1.0),
    ):
        chart.strokes(positions[pairs[:: 1 + len(pairs) // _MOST_EDGES]], _COLOURS[name], width)
    chart.dots(graph.points[:: 1 + len(graph.points) // _MOST_EDGES], _COLOURS["points"], 3)
    return chart
