"""The robot's pose from measurements along a short dead-reckoned path, with no first guess.

It is a Gaussian sum: a robust Gauss-Newton fit starts from each of many headings and places, and
each is weighed by its evidence. So the result also says when the heading, or the side of a line of
beacons, is still open.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, wrap
from estimators.core.losses import cauchy
from estimators.core.noise import BOUNDS

# These are chosen.
_HEADINGS, _PLACES = 12, 3  # that fits start from
_ITERATIONS = 8  # the first half has a convex loss, and the second Cauchy's
_KNEE = 3.0**2  # of those losses
_MOST_CLUES = 48  # beyond this, every other one of the older half is dropped
_INDEPENDENT_CLUES = 10  # More count as this many, since a sensor's errors persist.
_FEW_RANGES = 5  # So many fit some place and scale, even if one of them is far off.
_DRIFT = 0.03  # of dead reckoning, in metres or radians for each metre
_VAGUE_M = 1e3  # the sigma of a position of which the clues say nothing
MEDIAN_SQUARE = 0.455  # of a standard normal number

Residual = Callable[[Floats, list[Any]], Floats]
"""From a sensor's poses (h, n, 4) and n measurements, to their residuals (h, n, d). The fourth
number of a pose is an error of scale that all ranges share, in its sigmas."""


def at_point(poses: Floats, points: list[Any]) -> Floats:
    return points - poses[..., :2]


def at_range(poses: Floats, circles: list[Any]) -> Floats:
    x, y, radius, scale_sigma = np.transpose(circles)
    distances = np.hypot(poses[..., 0] - x, poses[..., 1] - y)
    return (radius - (1 + scale_sigma * poses[..., 3]) * distances)[..., None]


def at_heading(poses: Floats, headings: list[Any]) -> Floats:
    return wrap(headings - poses[..., 2])[..., None]


class Clue(NamedTuple):
    """One measurement in the frame that is sought."""

    residual: Residual
    measured: Any
    mount: Pose
    """Of what was measured, on the robot."""
    sigma: float
    around: tuple[float, float, float] | None = None
    """A circle, as x, y and radius, on which to start looking."""
    bias: float = 0.0
    """The sigma in metres of an error that all such clues share."""
    walk: float = 0.0
    """The variance by which that error changes in a second."""


class Fit(NamedTuple):
    pose: Pose
    covariance: Floats
    """Of the whole mixture, about `pose`."""
    scatter: float
    """The sigma of the position in metres, but for the clues' shared error."""
    is_unimodal: bool
    """Whether no other position fits about as well."""
    stretch: tuple[float, float]
    """The ranges' error of scale and its variance, in its prior's sigmas."""


