"""Multi-target tracking of one camera's blobs: constant velocity, and global nearest neighbour."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from driftcore.arrays import Floats, Ints
from estimators.core.losses import GATE, chi2_gate
from estimators.core.noise import NoiseLevel
from estimators.frontends.cameras import tracklet_kernels as kernels

# These are empirical, and are tested on the simulated room and building.
_SPEED_SIGMA, _ACCELERATION_SIGMA = 0.25, 0.1  # rad/s and rad/s^2: a brisk walk a few metres away
_MOST_MISSED = 4  # frames in a row without a blob, which end a tracklet
_LONGEST_STEP_S = 1.0  # a longer gap between frames counts as this
_LONGEST_TRACKLET = 300  # observations
_JITTERS, _JITTERS_PER_DOF = 12, 1.5  # for one estimate of the scatter, which a quartile wastes
# A passer-by's place, velocity and possible noises of acceleration, in blob sigmas and frames.
_PLACE_SIGMA, _VELOCITY_SIGMA = 80.0, 4.0
_ACCELERATION_NOISES = np.logspace(-5, 1, 7)[:, None, None]


class Tracklet:
    """One moving thing, whatever it is: a filter on its ray, and its observations' ids."""

    def __init__(self, ray: complex, observation: int, sigma: float, time: float) -> None:
        self.ids, self.missed, self.began_at = deque([observation], _LONGEST_TRACKLET), 0, time
        self.unbroken = deque([ray], 4)
        """The last rays, as far back as it missed no frame."""
        variances = sigma**2, sigma**2, _SPEED_SIGMA**2, _SPEED_SIGMA**2
        self._filter = np.array([ray.real, ray.imag, 0, 0]), np.diag(variances)

    def predict(self, step: float) -> tuple[float, float, float]:
        self.missed += 1
        return kernels.predict(*self._filter, step, _ACCELERATION_SIGMA**2 * step)

    def update(self, ray: complex, observation: int, sigma: float) -> None:
        kernels.update(*self._filter, ray.real, ray.imag, sigma)
        if self.missed > 1:
            self.unbroken.clear()
        self.unbroken.append(ray)
        self.ids.append(observation)
        self.missed = 0


class Tracklets:
    def __init__(self, sigma: float, least: float = 0.0) -> None:
        """`least` is that of its `NoiseLevel`."""
        self._stated, self.noise = sigma, NoiseLevel(least=least)
        self._jitters: list[float] = []
        self.open: list[Tracklet] = []
        self._time, self._step = -np.inf, _LONGEST_STEP_S

    @property
    def sigma(self) -> float:
        """A blob's, in radians."""
        return self._stated * math.sqrt(self.noise.factor)

    def follow(self, time: float, observations: Floats, ids: Sequence[int]) -> None:
        step = self._step = min(time - self._time, _LONGEST_STEP_S)
        self._time = time
        if not (self.open or ids):
            return
        self.open = [tracklet for tracklet in self.open if tracklet.missed < _MOST_MISSED]
        predicted = [tracklet.predict(step) for tracklet in self.open]
        seen = [complex(x, y) for _, _, x, y, *_ in observations.tolist()]
        free = dict.fromkeys(range(len(seen)))
        if self.open and seen:
            gate = chi2_gate(GATE, 2)
            gains = kernels.match_gains(np.array(predicted), self.sigma**2, observations, gate)
            for row, blob in zip(*linear_sum_assignment(gains, maximize=True), strict=True):
                if gains[row, blob]:
                    self.open[row].update(seen[blob], ids[blob], self.sigma)
                    del free[blob]
        self.open += [Tracklet(seen[blob], ids[blob], self.sigma, time) for blob in free]

    def measure_scatter(self) -> None:
        """Learn the noise before any blob is known to be the robot, in case none could fit.

        Third differences hold 20 times the noise's variance and little of the motion. Their lower
        quartile is safe from people who jerk and blobs that merge.
        """
        for tracklet in self.open:
            if not tracklet.missed and len(tracklet.unbroken) == 4:
                a, b, c, d = tracklet.unbroken
                self._jitters.append(abs(a - d + 3 * (c - b)) ** 2)
        if len(jitters := self._jitters) >= _JITTERS:
            variance = sorted(jitters)[len(jitters) // 4 - 1] / (20 * -2 * math.log(0.75))
            # Between slow frames, it is mostly the motion after all.
            share = 1 / (1 + _ACCELERATION_SIGMA**2 * self._step**3 / (20 * self.sigma**2))
            self.noise.add(variance / self.sigma**2, share * len(jitters) / _JITTERS_PER_DOF)
            jitters.clear()


def as_passer_by(frames: Ints, places: Floats, variances: Floats) -> float:
    """The log likelihood, less its 2 pi, of `places` (n, 2) as a smooth motion of any kind."""
    times = (frames - frames[0]).astype(float)
    early, late = np.minimum.outer(times, times), np.maximum.outer(times, times)
    steady = _PLACE_SIGMA**2 + _VELOCITY_SIGMA**2 * early * late + np.diag(variances)
    roots = np.linalg.cholesky(steady + _ACCELERATION_NOISES * early**2 * (3 * late - early) / 6)
    whitened = np.linalg.solve(roots, places[None])
    volumes = np.log(np.diagonal(roots, 0, 1, 2)).sum(axis=1)
    return float(np.max(-np.sum(whitened**2, axis=(1, 2)) / 2 - 2 * volumes))
