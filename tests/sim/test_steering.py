"""The steered drive, and odometers that send their wheels' own travel."""

import math

import numpy as np
import pytest
import shapely

from driftlab import InputError, Twist
from tests.support import simulate
from tests.support.simulation import commanded, drive

WHEELS = {"odometry": {"rate_hz": 10}}
CAR = {"drive": "steered", "wheelbase_m": 2, "max_steering_deg": 45}
"""It turns on a radius of 2 m at least."""
CIRCLING = commanded(20, forward_m_s=1, turn_deg_s=math.degrees(0.25)) | CAR
"""This radius is 4 m."""


def test_a_car_that_is_driven_by_hand_turns_no_more_tightly_than_it_can_steer():
    for twist, end in [
        (Twist(0, 1, 2), [0, 0, 0]),
        (Twist(math.pi / 2, 0, 3), [2, 2, math.pi / 2]),
        (Twist(-math.pi / 2, 0, 3), [-2, -2, math.pi / 2]),
    ]:
        robot = simulate(duration_s=2, sensors=WHEELS, robot=CAR)
        robot.drive(twist)
        assert drive(robot)[0][-1] == pytest.approx(end)


def test_a_command_that_a_car_cannot_steer_is_refused():
    with pytest.raises(InputError, match=r"commands\.0 turns more tightly than the steering can"):
        simulate(sensors=WHEELS, robot=commanded(1, forward_m_s=0.1, turn_deg_s=10) | CAR)


def test_a_car_reaches_waypoints_behind_it_and_inside_its_turning_circle():
    waypoints = [[0, 1], [8, 0], [7, 0], [7, -0.5], [-3, 5]]
    robot = CAR | {"route": {"waypoints_m": waypoints, "speed_m_s": 3}}
    poses, _ = drive(simulate(duration_s=30, sensors={"odometry": {"rate_hz": 20}}, robot=robot))
    path = shapely.LineString(poses[:, :2])
    assert shapely.distance(path, shapely.points(waypoints)).max() < 0.11
    assert math.dist(poses[-1, :2], waypoints[-1]) <= 0.1
    turns, steps = np.diff(np.unwrap(poses[:, 2])), np.hypot(*np.diff(poses[:, :2], axis=0).T)
    assert np.all(np.abs(turns) <= steps / 2 * 1.001)


def test_a_car_against_a_wall_does_not_turn_on_the_spot():
    wall = {"walls": [{"points_m": [[1, -5], [1, 5]]}]}
    poses, _ = drive(simulate(duration_s=5, sensors=WHEELS, robot=CIRCLING, world=wall))
    assert poses[-1] == pytest.approx(poses[20], abs=1e-3)


def raw(robot, **keys):
    source = simulate(duration_s=2, sensors={"odometry": {"rate_hz": 1} | keys}, robot=robot)
    return list(source.raw_readings())[-1]


@pytest.mark.parametrize(
    ("keys", "distance"),
    [({}, 1), ({"driven": "front"}, math.hypot(4, 2) / 4), ({"mount": {"y_m": 0.8}}, 3.2 / 4)],
)
def test_a_measured_wheel_rolls_by_its_radius_about_the_centre_of_the_turn(keys, distance):
    step = raw(CIRCLING, output="steering", **keys)
    assert (step.distance, step.steering) == pytest.approx((distance, math.atan(2 / 4)))


def test_two_wheels_roll_by_their_radii_and_the_robot_gives_the_track():
    step = raw(CIRCLING | {"track_m": 1.6}, output="wheels", wheel_unit="rad", wheel_radius_m=0.5)
    assert step.rolled == pytest.approx((3.2 / 4 / 0.5, 4.8 / 4 / 0.5))


def test_hidden_errors_are_in_the_readings_and_not_in_the_rig():
    keys = {"output": "steering", "distance_error": 0.03, "steering_error_deg": 2}
    robot = simulate(
        duration_s=1, sensors={"odometry": keys}, robot=commanded(1, forward_m_s=1) | CAR
    )
    step, stated = list(robot.raw_readings())[-1], robot.rig.sensors["odometry"]
    assert (step.distance, step.steering) == pytest.approx((0.103, math.radians(2)))
    assert (stated.wheel_scale, stated.steering_offset_deg, stated.wheelbase_m) == (1, 0, 2)


@pytest.mark.parametrize(
    "keys",
    [
        {"output": "wheels", "metres_per_tick": 0.001, "left_scale": -1.02, "wheel_scale": 0.9},
        {"output": "steering", "steering_scale": 0.07, "steering_offset_deg": 3},
        {"output": "steering", "driven": "front", "mount": {"y_m": -0.7}},
        {"output": "steering", "ticks_per_turn": 2000, "wheel_radius_m": 0.3},
    ],
)
def test_the_rig_turns_raw_travel_back_into_the_path_through_reversing_and_dropouts(keys):
    commands = [
        {"duration_s": 2, "forward_m_s": speed, "turn_deg_s": turn}
        for speed, turn in [(1, 20), (0, 0), (-1, 15), (2, 0)]
    ]
    outage = {"kind": "outage", "sensor": "odometry", "at_s": 0.5, "duration_s": 1}
    robot = CAR | {"commands": commands}
    poses, reckoned = drive(
        simulate(duration_s=8, sensors={"odometry": keys}, robot=robot, events=[outage])
    )
    assert reckoned == pytest.approx(poses[-1], abs=0.01)


def test_ticks_are_whole_and_none_is_lost():
    keys = {"output": "wheels", "metres_per_tick": 0.03}
    robot = simulate(duration_s=3, sensors={"odometry": keys}, robot=commanded(3, forward_m_s=0.1))
    ticks = [step.left for step in robot.raw_readings()]
    assert (set(ticks), sum(ticks)) == ({0, 1}, 10)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"output": "wheels", "wheel_unit": "ticks"}, "counts in ticks; add metres_per_tick"),
        ({"output": "wheels", "gyro": True}, 'gyro needs output = "motion"'),
        ({"output": "steering", "mount": {"x_m": 1}}, "drop mount.x_m"),
        ({"steering_error_deg": 1}, 'needs output = "steering"'),
    ],
)
def test_an_odometer_that_cannot_be_simulated_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        simulate(sensors={"odometry": keys})
