"""Section 2.1 of Kobori et al.: from matches to the rotation and direction between two frames."""

import math
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.kernels import rotated
from driftcore.interfaces.estimator import Options
from driftcore.sensors import Matches, PinholeCamera
from driftcore.settings import Count, NonNegative, Positive
from estimators.frontends.vision import two_view_kernels as kernels
from estimators.frontends.vision.two_view import LEAST_PAIRS

_GRID = 4, 3  # the cells over which the matches are spread; chosen
_CURVE_RATE = 0.3  # rad/s. The paper widened its window for a whole run with a curve.
_PLAIN_STEPS = np.full(8, 1e3)  # scales so wide that every match has its full weight
_NO_PRIOR = np.eye(3)  # 1/rad^2; next to no information


class MotionOptions(Options):
    window_px: Positive = 20.0
    """A match is dropped if it lies farther than this from the inertial prediction."""
    curve_window_px: Positive = 50.0
    """This replaces `window_px` while the robot turns faster than 0.3 rad/s."""
    still_px: NonNegative = 1.0
    """A frame is not used if its matches moved no more than this on average."""
    per_cell: Count = 8
    """The most matches that are taken from each cell of a 4 x 3 grid over the image."""
    cost_limit_px2: Positive = 2.0
    """The largest accepted cost of the epipolar fit (eq. 3), as a mean over the matches. The
    paper's 0.01 and 0.005 have no stated scale."""


class ImageMotion(NamedTuple):
    """The later body frame in the earlier one."""

    rotation: Floats
    epipole: Floats
    """The unit direction of travel."""


def image_motion(
    matches: Matches,
    camera: PinholeCamera,
    inertial: Floats,
    epipoles: list[Floats],
    period: float,
    options: MotionOptions,
    rng: np.random.Generator,
) -> ImageMotion | None:
    """The fit starts from the `inertial` rotation, and from each of `epipoles`."""
    before, after = camera.directions(matches.before), camera.directions(matches.after) @ inertial.T
    seen = after @ camera.to_body
    misses = np.abs(camera.pixels(seen[:, :2] / seen[:, 2:]) - matches.before).max(axis=1)
    is_curve = math.acos(np.clip((inertial.trace() - 1) / 2, -1, 1)) > _CURVE_RATE * period
    is_near = misses <= (options.curve_window_px if is_curve else options.window_px)
    (kept,) = np.nonzero(is_near & np.isfinite(before[:, 0]))
    flows = np.hypot(*(matches.after - matches.before)[kept].T)
    if len(kept) < LEAST_PAIRS or flows.mean() <= options.still_px:
        return None

    kept = kept[_evenly(matches.after[kept], camera.size_px, options.per_cell, rng)]
    pairs = before[kept].T.copy(), after[kept].T.copy()
    pixel = np.full(len(kept), 1 / min(camera.focal_px))
    fits = [(np.zeros(3), start / length) for start in epipoles if (length := math.hypot(*start))]
    costs = [kernels.fit_motion(*pairs, *fit, _NO_PRIOR, _PLAIN_STEPS, pixel) for fit in fits]
    best = int(np.argmin(costs))
    # The squares of the distances from both epipolar lines sum to four times Sampson's.
    if len(kept) < LEAST_PAIRS or not 4 * costs[best] / len(kept) <= options.cost_limit_px2:
        return None
    turn, epipole = fits[best]
    flow = rotated(pairs[1], *turn) - pairs[0]  # the scene streams away from the epipole
    return ImageMotion(rotated(inertial, *turn), -epipole * np.sign(np.median(epipole @ flow) or 1))


def _evenly(pixels: Floats, size: tuple[int, int], per_cell: int, rng: np.random.Generator) -> Ints:
    """Indices of at most `per_cell` random pixels from each cell of the grid."""
    cells = (pixels * _GRID // size).clip(0, np.subtract(_GRID, 1)) @ (1, _GRID[0])
    order = np.lexsort((rng.random(len(cells)), cells))
    return order[np.arange(len(order)) - np.searchsorted(cells[order], cells[order]) < per_cell]
