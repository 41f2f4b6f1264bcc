import math

import numpy as np
import pytest
import shapely

from driftlab import InputError, Pose, Twist
from sim.movers import Crowd, MoverConfig
from tests.support import simulate
from tests.support.simulation import commanded, drive, load

WHEELS = {"odometry": {"rate_hz": 10}}
WALL = {"walls": [{"points_m": [[2, -5], [2, 5]]}]}


def test_a_steady_command_makes_an_exact_circle_and_then_stops():
    robot = commanded(3, forward_m_s=math.pi / 3, turn_deg_s=30)
    poses, reckoned = drive(simulate(duration_s=5, sensors=WHEELS, robot=robot))
    assert poses[-1] == pytest.approx([2, 2, math.pi / 2])
    assert reckoned == pytest.approx(poses[-1])


def test_only_an_omni_drive_goes_sideways():
    poses, _ = drive(simulate(duration_s=2, sensors=WHEELS, robot=commanded(2, "omni", left_m_s=1)))
    assert poses[-1] == pytest.approx([0, 2, 0])
    with pytest.raises(InputError, match="moves sideways"):
        simulate(sensors=WHEELS, robot=commanded(2, left_m_s=1))


@pytest.mark.parametrize("kind", ["differential", "omni"])
def test_a_route_passes_every_waypoint(kind):
    waypoints = [[3, 0], [3, 0.3], [-1, 2], [0, -1]]
    robot = {"drive": kind, "route": {"waypoints_m": waypoints, "speed_m_s": 1}}
    poses, _ = drive(simulate(duration_s=30, sensors=WHEELS, robot=robot))
    assert (
        shapely.distance(shapely.LineString(poses[:, :2]), shapely.points(waypoints)).max() < 0.11
    )
    assert math.dist(poses[-1, :2], waypoints[-1]) <= 0.1


@pytest.mark.parametrize("rate", [0.2, 10])
def test_a_wall_stops_the_robot_however_seldom_it_is_looked_at(rate):
    sensors = {"odometry": {"rate_hz": rate}}
    robot = simulate(duration_s=5, world=WALL, sensors=sensors, robot=commanded(5, forward_m_s=3))
    poses, reckoned = drive(robot)
    assert 1.797 < poses[-1, 0] <= 1.8 + 1e-9
    assert reckoned.x == pytest.approx(poses[-1, 0])


def test_the_robot_can_back_away_from_a_wall():
    commands = [{"duration_s": 3, "forward_m_s": 1}, {"duration_s": 1, "forward_m_s": -1}]
    poses, _ = drive(
        simulate(duration_s=4, world=WALL, sensors=WHEELS, robot={"commands": commands})
    )
    assert poses[-1, 0] == pytest.approx(0.8, abs=0.003)


def test_slipping_wheels_count_travel_that_the_robot_does_not_make():
    keys = {"duration_s": 4, "sensors": WHEELS, "robot": commanded(4, forward_m_s=1)}
    slip = {"kind": "slip", "at_s": 1.03, "duration_s": 1, "loss": 0.4}
    poses, reckoned = drive(simulate(**keys, events=[slip]))
    assert (poses[-1, 0], reckoned.x) == pytest.approx((3.6, 4))
    poses, reckoned = drive(simulate(**keys, events=[slip | {"wheels": "left"}]))
    assert (poses[-1, 2], reckoned.yaw) == pytest.approx((0.4 / 0.4, 0))


def test_a_kidnapping_moves_the_robot_and_not_its_odometry():
    kidnap = {"kind": "kidnap", "at_s": 1, "to": {"x_m": 5, "y_m": 5, "yaw_deg": 90}}
    robot = simulate(
        duration_s=2, sensors=WHEELS, robot=commanded(2, forward_m_s=1), events=[kidnap]
    )
    poses, reckoned = drive(robot)
    assert poses[-1] == pytest.approx([5, 6, math.pi / 2])
    assert reckoned == pytest.approx((2, 0, 0))


def test_a_random_kidnapping_ends_on_a_free_spot():
    events = [{"kind": "kidnap", "at_s": (k + 1) / 10} for k in range(100)]
    start = {"start": {"x_m": 1, "y_m": 1}}
    poses, _ = drive(
        simulate(duration_s=10, world="warehouse", sensors=WHEELS, robot=start, events=events)
    )
    shelves = shapely.union(shapely.box(4, 4, 7, 6), shapely.box(9, 4, 12, 6))
    free = shapely.box(0, 0, 16, 10).difference(shelves).buffer(-0.199)
    assert shapely.contains_xy(free, *poses[:, :2].T).all()
    assert len(np.unique(poses[:, 0])) == 101


def test_drive_takes_over_at_once_and_keeps_to_the_limits():
    robot = simulate(duration_s=2, sensors=WHEELS, robot=commanded(9, forward_m_s=1))
    for reading in robot.readings():
        if reading.time == 1:
            robot.drive(Twist(-10, 4, 0))
    assert robot.truth().trajectory.poses[-1] == pytest.approx([1 - 3, 0, 0])


def test_movers_keep_their_speed_and_stay_clear_of_walls_and_the_robot():
    world = load("warehouse")
    crowd = Crowd((MoverConfig(count=3, speed_m_s=1.2),), world, seed=1)
    discs = np.array([crowd.discs(t, Pose(-9, -9), 0.2) for t in np.arange(0, 60, 0.1)])
    assert all(world.has_room(x, y, 0.249) for x, y, *_ in discs.reshape(-1, 4))
    assert np.median(np.linalg.norm(np.diff(discs, axis=0), axis=2)) == pytest.approx(0.12)

    crowd = Crowd((MoverConfig(waypoints_m=((-2, 0.01), (2, 0.01))),), world, seed=1)
    gaps = [np.hypot(*crowd.discs(t, Pose(), 0.2)[0, :2]) for t in np.arange(0, 8, 0.1)]
    assert min(gaps) == pytest.approx(0.45)
