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
from estimators.core.consistency import Outcome
from estimators.frontends.aid import Aid, Context
from estimators.frontends.scans import hindsight
from estimators.frontends.scans.adaptive_scanner import AdaptiveScanner
from estimators.frontends.scans.keyframes import SCAN, KeyframeWindow, Match
from estimators.frontends.scans.mapper import Mapper
from estimators.frontends.scans.match_drift import MatchDrift
from estimators.frontends.scans.matcher import GOOD_RATIO, LEAST_POINTS, VIEW_ERROR, match
from estimators.frontends.scans.segments import SegmentedScan, extract_segments
from estimators.models import pose_match

# These are empirical, and are tested on the simulated scans and on the MIT CSAIL log.
_TRACKING_RATIO = 0.3  # the inlier ratio that the health `tracking` needs
_PATIENCE_S = 4.0  # for which scans that contradict the keyframes are passed over


class ScanOptions(Options):
    keyframes: Annotated[Count, Field(le=100)] = 10
    """How many earlier scans each one is matched with."""
    keyframe_m: NonNegative = 0.5
    keyframe_deg: NonNegative = 30.0
    """A scan is kept once the sensor has moved or turned this far since the last that was."""
    close_loops: bool = True
    """Whether keyframes are matched with those of earlier visits too."""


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
        self.mapper = Mapper(context, scanners, options.keyframes, options.close_loops)
        self._was_lost = self.has_lost_frame = False
        """Whether it has gone on from scans that contradicted the keyframes, and has not
        recognized a place from before."""
        self._drift, self._agreed_at = MatchDrift(state.pose), -math.inf
        self._unmodelled = self._drift.covariance
        self._contradicted: set[str] = set()

    def observe(self, reading: RangeScan) -> None:
        outcome = self._outcome(reading)
        self._context.monitor.record(reading, outcome)
        self.mapper.follow(reading.time)
        if outcome is Outcome.REJECTED:
            self._contradicted.add(reading.sensor)
        else:
            self._contradicted.clear()
            self._agreed_at = reading.time

    def unmodelled(self) -> Floats:
        return self._unmodelled

    def learned(self) -> dict[str, Parameter]:
        parts = (s.parameters(self._context.state).items() for s in self._scanners.values())
        return {key: value for part in parts for key, value in part}

    def move(self, change: Pose) -> None:
        self.mapper.move(change)
        self._drift = MatchDrift(self._context.state.pose)

    def reseed(self) -> Pose | None:
        """Let closed loops correct the filter, if no other sensor ties its frame. It returns the
        change of frame, if there was one."""
        if change := self.mapper.reseed():
            self._drift = MatchDrift(self._context.state.pose)  # The graph has counted it.
            self._unmodelled = self._drift.covariance
            self.has_lost_frame = self._was_lost and self.mapper.is_adrift
        return change

    @property
    def scans(self) -> Sequence[PlacedScan]:
        return self.mapper.scans

    @property
    def graph(self) -> PoseGraph | None:
        return self.mapper.published

    def smoothed_at(self, times: Floats) -> Smoothed | None:
        return hindsight.smooth(self.mapper, times) if len(self.mapper.graph) else None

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
        if not len(window.starts):
            self._keep(reading, scan, False)
            return Outcome.ACCEPTED

        found, is_contradicted = match(
            state, window, scan, bool(self._contradicted), lambda x: monitor.may_move(reading, x)
        )
        if found and not monitor.is_excluded(reading.sensor):
            self._fuse(reading, scanner, found)
        else:
            monitor.reject(reading, 3)
        if is_contradicted:
            # Something may only be in the way. If not, go on from here, in a frame that is lost.
            if reading.time - self._agreed_at < _PATIENCE_S:
                return Outcome.REJECTED
            self.has_lost_frame = self._was_lost = True
        if not found or found.inlier_ratio < GOOD_RATIO or self._has_moved_on():
            self._keep(reading, scan, is_contradicted)  # At rest it makes none, and cannot drift.
            if scanner.sensor.roughly_calibrated:
                self._drift.move_to(state.pose)
        unseen, drift = scanner.unseen_drift(state, reading.time), self._drift.covariance
        self._unmodelled = drift if unseen is None else drift + unseen
        is_whole = found and not found.is_degenerate and found.inlier_ratio >= _TRACKING_RATIO
        return Outcome.ACCEPTED if is_whole else Outcome.PARTIAL

    def _keep(self, reading: RangeScan, scan: SegmentedScan, is_lost: bool) -> None:
        scanner, lost_at = self._scanners[reading.sensor], self._agreed_at if is_lost else None
        self.mapper.add(reading.time, scanner, scan, self.window, lost_at)
        self.window.add(scan)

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
