"""The best ego-motion from scans that we can make."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from driftcore.geometry.planar import Pose, pose_offset
from driftcore.interfaces.estimate import Estimate, Health, PlacedScan
from driftcore.interfaces.estimator import Estimator, Options
from driftcore.sensors import Odometry, RangeScan, Reading, Scanner
from driftcore.settings import Count, NonNegative
from estimators.core.timeline import Move, Timeline
from estimators.frontends.scans.match_kernels import own_error, without_movers
from estimators.frontends.scans.matcher import Match, as_keys, match
from estimators.frontends.scans.outline import Outline, trace_outline
from estimators.frontends.scans.scan_history import ScanHistory
from estimators.frontends.scans.window import ScanWindow
from estimators.frontends.scans.window_kernels import as_independent

_LEAST_POINTS, _LEAST_SHARE = 20, 0.15  # that must fit for a match to be used
_SURE_SHARE = 0.3  # for health to be `tracking`
_GOOD_SHARE = 0.55  # below this a wider search is tried, and the scan becomes a keyframe
_BETTER_BY = 1.25  # how many times as many points must fit for the wider search to be believed
_SURPRISE = 16.3  # chi-square of three degrees at 99.9 %
_WIDER = (np.diag([0.15, 0.15, 0.12]) ** 2, np.diag([0.4, 0.4, 0.3]) ** 2)
_LEAST_DOUBT = np.diag([1e-3, 1e-3, 1e-3]) ** 2
# Two views of one scene differ by more than their noise: at corners, at edges, by what is hidden.
# This factor on the variance makes the NEES about 1 in simulation.
_VIEW_ERROR = 4.0
_UNAIDED_S = 3.0


class ScanFusionOptions(Options):
    keyframes: Annotated[Count, Field(le=100)] = 10
    """How many earlier scans each one is matched with."""
    keyframe_m: NonNegative = 0.5
    keyframe_deg: NonNegative = 30.0
    """A scan is kept once the sensor has moved or turned this far since the last that was."""


class ScanFusion(Estimator):
    """Ego-motion from laser or stereo scans: robust matches with a window of keyframes, fused."""

    consumes = (Odometry, RangeScan)
    Options = ScanFusionOptions

    def start(self) -> None:
        self._sensors = self.rig.of_type(Scanner)
        self._biases = {name: sensor.bias_covariance() for name, sensor in self._sensors.items()}
        self._timeline = Timeline(self.rig, self.prior.start_time)
        self._window = ScanWindow(self.prior, self._timeline.odometer)
        self._outlines: list[Outline] = []  # of the window's scans
        self._settled: list[PlacedScan] = []  # those that have left it
        self._map = ScanHistory(self._settled, ())
        self._now, self._last_aided = 0.0, -math.inf

    def update(self, reading: Reading) -> None:
        self._now = reading.time
        for event in self._timeline.feed(reading):
            if isinstance(event, Move):
                self._window.move(_with_sway(event))
            elif isinstance(event, RangeScan):
                is_aided = self._observe(event, self._sensors[event.sensor])
                self._last_aided = event.time if is_aided else -math.inf

    def estimate(self) -> Estimate:
        pose, covariance = self._window.pose_after(self._timeline.lead())
        health = (
            Health.TRACKING if self._now - self._last_aided <= _UNAIDED_S else Health.DEGENERATE
        )
        return Estimate(pose, covariance, health, scans=self._map)

    def _observe(self, scan: RangeScan, sensor: Scanner) -> bool:
        """Whether the scan pinned down every direction."""
        window, outline = self._window, trace_outline(scan, sensor)
        if outline is None or len(outline.points) < _LEAST_POINTS:
            return False
        window.add_scan(sensor.mount.pose, own_error(outline.probes, as_keys([outline])))
        found = self._match(outline) if self._outlines else None
        if found:
            bias = self._biases[scan.sensor]
            window.fuse(
                found.pose, *as_independent(found.gradients, found.informations, _VIEW_ERROR, bias)
            )
        is_first = not self._outlines
        if found and found.share >= _GOOD_SHARE and not self._has_moved_on():
            window.drop_scan(-1)  # so that a rest adds no drift
        else:
            self._keep(outline)
        return is_first or bool(found and not found.is_degenerate and found.share >= _SURE_SHARE)

    def _match(self, outline: Outline) -> Match | None:
        """Trust odometry's claim first, and widen the search while the result says not to."""
        window, keys, poses = self._window, self._keys, self._window.scan_poses
        key_poses, guess, claimed = poses[:-1], poses[-1], window.newest_covariance() + _LEAST_DOUBT
        standing = without_movers(outline.probes, keys, key_poses, guess, claimed)
        best, is_widened = match(standing, keys, key_poses, guess, claimed), False
        for wider in _WIDER:
            is_surprise = best.surprise > _SURPRISE
            if best.share >= _GOOD_SHARE and not is_surprise:
                break
            other = match(outline.probes, keys, key_poses, guess, claimed + wider)
            if other.share >= best.share * (0.95 if is_surprise else _BETTER_BY):
                best, is_widened = other, True
        if best.share < _LEAST_SHARE or best.points < _LEAST_POINTS:
            return None
        if is_widened:
            # Only the way that odometry was seen to be wrong: elsewhere it is all there is.
            miss = pose_offset(best.pose, guess)
            window.widen(4 * np.outer(miss, miss))
        return best

    def _has_moved_on(self) -> bool:
        before, newest = (Pose(*row) for row in self._window.scan_poses[-2:].tolist())
        x, y, yaw = before.motion_to(newest)
        return (
            math.hypot(x, y) >= self.options.keyframe_m
            or math.degrees(abs(yaw)) >= self.options.keyframe_deg
        )

    def _keep(self, outline: Outline) -> None:
        self._outlines.append(outline)
        poses = self._window.scan_poses.tolist()
        placed = tuple(
            PlacedScan(Pose(*p), o.points) for p, o in zip(poses, self._outlines, strict=True)
        )
        self._map = ScanHistory(self._settled, placed)
        if len(self._outlines) > self.options.keyframes:
            self._settled.append(placed[0])
            self._window.drop_scan(0)
            del self._outlines[0]
        self._keys = as_keys(self._outlines)


def _with_sway(move: Move) -> Move:
    """A turn's error may come anywhere along the step, which shifts its end off the arc."""
    forward, left, turn = move.variances
    return Move(move.travel, (forward, left + turn * move.travel.forward**2 / 12, turn))
