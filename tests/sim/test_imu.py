"""The simulated IMU and the camera on the robot, their front ends, and the IMU's field cases."""

import math

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import driftlab
from driftcore.sensors import GRAVITY, SpatialMount
from estimators.frontends.vision.matches import SiftMatcher
from estimators.frontends.vision.tracker import Tracker
from tests.support import readings_of, simulate
from worlds.config import load_world
from worlds.sight import trace, trace_image
from worlds.world import World

ERRORS = "noise", "bias", "walk"
QUIET = {f"gyro_{e}_deg_s": 0 for e in ERRORS} | {f"accel_{e}_m_s2": 0 for e in ERRORS}
QUIET["gyro_scale_sigma"] = 0
CIRCLE = {"commands": [{"duration_s": 1000, "forward_m_s": 1, "turn_rad_s": 0.8}]}
FEATURES = {"sensors.camera.output": "features", "limits": []}


def samples(duration, imu, seed=0, **keys):
    """Rows of rate and force."""
    robot = simulate(seed, duration_s=duration, sensors={"imu": imu}, **keys)
    return np.array([[*imu.rate, *imu.force] for imu in robot.readings()])


def test_a_steady_turn_gives_the_centripetal_force_at_the_lever_arm():
    felt = samples(1, QUIET | {"mount": {"x_m": 0.5, "y_m": 0.25}}, robot=CIRCLE)[1:]
    expected = [0, 0, 0.8, -(0.8**2) * 0.5, 0.8 - 0.8**2 * 0.25, GRAVITY]
    assert felt == pytest.approx(np.tile(expected, (100, 1)), abs=1e-4)


def test_the_mount_and_units_are_the_sensors_own_and_calibration_undoes_them():
    keys = {"mount": {"roll_deg": 90}, "gyro_unit": "deg/s", "accel_unit": "g"}
    raw = list(simulate(duration_s=0.1, sensors={"imu": QUIET | keys}, robot=CIRCLE).raw_readings())
    assert [*raw[5].rate, *raw[5].force] == pytest.approx(
        [0, math.degrees(0.8), 0, 0, 1, -0.8 / GRAVITY], abs=1e-4
    )
    assert samples(0.1, QUIET | keys, robot=CIRCLE) == pytest.approx(
        samples(0.1, QUIET, robot=CIRCLE)
    )


def test_on_an_uneven_floor_the_samples_integrate_to_the_truth():
    robot = simulate(
        duration_s=20,
        sensors={"imu": QUIET},
        robot={"commands": [{"duration_s": 30, "forward_m_s": 2, "turn_deg_s": 10}]},
        world={"floor": {"slope_deg": 3}},
    )
    readings = list(robot.readings())
    truth = robot.truth().trajectory
    attitudes = Rotation.from_quat(truth.quaternions)
    assert np.degrees(attitudes.as_euler("ZYX")[:, 1:].std()) == pytest.approx(3, rel=0.3)
    attitude, velocity = Rotation.from_quat(robot.prior.attitude.quaternion), np.array([2.0, 0, 0])
    for imu in readings[1:]:
        half = Rotation.from_rotvec(imu.rate / 200)
        velocity += ((attitude * half).apply(imu.force.copy()) - (0, 0, GRAVITY)) / 100
        attitude = attitude * half * half
    assert (attitude.inv() * attitudes[-1]).magnitude() < 1e-8
    heading = math.radians(200)
    assert velocity == pytest.approx([2 * math.cos(heading), 2 * math.sin(heading), 0], abs=0.005)


@pytest.mark.parametrize("rate", [20, 80])
def test_the_allan_deviation_matches_the_settings(rate):
    noise, walk = 0.02, 0.02
    keys = {
        "gyro_noise_deg_s": noise,
        "gyro_walk_deg_s": walk,
        "gyro_bias_deg_s": 1,
        "rate_hz": rate,
    }
    angles = np.degrees(samples(24_000 / rate, QUIET | keys)[:, :3]).cumsum(axis=0) / rate
    for tau in 0.1, 1.0, 5.0:  # the noise rules, both count, and the walk rules
        m = round(tau * rate)
        changes = (angles[2 * m :] - 2 * angles[m:-m] + angles[: -2 * m]) / tau
        expected = math.sqrt(noise**2 / tau + walk**2 * tau / 3)
        assert math.sqrt(np.mean(changes**2) / 2) == pytest.approx(expected, rel=0.15)


def test_bias_drift_and_scale_are_drawn_with_their_sigmas():
    def spread(keys, row, **more):
        rates = [samples(2, QUIET | keys | {"rate_hz": 1}, s, **more)[row] for s in range(60)]
        return np.std(rates, axis=0)

    assert np.degrees(spread({"gyro_bias_deg_s": 2}, 0)[:3]).mean() == pytest.approx(2, rel=0.2)
    warming = {"accel_drift_m_s2": 0.3, "warm_up_s": 2}
    assert spread(warming, 0) == pytest.approx(0, abs=1e-9)
    assert spread(warming, 2)[3:].mean() == pytest.approx(0.3 * (1 - 1 / math.e), rel=0.2)
    assert spread({"gyro_scale_sigma": 0.1}, 1, robot=CIRCLE)[2] == pytest.approx(0.08, rel=0.3)


def test_samples_are_rounded_and_saturate():
    keys = {"gyro_range_deg_s": 30, "accel_count_m_s2": 0.5, "accel_range_m_s2": 9}
    assert samples(1, QUIET | keys, robot=CIRCLE)[-1] == pytest.approx([0, 0, math.pi / 6, 0, 1, 9])


