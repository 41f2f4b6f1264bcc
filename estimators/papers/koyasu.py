"""Ego-motion as published in Koyasu, Miura and Shirai, "Integrating Multiple Scan Matching
Results for Ego-Motion Estimation with Uncertainty". Equation numbers are theirs."""

import math
from collections import deque
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, wrap
from driftcore.interfaces.estimate import Estimate
from driftcore.interfaces.estimator import Estimator, Options
from driftcore.sensors import Odometry, OmniStereo, RangeScan, Reading, Scanner
from driftcore.settings import Count, Positive
from estimators.core.timeline import Timeline
from estimators.models.poses import compose
from estimators.models.wheel_kernels import arc_step
from estimators.models.wheels import Arc, Wheels
from estimators.papers import koyasu_kernels as paper_kernels
from estimators.papers.koyasu_window import RelativeWindow

_COLUMNS = 720  # of a profile, half a degree each
_LASER_GAIN = 40.0  # px m: a laser's ranges are turned into the paper's disparities
_LEAST_COLUMNS = 20  # a profile with fewer is passed over; chosen
_SPACING_M = 0.05  # of the grid of candidates; the paper's
_MOST_PLACES, _MOST_TURNS = 15, 90  # along an axis, and either way; the paper has no limit


class PaperOptions(Options):
    k: Annotated[Count, Field(le=50)] = 5
    """The number of earlier range profiles that each new one is matched with."""
    kappa: Positive = 1.0
    """The factor in a candidate pose's weight exp(-kappa Diff), where Diff is the paper's
    difference between two profiles."""
    variant: Literal["full", "no-kalman", "no-uncertainty"] = "full"
    """The whole method, or one of the paper's ablations. `"no-kalman"` weighs the candidates by
    their summed Diff, and revises no earlier motion. `"no-uncertainty"` takes the candidate with
    the least summed Diff."""
    wheel_variance_m: Positive = 0.0003
    """The variance of each wheel's travel, in m² for each metre. This is the paper's 0.3, which is
    plausible only in millimetres."""
    track_m: Positive = 0.4
    """The distance between the two wheels in the paper's model of odometry."""


