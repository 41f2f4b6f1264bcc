"""Compiled point-to-line ICP (Censi, "An ICP variant using a point-to-line metric"), with a
coarse grid search before it and a test for degenerate directions.

One scan's sample points are matched with the keyframes' segments. The samples are processed in
stages, so that all but the look-up of segments is vectorized.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import Floats, Ints
from driftcore.geometry.kernels import turned, wrap
from driftcore.jit import Flags, Indices, Matrix, Stack, Triple, Vector, fast_kernel, subroutine
from estimators.core.losses import gaussian
from estimators.core.matrix_kernels import (
    LANES,
    congruent,
    eigen,
    inverse,
    squared_norm,
    symmetric,
    times,
    whole_lanes,
)

# The rows of samples and the columns of segments, as `segment_kernels.tabulate` writes them: a
# point, the normal, and the variances of one raw point across it, of the segment and of its normal.
X, Y, NX, NY, VARIANCE, SMOOTHED, NORMAL_VARIANCE = range(7)
WEIGHT = 7  # of a sample: how many points it stands for
DX, DY, PER_SQUARED_LENGTH = 7, 8, 9  # of a segment: from its first end, the point, to its last
NEIGHBOURS = 2  # how many segments are tried to either side of the one at a sample's bearing

# The values below are empirical, and are tested on the simulated scans and on the MIT CSAIL log.
_FLOOR_M = 0.01  # real surfaces are straight only to about this
_OUTLIER_LEVEL = 0.05  # the density of a sample far from all segments, relative to one on a segment
_LEAST_AGREEMENT = 0.7  # the cosine between the normals of a sample and its segment
_FAR = 1e30  # m^2; stands for the squared distance of a sample that has no segment
_LEVER_M = 4.0  # the range by which an angle is compared with a distance
_TO_METRES = (1.0, 1.0, _LEVER_M)

_SEARCH_SAMPLES, _SEARCH_BLUR_M = 48, 0.12  # what the grid search scores with
_SPACINGS = (0.25, 0.25, 0.03)  # of the grid, in m, m and rad
_WIDEST = (9.0, 9.0, math.pi)  # its greatest reach, in the same units
_MOST_STEPS = (5, 5, 30)  # to either side

_BLURS_M = (0.15, 0.08, 0.04, 0.02, 0.0, 0.0, 0.0)  # the added sigma at each iteration
_SETTLED = 50.0  # a step this small, in chi-square summed over the keyframes, ends the fit
_COARSE_KEYFRAMES = 2  # the newest keyframes, which alone are used until the blur is gone
_OVER_NOISE = 6.0  # an observable direction has this many times the information that noise gives
_WEAKEST_M = 0.3  # an observable direction has a smaller sigma than this


class Keyframes(NamedTuple):
    """The scans of the keyframes, oldest first, each in its own frame."""

    segments: Matrix  # all of them, end to end
    firsts: Indices  # each keyframe's first row
    segment_at: Annotated[NDArray[np.int16], 2]
    """By keyframe and sector of bearing: the nearest segment, counted from that row."""


class _Pairing(NamedTuple):
    """The samples as they lie in one keyframe's frame."""

    moved: Floats
    """Rows X, Y, NX and NY: from the samples' sensor, in the keyframe's axes; `LANES` are spare."""
    rows: Ints  # the segment at each one's bearing
    nearest: Floats
    """Rows X to NORMAL_VARIANCE of each one's nearest segment."""
    squared: Floats  # the squared distance to that segment


