"""Scan-matching odometry: an EKF with a sliding window of cloned keyframes, after Koyasu, Miura and
Shirai, "Integrating Multiple Scan Matching Results for Ego-Motion Estimation with Uncertainty"."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from driftcore.geometry.planar import Pose, pose_offset
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.estimate import Estimate
from driftcore.interfaces.estimator import Options
from driftcore.sensors import Odometry, RangeScan, Reading, Scanner
from driftcore.settings import Count, NonNegative
from estimators.core import recovery
from estimators.core.consistency import Outcome
from estimators.core.losses import GATE, chi2_gate
from estimators.core.state import POSE
from estimators.frontends.scans.adaptive_scanner import AdaptiveScanner
from estimators.frontends.scans.keyframes import SCAN, KeyframeWindow, Match
from estimators.frontends.scans.match_kernels import refine, without_movers
from estimators.frontends.scans.segments import SegmentedScan, extract_segments
from estimators.fusion.dead_reckoning import WheeledFilter
from estimators.models import pose_match, poses, wheels

# These are empirical, and are tested on the simulated scans and on the MIT CSAIL log.
_LEAST_POINTS, _LEAST_RATIO = 20, 0.15  # the inliers that a match needs in order to be used
_TRACKING_RATIO = 0.3  # the inlier ratio that the health `tracking` needs
_GOOD_RATIO = 0.55  # below this inlier ratio the search widens, and the scan becomes a keyframe
_LEAST_COVARIANCE = np.diag([1e-3, 1e-3, 1e-3]) ** 2  # of a search, in m and rad
# A match's log evidence counts its inlier ratio as so many independent points, and has a penalty
# for failing the gate. A wider search then needs 1.25 times the inliers, or 0.95 after a failure.
_INDEPENDENT_POINTS, _GATE_PENALTY = 20.64, 5.66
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
    timeout_s = 3.0

    def start(self) -> None:
        super().start()
        sensors = self.rig.of_type(Scanner).items()
        self._scanners = {n: AdaptiveScanner(n, s, self.state, self.wheels) for n, s in sensors}
        self._biases = {name: sensor.bias_covariance() for name, sensor in sensors}
        self._window = KeyframeWindow(self.state, self.options.keyframes)

    def predict(self, arc: wheels.Arc) -> None:
        super().predict(arc.with_lateral_noise())

    def observe(self, reading: Reading) -> None:
        if not isinstance(reading, RangeScan):
            return super().observe(reading)
        window, scanner = self._window, self._scanners[reading.sensor]
        scanner.prepare(self.state, reading)
        scan = extract_segments(reading, scanner.sensor, math.sqrt(scanner.rays.factor))
        if scan is None or len(scan.points) < _LEAST_POINTS:
            return self.monitor.record(reading, Outcome.PARTIAL)
        window.place(scan, scanner.mounting)
        if not len(window.starts):
            window.add(scan)
            return self.monitor.record(reading, Outcome.ACCEPTED)

        if found := self._match(scan):
            noise = _VIEW_ERROR, self._biases[reading.sensor]
            factors = pose_match.on_keyframes(self.state, SCAN, window.starts, found[:3], noise)
            residuals = scanner.fuse(self.state, factors)
            self.monitor.report_pose(reading, residuals)
            scanner.learn(self.state, residuals, reading.time)
            self.learn_wheels(residuals.corrections, reading.time, scanner.rays.factor)
        else:
            self.monitor.reject(reading, 3)
        if not found or found.inlier_ratio < _GOOD_RATIO or self._has_moved_on():
            window.add(scan)  # A robot at rest makes no keyframes, and so does not drift.
        is_whole = found and not found.is_degenerate and found.inlier_ratio >= _TRACKING_RATIO
        outcome = Outcome.ACCEPTED if is_whole else Outcome.PARTIAL
        return self.monitor.record(reading, outcome)

    def estimate(self) -> Estimate:
        return self.estimate_with(scans=self._window.history)

    def learned(self) -> dict[str, Parameter]:
        parts = (scanner.parameters(self.state).items() for scanner in self._scanners.values())
        return super().learned() | {key: value for part in parts for key, value in part}

    def _match(self, scan: SegmentedScan) -> Match | None:
        """Search where odometry says, and then under wider motion modes until the fit is good."""
        window, gate, guess = self._window, chi2_gate(GATE, 3), self.state[SCAN].copy()
        among = window.segments, window.poses, guess
        covariance = window.step_covariance() + _LEAST_COVARIANCE
        standing = without_movers(scan.samples, *among, covariance)
        nominal = best = Match(*refine(standing, *among, covariance))
        for mode in recovery.SLIP, recovery.BUMP:
            if best.inlier_ratio >= _GOOD_RATIO and best.nis <= gate:
                break
            # Each wider search must beat the best match so far, at the prior odds of a slip.
            wider = Match(*refine(scan.samples, *among, covariance + mode.covariance))
            held = recovery.NOMINAL, _evidence(best) - _GATE_PENALTY * (best.nis > gate), best
            *_, best = recovery.select_mode([held, (recovery.SLIP, _evidence(wider), wider)])
        if best.inlier_ratio < _LEAST_RATIO or best.points < _LEAST_POINTS:
            return None
        if best is not nominal:
            # Inflate P only along the innovation, so that it becomes half a sigma. In a degenerate
            # direction, odometry is the only information.
            miss = 2 * pose_offset(best.pose, guess)
            carried = poses.attachment(Pose(*guess.tolist()), self.state.pose) @ miss
            recovery.inflate_along(self.state, [POSE, SCAN], np.r_[carried, miss][:, None])
        return best

    def _has_moved_on(self) -> bool:
        (x, y, yaw), options = Pose.motion_to(*self._window.last_step()), self.options
        is_far = math.hypot(x, y) >= options.keyframe_m
        return bool(is_far or math.degrees(abs(yaw)) >= options.keyframe_deg)


def _evidence(found: Match) -> float:
    return _INDEPENDENT_POINTS * math.log(found.inlier_ratio + 1e-12)
