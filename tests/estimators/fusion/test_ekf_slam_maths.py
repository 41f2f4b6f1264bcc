"""The filters' algebra, against finite differences, dense textbook filters and the paper."""

import math

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

import driftlab
from driftcore.geometry.planar import rotation
from driftlab import LandmarkSensor, Odometer, Odometry, Pose, Prior, Rig, Sightings, Twist, wrap
from estimators.core import noise
from estimators.frontends.landmarks import adaptive_model, association
from estimators.models.landmark_kernels import range_bearing
from estimators.papers.morimoto import euler_step
from tests.support import numeric_jacobian, sight

POSE = np.array([1.0, -2.0, 0.7])
J = np.array([[0.0, -1], [1, 0]])


def test_the_euler_jacobian_agrees_with_finite_differences():
    travel = Twist(0.4, 0, 0.2)
    moved, jacobian = euler_step(Pose(*POSE), travel)
    assert moved == pytest.approx((1 + 0.4 * math.cos(0.7), -2 + 0.4 * math.sin(0.7), 0.9))
    numeric = numeric_jacobian(lambda pose: euler_step(Pose(*pose), travel)[0], POSE)
    assert jacobian == pytest.approx(numeric, abs=1e-8)


class TextbookInvariantFilter:
    """The right-invariant EKF of Barrau and Bonnabel, dense, with the error in the Lie algebra.

    The state is a matrix of SE_k(2); the error is (heading, robot, landmarks...).
    """

    def __init__(self, start, covariance):
        self.group = np.eye(3)
        self.group[:2] = np.c_[rotation(start.yaw), start[:2]]
        self.covariance = np.eye(3)
        to_error = np.linalg.inv(self.to_plain())
        self.covariance = to_error @ covariance @ to_error.T
        self.ids = []

    def to_plain(self):
        """From the error to plain differences (x, y, heading, landmarks...)."""
        size = len(self.covariance)
        change = np.eye(size)
        change[1:, 0] = (J @ self.group[:2, 2:]).T.ravel()
        return change[[1, 2, 0, *range(3, size)]]

    @property
    def pose(self):
        return Pose(*self.group[:2, 2], math.atan2(self.group[1, 0], self.group[0, 0]))

    def predict(self, travel, variances):
        by_travel = numeric_jacobian(lambda t: self.pose.compose(Twist(*t).arc()), travel)
        pose = self.pose.compose(travel.arc())
        self.group[:2, :3] = np.c_[rotation(pose.yaw), pose[:2]]
        spread = np.linalg.inv(self.to_plain())[:, :3] @ by_travel
        self.covariance += spread @ np.diag(variances) @ spread.T

    def correct(self, seen, variances):
        rows, innovation = [], []
        for name, *measured in zip(seen.ids, seen.ranges, seen.bearings, strict=True):
            if name in self.ids:
                slot = self.ids.index(name)
                landmark = self.group[:2, 3 + slot]
                by_point = numeric_jacobian(lambda p: sight(self.pose, p), landmark)
                row = np.zeros((2, len(self.covariance)))
                row[:, 1:3], row[:, 3 + 2 * slot : 5 + 2 * slot] = -by_point, by_point
                rows.append(row)
                innovation += list(wrap(measured - sight(self.pose, landmark)))
        if rows:
            h, p = np.vstack(rows), self.covariance
            gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + block_diag(*[variances] * len(rows)))
            error, algebra = gain @ innovation, np.zeros_like(self.group)
            algebra[:2] = np.c_[error[0] * J, error[1:].reshape(-1, 2).T]
            self.group, self.covariance = expm(algebra) @ self.group, p - gain @ h @ p
        for name, distance, bearing in zip(seen.ids, seen.ranges, seen.bearings, strict=True):
            if name not in self.ids:
                self.add(name, distance, bearing, variances)

    def add(self, name, distance, bearing, variances):
        turn = rotation(self.pose.yaw + bearing)
        self.ids.append(name)
        self.group = block_diag(self.group, 1)
        self.group[:2, -1] = self.group[:2, 2] + distance * turn[:, 0]
        order = [*range(len(self.covariance)), 1, 2]
        self.covariance = self.covariance[np.ix_(order, order)]
        by_sighting = turn * (1, distance)
        self.covariance[-2:, -2:] += by_sighting @ variances @ by_sighting.T


