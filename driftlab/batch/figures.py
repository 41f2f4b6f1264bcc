"""The figures of runs and sweeps, as matplotlib's objects and as files."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from driftcore.errors import InputError, log, unknown
from driftcore.io.whole_files import save_whole
from driftlab.batch.sweeps import plots
from driftlab.batch.sweeps.api import Sweep
from driftlab.batch.sweeps.summary import Group, Summary
from driftlab.display.report import html, run_figures
from driftlab.display.report.chart import Chart
from driftlab.evaluation.results import Result
from driftlab.running.run_folder import FIGURE, file_stem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMN_IN = 3.5  # the width of a column in IEEE's papers
_MOST_PANELS = 6  # variants in one figure; more would not fit a page
_OVER_TIME = {"rmse": plots.rmse_over_time, "anees": plots.average_nees}


def figure(
    results: Result | Sweep,
    kind: str | None = None,
    *,
    estimators: str | Sequence[str] = (),
    by: str | None = None,
    where: Mapping[str, Any] | None = None,
    width_in: float = _COLUMN_IN,
) -> "Figure":
    """Draw a figure for a paper, and return it as a matplotlib `Figure`.

    - `results` is a `Result` or a `Sweep`.
    - `kind` says what to draw. A `Result` has `"path"` (the default), `"map"`, `"error"` and
      `"nees"`. A `Sweep` has `"rmse"` and `"anees"` over time, and the name of any metric.
    - `estimators` names the estimators to show. By default `"map"`, `"error"` and `"nees"` of a
      `Result` show the first estimator, and the other kinds show all.
    - `by` is the varied key that a sweep's metric is plotted against.
    - `where` maps varied keys to the values to keep. A metric is averaged over the other keys.
    - `width_in` is the width in inches. The default is one column of a paper.
    """
    from driftlab.display.report.printing import printed

    if not isinstance(results, Result | Sweep):
        raise InputError(f"figure takes a Result or a Sweep, not a {type(results).__name__}")
    if not (isinstance(width_in, int | float) and 1.5 <= width_in <= 50):
        raise InputError(f"width_in: should be from 1.5 to 50 inches, but is {width_in!r}")
    known = list(results.tracks) if isinstance(results, Result) else results.summary.estimators
    names = [estimators] if isinstance(estimators, str) else list(estimators)
    for name in names:
        if name not in known:
            raise InputError(f"estimators: {unknown('estimator', name, known)}")
    if isinstance(results, Sweep):
        return printed(_of_sweep(results.summary, kind, names or known, by, where), width_in)
    if by or where:
        raise InputError("by and where are for the figures of a sweep; drop them")
    if (kind := kind or "path") not in run_figures.KINDS:
        raise InputError(unknown("figure", kind, run_figures.KINDS))
    names = names or known[: None if kind == "path" else 1]
    if not (charts := run_figures.charts_of(results, kind, names)):
        raise InputError(
            f"{', '.join(names)}: has no {kind} figure, which needs {run_figures.KINDS[kind]}; "
            "name another kind or estimator"
        )
    return printed(charts, width_in)


def _of_sweep(
    summary: Summary,
    kind: str | None,
    names: Sequence[str],
    by: str | None,
    where: Mapping[str, Any] | None,
) -> list[Chart]:
    groups, colours = summary.select(where), html.colours(summary.estimators)
    colours = {name: colours[name] for name in names}
    free = [key for key in summary.varied if key not in (where or {})]
    if by is not None and by not in free:
        raise InputError(f"by: {unknown('varied key', by, free)}")
    if kind not in _OVER_TIME:
        kind = summary.checked(kind, also=list(_OVER_TIME))
        charts = [plots.against_key(groups, by or next(iter(free), None), kind, colours)]
    elif len(groups) > _MOST_PANELS:
        example = {free[0]: groups[0].variant.values[free[0]]}
        raise InputError(f"{len(groups)} variants do not fit one figure; give where={example}")
    else:
        charts = list(_over_time(kind, groups, colours, where or ()))
    if not any(charts):
        raise InputError(f"{', '.join(names)}: has no {kind} to draw; name another estimator")
    for name in names:
        if count := sum(group.failures_of(name) for group in groups):
            log.warning(f"{name}: the figure leaves out the runs that failed, {count} in all")
    return list(filter(None, charts))


def _over_time(
    kind: str, groups: Sequence[Group], colours: Mapping[str, str], fixed: Collection[str] = ()
) -> Iterator[Chart]:
    for group in groups:
        if chart := _OVER_TIME[kind](group, colours):
            chart.heading = group.variant.title(without=fixed)
            yield chart


def save_figures(results: Result | Summary, folder: Path, forms: Sequence[str]) -> None:
    """Every figure that there is, in each of the `forms`."""
    from driftlab.display.report.printing import printed

    for stem, charts in (
        _all_of_run(results) if isinstance(results, Result) else _all_of_sweep(results)
    ):
        for form in forms if charts else ():
            content = printed(charts, _COLUMN_IN).as_bytes(form)
            save_whole(folder / f"{FIGURE}{file_stem(stem)}.{form}", content)


def _all_of_run(result: Result) -> Iterator[tuple[str, list[Chart]]]:
    yield "path", run_figures.charts_of(result, "path", list(result.tracks))
    for kind in list(run_figures.KINDS)[1:]:
        for name in result.tracks:
            yield f"{kind}-{name}", run_figures.charts_of(result, kind, [name])


def _all_of_sweep(summary: Summary) -> Iterator[tuple[str, list[Chart]]]:
    colours, groups = html.colours(summary.estimators), summary.groups
    for key in summary.varied or [""]:
        for metric in summary.main_metrics:
            chart = plots.against_key(groups, key, metric, colours)
            yield metric + f"-by-{key}" * bool(key), [chart] if chart else []
    pages = math.ceil(len(groups) / _MOST_PANELS)
    for kind, page in itertools.product(_OVER_TIME, range(pages)):
        charts = _over_time(kind, groups[page * _MOST_PANELS :][:_MOST_PANELS], colours)
        yield kind + f"-{page + 1}" * (pages > 1), list(charts)
