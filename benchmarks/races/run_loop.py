"""The time of a whole run: calibration, ordering, `dead-reckoning`, estimate log and scoring."""

import time
from collections.abc import Iterator

import numpy as np

import driftlab
from benchmarks.measure import Row, agreement


class _Played(driftlab.Source):
    def __init__(self, rig: driftlab.Rig, readings: list[driftlab.Reading]) -> None:
        super().__init__(rig)
        self._readings = readings

    def raw_readings(self) -> Iterator[driftlab.Reading]:
        return iter(self._readings)


def rows() -> Iterator[Row]:
    keys = {"duration_s": 500, "sensors.odometry.rate_hz": 100}
    robot = driftlab.simulate("slam-loop", overrides=keys)
    steps = [reading for reading in robot.readings() if isinstance(reading, driftlab.Odometry)]
    seconds = []
    for _ in range(5):
        began = time.thread_time()
        result = driftlab.replay(_Played(robot.rig, list(steps)), "dead-reckoning")
        seconds.append(time.thread_time() - began)

    pose = driftlab.Pose()
    for step in steps:
        pose = pose.compose(step.motion)
    poses = result.tracks["dead-reckoning"].poses
    assert poses is not None
    yield Row(
        "run loop with `dead-reckoning`, a reading, against 50,000 a second",
        1e3 * float(np.median(seconds)) / len(steps),
        1e3 / 50_000,
        "ms",
        at_most=1,
        check=agreement(
            "the end is off the composed steps' by", np.abs(poses[-1] - pose).max(), 1e-6, "m"
        ),
    )
