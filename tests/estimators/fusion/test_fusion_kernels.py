"""The compiled parts of `fusion`, against closed forms and the general Kalman update."""

import numpy as np
import pytest

from driftlab import Pose
from estimators.core import direct_kernels, frames, kalman
from estimators.core.factors import Factors
from estimators.core.manifolds import HEADING, POINT, SE2, SE3, vector
from estimators.core.state import POSE
from estimators.models import increments, wheel_kernels
from estimators.models.blobs import as_camera
from estimators.models.lookahead_kernels import look_ahead
from tests.support import numeric_jacobian
from tests.support.algebra import moved, state_of

STEP, NOISE = (0.5, 0.0, 0.2), (0.01, 0.002, 0.03)


@pytest.fixture
def state(rng):
    blocks = {
        POSE: (SE2, (1.0, -2.0, 0.7)),
        "intrinsics": (vector(4), (0.02, -0.03, 0.01, 0)),
        "then": ((HEADING,), (0.65,)),
        "gyro": (vector(2), (0.01, 0.02)),
    }
    return state_of(rng, **blocks)


@pytest.fixture
def factor(rng):
    return Factors(np.array([[0, 1, 2, 8]]), rng.normal(size=(1, 2, 4)), np.array([[0.4, -1.1]]))


def test_check(state, factor):
    nis, log_det = direct_kernels.check(state.covariance, *factor, 3.0)
    (columns,), (jacobian,), (residual,) = factor
    expected = jacobian @ state.covariance[np.ix_(columns, columns)] @ jacobian.T + 3 * np.eye(2)
    assert nis == pytest.approx(residual @ np.linalg.solve(expected, residual))
    assert log_det == pytest.approx(np.linalg.slogdet(expected)[1])


def test_robust_update(state, factor):
    expected = state.copy()
    kalman.update(expected, factor.weighted(np.array([0.5 / (3 * 2)])))
    gaussian = state.mean, state.roles, state.covariance
    direct_kernels.robust_update(*gaussian, *factor, (3.0, 2.0), (0.5, 1.0))
    assert state.mean == pytest.approx(expected.mean)
    assert state.covariance == pytest.approx(expected.covariance)


def test_a_measurement_that_is_half_sound_moves_the_mean_half_as_far(state, factor):
    one, ends = Factors(factor.columns, factor.jacobians[:, :1], factor.residuals[:, :1]), []
    for soundness in 1.0, 0.5:
        trial = state.copy()
        gaussian = trial.mean, trial.roles, trial.covariance
        direct_kernels.robust_update(*gaussian, *one, (2.0, 1.0), (1.0, soundness))
        ends.append(trial.mean - state.mean)
    assert ends[1] == pytest.approx(ends[0] / 2)


def test_predict_scales_the_instrument():
    mean, covariance = np.r_[0, 0, 0, 0, 0.1, 0, 0], np.diag([0, 0, 0, 0, 0.04, 0, 0])
    wheel_kernels.predict(mean, covariance, np.arange(7), (0, 0, 0.3), (0, 0, 0), 0.2)
    assert mean[2] == pytest.approx(0.3 + 0.1 * 0.2)
    assert covariance[2, 2] == pytest.approx(0.04 * 0.2**2)


@pytest.mark.parametrize("steps", [1, 20])
def test_coast(steps):
    """White acceleration of density q gives q t^3 / 3, q t^2 / 2 and q t, in steps of any size."""
    mean, covariance = np.r_[0, 0, 0, 1.5, 0, 0], np.zeros((6, 6))
    for _ in range(steps):
        wheel_kernels.coast(mean, covariance, np.arange(6), 2 / steps, (0.3, 0, 0), 1.0)
    assert mean == pytest.approx((3, 0, 0, 1.5, 0, 0))
    expected = 0.3 * np.array([[8 / 3, 2], [2, 2]])
    assert covariance[np.ix_([0, 3], [0, 3])] == pytest.approx(expected)


def test_look_ahead(state):
    before, turn = state.copy(), (0.26, 0.1, 1e-3)
    *pose, covariance = look_ahead(
        state.mean, state.covariance, np.arange(10), STEP, NOISE, False, turn
    )
    assert (state.mean.tolist(), state.covariance.tolist()) == (
        before.mean.tolist(),
        before.covariance.tolist(),
    )
    wheel_kernels.predict(state.mean, state.covariance, np.arange(7), STEP, NOISE, STEP[2])
    position, spread = state[POSE][:2].copy(), state.covariance[:2, :2].copy()
    kalman.update(state, increments.turn(state, ("then", "gyro"), *turn), invariant=False)
    assert pose == pytest.approx((*position, state.pose.yaw))
    assert covariance[:2, :2] == pytest.approx(spread)
    assert covariance[2] == pytest.approx(state.covariance_of(POSE)[2])


def test_anchoring_keeps_what_is_known_relative_to_the_robot(rng):
    blocks = {
        "a": (POINT, (4, 1)),
        POSE: (SE2, (1, -2, 0.7)),
        "camera": (SE3, (3, 2, 2, 1, 0.2, 0.5)),
    }
    state, wanted = state_of(rng, **blocks), np.diag([0.1, 0.2, 0.3])

    def relative(s):
        camera = as_camera(s["camera"]).moved_by(s.pose.inverse())
        return np.r_[s.pose.to_local(s["a"]), camera.position, camera.rotation.ravel()]

    def spread(s):
        jacobian = numeric_jacobian(lambda x: relative(moved(s, x)), np.zeros(11))
        return jacobian @ s.covariance @ jacobian.T

    before = state.copy()
    frames.anchor(state, Pose(10, 5, -2), wanted)
    assert (state.pose, state.covariance_of(POSE)) == (
        pytest.approx((10, 5, -2)),
        pytest.approx(wanted),
    )
    assert relative(state) == pytest.approx(relative(before))
    assert spread(state) == pytest.approx(spread(before), abs=1e-6)
