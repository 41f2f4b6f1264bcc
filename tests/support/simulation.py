"""Worlds, drives and checks of noise for the tests of the simulator."""

import math
from pathlib import Path

import numpy as np
from scipy import stats

from driftlab import Pose
from tests.support import readings_of
from worlds.config import load_world
from worlds.world import World


def load(name):
    return World(load_world(name, Path.cwd(), "test"))


def drive(robot):
    """The true poses, and where the odometry says that the robot has got to from the origin."""
    reckoned = Pose()
    for reading in readings_of(robot, "odometry"):
        reckoned = reckoned.compose(reading.motion)
    return robot.truth().trajectory.poses, reckoned


def commanded(seconds, drive="differential", **velocity):
    return {"drive": drive, "commands": [{"duration_s": seconds, **velocity}]}


def assert_gaussian(samples, mean, variance):
    """Two-sided tests of mean and variance, each at the 0.01 % level."""
    count = len(samples)
    assert abs(np.mean(samples) - mean) < 3.9 * math.sqrt(variance / count)
    low, high = stats.chi2.interval(0.9999, count - 1)
    assert low < (count - 1) * np.var(samples, ddof=1) / variance < high
