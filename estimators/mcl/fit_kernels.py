"""Compiled fitting of a pose to a scan, as `scan_kernels` lays it out, on a distance field."""

import math
from typing import TypeAlias

import numpy as np

from driftcore.arrays import Floats
from driftcore.jit import Matrix, Vector, Written, fast_kernel, kernel, subroutine
from worlds.distance_field import DistanceField

STRAY = 0.015
"""How likely a point is far from everything on the map, relative to one right on it."""

LEVER_M = 3.0  # the range at which doubt of the heading blurs a point as much as doubt of position
_SETTLED = 1e-2  # the squared length, in sigmas, of a step that ends the fit
_MOST_STEPS = 25
_MOST_BLUR_M = 0.2
_OFF_MAP_M = 1e9

_Fit: TypeAlias = tuple[Floats, Floats, Floats, float, float]

# The rows of a fit's work sheet, which has a column for each point, so that its loops vectorize.
# The first five are the scan's. Then come the nearest sample of the map, and the likelihood.
_X, _Y, _RAY_X, _RAY_Y, _SIGMA, _DX, _DY, _NX, _NY, _LIKELIHOOD = range(10)


@subroutine
def _wrap(angle: float) -> float:
    return angle - math.tau * float(np.floor(angle * (1 / math.tau) + 0.5))


@subroutine
def _work_sheet(scan: Floats) -> Floats:
    sheet = np.empty((_LIKELIHOOD + 1, len(scan)))
    for k in range(len(scan)):
        for row in range(_DX):
            sheet[row, k] = scan[k, row]
    return sheet


@subroutine
def _find_samples(x: float, y: float, yaw: float, sheet: Floats, field: DistanceField) -> None:
    """Note each point's offset from its nearest sample, and that sample's normal."""
    x0, y0, cell, _, nearest, surface = field
    cos, sin, per_metre = math.cos(yaw), math.sin(yaw), 1 / cell
    rows, columns = nearest.shape
    for k in range(sheet.shape[1]):
        east = x + cos * sheet[_X, k] - sin * sheet[_Y, k]
        north = y + sin * sheet[_X, k] + cos * sheet[_Y, k]
        u, v = (east - x0) * per_metre, (north - y0) * per_metre
        dx, dy, nx, ny = _OFF_MAP_M, 0.0, 0.0, 0.0
        if 0 <= u < columns and 0 <= v < rows:
            sample = np.uint32(nearest[np.uint32(v), np.uint32(u)])
            dx, dy = east - surface[sample, 0], north - surface[sample, 1]
            nx, ny = surface[sample, 2], surface[sample, 3]
        sheet[_DX, k], sheet[_DY, k], sheet[_NX, k], sheet[_NY, k] = dx, dy, nx, ny


@subroutine
def _offset(dx: float, dy: float, nx: float, ny: float, cell: float) -> tuple[float, float, float]:
    """A point's distance from a sample's short piece of line, and the direction away from it."""
    along = min(max(nx * dy - ny * dx, -2 * cell), 2 * cell)
    dx, dy = dx + ny * along, dy - nx * along
    distance = math.sqrt(dx * dx + dy * dy)
    is_off, scale = distance > 1e-9, 1 / distance
    return distance, dx * scale if is_off else nx, dy * scale if is_off else ny


@subroutine
def _decay(z: float) -> float:
    """exp(-z) within 1e-9, for z >= 0. Unlike the library's, this vectorizes."""
    t = min(z, 24.0) * (1 / 32)
    s = t * t
    root = 1 - t + s * (1 / 2 - t * (1 / 6))
    root += s * s * (1 / 24 - t * (1 / 120) + s * (1 / 720 - t * (1 / 5040)))
    for _ in range(5):
        root *= root
    return root


