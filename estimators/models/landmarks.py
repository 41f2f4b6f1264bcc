"""Measurement models of point landmarks, whose blocks are given by their first columns."""

import math
from collections.abc import Hashable

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.bounds import MAX_MAPPED_LANDMARKS
from driftcore.errors import InputError
from driftcore.geometry.kernels import chord_ratio
from driftcore.geometry.planar import Pose, rotation
from driftcore.interfaces.estimate import Landmarks
from driftcore.sensors import LandmarkSensor, Sightings
from estimators.core import manifolds
from estimators.core.calibration import Error
from estimators.core.factors import Factors
from estimators.core.kalman_kernels import kalman_step
from estimators.core.state import POSE, State, Values
from estimators.models import landmark_kernels
from estimators.models.mounting import Mounting, mount_errors

_EXACT = 1e-12  # a relative variance near rounding; it stands for zero, which cannot be whitened
_TURN_ITERATIONS = 4  # to find a correction of the heading; chosen, as enough for a radian
_OFFSET_SIGMA_M = 0.03  # of a range's zero, which is as little known as a mount; chosen
_LENS_SIGMA = 0.03  # the relative error that a rough calibration leaves across an image; chosen
SCALE_SIGMA = 0.02
"""The relative error of a scale that was roughly calibrated; chosen."""
RANGE_SCALE, RANGE_OFFSET = 4, 5
"""Their indices among the `sighting_errors`."""
_AT_ZERO = Sightings(0.0, "", [0.0], [0.0])  # Its residuals are the predictions, negated.


def sighting_errors(sensor: LandmarkSensor, sets_scale: bool) -> list[Error]:
    """The mount's and the delay's, and then those of the ranges and the bearings.

    A camera's ranges slope across its image if its axis is off, and its bearings are stretched if
    its focal length is. A sensor that sees behind it has neither fault. One that
    `sets_scale` has no error of scale that could be observed.
    """
    sigma_m, _ = RangeBearing(sensor).sigmas_m(sensor.max_range_m / 2)
    of_camera = _LENS_SIGMA if sensor.fov_deg < 180 else 0.0
    scale, slope, stretch = sensor.range_scale, sensor.range_scale_per_rad, sensor.bearing_scale
    return [
        *mount_errors(sensor, sigma_m),
        Error("range_scale", 0.0 if sets_scale else SCALE_SIGMA, scale, scale),
        Error("range_offset_m", max(2 * sigma_m, _OFFSET_SIGMA_M), sensor.range_offset_m, scale),
        Error("range_scale_per_rad", of_camera, slope, scale, is_whole=False),
        Error("bearing_scale", of_camera, stretch, stretch, is_whole=False),
    ]


