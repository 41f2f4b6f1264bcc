"""Compiled matching of one outline's probes against other outlines' pieces.

Probes are passed over in stages, so that all but the look-up of pieces is vectorized.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import Floats, Ints
from driftcore.jit import Indices, Matrix, Stack, Vector, fast_kernel, subroutine
from estimators.frontends.scans.matrix_kernels import (
    eigen,
    in_world,
    inverse_of,
    squared_norm,
    through,
    times,
)

# The rows of probes and the columns of pieces, as `outline_kernels.tabulate` writes them. Both have
# a point, the piece's normal, the variance of one raw point across it, that of the piece as a
# whole, and that of its direction.
X, Y, NX, NY, VARIANCE, SMOOTHED, WOBBLE = range(7)
WEIGHT = 7  # of a probe: how many points it stands for
DX, DY, PER_SQUARED_LENGTH = 7, 8, 9  # of a piece: from its first end, the point, to its last
NEIGHBOURS = 2  # how many pieces are tried to either side of the one at a probe's bearing

_FLOOR_M = 0.01  # real surfaces are straight only to about this
_STRAY = 0.05  # how likely a probe is far from every piece, relative to one right on a piece
_LEAST_AGREEMENT = 0.7  # the cosine between the normals of a probe and its piece
_FAR = 1e30  # the squared distance of a probe that has no piece
_LEVER_M = 4.0  # the range at which doubt of the heading blurs a point as much as doubt of position
_TO_METRES = (1.0, 1.0, _LEVER_M)  # a turn counts by that lever

_SEARCH_PROBES, _SEARCH_BLUR_M = 48, 0.12
_SPACINGS = (0.25, 0.25, 0.03)  # of the search, along each axis and in heading
_WIDEST = (9.0, 9.0, math.pi)
_MOST_STEPS = (5, 5, 30)  # to either side

_BLURS_M = (0.15, 0.08, 0.04, 0.02, 0.0, 0.0, 0.0)
_SETTLED = 50.0  # a step this small, in chi-square summed over the keyframes, ends the fit
_COARSE_KEYS = 2  # the newest keyframes, which alone are used until the blur is gone
_OVER_NOISE = 6.0  # a direction is seen if it has this many times the information that noise gives
_UNSEEN_M = 0.3  # and if it is fixed to better than this


class Keys(NamedTuple):
    """The outlines of the keyframes, oldest first, each in its own frame."""

    pieces: Matrix
    """All, end to end."""
    firsts: Indices
    """The row at which each keyframe's begin."""
    piece_at: Annotated[NDArray[np.int16], 2]
    """By keyframe and sector of bearing: the nearest piece, counted from that row."""


class _Laid(NamedTuple):
    """Room for the probes as they lie in one keyframe's frame."""

    turned: Floats
    """Rows X, Y, NX and NY: from the probes' sensor, in the keyframe's axes."""
    rows: Ints
    """Of the piece at each one's bearing."""
    nearest: Floats
    """Rows X to WOBBLE of each one's nearest piece."""
    squared: Floats
    """The squared distance to it."""


