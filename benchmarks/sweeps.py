"""A sweep's parallel efficiency, and the cost of its coordinator."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from benchmarks.measure import ROOT, Row, command
from driftlab.batch.sweeps import dispatch
from driftlab.batch.sweeps.study import plan_study

# The keys of a run so short that its cost is mostly overhead.
_TINY = {"duration_s": 1, "limits": []}
# This script prints its own peak memory, without the workers'.
_COORDINATOR = """
import sys
from driftlab.cli import invoke
invoke(sys.argv[1:])
print(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
"""


def rows() -> Iterator[Row]:
    def sweep(first: int, seeds: int, jobs: int) -> float:
        counts = f"--first-seed={first}", f"--seeds={seeds}", f"--jobs={jobs}"
        return command("sweep", "slam-loop", "--out=out", *counts).seconds

    sweep(0, 1, 1)  # This compiles the kernels.
    pooled = sweep(0, 100, 2)
    yield Row("100 seeds of slam-loop on two workers, against 2 min", pooled, 120, "s")
    with ThreadPoolExecutor(2) as both:
        apart = max(both.map(sweep, (0, 50), (50, 50), (1, 1)))
    yield Row("runs a minute, against two independent processes", 6000 / pooled, 6000 / apart, "")
    few, many = map(_coordinator_mb, (100, 1000))
    yield Row("the coordinator's peak memory, 1,000 runs against 100", many, few, "MB")
    yield Row(
        "Dask: coordinator and scheduler, a task, against a run", _dask_ms(), 20 * pooled, "ms"
    )


def _coordinator_mb(seeds: int) -> float:
    with tempfile.TemporaryDirectory() as out:
        words = ["sweep", "slam-loop", f"--seeds={seeds}", "--jobs=2", f"--out={out}"]
        words += [f"--set={key}={value}" for key, value in _TINY.items()]
        printed = subprocess.check_output([sys.executable, "-c", _COORDINATOR, *words], cwd=ROOT)
    return int(printed.split()[-1]) / 1e3


def _dask_ms(count: int = 300) -> float:
    """The processor time of this process, which holds the scheduler too; the workers are apart."""
    import distributed

    dask: Any = distributed
    trial = plan_study("slam-loop", range(1), overrides=_TINY).variants[0].trial
    keys = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with dask.LocalCluster(**keys) as local, dispatch.cluster(local.scheduler_address) as run:
        run(dispatch.Task(trial, seed, lambda outcome: None) for seed in range(8))
        began = time.process_time()
        run(dispatch.Task(trial, seed, lambda outcome: None) for seed in range(count))
        return 1e3 * (time.process_time() - began) / count
