"""What `sweep`, `regress` and `reproduce` print."""

from collections.abc import Sequence
from pathlib import Path

from driftlab.batch.regress.baseline import Comparison
from driftlab.batch.reproduce.findings import Experiment
from driftlab.batch.sweeps.summary import Group, Mean, Summary
from driftlab.display.labels import judged_value
from driftlab.display.terminal import say, show_metrics, show_table, show_verdicts


def show_sweep(summary: Summary) -> None:
    for group in summary.groups:
        title = ", ".join(filter(None, [summary.name, group.variant.label]))
        say(f"{title}, mean of seeds {group.seeds[0]} to {group.seeds[-1]}", "bold")
        show_metrics(
            {
                name: {
                    key: Mean.of(group.values(name, key)).value for key in group.metrics_of(name)
                }
                | {"verdict": group.tally(name)}
                for name in group.estimators
            }
        )
        _show_failures("", group)
        for gap in [] if group.errors else group.gaps():
            say(f"Note: {gap}.")
        show_verdicts(group.verdicts())
    say(f"The report is {summary.folder / 'report.html'}")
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
        for verdict in summary.groups[0].verdicts():
            if verdict.passed is False:
                say(f"MISSED  {summary.name}: {verdict.limit}: {judged_value(verdict)}", "red")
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