@fast_kernel
def without_movers(
    probes: Matrix, keys: Keys, key_poses: Matrix, guess: Vector, covariance: Matrix
) -> Matrix:
    """Without the probes that stand where a keyframe's rays went through, if `guess` is right."""
    count, pieces = probes.shape[1], keys.pieces
    doubt_m = 3 * math.sqrt(covariance[0, 0] + covariance[1, 1]) + 3 * _FLOOR_M
    doubt_rad = 3 * math.sqrt(covariance[2, 2])
    laid, slacks, has_moved = _room(count), np.empty(count), np.zeros(count, np.bool_)
    turned, rows, movers = laid.turned, laid.rows, 0
    for k in range(count):
        slacks[k] = doubt_m + doubt_rad * math.sqrt(probes[X, k] ** 2 + probes[Y, k] ** 2)
    for key in range(len(key_poses)):
        x0, y0, yaw = _seen_from(key_poses, key, guess[0], guess[1], guess[2])
        _lay(probes, keys, key, x0, y0, yaw, laid)
        for k in range(count):
            i, x, y = np.uint64(rows[k]), x0 + turned[X, k], y0 + turned[Y, k]
            ax, ay = pieces[i, X], pieces[i, Y]
            in_front = pieces[i, NX] * (ax - x) + pieces[i, NY] * (ay - y) - slacks[k]
            if in_front <= 0 or has_moved[k]:
                continue
            bx, by = ax + pieces[i, DX], ay + pieces[i, DY]
            if (
                in_front**2 > 9 * (probes[VARIANCE, k] + pieces[i, VARIANCE])
                and ax * y - ay * x > slacks[k] * math.sqrt(ax * ax + ay * ay)
                and x * by - y * bx > slacks[k] * math.sqrt(bx * bx + by * by)
            ):
                has_moved[k] = True
                movers += 1

    is_guess_wrong = 5 * movers > 2 * count  # if so many seem to, it is the guess that has moved
    kept, column = np.empty((len(probes), count if is_guess_wrong else count - movers)), 0
    for k in range(count):
        if is_guess_wrong or not has_moved[k]:
            for row in range(len(probes)):
                kept[row, column] = probes[row, k]
            column += 1
    return kept


@fast_kernel
def search(
    probes: Matrix, keys: Keys, key_poses: Matrix, guess: Vector, covariance: Matrix
) -> Vector:
    """On a grid over three sigmas round `guess`: where most probes fit the newest keyframe."""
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

    every = (probes.shape[1] - 1) // _SEARCH_PROBES + 1
    count = (probes.shape[1] - 1) // every + 1
    few = np.empty((len(probes), count))
    for row in range(len(probes)):
        for k in range(count):
            few[row, k] = probes[row, k * every]
    laid, key, most = _room(count), len(key_poses) - 1, -math.inf
    for a in range(2 * steps[0] + 1):
        for b in range(2 * steps[1] + 1):
            for c in range(2 * steps[2] + 1):
                i, j, turn = _outward(a), _outward(b), _outward(c)
                cost = costs[0] * i * i + costs[1] * j * j + costs[2] * turn * turn
                x = guess[0] + axes[0, 0] * strides[0] * i + axes[0, 1] * strides[1] * j
                y = guess[1] + axes[1, 0] * strides[0] * i + axes[1, 1] * strides[1] * j
                yaw = guess[2] + strides[2] * turn
                x0, y0, turned = _seen_from(key_poses, key, x, y, yaw)
                _lay(few, keys, key, x0, y0, turned, laid)
                score = _score(few, keys.pieces, x0, y0, laid, most + cost) - cost
                if score > most:
                    most, best[0], best[1], best[2] = score, x, y, yaw
    return best


