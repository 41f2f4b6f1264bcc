"""A step of `ekf-slam`: odometry, sightings and the estimate with its map."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsyrk

import driftlab
from benchmarks import peers
from benchmarks.measure import Row, agreement, median_ms
from driftcore.arrays import Floats

# The chosen workload: the motion of a step (m, m, rad), the noise of its distance and turn (m,
# rad), and the noise of a range and bearing (m, rad).
_STEP = driftlab.Twist(0.02, 0.0, 0.002)
_STEP_SIGMAS, _SIGHTING_SIGMAS = (0.002, 0.002), (0.1, 0.01)


class Drive(NamedTuple):
    """Round a circle, seeing the landmarks in turn."""

    landmarks: Floats
    steps: Floats
    """(n, 2) forward and turn, as reported."""
    sightings: Floats
    """(n, m, 3) range, bearing and id."""


def rows() -> Iterator[Row]:
    drive = made_drive(landmarks=100, sightings=1, steps=600)
    theirs = peers.ask(
        "toolbox_slam.py",
        **drive._replace(sightings=drive.sightings[:, 0])._asdict(),
        step_noise=np.diag(np.square(_STEP_SIGMAS)),
        sighting_noise=np.diag(np.square(_SIGHTING_SIGMAS)),
        start_covariance=driftlab.Prior().start_covariance,
    )
    seconds, ours = follow(drive)
    gap = np.abs(ours.positions - theirs["state"][3:].reshape(-1, 2)).max()
    yield Row(
        "EKF-SLAM, 100 landmarks, one sighting, against the Robotics Toolbox",
        1e3 * float(np.median(seconds[200:])),
        1e3 * float(np.median(theirs["seconds"][200:])),
        "ms",
        at_most=1 / 20,
        check=agreement("the maps differ by up to", gap, 0.05, "m"),
    )

    drive = made_drive(landmarks=1000, sightings=10, steps=260)
    seconds, ours = follow(drive)
    covariance, factor = np.eye(2003, order="F"), np.ones((2003, 20), order="F")
    error = np.linalg.norm(ours.positions - drive.landmarks, axis=1).mean()
    yield Row(
        "EKF-SLAM, 1,000 landmarks, ten sightings, against a rank-20 `dsyrk`",
        1e3 * float(np.median(seconds[200:])),
        median_ms(lambda: dsyrk(-1.0, factor, 1.0, covariance, overwrite_c=True)),
        "ms",
        at_most=3,
        check=agreement("the map is off by", error, 0.2, "m"),
    )


def made_drive(landmarks: int, sightings: int, steps: int) -> Drive:
    rng = np.random.default_rng(0)
    places = rng.uniform((-8, 14), (8, 20), (landmarks, 2))
    pose, seen = driftlab.Pose(), np.empty((steps, sightings, 3))
    for step in range(steps):
        pose = pose.compose(_STEP.arc())
        ids = (step * sightings + np.arange(sightings)) % landmarks
        x, y = pose.to_local(places[ids]).T
        seen[step] = np.column_stack([np.hypot(x, y), np.arctan2(y, x), ids])
    seen[..., :2] += rng.normal(0, _SIGHTING_SIGMAS, (steps, sightings, 2))
    return Drive(places, rng.normal((_STEP.forward, _STEP.turn), _STEP_SIGMAS, (steps, 2)), seen)


def follow(drive: Drive) -> tuple[list[float], driftlab.Landmarks]:
    """The seconds of each step, and the final map."""
    noise = dict(zip(("forward_m", "turn_rad"), _STEP_SIGMAS, strict=True))
    sigmas = dict(zip(("range_sigma_m", "bearing_sigma_rad"), _SIGHTING_SIGMAS, strict=True))
    sensors = {
        "wheels": {"kind": "odometry", "noise_per_second": noise},
        "camera": {"kind": "landmarks", "max_range_m": 30.0} | sigmas,
    }
    slam = driftlab.make_estimator("ekf-slam", driftlab.Rig.model_validate({"sensors": sensors}))
    seconds = []
    for stamp, ((forward, turn), seen) in enumerate(
        zip(drive.steps.tolist(), drive.sightings, strict=True)
    ):
        odometry = driftlab.Odometry(stamp, "wheels", driftlab.Twist(forward, 0.0, turn).arc(), 1.0)
        sightings = driftlab.Sightings(stamp, "camera", *seen.T)
        began = time.thread_time()
        slam.update(odometry)
        slam.update(sightings)
        landmarks = slam.estimate().landmarks
        seconds.append(time.thread_time() - began)
    assert landmarks is not None
    return seconds, landmarks
