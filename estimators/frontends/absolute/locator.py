"""Global localization for a Kalman filter: finding the start, and the robot again after a loss.

Until the start is found, the filter runs in a frame of its own, and the aids that need the given
frame hand in clues. Then the whole state is moved into that frame.
"""

import math
from collections.abc import Callable

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from driftcore.sensors import Reading
from estimators.core import frames
from estimators.core.state import POSE, State
from estimators.core.voting import VotingMonitor
from estimators.frontends.absolute.alignment import Alignment, Clue, Fit
from estimators.models.poses import attachment
from estimators.models.wheels import Wheels

# These are chosen.
_SHARP_RAD = 0.15  # the sigma of a heading from which an extended Kalman filter converges
_WIDENING = 2.0**2  # of a fit's covariance, since the filter may meet the same errors again
_UNMEASURED_M_S, _UNMEASURED_S = 1.0, 2.0  # with no odometry: the speed allowed for, and how long
_COURSE_SIGMAS = 6.0  # the way from which, with no odometry, the course gives the heading


class PoseSearch:
    """An `Alignment` that says when its pose is good enough for a filter."""

    def __init__(self, state: State, wheels: Wheels) -> None:
        self._state, self._wheels = state, wheels
        self.restart()

    def restart(self) -> None:
        self._alignment = Alignment()
        self._first: tuple[float, Fit] | None = None
        self._best: tuple[Fit, Pose] | None = None
        self.speed = 0.0
        """With no odometry, that of the course."""

    @property
    def has_guess(self) -> bool:
        return self._best is not None

    @property
    def has_position(self) -> bool:
        return self._best is not None and self._best[0].is_unimodal

    def add(self, time: float, *clues: Clue, likely_yaw: float | None = None) -> Fit | None:
        alignment, is_coasting = self._alignment, not self._wheels.are_in_use
        for clue in clues:
            alignment.add(clue, self._state.pose, time)
        if is_coasting:
            alignment.forget_before(time - _UNMEASURED_S)
        if not (alignment.is_due or is_coasting):
            return None
        if not (fit := alignment.fit(_UNMEASURED_M_S * is_coasting, likely_yaw)):
            return None
        self._best = fit, self._state.pose
        if fit.is_unimodal and fit.covariance[2, 2] < _SHARP_RAD**2:
            return fit._replace(covariance=_WIDENING * fit.covariance)
        return self._along_course(time, fit) if is_coasting and fit.is_unimodal else None

    def guess(self, pose: Pose) -> tuple[Pose, Floats]:
        """The best fit so far, carried on to the dead-reckoned `pose`."""
        assert self._best
        fit, then = self._best
        moved = fit.pose.compose(then.motion_to(pose))
        jacobian = attachment(fit.pose, moved)
        return moved, jacobian @ fit.covariance @ jacobian.T

    def _along_course(self, time: float, fit: Fit) -> Fit | None:
        if not self._first or fit.scatter < self._first[1].scatter / 2:
            self._first = time, fit
        (then, first), (x, y, _) = self._first, fit.pose
        east, north = x - first.pose.x, y - first.pose.y
        if time <= then or math.hypot(east, north) < _COURSE_SIGMAS * (fit.scatter + first.scatter):
            return None
        self.speed, covariance = math.hypot(east, north) / (time - then), np.zeros((3, 3))
        covariance[:2, :2], covariance[2, 2] = fit.covariance[:2, :2], _SHARP_RAD**2
        pose = Pose(x, y, math.atan2(north, east))
        return fit._replace(pose=pose, covariance=_WIDENING * covariance)


class Locator:
    def __init__(
        self, state: State, wheels: Wheels, monitor: VotingMonitor, is_located: bool
    ) -> None:
        self._state, self._wheels, self._monitor = state, wheels, monitor
        self.is_located = is_located
        """Whether the state is in the given frame."""
        self.search = PoseSearch(state, wheels)
        self._doubts: dict[str, PoseSearch] = {}
        self.on_move: Callable[[Pose], None] = lambda change: None
        self.on_course: Callable[[float], None] = lambda speed: None
        """They are told of the change of frame, and of a speed that a search has found."""

    def offer(self, reading: Reading, *clues: Clue) -> Fit | None:
        """Take clues to the start. It returns the fit that they have completed, if any."""
        if not clues or self.is_located or not (fit := self.search.add(reading.time, *clues)):
            return None
        self.place(reading, fit.pose, fit.covariance)
        self._tell_speed(self.search)
        return fit

    def doubt(self, reading: Reading, clue: Clue) -> bool:
        """Take a clue from a sensor whose readings are mostly rejected. Was the robot moved?"""
        if reading.sensor not in self._doubts:
            self._doubts[reading.sensor] = PoseSearch(self._state, self._wheels)
        search = self._doubts[reading.sensor]
        fit = search.add(reading.time, clue, likely_yaw=self._state.pose.yaw)
        if not (fit and self.place(reading, fit.pose, fit.covariance)):
            return False
        self._tell_speed(search)
        return True

    def turn_to(self, yaw: float) -> None:
        """Turn a frame that nobody gave, so that the robot has that heading, roughly."""
        pose = self._state.pose._replace(yaw=yaw)
        self.on_move(frames.anchor(self._state, pose, np.diag([1e-8, 1e-8, _SHARP_RAD**2])))
        self.search.restart()

    def trust(self, sensor: str) -> None:
        self._doubts.pop(sensor, None)

    def place(self, reading: Reading, pose: Pose, covariance: Floats) -> bool:
        """Put the robot where a search has found it, unless other sensors object."""
        state = self._state
        if not self.is_located:
            self.is_located = True
            self.on_move(frames.anchor(state, pose, covariance))
        elif self._monitor.may_move(reading, state.pose.motion_to(pose)):
            state.assign(POSE, pose, covariance)
            self._doubts.clear()
        else:
            return False
        self._monitor.forgive(reading.sensor)
        return True

    def _tell_speed(self, search: PoseSearch) -> None:
        if not self._wheels.are_in_use:
            self.on_course(search.speed)
