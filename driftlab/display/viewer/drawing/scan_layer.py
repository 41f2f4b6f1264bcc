"""An estimator's map of scans on the backdrop: what is new, and whether the rest has moved."""

import math
from collections.abc import Sequence

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, compose_all
from driftcore.interfaces.estimate import PlacedScan
from driftlab.display.viewer.past.moment import Belief

# How many of the newest scans are drawn anew in each frame, since an estimator may still move them;
# chosen.
UNSETTLED_SCANS = 12
# These are chosen to keep the frame fast in which a whole map is drawn again.
_MOST_SCANS, _MOST_POINTS = 1500, 100_000  # More than these are thinned.
_PROBES = 24  # So many of the drawn scans are watched for a move.
_REACH_M = 5.0  # A turn of a scan counts by how far it moves a point at this range.


class ScanLayer:
    """For one estimator, whose frame stays as it is."""

    def __init__(self) -> None:
        self._settled = 0
        self._drawn: list[tuple[int, Pose]] = []
        """The index of each scan that was drawn, and its pose then in the estimator's frame."""

    def new_points(self, belief: Belief) -> Floats:
        """(n, 2) of the scans that have settled since the last call."""
        scans, first = _scans_of(belief), self._settled
        self._settled = max(len(scans) - UNSETTLED_SCANS, first)
        rows = range(first, self._settled, (self._settled - first) // _MOST_SCANS + 1)
        new = [scans[row] for row in rows]
        self._drawn += [(row, scan.pose) for row, scan in zip(rows, new, strict=True)]
        return scan_points(new, belief.frame)

    def has_moved(self, belief: Belief, pixels_per_metre: float) -> bool:
        """Whether what was drawn is now over a pixel off, or gone."""
        scans = _scans_of(belief)
        if len(scans) < self._settled:
            return True
        for row, pose in self._drawn[:: -(len(self._drawn) // _PROBES + 1)]:
            x, y, yaw = pose.motion_to(scans[row].pose)
            if (math.hypot(x, y) + _REACH_M * abs(yaw)) * pixels_per_metre > 1:
                return True
        return False


def _scans_of(belief: Belief) -> Sequence[PlacedScan]:
    return belief.estimate.scans if belief.estimate else ()


def scan_points(scans: Sequence[PlacedScan], frame: Pose) -> Floats:
    """(n, 2) on the map, thinned where they are too many. `frame` is the estimator's."""
    if not scans:
        return np.empty((0, 2))
    stride = sum(len(scan.points) for scan in scans) // _MOST_POINTS + 1
    kept = [np.asarray(scan.points)[row % stride :: stride] for row, scan in enumerate(scans)]
    x, y, yaw = compose_all(np.array(frame), np.array([scan.pose for scan in scans], float)).T
    counts = [len(points) for points in kept]
    # As complex numbers, a turn is a product.
    points = np.concatenate(kept, dtype=float) @ (1, 1j)
    placed = np.repeat(x + 1j * y, counts) + np.repeat(np.exp(1j * yaw), counts) * points
    return np.column_stack([placed.real, placed.imag])
