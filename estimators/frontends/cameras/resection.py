"""Camera resection from one tracklet, by PnP and Gauss-Newton, as if the tracklet were the robot.

The path is held at its last pose and bends behind it as odometry may, which correlates the
residuals. What is believed of the camera beforehand is all that sets one hypothesis from another.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np
from scipy.linalg.lapack import dposv

from driftcore.arrays import Floats, Ints
from driftcore.geometry.planar import Pose, fit_rigid
from driftcore.sensors import CameraPose
from estimators.core import manifolds
from estimators.core.losses import chi2_gate
from estimators.core.state_kernels import local, retract
from estimators.frontends.cameras.smoother import Smoother
from estimators.frontends.cameras.tracklet_kernels import resection_equations
from estimators.frontends.cameras.tracklets import as_passer_by
from estimators.models import blobs
from estimators.models.blob_kernels import BEHIND
from estimators.models.wheels import INTRINSICS

_SE3 = np.array(manifolds.SE3)
# These are empirical, and are tested on the simulated room and building.
_MOST_OBSERVATIONS = 30  # of a tracklet, evenly picked
_GATE = 0.998  # the probability that the robot's own tracklet passes
_HOPELESS = 8.0  # times the gate's chi-square, at which a fit is given up
_OUTLIER_SIGMAS, _OUTLIER_SHARE = 4.0, 0.15  # so many may be somebody else's, or merged with them
_OUTLIER_VARIANCE = 1e4  # times the usual, which leaves an observation out
_RIVAL_ODDS = 6.0  # the log odds by which the best pose must beat any other
_UPSIDE_DOWN_ODDS = 22.0  # the log odds against such a camera; it is mostly the planar ambiguity
_LEAST_BEND_SIGMAS = 1.15  # of a tracklet from its best straight line; noise alone gives 1
_LEAST_HEIGHT_M = 0.4  # of a camera above the target
_VAGUE = np.eye(6) / np.repeat([8.0, 0.7], 3) ** 2  # information; from sigmas in m and rad


class Fit(NamedTuple):
    camera: CameraPose
    covariance: Floats
    odds: float
    """The log of how much likelier the tracklet is as the robot than as anybody else."""
    ids: Ints
    """Of the observations that it rests on."""


def tilt_sigma(covariance: Floats) -> float:
    """The sigma of a camera's turn about the worst level axis. It owes nothing to the drift of
    the frame, and a straight run leaves it unbounded."""
    (a, b), (_, c) = covariance[3:5, 3:5]
    return math.sqrt((a + c) / 2 + math.hypot((a - c) / 2, b))


class Resection:
    def __init__(self, smoother: Smoother, ids: Ints) -> None:
        picks = np.linspace(0, len(ids) - 1, min(len(ids), _MOST_OBSERVATIONS)).round().astype(int)
        self._ids, self._smoother, kept = ids[picks], smoother, smoother.observations
        at = self._ids - kept.first
        (self._nodes, _, self._frames, _), self._rows = kept.keys[:, at], kept.rows[at]
        self._poses = smoother.path.poses[self._nodes - smoother.path.first]
        self._height = self._rows[0, 8]
        arms = (self._rows[:, 0] + 1j * self._rows[:, 1]) * np.exp(1j * self._poses[:, 2])
        self._places = self._poses[:, :2] + np.column_stack([arms.real, arms.imag])
        self._track = self._rows[:, 2:4] * self._rows[:, [4, 7]].mean(axis=0)  # in sigmas
        self._drift: Floats | None = None

    @property
    def span_m(self) -> float:
        """How far the target got."""
        return math.hypot(*np.ptp(self._places, axis=0))

    @property
    def span_sigmas(self) -> float:
        """How far the blob got."""
        return math.hypot(*np.ptp(self._track, axis=0))

    def onto_floor(self, camera: CameraPose) -> Pose | None:
        """The motion that lays the path on the tracklet, as `camera` sees that on the floor.
        It is None if the two are nowhere near the same size."""
        rays = np.column_stack([self._rows[:, 2:4], np.ones(len(self._rows))]) @ camera.rotation.T
        with np.errstate(divide="ignore", invalid="ignore"):
            reaches = (self._height - camera.position[2]) / rays[:, 2:]
        if not np.all((reaches > 0) & (reaches < 1e3)):
            return None
        places = camera.position[:2] + reaches * rays[:, :2]
        is_alike = 0.4 * self.span_m < math.hypot(*np.ptp(places, axis=0)) < 2.5 * self.span_m
        return fit_rigid(self._places, places) if is_alike else None

    def near(
        self, camera: CameraPose, covariance: Floats, start: CameraPose | None = None
    ) -> Fit | None:
        """The fit of a camera that is believed to be there, if the tracklet bears that out."""
        return self._fit(start or camera, camera, np.asarray(np.linalg.inv(covariance), float))

    def anywhere(self) -> Fit | None:
        """The fit of an unknown camera that looks down on the path, if there is just one."""
        centred = self._track - self._track.mean(axis=0)
        (a, b), (_, c) = (centred.T @ centred / (len(centred) - 1)).tolist()
        if (a + c) / 2 - math.hypot((a - c) / 2, b) < _LEAST_BEND_SIGMAS**2:
            return None
        fits = [fit for start in self._starts() if (fit := self._fit(start, None, _VAGUE))]
        found = sorted(filter(self._is_above, fits), key=lambda fit: -fit.odds)
        for rival in found[1:]:
            offset = local(blobs.as_block(found[0].camera), _SE3, blobs.as_block(rival.camera))
            is_other = offset @ np.linalg.solve(found[0].covariance, offset) > 25
            if is_other and rival.odds > found[0].odds - _RIVAL_ODDS:
                return None
        if found and found[0].camera.rotation[2, 1] > 0.5:
            return found[0]._replace(odds=found[0].odds - _UPSIDE_DOWN_ODDS)
        return found[0] if found else None

    def _is_above(self, fit: Fit) -> bool:
        """Seen edge on, any path is a line, and would pass for anybody who walks straight."""
        height = fit.camera.position[2] - self._height
        return bool(height > max(_LEAST_HEIGHT_M, 3 * math.sqrt(fit.covariance[2, 2])))

    def _starts(self) -> list[CameraPose]:
        """SQPnP copes better with a thin path, and IPPE with a small one."""
        middle = np.array([*self._places.mean(axis=0), self._height])
        points = np.column_stack([self._places - middle[:2], np.zeros(len(self._places))])
        rays, starts = self._rows[:, 2:4].copy(), []
        for method in cv2.SOLVEPNP_SQPNP, cv2.SOLVEPNP_IPPE:
            try:
                found = cv2.solvePnPGeneric(points, rays, np.eye(3), np.zeros(4), flags=method)
            except cv2.error:  # the points are on a line
                continue
            for turn, shift in zip(found[1], found[2], strict=True):
                rotation = np.asarray(cv2.Rodrigues(turn)[0].T, float, order="C")
                starts.append(CameraPose(middle - rotation @ shift.ravel(), rotation))
        return [start for start in starts if start.position[2] > middle[2]]

    def _fit(
        self, camera: CameraPose, believed: CameraPose | None, information: Floats
    ) -> Fit | None:
        if self._drift is None:
            intrinsics = self._smoother.state.covariance_of(INTRINSICS)
            self._drift = self._smoother.path.drift(self._nodes, intrinsics)
        count, mean = len(self._rows), np.concatenate([blobs.as_block(camera), self._poses.ravel()])
        noise, starts = np.ones(2 * count), (6 + 3 * np.arange(count), np.zeros(count, np.int64))
        prior = blobs.as_block(believed) if believed else None
        for iteration in range(25):
            _, jacobians, residuals = blobs.factors(mean, *starts, self._rows)
            if residuals.max() >= BEHIND:
                return None
            joint, system = resection_equations(jacobians, -residuals, self._drift, noise)
            root, weighed, failed = dposv(joint.T, system, lower=True, overwrite_a=True)
            normal = system.T @ weighed
            offset = np.zeros(6) if prior is None else local(prior, _SE3, mean[:6])
            hessian, gradient = normal[:6, :6] + information, normal[:6, 6] + information @ offset
            _, step, singular = dposv(hessian, -gradient)
            chi_square = normal[6, 6] + offset @ information @ offset + gradient @ step
            kept = noise[::2] == 1
            limit = chi2_gate(_GATE, 2 * int(kept.sum()) - 6 * (prior is None))
            if failed or singular or not chi_square < _HOPELESS * limit * (1 if iteration else 4):
                return None
            retract(mean[:6], _SE3, step * min(1, 0.4 / (math.hypot(*step[3:]) + 1e-12)))
            if -gradient @ step > 0.3:
                continue
            if chi_square < limit:
                narrowing = np.linalg.slogdet(hessian)[1] - np.linalg.slogdet(information)[1]
                as_robot = -(chi_square + narrowing) / 2 - np.log(root.diagonal()).sum()
                odds = as_robot - as_passer_by(self._frames, self._track, noise[::2])
                return Fit(blobs.as_camera(mean[:6]), np.linalg.inv(hessian), odds, self._ids[kept])
            # The part of each residual that no bending of the path explains.
            own = np.hypot(*(weighed[:, 6] + weighed[:, :6] @ step).reshape(-1, 2).T)
            is_outlier = own.max() > _OUTLIER_SIGMAS and own.argmax() < count - 1  # not the end
            if not is_outlier or (~kept).sum() + 1 > _OUTLIER_SHARE * count:
                return None
            noise.reshape(-1, 2)[own.argmax()] = _OUTLIER_VARIANCE
        return None
