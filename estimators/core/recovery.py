"""Recovery from motion that the motion sensor missed, by Bayesian choice among motion modes.

Without it, a gate would shut out every later measurement for good. A front end says how well a
reading fits under each mode. This module chooses, and inflates the filter's covariance.
"""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from estimators.core.state import POSE, State
from estimators.core.state_kernels import add_noise

Fit = TypeVar("Fit")

_SLIP_SHARE = 0.3  # of the reported travel, which slipping wheels may miss; empirical
_STALL_SHARE = 0.5  # the same over seconds, in which a robot may stand stuck: two sigmas; chosen
_LEAST_SLIP = 0.01, 0.005  # m and rad, which they may miss even at rest; empirical


class MotionMode(NamedTuple):
    log_prior: float
    """Of its happening just before any one reading."""
    sigma_m: float
    sigma_rad: float
    """The size of the motion that is missed."""

    @property
    def covariance(self) -> Floats:
        return np.diag([self.sigma_m**2, self.sigma_m**2, self.sigma_rad**2])


# The sizes are empirical, and are tested on the simulated slips and bumps and on the MIT CSAIL log.
NOMINAL = MotionMode(0.0, 0.0, 0.0)
SLIP = MotionMode(math.log(1e-2), 0.15, 0.12)
BUMP = MotionMode(math.log(1e-6), 0.4, 0.3)
KIDNAP = MotionMode(math.log(1e-3), 1.0, 0.5)
"""Its prior holds once the pose is contradicted, and its size is about a relocalized pose."""
ANYWHERE = MotionMode(KIDNAP.log_prior, 10.0, 1.8)
"""The same, with the size of a building and of any turn."""


def slip_over(motion: Pose) -> MotionMode:
    """`SLIP` in proportion to the motion, for a sensor that sees the pose many times a second."""
    shift = _SLIP_SHARE * math.hypot(motion.x, motion.y)
    turn = _SLIP_SHARE * abs(motion.yaw) + shift
    return MotionMode(SLIP.log_prior, shift + _LEAST_SLIP[0], turn + _LEAST_SLIP[1])


def slip_along(start: Pose, end: Pose, turned: float) -> Floats:
    """The covariance that slipping wheels give `end`, on a way from `start` with that much turning.

    A turn may have been missed anywhere on the way, and has then swung the rest of it.
    """
    x, y = end.x - start.x, end.y - start.y
    early, late, along = np.array([[-y, x, 1.0], [0.0, 0.0, 1.0], [x, y, 0.0]])
    turning = (np.outer(early, early) + np.outer(late, late)) * turned**2 / 2
    return _STALL_SHARE**2 * (turning + np.outer(along, along))


def select_mode(fits: Iterable[tuple[MotionMode, float, Fit]]) -> tuple[MotionMode, float, Fit]:
    """Of modes with the log evidence and the fit that each gave, the most probable."""
    return max(fits, key=lambda fit: fit[0].log_prior + fit[1])


def inflate(state: State, mode: MotionMode) -> None:
    """Allow for the motion that `mode` misses, in any direction."""
    add_noise(state.covariance, state.spans[POSE].start, mode.sigma_m, mode.sigma_rad)


def inflate_along(state: State, names: Sequence[Hashable], jumps: Floats) -> None:
    """Allow for jumps of some blocks. Each column of `jumps` is one sigma of one of them."""
    columns = state.columns(*names)
    state.covariance[columns[:, None], columns] += jumps @ jumps.T


def relocate(state: State, pose: Pose, covariance: Floats) -> None:
    """Move the robot to where a relocalization has found it, by a motion with that covariance."""
    span = state.spans[POSE]
    state.mean[span] = pose
    state.covariance[span, span] += covariance
