"""Compiled Gauss-Newton fit of a pose to a scan on a distance field, with graduated blur."""

import math
from typing import TypeAlias

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.kernels import wrap
from driftcore.jit import Matrix, Triple, Vector, fast_kernel, kernel, subroutine
from estimators.core.losses import gaussian
from estimators.core.matrix_kernels import cholesky, inverse, squared_norm, symmetric, times
from estimators.core.state_kernels import add_noise
from worlds.distance_field import DistanceField

# These are empirical, and are tested on the simulated field and office.
OUTLIER_LEVEL = 0.015  # the density of a point far from the map, relative to one right on it
LEVER_M = 3.0  # the range by which an angle is compared with a distance
_SETTLED = 1e-2  # the squared length, in sigmas, of a step that ends the fit
_MOST_STEPS = 25  # of one fit
_MOST_BLUR_M = 0.2  # the widest sigma that is added to the points at a fit's first step
_OFF_MAP_M = 1e9  # stands for the distance of a point outside the field

_Fit: TypeAlias = tuple[Floats, Floats, Floats, Floats, float, float]

# The rows of a fit's work sheet, which has a column for each point, so that its loops vectorize.
# The first five are the scan's. Then come the nearest sample of the map, and the likelihood.
_X, _Y, _RAY_X, _RAY_Y, _SIGMA, _DX, _DY, _NX, _NY, _LIKELIHOOD = range(10)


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
def _linearize(
    yaw: float, sheet: Floats, cell: float, floor: float, blur: float, gradient: Floats
) -> tuple[Floats, float]:
    """Fill in the likelihoods and their log's gradient; return the information and the inliers.

    A range's error counts only as far as it is across the surface; `floor` is always added.
    """
    cos, sin = math.cos(yaw), math.sin(yaw)
    inliers = gx = gy = gt = xx = xy = xt = yy = yt = tt = 0.0
    for k in range(sheet.shape[1]):
        distance, nx, ny = _offset(sheet[_DX, k], sheet[_DY, k], sheet[_NX, k], sheet[_NY, k], cell)
        x, y = sheet[_X, k], sheet[_Y, k]
        ahead, aside = cos * nx + sin * ny, cos * ny - sin * nx  # the normal, in the body frame
        facing, nt = ahead * sheet[_RAY_X, k] + aside * sheet[_RAY_Y, k], aside * x - ahead * y
        variance = sheet[_SIGMA, k] ** 2 * (facing**2 + 0.05) + floor**2
        precision = 1 / (variance + blur**2 * (1 + (x * x + y * y) / LEVER_M**2))
        peak = gaussian(distance**2 * precision)
        sheet[_LIKELIHOOD, k] = peak + OUTLIER_LEVEL
        inlier = peak / (peak + OUTLIER_LEVEL)
        inliers += inlier
        weight = inlier * precision if inlier > 1e-4 else 0.0
        wx, wy, wt = weight * nx, weight * ny, weight * nt
        gx, gy, gt = gx - wx * distance, gy - wy * distance, gt - wt * distance
        xx, xy, xt = xx + wx * nx, xy + wx * ny, xt + wx * nt
        yy, yt, tt = yy + wy * ny, yt + wy * nt, tt + wt * nt
    gradient[0], gradient[1], gradient[2] = gx, gy, gt
    return symmetric(xx, xy, xt, yy, yt, tt), inliers


