"""The kernels of the gyro model, against SciPy."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from estimators.models import imu_kernels

ATTITUDE = np.array([1.0, -2.0, 0.7])


def test_predict():
    start, rate = Rotation.random(random_state=1), np.array([0.5, -1, 0.8])
    mean, covariance = np.r_[start.as_rotvec(), np.zeros(9)], np.zeros((12, 12))
    imu_kernels.predict(mean, covariance, np.arange(12), rate, 0.02, (1e-3, 0.5, 2.0))
    assert mean[:3] == pytest.approx((start * Rotation.from_rotvec(0.02 * rate)).as_rotvec())
    assert covariance == pytest.approx(np.diag(np.repeat([1e-3, 0.01, 0, 0.04], 3)))


def test_add_in_world():
    sums, felt = np.ones((2, 3)), np.array([[0.3, -1, 9.8], [0.1, 0.2, -0.4]])
    imu_kernels.add_in_world(sums, ATTITUDE, *felt, 0.25)
    assert sums == pytest.approx(1 + 0.25 * Rotation.from_rotvec(ATTITUDE).apply(felt))