@fast_kernel
def refine(
    probes: Matrix, keys: Keys, key_poses: Matrix, guess: Vector, covariance: Matrix, start: Vector
) -> tuple[Vector, Matrix, Stack, float, float, bool, float]:
    """A robust fit from `start`, under the Gaussian round `guess`: the fields of a `Match`."""
    count, key_count = probes.shape[1], len(key_poses)
    pose, precision = start.copy(), inverse_of(covariance.copy(), 0.0)
    laid, fits, offset, pull = _room(count), np.empty(count), np.empty(3), np.empty(3)
    gradients, informations = np.zeros((key_count, 3)), np.zeros((key_count, 3, 3))
    # No more blur than the doubt calls for, or a person who has walked on would still seem to fit.
    doubt = 3 * math.sqrt(
        max(covariance[0, 0], covariance[1, 1], covariance[2, 2] * _LEVER_M**2) / 2
    )
    seen, step, directions = np.zeros((3, 3)), np.zeros(3), 0
    for blur in _BLURS_M:
        if blur > doubt:
            continue
        gradient, information, spurious = np.zeros(3), np.zeros((3, 3)), np.zeros((3, 3))
        for k in range(count):
            fits[k] = 0.0
        for key in range(max(key_count - _COARSE_KEYS, 0) if blur else 0, key_count):
            x0, y0, yaw = _seen_from(key_poses, key, pose[0], pose[1], pose[2])
            _lay(probes, keys, key, x0, y0, yaw, laid)
            _pair(keys.pieces, x0, y0, laid)
            own_gradient, own, own_spurious = _linearize(
                probes, laid, x0, y0, key_poses[key, 2], blur, fits
            )
            for row in range(3):
                gradients[key, row] = own_gradient[row]
                gradient[row] += own_gradient[row]
                for column in range(3):
                    informations[key, row, column] = own[row, column]
                    information[row, column] += own[row, column]
                    spurious[row, column] += own_spurious[row, column]

        seen, directions = _seen_part(information, spurious)
        information = through(information, seen)
        total, gradient = precision.copy(), times(gradient, seen)
        for row in range(3):
            pull[row] = gradient[row]
            for column in range(3):
                pull[row] -= precision[row, column] * (pose[column] - guess[column])
                total[row, column] += information[row, column]
        step = times(pull, inverse_of(total, 0.0))
        for row in range(3):
            pose[row] += step[row]
        if not blur and squared_norm(step, information) < _SETTLED:
            break

    for key in range(key_count):
        own_gradient, own = times(gradients[key], seen), through(informations[key], seen)
        spent = times(step, own)
        for row in range(3):
            gradients[key, row] = own_gradient[row] - spent[row]
            for column in range(3):
                informations[key, row, column] = own[row, column]
    fitting = points = 0.0
    for k in range(count):
        fitting += fits[k]
        points += fits[k] * probes[WEIGHT, k]
    offset[0], offset[1] = pose[0] - guess[0], pose[1] - guess[1]
    offset[2], pose[2] = _wrap(pose[2] - guess[2]), _wrap(pose[2])
    surprise = squared_norm(offset, precision)
    return pose, gradients, informations, fitting / count, points, directions < 3, surprise


@fast_kernel
def own_error(probes: Matrix, own: Keys) -> Matrix:
    """The covariance of the shift that a scan's own noise gives it, in its own axes."""
    laid, fits = _room(probes.shape[1]), np.zeros(probes.shape[1])
    _lay(probes, own, len(own.firsts) - 1, 0.0, 0.0, 0.0, laid)
    _pair(own.pieces, 0.0, 0.0, laid)
    _, information, spurious = _linearize(probes, laid, 0.0, 0.0, 0.0, 0.0, fits)
    error = inverse_of(through(information, _seen_part(information, spurious)[0]), 1e-9)
    for row in range(3):
        for column in range(3):
            error[row, column] /= 2  # matched with itself, its noise is counted twice
    return error


@subroutine
def _room(count: int) -> _Laid:
    turned, nearest = np.empty((NY + 1, count)), np.empty((WOBBLE + 1, count))
    return _Laid(turned, np.empty(count, np.int64), nearest, np.empty(count))


@subroutine
def _lay(
    probes: Floats, keys: Keys, key: int, x0: float, y0: float, yaw: float, laid: _Laid
) -> None:
    """Fill in `turned` and `rows`, for a sensor at that pose in the keyframe's frame."""
    cos, sin, turned, rows = math.cos(yaw), math.sin(yaw), laid.turned, laid.rows
    piece_at, first, sectors = keys.piece_at[key], keys.firsts[key], keys.piece_at.shape[1]
    for x, y in (X, Y), (NX, NY):
        from_x, from_y, to_x, to_y = probes[x], probes[y], turned[x], turned[y]
        for k in range(len(rows)):
            to_x[k] = cos * from_x[k] - sin * from_y[k]
            to_y[k] = sin * from_x[k] + cos * from_y[k]
    for k in range(len(rows)):
        bearing = _bearing(x0 + turned[X, k], y0 + turned[Y, k])
        sector = (bearing + math.pi) * (sectors / math.tau)
        rows[k] = np.int32(sector if 0 < sector < sectors else 0.0)  # also for a NaN
    for k in range(len(rows)):
        rows[k] = first + piece_at[np.uint64(rows[k])]