@subroutine
def _log_likelihood(sheet: Floats) -> float:
    total, product = 0.0, 1.0
    for k in range(sheet.shape[1]):
        product *= sheet[_LIKELIHOOD, k]
        if not 1e-200 < product < 1e200:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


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
    """The fields of a `Fit` from `start`, under a Gaussian prior, as `blur` fades.

    The evidence is by Laplace's method.
    """
    sheet = np.empty((_LIKELIHOOD + 1, len(scan)))
    for k in range(len(scan)):
        for row in range(_DX):
            sheet[row, k] = scan[k, row]
    pose, offset, gradient = start.copy(), np.empty(3), np.empty(3)
    (precision, prior_volume), total = inverse(covariance), np.empty((3, 3))
    for iteration in range(_MOST_STEPS):
        _find_samples(pose[0], pose[1], pose[2], sheet, field)
        information, inliers = _linearize(pose[2], sheet, field.cell, floor, blur, gradient)
        offset[0], offset[1] = pose[0] - mean[0], pose[1] - mean[1]
        offset[2] = wrap(pose[2] - mean[2])
        for row in range(3):
            for column in range(3):
                total[row, column] = information[row, column] + precision[row, column]
                gradient[row] -= precision[row, column] * offset[column]
        nis, (posterior, sharpness) = squared_norm(offset, precision), inverse(total)
        for row in range(3):
            for column in range(3):
                pose[row] += posterior[row, column] * gradient[column]
                offset[row] += posterior[row, column] * gradient[column]
        if blur == 0 and squared_norm(gradient, posterior) < _SETTLED:
            break
        blur = 0.6 * blur if blur > floor and iteration < _MOST_STEPS - 5 else 0.0
    pose[2] = wrap(pose[2])
    evidence = _log_likelihood(sheet) - 0.5 * (nis + math.log(prior_volume * sharpness))
    # At the optimum, the scan's gradient balances the prior's.
    return pose, posterior, times(offset, precision), information, evidence, inliers


@fast_kernel
def refine_modes(
    mean: Vector,
    covariance: Matrix,
    modes: tuple[Triple, Triple, Triple],
    last_start: Vector,
    scan: Matrix,
    field: DistanceField,
    floor: float,
) -> tuple[int, _Fit]:
    """`recovery.select_mode` over a fit for each `MotionMode` in `modes`: its index, and its fit.

    The last fit starts at `last_start`, and the others at the mean.
    """
    prior, start, best = np.empty((3, 3)), np.empty(3), 0
    fits = []
    for i, (log_prior, sigma_m, sigma_rad) in enumerate(modes):
        for row in range(3):
            start[row] = last_start[row] if i == len(modes) - 1 else mean[row]
            for column in range(3):
                prior[row, column] = covariance[row, column]
        add_noise(prior, 0, sigma_m, sigma_rad)
        blur = min(math.sqrt(prior[0, 0] + prior[1, 1] + LEVER_M**2 * prior[2, 2]), _MOST_BLUR_M)
        fits.append(refine(start, mean, prior, scan, field, floor, blur))
        best = i if log_prior + fits[i][4] > modes[best][0] + fits[best][4] else best
    return best, fits[best]


@fast_kernel
def distances_from_map(points: Matrix, field: DistanceField) -> Floats:
    """Infinite off the field."""
    sheet, distances = np.empty((_LIKELIHOOD + 1, len(points))), np.empty(len(points))
    for k in range(len(points)):
        sheet[_X, k], sheet[_Y, k] = points[k, 0], points[k, 1]
    _find_samples(0.0, 0.0, 0.0, sheet, field)
    for k in range(len(points)):
        dx, dy, nx, ny = sheet[_DX : _NY + 1, k]
        distance, _, _ = _offset(dx, dy, nx, ny, field.cell)
        distances[k] = distance if distance < _OFF_MAP_M else math.inf
    return distances


@kernel
def is_degenerate(information: Matrix, weakest_m: float) -> bool:
    """Whether some shift, or turn at `LEVER_M`, is fixed no better than to `weakest_m`."""
    excess = information.copy()
    for k in range(3):
        excess[k, k] -= (LEVER_M if k == 2 else 1.0) ** 2 / weakest_m**2
    cholesky(excess)  # A pivot that is not positive gives an infinite element.
    return math.isinf(excess[0, 0] + excess[1, 1] + excess[2, 2])
