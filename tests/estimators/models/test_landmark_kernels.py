"""The coarse gate against the exact one."""

import numpy as np

from driftlab import LandmarkSensor, Sightings
from estimators.core import manifolds
from estimators.core.kalman_kernels import individual_nis
from estimators.models.landmarks import RangeBearing
from tests.support.algebra import state_of


def test_coarse_gate(rng):
    """It keeps every pair that the exact gate would, and drops most of the others."""
    posts = {f"post{k}": (manifolds.POINT, rng.uniform(-10, 10, 2)) for k in range(60)}
    state = state_of(rng, 0.03, pose=(manifolds.SE2, (1, -2, 3)), **posts)
    model, starts = RangeBearing(LandmarkSensor(range_sigma_per_m=0.02)), state.starts([*posts])
    seen = Sightings(0.0, "camera", rng.uniform(1, 10, 50), rng.uniform(-np.pi, np.pi, 50))
    rows, slots = np.indices((50, 60)).reshape(2, -1)
    nis, _ = individual_nis(state.covariance, *model.factors(state, seen, rows, starts[slots]))
    exact = set(zip(rows[nis <= 18], slots[nis <= 18], strict=True))
    coarse = list(zip(*model.nearby(state, seen, starts, 18.0), strict=True))
    assert exact <= set(coarse)
    assert 20 < len(exact) <= len(coarse) < 3 * len(exact)
    assert coarse == sorted(coarse)
