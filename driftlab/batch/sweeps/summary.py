"""The statistics of a sweep."""

import functools
import itertools
import math
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import InputError, unknown
from driftcore.io.plugins import reference_to
from driftlab.batch.sweeps.journal import Journal
from driftlab.batch.sweeps.study import Variant
from driftlab.batch.sweeps.trial import MOMENTS, Outcome
from driftlab.display.labels import HEADINGS
from driftlab.evaluation.intervals import chi_square_band
from scenarios.limits import VERDICTS, Verdict, as_number, numeric_metrics
from scenarios.overrides import plain

# A sweep is ranked by the one of these that most rows have; with no truth, by the likelihood.
_ERRORS = "position_rmse_m", "attitude_rmse_deg", "ate_m"
# The error that is followed over time is the first of these that an estimator has.
ERRORS_OVER_TIME = "position_rmse_m", "ate_m", "attitude_rmse_deg"
# What the short tables and the plots have after the ranking metric, with a truth and with none.
_WITH_TRUTH = "heading_rmse_deg", "inclination_rmse_deg", "nees"
_WITHOUT_TRUTH = "log_likelihood", "nis", "rejected_share"
_OF_A_ROUTE = "goals_reached", "collisions"
# A sweep that varies one of these asks how well the robot drives, so it is ranked by that.
# The goals come first, since a robot that stands still never leaves its route.
_STEERING = "robot.steer_by", "robot.controller"
# It matches the metrics that have no better and no worse.
_UNRANKED = re.compile(r"^(learned_|gyro_bias_|landmarks$|loop_closures$)")


def _sums_and_counts() -> Floats:
    return np.zeros((2, MOMENTS))