@fast_kernel
def find_movers(
    samples: Matrix, window: Keyframes, poses: Matrix, guess: Vector, covariance: Matrix
) -> Flags:
    """Which samples stand where a keyframe's rays went through, if `guess` is right."""
    count, segments = samples.shape[1], window.segments
    reach_m = 3 * math.sqrt(covariance[0, 0] + covariance[1, 1]) + 3 * _FLOOR_M
    reach_rad = 3 * math.sqrt(covariance[2, 2])
    pairing, slacks, has_moved = _workspace(count), np.empty(count), np.zeros(count, np.bool_)
    moved, rows = pairing.moved, pairing.rows
    for k in range(count):
        slacks[k] = reach_m + reach_rad * math.sqrt(samples[X, k] ** 2 + samples[Y, k] ** 2)
    for key in range(len(poses)):
        x0, y0, yaw = _seen_from(poses, key, guess[0], guess[1], guess[2])
        _transform(samples, window, key, (x0, y0, yaw), pairing)
        for k in range(count):
            i, x, y = np.uint64(rows[k]), x0 + moved[X, k], y0 + moved[Y, k]
            ax, ay = segments[i, X], segments[i, Y]
            in_front = segments[i, NX] * (ax - x) + segments[i, NY] * (ay - y) - slacks[k]
            if in_front <= 0 or has_moved[k]:
                continue
            bx, by = ax + segments[i, DX], ay + segments[i, DY]
            if (
                in_front**2 > 9 * (samples[VARIANCE, k] + segments[i, VARIANCE])
                and ax * y - ay * x > slacks[k] * math.sqrt(ax * ax + ay * ay)
                and x * by - y * bx > slacks[k] * math.sqrt(bx * bx + by * by)
            ):
                has_moved[k] = True
    return has_moved


@fast_kernel
def search(
    samples: Matrix, window: Keyframes, poses: Matrix, guess: Vector, covariance: Matrix
) -> Vector:
    """On a grid over three sigmas round `guess`: where most samples fit the newest keyframe."""
    spread = covariance.copy()
    spread[0, 2] = spread[1, 2] = spread[2, 0] = spread[2, 1] = 0.0
    variances, axes = eigen(spread)
    steps, strides, costs = np.empty(3, np.int64), np.empty(3), np.empty(3)
    for axis in range(3):
        reach = min(3 * math.sqrt(variances[axis]), _WIDEST[axis])
        steps[axis] = min(int(reach / _SPACINGS[axis] + 0.5), _MOST_STEPS[axis])
        strides[axis] = reach / max(steps[axis], 1)
        costs[axis] = 2 * strides[axis] ** 2 / (9 * variances[axis])  # settles ties for the guess
    best = guess.copy()
    if steps[0] + steps[1] + steps[2] == 0:
        return best

    every = (samples.shape[1] - 1) // _SEARCH_SAMPLES + 1
    few = samples[:, ::every].copy()
    pairing, key, most = _workspace(few.shape[1]), len(poses) - 1, -math.inf
    for a in range(2 * steps[0] + 1):
        for b in range(2 * steps[1] + 1):
            for c in range(2 * steps[2] + 1):
                i, j, turn = _outward(a), _outward(b), _outward(c)
                cost = costs[0] * i * i + costs[1] * j * j + costs[2] * turn * turn
                x = guess[0] + axes[0, 0] * strides[0] * i + axes[0, 1] * strides[1] * j
                y = guess[1] + axes[1, 0] * strides[0] * i + axes[1, 1] * strides[1] * j
                yaw = guess[2] + strides[2] * turn
                x0, y0, turn0 = _seen_from(poses, key, x, y, yaw)
                _transform(few, window, key, (x0, y0, turn0), pairing)
                score = _score(few, window.segments, x0, y0, pairing, most + cost) - cost
                if score > most:
                    most, best[0], best[1], best[2] = score, x, y, yaw
    return best