class RangeBearing:
    """Thrun, Burgard and Fox, "Probabilistic Robotics", section 6.6, with a sensor's mount."""

    def __init__(
        self, sensor: LandmarkSensor, mounting: Mounting | None = None, sets_scale: bool = False
    ) -> None:
        """With a `mounting`, its block holds the `sighting_errors`. Otherwise there are none.

        If it `sets_scale`, ranges are taken to be right in the middle of its reach, where a
        calibration is best, and an error of the offset fades towards there.
        """
        self._fading = 2 / (sensor.min_range_m + sensor.max_range_m) if sets_scale else 0.0
        self.sensor, self._mounting = sensor, mounting
        self.blocks = (mounting.block,) if mounting else ()
        self._numbers = mounting.numbers if mounting else np.r_[sensor.mount.pose, np.zeros(6)]
        self._stated = sensor.range_sigma_m, sensor.range_sigma_per_m, sensor.bearing_sigma_rad
        self.scale_noise(1.0, 1.0)

    def scale_noise(self, of_ranges: float, of_bearings: float) -> None:
        """Use these multiples of the rig's sigmas."""
        sigma_m, sigma_per_m, sigma_rad = self._stated
        self._noise = of_ranges * sigma_m, of_ranges * sigma_per_m, of_bearings * sigma_rad

    def prepare(self, values: Values, time: float) -> None:
        """Call it before a frame with that stamp is used."""
        if self._mounting:
            self._mounting.prepare(values, time)

    def pose(self, state: State) -> Pose:
        if self._mounting:
            return Pose(*self._mounting.pose(state)[0].tolist())
        return state.pose.compose(self.sensor.mount.pose)

    def sigmas_m(self, distance: float) -> tuple[float, float]:
        """Of a sighted point, along the ray and across it."""
        return self._noise[0] + self._noise[1] * distance, self._noise[2] * distance

    def log_clutter_density(self, distance: float) -> float:
        """Of a whitened sighting that might be anywhere in view."""
        sensor, cell = self.sensor, self.sigmas_m(distance)[0] * self._noise[2]
        view = (sensor.max_range_m - sensor.min_range_m) * math.radians(sensor.fov_deg)
        return math.log(cell / view)

    def factors(self, values: Values, seen: Sightings, rows: Ints, starts: Ints) -> Factors:
        """That sighting `rows[i]` is of the landmark at `starts[i]`."""
        at = values.spans[POSE].start, values.spans[self.blocks[0]].start if self.blocks else -1
        measured = self._noise, self._fading, seen.ranges, seen.bearings, rows
        arrays = landmark_kernels.range_bearing(
            values.mean, at[0], at[1], starts, self._numbers, *measured
        )
        return Factors(*arrays)

    def factors_over(
        self,
        values: Values,
        errors: tuple[int, bool],
        frames: tuple[Ints, Floats, Ints],
        measured: tuple[Floats, Floats],
        starts: Ints,
    ) -> Factors:
        """The same over a whole path, with the rig's noise.

        `errors` has their first column or -1, and whether they are held. `frames` has each frame's
        first column and `Mounting.numbers`, and each sighting's frame.
        """
        errors_at, is_held = errors
        width = 5 if is_held or errors_at < 0 else 13
        given = (
            values.mean,
            errors_at,
            width,
            *frames,
            starts,
            self._stated,
            self._fading,
            *measured,
        )
        return Factors(*landmark_kernels.range_bearing_frames(*given))

    def nearby(self, state: State, seen: Sightings, starts: Ints, gate: float) -> tuple[Ints, Ints]:
        """Pairs of a row and an index in `starts`: all whose NIS is within `gate`, and few more."""
        predicted = self.factors(state, _AT_ZERO, np.zeros(len(starts), np.int64), starts)
        measured = self._noise, seen.ranges, seen.bearings
        return landmark_kernels.coarse_gate(state.covariance, *predicted, *measured, gate)

    def far_factor(self, state: State, factor: Factors, distance: float) -> Factors:
        """One factor again, for a sighting at `distance` that may be far from its prediction.

        Range and bearing are then far from linear. But under the invariant update, the sighted
        point moves linearly, in axes that are turned by half of the heading's correction.
        """
        sigmas = np.array([self.sigmas_m(distance)[0], self._noise[2]])
        nearer, bearing = factor.residuals[0] * sigmas
        # Both are in metres, along the measured ray and across it.
        moves = rotation(-bearing) * (sigmas * (1, distance - nearer)) @ factor.jacobians[0]
        gap = (distance, 0.0) - (distance - nearer) * rotation(-bearing)[:, 0]
        whitener, heading = np.diag(1 / (sigmas * (1, distance))), state.spans[POSE].start + 2
        for _ in range(_TURN_ITERATIONS):
            turn = kalman_step(state.covariance, *factor)[0][heading]
            jacobian = chord_ratio(turn) * whitener @ rotation(-turn / 2) @ moves
            factor = Factors(factor.columns, jacobian[None], (whitener @ gap)[None])
        return factor

    def initialize(self, state: State, name: Hashable, seen: Sightings, row: int) -> None:
        """Start a landmark, or restart it, where a sighting puts it: the inverse model."""
        if name not in state.spans:
            add_landmarks(state, [name], np.zeros(2))
        ray = self.pose(state).compose(Pose(yaw=seen.bearings.item(row)))
        state[name][:] = ray.compose(Pose(seen.ranges.item(row)))[:2]
        # One Newton step takes out the errors of the range and of the bearing.
        factors = self.factors(state, seen, np.array([row]), state.starts([name]))
        (columns,), (jacobian,), (residual,) = factors
        (a, b), (c, d) = jacobian[:, 3:5].tolist()
        root = np.array(((d, -b), (-c, a))) / (a * d - b * c)
        slopes = -root.dot(jacobian)
        slopes[:, 3:5] = 0.0  # Its own columns are the ones that start afresh.
        state.assign(name, state[name] + root.dot(residual), root.dot(root.T), (columns, slopes))


def coincidence(values: Values, firsts: Ints, seconds: Ints, sigma_m: float) -> Factors:
    """That the landmarks at `firsts[i]` and `seconds[i]` are one.

    The gap is measured in the robot's frame. In the world's, it would seem to reveal the heading.
    """
    heading = values.spans[POSE].start + 2
    return Factors(*landmark_kernels.coincide(values.mean, heading, firsts, seconds, sigma_m))


def close_pairs(
    state: State, starts: Ints, picks: list[int], sigma_m: float, gate: float
) -> list[tuple[int, int]]:
    """Each of those indices in `starts` with the earlier ones whose `coincidence` may be within
    `gate`. A gap's sigma is bounded by the sum of those of its terms."""
    positions, blocks = landmark_kernels.gather(state.mean, state.covariance, starts)
    points, sigmas = positions @ (1, 1j), np.sqrt(np.abs(blocks[:, 0, 0] + blocks[:, 1, 1]))
    gaps = np.abs(points[picks, None] - points)
    turn_sigma = math.sqrt(abs(state.covariance_of(POSE)[2, 2]))
    spreads = sigmas[picks, None] + sigmas + turn_sigma * gaps
    rows, others = np.nonzero(gaps**2 <= gate * (spreads**2 + sigma_m**2))
    pairs = zip(rows.tolist(), others.tolist(), strict=True)
    return [(picks[row], other) for row, other in pairs if other < picks[row]]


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
