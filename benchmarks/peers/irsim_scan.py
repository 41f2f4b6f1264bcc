"""ir-sim's 2D lidar among walls and discs, from a robot at rest."""

import json
import sys
import time
from pathlib import Path

import irsim
import numpy as np

work = dict(np.load(sys.argv[1]))
lidar = {"name": "lidar2d", "range_max": 30, "number": int(work["beams"])}
lidar |= {"angle_range": float(work["fov_rad"]), "noise": False}
robot = {"kinematics": {"name": "diff"}, "shape": {"name": "circle", "radius": 0.2}}
robot |= {"state": work["pose"].tolist(), "sensors": [lidar]}
obstacles = [
    {"shape": {"name": "linestring", "vertices": ends}, "state": [0, 0, 0]}
    for ends in work["walls"].reshape(-1, 2, 2).tolist()
]
obstacles += [
    {"shape": {"name": "circle", "radius": radius}, "state": [x, y, 0]}
    for x, y, radius in work["discs"].tolist()
]
world = {"world": {"width": 20, "height": 20}, "robot": [robot], "obstacle": obstacles}
Path("world.yaml").write_text(json.dumps(world))
environment = irsim.make("world.yaml", display=False, disable_all_plot=True, log_level="ERROR")
environment.step()

sensor, seconds = environment.robot.lidar, []
for _ in range(60):
    began = time.thread_time()
    sensor.step(environment.robot.state[:3])
    seconds.append(time.thread_time() - began)
np.savez(sys.argv[2], seconds=seconds, ranges=sensor.range_data)