@fast_kernel
def refine(
    samples: Matrix, window: Keyframes, poses: Matrix, guess: Vector, covariance: Matrix
) -> tuple[Vector, Matrix, Stack, float, float, bool, float]:
    """The fields of a `Match`: a `search` and a robust fit, under the Gaussian round `guess`."""
    count, key_count = samples.shape[1], len(poses)
    pose, precision = search(samples, window, poses, guess, covariance), inverse(covariance)[0]
    pairing, fits, offset, pull = _workspace(count), np.empty(count), np.empty(3), np.empty(3)
    gradients, informations = np.zeros((key_count, 3)), np.zeros((key_count, 3, 3))
    # The blur stays within the prior's spread, or a person who has walked on would seem to fit.
    widest = max(covariance[0, 0], covariance[1, 1], covariance[2, 2] * _LEVER_M**2)
    observable, step, directions = np.zeros((3, 3)), np.zeros(3), 0
    for blur in _BLURS_M:
        if blur > 3 * math.sqrt(widest / 2):
            continue
        gradient, information, spurious = np.zeros(3), np.zeros((3, 3)), np.zeros((3, 3))
        for k in range(count):
            fits[k] = 0.0
        for key in range(max(key_count - _COARSE_KEYFRAMES, 0) if blur else 0, key_count):
            x0, y0, yaw = _seen_from(poses, key, pose[0], pose[1], pose[2])
            _transform(samples, window, key, (x0, y0, yaw), pairing)
            _pair(window.segments, x0, y0, pairing)
            slope, own, noise = _linearize(samples, pairing, x0, y0, poses[key, 2], blur, fits)
            for row in range(3):
                gradients[key, row] = slope[row]
                gradient[row] += slope[row]
                for column in range(3):
                    informations[key, row, column] = own[row, column]
                    information[row, column] += own[row, column]
                    spurious[row, column] += noise[row, column]

        observable, directions = _observable_part(information, spurious)
        information = congruent(information, observable)
        total, gradient = precision.copy(), times(gradient, observable)
        for row in range(3):
            pull[row] = gradient[row]
            for column in range(3):
                pull[row] -= precision[row, column] * (pose[column] - guess[column])
                total[row, column] += information[row, column]
        step = times(pull, inverse(total)[0])
        for row in range(3):
            pose[row] += step[row]
        if not blur and squared_norm(step, information) < _SETTLED:
            break

    for key in range(key_count):
        slope, own = times(gradients[key], observable), congruent(informations[key], observable)
        spent = times(step, own)
        for row in range(3):
            gradients[key, row] = slope[row] - spent[row]
            for column in range(3):
                informations[key, row, column] = own[row, column]
    inliers = points = 0.0
    for k in range(count):
        inliers += fits[k]
        points += fits[k] * samples[WEIGHT, k]
    offset[0], offset[1] = pose[0] - guess[0], pose[1] - guess[1]
    offset[2], pose[2] = wrap(pose[2] - guess[2]), wrap(pose[2])
    nis = squared_norm(offset, precision)
    return pose, gradients, informations, inliers / count, points, directions < 3, nis


@fast_kernel
def own_covariance(samples: Matrix, own: Keyframes, yaw: float) -> Matrix:
    """The covariance of the shift that a scan's own noise gives it at `yaw`, in world axes."""
    pairing, fits = _workspace(samples.shape[1]), np.zeros(samples.shape[1])
    _transform(samples, own, len(own.firsts) - 1, (0.0, 0.0, 0.0), pairing)
    _pair(own.segments, 0.0, 0.0, pairing)
    _, information, spurious = _linearize(samples, pairing, 0.0, 0.0, yaw, 0.0, fits)
    values, axes = eigen(congruent(information, _observable_part(information, spurious)[0]))
    variances, least = np.zeros((3, 3)), 1e-9 * max(values[0], values[1], values[2])
    for k in range(3):  # Matched with itself, the scan's noise is counted twice.
        variances[k, k] = 1 / (2 * values[k]) if values[k] > least else 0.0
    return congruent(variances, axes.T.copy())


@subroutine
def _workspace(count: int) -> _Pairing:
    moved, nearest = np.zeros((NY + 1, count + LANES)), np.empty((NORMAL_VARIANCE + 1, count))
    return _Pairing(moved, np.empty(count, np.int64), nearest, np.empty(count))


@subroutine
def _transform(
    samples: Floats, window: Keyframes, key: int, pose: Triple, pairing: _Pairing
) -> None:
    """Fill in `moved` and `rows`, for a sensor at that pose in the keyframe's frame."""
    (x0, y0, yaw), (moved, rows, _, _) = pose, pairing
    cos, sin = math.cos(yaw), math.sin(yaw)
    segment_at, first = window.segment_at[key], window.firsts[key]
    sectors = len(segment_at)
    for x, y in (X, Y), (NX, NY):
        from_x, from_y, to_x, to_y = samples[x], samples[y], moved[x], moved[y]
        for k in range(len(rows)):
            to_x[k] = cos * from_x[k] - sin * from_y[k]
            to_y[k] = sin * from_x[k] + cos * from_y[k]
    for k in range(len(rows)):
        bearing = _bearing(x0 + moved[X, k], y0 + moved[Y, k])
        sector = (bearing + math.pi) * (sectors / math.tau)
        rows[k] = np.int32(sector if 0 < sector < sectors else 0.0)  # also for a NaN
    for k in range(len(rows)):
        rows[k] = first + segment_at[np.uint64(rows[k])]


