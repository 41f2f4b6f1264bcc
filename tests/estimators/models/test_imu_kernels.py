"""The kernels of the strapdown model, against SciPy and finite differences."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import multivariate_normal

from estimators.core.manifolds import SO3, vector
from estimators.core.state_kernels import local, retract
from estimators.models import imu_strapdown_kernels as kernels
from estimators.models.imu_strapdown_kernels import ACCEL_BIAS_AT, BIAS_AT, SIZE, SWAY_AT
from tests.support import numeric_jacobian

START = Rotation.from_rotvec([1.0, -2.0, 0.7])
RATE, UP = np.array([0.5, -1, 0.8]), np.array([0, 0, 9.80665])
ROLES = np.array(SO3 + vector(SIZE - 3))
MEAN = np.r_[START.as_rotvec(), np.zeros(SIZE - 3)]


def summed(mean=MEAN, steps=20, period=0.001, push=(0, 0, 0)):
    """The sums of a body that turns steadily, and is pushed along the world's axes."""
    sums = np.zeros((kernels.ROWS, 3))
    kernels.restart(sums, mean)
    for step in range(steps):
        midway = START * Rotation.from_rotvec((step + 0.5) * period * RATE)
        kernels.integrate(sums, mean, RATE, midway.inv().apply(UP + push), period, 1e-6)
    return sums


def some_covariance(rng, size=SIZE):
    root = rng.normal(0, 0.1, (size, size))
    return root @ root.T


def test_integrate():
    sums = summed(steps=50, period=0.01, push=(1, -2, 0))
    assert sums[:3] == pytest.approx((START * Rotation.from_rotvec(RATE / 2)).as_matrix())
    assert sums[kernels.TOTALS] == pytest.approx([0.5, 5e-5, 0.5])
    assert sums[kernels.GAIN] == pytest.approx([0.5, -1, UP[2] / 2])
    assert sums[kernels.SPIN] == pytest.approx(START.apply(RATE) ** 2 / 2)


def test_restart():
    kernels.restart(sums := summed(), MEAN)
    assert sums[:3] == pytest.approx(START.as_matrix())
    assert not sums[kernels.TOTALS :].any()


def test_advance(rng):
    def after(step):
        retract(mean := MEAN.copy(), ROLES, step)
        kernels.advance(mean, np.zeros((SIZE, SIZE)), summed(mean, 4, 0.005), 0.7)
        return mean

    end, covariance = after(np.zeros(SIZE)), some_covariance(rng)
    jacobian = numeric_jacobian(lambda step: local(end, ROLES, after(step)), np.zeros(SIZE))
    expected = jacobian @ covariance @ jacobian.T
    kernels.advance(MEAN.copy(), covariance, summed(MEAN, 4, 0.005), 0.7)
    assert covariance == pytest.approx(expected, abs=2e-5)


def test_diffuse():
    covariance, sums = np.zeros((SIZE, SIZE)), summed(steps=50, period=0.02)
    kernels.diffuse(covariance, sums, (2.0, 0.1, 0.2), (1.0, 2.0, 3.0), (4.0, 5.0))
    up, bias = sums[2], slice(BIAS_AT, BIAS_AT + 3)
    assert covariance.diagonal()[:3] == pytest.approx([3.0001, 3.0001, 1.0001])
    assert covariance[bias, bias] @ up == pytest.approx(0.1 * up)
    whole = np.zeros(SIZE)  # The velocity along x, to which a change of the cruise adds nothing.
    whole[kernels.CRUISE_AT : SWAY_AT], whole[SWAY_AT] = sums[0], 1
    assert whole @ covariance @ whole == pytest.approx(4)


def test_favour_small_bias(rng):
    """Against two Kalman filters, one with each prior, weighed by their evidence."""
    seen, measured = rng.normal(0, 1, (2, 6)), np.array([0.3, -0.2])
    seen[:, 3:] *= 10
    posteriors = []
    for sigma in 0.3, 0.03:
        prior = np.diag([0.01] * 3 + [sigma**2] * 3)
        spread = seen @ prior @ seen.T + 0.01 * np.eye(2)
        gain = prior @ seen.T @ np.linalg.inv(spread)
        evidence = multivariate_normal(cov=spread).pdf(measured)
        posteriors.append((gain @ measured, prior - gain @ seen @ prior, evidence))
    (wide, joint, wide_evidence), (narrow, _, evidence) = posteriors
    columns = np.r_[0:3, ACCEL_BIAS_AT : ACCEL_BIAS_AT + 3]
    mean, covariance, sums = np.zeros(SIZE), np.eye(SIZE), summed()
    mean[columns], covariance[np.ix_(columns, columns)] = wide, joint
    kernels.favour_small_bias(sums, mean, covariance, (0.3, 0.03, 0.1))
    share = 0.1 * evidence / (0.1 * evidence + wide_evidence)
    assert 0.2 < share < 0.9
    assert sums[kernels.SHIFT] == pytest.approx(share * (narrow - wide)[:3], rel=0.02)


def test_covariance_now(rng):
    covariance, sums = some_covariance(rng, SIZE + 3), summed()
    whole, since = (kernels.covariance_now(covariance, sums, 0.5, at) for at in (-1, SIZE))
    kernels.advance(np.r_[MEAN, 0, 0, 0], covariance, sums, 0.7)
    difference = np.eye(3, SIZE + 3) - np.eye(3, SIZE + 3, SIZE)
    assert whole == pytest.approx(covariance[:3, :3] + 0.5 * np.eye(3))
    assert since == pytest.approx(difference @ covariance @ difference.T + 0.5 * np.eye(3))


def test_attitude_now():
    quaternion, covariance = kernels.attitude_now(
        np.zeros((SIZE, SIZE)), summed(), (0.1, 0.2, 0), -1
    )
    expected, world = START * Rotation.from_rotvec(0.12 * RATE), START.apply(RATE)
    assert (Rotation.from_quat(quaternion) * expected.inv()).magnitude() < 1e-9
    assert covariance == pytest.approx(0.04 * np.outer(world, world))


def test_turn_attitude(rng):
    quaternion, before, turn = START.as_quat(), some_covariance(rng, 3), Rotation.from_rotvec(RATE)
    kernels.turn_attitude(quaternion, after := before.copy(), turn.as_matrix())
    assert (Rotation.from_quat(quaternion) * (turn * START).inv()).magnitude() < 1e-9
    assert after == pytest.approx(turn.as_matrix() @ before @ turn.as_matrix().T)


def test_with_yaw():
    quaternion = Rotation.from_euler("ZYX", [0.3, 0.2, -0.5]).as_quat()
    kernels.with_yaw(quaternion, covariance := np.diag([1.0, 2, 3]), 0.3 + np.pi / 2, 7.0)
    assert Rotation.from_quat(quaternion).as_euler("ZYX") == pytest.approx(
        [0.3 + np.pi / 2, 0.2, -0.5]
    )
    assert covariance == pytest.approx(np.diag([2, 1, 7]))


def test_add_field():
    field_sums, sums, field = np.zeros((2, 3, 3)), summed(), np.array([0.2, 0.4, -0.9])
    for sample in field, field, 0 * field, np.nan * field:
        kernels.add_field(field_sums, sums, sample)
    expected = [sums[:3] @ field, sums[:3] @ RATE, [1, 0, 0]]
    assert field_sums == pytest.approx(2 * np.array([sums[:3], expected]))
