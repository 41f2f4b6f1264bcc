"""A scan as straight pieces: the noise is smoothed out, and false points are gone."""

import math
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry import wrap
from driftcore.readings import RangeScan
from driftcore.sensors import Scanner
from estimators.scan_fusion import outline_kernels
from estimators.scan_fusion.match_kernels import SECTORS

_MOST_RAYS = 1500
_MOST_PROBES = 200
_VAGUEST_DIRECTION = 0.5  # rad; a piece that is known no better is left out
_VAGUEST_RANGE = 0.15  # of itself; for stereo, a disparity of about four pixels
_GRAZING = 0.07  # the cosine below which rays run along a piece: an edge in depth, not a surface


class Outline(NamedTuple):
    """All in the sensor's frame."""

    points: Floats
    """(n, 2) moved onto their pieces."""
    probes: Floats
    """Some of them, to lay on other outlines, in the rows that `match_kernels` takes."""
    pieces: Floats
    piece_at: Ints
    """For each sector of bearing, the nearest piece."""


def trace_outline(scan: RangeScan, sensor: Scanner) -> Outline | None:
    """None if the scan has no straight piece at all."""
    ranges, bearings = scan.returns(max(sensor.min_range_m, 1e-3), sensor.max_range_m)
    bearings, order = np.unique(wrap(bearings), return_index=True)
    stride = len(order) // _MOST_RAYS + 1
    bearings, ranges = bearings[::stride], ranges[order[::stride]]
    if len(ranges) < 3:
        return None
    spacing = float(np.median(np.diff(bearings)))
    nearness, sigmas = 1 / ranges, sensor.range_sigmas(ranges) / ranges**2
    keep = outline_kernels.has_company(nearness, sigmas)
    bearings = bearings[keep]
    spans, lines = outline_kernels.partition(bearings, nearness[keep], sigmas[keep], spacing)

    normals = lines[:, :2] / np.hypot(lines[:, 0], lines[:, 1])[:, None]
    owner = np.searchsorted(spans[:, 0], np.arange(len(bearings)), side="right") - 1
    (members,) = np.nonzero(
        (owner >= 0) & (np.arange(len(bearings)) < np.append(spans[:, 1], 0)[owner])
    )
    bearings, owner = bearings[members], owner[members]
    rays = np.column_stack([np.cos(bearings), np.sin(bearings)])
    facing = np.sum(normals[owner] * rays, axis=1)
    ranges = 1 / (np.hypot(lines[owner, 0], lines[owner, 1]) * np.maximum(facing, _GRAZING))

    is_sound = (facing > _GRAZING) & (sensor.range_sigmas(ranges) < _VAGUEST_RANGE * ranges)
    counts = np.bincount(owner[is_sound], minlength=len(lines))
    is_kept = (counts >= 3) & (lines[:, 2] < _VAGUEST_DIRECTION**2)
    if not is_kept.any():
        return None
    is_sound &= is_kept[owner]
    bearings, rays, ranges = bearings[is_sound], rays[is_sound], ranges[is_sound]
    lines, normals, counts = lines[is_kept], normals[is_kept], counts[is_kept]
    owner = np.repeat(np.arange(len(lines)), counts)
    lasts = np.cumsum(counts) - 1
    firsts = lasts + 1 - counts
    points = rays * ranges[:, None]
    variances = (sensor.range_sigmas(ranges) * np.sum(normals[owner] * rays, axis=1)) ** 2  # across

    every = math.ceil(len(points) / _MOST_PROBES)
    probes = np.column_stack(
        [
            points,
            normals[owner],
            variances,
            counts[owner],
            lines[owner, 2],
            np.full(len(points), every),
        ]
    )
    pieces = np.column_stack(
        [
            points[firsts],
            points[lasts],
            normals,
            np.add.reduceat(variances, firsts) / counts,
            counts,
            lines[:, 2],
        ]
    )
    borders = (bearings[lasts[:-1]] + bearings[firsts[1:]]) / 2
    piece_at = np.searchsorted(borders, (np.arange(SECTORS) + 0.5) * math.tau / SECTORS - math.pi)
    return Outline(points, np.ascontiguousarray(probes[::every]), pieces, piece_at)