@subroutine
def _squared_gap(segments: Floats, row: int, x: float, y: float, nx: float, ny: float) -> float:
    """A point's squared distance from a segment, or `_FAR` if that does not face it."""
    i = np.uint64(row)
    px, py, dx, dy = x - segments[i, X], y - segments[i, Y], segments[i, DX], segments[i, DY]
    along = min(max((px * dx + py * dy) * segments[i, PER_SQUARED_LENGTH], 0.0), 1.0)
    squared: float = (px - along * dx) ** 2 + (py - along * dy) ** 2
    return squared if nx * segments[i, NX] + ny * segments[i, NY] >= _LEAST_AGREEMENT else _FAR


@subroutine
def _pair(segments: Floats, x0: float, y0: float, pairing: _Pairing) -> None:
    """Fill in `nearest` and `squared`, from the segments round each sample's row.

    A run of samples with the same row has the same candidates, so it is paired in `whole_lanes`.
    What spills over its end is written again by the next run.
    """
    (moved, rows, nearest, squared), first = pairing, 0
    partners, gaps = np.empty(moved.shape[1], np.int64), np.empty(moved.shape[1])
    for end in range(1, len(rows) + 1):
        if end == len(rows) or rows[end] != rows[first]:
            row = rows[first]
            for lane in range(whole_lanes(end - first)):
                i = np.uint64(first + lane)
                x, y, nx, ny = x0 + moved[X, i], y0 + moved[Y, i], moved[NX, i], moved[NY, i]
                best, least = row, _FAR
                for neighbour in range(-NEIGHBOURS, NEIGHBOURS + 1):
                    gap = _squared_gap(segments, row + neighbour, x, y, nx, ny)
                    if gap < least:
                        best, least = row + neighbour, gap
                partners[i], gaps[i] = best, least
            first = end
    for k in range(len(rows)):
        partner, squared[k] = np.uint64(partners[k]), gaps[k]
        for field in range(NORMAL_VARIANCE + 1):
            nearest[field, k] = segments[partner, field]


@subroutine
def _score(
    samples: Floats, segments: Floats, x0: float, y0: float, pairing: _Pairing, bar: float
) -> float:
    """About how many samples fit; or minus infinity, as soon as that cannot be over `bar`."""
    moved, rows, score = pairing.moved, pairing.rows, float(len(pairing.rows))
    for k in range(len(rows)):
        x, y, nx, ny, squared = moved[X, k], moved[Y, k], moved[NX, k], moved[NY, k], _FAR
        for neighbour in range(-NEIGHBOURS, NEIGHBOURS + 1):
            gap = _squared_gap(segments, rows[k] + neighbour, x0 + x, y0 + y, nx, ny)
            squared = min(squared, gap)
        tolerance = _blurred(_SEARCH_BLUR_M, x, y) + 8 * samples[SMOOTHED, k]
        score -= min(squared / (4 * tolerance), 1.0)
        if score <= bar:
            return -math.inf
    return score