@subroutine
def _linearize(
    yaw: float,
    sheet: Floats,
    cell: float,
    floor: float,
    blur: float,
    gradient: Floats,
    information: Floats,
) -> float:
    """Fill in the likelihoods, their log's gradient and the information; count the points that fit.

    A range's error counts only as far as it is across the surface; `floor` is always added.
    """
    cos, sin = math.cos(yaw), math.sin(yaw)
    fitting = gx = gy = gt = xx = xy = xt = yy = yt = tt = 0.0
    for k in range(sheet.shape[1]):
        distance, nx, ny = _offset(sheet[_DX, k], sheet[_DY, k], sheet[_NX, k], sheet[_NY, k], cell)
        x, y = sheet[_X, k], sheet[_Y, k]
        ahead, aside = cos * nx + sin * ny, cos * ny - sin * nx  # the normal, in the body frame
        facing, nt = ahead * sheet[_RAY_X, k] + aside * sheet[_RAY_Y, k], aside * x - ahead * y
        variance = sheet[_SIGMA, k] ** 2 * (facing**2 + 0.05) + floor**2
        precision = 1 / (variance + blur**2 * (1 + (x * x + y * y) / LEVER_M**2))
        peak = _decay(0.5 * distance**2 * precision)
        sheet[_LIKELIHOOD, k] = peak + STRAY
        share = peak / (peak + STRAY)
        fitting += share
        weight = share * precision if share > 1e-4 else 0.0
        wx, wy, wt = weight * nx, weight * ny, weight * nt
        gx, gy, gt = gx - wx * distance, gy - wy * distance, gt - wt * distance
        xx, xy, xt = xx + wx * nx, xy + wx * ny, xt + wx * nt
        yy, yt, tt = yy + wy * ny, yt + wy * nt, tt + wt * nt
    gradient[0], gradient[1], gradient[2] = gx, gy, gt
    information[0, 0], information[0, 1], information[0, 2] = xx, xy, xt
    information[1, 0], information[1, 1], information[1, 2] = xy, yy, yt
    information[2, 0], information[2, 1], information[2, 2] = xt, yt, tt
    return fitting


@subroutine
def _log_likelihood(sheet: Floats) -> float:
    total, product = 0.0, 1.0
    for k in range(sheet.shape[1]):
        product *= sheet[_LIKELIHOOD, k]
        if not 1e-200 < product < 1e200:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@subroutine
def _invert(matrix: Floats, inverse: Floats) -> float:
    """Fill in the inverse of a symmetric 3 x 3 matrix, and return the matrix's determinant."""
    xx, xy, xt = matrix[0, 0], matrix[0, 1], matrix[0, 2]
    yy, yt, tt = matrix[1, 1], matrix[1, 2], matrix[2, 2]
    a, b, c = yy * tt - yt * yt, xt * yt - xy * tt, xy * yt - xt * yy
    determinant = xx * a + xy * b + xt * c
    scale = 1 / determinant
    inverse[0, 0] = a * scale
    inverse[1, 1], inverse[2, 2] = (xx * tt - xt * xt) * scale, (xx * yy - xy * xy) * scale
    inverse[0, 1] = inverse[1, 0] = b * scale
    inverse[0, 2] = inverse[2, 0] = c * scale
    inverse[1, 2] = inverse[2, 1] = (xy * xt - xx * yt) * scale
    return float(determinant)


@subroutine
def _climb(
    start: Floats,
    mean: Floats,
    covariance: Floats,
    sheet: Floats,
    field: DistanceField,
    floor: float,
    blur: float,
) -> _Fit:
    pose, offset, gradient = start.copy(), np.empty(3), np.empty(3)
    precision, information = np.empty((3, 3)), np.empty((3, 3))
    total, posterior = np.empty((3, 3)), np.empty((3, 3))
    prior_volume = _invert(covariance, precision)
    for step in range(_MOST_STEPS):
        _find_samples(pose[0], pose[1], pose[2], sheet, field)
        fitting = _linearize(pose[2], sheet, field.cell, floor, blur, gradient, information)
        offset[0], offset[1] = pose[0] - mean[0], pose[1] - mean[1]
        offset[2] = _wrap(pose[2] - mean[2])
        surprise = length = 0.0
        for row in range(3):
            for column in range(3):
                total[row, column] = information[row, column] + precision[row, column]
                gradient[row] -= precision[row, column] * offset[column]
                surprise += offset[row] * precision[row, column] * offset[column]
        sharpness = _invert(total, posterior)
        for row in range(3):
            for column in range(3):
                pose[row] += posterior[row, column] * gradient[column]
                length += gradient[row] * posterior[row, column] * gradient[column]
        if blur == 0 and length < _SETTLED:
            break
        blur = 0.6 * blur if blur > floor and step < _MOST_STEPS - 5 else 0.0
    pose[2] = _wrap(pose[2])
    evidence = _log_likelihood(sheet) - 0.5 * (surprise + math.log(prior_volume * sharpness))
    return pose, posterior, information, evidence, fitting


