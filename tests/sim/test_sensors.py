import math

import numpy as np
import pytest
from scipy import stats

from driftlab import UNNAMED, Pose
from tests.support import readings_of, simulate
from tests.support.simulation import assert_gaussian

CIRCLING = {"commands": [{"duration_s": 1e4, "forward_m_s": 0.5, "turn_rad_s": 0.2}]}


def posts(*places, **more):
    return {"landmarks": [{"id": i, "x_m": x, "y_m": y} for i, (x, y) in enumerate(places)], **more}


@pytest.mark.parametrize("rate", [1, 50])
def test_odometry_noise_has_the_stated_mean_and_variance(rate):
    odometry = {
        "rate_hz": rate,
        "noise_per_second": {"forward_m": 0.01, "turn_rad": 0.03},
        "noise_per_metre": {"forward_m": 0.02, "left_m": 0.005},
        "noise_per_radian": {"turn_rad": 0.05},
    }
    robot = simulate(duration_s=8000 / rate, robot=CIRCLING, sensors={"odometry": odometry})
    travels = np.array([r.motion.travel() for r in readings_of(robot, "odometry")[1:]])
    assert_gaussian(travels[:, 0], 0.5 / rate, (0.01**2 + 0.5 * 0.02**2) / rate)
    assert_gaussian(travels[:, 1], 0, 0.5 * 0.005**2 / rate)
    assert_gaussian(travels[:, 2], 0.2 / rate, (0.03**2 + 0.2 * 0.05**2) / rate)


def test_constant_odometry_errors_are_drawn_once_a_run_with_the_stated_spread():
    odometry = {"rate_hz": 1, "distance_scale_sigma": 0.03, "veer_sigma_rad_per_m": 0.02}
    firsts = []
    for seed in range(300):
        robot = simulate(seed, duration_s=2, robot=CIRCLING, sensors={"odometry": odometry})
        _, first, second = (r.motion.travel() for r in robot.readings())
        assert first == pytest.approx(second)
        firsts.append(first)
    assert_gaussian(np.array(firsts)[:, 0], 0.5, 0.015**2)
    assert_gaussian(np.array(firsts)[:, 2], 0.2, 0.01**2)


def test_wheels_at_rest_count_nothing():
    robot = simulate(sensors={"odometry": {"noise_per_second": {"forward_m": 1, "turn_rad": 1}}})
    assert {reading.motion for reading in robot.readings()} == {Pose()}


def test_lost_odometry_is_made_up_by_the_next_reading_and_a_mount_is_undone():
    odometry = {"dropout_probability": 0.3, "mount": {"x_m": 0.3, "y_m": -0.1, "yaw_deg": 40}}
    outage = {"kind": "outage", "sensor": "odometry", "at_s": 5, "duration_s": 3}
    robot = simulate(robot=CIRCLING, sensors={"odometry": odometry}, events=[outage])
    pose, readings = Pose(), list(robot.readings())
    for reading in readings:
        pose = pose.compose(reading.motion)
    assert not any(5 <= reading.time < 8 for reading in readings)
    assert len(readings) == pytest.approx(0.7 * 570, abs=40)
    assert pose == pytest.approx(robot.truth().trajectory.at(np.array([reading.time])).poses[0])


def test_false_odometry_comes_at_the_stated_rate():
    robot = simulate(duration_s=500, sensors={"odometry": {"false_probability": 0.1}})
    assert np.mean([any(r.motion) for r in robot.readings()]) == pytest.approx(0.1, abs=0.015)


def test_sightings_have_the_stated_mean_and_variance_from_the_mount():
    sensor = {
        "mount": {"x_m": 1, "yaw_deg": 30},
        "range_sigma_m": 0.05,
        "range_sigma_per_m": 0.01,
        "bearing_sigma_deg": 1,
        "noise_scale": 2,
    }
    start = {"start": {"x_m": 1, "yaw_deg": 90}}
    robot = simulate(
        duration_s=600, world=posts((-2, 5)), robot=start, sensors={"landmarks": sensor}
    )
    seen = list(robot.readings())
    assert_gaussian([s.ranges[0] for s in seen], 5, 0.2**2)
    bearing = math.atan2(4, -3) - math.radians(120)
    assert_gaussian([s.bearings[0] for s in seen], bearing, math.radians(2) ** 2)


