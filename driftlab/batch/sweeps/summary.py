"""The statistics of a sweep."""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftlab.batch.sweeps.journal import Journal
from driftlab.batch.sweeps.study import Variant
from driftlab.batch.sweeps.trial import NEES_SAMPLES, Outcome
from driftlab.display.labels import HEADINGS
from scenarios.limits import VERDICTS, Verdict, as_number, numeric_metrics

# The metrics that are compared and plotted first: one for poses, and one for attitudes.
_MAIN_ERRORS = ("position_rmse_m", "attitude_rmse_deg")


class Mean(NamedTuple):
    value: float
    margin: float
    """Half the width of its 95 % confidence interval, by Student's t; NaN for one run."""
    runs: int

    @classmethod
    def of(cls, values: Floats) -> "Mean":
        from scipy.special import stdtrit

        count = len(values := values[np.isfinite(values)])
        if count < 2:
            return cls(float(values[0]) if count else math.nan, math.nan, count)
        margin = stdtrit(count - 1, 0.975) * values.std(ddof=1) / math.sqrt(count)
        return cls(float(values.mean()), float(margin), count)


@dataclass
class Group:
    """All the runs of one variant."""

    variant: Variant
    seeds: list[int] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    span_s: float = 0.0
    _columns: dict[tuple[str, str], "array[float]"] = field(default_factory=dict)
    _nees: dict[str, Floats] = field(
        default_factory=lambda: defaultdict(lambda: np.zeros((2, NEES_SAMPLES)))
    )

    @property
    def estimators(self) -> tuple[str, ...]:
        return self.variant.trial.estimators

    def add(self, seed: int, outcome: Outcome) -> None:
        for name, metrics in outcome.metrics.items():
            self.errors += (
                [f"seed {seed}, {name}: {metrics['error']}"] if "error" in metrics else []
            )
            for key in [*numeric_metrics(metrics), "verdict"] if "error" not in metrics else ():
                if key in metrics:
                    column = self._columns.setdefault((name, key), array("d"))
                    column.extend([math.nan] * (len(self.seeds) - len(column)))
                    column.append(as_number(metrics[key]))
        for name, values in outcome.nees.items():
            self._nees[name] += np.nan_to_num(values), np.isfinite(values)
        self.seeds.append(seed)
        self.span_s = max(self.span_s, outcome.span_s)

    def values(self, estimator: str, metric: str) -> Floats:
        """By seed; NaN where it is absent, or the estimator failed."""
        column = self._columns.get((estimator, metric), array("d"))
        return np.r_[column, np.full(len(self.seeds) - len(column), math.nan)]

    def metrics_of(self, estimator: str) -> list[str]:
        """Those that are numbers."""
        return numeric_metrics(key for name, key in self._columns if name == estimator)

    def tally(self, estimator: str) -> str:
        """Its verdicts in words, the commonest first."""
        codes = self.values(estimator, "verdict")
        counts = Counter(VERDICTS[int(code)] for code in codes[np.isfinite(codes)]).most_common()
        return ", ".join(f"{count} {verdict}" for verdict, count in counts) or "-"

    def mean_nees(self, estimator: str) -> Floats:
        """Rows of time, the mean over the runs, and the bounds that hold 95 % of honest means."""
        from scipy.special import chdtri

        sums, counts = self._nees[estimator]
        rows, times = counts > 0, self.span_s * np.arange(1, NEES_SAMPLES + 1) / NEES_SAMPLES
        freedom = 3 * counts[rows]
        bounds = (chdtri(freedom, above) / freedom for above in (0.975, 0.025))
        return np.column_stack([times[rows], sums[rows] / counts[rows], *bounds])

    def paired_differences(self) -> Iterator[tuple[str, str, str, Mean]]:
        """By metric, each estimator less the first that has it, seed by seed."""
        for metric in (*_MAIN_ERRORS, "heading_rmse_deg", "ate_m"):
            names = [name for name in self.estimators if (name, metric) in self._columns]
            for name in names[1:]:
                gaps = self.values(name, metric) - self.values(names[0], metric)
                yield metric, name, names[0], Mean.of(gaps)

    def verdicts(self) -> list[Verdict]:
        """No number of further seeds would mend a mean that lacks a value, so that is a miss."""
        verdicts = []
        for limit in self.variant.trial.scenario.limits:
            names = list(filter(None, (limit.estimator, limit.relative_to)))
            values = np.column_stack([self.values(name, limit.metric) for name in names])
            rows = values.tolist()
            runs = [{n: {limit.metric: v} for n, v in zip(names, row, strict=True)} for row in rows]
            is_absent = np.isnan(values).any() if limit.share is None else False
            verdicts.append(Verdict(limit, False, math.nan) if is_absent else limit.judge(runs))
        return verdicts + [Verdict(limit, None, math.nan) for limit in self.variant.left_out]

    def gaps(self) -> list[str]:
        """The metrics that only some seeds have, whose means therefore flatter."""
        counts = {key: np.isfinite(self.values(*key)).sum() for key in self._columns}
        return [
            f"{name} has {metric} in only {count} of {len(self.seeds)} runs"
            for (name, metric), count in counts.items()
            if count < len(self.seeds) and metric in HEADINGS
        ]


@dataclass(frozen=True)
class Summary:
    name: str
    groups: list[Group]
    folder: Path

    @classmethod
    def of(cls, journal: Journal) -> "Summary":
        groups = [Group(variant) for variant in journal.study.variants]
        for (place, seed), outcome in journal.outcomes():
            groups[place].add(seed, outcome)
        return cls(journal.study.name, groups, journal.folder)

    @property
    def errors(self) -> list[str]:
        return [error for group in self.groups for error in group.errors]

    @property
    def passed(self) -> bool:
        missed = (v.passed is False for group in self.groups for v in group.verdicts())
        return not self.errors and not any(missed)

    @property
    def main_metrics(self) -> list[str]:
        """Those to plot against a varied key."""
        there = {key for g in self.groups for name in g.estimators for key in g.metrics_of(name)}
        return [key for key in (*_MAIN_ERRORS, "nees", "step_ms_median") if key in there]
