"""The reference of metrics and of the files that hold them."""

from collections.abc import Mapping

from driftlab.evaluation import framing
from driftlab.running import run_files
from driftlab.running.optimize import optimize_file
from scenarios import metrics
from tools.manual.markdown import details, joined, link, listed, meaning, table, unit_of

_INTRODUCTION = """\
# Metrics and result files

This page defines every figure that a run reports, and every file that it writes.
[Concepts](../concepts.md) gives the equations of RMSE, ATE, RPE, NEES and NIS. Any metric that is a
number can have a [limit](keys.md#limits), or rank a [sweep](../statistics.md)."""

_ROUTE = """\
These metrics come from the true path. A run has them if its scenario has `robot.steer_by`, a
`robot.controller`, or a limit on one of them. They are filed under the estimator that steers, or
under the first estimator if the truth steers."""


def page() -> str:
    sections = {
        title: joined(_ROUTE * (group is metrics.ROUTE), _table(group))
        for title, group in metrics.GROUPS.items()
    } | {
        "The verdict": joined("See [the verdict](../verdict.md).", _table(metrics.VERDICT)),
        "By sensor or state": _table(metrics.NAMED),
        "Metrics of score": joined(
            "Only [`driftlab score`](../scoring.md) gives these, and they take no limits.",
            _table(metrics.SCORE_ONLY),
        ),
        "Frames": details(framing.__doc__),
        "The run folder": listed(run_files.__doc__, "file", "content"),
        "The file metrics.json": listed(run_files.metrics_json.__doc__, "key", "content"),
        "Metrics of optimize": joined(
            "`driftlab optimize` writes a `metrics.json` with other keys.",
            listed(optimize_file.__doc__, "key", "content"),
        ),
    }
    contents = f"Contents: {', '.join(map(link, sections))}."
    texts = (f"## {title}\n\n{text}" for title, text in sections.items())
    return joined(_INTRODUCTION, details(metrics.__doc__), contents, *texts)


def _table(group: Mapping[str, str]) -> str:
    rows = ((f"`{key}`", unit_of(key) or "none", meaning(text, key)) for key, text in group.items())
    return table(("metric", "unit", "meaning"), rows)