def test_ekf_slam_is_the_right_invariant_filter(monkeypatch):
    """Where its loss and its relinearization do not set in. Errors that are held move it little."""
    monkeypatch.setattr(adaptive_model, "_KNEE", 1 - 1e-12)
    monkeypatch.setattr(association, "_FAR_SIGMAS", math.inf)
    monkeypatch.setattr(noise, "_SIGNIFICANT", math.inf)
    robot = driftlab.simulate("slam-loop", seed=3, overrides={"duration_s": 300})
    ours = driftlab.make_estimator("ekf-slam", robot.rig, robot.prior, gate_probability=1 - 1e-12)
    textbook = TextbookInvariantFilter(robot.prior.start, robot.prior.start_covariance)
    for reading in robot.readings():
        ours.update(reading)
        if isinstance(reading, Sightings):
            textbook.correct(reading, np.diag([0.1, 0.03]) ** 2)
        elif reading.duration:
            textbook.predict(reading.motion.travel(), (0.0088**2, 0, 0.0354**2))
    estimate = ours.estimate()
    plain = textbook.to_plain() @ textbook.covariance @ textbook.to_plain().T
    assert len(textbook.ids) == 20
    assert estimate.pose == pytest.approx(textbook.pose, abs=1e-5)
    assert estimate.covariance == pytest.approx(plain[:3, :3], abs=1e-6)
    assert estimate.landmarks.positions == pytest.approx(textbook.group[:2, 3:].T, abs=1e-5)
    assert estimate.landmarks.covariances[-1] == pytest.approx(plain[-2:, -2:], abs=1e-6)


def test_a_landmark_may_be_known_only_to_lie_on_a_line():
    line = np.outer([30.0, 40], [30, 40])
    known = driftlab.Landmarks(np.array([1]), np.array([[6.0, 8]]), line[None])
    rig = Rig(sensors={"wheels": Odometer(), "camera": LandmarkSensor()})
    slam = driftlab.make_estimator("ekf-slam", rig, Prior(Pose(), landmarks=known))
    slam.update(Sightings(0.0, "camera", [2.5], [math.atan2(4, 3) + 0.01], [1]))
    assert slam.estimate().landmarks.positions[0] == pytest.approx((1.5, 2), abs=1e-3)


# The paper's set-up, in its own centimetres.
LANDMARKS = np.array([[-20.0, -250], [60, -120]])


def paper_traces(step_at=None):
    sensor = LandmarkSensor(range_sigma_m=0.1**0.5, bearing_sigma_rad=0.1, max_range_m=1e3)
    guesses = driftlab.Landmarks(np.array([1, 2]), LANDMARKS, np.array([1e4 * np.eye(2)] * 2))
    slam = driftlab.make_estimator(
        "ekf-slam-paper",
        Rig(sensors={"wheels": Odometer(), "camera": sensor}),
        Prior(Pose(), 1e-3 * np.eye(3), guesses),
        step_sigma_m=1e-3**0.5,
        step_sigma_rad=1e-3**0.5,
    )
    here, there = (np.array([sight((x, 0, 0), p) for p in LANDMARKS]).T for x in (0, 0.1))
    for step in range(1, 50_001):
        if step == step_at:
            slam.update(Odometry(step / 10, "wheels", Pose(0.1), 0.1))
            here = there
        else:
            slam.update(Odometry(step / 10, "wheels", Pose(), 0.0))
        slam.update(Sightings(step / 10, "camera", *here, [1, 2]))
    estimate = slam.estimate()
    return np.trace(estimate.covariance), np.trace(estimate.landmarks.covariances.sum(axis=0))


def test_the_filters_jacobians_give_the_papers_theorems_to_nine_digits():
    state, both = np.r_[np.zeros(3), LANDMARKS.ravel()], np.arange(2)
    _, jacobians, _ = range_bearing(
        state, 0, -1, 3 + 2 * both, np.zeros(9), (1, 0, 1), 0, *np.ones((2, 2)), both
    )
    g = np.vstack([np.linalg.solve(block[:, 3:], -block[:, :3]) for block in jacobians])
    robot = np.linalg.inv(np.eye(3) / 1e-3 + g.T @ g / 1e4)
    _, f = euler_step(Pose(), Twist(0.1))
    assert np.trace(robot) == pytest.approx(0.00299197452561, rel=1e-9)
    assert np.trace(g @ robot @ g.T) == pytest.approx(80.25474389226, rel=1e-9)
    assert np.trace(f @ robot @ f.T) == pytest.approx(0.00300189348127, rel=1e-9)


def test_the_filter_gives_the_papers_table_1_to_nine_digits():
    assert paper_traces() == pytest.approx((0.00299197453403, 80.2707587114), rel=1e-9)


def test_the_filter_gives_the_papers_table_2_to_a_thousandth():
    traces = paper_traces(step_at=25_001)
    assert traces == pytest.approx((0.00306041252822, 80.2566278412), rel=1e-3)