@subroutine
def _nearest(
    pieces: Floats, row: int, x: float, y: float, nx: float, ny: float
) -> tuple[int, float]:
    """Of the pieces round `row` that face a point's way: the nearest, and its squared distance."""
    best, least = row, _FAR
    for neighbour in range(-NEIGHBOURS, NEIGHBOURS + 1):
        i = np.uint64(row + neighbour)
        if nx * pieces[i, NX] + ny * pieces[i, NY] >= _LEAST_AGREEMENT:
            px, py, dx, dy = x - pieces[i, X], y - pieces[i, Y], pieces[i, DX], pieces[i, DY]
            along = min(max((px * dx + py * dy) * pieces[i, PER_SQUARED_LENGTH], 0.0), 1.0)
            squared = (px - along * dx) ** 2 + (py - along * dy) ** 2
            if squared < least:
                best, least = row + neighbour, squared
    return best, least


@subroutine
def _pair(pieces: Floats, x0: float, y0: float, laid: _Laid) -> None:
    """Fill in `nearest` and `squared`."""
    turned, rows, nearest, squared = laid
    for k in range(len(rows)):
        x, y = x0 + turned[X, k], y0 + turned[Y, k]
        best, squared[k] = _nearest(pieces, rows[k], x, y, turned[NX, k], turned[NY, k])
        for field in range(WOBBLE + 1):
            nearest[field, k] = pieces[np.uint64(best), field]


@subroutine
def _score(probes: Floats, pieces: Floats, x0: float, y0: float, laid: _Laid, bar: float) -> float:
    """About how many probes fit; or minus infinity, as soon as that cannot be over `bar`."""
    turned, rows, score = laid.turned, laid.rows, float(len(laid.rows))
    for k in range(len(rows)):
        x, y = turned[X, k], turned[Y, k]
        _, squared = _nearest(pieces, rows[k], x0 + x, y0 + y, turned[NX, k], turned[NY, k])
        tolerance = _blurred(_SEARCH_BLUR_M, x, y) + 8 * probes[SMOOTHED, k]
        score -= min(squared / (4 * tolerance), 1.0)
        if score <= bar:
            return -math.inf
    return score


