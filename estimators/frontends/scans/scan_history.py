"""A map of scans, whose parts are made only when they are asked for."""

from collections.abc import Sequence
from typing import Any

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from driftcore.interfaces.estimate import PlacedScan
from estimators.frontends.scans.segments import SegmentedScan


class ScanHistory(Sequence[PlacedScan]):
    def __init__(self, poses: Floats, scans: Sequence[SegmentedScan]) -> None:
        self._poses, self._scans = poses.copy(), tuple(scans)

    def __len__(self) -> int:
        return len(self._scans)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return tuple(self[k] for k in range(len(self))[index])
        return PlacedScan(Pose(*self._poses[index].tolist()), self._scans[index].points)