def test_range_field_of_view_walls_and_movers_each_hide_a_landmark():
    places = (0.5, 0), (9, -2), (0, 3), (3, 3), (3, -3), (4, 0), (2, 1.5)
    world = posts(*places, walls=[{"points_m": [[2, 1], [2, 3]]}])
    sensor = {"min_range_m": 1, "max_range_m": 8, "fov_deg": 120}
    movers = [{"waypoints_m": [[1.5, -1.5]]}]
    seen = next(simulate(world=world, movers=movers, sensors={"landmarks": sensor}).readings())
    assert sorted(seen.ids) == [5, 6]  # in the open, and hanging on the wall
    sensor["occlusion"] = False
    seen = next(simulate(world=world, movers=movers, sensors={"landmarks": sensor}).readings())
    assert sorted(seen.ids) == [3, 4, 5, 6]


def test_misses_and_false_sightings_come_at_the_stated_rates():
    sensor = {"noise_scale": 0, "named": False, "miss_probability": 0.1, "false_per_reading": 0.5}
    seen = list(
        simulate(duration_s=500, world=posts((3, 0)), sensors={"landmarks": sensor}).readings()
    )
    ranges = np.concatenate([s.ranges for s in seen])
    assert np.sum(ranges == 3) / len(seen) == pytest.approx(0.9, abs=0.015)
    assert np.sum(ranges != 3) / len(seen) == pytest.approx(0.5, abs=0.04)
    assert stats.kstest((ranges[ranges != 3] / 10) ** 2, "uniform").pvalue > 1e-4
    assert set(np.concatenate([s.ids for s in seen])) == {UNNAMED}


def test_the_rigs_calibration_undoes_the_simulated_one():
    sensor = {"noise_scale": 0, "fov_deg": 120, "range_measures": "depth", "range_scale": 1.1}
    keys = {"world": posts((3, 4)), "sensors": {"landmarks": sensor | {"time_offset_s": 0.03}}}
    raw, calibrated = next(simulate(**keys).raw_readings()), next(simulate(**keys).readings())
    assert (raw.time, raw.ranges[0]) == pytest.approx((0.07, 3.3))
    assert (calibrated.time, calibrated.ranges[0]) == pytest.approx((0.1, 5))


def test_a_late_sensor_arrives_late_and_is_put_in_order():
    keys = {
        "sensors": {"odometry": {"rate_hz": 30}, "landmarks": {"rate_hz": 7, "latency_s": 0.25}}
    }
    robot = simulate(**keys)
    delays = [robot.time - r.time for r in robot.raw_readings() if r.sensor == "landmarks"]
    assert delays == pytest.approx([0.25] * 418 + [1 / 7, 0], abs=1e-6)  # the clock stops at 60 s
    times = [reading.time for reading in simulate(**keys).readings()]
    assert times == sorted(times)
    assert len(times) == 1801 + 420


def test_adding_a_sensor_changes_no_other():
    keys = {
        "duration_s": 10,
        "world": "warehouse",
        "movers": [{"count": 4}],
        "robot": {"start": {"x_m": 2, "y_m": 2}, "route": {"waypoints_m": [[9, 3]]}},
    }
    sensors = {"landmarks": {"rate_hz": 3, "dropout_probability": 0.2}}
    alone = readings_of(simulate(**keys, sensors=sensors), "landmarks")
    sensors = {"odometry": {"rate_hz": 17, "noise_per_metre": {"left_m": 0.1}}} | sensors
    beside = readings_of(simulate(**keys, sensors=sensors), "landmarks")
    assert [s.ranges.tolist() for s in alone] == [s.ranges.tolist() for s in beside]


def errors_at_rest(**keys):
    """Of the range to one landmark, in sigmas, at 10 Hz."""
    sensors = {"landmarks": {"range_sigma_m": 0.01, **keys}}
    world = {"landmarks": [{"id": 1, "x_m": 3, "y_m": 0}]}
    robot = simulate(duration_s=600, world=world, sensors=sensors)
    return np.array([(r.ranges[0] - 3) / 0.01 for r in readings_of(robot, "landmarks")])


def test_noise_with_heavy_tails_is_students():
    assert stats.kstest(errors_at_rest(noise_dof=2), stats.t(2).cdf).pvalue > 0.01


def test_correlated_noise_keeps_its_sigma_and_fades_in_its_time():
    errors = errors_at_rest(noise_correlation_s=0.5)
    assert errors.std() == pytest.approx(1, abs=0.1)
    assert np.corrcoef(errors[5:], errors[:-5])[0, 1] == pytest.approx(np.exp(-1), abs=0.08)
