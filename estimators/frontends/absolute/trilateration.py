"""Delayed initialization of a beacon, after Leonard et al., "Mapping Partially Observable Features
from Multiple Uncertain Vantage Points".

The places that its ranges were measured from stay in the state as clones. Once only one position
fits them, all those ranges are fused at once, so the beacon has its true correlation with the path.
"""

import itertools
import math
from collections.abc import Hashable

import numpy as np

from driftcore.arrays import Floats
from driftcore.sensors import BeaconSensor
from estimators.core import kalman, manifolds
from estimators.core.losses import cauchy
from estimators.core.state import POSE, State
from estimators.frontends.absolute.alignment import MEDIAN_SQUARE
from estimators.models import beacons, landmarks, poses

# These are chosen.
_SEEDS, _ITERATIONS = 12, 12  # places on the newest range's circle, and steps from each
_KNEE = 3.0**2  # of Cauchy's loss
_LEAST_RANGES, _MOST_RANGES = 10, 24
_DRIFT = 0.01  # of the path, in metres for each metre
_DECISIVE = 2 * math.log(1e4)  # by which the mirror image must fit worse, in chi-square
_MOST_BEND = 0.25  # sigmas of a range, by which its circle may leave the tangent in one sigma


class Trilateration:
    def __init__(self, state: State, tag: BeaconSensor, errors: Hashable, bias: Hashable) -> None:
        """`errors` and `bias` are the blocks of the tag's errors and of this beacon's."""
        self._state, self._tag, self._errors, self._bias = state, tag, errors, bias
        self._ranges: dict[Hashable, float] = {}  # by the clone of the tag's place
        self._numbers = itertools.count()
        self.heard_at = -math.inf

    def add(self, measured: float, sigma: float) -> bool:
        """Keep a range, unless it is from within its `sigma` of the last one."""
        state, robot = self._state, self._state.pose
        place = robot.compose(self._tag.mount.pose)
        if self._ranges and math.dist(place[:2], state[next(reversed(self._ranges))]) < sigma:
            return False
        if len(self._ranges) >= _MOST_RANGES:
            self._forget(list(self._ranges)[1 : _MOST_RANGES // 2 + 1 : 2])
        name = self._bias, next(self._numbers)
        state.add([name], manifolds.POINT, place[:2])
        by_robot = state.columns(POSE), poses.attachment(robot, place)[:2]
        state.assign(name, place[:2], np.zeros((2, 2)), by_robot)
        self._ranges[name] = measured
        return True

    def place(self, block: Hashable, level: float) -> bool:
        """Add the beacon to the state if its ranges fix it, with that `level` of their noise."""
        state, sigma = self._state, math.sqrt(level) * self._tag.range_sigma_m
        if len(self._ranges) < _LEAST_RANGES or not (found := self._search(sigma)):
            return False
        position, weights, factor = found
        weights = weights / (level * factor)
        trial = state.only(POSE, self._errors, self._bias, *self._ranges)
        self._fuse(trial, block, position, weights)
        # The ranges that follow must be linear over what is unknown relative to the robot.
        (x, y), distance = (gap := trial[block] - trial[POSE][:2]), math.hypot(*gap) + 1e-9
        across = np.array([y, -x, -(distance**2), -y, x]) / distance
        bend = across @ trial.covariance_of(POSE, block) @ across / (2 * distance)
        if bend > _MOST_BEND * math.sqrt(factor) * sigma:
            return False
        self._fuse(state, block, position, weights)
        self.abandon()
        return True

    def abandon(self) -> None:
        """Take its clones out of the state."""
        self._forget(list(self._ranges))

    def _forget(self, names: list[Hashable]) -> None:
        self._state.remove(*names)
        for name in names:
            del self._ranges[name]

    def _fuse(self, state: State, block: Hashable, position: Floats, weights: Floats) -> None:
        vague = max(self._ranges.values()) ** 2 * np.eye(2)
        landmarks.add_landmarks(state, [block], position[None])
        by_robot = poses.attachment(state.pose, state.pose._replace(x=position[0], y=position[1]))
        state.assign(block, position, vague, (state.columns(POSE), by_robot[:2]))
        blocks = self._errors, block, self._bias
        factors = beacons.distances_from(state, blocks, self._tag, self._ranges)
        kalman.update(state, factors.weighted(weights))

    def _search(self, sigma: float) -> tuple[Floats, Floats, float] | None:
        """The only place that fits, the ranges' robust weights, and the factor on their noise."""
        state, height = self._state, self._tag.beacon_height_m
        tags = state.mean[state.columns(*self._ranges)].reshape(-1, 2)
        scale, offset = state[self._errors].tolist()
        lengths = (np.array(list(self._ranges.values())) - offset) / (1 + scale)
        ranges = np.sqrt(np.maximum(lengths**2 - height**2, 1e-4))
        way = np.cumsum(np.linalg.norm(np.diff(tags, axis=0, append=tags[-1:]), axis=1)[::-1])[::-1]
        noise = 1 / (sigma**2 + (_DRIFT * way) ** 2)
        sides = np.arange(_SEEDS) * (math.tau / _SEEDS)
        places = tags[-1] + ranges[-1] * np.column_stack([np.cos(sides), np.sin(sides)])
        for iteration in range(_ITERATIONS):
            rays = places[:, None] - tags
            lengths = np.linalg.norm(rays, axis=2) + 1e-9
            rays, gaps = rays / lengths[..., None], ranges - lengths
            robust = cauchy(noise * gaps**2, _KNEE) ** (0.5 if 2 * iteration < _ITERATIONS else 1)
            weighted = (rays * (noise * robust)[..., None]).transpose(0, 2, 1)
            informations = weighted @ rays + np.eye(2) / ranges[-1] ** 2
            places += np.linalg.solve(informations, weighted @ gaps[..., None])[..., 0]
        # Ranges that are noisier than stated must not make a chance difference look decisive.
        squared = noise * gaps**2
        factor = max(float(np.median(squared, axis=1).min()) / MEDIAN_SQUARE, 1.0)
        costs = _KNEE * np.log1p(squared / (factor * _KNEE)).sum(axis=1)
        apart = places - places[best := costs.argmin()]
        is_rival = np.einsum("hi,ij,hj->h", apart, informations[best], apart) > factor * _KNEE
        if (costs[is_rival] - costs[best] < _DECISIVE).any():
            return None
        return places[best], cauchy(squared[best], factor * _KNEE), factor
