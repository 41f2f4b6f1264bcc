"""One scenario over many seeds, on a pool of processes."""

import csv
import logging
import multiprocessing
import os
import signal
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from driftcore.errors import DeviceError, log
from driftlab.execution import execute
from driftlab.run_folder import check_folder, staged
from scenarios.assembly import assemble
from scenarios.limits import METRICS, Verdict
from scenarios.loading import Provenance
from scenarios.schema import Scenario

Run = dict[str, dict[str, Any]]
"""By estimator, its metrics, and its `error` if it failed."""


@dataclass(frozen=True)
class SweepResult:
    scenario: str
    runs: dict[int, Run]
    """By seed."""
    verdicts: list[Verdict]
    folder: Path

    @property
    def errors(self) -> list[str]:
        return [
            f"seed {seed}, {name}: {metrics['error']}"
            for seed, run in self.runs.items()
            for name, metrics in run.items()
            if "error" in metrics
        ]

    @property
    def passed(self) -> bool:
        return not self.errors and all(verdict.passed is not False for verdict in self.verdicts)


def sweep(
    scenario: Scenario,
    origin: Provenance,
    seeds: Sequence[int],
    out: Path,
    jobs: int | None = None,
    report: Callable[[float], None] = lambda done: None,
) -> SweepResult:
    """All estimators of a seed get the same readings. Ctrl-C keeps the rows so far."""
    resolved = assemble(scenario, origin).resolved()  # bad input is refused once, and up front
    check_folder(out)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    workers = min(jobs or cores or 1, len(seeds))
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    runs: dict[int, Run] = {}
    try:
        for seed, run in zip(
            seeds, pool.map(partial(_run_seed, scenario, origin), seeds), strict=True
        ):
            runs[seed] = run
            report(len(runs))
    except BrokenProcessPool:
        raise DeviceError(
            f"a worker died after {len(runs)} runs, perhaps for want of memory; try fewer --jobs"
        ) from None
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        if runs:
            with staged(out, resolved) as stage:
                _write_csv(stage / "results.csv", runs)
    verdicts = [limit.judge(list(runs.values())) for limit in scenario.limits]
    return SweepResult(scenario.name, runs, verdicts, out)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    log.setLevel(logging.CRITICAL)  # it has given the warnings, and errors come back as rows


def _run_seed(scenario: Scenario, origin: Provenance, seed: int) -> Run:
    assembly = assemble(scenario.model_copy(update={"seed": seed}), origin)
    with threadpool_limits(1):
        return execute(assembly).summary()["estimators"]


def _write_csv(path: Path, runs: dict[int, Run]) -> None:
    rows = [
        {"seed": seed, "estimator": name, **metrics}
        for seed, run in runs.items()
        for name, metrics in run.items()
    ]
    present = {key for row in rows for key in row}
    columns = [key for key in ("seed", "estimator", *METRICS, "error") if key in present]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
