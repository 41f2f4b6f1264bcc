"""Compiled line extraction, by segmented least squares (Bellman's dynamic programme).

A straight wall is 1 / range = a cos(bearing) + b sin(bearing). That is linear in a and b, and for
stereo it is linear in the disparity, whose noise is the same at every range.
"""

import math

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import Floats, Ints
from driftcore.jit import Indices, Matrix, Triple, Vector, kernel, subroutine
from estimators.core.matrix_kernels import LANES, whole_lanes
from estimators.frontends.scans.match_kernels import NEIGHBOURS

BEARING, RANGE, COS, SIN = range(4)
"""The rows of rays."""

# These four bound the work for one scan.
_MOST_RAYS, _MOST_POINTS_IN_SEGMENT, _MOST_SAMPLES, _SECTORS = 1500, 100, 200, 720
_ROW = _MOST_RAYS + 2 * LANES  # The rows of a flat sheet are a fixed way apart, so loops vectorize.
# The rest are empirical, and are tested on the simulated stereo and laser scans.
_SEGMENT_COST = 16.0  # the chi-square that one more segment must save
_VAGUEST_DIRECTION = 0.5  # rad; a segment that is known no better is left out
_VAGUEST_RANGE = 0.15  # of itself; for stereo, a disparity of about four pixels
_GRAZING = 0.07  # the cosine below which rays run along a segment: an edge in depth, not a surface


