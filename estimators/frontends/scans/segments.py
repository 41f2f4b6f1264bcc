"""Line extraction: a scan as straight segments, without its noise and its false points."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import Floats, Ints
from driftcore.geometry.planar import wrap
from driftcore.sensors import RangeScan, Scanner
from estimators.frontends.scans import segment_kernels
from estimators.frontends.scans.segment_kernels import BEARING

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
    reach = max(sensor.min_range_m, 1e-3), sensor.max_range_m
    rays = segment_kernels.distinct_rays(scan.ranges, *_directions(scan.bearings.tobytes()), *reach)
    if rays.shape[1] < 3:
        return None
    (a, b, c), widest_gap = sensor.range_noise, _widest_gap(rays[BEARING])
    noise = scale * a, scale * b, scale * c
    rays, owners, lines = segment_kernels.fit_segments(rays, noise, widest_gap)
    found = SegmentedScan(*segment_kernels.tabulate(rays, noise, owners, lines))
    return found if len(found.points) else None


def _widest_gap(bearings: Floats) -> float:
    mean = (bearings.item(-1) - bearings.item(0)) / (len(bearings) - 1)
    if 6 * mean < _WIDEST_GAP:  # The median spacing is at most twice the mean.
        return _WIDEST_GAP
    gaps = bearings[1:] - bearings[:-1]
    gaps.sort()
    spacing = (gaps.item(len(gaps) // 2) + gaps.item((len(gaps) - 1) // 2)) / 2
    return max(_WIDEST_GAP, 3 * spacing)


@functools.lru_cache(maxsize=4)  # Most scanners have the same bearings in every scan.
def _directions(packed: bytes) -> tuple[Floats, Ints]:
    """The finite bearings in order, over their cosines and sines; and the rays that have them."""
    (usable,) = np.isfinite(bearings := np.frombuffer(packed)).nonzero()
    bearings = wrap(bearings[usable])
    bearings = bearings[order := bearings.argsort(kind="stable")]
    return np.array([bearings, np.cos(bearings), np.sin(bearings)]), usable[order]
