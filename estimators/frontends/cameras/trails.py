"""Follows the blobs of one camera from frame to frame, with no idea of what they are."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from driftcore.arrays import Floats, Ints
from estimators.frontends.cameras import kernels

# In radians as the camera sees them: a brisk walk, and a change of pace, a few metres away.
_SPEED_SIGMA = 0.25
_ACCELERATION_SIGMA = 0.1
_GATE = 14.0
_PATIENCE = 4  # frames
_LONGEST_STEP_S = 1.0
_LONGEST_TRAIL = 300
_JITTERS = 80  # for each estimate of the scatter, which is then good to about 15 %
_SCATTER_S = 16.0  # of blobs none of which fitted; sooner, it might be the motion that is jerky
_TOLERATED_SCATTER = 1.4
# In blob sigmas and frames: a passer-by's place and velocity, and a few grades of restlessness.
_PLACE_SIGMA, _VELOCITY_SIGMA = 80.0, 4.0
_RESTLESSNESS = np.logspace(-5, 1, 7)[:, None, None]


class Trail:
    """A constant-velocity Kalman filter, the same along both axes, and the marks that it took."""

    def __init__(self, ray: complex, mark: int, variance: float) -> None:
        self.marks = deque([mark], _LONGEST_TRAIL)
        self.missed = 0
        self.unbroken = deque([ray], 4)
        """The last rays, as far back as it missed no frame."""
        self.ray, self._velocity = ray, 0j
        self.variance, self._cross, self._velocity_variance = variance, 0.0, _SPEED_SIGMA**2

    def advance(self, step: float) -> None:
        noise = _ACCELERATION_SIGMA**2 * step
        self.ray += step * self._velocity
        self.variance += step * (2 * self._cross + step * (self._velocity_variance + noise / 3))
        self._cross += step * (self._velocity_variance + noise / 2)
        self._velocity_variance += noise
        self.missed += 1

    def take(self, ray: complex, mark: int, variance: float) -> None:
        spread, innovation = self.variance + variance, ray - self.ray
        self.ray += self.variance / spread * innovation
        self._velocity += self._cross / spread * innovation
        self._velocity_variance -= self._cross**2 / spread
        self.variance, self._cross = (v * variance / spread for v in (self.variance, self._cross))
        if self.missed > 1:
            self.unbroken.clear()
        self.unbroken.append(ray)
        self.marks.append(mark)
        self.missed = 0


class Trails:
    def __init__(self, sigma: float) -> None:
        self.sigma = sigma
        """A blob's, in radians. It rises if the blobs prove to scatter more."""
        self._jitters: list[float] = []
        self._measured_s = 0.0
        self.open: list[Trail] = []
        self._time = -np.inf

    def follow(self, time: float, marks: Floats, ids: Sequence[int]) -> None:
        variance = self.sigma**2
        step, self._time = min(time - self._time, _LONGEST_STEP_S), time
        if not (self.open or ids):
            return
        self.open = [trail for trail in self.open if trail.missed < _PATIENCE]
        for trail in self.open:
            trail.advance(step)
        seen = [complex(x, y) for _, _, x, y, *_ in marks.tolist()]
        free = dict.fromkeys(range(len(seen)))
        if self.open and seen:
            expected = [(t.ray.real, t.ray.imag, t.variance + variance) for t in self.open]
            gains = kernels.match_gains(np.array(expected), marks, _GATE)
            for row, blob in zip(*linear_sum_assignment(gains, maximize=True), strict=True):
                if gains[row, blob]:
                    self.open[row].take(seen[blob], ids[blob], variance)
                    del free[blob]
        self.open += [Trail(seen[blob], ids[blob], variance) for blob in free]
        self._measure_scatter(step if seen else 0.0)

    def trust_sigma(self) -> None:
        """Hear that a blob fitted, and begin to measure the scatter anew."""
        self._jitters.clear()
        self._measured_s = 0.0

    def _measure_scatter(self, step: float) -> None:
        """Third differences hold 20 times the noise's variance and little of the motion. Their
        lower quartile is safe from people who jerk and blobs that merge."""
        for trail in self.open:
            if not trail.missed and len(trail.unbroken) == 4:
                a, b, c, d = trail.unbroken
                self._jitters.append(abs(a - d + 3 * (c - b)) ** 2)
        self._measured_s += step
        if len(self._jitters) >= _JITTERS and self._measured_s > _SCATTER_S:
            scatter = math.sqrt(np.quantile(self._jitters, 0.25) / (20 * -2 * math.log(0.75)))
            self.sigma = scatter if scatter > _TOLERATED_SCATTER * self.sigma else self.sigma
            self.trust_sigma()


def as_passer_by(frames: Ints, places: Floats, variances: Floats) -> float:
    """The log likelihood, less its 2 pi, of `places` (n, 2) as a smooth motion of any kind."""
    times = (frames - frames[0]).astype(float)
    early, late = np.minimum.outer(times, times), np.maximum.outer(times, times)
    steady = _PLACE_SIGMA**2 + _VELOCITY_SIGMA**2 * early * late + np.diag(variances)
    roots = np.linalg.cholesky(steady + _RESTLESSNESS * early**2 * (3 * late - early) / 6)
    whitened = np.linalg.solve(roots, places[None])
    volumes = np.log(np.diagonal(roots, 0, 1, 2)).sum(axis=1)
    return float(np.max(-np.sum(whitened**2, axis=(1, 2)) / 2 - 2 * volumes))
