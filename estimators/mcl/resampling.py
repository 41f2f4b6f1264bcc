"""Multinomial and systematic resampling, to a fixed count or by Fox's KLD sampling."""

import math
from statistics import NormalDist
from typing import Annotated

import numpy as np
from pydantic import Field

from driftcore.arrays import Floats
from driftcore.bounds import MAX_PARTICLES
from driftcore.interfaces.estimator import Options
from driftcore.settings import Count, Positive
from estimators.mcl import particle_kernels

ParticleCount = Annotated[Count, Field(le=MAX_PARTICLES)]
BinLength = Annotated[Positive, Field(ge=1e-3)]
BinAngle = Annotated[Positive, Field(ge=1e-2)]

_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread most evenly round a circle


class ResamplingOptions(Options):
    particles: ParticleCount = 200
    """The largest number of particles, or the fixed number if `adaptive` is false. In `mcl` it
    holds for each hypothesis."""
    adaptive: bool = True
    """Whether KLD sampling adapts the number of particles to their spread."""
    min_particles: ParticleCount = 50
    """The smallest number of particles that KLD sampling draws."""
    kld_epsilon: Positive = 0.05
    """The bound of KLD sampling on the Kullback-Leibler divergence between the particles and the
    true belief. A smaller bound takes more particles."""
    kld_confidence: Annotated[Positive, Field(ge=0.5, lt=1)] = 0.99
    """The probability with which the bound `kld_epsilon` holds."""
    bin_m: BinLength = 0.1
    """The side of a bin of the histogram in which KLD sampling measures the spread."""
    bin_deg: BinAngle = 5.0
    """The width in heading of a bin of that histogram."""

    def counts(self) -> Floats:
        """By the number of occupied bins, the particles wanted; it may be more than the most."""
        wanted = kld_counts(np.arange(self.particles + 1.0), self.kld_epsilon, self.kld_confidence)
        return np.maximum(np.ceil(wanted), self.min_particles if self.adaptive else self.particles)


def kld_counts(bins: Floats, epsilon: float, confidence: float) -> Floats:
    """How many particles keep the divergence below `epsilon`, with `confidence`, over `bins`.

    This is Ishihara's eq. 1 with its cube restored and z outside the root. One bin asks for none.
    """
    freedom = np.maximum(bins - 1, 0)
    a = 2 / (9 * np.maximum(freedom, 1))
    return freedom / (2 * epsilon) * (1 - a + NormalDist().inv_cdf(confidence) * np.sqrt(a)) ** 3


class Resampler:
    """Draws by weight until there are enough for the bins that the drawn ones occupy."""

    def __init__(self, options: ResamplingOptions, rng: np.random.Generator) -> None:
        self._rng, self._most = rng, options.particles
        self._bin = options.bin_m, math.radians(options.bin_deg)
        self._wanted = options.counts() if options.adaptive else None
        # In this order, the first so many of an even draw are spread evenly too.
        self._order = np.argsort(np.arange(self._most) * _GOLDEN % 1)

    def independently(self, poses: Floats, weights: Floats) -> Floats:
        bounds = np.cumsum(weights)
        draws = self._rng.random(self._most) * bounds[-1]
        return self._enough(poses[bounds[:-1].searchsorted(draws, "right")])

    def evenly(self, poses: Floats, log_weights: Floats, temper: float) -> Floats:
        """Systematic resampling, which is quicker and adds less noise."""
        draw = self._rng.random(), self._order
        return self._enough(particle_kernels.draw_evenly(poses, log_weights, temper, *draw))

    def _enough(self, drawn: Floats) -> Floats:
        if self._wanted is None:
            return drawn
        return drawn[: particle_kernels.count_enough(drawn, self._wanted, *self._bin)]
