"""What `sweep`, `regress` and `reproduce` print."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

from driftcore.errors import printable
from driftlab.batch.regress.baseline import Comparison
from driftlab.batch.reproduce.findings import Experiment
from driftlab.batch.sweeps.comparison import ranking
from driftlab.batch.sweeps.summary import Group, Summary
from driftlab.display.labels import judged_value
from driftlab.display.terminal import say, show_table, show_verdicts
from driftlab.running.run_folder import RANKING

# The most rows of a ranking that are printed; chosen to fit a screen.
_MOST_ROWS = 40


def show_sweep(summary: Summary) -> None:
    table, groups = ranking(summary, summary.main_metrics, is_full=True), summary.groups
    sides = zip(table.headings.values(), table.is_numeric, strict=True)
    headings = [
        ">" * is_right + "\n".join(textwrap.wrap(printable(h), 14)) for h, is_right in sides
    ]
    show_table(headings, table.texts()[:_MOST_ROWS], gap=1)
    if (rest := len(table.rows) - _MOST_ROWS) > 0:
        say(f"The report has {rest} more rows.")
    say(table.caption)
    if summary.rank_by and summary.rank_by not in summary.metrics:
        say(f"Note: no run has {summary.rank_by}.")
    for group in groups:
        prefix = f"{group.variant.label}: " if summary.varied else ""
        _show_failures(prefix, group)
        for gap in [] if group.errors else group.gaps():
            say(f"Note: {prefix}{gap}.")
        if summary.varied:
            _show_misses(prefix, group)
        else:
            show_verdicts(group.verdicts())
    say(f"The report is {summary.folder / 'report.html'}")
    say(f"The table is {summary.folder / RANKING}.md, .tex and .csv")
    say(f"Results are in {summary.folder / 'results.csv'}")


def show_regress(summaries: Sequence[Summary], changes: Sequence[Comparison], out: Path) -> None:
    rows, unjudged = [], 0
    for summary in summaries:
        (group,) = summary.groups
        marks = [verdict.passed for verdict in group.verdicts()]
        counts = (str(marks.count(mark) or "-") for mark in (True, False, None))
        word = "FAILED" if not summary.passed else "passed" if True in marks else "ran"
        rows.append((summary.name, str(len(group.seeds)), *counts, word))
        unjudged += marks.count(None)
    show_table(("scenario", ">seeds", ">limits met", ">missed", ">not judged", "result"), rows)
    for summary in summaries:
        _show_failures(f"{summary.name}: ", summary.groups[0])
        _show_misses(f"{summary.name}: ", summary.groups[0])
    for summary, change in zip(summaries, changes, strict=False):
        for line in change.worse:
            say(f"WORSE   {summary.name}: {line}", "yellow")
        if change.remark:
            say(f"Note: {summary.name} {change.remark}.")
    if changes and not any(change.worse for change in changes):
        say("Nothing that could be compared is worse than in the baseline.")
    if unjudged:
        say(f"{unjudged} limits lack seeds or their estimator; --full runs all the seeds.")
    say(f"Results are in {out}")


def show_experiment(experiment: Experiment) -> Experiment:
    say("")
    say(experiment.title, "bold")
    say(experiment.setup)
    show_table(("what", "paper", "ours", "verdict", "why"), experiment.findings, may_wrap=True)
    return experiment


def _show_failures(prefix: str, group: Group) -> None:
    if group.errors:
        say(f"FAILED  {prefix}{len(group.errors)} rows, the first at {group.errors[0]}", "red")


def _show_misses(prefix: str, group: Group) -> None:
    for verdict in group.verdicts():
        if verdict.passed is False:
            say(f"MISSED  {prefix}{verdict.limit}: {judged_value(verdict)}", "red")
