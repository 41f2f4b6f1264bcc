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
_COURSE_SIGMAS = 4.0  # the way from which, with no odometry, the course gives the heading
_HEARING_S = 1.0  # for which a search for the start waits for sensors that are still to be heard


class PoseSearch:
    """An `Alignment` that says when its pose is good enough for a filter."""

    def __init__(self, state: State, wheels: Wheels, keeps_heading: bool = False) -> None:
        """With no odometry, the heading is that of the course, unless it `keeps_heading`."""
        self._state, self._wheels, self._keeps_heading = state, wheels, keeps_heading
        self.restart()

    def restart(self) -> None:
        self._alignment = Alignment()
        self._first: tuple[float, Fit] | None = None
        self._best: tuple[Fit, Pose] | None = None
        self.speed = 0.0
        """That of the course."""

    @property
    def has_guess(self) -> bool:
        return self._best is not None

    @property
    def has_position(self) -> bool:
        return self._best is not None and self._best[0].is_unimodal

    def add(self, time: float, *clues: Clue, is_due: bool = True) -> Fit | None:
        alignment, is_coasting = self._alignment, not self._wheels.are_in_use
        for clue in clues:
            alignment.add(clue, self._state.pose, time)
        if is_coasting:
            alignment.forget_before(time - _UNMEASURED_S)
        if not (is_due and alignment.is_due):
            return None
        if not (fit := alignment.fit(_UNMEASURED_M_S * is_coasting)):
            return None
        self._best = fit, self._state.pose
        if fit.is_unimodal and fit.covariance[2, 2] < _SHARP_RAD**2:
            return fit._replace(covariance=_WIDENING * fit.covariance)
        if not (is_coasting and fit.is_unimodal):
            return None
        yaw = self._state.pose.yaw if self._keeps_heading else self._course(time, fit)
        if yaw is None:
            return None
        covariance = np.diag([0.0, 0.0, _SHARP_RAD**2])
        covariance[:2, :2] = fit.covariance[:2, :2]
        return fit._replace(pose=fit.pose._replace(yaw=yaw), covariance=_WIDENING * covariance)

    def guess(self, pose: Pose) -> tuple[Pose, Floats]:
        """The best fit so far, carried on to the dead-reckoned `pose`."""
        assert self._best
        fit, then = self._best
        moved = fit.pose.compose(then.motion_to(pose))
        jacobian = attachment(fit.pose, moved)
        # With an uncertain heading, the mean of the places that it may lead to is nearer.
        (x, y, _), share = fit.pose, math.exp(-fit.covariance.item(2, 2) / 2)
        mean = Pose(x + share * (moved.x - x), y + share * (moved.y - y), moved.yaw)
        return mean, jacobian @ fit.covariance @ jacobian.T

    def _course(self, time: float, fit: Fit) -> float | None:
        if not self._first or fit.scatter < self._first[1].scatter / 2:
            self._first = time, fit
        (then, first), (x, y, _) = self._first, fit.pose
        east, north = x - first.pose.x, y - first.pose.y
        if time <= then or math.hypot(east, north) < _COURSE_SIGMAS * (fit.scatter + first.scatter):
            return None
        self.speed = math.hypot(east, north) / (time - then)
        return math.atan2(north, east)


class Locator:
    def __init__(
        self, state: State, wheels: Wheels, monitor: VotingMonitor, is_located: bool
    ) -> None:
        self._state, self._wheels, self._monitor = state, wheels, monitor
        self.is_located = is_located
        """Whether the state is in the given frame."""
        self.awaits_north = False
        """Whether the frame is still to be turned by the first heading that is measured."""
        self.search = PoseSearch(state, wheels)
        self.unheard: set[str] = set()
        """The sensors that could give a clue to the start, and have not yet."""
        self._began_at, self._doubts = math.inf, dict[str, PoseSearch]()
        self.on_move: Callable[[Pose, float], None] = lambda change, speed: None
        """It is told of a change of frame, and of the speed that a search has found, or NaN."""

    def offer(self, reading: Reading, *clues: Clue) -> Fit | None:
        """Take clues to the start. It returns the fit that they have completed, if any."""
        is_due = not self.is_listening(reading)
        if not (clues and (fit := self.search.add(reading.time, *clues, is_due=is_due))):
            return None
        self._move_frame(fit.pose, fit.covariance, self.search.speed)
        return fit

    def is_listening(self, reading: Reading) -> bool:
        """Whether other sensors may still have something to say about the start."""
        self.unheard.discard(reading.sensor)
        self._began_at = min(self._began_at, reading.time)
        return bool(self.unheard) and reading.time - self._began_at < _HEARING_S

    def check(self, reading: Reading, clue: Callable[[], Clue]) -> bool:
        """Search for the robot while a sensor's readings are often rejected. Was it moved?"""
        name, monitor = reading.sensor, self._monitor
        if name not in self._doubts and monitor.is_faulty(name):
            self._doubts[name] = PoseSearch(self._state, self._wheels, keeps_heading=True)
        if name not in self._doubts or monitor.is_sound(name):
            self._doubts.pop(name, None)
            return False
        fit = self._doubts[name].add(reading.time, clue())
        return bool(fit and self.place(reading, fit.pose, fit.covariance))

    def place(self, reading: Reading, pose: Pose, covariance: Floats) -> bool:
        """Put the robot where a search has found it, unless other sensors object."""
        if not self.is_located:
            self._move_frame(pose, covariance, math.nan)
        elif self._monitor.may_move(reading, self._state.pose.motion_to(pose)):
            self._state.assign(POSE, pose, covariance)
            self._doubts.clear()
            self._monitor.forgive(reading.sensor)
        else:
            self._doubts.pop(reading.sensor, None)
            return False
        return True

    def turn_to(self, yaw: float) -> None:
        """Turn a frame that nobody gave, so that the robot has that heading, roughly."""
        pose, covariance = self._state.pose._replace(yaw=yaw), np.diag([1e-8, 1e-8, _SHARP_RAD**2])
        self.on_move(frames.anchor(self._state, pose, covariance), math.nan)
        self.search.restart()
        self.awaits_north = False

    def _move_frame(self, pose: Pose, covariance: Floats, speed: float) -> None:
        self.is_located = True
        self.on_move(frames.anchor(self._state, pose, covariance), speed)
