"""The measurement model of a satellite fix: the antenna's place, with a Gauss-Markov drift."""

import math
from collections.abc import Hashable

import numpy as np

from driftcore.arrays import Floats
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
    sigmas: tuple[float, float, float],
) -> Factors:
    """`velocity` is in the robot's axes, and `sigmas` are those of the noise, of the drift, and
    of the jitter of the stamp in seconds."""
    (x, y, yaw), (white, drift, jitter) = values[POSE].tolist(), sigmas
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
    # The jitter adds noise along the way that the antenna moves.
    way_x, way_y, speed = jacobian[0][5], jacobian[1][5], math.hypot(ahead, aside) + 1e-12
    less = (1 / white - 1 / math.hypot(white, jitter * speed)) / speed**2
    across = -less * way_x * way_y
    whitener = np.array(
        ((1 / white - less * way_x**2, across), (across, 1 / white - less * way_y**2))
    )
    slopes, gaps = whitener.dot(jacobian), whitener.dot(residual)
    return Factors(values.columns(POSE, block)[None], slopes[None], gaps[None])


def residuals(
    lever: Pose, pivot: tuple[float, float], courses: Floats, numbers: Floats, raw: Floats
) -> Floats:
    """The same for many, along the way that the antenna moves and across it.

    `raw` has the places, the velocities and the sigmas. `courses` are the robot's rough headings in
    the plane. Vectors are complex numbers here.
    """
    x, y, yaw, drift_x, drift_y, late, frame_x, frame_y, turn = numbers
    east, north, forward, left, rate, white, drift, jitter = raw
    arm = complex(lever.x, lever.y)
    way = forward + 1j * (left + rate * arm)
    antenna = x - pivot[0] + 1j * (y - pivot[1]) + np.exp(1j * yaw) * (arm + late * way)
    gap = east - frame_x - drift * drift_x + 1j * (north - frame_y - drift * drift_y)
    gap = (gap - np.exp(1j * turn) * antenna) * np.exp(-1j * (courses + np.angle(way)))
    return np.array([gap.real / np.hypot(white, jitter * np.abs(way)), gap.imag / white])
