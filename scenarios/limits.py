"""A scenario's limits on the metrics of its estimators, and the verdicts."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from pydantic import model_validator

from driftcore.errors import unknown
from driftcore.settings import Count, Probability, Real, Settings
from scenarios.metrics import GROUPS, ROUTE

ROUTE_METRICS = tuple(ROUTE)
"""Those of the robot's drive, which are filed under the estimator that steers."""
METRICS = tuple(key for group in GROUPS.values() for key in group)
"""The metrics that are numbers, beside those that end in a sensor's or a learned state's name."""
LEARNED = "learned_"
"""What comes before a state's name in that of the metric with its final value."""
_PREFIXES = "nis_", "rejected_share_", LEARNED

VERDICTS = "consistent", "inconsistent", "lost", "unchecked"
"""The values of the metric `verdict`. Where it has to be a number, it is an index into these."""

RunMetrics = Mapping[str, Mapping[str, Any]]
"""One run's metrics, by estimator."""


def numeric_metrics(keys: Iterable[str]) -> list[str]:
    """Those of `keys` that are metrics with numbers, in the order in which tables have them."""
    keys = set(keys)
    named = [key for prefix in _PREFIXES for key in sorted(keys) if key.startswith(prefix)]
    return [key for key in METRICS if key in keys] + named


class Limit(Settings):
    """A bound on a metric. A run that misses it exits with status 1, and an absent metric misses
    it."""

    estimator: str
    """The estimator whose metric is bounded. A limit on a metric of the route needs none."""
    metric: str
    """The name of the metric, such as `"ate_m"`."""
    min: Real | None = None
    """The lowest value that passes, in the metric's unit."""
    max: Real | None = None
    """The highest value that passes, in the metric's unit."""
    equals: str | None = None
    """The word that the metric `verdict` must be, in place of `min` and `max`. Over several `seeds`
    it needs a `share`."""
    relative_to: str | None = None
    """Another estimator. The bounds then hold for the ratio to that estimator's metric."""
    seeds: Count = 1
    """With 1, every run must keep the bounds. With more, the mean over the seeds must keep them.
    `sweep` and `regress` judge such a limit when they have this many seeds."""
    share: Probability | None = None
    """The share of the seeds that must keep the bounds, in place of their mean."""

    @model_validator(mode="after")
    def _check(self) -> "Limit":
        if self.metric == "verdict":
            if self.equals is None or {self.min, self.max, self.relative_to} != {None}:
                raise ValueError('a verdict is a word; limit it with equals = "consistent" alone')
            if self.equals not in VERDICTS:
                raise ValueError(unknown("verdict", self.equals, VERDICTS))
            if self.seeds > 1 and self.share is None:
                raise ValueError("verdicts have no mean; add share, the part of the seeds to hold")
        elif not numeric_metrics([self.metric]):
            raise ValueError(unknown("metric", self.metric, (*METRICS, "verdict")))
        elif self.equals is not None:
            raise ValueError("equals is for the verdict; give a number min, max or both")
        elif self.min is None and self.max is None:
            raise ValueError("needs min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max; swap them")
        if self.share is not None and self.seeds == 1:
            raise ValueError("share needs seeds, the number of runs to judge over")
        return self

    def __str__(self) -> str:
        if self.equals:
            bounds = f"is {self.equals}"
        elif self.min is None or self.max is None:
            bounds = f"at most {self.max:g}" if self.min is None else f"at least {self.min:g}"
        else:
            bounds = f"is {self.min:g}" if self.min == self.max else f"{self.min:g} to {self.max:g}"
        text = f"{self.estimator} {self.metric} {bounds}"
        if self.relative_to:
            text += f" times {self.relative_to}"
        if self.seeds > 1:
            how = "mean" if self.share is None else f"in {self.share:.0%}"
            text += f", {how} of {self.seeds} seeds"
        return text

    def judge(self, runs: Sequence[RunMetrics]) -> "Verdict":
        """A metric that is absent or NaN misses its limit."""
        if len(runs) < self.seeds:
            return Verdict(self, None, math.nan)
        if self.seeds > 1 and self.share is None:
            mean = self._value(runs)
            return Verdict(self, self._holds(mean), mean)
        values = [self._value([run]) for run in runs]
        misses = [value for value in values if not self._holds(value)]
        if self.share is None:
            return Verdict(self, not misses, misses[0] if misses else statistics.fmean(values))
        share = (len(runs) - len(misses)) / len(runs)
        return Verdict(self, share >= self.share, share)

    def _value(self, runs: Sequence[RunMetrics]) -> float:
        def mean(name: str) -> float:
            values = (run.get(name, {}).get(self.metric, math.nan) for run in runs)
            return statistics.fmean(map(as_number, values))

        return mean(self.estimator) / (
            (mean(self.relative_to) or math.nan) if self.relative_to else 1
        )

    def _holds(self, value: float) -> bool:
        if self.equals:
            return value == as_number(self.equals)
        return (self.min is None or value >= self.min) and (self.max is None or value <= self.max)


def as_number(value: float | str) -> float:
    return VERDICTS.index(value) if isinstance(value, str) else value


class Verdict(NamedTuple):
    """Whether a limit was kept."""

    limit: Limit
    passed: bool | None
    """None where there were too few seeds to judge."""
    value: float
    """The mean or the share that was judged, or the first value that missed."""

    @property
    def found(self) -> float | str:
        """`value`, or the word that it stands for."""
        is_word = self.limit.equals and self.limit.share is None and math.isfinite(self.value)
        return VERDICTS[round(self.value)] if is_word else self.value
