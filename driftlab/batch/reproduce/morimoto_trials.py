"""The computations and simulated runs behind Morimoto and Namerikawa's experiments."""

from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, Twist, pose_distance
from driftcore.interfaces.estimate import Estimate, Landmarks
from driftcore.interfaces.prior import Prior
from driftcore.sensors import LandmarkSensor, Odometer, Odometry, Sightings
from driftcore.sensors.rig import Rig
from driftlab.running.api import make_estimator, simulate
from estimators.models.landmark_kernels import range_bearing
from estimators.papers.morimoto import euler_step

# The paper's set-up: the landmarks' x and y, variances in cm² and rad², and the steps. We sample
# the traces at every hundredth step.
_LANDMARKS_CM = np.array([[-20.0, -250.0], [60.0, -120.0]])
_START_VARIANCE, _LANDMARK_VARIANCE, _STEP_VARIANCE = 1e-3, 1e4, 1e-3
_RANGE_VARIANCE, _BEARING_VARIANCE = 0.1, 0.01
STEPS, _PERIOD_S, _STEPS_PER_SAMPLE = 50_000, 0.1, 100
_CM_PER_M = 100


class Traces(NamedTuple):
    """The traces of the covariance's two blocks, in the paper's cm² and rad²."""

    robot: float
    map: float


class StopAndGo(NamedTuple):
    """Entry i of each array is at i + 1 seconds."""

    robot_trace: Floats
    map_trace: Floats
    robot_error_cm: Floats
    map_error_cm: Floats
    nees: Floats
    """Per degree of freedom."""


def theorem(step_cm: float, landmarks_cm: Floats = _LANDMARKS_CM) -> Traces:
    """The limits, from the filter's own Jacobians. With no step, Theorem 2 is Theorem 1."""
    state, each = np.r_[np.zeros(3), landmarks_cm.ravel()], np.arange(len(landmarks_cm))
    sensor = np.zeros(9), (1.0, 0.0, 1.0), 0.0  # It has no mount, and unit noise.
    ranges, bearings = _sight_from(Pose(), landmarks_cm)
    _, jacobians, _ = range_bearing(state, 0, -1, 3 + 2 * each, *sensor, ranges, bearings, each)
    jac_map = np.vstack([np.linalg.solve(block[:, 3:], -block[:, :3]) for block in jacobians])
    robot = np.linalg.inv(np.eye(3) / _START_VARIANCE + jac_map.T @ jac_map / _LANDMARK_VARIANCE)
    _, jac_pose = euler_step(Pose(), Twist(step_cm))
    return Traces(np.trace(jac_pose @ robot @ jac_pose.T), np.trace(jac_map @ robot @ jac_map.T))


def filter_history(step_cm: float) -> Floats:
    """Rows of time and the two traces. The filter takes the paper's centimetres for metres."""
    camera = LandmarkSensor(
        range_sigma_m=_RANGE_VARIANCE**0.5,
        bearing_sigma_rad=_BEARING_VARIANCE**0.5,
        max_range_m=1e3,
    )
    ids = np.array([1, 2])
    guesses = Landmarks(ids, _LANDMARKS_CM, np.array([_LANDMARK_VARIANCE * np.eye(2)] * 2))
    slam = make_estimator(
        "ekf-slam-paper",
        Rig(sensors={"wheels": Odometer(), "camera": camera}),
        Prior(Pose(), _START_VARIANCE * np.eye(3), guesses),
        step_sigma_m=_STEP_VARIANCE**0.5,
        step_sigma_rad=_STEP_VARIANCE**0.5,
    )
    ranges, bearings = _sight_from(Pose())
    rows = []
    for step in range(1, STEPS + 1):
        time = step * _PERIOD_S
        if step_cm and step == STEPS // 2 + 1:
            slam.update(Odometry(time, "wheels", Pose(step_cm), _PERIOD_S))
            ranges, bearings = _sight_from(Pose(step_cm))
        else:
            slam.update(Odometry(time, "wheels", Pose(), 0.0))
        slam.update(Sightings(time, "camera", ranges, bearings, ids))
        if step % _STEPS_PER_SAMPLE == 0:
            rows.append((time, *_traces(slam.estimate(), cm_per_unit=1)))
    return np.array(rows)


def _sight_from(pose: Pose, landmarks_cm: Floats = _LANDMARKS_CM) -> tuple[Floats, Floats]:
    ahead, left = pose.to_local(landmarks_cm).T
    return np.hypot(ahead, left), np.arctan2(left, ahead)


def _traces(estimate: Estimate, cm_per_unit: float) -> Traces:
    assert estimate.covariance is not None
    assert estimate.landmarks is not None
    x, y, yaw = np.diag(estimate.covariance)
    landmarks = np.trace(estimate.landmarks.covariances.sum(axis=0))
    return Traces((x + y) * cm_per_unit**2 + yaw, landmarks * cm_per_unit**2)


def least_map_trace() -> float:
    """Theorem 1's limit for the layout of stop and go, whose start has the same variances."""
    with simulate("slam-stop-and-go") as robot:
        landmarks = robot.truth().landmarks
    return theorem(0.0, _CM_PER_M * np.array(list(landmarks.values()))).map


def stop_and_go(estimator: str, seed: int) -> StopAndGo:
    with simulate("slam-stop-and-go", seed=seed) as robot:
        slam = make_estimator(estimator, robot.rig, robot.prior, seed=seed)
        by_second: dict[int, Estimate] = {}
        for reading in robot.readings():
            slam.update(reading)
            second = round(reading.time)
            if second and abs(reading.time - second) < 1e-6:
                by_second[second] = slam.estimate()
        truth = robot.truth()
    assert truth.trajectory is not None
    assert truth.landmarks is not None
    true_poses = truth.trajectory.at(np.array(list(by_second), dtype=float)).poses
    rows = []
    for estimate, true_pose in zip(by_second.values(), true_poses, strict=True):
        assert estimate.covariance is not None
        assert estimate.landmarks is not None
        pose, landmarks = np.array(estimate.pose), estimate.landmarks
        misses = landmarks.positions - [truth.landmarks[name] for name in landmarks.ids.tolist()]
        rows.append(
            (
                *_traces(estimate, _CM_PER_M),
                _CM_PER_M * np.linalg.norm(pose[:2] - true_pose[:2]),
                _CM_PER_M * np.sqrt(np.mean(np.sum(misses**2, axis=1))),
                pose_distance(true_pose, pose, estimate.covariance) / 3,
            )
        )
    return StopAndGo(*np.array(rows).T)
