"""Resampling to a fixed count, or to as many particles as the belief's spread calls for (KLD)."""

import math
from statistics import NormalDist
from typing import Annotated

import numpy as np
from pydantic import Field

from driftcore.arrays import Floats
from driftcore.estimator import Options
from driftcore.settings import Count, Positive
from estimators.mcl import particle_kernels

ParticleCount = Annotated[Count, Field(le=1_000_000)]


class ResamplingOptions(Options):
    particles: ParticleCount = 200
    """The most; without `adaptive`, the fixed count."""
    adaptive: bool = True
    min_particles: ParticleCount = 50
    kld_epsilon: Positive = 0.05
    kld_confidence: Annotated[Positive, Field(ge=0.5, lt=1)] = 0.99
    bin_m: Annotated[Positive, Field(ge=1e-3)] = 0.1
    bin_deg: Annotated[Positive, Field(ge=1e-2)] = 5.0


def kld_counts(bins: Floats, epsilon: float, confidence: float) -> Floats:
    """How many particles keep the divergence below `epsilon`, with `confidence`, over `bins`.

    This is eq. 1 of the paper with its cube restored and z outside the root. One bin asks for none.
    """
    freedom = np.maximum(bins - 1, 0)
    a = 2 / (9 * np.maximum(freedom, 1))
    return freedom / (2 * epsilon) * (1 - a + NormalDist().inv_cdf(confidence) * np.sqrt(a)) ** 3


class Resampler:
    def __init__(self, options: ResamplingOptions, rng: np.random.Generator) -> None:
        self._rng, self._most = rng, options.particles
        self._bin = options.bin_m, math.radians(options.bin_deg)
        wanted = kld_counts(
            np.arange(self._most + 1.0), options.kld_epsilon, options.kld_confidence
        )
        least = options.min_particles if options.adaptive else self._most
        self._wanted = np.maximum(np.ceil(wanted), least)

    def __call__(self, poses: Floats, weights: Floats) -> Floats:
        """Draw by weight until there are enough for the bins that the drawn ones occupy."""
        lots = self._rng.random(self._most)
        return poses[particle_kernels.draw(poses, weights, lots, self._wanted, *self._bin)]
