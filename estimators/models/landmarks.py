"""Measurement models of point landmarks, whose blocks are given by their first columns."""

from collections.abc import Hashable

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.bounds import MAX_MAPPED_LANDMARKS
from driftcore.errors import InputError
from driftcore.geometry.planar import Pose, rotation
from driftcore.interfaces.estimate import Landmarks
from driftcore.sensors import LandmarkSensor, Sightings
from estimators.core import manifolds
from estimators.core.factors import Factors
from estimators.core.state import POSE, State, Values
from estimators.models import landmark_kernels, poses

_EXACT = 1e-12  # a relative variance near rounding; it stands for zero, which cannot be whitened


class RangeBearing:
    """Thrun, Burgard and Fox, "Probabilistic Robotics", section 6.6, with a sensor's mount."""

    def __init__(self, sensor: LandmarkSensor) -> None:
        self._noise = sensor.range_sigma_m, sensor.range_sigma_per_m, sensor.bearing_sigma_rad
        self.sensor, self._numbers = sensor, np.array([*sensor.mount.pose, *self._noise])

    def sigmas_m(self, distance: float) -> tuple[float, float]:
        """Of a sighted point, along the ray and across it."""
        return self._noise[0] + self._noise[1] * distance, self._noise[2] * distance

    def factors(self, values: Values, seen: Sightings, rows: Ints, starts: Ints) -> Factors:
        """That sighting `rows[i]` is of the landmark at `starts[i]`."""
        at, measured = values.spans[POSE].start, (self._numbers, seen.ranges, seen.bearings, rows)
        return Factors(*landmark_kernels.range_bearing(values.mean, at, starts, *measured))

    def initialize(self, state: State, name: Hashable, seen: Sightings, row: int) -> None:
        """Start a landmark, or restart it, where a sighting puts it: the inverse model."""
        distance, pose = seen.ranges[row], state.pose
        ray = pose.compose(self.sensor.mount.pose).compose(Pose(yaw=seen.bearings[row]))
        point, root = ray.compose(Pose(distance)), rotation(ray.yaw) * self.sigmas_m(distance)
        if name not in state.spans:
            add_landmarks(state, [name], np.zeros(2))
        state.assign(name, point[:2], root @ root.T, (POSE, poses.attachment(pose, point)[:2]))


def coincidence(values: Values, firsts: Ints, seconds: Ints, sigma_m: float) -> Factors:
    """That the landmarks at `firsts[i]` and `seconds[i]` are one.

    The gap is measured in the robot's frame. In the world's, it would seem to reveal the heading.
    """
    heading = values.spans[POSE].start + 2
    return Factors(*landmark_kernels.coincide(values.mean, heading, firsts, seconds, sigma_m))


def position(values: Values, name: Hashable, surveyed: Floats, covariance: Floats) -> Factors:
    noise = covariance + _EXACT * (0.01 + covariance.trace()) * np.eye(2)
    return Factors.one(values.columns(name), np.eye(2), surveyed - values[name], noise)


def add_landmarks(
    state: State, names: list[Hashable], positions: Floats, covariances: Floats | None = None
) -> None:
    check_room(len(names) + int(np.sum(state.roles == manifolds.POINT_X)))
    state.add(names, manifolds.POINT, positions)
    if covariances is not None:
        for name, point, covariance in zip(names, positions, covariances, strict=True):
            state.assign(name, point, covariance)


def as_map(state: State, ids: Ints, starts: Ints) -> Landmarks:
    return Landmarks(ids, *landmark_kernels.gather(state.mean, state.covariance, starts))


def check_room(landmarks: float) -> None:
    if landmarks > MAX_MAPPED_LANDMARKS:
        raise InputError(
            f"would map more than the limit of {MAX_MAPPED_LANDMARKS:,} landmarks; use fewer"
        )
