"""The rotation between two frames by robust epipolar geometry (Hartley and Zisserman, "Multiple
View Geometry", chapter 11), with its covariance.

The epipole, which is the direction of travel, is a nuisance parameter. At rest or in a pure
rotation any epipole fits, and leaves the rotation as it is.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.kernels import rotated
from estimators.core.losses import cauchy
from estimators.frontends.vision import two_view_kernels as kernels

LEAST_PAIRS = 8  # as for the eight-point algorithm
# The rest are empirical, and are tested on the simulated drives and on EuRoC V1_01.
_INLIER_SIGMAS, _LEAST_INLIER_SHARE = 3.0, 0.4  # a fit needs this share of the pairs so near
_ROBUST_SIGMAS = 4.0  # the knee of the loss
_MOST_LEVERAGE = 2.0  # of one pair, as a multiple of the mean
_REFINEMENTS = 4  # rounds of reweighting after the search
_PRIOR_PAIRS = 8  # the rig's sigma counts as so many residuals
_SEARCH_PAIRS = 200  # the most that the search uses
_EPIPOLES = np.array([e for e in itertools.product((-1.0, 0, 1), repeat=3) if e > (0, 0, 0)])
_EPIPOLES /= np.linalg.norm(_EPIPOLES, axis=1, keepdims=True)
"""Thirteen directions of travel, all round. Their signs do not count."""
_EPIPOLE_SIGMA = 0.3  # rad: how far each of them stands for
_TEMPERATURE = 4.0  # divides a rival's chi-square; a Gaussian has 2, but real tails are heavier


class Turn(NamedTuple):
    correction: Floats  # the rotation vector, in world axes, that the later directions lack
    covariance: Floats
    spread: float = math.nan
    """The sigma of a direction, in radians, as the residuals show it."""


def fit_turn(before: Floats, after: Floats, expected: Floats, sigma: float) -> Turn | None:
    """From unit directions (n, 3) in world axes, each with an error of `sigma` radians.

    `expected` is the covariance of the correction beforehand. It guides the search, and is not in
    the result.
    """
    if len(before) < LEAST_PAIRS:
        return None
    pairs = before.T.copy(), after.T.copy()
    information = np.asarray(np.linalg.inv(expected + 1e-12 * np.eye(3)), float)
    turn, epipole = _search(before, after, information, math.sqrt(expected.trace()), sigma)
    spread, trust = sigma, np.ones(len(before))
    for refinement in range(_REFINEMENTS + 1):
        errors, jacobians = kernels.epipolar_errors(pairs[0], rotated(pairs[1], *turn), epipole)
        is_sound = np.abs(errors) < _INLIER_SIGMAS * max(spread, sigma)
        count = int(is_sound.sum())
        if count < max(LEAST_PAIRS, _LEAST_INLIER_SHARE * len(errors)):
            return None
        squares = errors[is_sound] @ errors[is_sound] + _PRIOR_PAIRS * sigma**2
        spread = math.sqrt(squares / (count - 4 + _PRIOR_PAIRS))
        scale = _ROBUST_SIGMAS * spread
        weights = trust * cauchy(errors**2, scale**2) / spread
        rows = jacobians * weights[:, None]
        inverse = np.linalg.inv(rows.T @ rows + np.eye(6))
        if refinement == _REFINEMENTS:
            break
        # A false pair with a long flow would pull the epipole onto itself, and then look sound.
        leverages = np.sum(jacobians @ inverse * jacobians, axis=1) / spread**2
        trust = np.sqrt(np.minimum(_MOST_LEVERAGE * 5 / count / (leverages + 1e-12), 1))
        kernels.fit_motion(*pairs, turn, epipole, information, np.full(2, scale), spread / trust)
    jac_errors = inverse[:3] @ rows.T * weights
    covariance = spread**2 * jac_errors @ jac_errors.T + inverse[:3] @ inverse[:3].T
    covariance += _ambiguity(pairs, turn, epipole, weights, information)
    return Turn(turn - jac_errors @ errors, covariance, spread)


def _ambiguity(
    pairs: tuple[Floats, Floats], turn: Floats, epipole: Floats, weights: Floats, prior: Floats
) -> Floats:
    """The covariance that other epipoles add, where they fit about as well with another turn.

    With little parallax, a step aside looks like a turn and a step ahead, and the best fit's own
    covariance does not know that.
    """
    normals = kernels.normal_equations(*pairs, turn, np.vstack([epipole, _EPIPOLES]), weights)
    normals[:, :3, :3] += prior
    normals[:, 3:6, 3:6] += np.eye(3) / _EPIPOLE_SIGMA**2
    inverses = np.linalg.inv(normals[:, :6, :6])
    steps = -(inverses @ normals[:, :6, 6:])[:, :, 0]
    costs = normals[:, 6, 6] + np.sum(steps * normals[:, 6, :6], axis=1)
    shares = np.exp((costs.min() - costs) / _TEMPERATURE)
    offsets = steps[:, :3] - steps[0, :3]
    moments = inverses[:, :3, :3] + offsets[:, :, None] * offsets[:, None]
    excess, axes = np.linalg.eigh(np.average(moments, 0, shares) - moments[0])
    return axes * excess.clip(0) @ axes.T


def fit_standstill(before: Floats, after: Floats, sigma: float) -> Turn:
    """From pairs that did not move in the image. With no travel, each tells twice as much."""
    inverse = np.linalg.inv(len(after) * np.eye(3) - after.T @ after + 1e-9 * np.eye(3))
    turn = np.zeros(3)
    for _ in range(3):
        turn += inverse @ np.cross(rotated(after.T.copy(), *turn).T, before).sum(axis=0)
    return Turn(turn, 2 * sigma**2 * inverse)


def _search(
    before: Floats, after: Floats, information: Floats, prior_sigma: float, sigma: float
) -> tuple[Floats, Floats]:
    """The best of fits from epipoles all round, each growing stricter step by step."""
    stride = math.ceil(len(before) / _SEARCH_PAIRS)
    pairs = before[::stride].T.copy(), after[::stride].T.copy()
    parallax = float(np.median(np.linalg.norm(before - after, axis=1)))
    scales = np.geomspace(max(parallax, prior_sigma, 3 * sigma), 3 * sigma, 8)
    sigmas = np.full(pairs[0].shape[1], sigma)
    fits = [(np.zeros(3), epipole.copy()) for epipole in _EPIPOLES]
    costs = [kernels.fit_motion(*pairs, *fit, information, scales, sigmas) for fit in fits]
    return fits[int(np.argmin(np.nan_to_num(costs, nan=np.inf)))]
