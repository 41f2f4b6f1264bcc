"""Scan fusion and the stereo front ends, against their budgets."""

from collections.abc import Iterator

import driftlab
from benchmarks.measure import DATA, Row, command, median_ms
from driftlab.running.execution import compile_ahead
from estimators.frontends.registry import front_ends_for


def rows() -> Iterator[Row]:
    metrics = driftlab.run("stereo-lab").metrics
    for name, budget in ("scan-fusion", 5), ("scan-fusion-paper", 50):
        yield Row(
            f"{name}, a range profile, against its budget",
            metrics[name]["step_ms_median"],
            budget,
            "ms",
        )

    robot = driftlab.simulate("stereo-camera")
    pair = next(reading for reading in robot.readings() if reading.is_frame)
    matcher, finder = front_ends_for(robot.rig, [(driftlab.RangeScan,)])["stereo"]
    yield Row(
        "image pair to profile, against its budget",
        median_ms(lambda: finder(matcher(pair))),
        50,
        "ms",
    )

    log = (DATA / "carmen-mit-csail/mit-csail.clf").resolve()
    if log.exists():
        cost = command("replay", log, "--estimator", "scan-fusion")
        yield Row("the CSAIL log, peak memory, against its budget", cost.peak_mb, 500, "MB")
        times = driftlab.replay(log, "dead-reckoning").tracks["dead-reckoning"].times
        what = "the same, closed and smoothed, whole command, against real time"
        yield Row(what, cost.seconds, times[-1] - times[0], "s")
    if (log := DATA / "carmen-loops/killian.clf.gz").exists():
        compile_ahead()
        steps = driftlab.replay(log, "scan-fusion").tracks["scan-fusion"].step_ms
        yield Row("Killian Court, the slowest step, against its budget", steps.max(), 100, "ms")
