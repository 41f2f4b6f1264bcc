"""Sweeps from Python."""

import contextlib
import itertools
import operator
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from driftcore.bounds import MAX_SEEDS, MAX_VARIANTS
from driftcore.errors import DeviceError, InputError, log, unknown
from driftcore.interfaces.controller import Controller
from driftcore.io.scratch import temporary_folder
from driftlab.batch.sweeps import comparison
from driftlab.batch.sweeps.campaign import run_studies
from driftlab.batch.sweeps.study import plan_study
from driftlab.batch.sweeps.summary import Summary
from driftlab.batch.sweeps.trial import assemble_trial
from driftlab.display.report import html
from driftlab.display.report.table import Table
from driftlab.evaluation.results import Result
from driftlab.running.api import EstimatorChoices, by_name, choose, with_rig
from driftlab.running.execution import execute, uninterrupted
from scenarios.overrides import plain


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The result of `sweep`. A notebook shows it as a table."""

    summary: Summary
    folder: Path | None
    """The folder that was written, if any."""

    def __repr__(self) -> str:
        summary, failed = self.summary, len(self.failures)
        parts = [f"{len(summary.seeds)} seeds", ", ".join(summary.estimators)]
        if summary.varied:
            parts.append(f"{len(summary.groups)} variants of {', '.join(summary.varied)}")
        if failed:
            parts.append(f"{failed} failed")
        return f"<Sweep of {summary.name}: {'; '.join(parts)}>"

    def _repr_html_(self) -> str:
        table = comparison.ranking(self.summary, self.summary.main_metrics, is_full=True)
        first = (f"<p>Failed: {html.text(failure)}</p>" for failure in self.failures[:1])
        return table._repr_html_() + "".join(first)

    @property
    def passed(self) -> bool:
        """Whether no run failed and no limit was missed."""
        return self.summary.passed

    @property
    def failures(self) -> list[str]:
        """A sentence for each failure."""
        return self.summary.errors

    @property
    def columns(self) -> dict[str, list[Any]]:
        """A table for `pandas.DataFrame`, with a row for each run and estimator."""
        return _as_columns(row for group in self.summary.groups for row in group.rows())

    @property
    def over_time(self) -> dict[str, list[Any]]:
        """Such a table of the RMSE and the average NEES, by estimator, combination and time."""
        return _as_columns(row for group in self.summary.groups for row in group.moments())

    def table(self, *metrics: str, ranked: bool = True) -> Table:
        """Return the means of `metrics`, with their 95 % confidence intervals.

        The rows are ranked by the first metric. With `ranked=False` they keep the sweep's order.
        """
        chosen = (
            list(dict.fromkeys(map(self.summary.checked, metrics))) or self.summary.main_metrics
        )
        return comparison.ranking(self.summary, chosen, is_ranked=ranked)

    def differences(
        self, metric: str | None = None, *, against: str | Mapping[str, Any] | None = None
    ) -> Table:
        """Return each row's `metric` minus that of `against`, paired by seed.

        `against` names an estimator, or maps varied keys to values. By default it is the first
        estimator, or the first combination if only one estimator has the metric in each.
        """
        summary, metric = self.summary, self.summary.checked(metric)
        if isinstance(against, Mapping):
            return comparison.differences_of_variants(summary, metric, against)
        if against is not None and against not in summary.estimators:
            raise InputError(f"against: {unknown('estimator', against, summary.estimators)}")
        if (table := comparison.differences(summary, metric, against)).rows:
            return table
        if against is None and len(summary.groups) > 1:
            return self.differences(metric, against=summary.groups[0].variant.values)
        if against is None:
            raise InputError(f"only one estimator has {metric}; add another, or vary a key")
        raise InputError(f"against: no run has {metric} of both {against} and another; drop it")

    def rerun(self, seed: int, where: Mapping[str, Any] | None = None) -> Result:
        """Repeat one run in this process. `where` maps the varied keys to that run's values."""
        groups = self.summary.select(where)
        if len(groups) > 1:
            example = groups[0].variant.values
            raise InputError(f"where: fits {len(groups)} variants; name one, as in {example}")
        return uninterrupted(execute(assemble_trial(groups[0].variant.trial, operator.index(seed))))


