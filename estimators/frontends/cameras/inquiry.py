"""Asks of a camera that does not have the robot whether one of its trails is the robot, and why."""

import math
from enum import Enum, IntEnum, auto
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.planar import Pose
from driftcore.sensors import CameraPose
from estimators.core.motion_kernels import ROBOT
from estimators.frontends.cameras.filter import NetworkFilter
from estimators.frontends.cameras.resection import Fit, Resection
from estimators.frontends.cameras.smoother import Smoother

GLIMPSE = 4
"""The marks that it takes to find the robot where it is sharply expected."""
_STRETCH = 16  # and, with this much motion, to find it anywhere else:
_STRETCH_M, _STRETCH_SIGMAS = 0.4, 15.0
_CURVE = 12  # the fewest marks that can give a camera a pose
_TILT_SIGMA = math.radians(3.0)  # a trail must fix a camera this well to give it a pose
_LEAST_ODDS = 7.0  # as a log: against a trail being somebody else
SURE_ODDS = 15.0
"""The log odds that it takes to call a camera calibrated, or to overrule one that is."""
_KNOCK = np.diag(np.repeat([0.03, math.radians(7)], 3) ** 2)
_SLIP = np.diag([0.4, 0.4, math.radians(15)]) ** 2
_ANYWHERE = np.diag([3.0, 3.0, 1.0]) ** 2


class Question(Enum):
    WHERE_IS_THE_CAMERA = auto()
    WHERE_IS_THE_ROBOT = auto()
    WHAT_HAS_CHANGED = auto()
    """Both have a pose."""
    WHICH_HAS_MOVED = auto()
    """They have disagreed. A rolled camera agrees again near its axis, so only a curve counts."""


class Cause(IntEnum):
    """From the least surprising on."""

    IN_VIEW = 0
    """The robot has come into view."""
    NEW_POSE = 1
    """The camera is at the fit's pose."""
    ROBOT_MOVED = 2
    CAMERA_MOVED = 3


class Finding(NamedTuple):
    cause: Cause
    fit: Fit
    carry: Pose = Pose()
    """What takes the end of the path to where the camera sees it."""


