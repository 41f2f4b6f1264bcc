"""Line extraction: a scan as straight segments, without its noise and its false points."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import Floats
from driftcore.geometry.planar import wrap
from driftcore.sensors import RangeScan, Scanner
from estimators.frontends.scans import segment_kernels
from estimators.frontends.scans.segment_kernels import BEARING, RANGE

_WIDEST_GAP = 0.08  # rad between the rays of a segment, or three times their spacing; chosen


class SegmentedScan(NamedTuple):
    """All in the sensor's frame."""

    points: Floats
    """(n, 2) moved onto their segments."""
    samples: Floats
    """Some of the points, to match with other scans; a column each, as in `match_kernels`."""
    segments: Floats
    """A row each, by bearing. At either end the ring goes on by `match_kernels.NEIGHBOURS`."""
    segment_at: NDArray[np.int16]
    """For each sector of bearing, the row of the nearest segment."""


def extract_segments(scan: RangeScan, sensor: Scanner, scale: float = 1.0) -> SegmentedScan | None:
    """With `scale` times the sensor's sigmas. None if the scan has no straight segment at all."""
    ranges, bearings = scan.returns(max(sensor.min_range_m, 1e-3), sensor.max_range_m)
    bearings = wrap(bearings)
    rays = segment_kernels.distinct_rays(ranges, bearings, bearings.argsort(kind="stable"))
    if rays.shape[1] < 3:
        return None
    gaps = rays[BEARING, 1:] - rays[BEARING, :-1]
    gaps.sort()
    spacing = float(gaps[len(gaps) // 2] + gaps[(len(gaps) - 1) // 2]) / 2
    rays, owners, lines = segment_kernels.fit_segments(
        rays, scale * sensor.range_sigmas(rays[RANGE]), max(_WIDEST_GAP, 3 * spacing)
    )
    sigmas = scale * sensor.range_sigmas(rays[RANGE])
    found = SegmentedScan(*segment_kernels.tabulate(rays, sigmas, owners, lines))
    return found if len(found.points) else None
