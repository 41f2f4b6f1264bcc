"""The camera network and its front end, against their budgets."""

import statistics
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import driftlab
from benchmarks.measure import Row, command


def _seconds_by_stamp(scenario: str, name: str, duration: float, **options: Any) -> list[float]:
    """The estimator's time for all the readings of each stamp."""
    robot = driftlab.simulate(scenario, overrides={"duration_s": duration})
    estimator = driftlab.make_estimator(name, robot.rig, robot.prior, **options)
    busy: defaultdict[float, float] = defaultdict(float)
    for reading in robot.readings():
        began = time.perf_counter()
        estimator.update(reading)
        estimator.estimate()
        busy[reading.time] += time.perf_counter() - began
    return list(busy.values())


def rows() -> Iterator[Row]:
    paper = _seconds_by_stamp("room-cameras", "camera-network-paper", 20, adaptive=False)
    update_ms = 1e3 * statistics.median(paper)
    yield Row("200,000 particles, three cameras, against the budget", update_ms, 50, "ms")

    lap = 700
    _seconds_by_stamp("room-cameras", "camera-network", 20)  # This compiles the kernels.
    busy = _seconds_by_stamp("building-cameras", "camera-network", 3 * lap)
    first, second, third = (sum(busy[5 * lap * i : 5 * lap * (i + 1)]) for i in range(3))
    yield Row("30 cameras, a first lap, against a tenth of real time", first, lap / 10, "s")
    yield Row("30 cameras, the third lap, against the second", third, second, "s")

    video = driftlab.run("room-cameras-video", overrides={"duration_s": 20})
    step = video.metrics["camera-network"]["step_ms_median"]
    yield Row("a VGA frame to blobs and estimate, against its period", step, 200, "ms")
    for scenario in "building-cameras", "room-cameras":
        yield Row(
            f"{scenario}, peak memory, against its budget", command(scenario).peak_mb, 1000, "MB"
        )
