"""The simulated GNSS receiver, ranging tag and magnetometer, against closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

from driftlab import InputError
from tests.support import simulate
from tests.support.simulation import commanded

EQUATOR = {"latitude_deg": 0, "longitude_deg": 10}
# At the equator of WGS 84, from its semi-major axis and its eccentricity.
METRES_PER_DEGREE = np.radians(6378137 * np.array([1, 1 - 0.00669437999]))
BEACONS = [{"id": 7, "x_m": 3, "y_m": 0}, {"id": 2, "x_m": 0, "y_m": -4}]
SCREEN = [{"points_m": [[1, -1], [1, 1]]}]


def raw(kind, keys, seed=0, **scenario):
    return list(simulate(seed, sensors={kind: keys}, **scenario).raw_readings())


def east_and_north(fixes):
    return METRES_PER_DEGREE * [(fix.longitude_deg - 10, fix.latitude_deg) for fix in fixes]


@pytest.mark.parametrize(("yaw", "expected"), [(0, [3, 6]), (90, [-6, 3])])
def test_a_fix_is_of_the_antenna_in_the_frame_of_the_datum(yaw, expected):
    keys = {"datum": EQUATOR | {"yaw_deg": yaw}, "noise_scale": 0, "mount": {"x_m": 2}}
    robot = {"start": {"x_m": 3, "y_m": 4, "yaw_deg": 90}}
    fixes = raw("gnss", keys, duration_s=0.1, robot=robot)
    assert east_and_north(fixes)[0] == pytest.approx(expected, abs=1e-5)


def test_the_rig_states_a_datum_where_the_scenario_has_none_and_two_must_agree():
    robot = simulate(sensors={"gnss": {"noise_scale": 0}})
    fix, datum = next(robot.readings()), robot.rig.sensors["gnss"].datum
    assert datum.to_local(fix.latitude_deg, fix.longitude_deg) == pytest.approx((0, 0), abs=1e-6)
    with pytest.raises(InputError, match="gnss and second put the world at different places"):
        simulate(sensors={"gnss": {}, "second": {"kind": "gnss", "datum": EQUATOR}})


def test_the_error_of_fixes_has_the_autocovariance_that_the_rig_states():
    keys = {"datum": EQUATOR, "rate_hz": 1, "sigma_m": 1, "drift_sigma_m": 2, "drift_s": 3}
    fixes = raw("gnss", keys | {"states_accuracy": True}, duration_s=2000)
    errors = east_and_north(fixes)
    assert np.mean(errors**2) == pytest.approx(1 + 4, rel=0.12)
    assert np.mean(np.diff(errors, axis=0) ** 2) / 2 == pytest.approx(
        1 + 4 * (1 - math.exp(-1 / 3)), rel=0.08
    )
    assert {fix.accuracy for fix in fixes} == {math.hypot(1, 2)}


def test_a_multipath_jump_holds_one_offset_for_a_while():
    keys = {"datum": EQUATOR, "rate_hz": 1, "noise_scale": 0}
    jumps = {"jump_interval_s": 15, "jump_duration_s": 5, "jump_sigma_m": 20}
    errors = east_and_north(raw("gnss", keys | jumps, duration_s=1500))
    jumped = errors[np.abs(errors).max(axis=1) > 1e-3]
    offsets = np.unique(jumped.round(3), axis=0)
    assert len(jumped) / len(errors) == pytest.approx(5 / 20, abs=0.08)
    assert len(jumped) / len(offsets) == pytest.approx(5.5, abs=1.5)
    assert offsets.std() == pytest.approx(20, rel=0.2)


def test_a_receiver_with_no_lock_is_silent_says_so_or_sends_zeros():
    def in_outage(manner):
        outage = {"kind": "outage", "sensor": "gnss", "at_s": 2, "duration_s": 2}
        keys = {"rate_hz": 1, "without_lock": manner}
        fixes = raw("gnss", keys, duration_s=4, events=[outage])
        assert [fix.time for fix in fixes if fix.is_usable] == [0, 1, 4]
        return fixes[1], [(f.latitude_deg, f.longitude_deg, f.status) for f in fixes[2:-1]]

    assert in_outage("silent")[1] == []
    assert in_outage("zeros")[1] == [(0, 0, 0)] * 2
    last, sent = in_outage("no-fix")
    assert sent == [(last.latitude_deg, last.longitude_deg, -1)] * 2


def test_a_range_is_the_slant_distance_by_the_rigs_scale_and_offset():
    keys = {"noise_scale": 0, "beacon_height_m": 3, "range_scale": 2, "range_offset_m": 0.5}
    robot = simulate(sensors={"beacons": keys | {"mount": {"x_m": -1}}}, world={"beacons": BEACONS})
    sent, calibrated = next(robot.raw_readings()), next(robot.readings())
    assert sent.ids.tolist() == [7, 2]
    assert sent.ranges == pytest.approx([2 * 5 + 0.5, 2 * 26**0.5 + 0.5])
    assert calibrated.ranges == pytest.approx([5, 26**0.5])


def test_the_constant_errors_of_ranges_have_the_covariance_that_the_rig_states():
    keys = {"range_scale_sigma": 0.05, "range_offset_sigma_m": 0.2, "beacon_bias_sigma_m": 0.1}
    keys, world = keys | {"range_sigma_m": 1e-9}, {"beacons": BEACONS}
    runs = [raw("beacons", keys, seed, duration_s=0.1, world=world) for seed in range(200)]
    errors = np.array([[reading.ranges for reading in run] for run in runs]) - (3, 4)
    assert errors[:, 0] == pytest.approx(errors[:, 1], abs=1e-7)
    expected = 0.05**2 * np.outer((3, 4), (3, 4)) + 0.2**2 + 0.1**2 * np.eye(2)
    assert np.cov(errors[:, 0].T) == pytest.approx(expected, rel=0.25)
    assert np.var(np.diff(errors[:, 0])) == pytest.approx(0.05**2 + 2 * 0.1**2, rel=0.25)


def test_a_wall_loses_some_ranges_and_lengthens_the_rest_exponentially():
    keys = {"noise_scale": 0, "blocked_excess_m": 0.7, "blocked_miss_probability": 0.25}
    world = {"beacons": BEACONS, "walls": SCREEN}
    readings = raw("beacons", keys | {"blocked_correlation_s": 0}, duration_s=80, world=world)
    hidden, clear = (np.concatenate([r.ranges[r.ids == i] for r in readings]) for i in (7, 2))
    assert clear.tolist() == [4] * len(readings)
    assert len(hidden) / len(readings) == pytest.approx(0.75, abs=0.05)
    assert stats.kstest(hidden - 3, stats.expon(scale=0.7).cdf).pvalue > 0.01


def test_a_tag_asks_the_beacons_within_reach_in_turn():
    world = {"beacons": [{"id": 5, "x_m": 50, "y_m": 0}, *BEACONS]}
    readings = raw("beacons", {"in_turn": True, "max_range_m": 10}, duration_s=0.4, world=world)
    assert [reading.ids.tolist() for reading in readings] == [[7], [2], [7], [2], [7]]


def test_beacons_and_landmarks_share_their_ids_and_the_truth_but_not_their_sensors():
    world = {"beacons": BEACONS, "landmarks": [{"id": 1, "x_m": 1, "y_m": 1}]}
    robot = simulate(duration_s=0.1, sensors={"beacons": {}, "landmarks": {}}, world=world)
    assert {r.sensor: r.ids.tolist() for r in robot.readings()} == {
        "beacons": [7, 2],
        "landmarks": [1],
    }
    assert robot.truth().landmarks == {1: (1, 1), 7: (3, 0), 2: (0, -4)}
    with pytest.raises(InputError, match="a landmark and a beacon have the id 2"):
        simulate(sensors={"beacons": {}}, world={"beacons": BEACONS, "landmarks": BEACONS[1:]})
    with pytest.raises(InputError, match="2 beacons have the id 7"):
        simulate(sensors={"beacons": {}}, world={"beacons": BEACONS[:1] * 2})


def microtesla(keys, **scenario):
    robot = simulate(sensors={"magnetometer": keys} | scenario.pop("sensors", {}), **scenario)
    return 1e6 * np.array([r.field for r in robot.readings() if r.sensor == "magnetometer"])


@pytest.mark.parametrize("mount", [{}, {"yaw_deg": 40, "roll_deg": 180, "pitch_deg": 10}])
def test_a_robot_that_faces_magnetic_north_has_the_field_ahead_and_below(mount):
    keys = {"noise_scale": 0, "declination_deg": 20, "dip_deg": 30, "mount": mount}
    fields = microtesla(keys, duration_s=0.01, robot={"start": {"yaw_deg": 70}})
    assert fields[0] == pytest.approx([50 * 3**0.5 / 2, 0, -25])


def test_north_is_where_the_datum_has_it():
    sensors = {"gnss": {"datum": EQUATOR | {"yaw_deg": 90}}}
    fields = microtesla({"noise_scale": 0, "dip_deg": 0}, duration_s=0.01, sensors=sensors)
    assert fields[0] == pytest.approx([50, 0, 0])


def test_hard_iron_is_the_centre_of_the_circle_that_a_full_turn_draws():
    keys = {"hard_iron_ut": [8, -3, 1], "dip_deg": 0, "noise_share": 0.01}
    fields = microtesla(keys, duration_s=20, robot=commanded(20, turn_deg_s=18))[1:]
    assert fields.mean(axis=0) == pytest.approx([8, -3, 1], abs=0.1)
    assert np.hypot(*(fields[:, :2] - (8, -3)).T).mean() == pytest.approx(50, abs=0.1)
    assert fields[:, 2].std() == pytest.approx(0.5, rel=0.15)


def test_a_disturbance_is_felt_only_near_it():
    iron = {"x_m": 5, "y_m": 0, "radius_m": 0.5, "field_ut": [30, 0, 0]}
    fields = microtesla(
        {"noise_scale": 0, "rate_hz": 2},
        duration_s=10,
        robot=commanded(10, forward_m_s=1),
        world={"magnetic_disturbances": [iron]},
    )
    assert fields[[0, 9, 10, 20], 0] == pytest.approx([0, 30 * math.exp(-0.5), 30, 0], abs=1e-6)
