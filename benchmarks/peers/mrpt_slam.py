"""MRPT's icp-slam on a laser log, with the settings of its own demonstration.

Its time is the processor's, less that of a run which reads the same log and matches nothing.
"""

import resource
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

# The configuration file of icp-slam, without the windows and the snapshots.
_SETTINGS = """
[ICP]
maxIterations = 80
minAbsStep_trans = 1e-6
minAbsStep_rot = 1e-6
thresholdDist = 0.3
thresholdAng_DEG = 5
ALFA = 0.8
smallestThresholdDist = 0.05
onlyUniqueRobust = true
ICP_algorithm = icpClassic
corresponding_points_decimation = 5
[MappingApplication]
rawlog_file = drive.rawlog
rawlog_offset = 0
logOutput_dir = out
LOG_FREQUENCY = 1000000
SAVE_3D_SCENE = 0
SAVE_POSE_LOG = 0
CAMERA_3DSCENE_FOLLOWS_ROBOT = 0
SHOW_PROGRESS_3D_REAL_TIME = 0
localizationLinDistance = {0}
localizationAngDistance = {1}
insertionLinDistance = {2}
insertionAngDistance = {3}
minICPgoodnessToAccept = 0.4
matchAgainstTheGrid = 0
pointsMap_count = 1
[MappingApplication_pointsMap_00_insertOpts]
minDistBetweenLaserPoints = 0.05
fuseWithExisting = false
isPlanarMap = 1
"""


def run(*words: str) -> float:
    """The processor's seconds."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(words, stdin=subprocess.DEVNULL, stderr=subprocess.STDOUT, check=True)
    return float(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)


def write_log(work: Any) -> None:
    first, last = work["bearings"][[0, -1]]
    count = len(work["bearings"])
    head = f"ROBOTLASER1 3 {first} {last - first} {(last - first) / (count - 1)} 80 0.01 0 {count}"
    with Path("drive.log").open("w") as log:
        for step, (ranges, poses) in enumerate(zip(work["ranges"], work["odometry"], strict=True)):
            stamp = (step + 1) * 10**11  # Its reader takes this for tenths of a second.
            print(head, *ranges, 0, *poses, 0, 0, 0, 0, 0, stamp, "robot", step, file=log)
    run("carmen2rawlog", "-q", "-i", "drive.log", "-o", "drive.rawlog")


def slam(*distances: float) -> float:
    Path("settings.ini").write_text(_SETTINGS.format(*distances))
    return run("icp-slam", "settings.ini", "drive.rawlog")


if __name__ == "__main__":
    write_log(dict(np.load(sys.argv[1])))
    idle, seconds = slam(1e9, 1e9, 1e9, 1e9), slam(0.2, 5, 1.2, 45)
    # It has a row after each odometry and after each scan.
    positions = np.loadtxt("out/log_estimated_path.txt")[1::2, 1:3]
    np.savez(sys.argv[2], seconds=seconds - idle, positions=positions)
