"""Scan-matching SLAM: the filter on wheels, with range scans as its only aid."""

import math

from driftcore.arrays import Floats
from driftcore.interfaces.estimate import Estimate, Smoothed
from driftcore.sensors import Odometry, RangeScan, Reading, Scanner
from estimators.frontends.scans.scan_aid import ScanAid, ScanOptions
from estimators.fusion.dead_reckoning import WheeledFilter
from estimators.models import wheels


class ScanFusion(WheeledFilter):
    """SLAM from laser or stereo scans: matches with a window of keyframes, and loop closure."""

    consumes = (Odometry, RangeScan)
    Options = ScanOptions
    timeout_s, rejections_to_lose = 3.0, 1

    def start(self) -> None:
        super().start()
        sensors = self.rig.of_type(Scanner)
        self.aid = ScanAid(self.context, sensors, self.options)
        self.add_aid(self.aid, sensors)
        self._noted_at = math.nan  # the time at which the mapper has noted the present state

    def predict(self, arc: wheels.Arc) -> None:
        super().predict(arc.with_lateral_noise())
        self._noted_at = math.nan

    def update(self, reading: Reading) -> None:
        super().update(reading)
        if self._noted_at != self.timeline.reached:
            self.aid.mapper.follow(self.timeline.reached)

    def observe(self, reading: Reading) -> None:
        super().observe(reading)
        self._noted_at = math.nan if self.aid.reseed() else reading.time

    def estimate(self) -> Estimate:
        aid, is_localized = self.aid, not self.aid.has_lost_frame
        return self.estimate_with(
            aid.unmodelled(), is_localized=is_localized, scans=aid.scans, graph=aid.graph
        )

    def notes(self) -> list[str]:
        return self.aid.notes()

    def smoothed_at(self, times: Floats) -> Smoothed | None:
        return self.aid.smoothed_at(times)
