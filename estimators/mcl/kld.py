"""How many particles a belief needs, by Fox's KLD sampling."""

from statistics import NormalDist
from typing import Annotated

import numpy as np
from pydantic import Field

from driftcore.arrays import Floats
from driftcore.bounds import MAX_PARTICLES
from driftcore.interfaces.estimator import Options
from driftcore.settings import Count, Positive

ParticleCount = Annotated[Count, Field(le=MAX_PARTICLES)]
BinLength = Annotated[Positive, Field(ge=1e-3)]
BinAngle = Annotated[Positive, Field(ge=1e-2)]


class ResamplingOptions(Options):
    particles: ParticleCount = 200
    """The most; without `adaptive`, the fixed count."""
    adaptive: bool = True
    min_particles: ParticleCount = 50
    kld_epsilon: Positive = 0.05
    kld_confidence: Annotated[Positive, Field(ge=0.5, lt=1)] = 0.99
    bin_m: BinLength = 0.1
    bin_deg: BinAngle = 5.0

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
