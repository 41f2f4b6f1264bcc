"""Fits a camera to one trail of blobs, on the assumption that the trail is the robot.

The path is held at its last pose and bends behind it as odometry may, which correlates the
residuals. What is believed of the camera beforehand is all that sets one hypothesis from another.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np
from scipy.linalg.lapack import dposv
from scipy.special import chdtri

from driftcore.arrays import Floats, Ints
from driftcore.geometry.planar import Pose, fit_rigid
from driftcore.sensors import CameraPose
from estimators.frontends.cameras import kernels
from estimators.frontends.cameras.smoother import Smoother
from estimators.frontends.cameras.trails import as_passer_by

_MOST_MARKS = 30
_REJECTION_CHANCE = 0.002
_HOPELESS = 8.0  # times the limit on chi-square
_STRAY_SIGMAS, _STRAY_SHARE = 4.0, 0.15  # so many may be somebody else's, or merged with them
_RIVAL_ODDS = 6.0
_UPSIDE_DOWN_ODDS = 22.0  # such cameras exist, but far more often it is an upright one's twin
_LEAST_BEND_SIGMAS = 1.15  # of a trail from its best straight line; noise alone gives 1
_LEAST_HEIGHT_M = 0.4  # of a camera above the target
_STRAY_VARIANCE = 1e4
_VAGUE_INFORMATION = np.eye(6) / np.repeat([8.0, 0.7], 3) ** 2  # m and rad


class Fit(NamedTuple):
    camera: CameraPose
    covariance: Floats
    odds: float
    """The log of how much likelier the trail is as the robot than as anybody else."""
    marks: Ints
    """The ids of those that it rests on."""

    @property
    def tilt_sigma(self) -> float:
        return tilt_sigma(self.covariance)


def tilt_sigma(covariance: Floats) -> float:
    """The doubt about a camera's turn about the worst level axis. It owes nothing to the drift of
    the frame, and a straight run leaves it unbounded."""
    (a, b), (_, c) = covariance[3:5, 3:5]
    return math.sqrt((a + c) / 2 + math.hypot((a - c) / 2, b))


class Resection:
    def __init__(self, smoother: Smoother, camera: int, marks: Ints, errors: Floats) -> None:
        """`marks` are ids, and `errors` the covariance of the odometry's constant errors."""
        picks = np.linspace(0, len(marks) - 1, min(len(marks), _MOST_MARKS)).round().astype(int)
        self._ids, self._path, self._errors = marks[picks], smoother.path, errors
        self._nodes = smoother.marks.nodes[self._ids - smoother.marks.first]
        self._marks = smoother.marks.rows[self._ids - smoother.marks.first]
        self._frames = smoother.marks.frames[self._ids - smoother.marks.first]
        self._poses = smoother.path.poses[self._nodes - smoother.path.first]
        self._target = smoother.targets[camera][None]
        arms = (self._marks[:, 0] + 1j * self._marks[:, 1]) * np.exp(1j * self._poses[:, 2])
        self._places = self._poses[:, :2] + np.column_stack([arms.real, arms.imag])
        self._trail = self._marks[:, 2:4] * self._marks[:, [4, 7]].mean(axis=0)  # in sigmas
        self._drift: Floats | None = None

    @property
    def span_m(self) -> float:
        """How far the target got."""
        return math.hypot(*np.ptp(self._places, axis=0))

    @property
    def span_sigmas(self) -> float:
        """How far the blob got."""
        return math.hypot(*np.ptp(self._trail, axis=0))

    def onto_floor(self, camera: CameraPose) -> Pose | None:
        """The motion that lays the path on the trail, as `camera` sees that on the floor; None if
        the two are nowhere near the same size."""
        rays = np.column_stack([self._marks[:, 2:4], np.ones(len(self._marks))]) @ camera.rotation.T
        with np.errstate(divide="ignore", invalid="ignore"):
            reaches = (self._target[0, 0] - camera.position[2]) / rays[:, 2:]
        if not np.all((reaches > 0) & (reaches < 1e3)):
            return None
        places = camera.position[:2] + reaches * rays[:, :2]
        is_alike = 0.4 * self.span_m < math.hypot(*np.ptp(places, axis=0)) < 2.5 * self.span_m
        return fit_rigid(self._places, places) if is_alike else None

    def near(
        self, camera: CameraPose, covariance: Floats, start: CameraPose | None = None
    ) -> Fit | None:
        """The fit of a camera that is believed to be there, if the trail bears that out."""
        return self._fit(start or camera, camera, np.asarray(np.linalg.inv(covariance), float))

    def anywhere(self) -> Fit | None:
        """The fit of an unknown camera that looks down on the path, if there is just one."""
        centred = self._trail - self._trail.mean(axis=0)
        (a, b), (_, c) = (centred.T @ centred / (len(centred) - 1)).tolist()
        if (a + c) / 2 - math.hypot((a - c) / 2, b) < _LEAST_BEND_SIGMAS**2:
            return None
        fits = [fit for start in self._starts() if (fit := self._fit(start))]
        if fits and (twin := self._fit(self._twin(fits[0].camera))):
            fits.append(twin)
        found = sorted(filter(self._is_above, fits), key=lambda fit: -fit.odds)
        for rival in found[1:]:
            offset = _offset(found[0].camera, rival.camera)
            is_other = offset @ np.linalg.solve(found[0].covariance, offset) > 25
            if is_other and rival.odds > found[0].odds - _RIVAL_ODDS:
                return None
        if found and found[0].camera.rotation[2, 1] > 0.5:
            return found[0]._replace(odds=found[0].odds - _UPSIDE_DOWN_ODDS)
        return found[0] if found else None

    def _is_above(self, fit: Fit) -> bool:
        """Seen edge on, any path is a line, and would pass for anybody who walks straight."""
        height = fit.camera.position[2] - self._target[0, 0]
        return bool(height > max(_LEAST_HEIGHT_M, 3 * math.sqrt(fit.covariance[2, 2])))

    @property
    def _middle(self) -> Floats:
        return np.array([*self._places.mean(axis=0), self._target[0, 0]])

    def _twin(self, camera: CameraPose) -> CameraPose:
        """From the far side and upside down, a flat path looks the same but for perspective."""
        sight, half_turn = self._middle - camera.position, np.diag([-1.0, -1.0, 1.0])
        roll = 2 * np.outer(sight, sight) / (sight @ sight) - np.eye(3)
        return CameraPose(self._middle - half_turn @ sight, half_turn @ roll @ camera.rotation)

    def _starts(self) -> list[CameraPose]:
        """SQPnP copes better with a thin path, and IPPE with a small one."""
        middle = self._middle
        points = np.column_stack([self._places - middle[:2], np.zeros(len(self._places))])
        rays, starts = self._marks[:, 2:4].copy(), []
        for method in cv2.SOLVEPNP_SQPNP, cv2.SOLVEPNP_IPPE:
            try:
                _, turns, shifts, _ = cv2.solvePnPGeneric(
                    points, rays, np.eye(3), np.zeros(4), flags=method
                )
            except cv2.error:  # the points are on a line
                continue
            for turn, shift in zip(turns, shifts, strict=True):
                rotation = np.asarray(cv2.Rodrigues(turn)[0].T, float, order="C")
                starts.append(CameraPose(middle - rotation @ shift.ravel(), rotation))
        return [start for start in starts if start.position[2] > middle[2]]

    def _fit(
        self,
        camera: CameraPose,
        believed: CameraPose | None = None,
        information: Floats = _VAGUE_INFORMATION,
    ) -> Fit | None:
        if self._drift is None:
            self._drift = self._path.drift(self._nodes, self._errors)
        count = len(self._marks)
        noise, only_camera = np.ones(2 * count), np.zeros(count, np.int64)
        for iteration in range(25):
            pose = camera.position[None], camera.rotation[None]
            errors, jacobians = kernels.residuals(
                self._poses, self._marks, only_camera, *pose, self._target
            )
            if errors.max() >= kernels.BEHIND:
                return None
            spread, system = kernels.trail_equations(errors, jacobians, self._drift, noise)
            root, weighed, failed = dposv(spread.T, system, lower=True, overwrite_a=True)
            normal = system.T @ weighed
            offset = _offset(believed, camera) if believed else np.zeros(6)
            hessian, gradient = normal[:6, :6] + information, normal[:6, 6] + information @ offset
            _, step, singular = dposv(hessian, -gradient)
            chi_square = normal[6, 6] + offset @ information @ offset + gradient @ step
            kept = noise[::2] == 1
            freedom = 2 * kept.sum() - 6 * (believed is None)
            limit = chdtri(freedom, _REJECTION_CHANCE)
            if failed or singular or not chi_square < _HOPELESS * limit * (1 if iteration else 4):
                return None
            camera = _nudged(camera, step * min(1, 0.4 / (math.hypot(*step[3:]) + 1e-12)))
            if -gradient @ step > 0.3:
                continue
            if chi_square < limit:
                narrowing = np.linalg.slogdet(hessian)[1] - np.linalg.slogdet(information)[1]
                as_robot = -(chi_square + narrowing) / 2 - np.log(root.diagonal()).sum()
                odds = as_robot - as_passer_by(self._frames, self._trail, noise[::2])
                return Fit(camera, np.linalg.inv(hessian), odds, self._ids[kept])
            # The part of each residual that no bending of the path explains.
            own = np.hypot(*(weighed[:, 6] + weighed[:, :6] @ step).reshape(-1, 2).T)
            is_stray = own.max() > _STRAY_SIGMAS and own.argmax() < count - 1  # the end must fit
            if not is_stray or (~kept).sum() + 1 > _STRAY_SHARE * count:
                return None
            noise.reshape(-1, 2)[own.argmax()] = _STRAY_VARIANCE
        return None


def _offset(origin: CameraPose, camera: CameraPose) -> Floats:
    """`origin.offset_to(camera)`, without the overhead of SciPy in the fit's inner loop."""
    turn, _ = cv2.Rodrigues(camera.rotation @ origin.rotation.T)
    return np.concatenate([camera.position - origin.position, turn.ravel()])


def _nudged(camera: CameraPose, step: Floats) -> CameraPose:
    return CameraPose(camera.position + step[:3], cv2.Rodrigues(step[3:])[0] @ camera.rotation)
