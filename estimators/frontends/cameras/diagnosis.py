"""Re-acquisition by hypothesis tests: is one of a camera's tracklets the robot, and what moved?"""

import functools
import itertools
import math
from enum import Enum, IntEnum, auto
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.planar import Pose
from driftcore.sensors import CameraPose
from estimators.core.recovery import BUMP
from estimators.core.state import POSE
from estimators.frontends.cameras.camera_tracker import SHORTEST_TRACKLET, CameraTracker
from estimators.frontends.cameras.resection import Fit, Resection, tilt_sigma
from estimators.frontends.cameras.smoother import Smoother
from estimators.models.poses import attachment

# These are empirical, and are tested on the simulated room and building.
_LEAST_TO_SEARCH = 16  # observations, for re-acquisition away from the prediction
_LEAST_SPAN_M, _LEAST_SPAN_SIGMAS = 0.4, 15.0  # how far the robot and its blob must get for that
_LEAST_TO_PLACE = 12  # observations, to give a camera a pose
_TILT_SIGMA = math.radians(3.0)  # a tracklet must fix a camera this well to give it a pose
_LEAST_ODDS = 7.0  # the log odds that a tracklet is the robot, for it to be believed
SURE_ODDS = 15.0  # the log odds to call a camera calibrated, or to overrule one that is
_KNOCK = np.diag(np.repeat([0.03, math.radians(7)], 3) ** 2)  # m and rad; of a knocked camera
_ANYWHERE = np.diag([3.0, 3.0, 1.0]) ** 2  # m and rad; of a carried robot, about its fit


class Unknown(Enum):
    CAMERA_POSE = auto()
    ROBOT_POSE = auto()
    ASSOCIATION = auto()  # Both have a pose.
    FAULT = auto()
    """They have disagreed. A rolled camera agrees again near its axis, so only a curve counts."""


class Cause(IntEnum):
    """The likeliest comes first."""

    IN_VIEW = 0  # The robot has come into view.
    NEW_POSE = 1  # The camera is at the fit's pose.
    ROBOT_MOVED = 2
    CAMERA_MOVED = 3


class Diagnosis(NamedTuple):
    cause: Cause
    fit: Fit
    shift: Pose = Pose()
    """What takes the end of the path to where the camera sees it."""


