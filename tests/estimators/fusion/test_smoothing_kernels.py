"""The smoother's batched models and kernels, against those of the filter."""

from functools import partial

import numpy as np
import pytest

import driftlab
from driftlab import Pose, Twist
from estimators.core.manifolds import HEADING, POINT, SE2, vector
from estimators.core.state import POSE
from estimators.frontends.smoothing.batch import Batch
from estimators.models import beacons, compass, gnss, increments, landmark_kernels, wheel_kernels
from estimators.models.preintegration import Preintegration
from estimators.models.wheels import Arc
from tests.support.algebra import state_of

TAG = driftlab.BeaconSensor(mount={"x_m": 0.3, "y_m": -0.2}, beacon_height_m=1.5)
LEVER, PIVOT, VELOCITY, SIGMAS = Pose(1.2, 0.3), (4.0, -1.0), (6.0, 0.2, 0.3), (0.5, 1.5, 0.05)
MOTION, VARIANCES = Pose(0.4, 0.1, 0.2), (0.01, 0.002, 0.03)


@pytest.fixture
def state(rng):
    blocks = {
        POSE: (SE2, (1.0, -2.0, 0.7)),
        "then": (SE2, (0.8, -2.3, 0.45)),
        "heading": ((HEADING,), (0.45,)),
        "one": (vector(1), (0.04,)),
        "two": (vector(2), (0.01, 0.02)),
        "three": (vector(3), (0.05, -0.02, 0.03)),
        "six": (vector(6), (0.3, -0.8, 0.04, 20, -7, 0.4)),
        "eight": (vector(8), (0.05, -0.02, 0.1, -0.08, 0.03, 0.1, -0.04, 0.02)),
        "a": (POINT, (4, 1)),
        "b": (POINT, (3.5, 1.8)),
    }
    return state_of(rng, **blocks)


MODELS = {
    "compass": (
        lambda x: compass.heading(x, "three", 0.9, 0.01),
        (compass.residuals, (0.9, 0.01)),
    ),
    "range": (
        lambda x: beacons.distance(x, ("two", "a", "one"), TAG, 4.2),
        (partial(beacons.residuals, TAG), (4.2,)),
    ),
    "fix": (
        lambda x: gnss.position(x, "six", LEVER, VELOCITY, PIVOT, (18.0, -9.0), SIGMAS),
        (partial(gnss.residuals, LEVER, PIVOT, np.array([1.1])), (18, -9, *VELOCITY, *SIGMAS)),
    ),
    "step": (
        lambda x: increments.step(x, ("then", "three"), MOTION, np.diag(VARIANCES)),
        (increments.step_residuals, (*MOTION, *VARIANCES)),
    ),
}


def differentiated(state, columns, residuals, raw):
    batch = Batch(state, np.zeros(1), np.zeros((1, 3)), np.empty((0, 11)))
    batch.values = state
    return batch.linearize(columns, lambda numbers: residuals(numbers, np.array([raw]).T))


@pytest.mark.parametrize("name", MODELS)
def test_a_batched_model_gives_the_filters_normal_equations(state, name):
    own = MODELS[name][0](state)
    ours, theirs = (
        np.column_stack([factor.jacobians[0], factor.residuals[0]])
        for factor in (differentiated(state, own.columns, *MODELS[name][1]), own)
    )
    assert ours.T @ ours == pytest.approx(theirs.T @ theirs, rel=1e-4, abs=1e-4)


def test_a_batched_turn_is_the_filters(state):
    own = increments.turn(state, ("heading", "two"), 0.3, 0.5, 1e-4)
    columns = state.columns(POSE, "then", "two")[None]
    ours = differentiated(state, columns, increments.turn_residuals, (0.3, 0.5, 1e-4))
    assert ours.residuals == pytest.approx(own.residuals)
    assert ours.jacobians[..., [0, 1, 2, 5, 6, 7]] == pytest.approx(own.jacobians, abs=1e-4)


def test_preintegrate(rng):
    arcs = np.column_stack([rng.normal(0, 0.3, (7, 3)), rng.uniform(0, 0.01, (7, 3)), np.zeros(7)])
    arcs[:, 6] = arcs[:, 2]
    poses, joint = wheel_kernels.preintegrate(arcs, np.array([0, 3, 3, 7]), np.zeros(4))
    summed, jacobian = Preintegration(), joint[2, :3, 3:]
    for arc in arcs[3:]:
        summed.extend(Arc(Twist(*arc[:3]), tuple(arc[3:6])))
    assert poses[-1] == pytest.approx(summed.motion)
    assert jacobian == pytest.approx(summed.jacobian)
    assert joint[2, :3, :3] - jacobian @ jacobian.T == pytest.approx(summed.covariance, abs=1e-7)
    assert not joint[1, :3].any()


@pytest.mark.parametrize("width", [5, 13])
def test_range_bearing_frames(state, rng, width):
    poses, mountings = state.starts([POSE, "then"]), rng.normal(0, 0.2, (2, 9))
    frames, starts, errors = np.array([0, 1, 1]), state.starts("aab"), state.spans["eight"].start
    measured = (0.1, 0.01, 0.02), 0.3, np.array([4.0, 4.4, 4.9]), np.array([0.1, 0.3, 0.5])
    found = landmark_kernels.range_bearing_frames(
        state.mean, errors, width, poses, mountings, frames, starts, *measured
    )
    for row, frame in enumerate(frames):
        own = landmark_kernels.range_bearing(
            state.mean, poses[frame], errors, starts[[row]], mountings[frame], *measured, [row]
        )
        for ours, theirs in zip(found, own, strict=True):
            assert ours[row] == pytest.approx(theirs[0][..., :width])
