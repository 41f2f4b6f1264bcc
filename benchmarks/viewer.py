"""The viewer's frame time while a run goes on. With no display it draws to SDL's dummy driver."""

import contextlib
import os
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import driftlab
from benchmarks.measure import Row, median_ms
from driftlab.display.reading_sample import ReadingSample
from driftlab.display.report.page import report_page
from driftlab.display.viewer.display import has_display
from driftlab.running.api import prepare
from driftlab.running.execution import execute
from driftlab.running.job import Job

if TYPE_CHECKING:
    from driftlab.display.viewer.window import Window

# The budget of a frame, at 60 frames a second.
_FRAME_MS = 1000 / 60


class SlowEstimator(driftlab.Estimator):
    """Spends a second of pure Python on each reading."""

    consumes = (driftlab.Odometry,)

    def update(self, reading: driftlab.Reading) -> None:
        until = time.perf_counter() + 1
        while time.perf_counter() < until:
            pass

    def estimate(self) -> driftlab.Estimate:
        return driftlab.Estimate(driftlab.Pose())


def rows() -> Iterator[Row]:
    if not has_display():
        os.environ["SDL_VIDEODRIVER"] = "dummy"
    keys = {"duration_s": 700, "estimators.mcl-paper": {"particles": 5000, "adaptive": False}}
    with _window(Job("msl-track", estimators=["mcl-paper"], overrides=keys), 20) as window:
        estimate = window.session.history.estimators[0].estimate
        assert estimate
        assert estimate.particles
        count, early = len(estimate.particles.poses), _frames_ms(window)
        yield Row(f"a frame with {count} particles, mean", statistics.fmean(early), _FRAME_MS, "ms")
        yield Row("the same, 99th percentile", float(np.percentile(early, 99)), _FRAME_MS, "ms")
        _run_to(window, 600)
        late = statistics.fmean(_frames_ms(window))
        yield Row(
            "the same after ten minutes, against at the start", late, statistics.fmean(early), "ms"
        )
    with _window(Job("tour"), 25) as window:
        yield Row(
            "a frame of the tour, mean", statistics.fmean(_frames_ms(window)), _FRAME_MS, "ms"
        )
    with _window(Job("msl-track", estimators=[f"{__name__}:SlowEstimator"]), 0.05) as window:
        yield Row(
            "the slowest frame beside an estimator of 1 s a step",
            max(_frames_ms(window)),
            1000,
            "ms",
        )

    assembly = prepare("slam-loop", None, (), 0, {})
    began, result = time.perf_counter(), execute(assembly)
    run_ms = 1e3 * (time.perf_counter() - began)
    page_ms = median_ms(lambda: report_page(result, assembly, ReadingSample(())), 5)
    yield Row("the report of slam-loop, against its run", page_ms, run_ms, "ms")


@contextlib.contextmanager
def _window(job: Job, seconds: float) -> Iterator["Window"]:
    from driftlab.display.viewer.window import Window, start_run

    with tempfile.TemporaryDirectory() as scratch:
        session = start_run(job._replace(out=Path(scratch)), None)
        with contextlib.closing(Window(session)) as window:
            _run_to(window, seconds)
            yield window


def _run_to(window: "Window", seconds: float) -> None:
    """And then go on in real time."""
    window.session.speed = 1000
    while window.session.history.time < seconds:
        window.tick()
        time.sleep(0.1)
    window.session.speed = 1


def _frames_ms(window: "Window") -> list[float]:
    times = []
    for _ in range(300):
        began = time.perf_counter()
        window.tick()
        times.append(1e3 * (time.perf_counter() - began))
        time.sleep(max(_FRAME_MS - times[-1], 0) / 1e3)
    return times
