"""A scan as straight pieces: the noise is smoothed out, and false points are gone."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import Floats
from driftcore.geometry.planar import wrap
from driftcore.sensors import RangeScan, Scanner
from estimators.frontends.scans import outline_kernels
from estimators.frontends.scans.outline_kernels import BEARING, RANGE

_WIDEST_GAP = 0.08  # rad between neighbours of one piece, or three times the usual spacing


class Outline(NamedTuple):
    """All in the sensor's frame."""

    points: Floats
    """(n, 2) moved onto their pieces."""
    probes: Floats
    """Some of them, to lay on other outlines: a column each, as `match_kernels` takes them."""
    pieces: Floats
    """A row each, by bearing. At either end the ring goes on by `match_kernels.NEIGHBOURS`."""
    piece_at: NDArray[np.int16]
    """For each sector of bearing, the row of the nearest piece."""


def trace_outline(scan: RangeScan, sensor: Scanner) -> Outline | None:
    """None if the scan has no straight piece at all."""
    ranges, bearings = scan.returns(max(sensor.min_range_m, 1e-3), sensor.max_range_m)
    bearings = wrap(bearings)
    rays = outline_kernels.distinct_rays(ranges, bearings, bearings.argsort(kind="stable"))
    if rays.shape[1] < 3:
        return None
    gaps = rays[BEARING, 1:] - rays[BEARING, :-1]
    gaps.sort()
    spacing = float(gaps[len(gaps) // 2] + gaps[(len(gaps) - 1) // 2]) / 2
    rays, owners, lines = outline_kernels.straighten(
        rays, sensor.range_sigmas(rays[RANGE]), max(_WIDEST_GAP, 3 * spacing)
    )
    outline = Outline(
        *outline_kernels.tabulate(rays, sensor.range_sigmas(rays[RANGE]), owners, lines)
    )
    return outline if len(outline.points) else None
