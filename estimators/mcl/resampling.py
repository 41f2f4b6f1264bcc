"""Multinomial and systematic resampling, to a fixed count or by Fox's KLD sampling."""

import math

import numpy as np

from driftcore.arrays import Floats
from estimators.mcl import particle_kernels
from estimators.mcl.kld import ResamplingOptions

_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread most evenly round a circle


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