def sweep(
    scenario: str | Path | None = None,
    *,
    estimators: EstimatorChoices = (),
    seeds: int | range | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    overrides: Mapping[str, Any] | None = None,
    source: str | Path | None = None,
    rig: str | Path | None = None,
    controller: str | type[Controller] | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    out: str | Path | None = None,
    progress: Callable[[float], None] | None = None,
) -> Sweep:
    """Run a scenario with many seeds and settings, as docs/statistics.md describes.

    - `seeds` is a count or a `range`. By default there are 20 seeds, or one on a log.
    - `vary` maps dotted keys to lists of values. Every combination is run with every seed.
    - `source` is a log to run on, in place of the simulator.
    - `jobs` is the number of processes. By default there is one for each core.
    - `scheduler` is a Dask client, or the address of a Dask scheduler.
    - `out` is the folder for the results, in which the same call resumes. Without it, no files are
      kept.
    - `progress` is called with the fraction of the runs that are done.
    - `scenario`, `estimators`, `overrides`, `rig` and `controller` are as for `run`.

    If a worker dies, the runs that were under way are repeated. A run that kills its worker three
    times becomes a failed row. A scheduler that cannot be reached within 8 s is a `DeviceError`.
    """
    if not isinstance(source, str | Path | None):
        raise InputError("source: a sweep reads it many times; record it, and give the file")
    if jobs is not None and not (hasattr(jobs, "__index__") and jobs >= 1):
        raise InputError(f"jobs: should be 1 or more, or None for all cores, but is {jobs!r}")
    references, keys, classes = choose(estimators, with_rig(overrides, rig), controller)
    varied = {}
    for key, values in (vary or {}).items():
        varied[key] = [by_name(key, value, classes) for value in _values(key, values)]
    classes |= _named_in_notebook([keys, varied])
    study = plan_study(scenario, _span(seeds), references, keys, varied, source, classes)
    if scheduler or jobs != 1:
        study.variants[0].trial.classes.pickled()  # What cannot be sent is refused at once.
    address = getattr(getattr(scheduler, "scheduler", None), "address", None)
    address = address or getattr(scheduler, "scheduler_address", scheduler)

    def report(done: float) -> None:
        if progress:
            progress(done / len(study))

    with contextlib.nullcontext(Path(out)) if out else _nowhere() as folder:
        (summary,) = run_studies([(study, folder)], jobs, address, report, with_report=bool(out))
    if summary.errors:
        log.warning(f"{len(summary.errors)} rows failed, the first at {summary.errors[0]}")
    return Sweep(summary, folder if out else None)


@contextlib.contextmanager
def _nowhere() -> Iterator[Path]:
    """A folder for a sweep that is to keep no files."""
    folder = None
    try:
        with temporary_folder() as folder:
            yield folder
    except (OSError, DeviceError) as error:
        if folder is None or str(error).startswith(str(folder)):
            raise DeviceError(
                "the sweep's runs could not be kept in the folder for temporary files; "
                "free some space, set TMPDIR to a larger disk, or give out"
            ) from None
        raise


def _span(seeds: Any) -> range | None:
    is_count = hasattr(seeds, "__index__") and not hasattr(seeds, "__len__")
    span = range(operator.index(seeds)) if is_count else seeds
    is_rising = isinstance(span, range) and 0 <= span.start < span.stop and span.step > 0
    # It is sliced, since len() raises on a huge range.
    if span is not None and not (is_rising and len(span[: MAX_SEEDS + 1]) <= MAX_SEEDS):
        raise InputError(
            f"seeds: should be a count from 1 to {MAX_SEEDS:,} or a range, as in "
            f"range(100, 120), but is {seeds!r}"
        )
    return span


def _values(key: str, values: Any) -> list[Any]:
    is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    # One too many is enough for the study to refuse them, and there may be no end to them.
    listed = plain(list(itertools.islice(values, MAX_VARIANTS + 1))) if is_list else []
    if not (isinstance(key, str) and listed):
        raise InputError(
            f'vary: {key!r} should be a key with a list, as in {{"duration_s": [9, 20]}}'
        )
    for index, value in enumerate(listed):
        if value in listed[:index]:
            raise InputError(f"vary: {key} has {value!r} twice; drop one")
    return listed


def _named_in_notebook(keys: Any) -> dict[str, type]:
    """The classes that keys name as `__main__:Class`, such as a sensor's."""
    if isinstance(keys, Mapping | list):
        parts = keys.values() if isinstance(keys, Mapping) else keys
        return {k: v for part in parts for k, v in _named_in_notebook(part).items()}
    if isinstance(keys, str) and keys.startswith("__main__:"):
        found = getattr(sys.modules["__main__"], keys.partition(":")[2], None)
        return {keys: found} if isinstance(found, type) else {}
    return {}


def _as_columns(rows: Iterable[Mapping[str, Any]]) -> dict[str, list[Any]]:
    listed = list(rows)
    keys = dict.fromkeys(key for row in listed for key in row)
    return {key: [row.get(key, float("nan")) for row in listed] for key in keys}
