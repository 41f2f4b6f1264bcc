"""The weights of sightings, against dense algebra."""

import numpy as np
import pytest

from estimators.frontends.landmarks.weighting_kernels import weigh_sightings


@pytest.mark.parametrize("inflations", [(1.0, 1.0), (3.0, 1.5)])
def test_weigh_sightings(rng, inflations):
    covariance, columns = np.cov(rng.normal(size=(5, 30))), np.tile(np.arange(5), (2, 1))
    jacobians, values = rng.normal(size=(2, 2, 5)), np.array([[0.3, -0.2], [40.0, 9.0]])
    h, v, levels = jacobians.reshape(4, 5).copy(), values.ravel().copy(), np.tile([0.5, 2.0], 2)
    rows, _ = weigh_sightings(
        covariance, columns, jacobians, values, 0, 0.4, (0.5, 2.0), inflations, 6.0
    )

    weights = np.linalg.inv(h @ covariance @ h.T + np.diag(levels))
    assert rows[0] == pytest.approx(weights @ v / weights.diagonal() ** 0.5)
    assert rows[1] == pytest.approx(weights.diagonal() * levels)
    noise = levels * np.tile(inflations, 2)
    whitened = v / np.sqrt((h @ covariance @ h.T).diagonal() + noise)
    assert rows[2] == pytest.approx(whitened)
    noise[2:] *= whitened[2:] @ whitened[2:] / 6.0  # Only the second is beyond the knee.
    assert values.ravel() == pytest.approx(v / noise**0.5)
    assert jacobians.reshape(4, 5) == pytest.approx(h / noise[:, None] ** 0.5)