@subroutine
def _linearize(
    samples: Floats, pairing: _Pairing, x0: float, y0: float, yaw: float, blur: float, fits: Floats
) -> tuple[Floats, Floats, Floats]:
    """The paired samples' terms, for a change of their pose in world axes.

    They are the gradient of the log likelihood, the information, and the part of that information
    which the segments' noisy directions alone would give. `fits` is raised to how well each sample
    fits, from 0 to 1.
    """
    moved, _, segment, squared = pairing
    weights = np.empty(len(fits))
    for k in range(len(fits)):
        # Whether it fits is judged by the smoothed scans' errors, its weight by the raw points'.
        spread = _FLOOR_M**2 + _blurred(blur, moved[X, k], moved[Y, k])
        tolerance = 4 * (samples[SMOOTHED, k] + segment[SMOOTHED, k] + _FLOOR_M**2) + spread
        peak = gaussian(squared[k] / tolerance) * (squared[k] / tolerance <= 25.0)
        fit = (1 + _OUTLIER_LEVEL) * peak / (peak + _OUTLIER_LEVEL)
        fits[k] = max(fits[k], fit)
        variance = samples[VARIANCE, k] + segment[VARIANCE, k] + spread
        weights[k] = fit * samples[WEIGHT, k] / variance

    gx = gy = gt = xx = xy = xt = yy = yt = tt = sxx = sxy = sxt = syy = syt = stt = 0.0
    for k in range(len(fits)):
        x, y, nx, ny = moved[X, k], moved[Y, k], segment[NX, k], segment[NY, k]
        weight, normal_variance = weights[k], segment[NORMAL_VARIANCE, k]
        pull = weight * (nx * (segment[X, k] - x0 - x) + ny * (segment[Y, k] - y0 - y))
        own_x, own_y, own_variance = moved[NX, k], moved[NY, k], samples[NORMAL_VARIANCE, k]
        if (own_variance < normal_variance / 4) & (blur == 0):  # The sample's normal is better.
            nx, ny, normal_variance = own_x, own_y, own_variance
        across, along, noise = ny * x - nx * y, nx * x + ny * y, weight * normal_variance
        gx, gy, gt = gx + pull * nx, gy + pull * ny, gt + pull * across
        xx, xy, yy = xx + weight * nx * nx, xy + weight * nx * ny, yy + weight * ny * ny
        xt, yt = xt + weight * nx * across, yt + weight * ny * across
        sxx, sxy, syy = sxx + noise * ny * ny, sxy - noise * ny * nx, syy + noise * nx * nx
        sxt, syt = sxt - noise * ny * along, syt + noise * nx * along
        tt, stt = tt + weight * across * across, stt + noise * along * along

    to_key, gradient = symmetric(0.0, 0.0, 0.0, 0.0, 0.0, 1.0), np.empty(3)
    to_key[0, 0], to_key[0, 1] = turned(yaw, 1.0, 0.0)
    to_key[1, 0], to_key[1, 1] = -to_key[0, 1], to_key[0, 0]
    gradient[0], gradient[1], gradient[2] = gx, gy, gt
    return (
        times(gradient, to_key),
        congruent(symmetric(xx, xy, xt, yy, yt, tt), to_key),
        congruent(symmetric(sxx, sxy, sxt, syy, syt, stt), to_key),
    )


@subroutine
def _observable_part(information: Floats, spurious: Floats) -> tuple[Floats, int]:
    """The projection that removes from a change of pose what the scans cannot see, and its rank.

    Along a bare corridor, noise in the walls' directions looks like information, and is none.
    """
    scaled, observable, direction, rank = np.empty((3, 3)), np.zeros((3, 3)), np.empty(3), 0
    for row in range(3):
        for column in range(3):
            scaled[row, column] = information[row, column] / (_TO_METRES[row] * _TO_METRES[column])
    strengths, axes = eigen(scaled)
    for axis in range(3):
        for row in range(3):
            direction[row] = axes[row, axis] / _TO_METRES[row]
        if strengths[axis] > _OVER_NOISE * squared_norm(direction, spurious) + _WEAKEST_M**-2:
            rank += 1
            for row in range(3):
                for k in range(3):
                    observable[row, k] += direction[row] * axes[k, axis] * _TO_METRES[k]
    return observable, rank


@subroutine
def _blurred(blur: float, x: float, y: float) -> float:
    """The variance that `blur` gives a point that far from its sensor."""
    return blur * blur * (1 + (x * x + y * y) / _LEVER_M**2)


@subroutine
def _outward(index: int) -> int:
    """0, -1, 1, -2, 2 and so on: a good score found early cuts the others short."""
    return -(index + 1) // 2 if index % 2 else index // 2


@subroutine
def _seen_from(poses: Floats, key: int, x: float, y: float, yaw: float) -> Triple:
    ahead, aside = turned(-poses[key, 2], x - poses[key, 0], y - poses[key, 1])
    return ahead, aside, yaw - poses[key, 2]


@subroutine
def _bearing(x: float, y: float) -> float:
    """atan2(y, x) to 1e-7, in a form that vectorizes: its series, within 22.5° of 0° or 45°."""
    short, long = min(abs(x), abs(y)), max(abs(x), abs(y))
    is_diagonal = short > (math.sqrt(2) - 1) * long
    t = (short - long if is_diagonal else short) / (short + long if is_diagonal else long)
    s = t * t
    tail = 1 / 9 - s * (1 / 11 - s * (1 / 13 - s / 15))
    angle = t * (1 - s * (1 / 3 - s * (1 / 5 - s * (1 / 7 - s * tail)))) + is_diagonal * math.pi / 4
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    return math.copysign(math.pi - angle if x < 0 else angle, y)
