"""`scan-fusion` on whole laser logs, with its loops closed and its path smoothed, against MRPT's
icp-slam and KISS-SLAM. No side's time includes reading the log."""

import itertools
import shutil
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import driftlab
from benchmarks import peers
from benchmarks.measure import DATA, Row
from benchmarks.races.scan_matching import VOXEL_M, Step, ask_kiss, ate, read_steps
from driftcore.arrays import Floats
from hardware.logs.carmen import read_corrected_path

# The range that MRPT takes for no return.
_NO_RETURN_M = 81.0


def rows() -> Iterator[Row]:
    for name, rig, steps, truth in _logs():
        times = np.array([scan.time for _, scan in steps])
        seconds, poses = _map(rig, steps, times)
        error = ate(times, poses, truth)
        answers = {"MRPT": _ask_mrpt(rig, steps)} if shutil.which("icp-slam") else {}
        answers["KISS-SLAM"] = ask_kiss("kiss_slam_mapping.py", rig, steps, VOXEL_M)
        for peer, theirs in answers.items():
            their_error = ate(times, theirs["positions"], truth)
            check = f"ATE {error:.2g} m, theirs {their_error:.2g} m"
            check += ": **less accurate**" * (error > their_error)
            what = f"laser SLAM, the whole {name} log, against {peer}"
            yield Row(what, seconds, float(theirs["seconds"]), "s", at_most=1, check=check)


def _logs() -> Iterator[tuple[str, driftlab.Rig, list[Step], driftlab.Trajectory]]:
    if (log := DATA / "carmen-mit-csail/mit-csail.clf").exists():
        yield "CSAIL", *read_steps(log), read_corrected_path(log.with_name("mit-cscail.log"))
    for log in sorted(DATA.glob("carmen-loops/*.clf.gz")):
        name = log.name.partition(".")[0]
        table = np.loadtxt(log.with_name(f"{name}-reference.txt"))
        yield f"`{name}`", *read_steps(log), driftlab.Trajectory.planar(table[:, 0], table[:, 1:])


def _map(rig: driftlab.Rig, steps: list[Step], times: Floats) -> tuple[float, Floats]:
    """The processor's seconds, and the smoothed poses."""
    slam = driftlab.make_estimator("scan-fusion", rig)
    began = time.thread_time()
    for odometry, scan in steps:
        slam.update(odometry)
        slam.update(scan)
        slam.estimate()
    smoothed = slam.smoothed_at(times)
    assert smoothed is not None
    return time.thread_time() - began, smoothed.poses


def _ask_mrpt(rig: driftlab.Rig, steps: list[Step]) -> dict[str, Any]:
    laser = rig.of_type(driftlab.Laser)["laser"]
    ranges = np.array([scan.ranges for _, scan in steps])
    is_return = (ranges > laser.min_range_m) & (ranges < laser.max_range_m)
    poses = itertools.accumulate((odometry.motion for odometry, _ in steps), driftlab.Pose.compose)
    return peers.ask(
        "mrpt_slam.py",
        bearings=steps[0][1].bearings,
        ranges=np.where(is_return, ranges, _NO_RETURN_M),
        odometry=[(*pose.compose(laser.mount.pose), *pose) for pose in poses],
    )
