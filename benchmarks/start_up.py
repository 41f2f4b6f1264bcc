"""The time and memory of start-up and of a first run."""

import tempfile
from collections.abc import Iterator

from benchmarks.measure import DATA, Row, command


def rows() -> Iterator[Row]:
    yield Row(
        "--help, against its budget", min(command("--help").seconds for _ in range(3)), 0.5, "s"
    )
    with tempfile.TemporaryDirectory() as empty_cache:
        cold = command("slam-loop", NUMBA_CACHE_DIR=empty_cache)
        warm = min(command("slam-loop", NUMBA_CACHE_DIR=empty_cache) for _ in range(5))
    yield Row("first slam-loop, compiling, against its budget", cold.seconds, 60, "s")
    yield Row("a later slam-loop, the best of five, against its budget", warm.seconds, 1.5, "s")
    yield Row("first slam-loop, peak memory, against its budget", cold.peak_mb, 300, "MB")
    yield Row("a later slam-loop, peak memory, against its budget", warm.peak_mb, 300, "MB")
    if (log := DATA / "carmen-mit-csail" / "mit-csail.clf").exists():
        with tempfile.TemporaryDirectory() as empty_cache:
            cold = command("replay", str(log), NUMBA_CACHE_DIR=empty_cache)
        yield Row(
            "first replay of the CSAIL log, compiling, against its budget", cold.seconds, 25, "s"
        )
