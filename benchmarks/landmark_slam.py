"""The landmark filter on a real log, and as its map grows."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.blas import dgemm

import driftlab
from benchmarks.measure import DATA, Row, command, median_ms


def rows() -> Iterator[Row]:
    for landmarks, sightings in (100, 1), (1000, 10):
        what = f"{sightings} of {landmarks} landmarks, against the BLAS update alone"
        yield Row(what, _update_ms(landmarks, sightings), _floor_ms(landmarks, sightings), "ms")
    if (DATA / "mrclam6").exists():
        replay = ("replay", (DATA / "mrclam6").resolve(), "--estimator", "ekf-slam")
        command("slam-loop")  # compiles
        for robot in 1, 3:
            cost = command(*replay, "--set", f"source.robot={robot}")
            yield Row(
                f"MRCLAM 6 robot {robot}, whole command, against real time", cost.seconds, 887, "s"
            )


def _update_ms(landmarks: int, sightings: int) -> float:
    rng = np.random.default_rng(0)
    ranges, bearings = rng.uniform(1, 10, landmarks), rng.uniform(-3, 3, landmarks)
    rig = driftlab.Rig(sensors={"wheels": driftlab.Odometer(), "eye": driftlab.LandmarkSensor()})
    slam = driftlab.make_estimator("ekf-slam", rig)
    slam.update(driftlab.Sightings(0, "eye", ranges, bearings, range(landmarks)))
    seen = driftlab.Sightings(0, "eye", ranges[:sightings], bearings[:sightings], range(sightings))
    return median_ms(lambda: slam.update(seen))


def _floor_ms(landmarks: int, sightings: int) -> float:
    size = 3 + 2 * landmarks
    covariance, factor = np.eye(size, order="F"), np.ones((size, 2 * sightings), order="F")
    return median_ms(
        lambda: dgemm(-1, factor, factor, 1, covariance, trans_b=True, overwrite_c=True)
    )
