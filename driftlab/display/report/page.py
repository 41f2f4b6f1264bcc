"""The report of one run."""

import math
from collections.abc import Mapping
from typing import Any

from driftcore.sensors.rig import Rig
from driftlab.display.labels import HEADINGS, datums, number, smoothings, use_of_sensors
from driftlab.display.reading_sample import ReadingSample
from driftlab.display.report import html, map_plots, plots, sensor_plots, svg
from driftlab.evaluation.results import Advice, Result
from driftlab.evaluation.track import Track
from scenarios.assembly import Assembly
from scenarios.limits import LEARNED, numeric_metrics


def report_page(result: Result, assembly: Assembly | None, sample: ReadingSample) -> str:
    """There is no `assembly` for paths that were only scored."""
    scored, colours, began = result.scored, html.colours(result.tracks), result.began
    rig = assembly.source.rig if assembly else Rig(sensors={})
    outcome = html.outcome(result.passed) if result.verdicts or not result.passed else ""
    parts = [
        f"<h1>{html.text(result.scenario)}</h1>",
        f'<p class="quiet">{html.text(assembly.scenario.description)}</p>' if assembly else "",
        f"<p>Seed {result.seed}{outcome}.</p>" if assembly else "",
        _metrics(result, colours),
        _advice(result.advice) if result.advice else "",
        html.limits(result.verdicts),
        f"<p>{html.text(' '.join(use_of_sensors(result)))}</p>" if assembly else "",
        *(f"<p>{html.text(sentence)}</p>" for sentence in datums(result) + smoothings(result)),
        *(f'<p class="quiet">Note: {html.text(note)}.</p>' for note in result.notes),
    ]
    fixes = sensor_plots.placed_fixes(rig, sample, list(scored.values()))
    if chart := map_plots.paths(result, colours, fixes):
        parts.append(svg.drawn(chart))
    if any(track.final for track in result.tracks.values()):
        parts.append(
            '<p class="quiet">Shaded bands are three of the estimator\'s own sigmas. An honest '
            "error stays inside its band, and its NEES and NIS about 1.</p>"
        )
    for name, one in scored.items():
        track, colour = one.track, colours[name]
        parts.append(f"<h2>{html.keyed(name, colour)}</h2>")
        parts += [f'<p class="bad">It failed: {html.text(track.error)}</p>'] if track.error else []
        if len(track.times):
            parts.append(_verdict(result.metrics[name]) if track.final else "")
            smoothed = result.scored_in_hindsight(name)
            charts = [
                *plots.error_charts(one, colour, began),
                smoothed and plots.smoothing_chart(one, smoothed, colour, began),
                plots.nees_chart(one, colour, began),
                *plots.nis_charts(track, colour, began),
                plots.health_chart(track, colour, began) if track.final else None,
                plots.timing_chart(track, colour) if len(track.step_ms) else None,
            ]
            parts.append(svg.side_by_side(charts))
            if smoothed:
                parts.append(svg.drawn(map_plots.smoothed_path(one, smoothed, colour, result)))
            parts += map(svg.drawn, map_plots.final_maps(one, smoothed, colour, result))
        parts += [_learned(track), _all_metrics(result.metrics[name])]
    parts += sensor_plots.readings_section(rig, sample, began)
    return html.page(result.scenario, parts)


def _verdict(metrics: Mapping[str, Any]) -> str:
    style = ' class="bad"' * (metrics["verdict"] in ("inconsistent", "lost"))
    return f"<p><b{style}>{metrics['verdict']}</b>: {html.text(metrics['verdict_reason'])}</p>"


def _advice(advice: Advice) -> str:
    return f"<p>{html.text(advice.sentence)}<br><code>{html.text(advice.command)}</code></p>"


def _learned(track: Track) -> str:
    if not track.learned:
        return ""
    rows = (
        (html.text(name), *(f"{v:.4g}" if math.isfinite(v) else "-" for v in state[:3]))
        for name, state in track.learned.items()
    )
    table = html.table(("", "value", "sigma", "in the rig"), rows)
    return f"<details open><summary>What it learned</summary>{table}</details>"


def _all_metrics(metrics: Mapping[str, Any]) -> str:
    keys = (key for key in numeric_metrics(metrics) if not key.startswith(LEARNED))
    rows = ((html.text(key), number(metrics[key])) for key in keys)
    return f"<details><summary>All its metrics</summary>{html.table(('', ''), rows)}</details>"


def _metrics(result: Result, colours: dict[str, str]) -> str:
    keys = [key for key in HEADINGS if any(key in row for row in result.metrics.values())]
    rows = (
        (
            html.keyed(name, colours[name]),
            *(number(row[key]) if key in row else "-" for key in keys),
        )
        for name, row in result.metrics.items()
    )
    return html.table(("estimator", *(HEADINGS[key] for key in keys)), rows)