class Diagnoser:
    def __init__(
        self, tracker: CameraTracker, smoother: Smoother, is_confirmed: bool, is_contradicted: bool
    ) -> None:
        """The robot's pose is confirmed if another camera sees it there now, and contradicted if
        the last one to look did not."""
        self._tracker, self._smoother, self._state = tracker, smoother, smoother.state
        self._camera, self._may_replace = smoother.camera(tracker.index), tracker.may_replace
        self._is_confirmed, self._is_contradicted = is_confirmed, is_contradicted

    def as_predicted(self, tracklets: list[Ints]) -> Diagnosis | None:
        """Whether some tracklet's last few observations are where the robot was predicted."""
        kept = self._smoother.observations
        newest = kept.rows[[ids[-1] - kept.first for ids in tracklets]]
        for ids in itertools.compress(tracklets, self._tracker.gate(self._state, newest)[2]):
            tracklet = Resection(self._smoother, ids[-SHORTEST_TRACKLET:])
            if fit := tracklet.near(self._camera, self._relative):
                return Diagnosis(Cause.IN_VIEW, fit)
        return None

    def best(self, tracklets: list[Ints], unknown: Unknown) -> Diagnosis | None:
        """The best diagnosis that any of the tracklets gives."""
        test, least = {
            Unknown.CAMERA_POSE: (self._of_new_camera, _LEAST_TO_PLACE),
            Unknown.ROBOT_POSE: (self._of_lost_robot, _LEAST_TO_SEARCH),
            Unknown.ASSOCIATION: (self._of_known_camera, _LEAST_TO_SEARCH),
            Unknown.FAULT: (self._by_shape, _LEAST_TO_PLACE),
        }[unknown]
        diagnoses = [test(ids) for ids in tracklets if len(ids) >= least]
        sound = [found for found in diagnoses if found and found.fit.odds > _LEAST_ODDS]
        return min(sound, key=lambda found: (found.cause, -found.fit.odds), default=None)

    def _of_new_camera(self, ids: Ints) -> Diagnosis | None:
        found = self._informative_end(ids)
        return found and Diagnosis(Cause.NEW_POSE, found[1])

    def _of_lost_robot(self, ids: Ints) -> Diagnosis | None:
        tracklet = self._long_enough(ids[-2 * _LEAST_TO_SEARCH :])
        return self._displaced(tracklet, _ANYWHERE) if tracklet else None

    def _of_known_camera(self, ids: Ints) -> Diagnosis | None:
        least = _LEAST_TO_SEARCH
        recent = self._long_enough(ids[-least:]) or self._long_enough(ids[-4 * least :])
        if recent is None:
            return None
        camera, covariance = self._camera, self._relative
        if shift := recent.onto_floor(camera):
            start = camera.moved_by(shift.inverse())
            # The prior is doubled, since a false alarm costs a calibration.
            if fit := recent.near(camera, 2 * covariance, start):
                return Diagnosis(Cause.IN_VIEW, fit, _between(fit.camera, camera))
        if found := self._by_shape(ids):
            return found
        if shift is None:
            return None
        turned = recent.near(camera, covariance + _KNOCK)
        if not self._is_confirmed and (self._is_contradicted or not turned):
            wide = covariance + self._attached(camera, BUMP.covariance)
            if fit := recent.near(camera, wide, start):
                return Diagnosis(Cause.ROBOT_MOVED, fit, _between(fit.camera, camera))
        return turned and Diagnosis(Cause.CAMERA_MOVED, turned)

    def _by_shape(self, ids: Ints) -> Diagnosis | None:
        """A tracklet that curves as the path does is the robot, whatever else was believed."""
        tracklet, fit = self._informative_end(ids) or (None, None)
        if not (tracklet and fit) or fit.odds < (_LEAST_ODDS if self._may_replace else SURE_ODDS):
            return None
        if not self._may_replace and (as_believed := tracklet.near(self._camera, self._relative)):
            return Diagnosis(Cause.IN_VIEW, as_believed)
        displaced = None if self._is_confirmed else self._displaced(tracklet, _ANYWHERE)
        if displaced and (
            self._is_contradicted or not tracklet.near(self._camera, self._relative + _KNOCK)
        ):
            return displaced
        return Diagnosis(Cause.NEW_POSE, fit)

    def _displaced(self, tracklet: Resection, covariance: Floats) -> Diagnosis | None:
        if (shift := tracklet.onto_floor(self._camera)) is None:
            return None
        start = self._camera.moved_by(shift.inverse())
        own = self._state.covariance_of(self._tracker.index)
        turn = np.kron(np.eye(2), start.rotation @ self._camera.rotation.T)
        fit = tracklet.near(start, turn @ own @ turn.T + self._attached(start, covariance))
        return fit and Diagnosis(Cause.ROBOT_MOVED, fit, _between(fit.camera, self._camera))

    def _informative_end(self, ids: Ints) -> tuple[Resection, Fit] | None:
        """The tracklet, or an end of it if it began on somebody else, where that fixes a camera."""
        while len(ids) >= _LEAST_TO_PLACE and (tracklet := self._long_enough(ids)):
            if fit := tracklet.anywhere():
                return (tracklet, fit) if tilt_sigma(fit.covariance) < _TILT_SIGMA else None
            ids = ids[len(ids) // 2 :]
        return None

    def _long_enough(self, ids: Ints) -> Resection | None:
        tracklet = Resection(self._smoother, ids)
        is_long = tracklet.span_m > _LEAST_SPAN_M and tracklet.span_sigmas > _LEAST_SPAN_SIGMAS
        return tracklet if is_long else None

    @functools.cached_property
    def _relative(self) -> Floats:
        """The camera's covariance, as it would be if the robot's pose were taken for exact."""
        jacobian = np.hstack([-self._attachment(self._camera), np.eye(6)])
        return jacobian @ self._state.covariance_of(POSE, self._tracker.index) @ jacobian.T

    def _attached(self, camera: CameraPose, robot_covariance: Floats) -> Floats:
        jacobian = self._attachment(camera)
        return jacobian @ robot_covariance @ jacobian.T

    def _attachment(self, camera: CameraPose) -> Floats:
        """(6, 3) how `camera` would move with the robot's x, y and yaw."""
        return np.eye(6)[:, [0, 1, 5]] @ attachment(self._state.pose, Pose(*camera.position[:2]))


def _between(fitted: CameraPose, known: CameraPose) -> Pose:
    """The level motion that takes `fitted` nearest to `known`."""
    turn = known.rotation @ fitted.rotation.T
    yaw = math.atan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1])
    x, y, _ = known.position - fitted.moved_by(Pose(yaw=yaw)).position
    return Pose(float(x), float(y), yaw)