@kernel
def distinct_rays(
    ranges: Vector, directions: Matrix, order: Indices, least_m: float, most_m: float
) -> Matrix:
    """The first ray at each bearing that ends within those bounds; thinned if they are many.

    Ray `order[k]` has the bearing, cosine and sine in column k of `directions`, sorted by bearing.
    """
    distinct, count, last = np.empty(len(order), np.int64), 0, math.nan
    for k in range(len(order)):
        if least_m < ranges[order[k]] < most_m and directions[0, k] != last:
            distinct[count], last = k, directions[0, k]
            count += 1
    stride = count // _MOST_RAYS + 1
    rays = np.empty((4, (count + stride - 1) // stride))
    for i in range(rays.shape[1]):
        k = distinct[i * stride]
        rays[BEARING, i], rays[RANGE, i] = directions[0, k], ranges[order[k]]
        rays[COS, i], rays[SIN, i] = directions[1, k], directions[2, k]
    return rays


@kernel
def fit_segments(rays: Matrix, noise: Triple, widest_gap: float) -> tuple[Matrix, Indices, Matrix]:
    """Split the `distinct_rays`, which have that `range_noise`, into straight segments.

    Returns the rays that belong to a segment and do not graze it, with their ranges to it; the
    segment of each; and each segment's normal and the variance of its direction.
    """
    sigmas = _sigmas(rays, noise)
    kept = _supported(rays[RANGE], sigmas)
    count = len(kept)
    terms, is_cut = np.empty((count, 6)), np.zeros(count, np.bool_)
    for k in range(count):
        i = kept[k]
        y = rays[RANGE, i] / sigmas[i]
        c, s = rays[COS, i] * rays[RANGE, i] * y, rays[SIN, i] * rays[RANGE, i] * y
        terms[k, 0], terms[k, 1], terms[k, 2] = c * c, c * s, s * s
        terms[k, 3], terms[k, 4], terms[k, 5] = c * y, s * y, y * y
        is_cut[k] = k == 0 or rays[BEARING, i] - rays[BEARING, kept[k - 1]] > widest_gap
    ends = _partition(terms, is_cut)

    members, owners, reaches = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count)
    lines, start, found, segment = np.empty((count // 3, 3)), 0, 0, 0
    while start < count:
        end = ends[start]
        if end - start >= 3:
            cc = cs = ss = cy = sy = 0.0
            for k in range(start, end):
                cc, cs, ss = cc + terms[k, 0], cs + terms[k, 1], ss + terms[k, 2]
                cy, sy = cy + terms[k, 3], sy + terms[k, 4]
            determinant = cc * ss - cs * cs
            a, b = (ss * cy - cs * sy) / determinant, (cc * sy - cs * cy) / determinant
            inverse_range = math.hypot(a, b)
            nx, ny = a / inverse_range, b / inverse_range
            spread = (cc * nx * nx + 2 * cs * nx * ny + ss * ny * ny) / determinant
            lines[segment, 0], lines[segment, 1] = nx, ny
            lines[segment, 2] = spread / inverse_range**2
            for k in range(start, end):
                facing = nx * rays[COS, kept[k]] + ny * rays[SIN, kept[k]]
                if facing > _GRAZING:
                    members[found], owners[found] = kept[k], segment
                    reaches[found] = 1 / (inverse_range * facing)
                    found += 1
            segment += 1
        start = end

    straight = np.empty((4, found))
    for k in range(found):
        for row in range(4):
            straight[row, k] = reaches[k] if row == RANGE else rays[row, members[k]]
    return straight, owners[:found], lines[:segment]


@kernel
def tabulate(
    rays: Matrix, noise: Triple, owners: Indices, lines: Matrix
) -> tuple[Matrix, Matrix, Matrix, NDArray[np.int16]]:
    """The fields of a `SegmentedScan`, from the rays and segments that are precise enough."""
    counts, sigmas = np.zeros(len(lines), np.int64), _sigmas(rays, noise)
    for i in range(len(owners)):
        counts[owners[i]] += sigmas[i] < _VAGUEST_RANGE * rays[RANGE, i]
    kept, count, ring = np.empty(len(owners), np.int64), 0, 0
    for i in range(len(owners)):
        is_sure = counts[owners[i]] >= 3 and lines[owners[i], 2] < _VAGUEST_DIRECTION**2
        if is_sure and sigmas[i] < _VAGUEST_RANGE * rays[RANGE, i]:
            ring += count == 0 or owners[i] != owners[kept[count - 1]]
            kept[count] = i
            count += 1

    every = max(count - 1, 0) // _MOST_SAMPLES + 1
    points, samples = np.empty((count, 2)), np.empty((8, (count + every - 1) // every))
    segments, segment_at = np.zeros((ring + 2 * NEIGHBOURS, 10)), np.empty(_SECTORS, np.int16)
    first = sector = sample = 0
    for row in range(NEIGHBOURS, ring + NEIGHBOURS):
        line = owners[kept[first]]
        nx, ny, normal_variance, size = lines[line, 0], lines[line, 1], lines[line, 2], counts[line]
        last, mean = first + size - 1, 0.0
        for k in range(first, last + 1):
            i = kept[k]
            x, y = rays[RANGE, i] * rays[COS, i], rays[RANGE, i] * rays[SIN, i]
            across = (sigmas[i] * (nx * rays[COS, i] + ny * rays[SIN, i])) ** 2
            points[k, 0], points[k, 1], mean = x, y, mean + across / size
            if k == sample * every:
                fields = x, y, nx, ny, across, across / size, normal_variance, float(every)
                for field in range(len(fields)):
                    samples[field, sample] = fields[field]
                sample += 1
        x, y = points[first, 0], points[first, 1]
        dx, dy = points[last, 0] - x, points[last, 1] - y
        segment = x, y, nx, ny, mean, mean / size, normal_variance, dx, dy, 1 / (dx * dx + dy * dy)
        for field in range(len(segment)):
            segments[row, field] = segment[field]

        first, border = last + 1, math.pi
        if first < count:
            border = (rays[BEARING, kept[last]] + rays[BEARING, kept[first]]) / 2
        while sector < _SECTORS and (sector + 0.5) * math.tau / _SECTORS - math.pi <= border:
            segment_at[sector] = row
            sector += 1

    for k in range(NEIGHBOURS):
        before, after = NEIGHBOURS - 1 - k, NEIGHBOURS + ring + k
        for field in range(segments.shape[1]):
            segments[before, field] = segments[before + ring, field]
            segments[after, field] = segments[after - ring, field]
    return points, samples, segments, segment_at


@subroutine
def _sigmas(rays: Floats, noise: Triple) -> Floats:
    sigmas = np.empty(rays.shape[1])
    for k in range(len(sigmas)):
        sigmas[k] = noise[0] + rays[RANGE, k] * (noise[1] + rays[RANGE, k] * noise[2])
    return sigmas


@subroutine
def _supported(ranges: Floats, sigmas: Floats) -> Ints:
    """The rays whose inverse range is like two nearby ones, or in line with its two neighbours."""
    count = len(ranges)
    inverse_range, kept, found = np.empty(count), np.empty(count, np.int64), 0
    for i in range(count):
        inverse_range[i] = 1 / ranges[i]
    for i in range(count):
        alike, tolerance = 0, 4 * sigmas[i] / ranges[i] ** 2
        for j in range(max(i - 3, 0), min(i + 4, count)):
            alike += j != i and abs(inverse_range[j] - inverse_range[i]) < tolerance
        if alike >= 2 or (
            0 < i < count - 1
            and abs(inverse_range[i - 1] + inverse_range[i + 1] - 2 * inverse_range[i]) < tolerance
        ):
            kept[found] = i
            found += 1
    return kept[:found]


@subroutine
def _partition(terms: Floats, is_cut: NDArray[np.bool_]) -> Ints:
    """The best split, by dynamic programming: at each segment's first point, the one past its last.

    `terms` are each point's cc, cs, ss, cy, sy and yy. No segment reaches back over a cut.
    """
    count = len(terms)
    costs, starts, earliest = np.zeros(count + 1), np.zeros(count + 1, np.int64), 0
    sheet = np.empty(7 * _ROW)
    for row in range(6):
        for k in range(row * _ROW, row * _ROW + count + LANES):
            sheet[k] = 0.0
    for last in range(count):
        earliest = last if is_cut[last] else max(earliest, last + 1 - _MOST_POINTS_IN_SEGMENT)
        for row in range(6):
            sheet[row * _ROW + last] = costs[last] if row == 5 else 0.0
        _extend_segments(sheet[earliest:], last + 1 - earliest, terms[last])
        least, best = costs[last] + 0.7 * _SEGMENT_COST, last
        for start in range(last - 1, earliest - 1, -1):
            cost = sheet[np.uint64(6 * _ROW + start)]
            if cost > least + _SEGMENT_COST:
                earliest = start + 1  # A longer segment can only fit worse, now and later.
                break
            if cost + _SEGMENT_COST < least:
                least, best = cost + _SEGMENT_COST, start
        costs[last + 1], starts[last + 1] = least, best

    ends, end = np.empty(count, np.int64), count
    while end > 0:
        ends[starts[end]] = end
        end = starts[end]
    return ends


@subroutine
def _extend_segments(sheet: Floats, count: int, terms: Floats) -> None:
    """Add a point to the segments from `count` starts, and to a few more that fill a register.

    The first six rows of `sheet` sum the `terms`, the last of them on top of the cost before the
    start. The seventh gets the cost with the best line, or NaN if the points fix none.
    """
    a, b, c, d, e, f = terms[0], terms[1], terms[2], terms[3], terms[4], terms[5]
    for k in range(whole_lanes(count)):
        cc, cs, ss = sheet[k] + a, sheet[_ROW + k] + b, sheet[2 * _ROW + k] + c
        cy, sy, yy = sheet[3 * _ROW + k] + d, sheet[4 * _ROW + k] + e, sheet[5 * _ROW + k] + f
        sheet[k], sheet[_ROW + k], sheet[2 * _ROW + k] = cc, cs, ss
        sheet[3 * _ROW + k], sheet[4 * _ROW + k], sheet[5 * _ROW + k] = cy, sy, yy
        determinant = cc * ss - cs * cs
        explained = (cy * (ss * cy - cs * sy) + sy * (cc * sy - cs * cy)) / determinant
        sheet[6 * _ROW + k] = yy - explained if determinant > 0 else math.nan
