"""Runs the studies of a sweep or a regression run, and saves each result as it comes."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

from driftcore.errors import log
from driftcore.io.whole_files import save_whole
from driftlab.batch.sweeps import dispatch
from driftlab.batch.sweeps.comparison import ranking
from driftlab.batch.sweeps.journal import Journal, Key
from driftlab.batch.sweeps.page import sweep_page
from driftlab.batch.sweeps.study import Study
from driftlab.batch.sweeps.summary import Summary
from driftlab.batch.sweeps.trial import Outcome
from driftlab.running.cores import cores
from driftlab.running.run_folder import RANKING, set_figures_aside


def run_studies(
    studies: Sequence[tuple[Study, Path]],
    jobs: int | None = None,
    scheduler: str | None = None,
    report: Callable[[float], None] = lambda done: None,
    *,
    may_resume: bool = True,
    with_report: bool = True,
) -> list[Summary]:
    """Each goes into its folder. All share the workers; one job means this process alone."""
    total = sum(len(study) for study, _ in studies)
    with contextlib.ExitStack() as stack:
        remote = stack.enter_context(dispatch.cluster(scheduler)) if scheduler else None
        journals = [stack.enter_context(Journal(*pair, may_resume=may_resume)) for pair in studies]
        done = sum(len(journal.done) for journal in journals)
        for journal in journals:
            if len(journal.done) < len(journal.study):
                set_figures_aside(journal.folder)
        if done:
            log.warning(f"{studies[0][1]}: going on from the {done} of {total} runs that are there")

        def keep(journal: Journal, key: Key, outcome: Outcome) -> None:
            nonlocal done
            journal.add(key, outcome)
            report(done := done + 1)

        report(done)
        workers = min(jobs or cores(), total - done)
        tasks = _tasks(journals, keep)
        if remote:
            remote(tasks)
        elif workers > 1:
            dispatch.run_on_pool(tasks, workers)
        else:
            dispatch.run_here(tasks)
    summaries = [Summary.of(journal) for journal in journals]
    for summary in summaries if with_report else ():
        _save(summary)
    return summaries


def _save(summary: Summary) -> None:
    folder, table = summary.folder, ranking(summary, summary.main_metrics)
    save_whole(folder / "report.html", sweep_page(summary).encode("utf-8", "replace"))
    table.save(folder / f"{RANKING}.md")
    table.save(folder / f"{RANKING}.tex")
    every_metric = list(dict.fromkeys(summary.main_metrics + summary.metrics))
    ranking(summary, every_metric).save(folder / f"{RANKING}.csv")


def _tasks(
    journals: Iterable[Journal], keep: Callable[[Journal, Key, Outcome], None]
) -> Iterator[dispatch.Task]:
    """Seed by seed, so that a sweep that is broken off has the same seeds for every variant."""
    for journal in journals:
        for seed in journal.study.seeds:
            for place, variant in enumerate(journal.study.variants):
                if (place, seed) not in journal.done:
                    yield dispatch.Task(variant.trial, seed, partial(keep, journal, (place, seed)))
