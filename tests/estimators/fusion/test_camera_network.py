import math

import cv2
import numpy as np
import pytest

import driftlab
from estimators.core.manifolds import vector
from estimators.core.state import Values
from estimators.frontends.cameras.path import Path
from estimators.models.wheels import INTRINSICS, Arc
from tests.support import readings_of
from tests.support.algebra import dense
from tests.support.batch_cameras import batch_solve, camera_errors
from tests.support.wildtrack import Wildtrack

OURS, PAPER = "camera-network", "camera-network-paper"
NAMES = ("south-west", "south-east", "north")
FEW_PARTICLES = {f"estimators.{PAPER}.particles": 20_000}


def room(seed=0, estimator=OURS, out=None, **overrides):
    return driftlab.run(
        "room-cameras", estimators=estimator, seed=seed, overrides=overrides, out=out
    )


def each_camera(**keys):
    return {f"sensors.{name}.{key}": value for name in NAMES for key, value in keys.items()}


def assert_calibrated(result, metres=0.2, degrees=2.0):
    metrics = result.metrics[OURS]
    assert metrics["cameras_calibrated"] == 3
    assert metrics["camera_position_error_m"] < metres
    assert metrics["camera_angle_error_deg"] < degrees


def flags(result):
    return [(t, name) for t, name, state in result.tracks[OURS].camera_changes if state == "moved"]


def position_errors(result, since):
    track = result.tracks[OURS]
    return np.hypot(*(track.poses - result.truth.trajectory.poses)[track.times >= since, :2].T)


def test_the_paths_drift_is_the_marginal_of_its_factors_with_the_last_pose_held():
    values, pose = Values(), driftlab.Pose(1, 2, 0.3)
    values.add([INTRINSICS], vector(4), np.zeros(4))
    path = Path(values, pose)
    for turn in 0.3, -0.2, 0.5, 0.1:
        for _ in range(2):
            path.pending.extend(Arc(driftlab.Twist(0.4, 0.05, turn), (1e-3, 2e-4, 3e-3)))
        path.add_node(pose := pose.compose(driftlab.Pose(*path.pending.motion)))
    jacobian, residuals = dense(path.factors(4), 19)
    jacobian, errors = jacobian[:, np.r_[4:16, :4]], np.diag([1e-3, 2e-3, 1e-3, 1e-4])
    assert residuals == pytest.approx(0, abs=1e-9)
    information = jacobian.T @ jacobian
    information[12:, 12:] += np.linalg.inv(errors)
    rows = [0, 1, 2, 6, 7, 8]
    expected = np.linalg.inv(information)[np.ix_(rows, rows)]
    assert path.drift(np.array([0, 2]), errors) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("window", [50, 400])
def test_it_agrees_with_a_batch_solve_whatever_its_window(window):
    robot = driftlab.simulate("room-cameras", seed=2)
    network = driftlab.make_estimator(OURS, robot.rig, robot.prior, window=window)
    readings = list(robot.readings())
    for reading in readings:
        network.update(reading)
    batch = batch_solve(readings, robot.rig, robot.truth())
    assert (camera_errors(network.estimate().cameras.poses, batch) < (0.025, 0.3)).all()


def test_a_straight_run_calibrates_nothing():
    there_and_back = [{"duration_s": 10, "forward_m_s": v} for v in (0.4, -0.4)]
    for seed in range(3):
        keys = {"robot.commands": there_and_back, "robot.start": {"x_m": 2, "y_m": 3.5}}
        result = room(seed, duration_s=40, **keys)
        assert result.tracks[OURS].camera_changes == ()
        assert "camera_position_error_m" not in result.metrics[OURS]
        assert any("not calibrated: 'south-west', 'south-east'" in note for note in result.notes)


@pytest.mark.parametrize(
    ("change", "within_s"),
    [
        ({"yaw_deg": 5}, 5),
        ({"tilt_deg": -5}, 5),
        ({"roll_deg": 5}, 10),
        ({"x_m": 1, "yaw_deg": 20}, 5),
    ],
)
def test_a_knocked_camera_is_flagged_and_recovers(change, within_s):
    for seed in range(2):
        result = room(seed, events=[{"kind": "knock", "at_s": 40, "sensor": "south-west"} | change])
        ((time, name),) = flags(result)
        assert name == "south-west"
        assert 40 < time < 40 + within_s
        assert_calibrated(result)
        assert position_errors(result, 40).max() < 0.1
        assert any("'south-west' was found to have moved" in note for note in result.notes)


@pytest.mark.parametrize(
    "event",
    [
        {"kind": "slip", "duration_s": 2},
        {"kind": "kidnap", "to": {"x_m": 3.5, "y_m": 4.5, "yaw_deg": 170}},
    ],
)
def test_a_robot_that_slips_or_is_carried_off_does_not_spoil_the_cameras(event):
    result = room(events=[event | {"at_s": 40}])
    assert position_errors(result, 40).max() > 0.3
    assert position_errors(result, 52).max() < 0.1
    assert result.metrics[OURS]["smoothed_ate_m"] < result.metrics[OURS]["ate_m"] / 3
    assert_calibrated(result)