@dataclass
class Group:
    """All the runs of one variant."""

    variant: Variant
    seeds: list[int] = field(default_factory=list)
    span_s: float = 0.0
    _columns: dict[tuple[str, str], "array[float]"] = field(default_factory=dict)
    _failures: dict[tuple[int, str], str] = field(default_factory=dict)
    _nees: dict[str, Floats] = field(default_factory=lambda: defaultdict(_sums_and_counts))
    _squares: dict[str, Floats] = field(default_factory=lambda: defaultdict(_sums_and_counts))

    @property
    def estimators(self) -> tuple[str, ...]:
        return self.variant.trial.estimators

    @property
    def is_replayed(self) -> bool:
        """Whether all its runs have the same readings."""
        return bool(self.variant.trial.scenario.source)

    @property
    def errors(self) -> list[str]:
        return [f"seed {seed}, {name}: {why}" for (seed, name), why in self._failures.items()]

    def add(self, seed: int, outcome: Outcome) -> None:
        for name, metrics in outcome.metrics.items():
            if "error" in metrics:
                self._failures[seed, name] = metrics["error"]
                continue
            for key in *numeric_metrics(metrics), "verdict":
                if key in metrics:
                    column = self._columns.setdefault((name, key), array("d"))
                    column.extend([math.nan] * (len(self.seeds) - len(column)))
                    column.append(as_number(metrics[key]))
        for name, values in outcome.nees.items():
            self._nees[name] += np.nan_to_num(values), np.isfinite(values)
        for name, values in outcome.errors.items():
            self._squares[name] += np.nan_to_num(values) ** 2, np.isfinite(values)
        self.seeds.append(seed)
        self.span_s = max(self.span_s, outcome.span_s)

    def failures_of(self, estimator: str) -> int:
        return sum(name == estimator for _, name in self._failures)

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

    def rows(self) -> Iterator[dict[str, Any]]:
        """For each seed and estimator, as in results.csv. What is absent is NaN."""
        keys = numeric_metrics(key for _, key in self._columns)
        columns = {
            name: {key: self.values(name, key).tolist() for key in (*keys, "verdict")}
            for name in self.estimators
        }
        for (place, seed), name in itertools.product(enumerate(self.seeds), self.estimators):
            row = {key: column[place] for key, column in columns[name].items()}
            verdict = "" if math.isnan(code := row.pop("verdict")) else VERDICTS[int(code)]
            words = {"verdict": verdict, "error": self._failures.get((seed, name), "")}
            yield {"seed": seed, "estimator": name, **self.variant.values, **row, **words}

    def error_metric(self, estimator: str) -> str | None:
        """The name of what `rmse` gives."""
        return next((key for key in ERRORS_OVER_TIME if (estimator, key) in self._columns), None)

    def rmse(self, estimator: str) -> Floats:
        """Rows of a time and the root mean square of the runs' errors."""
        squares, counts = self._squares[estimator]
        rows = counts > 0
        return np.column_stack([self._times[rows], np.sqrt(squares[rows] / counts[rows])])

    def average_nees(self, estimator: str) -> Floats:
        """Rows of a time, the mean over the runs, and the bounds of 95 % of honest means."""
        (sums, counts), has = self._nees[estimator], set(self.metrics_of(estimator))
        rows, size = counts > 0, 3 if has & {"heading_rmse_deg", "attitude_rmse_deg"} else 2
        independent = np.ones(rows.sum()) if self.is_replayed else counts[rows]
        band = chi_square_band(size * independent)
        return np.column_stack([self._times[rows], sums[rows] / counts[rows], *band])

    def moments(self) -> Iterator[dict[str, Any]]:
        """For each estimator and moment, what `rmse` and `average_nees` give."""
        for name in self.estimators:
            nees = {time: rest for time, *rest in self.average_nees(name).tolist()}
            for time, error in self.rmse(name).tolist():
                row = {"estimator": name, **self.variant.values, "time_s": time}
                band = zip(("anees", "anees_low", "anees_high"), nees.get(time, ()), strict=False)
                yield row | {self.error_metric(name) or "error": error} | dict(band)

    @property
    def _times(self) -> Floats:
        return self.span_s * np.arange(1, MOMENTS + 1) / MOMENTS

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
    rank_by: str | None = None

    @classmethod
    def of(cls, journal: Journal) -> "Summary":
        groups = [Group(variant) for variant in journal.study.variants]
        for (place, seed), outcome in journal.outcomes():
            groups[place].add(seed, outcome)
        return cls(journal.study.name, groups, journal.folder, journal.study.rank_by)

    @property
    def errors(self) -> list[str]:
        return [error for group in self.groups for error in group.errors]

    @property
    def passed(self) -> bool:
        missed = (v.passed is False for group in self.groups for v in group.verdicts())
        return not self.errors and not any(missed)

    @property
    def seeds(self) -> list[int]:
        return self.groups[0].seeds

    @property
    def varied(self) -> list[str]:
        return list(self.groups[0].variant.values)

    @property
    def estimators(self) -> list[str]:
        return list(dict.fromkeys(name for group in self.groups for name in group.estimators))

    @functools.cached_property
    def _row_counts(self) -> Counter[str]:
        """By metric, how many estimators of all the variants have it."""
        return Counter(k for g in self.groups for name in g.estimators for k in g.metrics_of(name))

    @property
    def metrics(self) -> list[str]:
        return numeric_metrics(self._row_counts)

    @property
    def rankable(self) -> list[str]:
        return [key for key in self.metrics if not _UNRANKED.match(key)]

    @property
    def main_metrics(self) -> list[str]:
        """Those of the short tables and the plots. The first is the one to rank by."""
        counts = self._row_counts
        error = max(_ERRORS, key=counts.__getitem__)
        keys: tuple[str, ...] = (error, *_WITH_TRUTH) if counts[error] else _WITHOUT_TRUTH
        if any(group.variant.trial.scenario.robot.steer_by for group in self.groups):
            keys = (*keys, *_OF_A_ROUTE)
        if any(key.startswith(_STEERING) for key in self.varied):
            keys = (*_OF_A_ROUTE, "route_rmse_m", keys[0])
        keys = (self.rank_by or keys[0], *keys)
        return [key for key in dict.fromkeys(keys) if counts[key]] or self.metrics[:1]

    def checked(self, metric: str | None, also: Sequence[str] = ()) -> str:
        """That metric if the runs have it, or for None the one to rank by."""
        if not self.metrics:
            raise InputError(f"{self.name}: no run has a metric; see the sweep's failures")
        if metric is not None and metric not in self.metrics:
            raise InputError(unknown("metric", metric, [*also, *self.metrics]))
        return metric or self.main_metrics[0]

    def select(self, where: Mapping[str, Any] | None, argument: str = "where") -> list[Group]:
        """The variants in which the varied keys have those values, exactly or as shown."""
        groups = self.groups
        for key, value in plain(where or {}).items():
            if key not in self.varied:
                raise InputError(f"{argument}: {unknown('varied key', key, self.varied)}")
            if isinstance(value, type):
                value = value.__name__ if key == "robot.steer_by" else reference_to(value)
            names = dict.fromkeys(group.variant.names[key] for group in groups)
            exact = [group for group in groups if group.variant.values[key] == value]
            if not (groups := exact or [g for g in groups if g.variant.names[key] == str(value)]):
                raise InputError(f"{argument}: {key}: {unknown('value', value, names)}")
        return groups
