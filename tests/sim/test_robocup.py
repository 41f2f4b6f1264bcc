"""The omni drive, the compass and the scanners."""

import math

import numpy as np
import pytest

from driftlab import CompassSensor, LandmarkSensor, Laser, LineSensor, Odometer, Pose, wrap
from tests.support import readings_of, simulate
from tests.support.simulation import assert_gaussian, commanded, drive

STRIPE = {"lines": [{"points_m": [[3, -9], [3, 9]]}]}
WALL = {"walls": STRIPE["lines"]}


def test_one_slipping_omni_wheel_turns_the_robot_and_only_a_gyro_sees_it():
    keys = {
        "duration_s": 1,
        "robot": commanded(1, "omni", forward_m_s=1),
        "events": [{"kind": "slip", "at_s": 0, "duration_s": 1, "loss": 1, "wheels": "front-left"}],
    }
    poses, reckoned = drive(simulate(**keys, sensors={"odometry": {}}))
    assert Pose(*poses[-1]).travel() == pytest.approx((0.75, 0.25, 0.5**0.5 / 0.8))
    assert reckoned == pytest.approx((1, 0, 0))
    poses, reckoned = drive(simulate(**keys, sensors={"odometry": {"gyro": True}}))
    assert reckoned.yaw == pytest.approx(poses[-1, 2])


def test_encoders_round_each_reading_and_lose_nothing_over_many():
    robot = commanded(10, "omni", forward_m_s=0.033, left_m_s=0.01)
    keys = {"duration_s": 10, "robot": robot, "sensors": {"odometry": {"count_m": 0.01}}}
    assert sum(not any(r.motion) for r in simulate(**keys).readings()) > 30
    assert drive(simulate(**keys))[1] == pytest.approx((0.33, 0.1, 0), abs=0.01)


def test_the_compass_names_the_nearest_of_eight_directions():
    robot = simulate(robot=commanded(60, turn_deg_s=7), sensors={"compass": {"noise_scale": 0}})
    headings = np.array([reading.heading for reading in robot.readings()])
    assert len(np.unique(headings.round(9))) == 8
    assert np.abs(wrap(headings - robot.truth().trajectory.poses[:, 2])).max() <= math.pi / 8 + 1e-9


def test_a_continuous_compass_has_the_stated_noise_and_its_mount_is_undone():
    compass = {"directions": 0, "sigma_deg": 3, "mount": {"yaw_deg": 90}, "rate_hz": 100}
    robot = simulate(robot={"start": {"yaw_rad": 0.4}}, sensors={"compass": compass})
    assert_gaussian([reading.heading for reading in robot.readings()], 0.4, math.radians(3) ** 2)


@pytest.mark.parametrize(
    "sensor",
    [Odometer(), LandmarkSensor(), CompassSensor(), LineSensor(), Laser()],
    ids=lambda s: s.kind,
)
def test_a_simulated_sensor_has_the_rigs_defaults(sensor):
    assert simulate(sensors={sensor.kind: {}}).rig.sensors[sensor.kind] == sensor


def test_a_line_scan_has_the_stated_ranges_and_noise():
    scans = readings_of(simulate(duration_s=400, world=STRIPE, sensors={"lines": {}}), "lines")
    ranges, bearings = np.array([scan.ranges for scan in scans]), scans[0].bearings
    assert len(bearings) == 60
    for column, bearing in zip(ranges.T, bearings, strict=True):
        if math.cos(bearing) >= 3 / 5:
            true = 3 / math.cos(bearing)
            assert_gaussian(column, true, (0.01 + 0.008 * true**2) ** 2)
        else:
            assert np.isinf(column).all()


def test_false_and_dropped_rays_come_at_the_stated_rates_and_robots_hide_lines():
    lines = {"noise_scale": 0, "false_probability": 0.05, "miss_probability": 0.1}
    keys = {"duration_s": 600, "world": STRIPE, "sensors": {"lines": lines}}
    ahead = np.array([scan.ranges[30] for scan in simulate(**keys).readings()])
    assert np.mean(np.isinf(ahead)) == pytest.approx(0.1, abs=0.015)
    assert np.mean(np.isclose(ahead, 3)) == pytest.approx(0.85, abs=0.015)
    hidden = simulate(**keys, movers=[{"kind": "robot", "waypoints_m": [[1.5, 0]]}])
    assert not any(np.isclose(scan.ranges[30], 3) for scan in hidden.readings())


@pytest.mark.parametrize("upside_down", [False, True])
def test_a_laser_sees_a_wall_where_it_is(upside_down):
    mount = {"x_m": 0.5, "yaw_deg": 40}
    laser = {
        "noise_scale": 0,
        "beams": 181,
        "fov_deg": 180,
        "mount": mount,
        "upside_down": upside_down,
    }
    ranges, bearings = next(simulate(world=WALL, sensors={"laser": laser}).readings()).returns(
        0, 20
    )
    assert len(ranges) > 100
    assert 0.5 + ranges * np.cos(bearings + math.radians(40)) == pytest.approx(3)
