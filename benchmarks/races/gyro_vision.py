"""A whole `gyro-vision` step against one bare call of OpenCV's Lucas-Kanade tracker.

The call gets our points, window and pyramid, which cost it less than its own defaults do.
"""

import time
from collections.abc import Iterator
from typing import Any

import cv2
import numpy as np

import driftlab
from benchmarks.measure import DATA, Row, agreement
from driftcore.arrays import Floats
from driftcore.io.images import as_grey
from estimators.frontends.vision.tracker import Tracker
from estimators.frontends.vision.tracker_kernels import (
    LEAST_TEXTURE,
    MOST_STEPS,
    SETTLED_PX,
    WINDOW_PX,
)
from hardware.logs.formats import open_log

# How often the frames are played; chosen for the running time.
_PASSES = 3


def rows() -> Iterator[Row]:
    for scenario in "imu-straight", "imu-curve":
        yield _race(scenario, driftlab.simulate(scenario, overrides={"duration_s": 6}))
    if (log := DATA / "euroc-v101").exists():
        yield _race("EuRoC", open_log(log, {}, "the race"))


def _race(name: str, source: driftlab.Source) -> Row:
    with source:
        readings = list(source.readings())
    frames = [i for i, reading in enumerate(readings) if isinstance(reading, driftlab.Image)]
    passes = [_pass(source.rig, readings[frames[0] : frames[-1] + 1]) for _ in range(_PASSES)]
    # It takes the mean over frames, so that keyframes and new corners count.
    ours, bare = np.median([times for times, _ in passes], axis=0).mean(axis=0)
    gap = float(np.percentile(passes[0][1], 95))
    return Row(
        f"`gyro-vision`, a frame of {name} with its IMU samples, against OpenCV's KLT call",
        ours,
        bare,
        "ms",
        at_most=1.5,
        check=agreement("95 % of the tracks agree to", gap, 0.2, "px"),
    )


def _pass(rig: driftlab.Rig, readings: list[driftlab.Reading]) -> tuple[Floats, list[float]]:
    """For each frame after the first, the milliseconds of our step and of the bare call; and how
    far each of its points ended from ours."""
    (camera,) = rig.of_type(driftlab.PinholeCamera).values()
    tracker, estimator = Tracker(camera), driftlab.make_estimator("gyro-vision", rig)
    settings: dict[str, Any] = {
        "winSize": (WINDOW_PX, WINDOW_PX),
        "maxLevel": tracker.levels,
        "criteria": (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, MOST_STEPS, SETTLED_PX),
        "minEigThreshold": LEAST_TEXTURE / 1024,  # This is OpenCV's unit.
    }
    times: list[tuple[float, float]] = []
    gaps: list[float] = []
    last, began = None, time.thread_time()
    for reading in readings:
        if not isinstance(reading, driftlab.Image):
            estimator.update(reading)
            estimator.estimate()
            continue
        features = tracker(reading)
        estimator.update(features)
        estimator.estimate()
        ours, grey = time.thread_time() - began, as_grey(reading.pixels)
        if last:
            earlier, seen = last
            points: Any = seen.pixels.astype(np.float32)
            found, began = points.copy(), time.thread_time()
            cv2.calcOpticalFlowPyrLK(earlier, grey, points, found, **settings)
            times.append((ours, time.thread_time() - began))
            _, then, now = np.intersect1d(seen.ids, features.ids, return_indices=True)
            gaps.extend(np.hypot(*(found[then] - features.pixels[now]).T))
        last, began = (grey, features), time.thread_time()
    return 1e3 * np.array(times), gaps