@pytest.mark.parametrize("pitch", [-90, -88.5, 20, 90])
def test_a_mount_keeps_any_rotation(pitch):
    rotation = Rotation.from_euler("ZYX", [40, pitch, -70], degrees=True).as_matrix()
    mount = SpatialMount.of(rotation, np.array([1.0, 2, 3]))
    assert Rotation.from_euler("ZYX", mount.angles).as_matrix() == pytest.approx(rotation)


def test_tiles_are_traced_as_their_rays_would_be(tmp_path):
    world = World(load_world("lab", tmp_path, ""))
    lens = driftlab.PinholeCamera(
        size_px=(203, 150), focal_px=120, mount={"pitch_deg": 20, "yaw_deg": 30}
    )
    rays, eye = np.ascontiguousarray(lens.grid() @ lens.to_body.T), np.array([2.5, 1.8, 1.2])
    expected, _ = trace(world.faces, eye, rays.reshape(-1, 3))
    assert np.isclose(trace_image(world.faces, eye, rays)[0].ravel(), expected).mean() > 0.99


def rotation_error_deg(camera, before, after, truth):
    """Of OpenCV's essential matrix, against the true turn between the first and last pose."""
    rays = [camera.rays(pixels)[0] for pixels in (after, before)]
    essential, _ = cv2.findEssentialMat(*rays, np.eye(3), cv2.LMEDS)
    turn = camera.to_body @ cv2.recoverPose(essential, *rays, np.eye(3))[1] @ camera.to_body.T
    first, last = Rotation.from_quat(truth.trajectory.quaternions[[0, -1]])
    return math.degrees((Rotation.from_matrix(turn) * last.inv() * first).magnitude())


@pytest.mark.parametrize("front_end", [None, Tracker, SiftMatcher])
def test_features_and_rendered_frames_show_the_true_turn(front_end):
    keys = {"output": "frames" if front_end else "features", "distortion": [-0.2, 0.05]}
    keys["mount"] = {"z_m": 0.8, "pitch_deg": 15, "roll_deg": 30, "yaw_deg": -20}
    robot = simulate(duration_s=0.3, sensors={"camera": keys}, world="avenue", robot=CIRCLE)
    camera, looks = robot.rig.sensors["camera"], list(robot.readings())
    if front_end is SiftMatcher:
        _, matches = map(SiftMatcher(camera), looks[::3])
        before, after = matches.before, matches.after
    else:
        first, *_, last = map(Tracker(camera), looks) if front_end else looks
        _, then, now = np.intersect1d(first.ids, last.ids, return_indices=True)
        before, after = first.pixels[then], last.pixels[now]
    assert len(before) > 50
    assert rotation_error_deg(camera, before, after, robot.truth()) < 0.7  # of 14


@pytest.mark.parametrize("output", ["frames", "features"])
def test_a_covered_lens_gives_no_features(output):
    robot = simulate(
        duration_s=0.5,
        sensors={"camera": {"output": output}},
        world="avenue",
        events=[{"kind": "cover", "sensor": "camera", "at_s": 0.15, "duration_s": 0.2}],
    )
    tracker = Tracker(robot.rig.sensors["camera"]) if output == "frames" else lambda look: look
    counts = [len(tracker(look).ids) for look in robot.readings()]
    assert counts[2:4] == [0, 0]
    assert min(counts[:2] + counts[4:]) > 80


def curve(estimator="gyro-vision", **keys):
    return driftlab.run("imu-curve", estimators=estimator, overrides=FEATURES | keys)


def test_a_camera_100_ms_behind_the_gyro_is_put_in_order():
    prompt, late = curve(duration_s=5), curve(duration_s=5, **{"sensors.camera.latency_s": 0.1})
    assert late.tracks["gyro-vision"].quaternions == pytest.approx(
        prompt.tracks["gyro-vision"].quaternions
    )


def test_frames_later_than_the_stated_bound_are_dropped_and_counted(caplog):
    keys = {"duration_s": 3, "sensors.camera.latency_s": 0.1, "rig.camera.latency_s": 0.05}
    robot = driftlab.simulate("imu-curve", overrides=FEATURES | keys)
    assert len(readings_of(robot, "camera")) <= 1
    assert robot.dropped["camera"] >= 30
    assert "raise rig.camera.latency_s" in caplog.text


@pytest.mark.parametrize(
    ("key", "real", "declared"),
    [("gyro_unit", "deg/s", "rad/s"), ("accel_unit", "g", "m/s2"), ("accel_unit", "m/s2", "g")],
)
def test_a_wrong_unit_is_warned_of_once(caplog, key, real, declared):
    right = curve(duration_s=2, **{f"sensors.imu.{key}": real})
    assert caplog.messages == []
    assert right.metrics["gyro-vision"]["attitude_rmse_deg"] < 0.3
    assert curve(duration_s=2, **{f"sensors.imu.{key}": real, f"rig.imu.{key}": declared}).passed
    (warning,) = (message for message in caplog.messages if message.startswith("'imu'"))
    assert f'set rig.imu.{key} = "{real}"' in warning


def test_the_rate_does_not_change_the_tuning():
    slow, fast = (curve(duration_s=8, **{"sensors.imu.rate_hz": rate}) for rate in (100, 400))
    for name, tolerance in ("gyro-only", 0.03), ("gyro-vision", 0.1):
        sigmas = (np.diag(r.tracks[name].attitude_covariances[-1]) ** 0.5 for r in (slow, fast))
        assert next(sigmas) == pytest.approx(next(sigmas), rel=tolerance)
    assert fast.metrics["gyro-vision"]["attitude_rmse_deg"] < 0.5
