import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import driftlab
from estimators.frontends.vision.two_view import fit_turn
from estimators.papers.kobori_motion import MotionOptions, image_motion
from tests.support.euroc_tracks import EurocTracks

OURS, PAPER, ALONE = "gyro-vision", "gyro-vision-paper", "gyro-only"
RIG = driftlab.Rig(sensors={"imu": driftlab.ImuSensor()})
CAMERA = driftlab.PinholeCamera(size_px=(640, 480), focal_px=500, output="features")
PIXEL = 1 / 500


def run(scenario, estimators=OURS, seed=0, **keys):
    keys = {"sensors.camera.output": "features", "limits": []} | keys
    return driftlab.run(scenario, estimators=estimators, seed=seed, overrides=keys)


def errors_of(result, name=OURS):
    """Rotation vectors, and the sigmas that go with them."""
    track = result.tracks[name]
    true = Rotation.from_quat(result.truth.trajectory.at(track.times).quaternions)
    errors = (true * Rotation.from_quat(track.quaternions).inv()).as_rotvec()
    return errors, np.sqrt(np.diagonal(track.attitude_covariances, 0, 1, 2))


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@pytest.mark.parametrize(
    "travel", [(0, 0, 0), (0.5, 0, 0), (0, 0.3, 0), (0.003, 0, 0.002), (-1, 0.5, 0.2)]
)
def test_a_turn_is_found_honestly_whatever_the_travel(travel):
    """A fifth of the points ride on a passer-by, and a tenth of the matches are false."""
    rng, nis = np.random.default_rng(1), []
    for _ in range(40):
        points = rng.uniform((1, -0.6, -0.45), (1, 0.6, 0.45), (100, 3)) * rng.uniform(
            2, 12, (100, 1)
        )
        later = points - travel
        later[:20] += rng.normal(0, 0.3, 3)
        later[20:30] += rng.normal(0, 0.3, (10, 3))
        before, after = (
            unit(unit(p) + rng.normal(0, 0.5 * PIXEL, p.shape)) for p in (points, later)
        )
        lack = rng.normal(0, 0.003, 3)
        turn = fit_turn(
            before, Rotation.from_rotvec(-lack).apply(after), 0.006**2 * np.eye(3), 0.5 * PIXEL
        )
        if turn:
            error = turn.correction - lack
            nis.append(error @ np.linalg.solve(turn.covariance, error) / 3)
    assert len(nis) >= 36
    assert 0.4 < np.median(nis) < 2


def test_the_papers_image_motion_is_right_and_knows_when_to_pass():
    rng = np.random.default_rng(0)
    points = rng.uniform((1, -0.5, -0.4), (1, 0.5, 0.4), (200, 3)) * rng.uniform(3, 9, (200, 1))

    def motion(turn, travel, spoil=0.0):
        seen = [p @ CAMERA.to_body for p in (points, turn.inv().apply(points - travel))]
        before, after = (CAMERA.pixels(p[:, :2] / p[:, 2:]) for p in seen)
        after[:10] += 90  # outside the window
        matches = driftlab.Matches(0, "camera", before, after + rng.normal(0, spoil, after.shape))
        inertial = (Rotation.from_rotvec([0.001, 0.002, -0.002]) * turn).as_matrix()
        return image_motion(
            matches, CAMERA, inertial, [np.array([-1.0, 0, 0])], 0.1, MotionOptions(), rng
        )

    turn, travel = Rotation.from_rotvec([0.01, 0, 0.06]), np.array([0.1, 0.02, 0])
    found = motion(turn, travel)
    assert found.rotation == pytest.approx(turn.as_matrix(), abs=1e-5)
    assert found.epipole == pytest.approx(unit(travel), abs=1e-3)
    assert motion(Rotation.identity(), np.zeros(3)) is None
    assert motion(turn, travel, spoil=3) is None


@pytest.mark.parametrize("states", [3, 6])
def test_the_papers_filter_halves_the_gyros_error(states):
    result = run("imu-straight", PAPER, duration_s=40, **{f"estimators.{PAPER}.states": states})
    paper, alone = (result.metrics[name]["attitude_rmse_deg"] for name in (PAPER, ALONE))
    assert paper < alone / 2
    assert result.tracks[PAPER].final.bias.accel.any() == (states == 6)


def test_the_papers_position_is_the_double_integral():
    result = run(
        "imu-curve",
        PAPER,
        duration_s=3,
        **{
            "sensors.imu.noise_scale": 0,
            "sensors.camera.noise_scale": 0,
            "sensors.camera.false_probability": 0,
        },
    )
    assert result.metrics[PAPER]["position_rmse_m"] < 0.02


