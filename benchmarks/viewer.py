"""The viewer's frames, seeks and first run. With no display it draws to SDL's dummy driver."""

import contextlib
import gc
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import driftlab
from benchmarks.measure import ROOT, Row, median_ms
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
# That of a seek, with its picture.
_SEEK_MS = 200.0
# It prints when progress shows and when the run first moves, and then presses Esc.
_FIRST_RUN = """
import time
import pygame
from driftlab import cli
from driftlab.display.viewer.window import Window

tick, seen = Window.tick, set()

def watched(window):
    tick(window)
    has_moved = window.last_session and window.session.player.moment.time > 0
    for stage, has_come in ("progress", window._compilers.progress), ("moved", has_moved):
        if has_come and stage not in seen:
            seen.add(stage)
            print(stage, time.time(), flush=True)
    if has_moved:
        pygame.event.post(pygame.Event(pygame.KEYDOWN, key=pygame.K_ESCAPE))

Window.tick = watched
cli.main()
"""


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
    gc.set_threshold(50_000)  # As the command line does.
    keys = {"duration_s": 700, "estimators.mcl-paper": {"particles": 5000, "adaptive": False}}
    with _window(Job("msl-track", estimators=["mcl-paper"], overrides=keys), 20) as window:
        estimate = window.session.player.moment.estimators[0].estimate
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
        frames = _frames_ms(window)
        achieved = f"at x{window.session.player.achieved_speed:.2f} of real time"
        yield Row(
            "a frame of the tour, mean", statistics.fmean(frames), _FRAME_MS, "ms", 1, achieved
        )
        yield Row("the same, 95th percentile", float(np.percentile(frames, 95)), _FRAME_MS, "ms")
        yield Row("the slowest of 100 seeks in the tour", max(_seeks_ms(window)), _SEEK_MS, "ms", 1)
    yield from _long_log()
    yield from _first_run()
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


def _long_log() -> Iterator[Row]:
    """A recording of a laser robot, through a filter with particles and one with a map of scans."""
    from driftlab.display.viewer.pace import Pace
    from driftlab.display.viewer.session import Playback
    from driftlab.display.viewer.window import Window

    with tempfile.TemporaryDirectory() as log:
        keys = {"duration_s": 900, "robot.repeat": True, "limits": []}
        driftlab.run(
            "laser-office", estimators="dead-reckoning", overrides=keys, out=log, record=True
        )
        with _window(Job(None, log, ["mcl", "scan-fusion"]), 900) as window:
            what = "the slowest of 100 seeks in a log of 15 minutes"
            yield Row(what, max(_seeks_ms(window)), _SEEK_MS, "ms", 1)
            window.session.wait()
            assert window.session.plan.job.out
            playback = Playback(window.session.plan.job.out, Pace())
            with contextlib.closing(Window(lambda: playback)) as again:
                _run_to(again, 900)
                yield Row("the same in its folder", max(_seeks_ms(again)), _SEEK_MS, "ms", 1)


def _first_run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        settings = os.environ | {"NUMBA_CACHE_DIR": scratch, "PYTHONPATH": str(ROOT)}
        command, began = [sys.executable, "-c", _FIRST_RUN, "tour", "--view"], time.time()
        done = subprocess.run(command, cwd=scratch, env=settings, capture_output=True, check=False)
        ended = time.time()
    progress, moved = map(
        float, re.findall(rb"^(?:progress|moved) (\S+)", done.stdout, re.MULTILINE)
    )
    yield Row("with an empty cache, until the tour shows progress", progress - began, 3, "s", 1)
    yield Row("the same, until it moves", moved - began, 30, "s", 1)
    yield Row("the same, from Esc until the program has ended", ended - moved, 1, "s", 1)


@contextlib.contextmanager
def _window(job: Job, seconds: float) -> Iterator["Window"]:
    from driftlab.display.viewer.session import Plan, Run
    from driftlab.display.viewer.window import Window

    with tempfile.TemporaryDirectory() as scratch:
        plan = Plan(job._replace(out=Path(scratch)))
        with contextlib.closing(Window(lambda: Run.start(plan))) as window:
            _run_to(window, seconds)
            yield window


def _run_to(window: "Window", seconds: float) -> None:
    """And then go on in real time."""
    while not window.last_session:
        time.sleep(0.01)
        window.tick()
    window.session.player.seek(seconds)
    while window.session.player.is_seeking:
        time.sleep(0.2)
        window.tick()
    window.session.player.speed = 1


def _seeks_ms(window: "Window") -> list[float]:
    times, player = [], window.session.player
    player.pause()
    for target in np.random.default_rng(0).uniform(1, window.session.past.end, 100).tolist():
        began = time.perf_counter()
        player.seek(target)
        window.tick()
        times.append(1e3 * (time.perf_counter() - began))
        assert 0 <= target - player.moment.time < 0.2
    return times


def _frames_ms(window: "Window") -> list[float]:
    times = []
    for _ in range(300):
        began = time.perf_counter()
        window.tick()
        times.append(1e3 * (time.perf_counter() - began))
        time.sleep(max(_FRAME_MS - times[-1], 0) / 1e3)
    return times
