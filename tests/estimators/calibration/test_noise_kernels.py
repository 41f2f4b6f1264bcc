"""The back substitution for correlated errors, against dense algebra."""

import numpy as np
import pytest

from estimators.calibration.noise_kernels import solve_transposed


def test_solve_transposed(rng):
    previous = np.array([0, 1, 0, 2, 1, 5, 4])
    own, sides = 1 + rng.random((7, 2)), rng.normal(size=(3, 7, 2))
    carried = -rng.random((7, 2)) * (previous != np.arange(7))[:, None]
    solve_transposed(own, carried, previous, solved := sides.copy())
    for part in range(2):
        whitener = np.diag(own[:, part]) + carried[:, part, None] * np.eye(7)[previous]
        assert solved[..., part] @ whitener == pytest.approx(sides[..., part])
