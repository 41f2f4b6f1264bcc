"""Noise with heavy tails (Student's t) and with correlation in time (first-order Gauss-Markov)."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from driftcore.arrays import Floats, Ints
from driftcore.settings import NonNegative, Real, Settings


class NoiseShape(Settings):
    """What a rig does not state about a sensor's noise."""

    noise_dof: Annotated[Real, Field(ge=1)] | None = None
    """The degrees of freedom of Student's t distribution, for noise with heavy tails. The stated
    standard deviation is then its scale. Without this key the noise is Gaussian."""
    noise_correlation_s: NonNegative = 0.0
    """The correlation time of the error of each landmark, beacon or ray; 0 gives white noise."""


class ShapedNoise:
    """Unit noise for a sensor that has `size` sources of it."""

    def __init__(self, shape: NoiseShape, size: tuple[int, int], rng: np.random.Generator) -> None:
        self._shape, self._rng = shape, rng
        self._errors, self._times = np.zeros(size), np.full(size[1], -math.inf)

    def draw(self, time: float, columns: Ints) -> Floats:
        shape = self._shape
        noise = self._rng.standard_normal((len(self._errors), len(columns)))
        if shape.noise_correlation_s:
            kept = np.exp((self._times[columns] - time) / shape.noise_correlation_s)
            noise = kept * self._errors[:, columns] + np.sqrt(1 - kept**2) * noise
            self._errors[:, columns], self._times[columns] = noise, time
        if shape.noise_dof:
            noise = noise / np.sqrt(
                self._rng.chisquare(shape.noise_dof, noise.shape) / shape.noise_dof
            )
        return noise
