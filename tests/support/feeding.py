"""Feeds an estimator by hand with simulated readings that a test has changed."""

import math

import driftlab
from driftlab import Pose


def feed(scenario, change=lambda reading: reading, name="mcl", seed=0, options=None, **keys):
    """The last estimate and the true pose, with each scan passed through `change`."""
    robot = driftlab.simulate(scenario, seed=seed, overrides={"duration_s": 4} | keys)
    mcl = driftlab.make_estimator(name, robot.rig, robot.prior, **options or {})
    for reading in robot.readings():
        mcl.update(change(reading) if reading.is_frame else reading)
    return mcl.estimate(), Pose(*robot.truth().trajectory.poses[-1])


def gap(pose, true):
    error = true.motion_to(pose)
    return math.hypot(error.x, error.y) + abs(error.yaw)
