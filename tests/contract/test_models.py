"""Every model's Jacobian against finite differences. A model without a case here fails."""

import importlib
import inspect
import pkgutil

import numpy as np
import pytest

import driftlab
import estimators.models
from driftcore.geometry.kernels import rotation_matrix
from driftcore.sensors import CameraPlacement
from driftlab import Pose, Twist
from estimators.core import kalman
from estimators.core.manifolds import HEADING, POINT, SE2, SE3, SO3, vector
from estimators.core.state import POSE
from estimators.core.state_kernels import local
from estimators.models import (
    beacons,
    blobs,
    compass,
    gnss,
    imu,
    imu_strapdown,
    increments,
    landmarks,
    magnetometer,
    pose_match,
    poses,
    preintegration,
    wheels,
)
from estimators.models.mounting import Mounting
from estimators.models.wheel_history import WheelHistory
from tests.support import numeric_jacobian, sight
from tests.support.algebra import dense, moved, state_of

CAMERA = CameraPlacement(x_m=-3, y_m=1, z_m=2.6, yaw_deg=-10, tilt_deg=30, roll_deg=4).pose
CAMERA_RIG = driftlab.LandmarkSensor(
    mount={"x_m": 0.3, "y_m": -0.1, "yaw_deg": 30}, range_sigma_per_m=0.02
)
MOUNTING = Mounting(CAMERA_RIG, "errors", WheelHistory())
MOUNTING.numbers[3:] = 0.01, 0, 0.02, 0.8, 0.1, 1.5
SIGHTER = landmarks.RangeBearing(CAMERA_RIG)
MISCALIBRATED = landmarks.RangeBearing(CAMERA_RIG, MOUNTING, sets_scale=True)
SEEN = driftlab.Sightings(0, "camera", [4.4, 4.1], [-0.2, -0.6])
TAG = driftlab.BeaconSensor(mount={"x_m": 0.3, "y_m": -0.2}, beacon_height_m=1.5)
INFORMATION = np.array([[4.0, 1, 0.5], [1, 3, -1], [0.5, -1, 9]])
ARC = wheels.Arc(Twist(0.7, -0.2, 0.9), (1e-3, 2e-4, 3e-3))


@pytest.fixture
def state(rng):
    blocks = {
        "a": (POINT, (4, 1)),
        POSE: (SE2, (0.5, 0.2, 0.7)),
        wheels.INTRINSICS: (vector(4), (0.03, -0.02, 0.05, 0.1)),
        "b": (POINT, (3.5, 1.8)),
        "errors": (vector(8), (0.05, -0.02, 0.1, -0.08, 0.03, 0.1, -0.04, 0.02)),
        "then": (SE2, (-0.2, 0.1, -0.3)),
        "tag": (vector(2), (0.05, 0.2)),
        "bias": (vector(1), (0.1,)),
        "deviation": (vector(3), (0.1, -0.05, 0.08)),
        "receiver": (vector(6), (0.5, -1.2, 0.1, 3.0, -2.0, 0.4)),
        "heading": ((HEADING,), (0.55,)),
        "camera": (SE3, blobs.as_block(CAMERA)),
        imu.ATTITUDE: (SO3, (0.3, -1.2, 2.0)),
        imu.GYRO_BIAS: (vector(3), (0.01, 0.02, -0.01)),
        imu.GYRO_SCALE: (vector(3), np.zeros(3)),
        imu.ACCEL_BIAS: (vector(3), (0.1, -0.2, 0.05)),
        "magnetometer": (vector(10), (0, 0.5, -0.8, 0, 0, 0, 0.1, -0.2, 0.05, 0.01)),
        imu_strapdown.SWAY: (vector(6), (0.3, -0.1, 0.2, 0.1, -0.2, 0.05)),
        imu.KEYFRAME: (SO3, (0.5, -1.0, 1.7)),
    }
    return state_of(rng, **blocks)


# A case takes the state at the start, and gives the model's factors as a function of the state.
# Where a model linearizes at a residual of zero, the measurement agrees with the start.


def range_bearing(start):
    return lambda s: MISCALIBRATED.factors(s, SEEN, np.arange(2), s.starts(["a", "b"]))


def range_bearing_over_a_path(start):
    frames = start.starts([POSE]), MOUNTING.numbers[None], np.zeros(2, np.int64)
    errors, seen = (start.spans["errors"].start, False), (SEEN.ranges, SEEN.bearings)
    return lambda s: MISCALIBRATED.factors_over(s, errors, frames, seen, s.starts(["a", "b"]))


