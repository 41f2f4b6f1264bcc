"""Scan-matching odometry: an EKF with a sliding window of cloned keyframes, after Koyasu, Miura and
Shirai, "Integrating Multiple Scan Matching Results for Ego-Motion Estimation with Uncertainty"."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.estimate import PlacedScan, Smoothed
from driftcore.interfaces.estimator import Options
from driftcore.interfaces.pose_graph import Edges, PoseGraph
from driftcore.sensors import RangeScan, Scanner
from driftcore.settings import Count, NonNegative
from estimators.core import frames, recovery
from estimators.core.consistency import Outcome
from estimators.core.state import POSE
from estimators.frontends.aid import Aid, Context
from estimators.frontends.scans import hindsight
from estimators.frontends.scans.adaptive_scanner import AdaptiveScanner
from estimators.frontends.scans.keyframes import SCAN, KeyframeWindow, Match
from estimators.frontends.scans.mapper import Mapper
from estimators.frontends.scans.match_drift import MatchDrift
from estimators.frontends.scans.matcher import GOOD_RATIO, LEAST_POINTS, VIEW_ERROR, match
from estimators.frontends.scans.scan_trail import FrameLoss
from estimators.frontends.scans.segments import SegmentedScan, extract_segments
from estimators.models import pose_match

# These are empirical, and are tested on the simulated scans and on the MIT CSAIL log.
_TRACKING_RATIO = 0.3  # the inlier ratio that the health `tracking` needs
_PATIENCE_S = 4.0  # for which scans that contradict the keyframes are passed over


class ScanOptions(Options):
    keyframes: Annotated[Count, Field(le=100)] = 10
    """The number of earlier scans (keyframes) that each new scan is matched with."""
    keyframe_m: NonNegative = 0.5
    """A scan becomes a keyframe when the sensor has moved this far since the last keyframe. It also
    becomes one when less than 55 % of it fits."""
    keyframe_deg: NonNegative = 30.0
    """A scan also becomes a keyframe when the sensor has turned this far."""
    close_loops: bool = True
    """Whether keyframes are also matched with those of earlier visits, to close loops."""


class ScanAid(Aid):
    def __init__(
        self, context: Context, sensors: Mapping[str, Scanner], options: ScanOptions
    ) -> None:
        self._context, self._options, state = context, options, context.state
        self._scanners = {
            name: AdaptiveScanner(name, sensor, state, context.wheels)
            for name, sensor in sensors.items()
        }
        self._biases = {name: sensor.bias_covariance() for name, sensor in sensors.items()}
        self.window = KeyframeWindow(state, options.keyframes)
        scanners = list(self._scanners.values())
        self.mapper = Mapper(context, scanners, self.window, options.close_loops)
        self.has_lost_frame = False
        """Whether it has gone on from scans that contradicted the keyframes, and has not
        recognized a place from before."""
        self._drift, self._agreed_at = MatchDrift(state.pose), -math.inf
        self._unmodelled = self._drift.covariance
        self._noticed_at = math.inf  # the first of the contradictions since then

    def observe(self, reading: RangeScan) -> None:
        outcome = self._outcome(reading)
        self._context.monitor.record(reading, outcome)
        self.mapper.follow(reading.time)
        if outcome is Outcome.REJECTED:
            self._noticed_at = min(self._noticed_at, reading.time)
        else:
            self._agreed_at, self._noticed_at = reading.time, math.inf

    def unmodelled(self) -> Floats:
        return self._unmodelled

    def learned(self) -> dict[str, Parameter]:
        parts = (s.parameters(self._context.state).items() for s in self._scanners.values())
        return {key: value for part in parts for key, value in part}

    def notes(self) -> list[str]:
        note = (
            "the robot was moved, and no scan tied its maps from before and after together; "
            "drive it through a place that it has seen"
        )
        return [note] if self.mapper.trail.losses and self.mapper.parts().any() else []

    def move(self, change: Pose) -> None:
        self.mapper.move(change)
        self._drift = MatchDrift(self._context.state.pose)

    def reseed(self) -> Pose | None:
        """Let closed loops correct the filter. It returns the change of frame, if there was one."""
        if change := self.mapper.reseed():
            self._drift = MatchDrift(self._context.state.pose)  # The graph has counted it.
            self._unmodelled = self._drift.covariance
            self.has_lost_frame = bool(self.mapper.trail.losses and self.mapper.parts()[-1])
        return change

    @property
    def has_found_way_back(self) -> bool:
        """Whether a loop that is still to be solved has tied it to the first keyframe."""
        return self.mapper.owes_solve and not self.mapper.parts()[-1]

    @property
    def scans(self) -> Sequence[PlacedScan]:
        return self.mapper.scans

    @property
    def graph(self) -> PoseGraph | None:
        return self.mapper.published

    def smoothed_at(self, times: Floats) -> Smoothed | None:
        if not self.scans:
            return None
        found = hindsight.smooth(self.mapper, times)
        if self._noticed_at < math.inf and found.covariances is not None:
            found.covariances[times > self._agreed_at] += recovery.ANYWHERE.covariance
        return found

    def constraints(self) -> tuple[Floats, Edges]:
        return hindsight.constraints(self.mapper) if self.scans else (np.empty(0), Edges.none(3))

    def placed_on(self, times: Floats, poses: Floats) -> Sequence[PlacedScan]:
        return hindsight.placed_on(self.mapper, times, poses)

    def _outcome(self, reading: RangeScan) -> Outcome:
        state, monitor = self._context.state, self._context.monitor
        window, scanner = self.window, self._scanners[reading.sensor]
        scanner.prepare(state, reading)
        scan = extract_segments(reading, scanner.sensor, math.sqrt(scanner.rays.factor))
        if scan is None or len(scan.points) < LEAST_POINTS:
            return Outcome.PARTIAL
        window.place(scan, scanner.mounting)
        if window.is_empty:
            self._keep(reading, scan, False)
            return Outcome.ACCEPTED

        found, is_contradicted = match(
            state, window, scan, self._noticed_at < math.inf, lambda x: monitor.may_move(reading, x)
        )
        if found and not monitor.is_excluded(reading.sensor):
            self._fuse(reading, scanner, found)
        else:
            monitor.reject(reading, 3)
        # Something may only be in the way. If not, go on from here, in a frame that is lost.
        if is_contradicted and reading.time - self._agreed_at < _PATIENCE_S:
            return Outcome.REJECTED
        if not found or found.inlier_ratio < GOOD_RATIO or self._has_moved_on():
            self._keep(reading, scan, is_contradicted)  # At rest it makes none, and cannot drift.
            if scanner.sensor.roughly_calibrated:
                self._drift.move_to(state.pose)
        unseen, drift = scanner.unseen_drift(state, reading.time), self._drift.covariance
        self._unmodelled = drift if unseen is None else drift + unseen
        is_whole = found and not found.is_degenerate and found.inlier_ratio >= _TRACKING_RATIO
        return Outcome.ACCEPTED if is_whole else Outcome.PARTIAL

    def _keep(self, reading: RangeScan, scan: SegmentedScan, is_lost: bool) -> None:
        time, state, anywhere = reading.time, self._context.state, recovery.ANYWHERE
        loss = FrameLoss(self._agreed_at, min(self._noticed_at, time), time) if is_lost else None
        self.mapper.add(time, self._scanners[reading.sensor], scan, loss)
        self.window.add(scan, is_alone=is_lost)
        if is_lost:  # Other sensors may now move the new map as a whole.
            self.has_lost_frame = True
            frames.anchor(state, state.pose, state.covariance_of(POSE) + anywhere.covariance)
            self._context.monitor.note_jump(Pose(anywhere.sigma_m, 0.0, anywhere.sigma_rad))

    def _fuse(self, reading: RangeScan, scanner: AdaptiveScanner, found: Match) -> None:
        state, noise = self._context.state, (VIEW_ERROR, self._biases[reading.sensor])
        factors = pose_match.on_keyframes(state, SCAN, self.window.starts, found[:3], noise)
        residuals = scanner.fuse(state, factors)
        self._context.monitor.report_pose(reading, residuals)
        scanner.learn(state, residuals, reading.time)
        self._context.learn(reading, residuals.corrections, scanner.rays.factor)

    def _has_moved_on(self) -> bool:
        (x, y, yaw), options = Pose.motion_to(*self.window.last_step()), self._options
        is_far = math.hypot(x, y) >= options.keyframe_m
        return bool(is_far or math.degrees(abs(yaw)) >= options.keyframe_deg)
