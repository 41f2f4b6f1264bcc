"""MRPT's pf-localization on a grid and a laser log, timed by its own clock around each step."""

import gzip
import math
import re
import struct
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

# The configuration file of pf-localization.
_SETTINGS = """
[LocalizationExperiment]
rawlog_file = drive.rawlog
map_file = map.gridmap.gz
logOutput_dir = out
particles_count = {particles}
3DSceneFrequency = -1
init_PDF_mode = 1
init_PDF_min_x = {low[0]}
init_PDF_max_x = {high[0]}
init_PDF_min_y = {low[1]}
init_PDF_max_y = {high[1]}
init_PDF_min_yaw_deg = {low[2]}
init_PDF_max_yaw_deg = {high[2]}
[DummyOdometryParams]
minStdXY = 0.02
minStdPHI = 1
[PF_options]
PF_algorithm = pfStandardProposal
resamplingMethod = prSystematic
adaptiveSampleSize = 0
BETA = 0.5
sampleSize = {particles}
[KLD_options]
[MetricMap]
occupancyGrid_count = 1
"""


def run(*words: object) -> str:
    line = list(map(str, words))
    return subprocess.check_output(line, stdin=subprocess.DEVNULL, text=True, errors="replace")


def write_map(work: Any) -> None:
    cells, resolution = work["cells"], float(work["resolution"])
    shades = np.select([cells >= 65, cells >= 0], [0, 255], 127).astype(np.uint8)
    height, width = cells.shape
    Path("map.pgm").write_bytes(f"P5 {width} {height} 255\n".encode() + shades[::-1].tobytes())
    column, row = -work["corner"] / resolution
    run(
        "image2gridmap",
        "-i",
        "map.pgm",
        "-o",
        "map.gridmap.gz",
        "-r",
        resolution,
        "--px",
        column,
        "--py",
        row,
    )

    # The map's file overrules the settings, and says to weigh one beam in five.
    file = Path("map.gridmap.gz")
    stored = gzip.decompress(file.read_bytes())
    # The fields are sigma, the hit and random weights, the range and the stride.
    default = struct.pack("<4fI", 0.35, 0.95, 0.05, 81.0, 5)
    assert stored.count(default) == 1, "this MRPT stores its likelihood's options in another way"
    every_beam = struct.pack("<4fI", 0.1, 0.95, 0.05, 81.0, 1)
    file.write_bytes(gzip.compress(stored.replace(default, every_beam)))


def write_log(work: Any) -> None:
    first, last = work["bearings"][[0, -1]]
    count = len(work["bearings"])
    head = f"ROBOTLASER1 3 {first} {last - first} {(last - first) / (count - 1)} 80 0.01 0 {count}"
    with Path("drive.log").open("w") as log:
        for step, (ranges, poses) in enumerate(zip(work["ranges"], work["odometry"], strict=True)):
            print(head, *ranges, 0, *poses, 0, 0, 0, 0, 0, step, "robot", step, file=log)
    run("carmen2rawlog", "-q", "-i", "drive.log", "-o", "drive.rawlog")


def main() -> None:
    work = dict(np.load(sys.argv[1]))
    write_map(work)
    write_log(work)
    start, reach = work["start"] * (1, 1, 180 / math.pi), np.array([0.03, 0.03, 1])
    settings = _SETTINGS.format(particles=work["particles"], low=start - reach, high=start + reach)
    Path("settings.ini").write_text(settings)
    said = run("pf-localization", "settings.ini", "drive.rawlog")
    np.savez(
        sys.argv[2],
        step_ms=np.array(re.findall(r"Done in ([\d.]+)ms", said), float),
        positions=np.array(re.findall(r"PDF estimation: \((\S+?),(\S+?),", said), float),
    )


if __name__ == "__main__":
    main()
