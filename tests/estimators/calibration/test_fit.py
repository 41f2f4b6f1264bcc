"""Each sensor's model finds the errors that the simulator was given."""

import pytest

import driftlab
from driftlab.batch.calibration.drives import read_drive
from estimators.calibration.fit import fit
from tests.support import hidden_errors as hidden
from tests.support.hidden_errors import LANDMARKS, LASER

SIGHTED = {"landmarks": LANDMARKS | {"rate_hz": 5}}
CAMERA = {"landmarks": LANDMARKS | {"fov_deg": 100, "max_range_m": 12}}
NO_SKID = {"noise_per_metre": {"forward_m": 0.01, "turn_rad": 0.01}}
GNSS = {"rate_hz": 5, "sigma_m": 0.02, "drift_sigma_m": 0.01}
# The sensors beside the odometry, and each error with the sigma that the fit must get under.
CASES = {
    "laser": (
        {"laser": LASER},
        {"laser.mount.y_m": (0.06, 0.004), "laser.mount.yaw_deg": (175.0, 0.15)}
        | {"laser.time_offset_s": (-0.3, 0.003), "laser.range_sigma_m": (0.04, 0.004)},
    ),
    "camera": (
        CAMERA,
        {"landmarks.bearing_scale": (1.04, 0.003), "landmarks.range_scale_per_rad": (0.03, 0.003)}
        | {"landmarks.range_offset_m": (0.1, 0.02), "landmarks.range_sigma_per_m": (0.01, 0.002)},
    ),
    "wheels": (
        SIGHTED | {"odometry": NO_SKID | {"output": "wheels", "track_m": 0.3}},
        {"odometry.left_scale": (1.03, 0.003), "odometry.right_scale": (1.02, 0.003)}
        | {"odometry.track_m": (0.32, 0.003), "landmarks.mount.yaw_deg": (170.0, 0.2)},
    ),
    "gyro": (
        SIGHTED | {"imu": {"rate_hz": 50, "gyro_bias_deg_s": 0.0, "gyro_scale_sigma": 0.0}},
        {"imu.gyro_offset_deg_s.z": (0.7, 0.03), "imu.gyro_scale": (1.03, 0.002)}
        | {"imu.time_offset_s": (0.05, 0.003)},
    ),
    "north": (
        {"gnss": GNSS, "compass": {"sigma_deg": 2.0, "directions": 0}, "magnetometer": {}},
        {"gnss.mount.x_m": (0.4, 0.02), "compass.mount.yaw_deg": (25.0, 0.6)}
        | {"magnetometer.field_offset_ut.x": (8.0, 0.5), "gnss.time_offset_s": (-0.2, 0.02)},
    ),
}


def assert_found(found, errors):
    for key, (value, vaguest) in errors.items():
        assert found[key].changed, key
        assert abs(found[key].value - value) < 3.5 * found[key].sigma < 3.5 * vaguest, key


def values_of(errors):
    return {key: value for key, (value, _) in errors.items()}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_hidden_errors_are_found(name):
    sensors, errors = CASES[name]
    assert_found(hidden.fitted(hidden.robot(45, **sensors), values_of(errors)), errors)


@pytest.mark.slow
def test_a_gyro_is_calibrated_against_landmarks_with_no_odometry():
    sensors, errors = CASES["gyro"]
    del (table := hidden.robot(45, **sensors))["sensors"]["odometry"]
    assert_found(hidden.fitted(table, values_of(errors)), errors)


@pytest.mark.slow
def test_a_cameras_depth_false_sightings_and_correlation_are_found():
    faults = {"noise_correlation_s": 0.5, "false_per_reading": 0.2}
    table = hidden.robot(45, landmarks=CAMERA["landmarks"] | faults)
    found = hidden.fitted(table, {"landmarks.range_measures": "depth"})
    assert found["landmarks.range_measures"].value == 1
    assert found["landmarks.noise_correlation_s"].value == pytest.approx(0.5, rel=0.3)
    assert 0.02 < found["landmarks.outlier_share"].value < 0.08  # About four are in view.


@pytest.mark.slow
def test_a_receiver_that_is_far_better_than_stated_gives_its_whole_lever_arm():
    errors = {"gnss.mount.x_m": 0.6, "gnss.sigma_m": 0.02, "gnss.drift_sigma_m": 0.0}
    found = hidden.fitted(hidden.robot(150, gnss={"rate_hz": 1, "states_accuracy": False}), errors)
    assert_found(found, {"gnss.mount.x_m": (0.6, 0.06)})


@pytest.mark.slow
def test_a_circle_with_noisy_wheels_does_not_move_a_right_rig():
    """The turn never varies, so only its noise could tell its scale from the veer."""
    source = driftlab.simulate("slam-loop", overrides={"duration_s": 600})
    found = fit([read_drive("loop", source, None, False)]).findings
    assert [name for name in found if found[name].changed] == []
    assert not found["odometry", "turn_scale"].observable


def test_a_straight_drive_shows_neither_track_nor_lever_arm():
    table = hidden.robot(14, **CASES["wheels"][0])
    table["robot"] = {"start": {"y_m": 3}, "route": {"speed_m_s": 0.8, "waypoints_m": [[14, 3]]}}
    errors = {"odometry.track_m": 0.33, "landmarks.mount.x_m": 0.1, "landmarks.mount.yaw_deg": 3.0}
    found = hidden.fitted(table, errors)
    for key in "odometry.track_m", "landmarks.mount.x_m", "landmarks.mount.y_m":
        assert (found[key].observable, found[key].changed) == (False, False)
        assert "turn on the spot" in found[key].advice
    assert found["landmarks.mount.yaw_deg"].value == pytest.approx(3, abs=0.5)
