"""`scan-fusion` on the MIT CSAIL log: odometry, a scan and the estimate, against KISS-ICP."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import driftlab
from benchmarks import peers
from benchmarks.measure import DATA, Row, agreement
from driftcore.arrays import Floats
from driftcore.geometry.planar import fit_rigid
from hardware.logs.carmen import read_corrected_path
from hardware.logs.formats import open_log

# The chosen size of KISS-ICP's voxels.
VOXEL_M = 0.3
# The first steps are not timed, since the kernels are loaded in them.
_WARM_UP = 10

Step = tuple[driftlab.Odometry, driftlab.RangeScan]


def rows() -> Iterator[Row]:
    log, corrected = (DATA / "carmen-mit-csail" / n for n in ("mit-csail.clf", "mit-cscail.log"))
    if not (log.exists() and corrected.exists()):
        return
    rig, steps = read_steps(log)
    theirs = ask_kiss("kiss_icp_odometry.py", rig, steps, VOXEL_M)
    times, truth = np.array([scan.time for _, scan in steps]), read_corrected_path(corrected)
    their_error = ate(times, theirs["poses"], truth)
    for what, close_loops in ("scan matching", False), ("the same with loop closure", True):
        seconds, poses = follow(rig, steps, close_loops)
        our_error = ate(times, poses, truth)
        yield Row(
            f"{what}, the CSAIL log, mean of a scan, against KISS-ICP",
            1e3 * float(np.mean(seconds[_WARM_UP:])),
            1e3 * float(np.mean(theirs["seconds"][_WARM_UP:])),
            "ms",
            at_most=1,
            check=agreement("our path is off by", our_error, 1, "m"),
        )
        yield Row(
            f"{what}, the CSAIL log, ATE, against KISS-ICP",
            our_error,
            their_error,
            "m",
            at_most=0.5,
            check=agreement("its path is off by", their_error, 5, "m"),
        )


def read_steps(log: Path) -> tuple[driftlab.Rig, list[Step]]:
    with open_log(log, {}, "the race") as source:
        rig, readings = source.rig, list(source.readings())
    motions = [reading for reading in readings if isinstance(reading, driftlab.Odometry)]
    scans = [reading for reading in readings if isinstance(reading, driftlab.RangeScan)]
    return rig, list(zip(motions, scans, strict=True))


def follow(rig: driftlab.Rig, steps: list[Step], close_loops: bool) -> tuple[list[float], Floats]:
    """The seconds of each step, and the pose after it."""
    fusion = driftlab.make_estimator("scan-fusion", rig, close_loops=close_loops)
    seconds, poses = [], []
    for odometry, scan in steps:
        began = time.thread_time()
        fusion.update(odometry)
        fusion.update(scan)
        poses.append(fusion.estimate().pose)
        seconds.append(time.thread_time() - began)
    return seconds, np.array(poses)


def ask_kiss(script: str, rig: driftlab.Rig, steps: list[Step], voxel_m: float) -> dict[str, Any]:
    """It is given points in the robot's frame, and is not charged for making them."""
    laser = rig.of_type(driftlab.Laser)["laser"]
    clouds = []
    for _, scan in steps:
        ranges, bearings = scan.returns(laser.min_range_m, laser.max_range_m)
        points = ranges[:, None] * np.column_stack([np.cos(bearings), np.sin(bearings)])
        clouds.append(laser.mount.pose.to_world(points))
    return peers.ask(
        script,
        motions=[odometry.motion for odometry, _ in steps],
        points=np.concatenate(clouds),
        ends=np.cumsum([len(cloud) for cloud in clouds]),
        max_range_m=laser.max_range_m,
        voxel_m=voxel_m,
    )


def ate(times: Floats, poses: Floats, truth: driftlab.Trajectory) -> float:
    covered = truth.covers(times)
    points, true_points = poses[covered, :2], truth.at(times[covered]).positions[:, :2]
    misses = fit_rigid(points, true_points).to_world(points) - true_points
    return float(np.sqrt(np.mean(np.sum(misses**2, axis=1))))