def coincidence(start):
    def in_the_robots_frame(s):
        factors = landmarks.coincidence(s, s.starts(["a"]), s.starts(["b"]), 0.1)
        back = poses.axes(start.pose.yaw - s.pose.yaw)[:2, :2]
        return factors._replace(residuals=factors.residuals @ back.T)

    return in_the_robots_frame


def position(start):
    return lambda s: landmarks.position(s, "b", np.ones(2), INFORMATION[:2, :2])


def on_map(start):
    def factors(s):
        pose, jacobian = MOUNTING.pose(s, as_stated=True)
        match = np.array([0.6, 0, 0.8]), np.ones(3), INFORMATION
        return pose_match.on_map(pose, s.columns(POSE, "errors")[:7], jacobian, match)

    return factors


def on_keyframes(start):
    """The match fixes the pose relative to the keyframe, so the matched pose moves with that."""
    relative = Pose(*start["then"]).motion_to(start.pose)

    def factors(s):
        match = np.array(Pose(*s["then"]).compose(relative)), np.ones((1, 3)), INFORMATION[None]
        return pose_match.on_keyframes(s, POSE, s.starts(["then"]), match, (4.0, 0.1 * np.eye(3)))

    return factors


def odometry(start):
    summed = preintegration.Preintegration()
    summed.extend(ARC)
    return lambda s: preintegration.factors(s, s.starts(["then"]), s.starts([POSE]), summed.edge())


def blob(start):
    row = np.array([[0.2, -0.1, 0.05, 0.1, 250, 3, -2, 240, 0.4, 0, 0, 0]])
    return lambda s: blobs.factors(s.mean, s.starts([POSE]), s.starts(["camera"]), row)


def no_sway(start):
    return lambda s: imu_strapdown.no_sway(s, 0.3)


def magnetic_field(start):
    """The samples were taken in the body's axes, and so turn with the believed attitude."""
    block, rate = start["magnetometer"], np.array([0.5, -1, 0.8])
    block[magnetometer.OFFSET] = block[magnetometer.DELAY] = 0
    axes = magnetometer.magnetic_axes(0.2)
    sample = axes @ block[magnetometer.EARTH] @ rotation_matrix(start[imu.ATTITUDE])

    def factors(s):
        turn = rotation_matrix(s[imu.ATTITUDE])
        mean = magnetometer.MeanField(turn, turn @ sample, turn @ rate, 0.01)
        return magnetometer.factors(s, "magnetometer", mean, axes)

    return factors


def relative_rotation(start):
    measured = rotation_matrix(start[imu.KEYFRAME]).T @ rotation_matrix(start[imu.ATTITUDE])
    return lambda s: imu.relative_rotation(s, measured, INFORMATION)


def beacon_range(start):
    return lambda s: beacons.distance(s, ("tag", "a", "bias"), TAG, 4.0)


def earlier_ranges(start):
    return lambda s: beacons.distances_from(s, ("tag", "a", "bias"), TAG, {"b": 2.0})


def heading(start):
    return lambda s: compass.heading(s, "deviation", -3.0, 0.01)


def fix(start):
    where = Pose(1.2, 0.3), (8.0, 0.5, 0.3), (10.0, -4.0), (2.0, 1.0)
    return lambda s: gnss.position(s, "receiver", *where, (0.5, 2.0, 0.0))


def turn(start):
    return lambda s: increments.turn(s, ("heading", "tag"), 0.2, 0.5, 0.01)


def step(start):
    return lambda s: increments.step(s, ("then", "deviation"), Pose(0.6, 0.2, 0.9), INFORMATION)


CASES = {
    beacons.distance: beacon_range,
    beacons.distances_from: earlier_ranges,
    compass.heading: heading,
    gnss.position: fix,
    increments.turn: turn,
    increments.step: step,
    landmarks.RangeBearing.factors: range_bearing,
    landmarks.RangeBearing.factors_over: range_bearing_over_a_path,
    landmarks.coincidence: coincidence,
    landmarks.position: position,
    pose_match.on_map: on_map,
    pose_match.on_keyframes: on_keyframes,
    preintegration.factors: odometry,
    blobs.factors: blob,
    imu_strapdown.no_sway: no_sway,
    magnetometer.factors: magnetic_field,
    imu.relative_rotation: relative_rotation,
}