@pytest.mark.slow
def test_it_coasts_honestly_while_the_lens_is_covered_and_recovers():
    for seed in range(3):
        result = run("imu-occluded", seed=seed)
        track, (errors, sigmas) = result.tracks[OURS], errors_of(result)
        before, during, after = np.searchsorted(track.times, [28, 37.9, 45])
        assert (sigmas[during] > 1.3 * sigmas[before]).all()
        assert (np.abs(errors) < 3 * sigmas)[before:after].all()
        assert list(track.health[[before, during, after]]) == ["tracking", "degenerate", "tracking"]
        assert sigmas[-1, 2] - sigmas[after, 2] < (sigmas[during, 2] - sigmas[before, 2]) / 2


@pytest.mark.parametrize("command", [{}, {"turn_deg_s": 30}])
def test_it_holds_at_rest_and_in_a_pure_rotation_with_people_crossing(command):
    keys = {
        "robot.commands": [{"duration_s": 40} | command],
        "sensors.camera.mount.x_m": 0,
        "movers": [{"waypoints_m": [[x, -2], [x, 2]]} for x in (1.5, 3, -2)],
    }
    metrics = run("imu-straight", duration_s=40, **keys).metrics
    assert metrics[OURS]["attitude_rmse_deg"] < min(0.7, metrics[ALONE]["attitude_rmse_deg"] / 2)


@pytest.mark.slow
def test_at_rest_the_fit_of_a_pure_rotation_keeps_the_drift_low():
    """The epipolar fit alone gives 0.22 degrees."""
    rest = {"robot.commands": [{"duration_s": 40}], "duration_s": 40}
    runs = [run("imu-straight", seed=seed, **rest) for seed in range(8)]
    assert np.mean([result.metrics[OURS]["attitude_rmse_deg"] for result in runs]) < 0.185


BLIND = [{"kind": "cover", "sensor": "camera", "at_s": 0, "duration_s": 1000}]


def test_gravity_bounds_roll_and_pitch_with_no_camera():
    metrics = run("imu-straight", events=BLIND).metrics
    ours, alone = (
        math.hypot(metrics[name]["roll_rmse_deg"], metrics[name]["pitch_rmse_deg"])
        for name in (OURS, ALONE)
    )
    assert ours < min(2, alone / 3)


@pytest.mark.parametrize("keys", [{"sensors.imu.accel_bias_m_s2": 0.98}, {}])
def test_neither_a_steady_turn_nor_an_accelerometers_bias_tilts_it(keys):
    circling = [{"duration_s": 60, "forward_m_s": 3, "turn_rad_s": 0.6}]  # 10 degrees of false tilt
    keys = keys | {"robot.commands": circling, "robot.start.y_m": -5, "world.polygons": []}
    metrics = run("imu-curve", duration_s=60, **keys).metrics[OURS]
    assert max(metrics["roll_rmse_deg"], metrics["pitch_rmse_deg"]) < 0.5


def test_with_no_start_it_keeps_its_first_frame_or_levels_it():
    keys = {"prior.start_known": False, "sensors.imu.accel_bias_m_s2": 0.02, "duration_s": 40}
    keys["robot.commands"] = [
        {"duration_s": 1, "forward_m_s": 1},
        {"duration_s": 39, "forward_m_s": 1},
    ]
    assert run("imu-straight", **keys).metrics[OURS]["attitude_rmse_deg"] < 0.6

    robot = driftlab.simulate(
        "imu-straight", overrides=keys | {"sensors.camera.output": "features"}
    )
    kept, levelled = (driftlab.make_estimator(OURS, robot.rig, frame=f) for f in ("start", "level"))
    for reading in robot.readings():
        if isinstance(reading, driftlab.Imu) and reading.time == 0:  # it is being jolted
            reading = driftlab.Imu(0, "imu", reading.rate, reading.force + np.array([2, 0, 0]))
        kept.update(reading)
        levelled.update(reading)
    up = Rotation.from_quat(robot.truth().trajectory.quaternions[-1]).inv().apply([0, 0, 1])
    tilts = [
        math.degrees(math.acos(Rotation.from_quat(e.estimate().attitude.quaternion).apply(up)[2]))
        for e in (kept, levelled)
    ]
    assert tilts[0] > 10
    assert tilts[1] < 1


@pytest.mark.parametrize(
    ("keys", "most_deg"),
    [
        ({"sensors.imu.gyro_bias_deg_s": 2, "rig.imu.gyro_bias_deg_s": 0.05}, 1),
        ({"events": [{"kind": "outage", "sensor": "imu", "at_s": 5, "duration_s": 3}]}, 1),
        ({"sensors.camera.rate_hz": 7, "sensors.imu.dropout_probability": 0.02}, 1),
        ({"sensors.imu.gyro_range_deg_s": 40}, 5),  # saturated throughout, and 35 degrees short
    ],
)
def test_it_is_back_on_track_after_the_gyro_lets_it_down(keys, most_deg):
    result = run("imu-curve", **keys)
    errors, _ = errors_of(result)
    late = Rotation.from_rotvec(errors[result.tracks[OURS].times > 14])
    assert math.degrees((late[0].inv() * late).magnitude().max()) < most_deg  # in the last 6 s
    assert result.tracks[OURS].health[-1] == "tracking"