def grid_count(length: float) -> int:
    """The smallest odd count, at least 3, that spaces an axis of `length` by 50 mm or less."""
    return max(math.ceil(length / _SPACING_M - 1e-9) // 2 * 2 + 1, 3)


class ScanFusionPaper(Estimator):
    """Ego-motion as published: grid matches with the last k range profiles, in a Kalman filter."""

    consumes = (Odometry, RangeScan)
    Options = PaperOptions

    def start(self) -> None:
        self._sensors = self.rig.of_type(Scanner)
        self._timeline = Timeline(Wheels(self.rig), self.prior.start_time)
        self._window = RelativeWindow(self.prior.start or Pose(), self.prior.start_covariance)
        self._profiles: list[Floats] = []  # the base's, then those of the window's poses
        self._noises: deque[Floats] = deque(maxlen=self.options.k)  # of the window's steps
        self._name, self._mount = "", Pose()
        self._step, self._step_covariance = Pose(), np.zeros((3, 3))  # the axle's, since a scan

    def update(self, reading: Reading) -> None:
        for event in self._timeline.feed(reading):
            if isinstance(event, Arc):
                self._predict(event)
            elif isinstance(event, RangeScan) and self._name in ("", event.sensor):
                self._observe(event, self._sensors[event.sensor])

    def estimate(self) -> Estimate:
        ahead = self._timeline.extrapolate()
        step = self._step.compose(ahead.travel.arc()) if ahead else self._step
        motion = self._mount.inverse().compose(step)
        pose, jac_camera, jac_step = compose(self._window.newest_in_world(), motion)
        if self.options.variant == "no-uncertainty":
            return Estimate(pose)
        covariance = jac_camera @ self._window.covariance_in_world() @ jac_camera.T
        return Estimate(pose, covariance + jac_step @ self._step_covariance @ jac_step.T)

    def ego_motion(self) -> tuple[Pose, Floats] | None:
        """The paper's output: the scanner's step between its last two scans, with a covariance.

        The change from one `estimate` to the next also holds what was revised of earlier steps.
        """
        return self._window.newest_step() if len(self._profiles) > 1 else None

    def _predict(self, arc: Arc) -> None:
        """Two-wheel odometry (eqs. A.1 to A.3), in a form that also holds for going straight."""
        track, (forward, _, turn) = self.options.track_m, arc.travel
        wheels = np.array([forward - turn * track / 2, forward + turn * track / 2])
        pose, jac_state, jac_travel = arc_step(np.array(self._step), np.zeros(4), *arc.travel)
        jac_wheels = jac_travel @ [[0.5, 0.5], [0, 0], [-1 / track, 1 / track]]
        self._step = Pose(float(pose[0]), float(pose[1]), wrap(float(pose[2])))
        self._step_covariance = jac_state[:, :3] @ self._step_covariance @ jac_state[:, :3].T
        variances = self.options.wheel_variance_m * np.abs(wheels)
        self._step_covariance += jac_wheels * variances @ jac_wheels.T

    def _observe(self, scan: RangeScan, sensor: Scanner) -> None:
        window, options = self._window, self.options
        gain = sensor.depth_gain if isinstance(sensor, OmniStereo) else _LASER_GAIN
        profile = _profile(scan, sensor, gain)
        if np.isfinite(profile).sum() < _LEAST_COLUMNS:
            return
        motion, noise = self._camera_motion(sensor.mount.pose)
        self._name, self._mount = scan.sensor, sensor.mount.pose
        if not self._profiles:
            window.move_base(motion, noise)
            self._profiles.append(profile)
            return

        is_full = options.variant == "full"  # The ablations take the earlier poses for exact.
        self._noises.append(noise)
        most = sum(self._noises, np.zeros((3, 3))) * options.k * is_full
        guess, region = window.predict(motion, noise, most)
        places, turns = _candidates(guess, region)
        earlier = range(len(self._profiles))[0 if is_full else -options.k :]
        diffs = [
            paper_kernels.differences(
                profile, self._profiles[i], gain, pose, spread * is_full, places, guess.yaw, turns
            )
            for i, (pose, spread) in zip(earlier, map(window.marginal, earlier), strict=True)
        ]
        headings = guess.yaw + np.arange(-turns, turns + 1) * math.tau / _COLUMNS
        grid = np.repeat(places, len(headings), axis=0), np.tile(headings, len(places))
        candidates = np.column_stack(grid)
        if is_full:
            window.fuse([self._weigh(candidates, diff) for diff in diffs])
        elif options.variant == "no-kalman":
            window.extend(*self._weigh(candidates, np.sum(diffs, axis=0)))
        else:
            best = candidates[np.sum(diffs, axis=0).argmin()]
            window.append(Pose(*best.tolist()), np.zeros((3, 3)))
        self._profiles.append(profile)
        if len(self._profiles) > options.k + 1:
            window.rebase()
            del self._profiles[0]

    def _camera_motion(self, mount: Pose) -> tuple[Pose, Floats]:
        """Since the last scan; the camera sits ahead of the axle."""
        axle, _, jac_step = compose(self._mount.inverse(), self._step)
        motion, jac_axle, _ = compose(axle, mount)
        noise = jac_axle @ jac_step @ self._step_covariance @ (jac_axle @ jac_step).T
        self._step, self._step_covariance = Pose(), np.zeros((3, 3))
        return motion, noise

    def _weigh(self, candidates: Floats, diff: Floats) -> tuple[Pose, Floats]:
        """Eqs. 9 and 10."""
        weights = np.exp(-self.options.kappa * (diff.ravel() - diff.min()))
        weights /= weights.sum()
        mean = weights @ candidates
        covariance = (candidates - mean).T * weights @ (candidates - mean)
        return Pose(*mean.tolist()), covariance + 1e-12 * np.eye(3)


def _profile(scan: RangeScan, sensor: Scanner, gain: float) -> Floats:
    ranges, bearings = scan.returns(max(sensor.min_range_m, 1e-3), sensor.max_range_m)
    profile = np.full(_COLUMNS, np.nan)
    columns = np.round(wrap(bearings) / math.tau * _COLUMNS).astype(int) % _COLUMNS
    np.fmax.at(profile, columns, gain / ranges)
    return profile


def _candidates(guess: Pose, covariance: Floats) -> tuple[Floats, int]:
    """A grid along the axes of the 3-sigma ellipse, and 3 sigmas of heading in columns."""
    variances, directions = np.linalg.eigh(covariance[:2, :2])
    lines = []
    for length in 6 * np.sqrt(np.maximum(variances, 0)):
        count = min(grid_count(length), _MOST_PLACES)
        lines.append((np.arange(count) - count // 2) * length / count)
    places = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2) @ directions.T + guess[:2]
    return places, min(int(3 * math.sqrt(covariance[2, 2]) / math.tau * _COLUMNS), _MOST_TURNS)