@pytest.mark.slow
def test_it_picks_the_robot_out_of_a_crowd_and_false_blobs():
    for seed in range(2):
        keys = each_camera(false_per_reading=2, miss_probability=0.15)
        result = room(seed, movers=[{"count": 3}, {"kind": "robot", "speed_m_s": 0.4}], **keys)
        assert_calibrated(result)
        assert flags(result) == []


def test_cameras_may_be_level_upside_down_or_look_straight_down():
    poses = {
        "sensors.south-west.pose": {"x_m": 0.2, "y_m": 0.2, "z_m": 1.2, "yaw_deg": 45},
        "sensors.south-east.pose.roll_deg": 180,
        "sensors.north.pose": {"x_m": 4, "y_m": 4, "z_m": 4, "tilt_deg": 90},
    }
    assert_calibrated(room(**poses))


def test_rates_need_not_agree_and_the_target_may_be_off_centre():
    rates = {f"sensors.{name}.rate_hz": rate for name, rate in zip(NAMES, (3, 7, 30), strict=True)}
    keys = each_camera(mount={"x_m": 0.3, "y_m": -0.1}, latency_s=0.1)
    result = room(**rates, **keys, **{"sensors.odometry.rate_hz": 50})
    assert_calibrated(result)
    assert result.metrics[OURS]["position_rmse_m"] < 0.1


def test_a_long_rest_neither_moves_it_nor_makes_it_surer():
    curve = {"duration_s": 20, "forward_m_s": 0.4, "turn_deg_s": 18}
    result = room(duration_s=200, **{"robot.commands": [curve], "robot.repeat": False})
    track = result.tracks[OURS]
    at_rest = track.times > 22
    assert np.ptp(track.poses[at_rest], axis=0) == pytest.approx(0)
    assert np.ptp(track.covariances[at_rest], axis=0) == pytest.approx(0)
    assert track.health[-1] == "tracking"


@pytest.mark.slow
def test_odometry_that_is_off_in_scale_widens_the_covariance():
    errors = {"distance_scale_sigma": 0.03, "turn_scale_sigma": 0.03, "veer_sigma_rad_per_m": 0.02}
    keys = {f"sensors.odometry.{key}": value for key, value in errors.items()}
    runs = [room(seed, duration_s=40, **keys).metrics[OURS] for seed in range(8)]
    assert [run["cameras_calibrated"] for run in runs] == [3] * 8
    assert 0.5 < np.mean([run["camera_nees"] for run in runs]) < 2


@pytest.mark.slow
def test_the_world_does_not_shrink_when_the_scale_is_in_doubt():
    keys = {"distance_scale_sigma": 0.03, "noise_per_metre.forward_m": 0.03}
    result = room(duration_s=300, **{f"sensors.odometry.{k}": v for k, v in keys.items()})
    heights = [pose.position[2] for pose in result.tracks[OURS].final.cameras.poses.values()]
    assert heights == pytest.approx([2.6] * 3, rel=0.08)


def test_blobs_may_scatter_more_than_the_rig_says():
    for seed in range(2):
        result = room(seed, **each_camera(noise_scale=2.5))
        assert_calibrated(result, 0.4, 4)
        assert flags(result) == []


def test_a_camera_that_is_knocked_to_face_the_ceiling_is_flagged():
    result = room(events=[{"kind": "knock", "at_s": 40, "sensor": "south-west", "tilt_deg": -45}])
    assert [name for _, name in flags(result)] == ["south-west"]
    assert result.metrics[OURS]["cameras_calibrated"] == 2


@pytest.mark.slow
@pytest.mark.parametrize("calibrate", [True, False])
def test_two_good_cameras_outvote_one_that_was_knocked_overnight(tmp_path, calibrate):
    room(1, out=tmp_path / "run")
    keys = {
        "prior.calibration": str(tmp_path / f"run/{OURS}-cameras.yaml"),
        "prior.start_known": False,
        f"estimators.{OURS}.calibrate": calibrate,
        "sensors.south-west.pose.yaw_deg": 48,
    }
    for seed in range(2, 5):
        result = room(seed, duration_s=40, **keys)
        assert result.tracks[OURS].final.cameras.calibrated == list(NAMES[not calibrate :])
        assert result.metrics[OURS]["camera_angle_error_deg"] < 0.6
        assert position_errors(result, 30).max() < 0.08


