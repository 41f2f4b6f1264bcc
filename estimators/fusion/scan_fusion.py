"""Scan-matching odometry: an EKF with a sliding window of cloned keyframes, after Koyasu, Miura and
Shirai, "Integrating Multiple Scan Matching Results for Ego-Motion Estimation with Uncertainty"."""

import math
from typing import Annotated

from pydantic import Field

from driftcore.geometry.planar import Pose
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.estimate import Estimate
from driftcore.interfaces.estimator import Options
from driftcore.sensors import Odometry, RangeScan, Reading, Scanner
from driftcore.settings import Count, NonNegative
from estimators.core.consistency import Outcome
from estimators.frontends.scans.adaptive_scanner import AdaptiveScanner
from estimators.frontends.scans.keyframes import SCAN, KeyframeWindow, Match
from estimators.frontends.scans.match_drift import MatchDrift
from estimators.frontends.scans.matcher import GOOD_RATIO, LEAST_POINTS, match
from estimators.frontends.scans.segments import extract_segments
from estimators.fusion.dead_reckoning import WheeledFilter
from estimators.models import pose_match, wheels

# These are empirical, and are tested on the simulated scans and on the MIT CSAIL log.
_TRACKING_RATIO = 0.3  # the inlier ratio that the health `tracking` needs
_PATIENCE_S = 4.0  # for which scans that contradict the keyframes are passed over
# Two views of one scene differ by more than their noise: at corners, at edges, by what is hidden.
# This factor on the variance makes the NEES about 1 in simulation.
_VIEW_ERROR = 4.0


class ScanFusionOptions(Options):
    keyframes: Annotated[Count, Field(le=100)] = 10
    """How many earlier scans each one is matched with."""
    keyframe_m: NonNegative = 0.5
    keyframe_deg: NonNegative = 30.0
    """A scan is kept once the sensor has moved or turned this far since the last that was."""


class ScanFusion(WheeledFilter):
    """Ego-motion from laser or stereo scans: robust matches with a window of keyframes, fused."""

    consumes = (Odometry, RangeScan)
    Options = ScanFusionOptions
    timeout_s, rejections_to_lose = 3.0, 1

    def start(self) -> None:
        super().start()
        sensors = self.rig.of_type(Scanner).items()
        self._scanners = {n: AdaptiveScanner(n, s, self.state, self.wheels) for n, s in sensors}
        self._biases = {name: sensor.bias_covariance() for name, sensor in sensors}
        self._window = KeyframeWindow(self.state, self.options.keyframes)
        self._is_localized = True
        self._drift = MatchDrift(self.state.pose)
        self._unmodelled = self._drift.covariance

    def predict(self, arc: wheels.Arc) -> None:
        super().predict(arc.with_lateral_noise())

    def observe(self, reading: Reading) -> None:
        if not isinstance(reading, RangeScan):
            return super().observe(reading)
        window, scanner = self._window, self._scanners[reading.sensor]
        scanner.prepare(self.state, reading)
        scan = extract_segments(reading, scanner.sensor, math.sqrt(scanner.rays.factor))
        if scan is None or len(scan.points) < LEAST_POINTS:
            return self.monitor.record(reading, Outcome.PARTIAL)
        window.place(scan, scanner.mounting)
        if not len(window.starts):
            window.add(scan)
            return self.monitor.record(reading, Outcome.ACCEPTED)

        found, is_contradicted = match(self.state, window, scan, self.monitor.is_lost)
        if found:
            self._fuse(reading, scanner, found)
        else:
            self.monitor.reject(reading, 3)
        if is_contradicted:
            # Something may only be in the way. If not, go on from here, in a frame that is lost.
            if reading.time - self.monitor.aided_at < _PATIENCE_S:
                return self.monitor.record(reading, Outcome.REJECTED)
            self._is_localized = False
        if not found or found.inlier_ratio < GOOD_RATIO or self._has_moved_on():
            window.add(scan)  # A robot at rest makes no keyframes, and so does not drift.
            if scanner.sensor.roughly_calibrated:
                self._drift.move_to(self.state.pose)
        unseen, drift = scanner.unseen_drift(self.state, reading.time), self._drift.covariance
        self._unmodelled = drift if unseen is None else drift + unseen
        is_whole = found and not found.is_degenerate and found.inlier_ratio >= _TRACKING_RATIO
        outcome = Outcome.ACCEPTED if is_whole else Outcome.PARTIAL
        return self.monitor.record(reading, outcome)

    def estimate(self) -> Estimate:
        scans = self._window.history
        return self.estimate_with(self._unmodelled, is_localized=self._is_localized, scans=scans)

    def learned(self) -> dict[str, Parameter]:
        parts = (scanner.parameters(self.state).items() for scanner in self._scanners.values())
        return super().learned() | {key: value for part in parts for key, value in part}

    def _fuse(self, reading: RangeScan, scanner: AdaptiveScanner, found: Match) -> None:
        state, noise = self.state, (_VIEW_ERROR, self._biases[reading.sensor])
        factors = pose_match.on_keyframes(state, SCAN, self._window.starts, found[:3], noise)
        residuals = scanner.fuse(state, factors)
        self.monitor.report_pose(reading, residuals)
        scanner.learn(state, residuals, reading.time)
        self.learn_wheels(residuals.corrections, reading.time, scanner.rays.factor)

    def _has_moved_on(self) -> bool:
        (x, y, yaw), options = Pose.motion_to(*self._window.last_step()), self.options
        is_far = math.hypot(x, y) >= options.keyframe_m
        return bool(is_far or math.degrees(abs(yaw)) >= options.keyframe_deg)