@fast_kernel
def refine(
    start: Vector,
    mean: Vector,
    covariance: Matrix,
    scan: Matrix,
    field: DistanceField,
    floor: float,
    blur: float,
) -> _Fit:
    """Climb from `start` to the likeliest pose under a Gaussian prior, as `blur` fades.

    Returns that pose, its covariance, the scan's own information, the log evidence by Laplace's
    method, and the number of points that fit.
    """
    return _climb(start, mean, covariance, _work_sheet(scan), field, floor, blur)


@fast_kernel
def refine_best(
    mean: Vector,
    covariance: Matrix,
    accounts: Matrix,
    last_start: Vector,
    scan: Matrix,
    field: DistanceField,
    floor: float,
) -> tuple[Floats, _Fit]:
    """The prior and the fit of the account with the most evidence, its own chance included.

    The Gaussian begins with the pose. An account is a row of its log chance and the variances that
    it adds to the pose's. The last climbs from `last_start`, and the others from the mean.
    """
    sheet, priors, best = _work_sheet(scan), np.empty((len(accounts), 3, 3)), 0
    fits = []
    for i in range(len(accounts)):
        prior, start = priors[i], np.empty(3)
        for row in range(3):
            start[row] = last_start[row] if i == len(accounts) - 1 else mean[row]
            for column in range(3):
                prior[row, column] = covariance[row, column]
            prior[row, row] += accounts[i, 1 + row]
        blur = min(math.sqrt(prior[0, 0] + prior[1, 1] + LEVER_M**2 * prior[2, 2]), _MOST_BLUR_M)
        fit = _climb(start, mean, prior, sheet, field, floor, blur)
        fits.append((fit[0], fit[1], fit[2], fit[3] + accounts[i, 0], fit[4]))
        if fits[i][3] > fits[best][3]:
            best = i
    return priors[best], fits[best]


@kernel
def settle(
    mean: Written[Vector], covariance: Written[Matrix], prior: Matrix, pose: Vector, fitted: Matrix
) -> None:
    """Give a Gaussian a fit's pose and covariance, and what follows for its other states.

    `prior` is the pose's covariance that the fit began from: the Gaussian's own, or wider.
    """
    size, precision = len(mean), np.empty((3, 3))
    _invert(prior, precision)
    offset = pose[0] - mean[0], pose[1] - mean[1], _wrap(pose[2] - mean[2])
    gain, cross = np.zeros((size, 3)), np.zeros((size, 3))
    for state in range(3, size):
        for axis in range(3):
            for k in range(3):
                gain[state, axis] += covariance[state, k] * precision[k, axis]
            for k in range(3):
                cross[state, k] += gain[state, axis] * fitted[axis, k]
            mean[state] += gain[state, axis] * offset[axis]
    for state in range(3, size):
        for other in range(3, state + 1):
            for k in range(3):
                covariance[state, other] += (cross[state, k] - covariance[state, k]) * gain[
                    other, k
                ]
            covariance[other, state] = covariance[state, other]
    for axis in range(3):
        mean[axis] = pose[axis]
        for state in range(size):
            shared = fitted[state, axis] if state < 3 else cross[state, axis]
            covariance[state, axis] = covariance[axis, state] = shared


@fast_kernel
def distances_from_map(points: Matrix, field: DistanceField) -> Floats:
    """Infinite off the field."""
    sheet, distances = np.empty((_LIKELIHOOD + 1, len(points))), np.empty(len(points))
    for k in range(len(points)):
        sheet[_X, k], sheet[_Y, k] = points[k, 0], points[k, 1]
    _find_samples(0.0, 0.0, 0.0, sheet, field)
    for k in range(len(points)):
        distance = _offset(sheet[_DX, k], sheet[_DY, k], sheet[_NX, k], sheet[_NY, k], field.cell)[
            0
        ]
        distances[k] = distance if distance < _OFF_MAP_M else math.inf
    return distances


@kernel
def is_degenerate(information: Matrix, unseen_m: float) -> bool:
    """Whether some shift, or turn at `LEVER_M`, is fixed no better than to `unseen_m`."""
    least = 1 / unseen_m**2
    xx, yy = information[0, 0] - least, information[1, 1] - least
    tt = information[2, 2] - least * LEVER_M**2
    xy, xt, yt = information[0, 1], information[0, 2], information[1, 2]
    minor = (
        xx * yy - xy * xy
    )  # what is left is positive definite if its leading minors are positive
    determinant = minor * tt - xx * yt * yt + 2 * xy * xt * yt - yy * xt * xt
    return not (xx > 0 and minor > 0 and determinant > 0)
