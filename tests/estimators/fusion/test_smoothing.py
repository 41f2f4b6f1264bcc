"""The batch smoother of `ekf-slam`, `fusion` and `camera-network`."""

import math

import numpy as np
import pytest

import driftlab
from driftcore.geometry.planar import fit_rigid
from driftlab import Fix, LandmarkSensor, Odometer, Odometry, Pose, Rig, Sightings
from estimators.core import pose_graph
from estimators.frontends.landmarks.loop_closure import LoopCloser
from estimators.frontends.landmarks.place_recognition import PlaceRecognizer
from tests.estimators.fusion.test_ekf_slam import BEARINGS, POSTS, RANGES, Bench
from tests.estimators.fusion.test_fusion import ON_MAP, run, scenario

KIDNAP = {"kind": "kidnap", "at_s": 8, "to": {"x_m": -2, "y_m": -1, "yaw_deg": 100}}


def gaps(result, name="fusion"):
    """By stamp, the smoothed position's error."""
    track = result.tracks[name]
    true = result.truth.trajectory.at(track.times).poses
    return np.hypot(*(track.smoothed.poses - true)[:, :2].T)


def test_a_straight_drive_has_the_closed_form_of_generalized_least_squares(rng):
    """Odometry along x is a random walk, and the range of a post straight ahead measures it."""
    exact = {"distance_scale_sigma": 0, "turn_scale_sigma": 0, "veer_sigma_deg_per_m": 0}
    wheels = Odometer(noise_per_metre={"forward_m": 0.05}, **exact)
    camera = LandmarkSensor(range_sigma_m=0.1, max_range_m=30)
    post = driftlab.Landmarks(np.array([0]), np.array([[20.0, 0.0]]), np.zeros((1, 2, 2)))
    prior = driftlab.Prior(start=Pose(), start_time=0.0, landmarks=post)
    slam = driftlab.make_estimator("ekf-slam", Rig(sensors={"w": wheels, "c": camera}), prior)
    times, seen = np.arange(1.0, 9), np.arange(1.0, 9) + rng.normal(0, 0.05, 8)
    for time, x in zip(times, seen, strict=True):
        slam.update(Odometry(time, "w", Pose(1.0), 1.0))
        slam.update(Sightings(time, "c", [20 - x], [0.0], [0]))
    walk = 0.05**2 * np.minimum.outer(times, times)
    covariance = np.linalg.inv(np.linalg.inv(walk) + np.eye(8) / 0.1**2)
    found = slam.smoothed_at(times)
    assert found.poses[:, 0] == pytest.approx(
        times + covariance @ (seen - times) / 0.1**2, abs=1e-4
    )
    assert found.covariances[:, 0, 0] == pytest.approx(covariance.diagonal(), rel=1e-3)


@pytest.mark.parametrize(
    ("names", "most_m"),
    [
        ("odometry gnss compass", 0.4),
        ("gnss", 0.5),
        ("imu gnss", 0.5),
        ("odometry spare landmarks", 0.05),
        ("landmarks", 0.1),
        ("odometry lines landmarks", 0.03),
    ],
)
def test_it_beats_the_filter_and_is_right_from_the_first_stamp(names, most_m):
    result = run(names, prior=ON_MAP)
    metrics = result.metrics["fusion"]
    assert metrics["smoothed_position_rmse_m"] < metrics["position_rmse_m"]
    assert gaps(result).max() < most_m
    assert 0.2 < metrics["smoothed_nees"] < 3


@pytest.mark.parametrize("names", ["odometry landmarks", "landmarks", "odometry imu gnss"])
def test_a_kidnapping_is_dated_and_bends_the_path_on_neither_side(names):
    result = run(names, prior={"map": "world"}, events=[KIDNAP], duration_s=22)
    times, metrics = result.tracks["fusion"].times, result.metrics["fusion"]
    assert gaps(result)[abs(times - 8) > 0.01].max() < (0.4 if "gnss" in names else 0.1)
    assert metrics["smoothed_nees"] < 2 < metrics["nees"]