@subroutine
def _linearize(
    probes: Floats, laid: _Laid, x0: float, y0: float, key_yaw: float, blur: float, fits: Floats
) -> tuple[Floats, Floats, Floats]:
    """The paired probes' terms, for a change of their pose in world axes.

    They are the gradient of the log likelihood, the information, and the share of that information
    which the pieces' noisy directions alone would give. `fits` is raised to how well each probe
    fits, from 0 to 1.
    """
    turned, _, piece, squared = laid
    weights = np.empty(len(fits))
    for k in range(len(fits)):
        # Whether it fits is judged by the smoothed outlines' errors, its weight by the raw points'.
        spread = _FLOOR_M**2 + _blurred(blur, turned[X, k], turned[Y, k])
        tolerance = 4 * (probes[SMOOTHED, k] + piece[SMOOTHED, k] + _FLOOR_M**2) + spread
        misfit = squared[k] / tolerance
        peak = _bell(min(misfit, 25.0)) * (misfit <= 25.0)
        fit = peak * (1 + _STRAY) / (peak + _STRAY)
        fits[k] = max(fits[k], fit)
        weights[k] = fit * probes[WEIGHT, k] / (probes[VARIANCE, k] + piece[VARIANCE, k] + spread)

    gx = gy = gt = xx = xy = xt = yy = yt = tt = sxx = sxy = sxt = syy = syt = stt = 0.0
    for k in range(len(fits)):
        x, y, nx, ny = turned[X, k], turned[Y, k], piece[NX, k], piece[NY, k]
        weight, wobble = weights[k], piece[WOBBLE, k]
        pull = weight * (nx * (piece[X, k] - x0 - x) + ny * (piece[Y, k] - y0 - y))
        own_x, own_y, own_wobble = turned[NX, k], turned[NY, k], probes[WOBBLE, k]
        if (own_wobble < wobble / 4) & (blur == 0):  # the probe knows the direction better
            nx, ny, wobble = own_x, own_y, own_wobble
        across, along, noise = ny * x - nx * y, nx * x + ny * y, weight * wobble
        gx, gy, gt = gx + pull * nx, gy + pull * ny, gt + pull * across
        xx, xy, yy = xx + weight * nx * nx, xy + weight * nx * ny, yy + weight * ny * ny
        xt, yt = xt + weight * nx * across, yt + weight * ny * across
        sxx, sxy, syy = sxx + noise * ny * ny, sxy - noise * ny * nx, syy + noise * nx * nx
        sxt, syt = sxt - noise * ny * along, syt + noise * nx * along
        tt, stt = tt + weight * across * across, stt + noise * along * along

    cos, sin, gradient = math.cos(key_yaw), math.sin(key_yaw), np.empty(3)
    gradient[0], gradient[1], gradient[2] = cos * gx - sin * gy, sin * gx + cos * gy, gt
    return (
        gradient,
        in_world(cos, sin, xx, xy, xt, yy, yt, tt),
        in_world(cos, sin, sxx, sxy, sxt, syy, syt, stt),
    )


@subroutine
def _seen_part(information: Floats, spurious: Floats) -> tuple[Floats, int]:
    """The projection that removes from a change of pose what the scans cannot see, and its rank.

    Along a bare corridor, noise in the walls' directions looks like information, and is none.
    """
    scaled, seen, direction, rank = np.empty((3, 3)), np.zeros((3, 3)), np.empty(3), 0
    for row in range(3):
        for column in range(3):
            scaled[row, column] = information[row, column] / (_TO_METRES[row] * _TO_METRES[column])
    strengths, axes = eigen(scaled)
    for axis in range(3):
        for row in range(3):
            direction[row] = axes[row, axis] / _TO_METRES[row]
        if strengths[axis] > _OVER_NOISE * squared_norm(direction, spurious) + _UNSEEN_M**-2:
            rank += 1
            for row in range(3):
                for column in range(3):
                    seen[row, column] += direction[row] * axes[column, axis] * _TO_METRES[column]
    return seen, rank


@subroutine
def _blurred(blur: float, x: float, y: float) -> float:
    """The variance that `blur` gives a point that far from its sensor."""
    return blur * blur * (1 + (x * x + y * y) / _LEVER_M**2)


@subroutine
def _outward(index: int) -> int:
    """0, -1, 1, -2, 2 and so on: a good score found early cuts the others short."""
    return -(index + 1) // 2 if index % 2 else index // 2


@subroutine
def _seen_from(
    poses: Floats, key: int, x: float, y: float, yaw: float
) -> tuple[float, float, float]:
    cos, sin = math.cos(poses[key, 2]), math.sin(poses[key, 2])
    dx, dy = x - poses[key, 0], y - poses[key, 1]
    return cos * dx + sin * dy, cos * dy - sin * dx, yaw - poses[key, 2]


@subroutine
def _wrap(angle: float) -> float:
    return (angle + math.pi) % math.tau - math.pi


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


@subroutine
def _bell(squared: float) -> float:
    """exp(-squared / 2) to 1e-9 for up to 25, in a form that vectorizes."""
    t = -squared / 128
    root = 1 + t * (1 + t / 2 * (1 + t / 3 * (1 + t / 4 * (1 + t / 5 * (1 + t / 6)))))
    for _ in range(6):
        root *= root
    return root