def assert_jacobian(factors_at, state):
    size = len(state.mean)
    jacobian, _ = dense(factors_at(state), size)
    numeric = numeric_jacobian(lambda x: -factors_at(moved(state, x)).residuals.ravel(), [0] * size)
    assert np.abs(jacobian).max() > 0.1
    assert jacobian == pytest.approx(numeric, abs=1e-5)


@pytest.mark.parametrize("case", CASES.values(), ids=lambda case: case.__name__)
def test_a_measurement_models_jacobian(state, case):
    assert_jacobian(case(state), state)


def test_every_function_that_gives_factors_has_a_case():
    found = set()
    for info in pkgutil.iter_modules(estimators.models.__path__, "estimators.models."):
        own = vars(importlib.import_module(info.name)).values()
        own = [member for member in own if getattr(member, "__module__", None) == info.name]
        methods = [
            member for owner in filter(inspect.isclass, own) for member in vars(owner).values()
        ]
        for function in filter(inspect.isfunction, own + methods):
            if "Factors" in str(function.__annotations__.get("return")):
                found.add(function)
    assert found == {*CASES, landmarks.RangeBearing.far_factor}


def test_a_far_sighting_is_met_in_one_invariant_update(state):
    """The robot has gone on from the landmark's frame, and has drifted by metres and by 40 deg."""
    state = state.only(POSE, "a")
    swing = np.array([-3.0, 6.0, 1.0, 0.0, 0.0])
    state.covariance = np.diag([1, 1, 1e-6, 1e-6, 1e-6]) + 0.5 * np.outer(swing, swing)
    measured = sight((-1.5, 3.0, 1.4), state["a"], CAMERA_RIG.mount.pose)
    seen, misses = driftlab.Sightings(0, "camera", *measured[:, None]), []
    plain = SIGHTER.factors(state, seen, np.arange(1), state.starts(["a"]))
    for factors in plain, SIGHTER.far_factor(state, plain, measured[0]):
        kalman.update(trial := state.copy(), factors)
        misses.append(SIGHTER.factors(trial, seen, np.arange(1), trial.starts(["a"])).squared[0])
    assert misses[1] < 1 < 10 < misses[0]


def restart_landmark(state):
    SIGHTER.initialize(state, "b", SEEN, 0)
    assert sight(state[POSE], state["b"], SIGHTER.sensor.mount.pose) == pytest.approx((4.4, -0.2))


@pytest.mark.parametrize(
    "predict",
    [
        lambda s: wheels.predict(s, ARC),
        lambda s: wheels.predict(s, ARC._replace(travel=Twist(0.01, 0, 2))),
        restart_landmark,
    ],
    ids=["wheels", "pivot", "new-landmark"],
)
def test_a_prediction_carries_the_covariance_by_its_own_derivative(state, predict):
    def after(start):
        predict(start)
        return start

    end, exact = after(state.copy()), state.copy()
    exact.covariance[:] = 0
    jacobian = numeric_jacobian(
        lambda x: local(end.mean, end.roles, after(moved(state, x)).mean), 0 * state.mean
    )
    expected = jacobian @ state.covariance @ jacobian.T + after(exact).covariance
    assert end.covariance == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("operation", [poses.compose, poses.between])
def test_the_jacobians_of_poses(operation):
    both = np.array([1, -2, 0.7, 0.4, 3, -1.1])
    _, jac_first, jac_second = operation(Pose(*both[:3]), Pose(*both[3:]))
    numeric = numeric_jacobian(lambda v: operation(Pose(*v[:3]), Pose(*v[3:]))[0], both)
    assert np.hstack([jac_first, jac_second]) == pytest.approx(numeric, abs=1e-8)


def test_preintegration_sums_arcs_as_the_filter_does():
    odometer = driftlab.Odometer(distance_scale_sigma=0.1, turn_scale_sigma=0.2, scrub_sigma_m=0.1)
    state, summed = wheels.start_state(driftlab.Prior(), odometer), preintegration.Preintegration()
    for _ in range(3):
        wheels.predict(state, ARC)
        summed.extend(ARC)
    intrinsics = summed.jacobian @ state.covariance_of(wheels.INTRINSICS) @ summed.jacobian.T
    assert summed.motion == pytest.approx(state[POSE])
    assert summed.covariance + intrinsics == pytest.approx(state.covariance_of(POSE), abs=1e-6)
