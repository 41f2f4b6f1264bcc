"""The HTML report of a sweep."""

from collections.abc import Iterator

import numpy as np

from driftlab.batch.sweeps import comparison, plots
from driftlab.batch.sweeps.summary import Group, Summary
from driftlab.display.report import html, svg

# The most failed runs that the page lists for a variant; chosen to keep it short.
_MOST_ERRORS = 20


def sweep_page(summary: Summary) -> str:
    seeds, colours, main = summary.seeds, html.colours(summary.estimators), summary.main_metrics
    everything = comparison.ranking(summary, summary.metrics, is_ranked=False)
    parts = [
        f"<h1>{html.text(summary.name)}</h1>",
        f"<p>Seeds {seeds[0]} to {seeds[-1]}{html.outcome(summary.passed)}.</p>",
        comparison.ranking(summary, main, is_full=True)._repr_html_(),
        f"<details><summary>All the metrics</summary>{everything._repr_html_()}</details>",
    ]
    for key in summary.varied:
        charts = (plots.against_key(summary.groups, key, metric, colours) for metric in main)
        parts += [f"<h2>By {html.text(key)}</h2>", svg.side_by_side(charts)]
    gaps = [comparison.differences(summary, metric) for metric in main[:1]]
    parts += [f"<h2>Paired differences</h2>{table._repr_html_()}" for table in gaps if table.rows]
    for group in summary.groups:
        charts = (plot(group, colours) for plot in (plots.rmse_over_time, plots.average_nees))
        parts += [
            f"<h2>{html.text(group.variant.label or 'Over time')}</h2>",
            svg.side_by_side(charts),
            *(f'<p class="quiet">{html.text(sentence)}</p>' for sentence in _in_band(group)),
            html.limits(group.verdicts()),
            *(f'<p class="bad">{html.text(error)}</p>' for error in group.errors[:_MOST_ERRORS]),
            *(f'<p class="quiet">Note: {html.text(gap)}.</p>' for gap in group.gaps()),
        ]
    return html.page(summary.name, parts)


def _in_band(group: Group) -> Iterator[str]:
    for name in group.estimators:
        if len(rows := group.average_nees(name)):
            _, means, low, high = rows.T
            share = np.mean((means >= low) & (means <= high))
            yield f"The average NEES of {name} is inside its band for {share:.0%} of the time."
