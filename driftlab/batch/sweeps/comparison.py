"""A sweep's tables: the ranking of its estimators and variants, and their paired differences."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import InputError
from driftlab.batch.sweeps.summary import Group, Summary
from driftlab.display.labels import title_of, titles_of_keys
from driftlab.display.report.table import Named, Table
from driftlab.evaluation.intervals import Mean
from scenarios.limits import ROUTE_METRICS

_MORE_IS_BETTER = "log_likelihood", "goals_reached", "cameras_calibrated", "truth_coverage"
_INTERVALS = "with 95 % confidence intervals (Student's t)"


class _Row(NamedTuple):
    group: Group
    estimator: str

    def values(self, metric: str) -> Floats:
        return self.group.values(self.estimator, metric)

    def has(self, metric: str) -> bool:
        return metric in self.group.metrics_of(self.estimator)

    @property
    def has_failed(self) -> bool:
        return bool(self.group.failures_of(self.estimator))

    def names(self) -> list[Any]:
        values, names = self.group.variant.values, self.group.variant.names
        return [self.estimator, *(Named(values[key], names[key]) for key in values)]


def ranking(
    summary: Summary, metrics: Sequence[str], *, is_ranked: bool = True, is_full: bool = False
) -> Table:
    """A row for each estimator and variant, the best by the first metric on top.

    A full one has each row's paired difference from the best, and its verdicts.
    """
    rows = [_Row(group, name) for group in summary.groups for name in group.estimators]
    if metrics and metrics[0] in ROUTE_METRICS:  # Only the estimator that steers has those.
        rows = [row for row in rows if row.has(metrics[0]) or row.has_failed] or rows
    means = [[Mean.of(row.values(metric)) for metric in metrics] for row in rows]
    cells: list[list[Any]] = [[*row.names(), *own] for row, own in zip(rows, means, strict=True)]
    headings = _headings(summary) | {metric: title_of(metric) for metric in metrics}
    count = len(summary.seeds)
    caption = f"{_runs(summary)}: " + (f"means {_INTERVALS}." if count > 1 else "one run each.")
    is_partial = any(0 < mean.runs < count for own in means for mean in own)
    if is_partial or any(row.has_failed for row in rows):
        headings["runs"] = "runs"
        caption += " A mean leaves out the runs that failed or lack its metric."
        for row_cells, own in zip(cells, means, strict=True):
            row_cells.append(min((mean.runs for mean in own if mean.runs), default=0))
    if is_full:
        headings["verdicts"] = "verdicts"
        for row_cells, row in zip(cells, rows, strict=True):
            row_cells.append(row.group.tally(row.estimator))
    if not (is_ranked and metrics and metrics[0] in summary.rankable):
        return Table(headings, cells, caption + _caveats(summary, rows, metrics))

    # A row with runs missing would profit from their absence, so it comes after those with all.
    metric, firsts = metrics[0], [own[0] for own in means]
    # Counts of goals and collisions often tie, and then the route's other metrics decide.
    ties = [key for key in metrics[1:] if key in ROUTE_METRICS] if metric in ROUTE_METRICS else []
    keys = [_standing(dict(zip(metrics, own, strict=True)), [metric, *ties]) for own in means]
    order = sorted(range(len(rows)), key=keys.__getitem__)
    caption += f" Ranked by {', then '.join(map(title_of, [metric, *ties]))}."
    if is_full and len(rows) > 1:
        place, best = 2 + len(summary.varied), rows[order[0]].values(metric)
        pairs = list(headings.items())
        headings = dict([*pairs[:place], ("from_best", "minus the best"), *pairs[place:]])
        caption += " The difference from the best is paired by seed." * (count > 1)
        for index, row in enumerate(rows):
            gaps = row.values(metric) - best if index != order[0] else np.empty(0)
            cells[index].insert(place, Mean.of(gaps))
    ranks = {key: rank for rank, key in reversed(list(enumerate(sorted(keys), 1)))}
    ranked = [[ranks[keys[i]] if firsts[i].runs else None, *cells[i]] for i in order]
    return Table({"rank": "rank"} | headings, ranked, caption + _caveats(summary, rows, metrics))


def differences(summary: Summary, metric: str, against: str | None = None) -> Table:
    """Each estimator less `against`, by default the first that has the metric, seed by seed."""
    pairs = []
    for group in summary.groups:
        rows = _rows_with(metric, [group])
        for first in [row for row in rows if against in (None, row.estimator)][:1]:
            pairs += [(row, first) for row in rows if row is not first]
    reference = " or ".join(dict.fromkeys(first.estimator for _, first in pairs))
    return _paired(summary, metric, pairs, f"each estimator minus {reference}")


def differences_of_variants(summary: Summary, metric: str, against: Mapping[str, Any]) -> Table:
    """Each row less the one in which the varied keys have the values of `against`.

    That one has the same estimator, unless the metric is one of the route.
    """
    bases, pairs = _rows_with(metric, summary.select(against, "against")), []
    for row in _rows_with(metric, summary.groups):
        others = {k: v for k, v in row.group.variant.values.items() if k not in against}
        pairs += [
            (row, base)
            for base in bases
            if base.group is not row.group
            and all(base.group.variant.values[key] == value for key, value in others.items())
            and (base.estimator == row.estimator or metric in ROUTE_METRICS)
        ]
    if not pairs:
        raise InputError(f"against: leaves no two variants with {metric}; name other values")
    reference = bases[0].group.variant.title(without=set(summary.varied) - set(against))
    return _paired(summary, metric, pairs, f"each row less that with {reference}")


def _rows_with(metric: str, groups: Iterable[Group]) -> list[_Row]:
    rows = (_Row(group, name) for group in groups for name in group.estimators)
    return [row for row in rows if row.has(metric)]


def _paired(summary: Summary, metric: str, pairs: Sequence[tuple[_Row, _Row]], what: str) -> Table:
    headings = {"difference": f"difference in {title_of(metric)}", "finding": "finding"}
    caption = f"{_runs(summary)}: {what}, paired by seed, {_INTERVALS}."
    gaps = [Mean.of(row.values(metric) - base.values(metric)) for row, base in pairs]
    cells = [
        [*row.names(), gap, _finding(summary, metric, gap, row.values(metric), base.values(metric))]
        for (row, base), gap in zip(pairs, gaps, strict=True)
    ]
    if any(gap.runs < len(summary.seeds) for gap in gaps):
        headings["runs"] = "runs"
        caption += " A seed is left out if either run failed or lacks the metric."
        cells = [[*own, gap.runs] for own, gap in zip(cells, gaps, strict=True)]
    return Table(_headings(summary) | headings, cells, caption)


def _standing(means: Mapping[str, Mean], metrics: Sequence[str]) -> tuple[float, ...]:
    costs = (_cost(key, means[key].value) if means[key].runs else math.inf for key in metrics)
    return -means[metrics[0]].runs, *costs


def _cost(metric: str, value: float) -> float:
    """Less is better. NEES and NIS are best at one."""
    if {"nees", "nis"} & set(metric.split("_")) and not metric.startswith("learned_"):
        return abs(math.log(value)) if value > 0 else math.inf
    if metric == "inside_95_share":
        return abs(value - 0.95)
    return -value if metric in _MORE_IS_BETTER else value


def _finding(summary: Summary, metric: str, gap: Mean, own: Floats, other: Floats) -> str:
    if not abs(gap.value) > gap.margin:
        return "no clear difference"
    if metric not in summary.rankable:
        return "higher" if gap.value > 0 else "lower"
    both = np.isfinite(own - other)
    is_better = _cost(metric, own[both].mean()) < _cost(metric, other[both].mean())
    return "better" if is_better else "worse"


def _headings(summary: Summary) -> dict[str, str]:
    return {"estimator": "estimator"} | titles_of_keys(summary.varied)


def _runs(summary: Summary) -> str:
    seeds = summary.seeds
    return f"{summary.name}, " + (f"{len(seeds)} seeds" if len(seeds) > 1 else f"seed {seeds[0]}")


def _caveats(summary: Summary, rows: Sequence[_Row], metrics: Sequence[str]) -> str:
    text = ""
    if summary.groups[0].is_replayed and len(summary.seeds) > 1:
        text += " On a log, a seed changes only the estimators' own random numbers."
    if "log_likelihood" in metrics[:1]:
        present = (row.group.metrics_of(row.estimator) for row in rows)
        sensors = {
            tuple(key for key in keys if key.startswith("rejected_share_"))
            for keys in present
            if "log_likelihood" in keys
        }
        if len(sensors) > 1:
            text += " The rows predict different sensors, so their likelihoods do not compare."
    return text
