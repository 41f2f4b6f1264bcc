"""Scan-matching odometry: the filter on wheels, with range scans as its only aid."""

from driftcore.interfaces.estimate import Estimate
from driftcore.sensors import Odometry, RangeScan, Scanner
from estimators.frontends.scans.scan_aid import ScanAid, ScanOptions
from estimators.fusion.dead_reckoning import WheeledFilter
from estimators.models import wheels


class ScanFusion(WheeledFilter):
    """Ego-motion from laser or stereo scans: robust matches with a window of keyframes, fused."""

    consumes = (Odometry, RangeScan)
    Options = ScanOptions
    timeout_s, rejections_to_lose = 3.0, 1

    def start(self) -> None:
        super().start()
        sensors = self.rig.of_type(Scanner)
        self.aid = ScanAid(self.context, sensors, self.options)
        self.add_aid(self.aid, sensors)

    def predict(self, arc: wheels.Arc) -> None:
        super().predict(arc.with_lateral_noise())

    def estimate(self) -> Estimate:
        is_localized, scans = not self.aid.has_lost_frame, self.aid.window.history
        return self.estimate_with(self.aid.unmodelled(), is_localized=is_localized, scans=scans)