def test_a_robot_that_ends_lost_may_be_anywhere():
    result = run("odometry gnss", prior={"map": "world"}, events=[KIDNAP], duration_s=14)
    assert result.tracks["fusion"].health[-1] == "lost"
    assert gaps(result)[-1] > 2
    assert result.metrics["fusion"]["smoothed_nees"] < 2


def test_a_robot_at_rest_is_carried_off_and_the_graph_stays_small():
    still = {"robot.commands": [{"duration_s": 99}]}
    result = run("odometry landmarks", prior={"map": "world"}, events=[KIDNAP], **still)
    assert gaps(result).max() < 0.03
    assert len(result.tracks["fusion"].smoothed.graph.poses) < 6


def test_fixes_that_lead_away_and_back_are_taken_for_a_lie():
    lie = {"kind": "fault", "sensor": "gnss", "at_s": 6, "duration_s": 12, "shift_m": [6, 4]}
    result = run("odometry gnss", prior={"map": "world"}, events=[lie], duration_s=30)
    assert result.metrics["fusion"]["position_rmse_m"] > 2
    assert gaps(result).max() < 0.5


def test_a_sensor_that_was_voted_out_stays_out():
    lie = {"kind": "fault", "sensor": "landmarks", "at_s": 6, "duration_s": 99}
    events = [lie | {"mount": {"yaw_deg": 15}}]
    assert gaps(run("odometry landmarks lines", prior={"map": "world"}, events=events)).max() < 0.03


def test_scans_with_no_map_join_the_graph_of_other_sensors():
    result = run("odometry gnss laser")
    assert gaps(result).max() < 0.03
    assert len(result.tracks["fusion"].smoothed.scans) > 10


def test_late_fixes_in_a_frame_of_their_own_mend_the_path_before_them():
    table = {"duration_s": 30, "events": [], "sensors.gnss.jump_interval_s": 1e9}
    robot = driftlab.simulate("car-gnss", overrides=table)
    sensors = {"odometry": robot.rig.sensors["odometry"]}
    sensors["gnss"] = robot.rig.sensors["gnss"].model_copy(update={"datum": None})
    fusion = driftlab.make_estimator("fusion", Rig(sensors=sensors))
    causal = {}
    for reading in robot.readings():
        if reading.sensor in sensors and not (isinstance(reading, Fix) and reading.time < 8):
            fusion.update(reading)
            causal |= {reading.time: pose} if (pose := fusion.estimate().pose) else {}
    times = np.array(list(causal))
    true = robot.truth().trajectory.at(times).poses[:, :2]
    errors = [
        np.std(fit_rigid(path[:, :2], true).to_world(path[:, :2]) - true)
        for path in (fusion.smoothed_at(times).poses, np.array(list(causal.values())))
    ]
    assert errors[0] < min(errors[1], 0.5)


def test_a_landmark_that_was_moved_is_listed_at_its_new_place_and_leaves_the_path_alone():
    bench = Bench()
    bench.look(RANGES + np.array([1.0, 0, 0]), frames=40)
    found = bench.slam.smoothed_at(np.array([0.5, bench.time]))
    assert found.poses == pytest.approx(0, abs=1e-3)
    assert found.landmarks.ids.tolist() == [0, 1, 2]
    assert found.landmarks.positions[0] == pytest.approx(POSTS[0] * (1 + 1 / RANGES[0]), abs=0.01)


def test_a_landmark_that_turns_up_during_a_long_rest_is_mapped():
    rig = Rig(sensors={"w": Odometer(), "c": LandmarkSensor(roughly_calibrated=True)})
    slam = driftlab.make_estimator("ekf-slam", rig)
    for step, count in enumerate([2] * 12 + [3] * 4):
        slam.update(Odometry(0.1 * step, "w", Pose(), 0.1))
        slam.update(Sightings(0.1 * step, "c", RANGES[:count], BEARINGS[:count], [0, 1, 2][:count]))
    found = slam.smoothed_at(np.zeros(1)).landmarks
    assert found.positions == pytest.approx(POSTS, abs=1e-3)
    assert found.covariances.max() < 0.1


