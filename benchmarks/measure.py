"""Measures time and peak memory, and holds a result as a `Row`."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

# The checkout, and the folder of the real recordings.
ROOT = Path(__file__).parent.parent
DATA = ROOT / os.environ.get("DRIFTLAB_DATA", "../shared/data")

# A child's peak memory starts from its parent's, so a small process stands between.
_WITH_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Row(NamedTuple):
    what: str
    measured: float
    against: float
    unit: str
    at_most: float | None = None
    """The highest ratio of the two that meets the target."""
    check: str = ""
    """How the answers were found to agree."""


class Cost(NamedTuple):
    seconds: float
    peak_mb: float


def command(*words: str | Path, **environment: str) -> Cost:
    """The cost of one command line, start-up included. Needs Linux or macOS."""
    line = [sys.executable, "-c", _WITH_PEAK, sys.executable, ROOT / "run_scenario.py", *words]
    with tempfile.TemporaryDirectory() as scratch:
        began = time.perf_counter()
        peak = subprocess.check_output(line, cwd=scratch, env=os.environ | environment)
        seconds = time.perf_counter() - began
    return Cost(seconds, int(peak) / (1e6 if sys.platform == "darwin" else 1e3))


def median_ms(work: Callable[[], object], repeats: int = 50) -> float:
    """Of this thread's processor time, which other programs on the machine do not lengthen."""
    work()
    times = []
    for _ in range(repeats):
        began = time.thread_time()
        work()
        times.append(time.thread_time() - began)
    return 1e3 * statistics.median(times)


def agreement(what: str, difference: float, bound: float, unit: str) -> str:
    """A row's `check`. A race whose answers differ is no race, so this ends the benchmark."""
    if not difference <= bound:
        raise SystemExit(f"{what} {difference:.3g} {unit}, and may be {bound:g} at most")
    return f"{what} {difference:.2g} {unit}"