def test_a_frame_far_from_the_origin_and_unusable_blobs_change_nothing():
    robot = driftlab.simulate("room-cameras", overrides={"duration_s": 30})
    far = driftlab.Pose(5e5, 4e6, 1.0)
    priors = robot.prior, driftlab.Prior(start=far.compose(robot.prior.start), start_time=0.0)
    near_one, far_one = (driftlab.make_estimator(OURS, robot.rig, prior) for prior in priors)
    for reading in robot.readings():
        near_one.update(reading)
        if isinstance(reading, driftlab.Blobs):
            junk = [[math.nan, 3], [math.inf, 0], [1e200, 1e200]]
            reading = driftlab.Blobs(reading.time, reading.sensor, [*junk, *reading.pixels])
        far_one.update(reading)
    moved = {name: pose.moved_by(far) for name, pose in near_one.estimate().cameras.poses.items()}
    assert camera_errors(far_one.estimate().cameras.poses, moved).max() < 0.01


def test_opencv_reproduces_the_blobs_from_the_saved_file(tmp_path):
    lamp = each_camera(target_size_m=[0, 0])
    result = room(out=tmp_path / "run", **lamp)
    storage = cv2.FileStorage(str(tmp_path / f"run/{OURS}-cameras.yaml"), cv2.FILE_STORAGE_READ)
    track = result.tracks[OURS]
    for index, name in enumerate(NAMES):
        camera = storage.getNode("cameras").at(index)
        assert [camera.getNode(key).string() for key in ("name", "state")] == [name, "calibrated"]
        keys = "rvec", "tvec", "camera_matrix", "distortion_coefficients"
        looks = readings_of(driftlab.simulate("room-cameras", overrides=lamp), name)
        looks = [look for look in looks if len(look.pixels) and look.time > 20]
        points = track.trajectory.at(np.array([look.time for look in looks])).positions
        points[:, 2] = 0.2
        pixels, _ = cv2.projectPoints(points, *(camera.getNode(key).mat() for key in keys))
        errors = pixels[:, 0] - [look.pixels[0] for look in looks]
        assert 1.5 < np.sqrt(np.mean(errors**2)) < 2.5  # the blobs' noise is 2 px


@pytest.mark.parametrize("start_known", [True, False])
def test_a_saved_calibration_serves_for_localization_alone(tmp_path, start_known):
    calibration = room(1, out=tmp_path / "run").tracks[OURS].smoothed.cameras
    keys = {
        "prior.calibration": str(tmp_path / f"run/{OURS}-cameras.yaml"),
        "prior.start_known": start_known,
        f"estimators.{OURS}.calibrate": False,
        "robot.start": {"x_m": 2, "y_m": 3, "yaw_deg": 20},
        "robot.commands": [{"duration_s": 12, "forward_m_s": 0.4}],
    }
    result = room(5, duration_s=12, **keys)
    track = result.tracks[OURS]
    assert position_errors(result, 0 if start_known else 5).max() < 0.08
    assert (track.health[0] == "lost", track.health[-1]) == (not start_known, "tracking")
    assert camera_errors(track.final.cameras.poses, calibration.poses).max() < 1e-9
    assert track.final.cameras.joint_covariance == pytest.approx(calibration.joint_covariance)


@pytest.mark.parametrize("person", [158, 190])
def test_wildtrack_cameras_come_out_near_their_published_poses(data, person):
    source = Wildtrack(data("wildtrack-first50s"), person)
    cameras = driftlab.replay(source, OURS).tracks[OURS].final.cameras
    assert len(cameras.calibrated) >= 5
    assert (camera_errors(cameras.poses, source.cameras) < (0.4, 1.5)).all()


@pytest.mark.parametrize("adaptive", [True, False])
def test_the_papers_filter_improves_on_its_guesses(adaptive):
    keys = FEW_PARTICLES | {
        f"estimators.{PAPER}.adaptive": adaptive,
        f"estimators.{PAPER}.min_particles": 5000,
    }
    result = room(estimator=PAPER, **keys)
    guesses = driftlab.simulate("room-cameras").prior.cameras.poses
    before = camera_errors(guesses, result.truth.cameras)
    assert (before < (0.5, 15)).all()
    after = camera_errors(result.tracks[PAPER].final.cameras.poses, result.truth.cameras)
    assert (after.mean(axis=0) < 0.7 * before.mean(axis=0)).all()  # with a tenth of the particles


def test_the_papers_particles_have_its_estimate_for_their_mean():
    keys = FEW_PARTICLES | {"duration_s": 2}
    estimate = room(estimator=PAPER, **keys).tracks[PAPER].final
    particles = estimate.particles
    assert particles.poses.shape == (20_000, 3)
    assert particles.weights @ particles.poses == pytest.approx(estimate.pose, abs=1e-6)
    assert tuple(particles.cameras) == NAMES
    for name, (position, rotation) in estimate.cameras.poses.items():
        x, y, yaw = particles.weights @ particles.cameras[name]
        assert (x, y) == pytest.approx(position[:2])
        facing = rotation[:2, 2] / np.linalg.norm(rotation[:2, 2])
        assert (math.cos(yaw), math.sin(yaw)) == pytest.approx(facing)
