"""Attitude from a gyro and a camera, against its budgets."""

import statistics
from collections.abc import Iterator

import driftlab
from benchmarks.measure import DATA, Row, command


def rows() -> Iterator[Row]:
    tracks = driftlab.run("imu-curve", overrides={"duration_s": 10, "limits": []}).tracks
    for name, budget in ("gyro-vision", 15), ("gyro-vision-paper", 790):
        step = statistics.fmean(tracks[name].step_ms[15:])  # The first steps may compile.
        yield Row(f"{name}, a VGA frame, against {budget} ms", step, budget, "ms")

    words = "imu-straight", "--estimator", "gyro-vision", "--set", "limits=[]", "--set"
    short, long = (command(*words, f"duration_s={seconds}").peak_mb for seconds in (10, 100))
    yield Row("peak memory, 100 s of frames against 10 s", long, short, "MB")
    if (log := (DATA / "kitti-raw-0005").resolve()).exists():
        peak = command("replay", log, "--estimator", "gyro-vision").peak_mb
        yield Row("the KITTI drive, peak memory, against its budget", peak, 500, "MB")
