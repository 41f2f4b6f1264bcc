"""The Robotics Toolbox's EKF, fed with given odometry and sightings in place of its simulator's."""

import sys
import time

import numpy as np
from roboticstoolbox import EKF, Bicycle, LandmarkMap, RangeBearingSensor

work = dict(np.load(sys.argv[1]))
steps = iter(work["steps"])
sightings = ((row[:2], int(row[2])) for row in work["sightings"])

robot = Bicycle()
sensor = RangeBearingSensor(robot, LandmarkMap(work["landmarks"].T), covar=work["sighting_noise"])
robot.step = lambda **_: next(steps)
sensor.reading = lambda: next(sightings)
slam = EKF(
    robot=(robot, work["step_noise"]),
    sensor=(sensor, work["sighting_noise"]),
    P0=work["start_covariance"],
    animate=False,
    history=False,
)
seconds = []
for _ in work["steps"]:
    began = time.thread_time()
    slam.step()
    seconds.append(time.thread_time() - began)
np.savez(sys.argv[2], seconds=seconds, state=slam.x_est)
