"""A calibration in words and charts: its report, and the parts that the terminal shows too."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from driftcore.arrays import Floats
from driftlab.batch.calibration.results import Calibration
from driftlab.display.labels import number
from driftlab.display.map_shapes import usual_top
from driftlab.display.report import html, svg
from driftlab.display.report.chart import Chart
from estimators.calibration.findings import Finding, Fit, Residuals, Site

# These are chosen, for a dark page of moderate size.
_COLOURS = {"with the rig as stated": "#ff9d5c", "calibrated": "#5cb8ff"}
_MOST_DOTS = 1200
CHANGE_HEADINGS = "key", ">was", ">is", ">sigma"
PREDICTION_HEADINGS = "estimator", ">real ATE m", ">twin's median", ">twin's range"


def change_rows(calibration: Calibration) -> list[tuple[str, ...]]:
    return [_row(name, found) for name, found in calibration.parameters.items() if found.changed]


def unobservable(calibration: Calibration) -> Iterator[str]:
    """A sentence for each manoeuvre. Causes of noise that the rig does not have are left out."""
    by_advice: dict[str, list[str]] = {}
    for name, found in calibration.parameters.items():
        if not found.observable and (found.stated or not _is_noise(name)):
            by_advice.setdefault(found.advice, []).append(name.removeprefix("rig."))
    for advice, names in by_advice.items():
        listed, them = ", ".join(names), "them" if len(names) > 1 else "it"
        yield f"Not observable, and left as stated: {listed}. To estimate {them}, {advice}."


def prediction_rows(calibration: Calibration) -> list[tuple[str, ...]]:
    return [
        (
            name,
            number(real),
            number(float(np.median(twin))),
            f"{number(min(twin))} to {number(max(twin))}" if len(twin) > 1 else "-",
        )
        for name, (real, twin, _, _) in calibration.predictions.items()
    ]


def prediction_method(calibration: Calibration) -> str:
    _, twin, span, has_truth = next(iter(calibration.predictions.values()))
    against = "the truth" if has_truth else "the fitted path, because there is no truth"
    seeds = "one seed" if len(twin) == 1 else f"{len(twin)} seeds"
    return (
        f"Both are with the new rig, over {span:.0f} s. The twin ran {seeds}. "
        f"The real error is against {against}."
    )


def calibration_page(logs: Sequence[str], calibration: Calibration, fit: Fit) -> str:
    changes = change_rows(calibration)
    parts = [
        f"<h1>Calibration on {html.text(', '.join(logs))}</h1>",
        *(f'<p class="quiet">Note: {html.text(note)}.</p>' for note in calibration.notes),
        "<h2>Changes</h2>",
        _table(CHANGE_HEADINGS, changes) if changes else "<p>The logs show nothing to change.</p>",
        *(f"<p>{html.text(sentence)}</p>" for sentence in unobservable(calibration)),
        f"<details><summary>All that was sought</summary>{_all(calibration.parameters)}</details>",
    ]
    if calibration.predictions:
        parts += ["<h2>The twin</h2>", _table(PREDICTION_HEADINGS, prediction_rows(calibration))]
        parts += [f'<p class="quiet">{html.text(prediction_method(calibration))}</p>']
    parts += ["<h2>Residuals</h2>", *_residual_parts(fit)]
    parts += ["<h2>The fitted paths</h2>", svg.side_by_side(map(_path_chart, logs, fit.sites))]
    return html.page("Calibration", parts)


def _is_noise(name: str) -> bool:
    return "noise" in name or "sigma" in name


def _row(name: str, found: Finding) -> tuple[str, ...]:
    if name.endswith(".range_measures"):
        return name, *(("distance", "depth")[int(v)] for v in (found.stated, found.value)), ""
    # The value is given to the sigma's second digit.
    places = int(np.clip(1 - np.floor(np.log10(found.sigma or 1.0)), 0, 8))
    return name, f"{found.stated:.6g}", f"{found.value:.{places}f}", f"{found.sigma:.{places}f}"


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return html.table(
        [html.text(h.lstrip(">")) for h in headings], [list(map(html.text, row)) for row in rows]
    )


def _all(parameters: Mapping[str, Finding]) -> str:
    def outcome(found: Finding) -> str:
        return "changed" if found.changed else "left" if found.observable else "not observable"

    rows = [
        (*_row(name, found), f"{found.fitted:.4g}", outcome(found))
        for name, found in parameters.items()
    ]
    return _table((*CHANGE_HEADINGS, "with all free", ""), rows)


def _residual_parts(fit: Fit) -> list[str]:
    """A row and a chart for each quantity, with the logs end to end."""
    lengths = [np.ptp(site.times) for site in fit.sites]
    shifts = np.cumsum([0, *lengths[:-1]]) - [site.times[0] for site in fit.sites]
    groups: dict[str, list[Residuals]] = {}
    for one in fit.residuals:
        if len(one.times):
            groups.setdefault(f"{one.sensor}, {one.quantity}", []).append(one)
    rows, charts = [], []
    for title, group in groups.items():
        times = np.concatenate([one.times + shifts[one.log] for one in group])
        both = np.hstack([(one.before, one.after) for one in group])
        is_inlier = np.concatenate([one.is_inlier for one in group])
        rows.append((title, *(number(_rms(row[is_inlier])) for row in both)))
        reach = 1.3 * max(usual_top(both.ravel(), 0.99), 1e-9)
        charts.append(chart := Chart(title, "s", (0, sum(lengths)), (-reach, reach)))
        for row, colour in zip(both, _COLOURS.values(), strict=True):
            chart.dots(np.column_stack([times, row])[:: len(row) // _MOST_DOTS + 1], colour, 2.2)
    table = _table(("RMS of the inliers", *_COLOURS), rows)
    return [table, html.legend(_COLOURS), svg.side_by_side(charts)]


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.sum(values**2) / max(len(values), 1)))


def _path_chart(name: str, site: Site) -> Chart:
    points = np.vstack([np.empty((0, 2)), *(places for _, places in site.points.values())])
    everything = np.vstack([site.poses[:, :2], points])
    margin = 0.05 * np.ptp(everything, axis=0).max()
    low, high = everything.min(axis=0) - margin, everything.max(axis=0) + margin
    chart = Chart(name, "m", (low[0], high[0]), (low[1], high[1]), (360, 300), is_map=True)
    chart.line(
        site.poses[:: len(site.poses) // (2 * _MOST_DOTS) + 1, :2], _COLOURS["calibrated"], 1.0
    )
    chart.dots(points, html.NEUTRAL, 5)
    return chart
