"""The measurement model of a satellite fix: the antenna's place, with a Gauss-Markov drift."""

import math
from collections.abc import Hashable

import numpy as np

from driftcore.geometry.planar import Pose
from driftcore.jit import Triple
from estimators.core.factors import Factors
from estimators.core.state import POSE, Values

DRIFT, DELAY, FRAME, SIZE = slice(0, 2), 2, slice(3, 6), 6
"""The parts of a receiver's block: its drift in sigmas, the error of its stamps, and the pose of
the filter's `pivot` in the plane of the fixes."""


def position(
    values: Values,
    block: Hashable,
    lever: Pose,
    velocity: Triple,
    pivot: tuple[float, float],
    measured: tuple[float, float],
    sigmas: tuple[float, float],
) -> Factors:
    """`velocity` is in the robot's axes, and `sigmas` are those of the noise and of the drift."""
    (x, y, yaw), (white, drift) = values[POSE].tolist(), sigmas
    drift_x, drift_y, late, frame_x, frame_y, turn = values[block].tolist()
    ahead, aside = velocity[0] - velocity[2] * lever.y, velocity[1] + velocity[2] * lever.x
    cos, sin = math.cos(yaw + turn), math.sin(yaw + turn)
    arm = lever.x + late * ahead, lever.y + late * aside
    arm_x, arm_y = cos * arm[0] - sin * arm[1], sin * arm[0] + cos * arm[1]
    c, s, x, y = math.cos(turn), math.sin(turn), x - pivot[0], y - pivot[1]
    east, north = c * x - s * y + arm_x, s * x + c * y + arm_y
    jacobian = (
        (c, -s, -arm_y, drift, 0.0, cos * ahead - sin * aside, 1.0, 0.0, -north),
        (s, c, arm_x, 0.0, drift, sin * ahead + cos * aside, 0.0, 1.0, east),
    )
    residual = (
        measured[0] - frame_x - east - drift * drift_x,
        measured[1] - frame_y - north - drift * drift_y,
    )
    columns = values.columns(POSE, block)[None]
    return Factors(columns, np.array([jacobian]) / white, np.array([residual]) / white)
