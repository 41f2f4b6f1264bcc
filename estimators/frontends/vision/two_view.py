"""The rotation between two frames, whatever the camera's travel between them.

The way that it went is a nuisance, and is never needed to be right: at rest or in a pure rotation
any way fits, and leaves the rotation as it is.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from estimators.frontends.vision import two_view_kernels as kernels

LEAST_PAIRS = 8
_INLIER_SIGMAS = 3.0
_LEAST_INLIER_SHARE = 0.4
_ROBUST_SIGMAS = 4.0
_MOST_LEVERAGE = 2.0  # times the mean
_REFINEMENTS = 4
_PRIOR_PAIRS = 8  # the rig's sigma counts as so many residuals
_SEARCH_PAIRS = 200
_WAYS = np.array([way for way in itertools.product((-1.0, 0, 1), repeat=3) if way > (0, 0, 0)])
_WAYS /= np.linalg.norm(_WAYS, axis=1, keepdims=True)
"""Thirteen directions of travel, all round. Their signs do not count."""
_WAY_SIGMA = 0.3  # rad: how far each of them stands for
_RIVAL_TEMPER = 4.0  # a Gaussian would have 2, but real tracks have heavier tails


class Turn(NamedTuple):
    correction: Floats
    """The rotation vector, in world axes, that the later directions lack."""
    covariance: Floats


def fit_turn(before: Floats, after: Floats, expected: Floats, sigma: float) -> Turn | None:
    """From unit directions (n, 3) in world axes, each with an error of `sigma` radians.

    `expected` is the covariance of the correction beforehand. It guides the search, and is not in
    the result.
    """
    if len(before) < LEAST_PAIRS:
        return None
    pairs = before.T.copy(), after.T.copy()
    information = np.asarray(np.linalg.inv(expected + 1e-12 * np.eye(3)), float)
    turn, way = _search(before, after, information, math.sqrt(expected.trace()), sigma)
    spread, trust = sigma, np.ones(len(before))
    for refinement in range(_REFINEMENTS + 1):
        errors, jacobians = kernels.epipolar_errors(pairs[0], kernels.turned(pairs[1], *turn), way)
        is_sound = np.abs(errors) < _INLIER_SIGMAS * max(spread, sigma)
        count = int(is_sound.sum())
        if count < max(LEAST_PAIRS, _LEAST_INLIER_SHARE * len(errors)):
            return None
        squares = errors[is_sound] @ errors[is_sound] + _PRIOR_PAIRS * sigma**2
        spread = math.sqrt(squares / (count - 4 + _PRIOR_PAIRS))
        scale = _ROBUST_SIGMAS * spread
        weights = trust / (1 + (errors / scale) ** 2) / spread
        rows = jacobians * weights[:, None]
        inverse = np.linalg.inv(rows.T @ rows + np.eye(6))
        if refinement == _REFINEMENTS:
            break
        # A false pair with a long flow would pull the way onto itself, and then look sound.
        leverages = np.sum(jacobians @ inverse * jacobians, axis=1) / spread**2
        trust = np.sqrt(np.minimum(_MOST_LEVERAGE * 5 / count / (leverages + 1e-12), 1))
        kernels.fit_motion(*pairs, turn, way, information, np.full(2, scale), spread / trust)
    by_errors = inverse[:3] @ rows.T * weights
    covariance = spread**2 * by_errors @ by_errors.T + inverse[:3] @ inverse[:3].T
    covariance += _rivalry(pairs, turn, way, weights, information)
    return Turn(turn - by_errors @ errors, covariance)


def _rivalry(
    pairs: tuple[Floats, Floats], turn: Floats, way: Floats, weights: Floats, information: Floats
) -> Floats:
    """The covariance that other ways add, where they fit about as well with another turn.

    With little parallax, a step aside looks like a turn and a step ahead, and the best fit's own
    covariance does not know that.
    """
    normals = kernels.normals_by_way(*pairs, turn, np.vstack([way, _WAYS]), weights)
    normals[:, :3, :3] += information
    normals[:, 3:6, 3:6] += np.eye(3) / _WAY_SIGMA**2
    inverses = np.linalg.inv(normals[:, :6, :6])
    steps = -(inverses @ normals[:, :6, 6:])[:, :, 0]
    costs = normals[:, 6, 6] + np.sum(steps * normals[:, 6, :6], axis=1)
    shares = np.exp((costs.min() - costs) / _RIVAL_TEMPER)
    offsets = steps[:, :3] - steps[0, :3]
    moments = inverses[:, :3, :3] + offsets[:, :, None] * offsets[:, None]
    excess, axes = np.linalg.eigh(np.average(moments, 0, shares) - moments[0])
    return axes * excess.clip(0) @ axes.T


def fit_standstill(before: Floats, after: Floats, sigma: float) -> Turn:
    """From pairs that did not move in the image. With no travel, each tells twice as much."""
    inverse = np.linalg.inv(len(after) * np.eye(3) - after.T @ after + 1e-9 * np.eye(3))
    turn = np.zeros(3)
    for _ in range(3):
        turn += inverse @ np.cross(kernels.turned(after.T.copy(), *turn).T, before).sum(axis=0)
    return Turn(turn, 2 * sigma**2 * inverse)


def _search(
    before: Floats, after: Floats, information: Floats, doubt: float, sigma: float
) -> tuple[Floats, Floats]:
    """The best of fits from ways all round, each growing stricter step by step."""
    stride = math.ceil(len(before) / _SEARCH_PAIRS)
    pairs = before[::stride].T.copy(), after[::stride].T.copy()
    parallax = float(np.median(np.linalg.norm(before - after, axis=1)))
    scales = np.geomspace(max(parallax, doubt, 3 * sigma), 3 * sigma, 8)
    sigmas = np.full(pairs[0].shape[1], sigma)
    fits = [(np.zeros(3), way.copy()) for way in _WAYS]
    costs = [kernels.fit_motion(*pairs, *fit, information, scales, sigmas) for fit in fits]
    return fits[int(np.argmin(np.nan_to_num(costs, nan=np.inf)))]
