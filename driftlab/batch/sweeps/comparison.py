"""A sweep's tables: the ranking of its estimators and variants, and their paired differences."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftlab.batch.sweeps.summary import Group, Summary
from driftlab.display.labels import title_of, titles_of_keys
from driftlab.display.report.table import Table
from driftlab.evaluation.intervals import Mean

_MORE_IS_BETTER = "log_likelihood", "goals_reached", "cameras_calibrated", "truth_coverage"
_INTERVALS = "with 95 % confidence intervals (Student's t)"


class _Row(NamedTuple):
    group: Group
    estimator: str

    def values(self, metric: str) -> Floats:
        return self.group.values(self.estimator, metric)

    def names(self) -> list[Any]:
        return [self.estimator, *self.group.variant.values.values()]


def ranking(
    summary: Summary, metrics: Sequence[str], *, is_ranked: bool = True, is_full: bool = False
) -> Table:
    """A row for each estimator and variant, the best by the first metric on top.

    A full one has each row's paired difference from the best, and its verdicts.
    """
    rows = [_Row(group, name) for group in summary.groups for name in group.estimators]
    means = [[Mean.of(row.values(metric)) for metric in metrics] for row in rows]
    cells: list[list[Any]] = [[*row.names(), *own] for row, own in zip(rows, means, strict=True)]
    headings = _headings(summary) | {metric: title_of(metric) for metric in metrics}
    count = len(summary.seeds)
    caption = f"{_runs(summary)}: " + (f"means {_INTERVALS}." if count > 1 else "one run each.")
    if any(0 < mean.runs < count for own in means for mean in own):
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
    keys = [(-mean.runs, _cost(metric, mean.value) if mean.runs else 0.0) for mean in firsts]
    order = sorted(range(len(rows)), key=keys.__getitem__)
    caption += f" Ranked by {title_of(metric)}."
    if is_full and len(rows) > 1:
        place, best = 2 + len(summary.varied), rows[order[0]].values(metric)
        pairs = list(headings.items())
        headings = dict([*pairs[:place], ("from_best", "less the best"), *pairs[place:]])
        caption += " The difference from the best is paired by seed." * (count > 1)
        for index, row in enumerate(rows):
            gaps = row.values(metric) - best if index != order[0] else np.empty(0)
            cells[index].insert(place, Mean.of(gaps))
    ranks = {key: rank for rank, key in reversed(list(enumerate(sorted(keys), 1)))}
    ranked = [[ranks[keys[i]] if firsts[i].runs else None, *cells[i]] for i in order]
    return Table({"rank": "rank"} | headings, ranked, caption + _caveats(summary, rows, metrics))


def differences(summary: Summary, metric: str, against: str | None = None) -> Table:
    """Each estimator less `against`, by default the first that has the metric, seed by seed."""
    cells, references = [], dict[str, None]()
    for group in summary.groups:
        names = [name for name in group.estimators if metric in group.metrics_of(name)]
        if (first := against or next(iter(names), "")) not in names:
            continue
        for row in (_Row(group, name) for name in names if name != first):
            own, other = row.values(metric), group.values(first, metric)
            gap, references[first] = Mean.of(own - other), None
            cells.append([*row.names(), gap, _finding(metric, gap, own, other)])
    reference = " or ".join(references) or against or "the first estimator"
    headings = {"difference": f"difference in {title_of(metric)}", "finding": "finding"}
    caption = f"{_runs(summary)}: each estimator less {reference} on the same seeds, {_INTERVALS}."
    return Table(_headings(summary) | headings, cells, caption)


def _cost(metric: str, value: float) -> float:
    """Less is better. NEES and NIS are best at one."""
    if {"nees", "nis"} & set(metric.split("_")) and not metric.startswith("learned_"):
        return abs(math.log(value)) if value > 0 else math.inf
    if metric == "inside_95_share":
        return abs(value - 0.95)
    return -value if metric in _MORE_IS_BETTER else value


def _finding(metric: str, gap: Mean, own: Floats, other: Floats) -> str:
    if not abs(gap.value) > gap.margin:
        return "no clear difference"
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