class Inquiry:
    def __init__(
        self,
        camera: int,
        smoother: Smoother,
        belief: NetworkFilter,
        *,
        may_replace: bool,
        is_vouched_for: bool,
        is_contradicted: bool,
    ) -> None:
        """A camera that is not calibrated may be given a new pose. The robot's pose is *vouched
        for* if another camera sees it there now, and *contradicted* if the last one did not."""
        self._index, self._smoother, self._belief = camera, smoother, belief
        self._camera, self._may_replace = smoother.camera(camera), may_replace
        self._is_vouched_for, self._is_contradicted = is_vouched_for, is_contradicted

    def glimpse(self, marks: Ints) -> Finding | None:
        """Whether a trail's last few marks are where the robot was expected."""
        fit = self._resection(marks[-GLIMPSE:]).near(self._camera, self._doubt())
        return fit and Finding(Cause.IN_VIEW, fit)

    def examine(self, trails: list[Ints], question: Question) -> Finding | None:
        """The best answer that any of the trails gives."""
        ask, least = {
            Question.WHERE_IS_THE_CAMERA: (self._of_new_camera, _CURVE),
            Question.WHERE_IS_THE_ROBOT: (self._of_lost_robot, _STRETCH),
            Question.WHAT_HAS_CHANGED: (self._of_known_camera, _STRETCH),
            Question.WHICH_HAS_MOVED: (self._overruling, _CURVE),
        }[question]
        findings = [ask(marks) for marks in trails if len(marks) >= least]
        sound = [finding for finding in findings if finding and finding.fit.odds > _LEAST_ODDS]
        return min(sound, key=lambda finding: (finding.cause, -finding.fit.odds), default=None)

    def _of_new_camera(self, marks: Ints) -> Finding | None:
        found = self._telling_end(marks)
        return found and Finding(Cause.NEW_POSE, found[1])

    def _of_lost_robot(self, marks: Ints) -> Finding | None:
        trail = self._stretch(marks[-2 * _STRETCH :])
        return self._displaced(trail, _ANYWHERE) if trail else None

    def _of_known_camera(self, marks: Ints) -> Finding | None:
        recent = self._stretch(marks[-_STRETCH:]) or self._stretch(marks[-4 * _STRETCH :])
        if recent is None:
            return None
        camera, doubt = self._camera, self._doubt()
        if carry := recent.onto_floor(camera):
            start = camera.moved_by(carry.inverse())
            if fit := recent.near(camera, 2 * doubt, start):  # a false alarm costs a calibration
                return Finding(Cause.IN_VIEW, fit, _between(fit.camera, camera))
        if finding := self._overruling(marks):
            return finding
        if carry is None:
            return None
        turned = recent.near(camera, doubt + _KNOCK)
        if not self._is_vouched_for and (self._is_contradicted or not turned):
            wide = doubt + self._carried(camera, _SLIP)
            if fit := recent.near(camera, wide, start):
                return Finding(Cause.ROBOT_MOVED, fit, _between(fit.camera, camera))
        return turned and Finding(Cause.CAMERA_MOVED, turned)

    def _overruling(self, marks: Ints) -> Finding | None:
        """A trail that curves as the path does is the robot, whatever else was believed."""
        trail, fit = self._telling_end(marks) or (None, None)
        if not (trail and fit) or fit.odds < (_LEAST_ODDS if self._may_replace else SURE_ODDS):
            return None
        if not self._may_replace and (as_believed := trail.near(self._camera, self._doubt())):
            return Finding(Cause.IN_VIEW, as_believed)
        displaced = None if self._is_vouched_for else self._displaced(trail, _ANYWHERE)
        if displaced and (
            self._is_contradicted or not trail.near(self._camera, self._doubt() + _KNOCK)
        ):
            return displaced
        return Finding(Cause.NEW_POSE, fit)

    def _displaced(self, trail: Resection, spread: Floats) -> Finding | None:
        if (carry := trail.onto_floor(self._camera)) is None:
            return None
        start = self._camera.moved_by(carry.inverse())
        own = self._belief.camera_covariance(self._index)
        turn = np.kron(np.eye(2), start.rotation @ self._camera.rotation.T)
        fit = trail.near(start, turn @ own @ turn.T + self._carried(start, spread))
        return fit and Finding(Cause.ROBOT_MOVED, fit, _between(fit.camera, self._camera))

    def _telling_end(self, marks: Ints) -> tuple[Resection, Fit] | None:
        """The trail, or an end of it if it began on somebody else, where that fixes a camera."""
        while len(marks) >= _CURVE and (trail := self._stretch(marks)):
            if fit := trail.anywhere():
                return (trail, fit) if fit.tilt_sigma < _TILT_SIGMA else None
            marks = marks[len(marks) // 2 :]
        return None

    def _stretch(self, marks: Ints) -> Resection | None:
        trail = self._resection(marks)
        return trail if trail.span_m > _STRETCH_M and trail.span_sigmas > _STRETCH_SIGMAS else None

    def _resection(self, marks: Ints) -> Resection:
        errors = self._belief.covariance[3:ROBOT, 3:ROBOT]
        return Resection(self._smoother, self._index, marks, errors)

    def _doubt(self) -> Floats:
        return self._belief.relative_covariance(self._index)

    def _carried(self, camera: CameraPose, robot_covariance: Floats) -> Floats:
        by_pose = self._belief.carried_along(camera.position)
        return by_pose @ robot_covariance @ by_pose.T


def _between(fitted: CameraPose, known: CameraPose) -> Pose:
    """The level motion that takes `fitted` nearest to `known`."""
    turn = known.rotation @ fitted.rotation.T
    yaw = math.atan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1])
    x, y, _ = known.position - fitted.moved_by(Pose(yaw=yaw)).position
    return Pose(float(x), float(y), yaw)
