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

    rays = np.column_stack([np.cos(bearings), np.sin(bearings)])
    normals = lines[:, :2] / np.hypot(lines[:, 0], lines[:, 1])[:, None]
    facing = np.einsum("pk,pek->pe", normals, rays[spans - (0, 1)])
    is_sound = (lines[:, 2] < _VAGUEST_DIRECTION**2) & (facing.min(axis=1, initial=1) > _GRAZING)
    spans, lines, normals = spans[is_sound], lines[is_sound], normals[is_sound]
    if not len(spans):
        return None

    counts = spans[:, 1] - spans[:, 0]
    owner = np.repeat(np.arange(len(spans)), counts)
    lasts = np.cumsum(counts) - 1
    firsts = lasts + 1 - counts
    members = np.arange(len(owner)) + (spans[:, 0] - firsts)[owner]
    rays, bearings = rays[members], bearings[members]
    ranges = 1 / np.sum(lines[owner, :2] * rays, axis=1)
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