class Alignment:
    def __init__(self) -> None:
        self._clues: list[tuple[Clue, Pose, float, float]] = []
        self._robot, self._travelled, self._unused = Pose(), 0.0, 0
        self._level = 1.0

    def __len__(self) -> int:
        return len(self._clues)

    @property
    def is_due(self) -> bool:
        """Whether enough is new since the last fit, which bounds the work."""
        return self._unused > len(self._clues) // 8

    def add(self, clue: Clue, robot: Pose, time: float) -> None:
        """`robot` is the dead-reckoned pose at that `time`."""
        self._travelled += math.dist(robot[:2], self._robot[:2])
        self._robot, self._unused = robot, self._unused + 1
        self._clues.append((clue, robot.compose(clue.mount), time, self._travelled))
        if len(self._clues) > _MOST_CLUES:
            # Thinning by an odd stride keeps some of each sensor and beacon that take turns.
            del self._clues[: _MOST_CLUES // 2 : 3]

    def forget_before(self, time: float) -> None:
        self._clues = [entry for entry in self._clues if entry[2] >= time]

    def fit(self, unmeasured_speed: float = 0.0) -> Fit | None:
        """The pose at the newest clue, unless nothing tells where to look."""
        circles = [clue.around for clue, *_ in self._clues if clue.around]
        if not circles or (
            len(circles) <= _FEW_RANGES and all(c.residual is at_range for c, *_ in self._clues)
        ):
            return None
        self._unused, seeds = 0, _seeds(*circles[-1])
        weight = min(_INDEPENDENT_CLUES / len(self._clues), 1.0)
        prior = np.diag([_VAGUE_M**-2, _VAGUE_M**-2, (_HEADINGS / math.pi) ** 2, 1.0])
        poses, groups = seeds.copy(), self._groups(unmeasured_speed)
        for iteration in range(_ITERATIONS):
            gaps = seeds - poses
            information, gradient = np.tile(prior, (len(poses), 1, 1)), gaps @ prior
            cost = np.einsum("hi,hi->h", gaps, gradient)
            misfits = []
            for group in groups:
                residuals, jacobians = group.linearize(poses)
                squared = np.square(residuals).sum(axis=2)
                misfits.append(squared / residuals.shape[2])
                robust = cauchy(squared, _KNEE) ** (0.5 if 2 * iteration < _ITERATIONS else 1)
                weighted = jacobians * (weight * robust)[..., None, None]
                information += np.einsum("hndi,hndj->hij", weighted, jacobians)
                gradient += np.einsum("hndi,hnd->hi", weighted, residuals)
                cost += weight * _KNEE * np.log1p(squared / _KNEE).sum(axis=1)
            poses += np.linalg.solve(information, gradient[..., None])[..., 0]
        evidence = -(cost + np.linalg.slogdet(information)[1]) / 2
        if len(self._clues) >= _INDEPENDENT_CLUES:
            typical = np.median(np.hstack(misfits)[evidence.argmax()]) / MEDIAN_SQUARE
            self._level = min(max(self._level * float(typical), 1.0), BOUNDS[1])
        bias = min(clue.bias for clue, *_ in self._clues if clue.around)
        # While the heading is open, a position measured off the robot's middle leaves a ring.
        ring = max(
            math.hypot(*c.mount[:2]) * (not (c.around and c.around[2])) for c, *_ in self._clues
        )
        return _merge(poses, np.linalg.inv(information), evidence, (bias, ring))

    def _groups(self, speed: float) -> list["_Group"]:
        now, by_kind = self._clues[-1][2], dict[Residual, list[Any]]()
        # An error that all clues share only moves the fit. Among other kinds, it is their noise.
        is_mixed = len({clue.residual for clue, *_ in self._clues if clue.around}) > 1
        for clue, pose, time, travelled in self._clues:
            drift = _DRIFT * (self._travelled - travelled) + speed * (now - time)
            persistent = clue.walk * (now - time) + is_mixed * clue.bias**2
            sigma = math.sqrt(self._level * clue.sigma**2 + drift**2 + persistent)
            row = self._robot.motion_to(pose), clue.measured, sigma
            by_kind.setdefault(clue.residual, []).append(row)
        columns = ((kind, zip(*rows, strict=True)) for kind, rows in by_kind.items())
        return [_Group(kind, np.array(a), list(b), np.array(c)) for kind, (a, b, c) in columns]


class _Group(NamedTuple):
    """The clues of one kind, each with its sensor's pose relative to the robot's newest."""

    residual: Residual
    offsets: Floats
    measured: list[Any]
    sigmas: Floats

    def linearize(self, robots: Floats) -> tuple[Floats, Floats]:
        """Whitened residuals (h, n, d), and Jacobians (h, n, d, 4) by forward differences."""
        step = 1e-5
        x, y, yaw, stretch = (robots + step * np.eye(5, 4, -1)[:, None]).reshape(-1, 4).T[..., None]
        (ahead, aside, turn), cos, sin = self.offsets.T, np.cos(yaw), np.sin(yaw)
        east, north = x + cos * ahead - sin * aside, y + sin * ahead + cos * aside
        poses = np.broadcast_arrays(east, north, yaw + turn, stretch)
        found = self.residual(np.stack(poses, axis=-1), self.measured) / self.sigmas[:, None]
        found = found.reshape(5, len(robots), *found.shape[1:])
        return found[0], np.moveaxis(found[0] - found[1:], 0, -1) / step


def _seeds(x: float, y: float, radius: float) -> Floats:
    sides = 0.5 + np.arange(places := _PLACES if radius else 1) * (math.tau / places)
    return np.array(
        [
            (x + radius * math.cos(side), y + radius * math.sin(side), turn, 0.0)
            for side in sides
            for turn in np.arange(_HEADINGS) * (math.tau / _HEADINGS)
        ]
    )


def _merge(poses: Floats, covariances: Floats, evidence: Floats, sizes: tuple[float, float]) -> Fit:
    best, shares = evidence.argmax(), np.exp(evidence - evidence.max())
    shares /= shares.sum()
    gaps = poses - poses[best]
    gaps[:, 2] = wrap(gaps[:, 2])
    spread, own = (gaps.T * shares) @ gaps, np.einsum("h,hij->ij", shares, covariances)
    (x, y, yaw, stretch), total = poses[best].tolist(), spread + own
    (bias, ring), noise = sizes, own[:2, :2].trace()
    is_unimodal = spread[:2, :2].trace() - (2 * ring) ** 2 < noise < _VAGUE_M**2 / 2
    scatter = math.sqrt(total[:2, :2].trace() / 2)
    covariance = total[:3, :3] + np.diag([bias, bias, 0]) ** 2
    pose = Pose(x, y, wrap(yaw))
    return Fit(pose, covariance, scatter, is_unimodal, (stretch, total.item(3, 3)))
