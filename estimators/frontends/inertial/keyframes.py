"""Keyframe selection for a camera, and the rotation from one keyframe to the next."""

import math

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.sensors import Features, PinholeCamera
from estimators.core.noise import NoiseLevel
from estimators.frontends.vision.two_view import LEAST_PAIRS, Turn, fit_standstill, fit_turn

# These are empirical, and are tested on the simulated drives and on EuRoC V1_01.
_MOST_SIGMA = math.radians(0.3)  # a keyframe is due when the turn since the last is this uncertain
_LEAST_OVERLAP = 0.5  # or when only this share of its features is left
_STILL_SHARE, _STILL_SIGMAS = 0.6, 2.5  # the robot stands if so many features moved so little
_MOST_DOF = 25  # that one fit counts for in the features' noise level, since scenes differ
_SEARCH_WIDENING = 4.0  # on the gyro's covariance, which guides the two-view search


class CameraKeyframes:
    """A frame is either passed over or made a keyframe, so no pair of them counts twice."""

    def __init__(self, camera: PinholeCamera, longest_s: float) -> None:
        self._camera, self._longest_s = camera, longest_s
        # A tracker's errors are shared between features, so small residuals prove nothing.
        self.time, self.noise = -math.inf, NoiseLevel(least=float(camera.output == "frames"))
        self._ids: Ints = np.empty(0, int)
        self._directions: Floats = np.empty((0, 3))
        self._last_pixels: Floats = np.empty((0, 2))

    def is_due(self, features: Features, covariance: Floats) -> bool:
        """`covariance` is that of the turn since the last keyframe."""
        last, self._last_pixels, count = self._last_pixels, features.pixels, len(self._ids)
        has_stalled = len(last) and np.array_equal(last, features.pixels)
        enough = max(_LEAST_OVERLAP * count, min(1.5 * LEAST_PAIRS, count - 1), LEAST_PAIRS)
        return not (has_stalled or features.time <= self.time) and (
            features.time - self.time >= self._longest_s - 1e-3
            or covariance.diagonal().max() >= _MOST_SIGMA**2
            or len(set(self._ids.tolist()).intersection(features.ids.tolist())) <= enough
        )

    def advance(self, features: Features) -> tuple[Floats, Floats]:
        """Make it the keyframe. Gives the shared features' directions in the body, then and now."""
        directions = self._camera.directions(features.pixels)
        is_usable = np.isfinite(directions[:, 0])
        ids, directions = features.ids[is_usable], directions[is_usable]
        _, then, now = np.intersect1d(self._ids, ids, return_indices=True)
        before = self._directions[then]
        self.time, self._ids, self._directions = features.time, ids, directions
        return before, directions[now]

    def measure(
        self, before: Floats, after: Floats, then: Floats, now: Floats, covariance: Floats
    ) -> Turn | None:
        """From what `advance` gave, and the believed rotations `then` and `now`."""
        camera = self._camera
        sigma = math.sqrt(self.noise.factor) * camera.feature_sigma_px / min(camera.focal_px)
        angle = math.acos(np.clip((np.sum(now * then) - 1) / 2, -1, 1))
        least = math.radians(camera.bias_sigma_deg) ** 2 + (camera.turn_scale_sigma * angle) ** 2
        shifts = after - before
        flows = np.linalg.norm(shifts, axis=1) / sigma
        before, after = before @ then.T, after @ now.T
        if len(flows) >= LEAST_PAIRS and np.quantile(flows, _STILL_SHARE) < _STILL_SIGMAS:
            is_still = flows < 2 * _STILL_SIGMAS
            turn: Turn | None = fit_standstill(before[is_still], after[is_still], sigma)
            least += np.sum(shifts[is_still].mean(axis=0) ** 2)  # The robot may be creeping.
        else:
            expected = _SEARCH_WIDENING * (covariance + least * np.eye(3))
            turn = fit_turn(before, after, expected, sigma)
            if turn:
                self.noise.add((turn.spread / sigma) ** 2, min(len(before), _MOST_DOF))
        return turn and Turn(turn.correction, turn.covariance + least * np.eye(3))