def test_sightings_with_wrong_ids_count_for_the_landmarks_that_they_fit():
    bench = Bench(frames=3)
    bench.look(ids=(1, 0, 2), frames=2)
    bench.look()
    found = bench.slam.smoothed_at(np.array([0.1]))
    assert np.bincount(found.graph.sightings.pairs[:, 1]).tolist() == [6, 6, 6]
    assert found.landmarks.positions == pytest.approx(POSTS)


def test_duplicates_that_the_filter_left_are_merged(monkeypatch):
    """With the filter's own loop closure off, a landmark comes back as a new one."""
    for finder in LoopCloser, PlaceRecognizer:
        monkeypatch.setattr(finder, "find", lambda *_: None)
    rig = Rig(sensors={"w": Odometer(), "c": LandmarkSensor(named=False)})
    slam = driftlab.make_estimator("ekf-slam", rig)
    for step, way in enumerate([0] * 9 + [1] * 30 + [-1] * 30 + [0] * 9):
        slam.update(Odometry(0.1 * step, "w", Pose(way), 0.1))
        slam.update(Sightings(0.1 * step, "c", *(x[: 3 * (not way)] for x in (RANGES, BEARINGS))))
    assert len(slam.estimate().landmarks.ids) == 6
    found = slam.smoothed_at(np.array([7.7]))
    assert found.landmarks.positions == pytest.approx(POSTS, abs=1e-3)
    assert found.loop_closures == 1


def test_its_graph_has_the_same_optimum_as_a_plain_pose_graph():
    exact = {"sensors.odometry.veer_sigma_deg_per_m": 0}
    graph = run("odometry landmarks", **exact).tracks["fusion"].smoothed.graph
    solved = pose_graph.solve(graph)
    assert solved.poses == pytest.approx(graph.poses, abs=0.005)
    rows = 2 * len(graph.sightings.pairs) - graph.points.size
    assert 0.7 < pose_graph.chi_square(solved) / rows < 1.3


@pytest.mark.parametrize("names", ["odometry imu gnss compass landmarks", "gnss"])
def test_asking_at_any_time_changes_no_answer(names):
    robot = driftlab.simulate("blank.toml", overrides=scenario(names, duration_s=8, prior=ON_MAP))
    asked, left = (driftlab.make_estimator("fusion", robot.rig, robot.prior) for _ in range(2))
    times = np.linspace(-1, 9, 21)
    assert asked.smoothed_at(times) is None
    for count, reading in enumerate(robot.readings()):
        asked.update(reading)
        left.update(reading)
        if math.sqrt(count) % 2 == 0 and (found := asked.smoothed_at(times)):
            assert (np.linalg.eigvalsh(found.covariances) > 0).all()
    assert asked.estimate().pose == left.estimate().pose
    assert (asked.smoothed_at(times).poses == left.smoothed_at(times).poses).all()
    assert asked.smoothed_at(np.empty(0)).poses.shape == (0, 3)


def test_attitude_alone_and_dead_reckoning_have_no_smoothed_path():
    assert run("imu", duration_s=2).tracks["fusion"].smoothed is None
    assert run("odometry", duration_s=2).tracks["dead-reckoning"].smoothed is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "estimator", "seconds"),
    [
        ("slam-loop", "ekf-slam", 300),
        ("uwb-hall", "fusion", 40),
        ("room-cameras", "camera-network", 30),
    ],
)
def test_its_covariance_is_honest(name, estimator, seconds):
    keys = {"estimators": estimator, "overrides": {"duration_s": seconds}}
    runs = [driftlab.run(name, seed=seed, **keys).metrics[estimator] for seed in range(6)]
    assert 0.5 < np.mean([metrics["smoothed_nees"] for metrics in runs]) < 2
    assert np.mean([metrics["smoothed_ate_m"] / metrics["ate_m"] for metrics in runs]) < 0.9
