"""Compiled loops over the joint particles, which are columns of (x, y, yaw) triples."""

import math

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.jit import Indices, Matrix, Vector, kernel, subroutine
from estimators.core.matrix_kernels import symmetric
from estimators.mcl.particle_kernels import is_new_bin


@kernel
def draw(weights: Vector, count: int, offset: float) -> Ints:
    """Systematic resampling; the indices ascend."""
    chosen, index, bound = np.empty(count, np.int64), 0, weights[0]
    for i in range(count):
        while bound * count <= i + offset and index < len(weights) - 1:
            index += 1
            bound += weights[index]
        chosen[i] = index
    return chosen


@kernel
def count_bins(particles: Matrix, chosen: Indices, bin_m: float, bin_rad: float) -> int:
    """How many bins of the joint state the chosen particles occupy."""
    keys, bins = np.zeros(2 * len(chosen) + 1, np.int64), 0
    for i in range(len(chosen)):
        if i and chosen[i] == chosen[i - 1]:
            continue
        key = 1
        for row in range(len(particles)):
            cell = math.floor(particles[row, chosen[i]] / (bin_rad if row % 3 == 2 else bin_m))
            key = key * 1_000_003 + cell
        bins += is_new_bin(keys, key)
    return bins


@kernel
def advance(
    particles: Matrix,
    chosen: Indices,
    motion: Vector,
    root: Matrix,
    camera_sigmas: Vector,
    normals: Matrix,
    uniforms: Matrix,
) -> Floats:
    """The chosen particles after `motion`, whose covariance has the Cholesky factor `root`.

    `normals` are (chosen, 3) standard normal draws, and `uniforms` (cameras, chosen) below 1.
    """
    moved = np.empty((len(particles), len(chosen)))
    cos = sin = 0.0
    for i in range(len(chosen)):
        x, y, yaw = particles[0, chosen[i]], particles[1, chosen[i]], particles[2, chosen[i]]
        if i == 0 or chosen[i] != chosen[i - 1]:
            cos, sin = math.cos(yaw), math.sin(yaw)
        a, b, c = normals[i, 0], normals[i, 1], normals[i, 2]
        ahead, aside = motion[0] + root[0, 0] * a, motion[1] + root[1, 0] * a + root[1, 1] * b
        moved[0, i], moved[1, i] = x + cos * ahead - sin * aside, y + sin * ahead + cos * aside
        moved[2, i] = yaw + motion[2] + root[2, 0] * a + root[2, 1] * b + root[2, 2] * c
    # The cameras' noise is uniform, not Gaussian, since many steps sum alike. One draw's 53 bits
    # serve a camera's three numbers. Drawing would otherwise take most of an update.
    for first in range(3, len(particles), 3):
        for i in range(len(chosen)):
            bits = int(uniforms[first // 3 - 1, i] * 2**51)
            for row in range(first, first + 3):
                noise = math.sqrt(12) * ((bits & 0x1FFFF) + 0.5 - 2**16) / 2**17
                moved[row, i] = particles[row, chosen[i]] + camera_sigmas[row - 3] * noise
                bits >>= 17
    return moved


@kernel
def log_likelihoods(
    robots: Matrix,
    offsets: Matrix,
    target: Vector,
    position: Vector,
    rotation: Matrix,
    ray: Vector,
    whitener: Matrix,
) -> Floats:
    """Eqs. 4 to 6 and 16, for a camera at `position` and `rotation` plus each of `offsets`.

    `target` is on the robot. A camera that is level and at its height gives eq. 6 itself.
    """
    scores, dz = np.empty(robots.shape[1]), target[2] - position[2]
    for i in range(len(scores)):
        x, y = robots[0, i], robots[1, i]
        if target[0] or target[1]:
            cos, sin = math.cos(robots[2, i]), math.sin(robots[2, i])
            x, y = x + cos * target[0] - sin * target[1], y + sin * target[0] + cos * target[1]
        x, y = x - position[0] - offsets[0, i], y - position[1] - offsets[1, i]
        cos, sin = _cos_sin(offsets[2, i])
        dx, dy = cos * x + sin * y, cos * y - sin * x
        depth = dx * rotation[0, 2] + dy * rotation[1, 2] + dz * rotation[2, 2]
        du = (dx * rotation[0, 0] + dy * rotation[1, 0] + dz * rotation[2, 0]) / depth - ray[0]
        dv = (dx * rotation[0, 1] + dy * rotation[1, 1] + dz * rotation[2, 1]) / depth - ray[1]
        a, b = whitener[0, 0] * du + whitener[0, 1] * dv, whitener[1, 0] * du + whitener[1, 1] * dv
        scores[i] = -(a * a + b * b) / 2 if depth > 0 else -math.inf
    return scores


@subroutine
def _cos_sin(angle: float) -> tuple[float, float]:
    """A series is much quicker for the small angles that cameras are off by, and good to 1e-9."""
    if abs(angle) > 0.5:
        return math.cos(angle), math.sin(angle)
    a = angle * angle
    cos = 1 + a * (-1 / 2 + a * (1 / 24 + a * (-1 / 720 + a * (1 / 40320))))
    return cos, angle * (1 + a * (-1 / 6 + a * (1 / 120 + a * (-1 / 5040 + a * (1 / 362880)))))


@kernel
def moments(particles: Matrix, weights: Vector) -> tuple[Floats, Floats]:
    """The mean (3,) and covariance (3, 3) of each triple. Weights sum to one."""
    count = len(particles) // 3
    means, covariances = np.empty((count, 3)), np.empty((count, 3, 3))
    for k in range(count):
        xs, ys, yaws = particles[3 * k], particles[3 * k + 1], particles[3 * k + 2]
        x = y = a = xx = xy = xa = yy = ya = aa = 0.0
        for i in range(len(weights)):  # about the first particle, which keeps the digits
            w, dx, dy, da = weights[i], xs[i] - xs[0], ys[i] - ys[0], yaws[i] - yaws[0]
            x, y, a = x + w * dx, y + w * dy, a + w * da
            xx, xy, xa = xx + w * dx * dx, xy + w * dx * dy, xa + w * dx * da
            yy, ya, aa = yy + w * dy * dy, ya + w * dy * da, aa + w * da * da
        means[k, 0], means[k, 1], means[k, 2] = xs[0] + x, ys[0] + y, yaws[0] + a
        x2, y2, a2 = xx - x * x, yy - y * y, aa - a * a
        covariances[k] = symmetric(x2, xy - x * y, xa - x * a, y2, ya - y * a, a2)
    return means, covariances