def test_a_stalled_camera_does_not_overrule_the_gyro():
    robot = driftlab.simulate("imu-curve", overrides={"sensors.camera.output": "features"})
    fusion, stuck = driftlab.make_estimator(OURS, robot.rig, robot.prior), None
    for reading in robot.readings():
        if reading.is_frame and reading.time >= 10:
            stuck = stuck or reading
            reading = driftlab.Features(reading.time, "camera", stuck.ids, stuck.pixels)
        fusion.update(reading)
    true = Rotation.from_quat(robot.truth().trajectory.quaternions[-1])
    assert (
        Rotation.from_quat(fusion.estimate().attitude.quaternion) * true.inv()
    ).magnitude() < 0.03
    assert fusion.estimate().health == "degenerate"


def test_a_wrong_mount_is_warned_of(caplog):
    result = run("imu-curve", duration_s=8, **{"rig.camera.mount.roll_deg": 90})
    (warning,) = caplog.messages
    assert "check its mount" in warning
    assert result.tracks[OURS].health[-1] != "tracking"


def test_a_rig_that_misstates_the_cameras_output_is_refused(cli):
    outcome = cli("imu-curve", "--set", "rig.camera.output=features")
    assert outcome.is_refusal("'camera' gives images", "rig.camera")


@pytest.mark.slow
def test_the_covariance_is_usually_honest_at_a_creep():
    creep = {"robot.commands": [{"duration_s": 20, "forward_m_s": 0.02}]}
    runs = [run("imu-curve", seed=seed, duration_s=15, **creep) for seed in range(6)]
    assert 0.5 < np.median([result.metrics[OURS]["nees"] for result in runs]) < 2.5


def test_the_gyro_alone_integrates_samples_of_the_moment_exactly():
    gyro = driftlab.make_estimator(ALONE, RIG)
    for time in 5, 5, 5.1, 5.3, 5.3, 5.4, 5.6:  # equal stamps, uneven ones and a ramp
        gyro.update(driftlab.Imu(time, "imu", [0, 0, time - 5]))
        gyro.update(driftlab.Imu(time, "imu", [math.nan] * 3))
    turn = Rotation.from_quat(gyro.estimate().attitude.quaternion).as_rotvec()
    assert turn == pytest.approx([0, 0, 0.6**2 / 2])


@pytest.mark.slow
def test_the_gyro_alone_is_honest():
    runs = [run("imu-curve", ALONE, seed, duration_s=5).metrics[ALONE] for seed in range(16)]
    assert 0.5 < np.mean([metrics["nees"] for metrics in runs]) < 2


def test_an_estimator_with_no_position_writes_zeros_and_gets_no_position_metrics(cli):
    words = "--set", "sensors.camera.output=features", "--set", "duration_s=2", "--out", "run"
    assert cli("imu-curve", *words).status == 0
    assert not np.loadtxt(f"run/{OURS}.tum")[:, 1:4].any()
    assert np.loadtxt(f"run/{PAPER}.tum")[:, 1:3].any()
    metrics = driftlab.run("run").metrics
    assert [name for name in metrics if "position_rmse_m" in metrics[name]] == [PAPER]


def test_euroc_feature_tracks(data):
    truth = data("euroc-v101/groundtruth/V1_01_easy.csv")
    result = driftlab.replay(EurocTracks(data("euroc-v101")), OURS, truth=truth)
    assert result.metrics[OURS]["attitude_rmse_deg"] < 1.0
    assert result.metrics[ALONE]["attitude_rmse_deg"] == pytest.approx(54.5, abs=0.2)
    assert math.dist(result.tracks[OURS].final.bias.gyro, (-0.002, 0.021, 0.077)) < 0.005


@pytest.mark.slow
def test_euroc_feature_tracks_from_any_moment_of_the_flight(data):
    source, errors = EurocTracks(data("euroc-v101")), []
    rows, truth = source.rows, data("euroc-v101/groundtruth/V1_01_easy.csv")
    for start in range(5, 23):
        source.rows = [row for row in rows if start <= float(row["t_rel"]) <= start + 8]
        errors.append(driftlab.replay(source, OURS, truth=truth).metrics[OURS]["attitude_rmse_deg"])
    assert np.median(errors) < 1.0
    assert np.mean(np.array(errors) < 2) > 0.75
