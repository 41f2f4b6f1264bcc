"""Robust trilateration of a beacon from ranges along a path, once only one place fits them."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from estimators.core.losses import cauchy

# These are chosen.
_SEEDS, _ITERATIONS = 12, 12  # places on the newest range's circle, and steps from each
_KNEE = 3.0**2  # of Cauchy's loss
_LEAST_RANGES, _MOST_RANGES = 8, 60
_SPACING_M = 0.05  # a range from nearer to the last one says nothing new
_DRIFT = 0.01  # of the path, in metres for each metre
_DECISIVE = 2 * math.log(1e4)  # by which the mirror image must fit worse, in chi-square
_SHARP = 0.05  # the sigma of the place over the range, at which a range is nearly linear
_WIDENING = 2.0**2  # of the covariance, since the errors of the path and of the ranges persist


class Trilateration:
    def __init__(self) -> None:
        self._rows: list[tuple[float, float, float, float]] = []  # x, y, range and the way so far
        self._unused = 0

    def add(self, tag: Pose, radius: float) -> None:
        x, y, _, way = self._rows[-1] if self._rows else (tag.x, tag.y, 0.0, 0.0)
        if (step := math.hypot(tag.x - x, tag.y - y)) >= _SPACING_M or not self._rows:
            self._rows.append((tag.x, tag.y, radius, way + step))
            self._unused += 1
        if len(self._rows) > _MOST_RANGES:
            del self._rows[: _MOST_RANGES // 2 : 2]

    def move(self, change: Pose) -> None:
        self._rows = [(*change.compose(Pose(x, y))[:2], r, way) for x, y, r, way in self._rows]

    def solve(self, sigma: float) -> tuple[Floats, Floats, Floats] | None:
        """The place, its covariance, and its Jacobian by the ranges' scale and offset."""
        if len(self._rows) < _LEAST_RANGES or self._unused <= len(self._rows) // 16:
            return None
        rows, self._unused = np.array(self._rows), 0
        tags, ranges = rows[:, :2], rows[:, 2]
        noise = 1 / (sigma**2 + (_DRIFT * (rows[-1, 3] - rows[:, 3])) ** 2)
        sides = np.arange(_SEEDS) * (math.tau / _SEEDS)
        places = tags[-1] + ranges[-1] * np.column_stack([np.cos(sides), np.sin(sides)])
        for iteration in range(_ITERATIONS):
            rays = places[:, None] - tags
            lengths = np.linalg.norm(rays, axis=2) + 1e-9
            rays, gaps = rays / lengths[..., None], ranges - lengths
            robust = cauchy(noise * gaps**2, _KNEE) ** (0.5 if 2 * iteration < _ITERATIONS else 1)
            weighted = (rays * (noise * robust)[..., None]).transpose(0, 2, 1)
            covariances = np.linalg.inv(weighted @ rays + np.eye(2) / ranges[-1] ** 2)
            places += (covariances @ weighted @ gaps[..., None])[..., 0]
        costs = _KNEE * np.log1p(noise * gaps**2 / _KNEE).sum(axis=1)
        # Ranges that are noisier than stated must not make a chance difference look decisive.
        best = costs.argmin()
        level = max(costs[best] / (len(rows) - 2), 1.0)
        covariance, apart = level * covariances[best], places - places[best]
        is_rival = np.einsum("hi,ij,hj->h", apart, np.linalg.inv(covariance), apart) > _KNEE
        if (costs[is_rival] - costs[best] < level * _DECISIVE).any():
            return None
        if covariance.trace() > (_SHARP * ranges[-1]) ** 2:
            return None
        errors = np.column_stack([ranges, np.ones(len(rows))])
        return places[best], _WIDENING * covariance, -covariances[best] @ weighted[best] @ errors
