"""One Gaussian over the robot and its landmarks. A landmark's slot is its place in that order."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm

from driftcore.arrays import Floats, Ints, Mask
from driftcore.bounds import MAX_MAPPED_LANDMARKS
from driftcore.errors import InputError
from driftcore.geometry.planar import rotation, wrap
from driftcore.interfaces.estimate import Landmarks
from driftcore.interfaces.prior import Prior
from driftcore.sensors import LandmarkSensor, Odometer, Sightings
from driftcore.sensors.rig import Rig
from estimators.core.motion import RobotBelief
from estimators.core.motion_kernels import ROBOT
from estimators.frontends.landmarks import kernels

_FEW_ROWS = 8


class Measurements(NamedTuple):
    """m linearized measurements of two rows each, which touch w columns of the state."""

    columns: Ints  # (m, w)
    jacobians: Floats  # (m, 2, w)
    innovations: Floats  # (m, 2)
    noise: Floats  # (m, 2, 2)

    def pick(self, rows: Ints | Mask) -> "Measurements":
        columns, jacobians, innovations, noise = self
        return Measurements(columns[rows], jacobians[rows], innovations[rows], noise[rows])


class MapBelief(RobotBelief):
    def __init__(self, rig: Rig, prior: Prior, odometer: Odometer | None) -> None:
        super().__init__(prior, odometer)
        self._eyes = {name: _eye(sensor) for name, sensor in rig.of_type(LandmarkSensor).items()}
        if prior.landmarks is not None:
            self._grow(len(prior.landmarks.ids))
            for slot, guess in enumerate(
                zip(prior.landmarks.positions, prior.landmarks.covariances, strict=True)
            ):
                self.guess(slot, *guess)

    @property
    def positions(self) -> Floats:
        """(n, 2) a view of the landmarks' means."""
        return self.mean[ROBOT:].reshape(-1, 2)

    def landmarks(self, ids: Ints, slots: Ints) -> Landmarks:
        return Landmarks(ids, *kernels.gather_landmarks(self.mean, self.covariance, slots))

    def sighted(self, seen: Sightings, rows: Ints, slots: Ints) -> Measurements:
        """The measurements "sighting `rows[i]` is of landmark `slots[i]`"."""
        eye = self._eyes[seen.sensor]
        return Measurements._make(
            kernels.linearize_sightings(self.mean, eye, seen.ranges, seen.bearings, rows, slots)
        )

    def coincident(self, firsts: Ints, seconds: Ints, sigma: float) -> Measurements:
        """The measurements "landmark `firsts[i]` is landmark `seconds[i]`", to within `sigma`."""
        linearized = kernels.linearize_coincidences(self.mean, firsts, seconds)
        return Measurements(*linearized, np.tile(sigma**2 * np.eye(2), (len(firsts), 1, 1)))

    def surveyed(self, slot: int, position: Floats, covariance: Floats) -> Measurements:
        """The measurement "landmark `slot` is at `position`"."""
        columns = ROBOT + 2 * slot + np.arange(2)
        innovation = position - self.positions[slot]
        return Measurements(
            columns[None], np.eye(2)[None], innovation[None], np.array([covariance])
        )

    def gauge_each(self, measurements: Measurements) -> tuple[Floats, Floats]:
        """Squared Mahalanobis distances, and det S / det R, which says how wide each gate is."""
        return kernels.gauge_each(self.covariance, *measurements)

    def joint_covariance(self, measurements: Measurements) -> Floats:
        columns, jacobians, _, noise = measurements
        return kernels.joint_covariance(self.covariance, columns, jacobians, noise)

    def worst_in_sequence(self, measurements: Measurements) -> float:
        return kernels.worst_in_sequence(self.covariance, *measurements)

    def correct_plain(self, measurements: Measurements) -> None:
        """The update of the textbook EKF, in O(n^2)."""
        step, factor = kernels.kalman_step(self.covariance, *measurements)
        self.mean += step
        self.mean[2] = wrap(self.mean[2])
        self._subtract(factor, factor)

    def correct_invariant(self, measurements: Measurements) -> None:
        """The update of the right-invariant EKF, in O(n^2).

        The covariance is kept in plain coordinates, where prediction costs O(n), and is carried
        along with the mean. That is the same filter, and it is what keeps a turn of the whole map
        unobservable, which the plain EKF comes to believe that it can see.
        """
        self._subtract(*kernels.invariant_step(self.mean, self.covariance, *measurements))

    def close_gaps(self, coincidences: Measurements) -> None:
        """`correct_invariant` for gaps so wide that it matters that points move on arcs."""
        step, _ = kernels.kalman_step(self.covariance, *coincidences)
        gaps = coincidences.innovations @ rotation(step[2] / 2).T
        self.correct_invariant(coincidences._replace(innovations=gaps))

    def implied_drift(self, measurements: Measurements) -> float:
        """The squared Mahalanobis length of the correction that they would make to the pose."""
        step, factor = kernels.kalman_step(self.covariance, *measurements)
        return float(step[:3] @ np.linalg.pinv(factor[:, :3].T @ factor[:, :3], 1e-9) @ step[:3])

    def place(self, seen: Sightings, row: int, slot: int | None = None) -> int:
        """Start a landmark where a sighting puts it: a new one, or `slot` afresh."""
        if slot is None:
            slot = len(self.positions)
            self._grow(1)
        position, by_pose, noise = kernels.locate(
            self.mean, self._eyes[seen.sensor], seen.ranges[row], seen.bearings[row]
        )
        cross = by_pose @ self.covariance[:3]
        own = cross[:, :3] @ by_pose.T + noise
        cross[:, _span(slot)] = (own + own.T) / 2
        self.positions[slot] = position
        self.covariance[_span(slot)] = cross
        self.covariance[:, _span(slot)] = cross.T
        return slot

    def guess(self, slot: int, position: Floats, covariance: Floats) -> None:
        """Start a landmark from knowledge that owes nothing to the robot."""
        self.positions[slot] = position
        self.covariance[_span(slot)] = self.covariance[:, _span(slot)] = 0.0
        self.covariance[_span(slot), _span(slot)] = covariance

    def remove(self, slots: list[int]) -> None:
        """Forget landmarks. Those after them move up."""
        keep = np.ones(len(self.mean), dtype=bool)
        keep[ROBOT:].reshape(-1, 2)[slots] = False
        self.mean, self.covariance = self.mean[keep], self.covariance[np.ix_(keep, keep)]

    def widen_pose(self, position_sigma: float, heading_sigma: float) -> None:
        """Allow for a motion of about this size that odometry missed."""
        self.covariance[:3, :3] += np.diag([position_sigma, position_sigma, heading_sigma]) ** 2

    def _grow(self, landmarks: int) -> None:
        check_room(len(self.positions) + landmarks)
        self.mean = np.pad(self.mean, (0, 2 * landmarks))
        self.covariance = np.pad(self.covariance, (0, 2 * landmarks))

    def _subtract(self, left: Floats, right: Floats) -> None:
        """P -= left' right, in place."""
        if len(left) <= _FEW_ROWS:
            kernels.subtract_products(self.covariance, left, right)
        else:  # BLAS sees the transposes as its own column order
            self.covariance = dgemm(
                -1.0, left.T, right.T, beta=1.0, c=self.covariance.T, trans_b=True, overwrite_c=True
            ).T


def check_room(landmarks: int) -> None:
    if landmarks > MAX_MAPPED_LANDMARKS:
        raise InputError(
            f"would map more than the limit of {MAX_MAPPED_LANDMARKS:,} landmarks; use fewer"
        )


def _span(slot: int) -> slice:
    return slice(ROBOT + 2 * slot, ROBOT + 2 * slot + 2)


def _eye(sensor: LandmarkSensor) -> Floats:
    sigmas = sensor.range_sigma_m, sensor.range_sigma_per_m, sensor.bearing_sigma_rad
    return np.array([*sensor.mount.pose, *sigmas])
