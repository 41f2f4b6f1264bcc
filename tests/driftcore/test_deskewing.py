"""Scans that take time, against the closed form of a rectangular room."""

import math

import numpy as np
import pytest
import tomli_w

import driftlab
from driftlab import Pose, RangeScan, Twist
from hardware.ros.bags import Bag, BagOptions
from tests.support import bags

HALVES, SWEEP_S = np.array([5.0, 3.5]), 0.2
BEARINGS = np.linspace(-math.pi, math.pi, 180, endpoint=False)
ROOM = {"walls": [{"points_m": [[-5, -3.5], [5, -3.5], [5, 3.5], [-5, 3.5], [-5, -3.5]]}]}


def pose_at(time):
    return Pose(1.0, -1.0, 0.0).compose(Twist(0.6, 0.0, 1.5).times(time).arc())


def to_wall(pose, bearing):
    direction = np.array([math.cos(pose.yaw + bearing), math.sin(pose.yaw + bearing)])
    return np.min((np.copysign(HALVES, direction) - pose[:2]) / (direction + 1e-300))


def off_the_walls(scan, pose):
    ranges, bearings = scan.returns(0.1, 12)
    points = pose.to_world(ranges[:, None] * np.column_stack([np.cos(bearings), np.sin(bearings)]))
    return np.abs((np.abs(points) - HALVES).max(axis=1)).max()


def swept_bag(order=1, stated=1, stamp=0.0, clock=0.0, wheels=True, gyro=False):
    """`order` is the true sign of time along the rays, and `stated` that of `time_increment`."""
    messages, lags = [], SWEEP_S * (0.5 + order * np.linspace(-0.5, 0.5, len(BEARINGS)))
    for start in np.arange(0, 3, SWEEP_S):
        ranges = [to_wall(pose_at(start + lag), b) for lag, b in zip(lags, BEARINGS, strict=True)]
        increment = stated * SWEEP_S / (len(ranges) - 1)
        _, *scan = bags.scan(
            start + stamp, ranges, -math.pi, math.tau / 180, time_increment=increment
        )
        messages.append((start + SWEEP_S + 0.004 + clock, *scan))
    for time in np.arange(0, 3.1, 0.02):
        sent = [bags.odometry(time, pose_at(time))] if wheels else []
        sent += [bags.imu(time, angular_velocity={"z": 1.5})] if gyro else []
        messages += [(time + 0.002 + clock, *rest) for _, *rest in sent]
    return bags.write_bag(messages)


def errors_and_notes(path):
    with Bag(path, BagOptions()) as bag:
        scans = [reading for reading in bag.readings() if isinstance(reading, RangeScan)]
    return [off_the_walls(s, pose_at(s.time - bags.EPOCH)) for s in scans], " ".join(bag.notes())


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"order": -1, "stated": -1},
        {"stamp": SWEEP_S},
        {"stamp": SWEEP_S, "clock": -3.0},
        {"clock": 7.0},
    ],
)
def test_every_ray_of_a_bag_ends_on_a_wall(keys):
    errors, notes = errors_and_notes(swept_bag(**keys))
    assert (len(errors), max(errors) < 0.002, "allowed for" in notes) == (15, True, False)


@pytest.mark.parametrize(("order", "words"), [(-1, "reverse order"), (0, "no skew")])
def test_a_driver_that_misstates_the_order_is_found_out(order, words):
    errors, notes = errors_and_notes(swept_bag(order))
    assert (errors[0] > 0.2, max(errors[8:]) < 0.002, words in notes) == (True, True, True)


def test_a_gyro_undoes_the_turn_and_no_motion_is_said():
    errors, _ = errors_and_notes(bag := swept_bag(wheels=False, gyro=True))
    assert 0.01 < max(errors) < 0.07  # The robot goes 6 cm in half a sweep.
    bag.unlink()
    errors, notes = errors_and_notes(swept_bag(wheels=False))
    assert (min(errors) > 0.2, "skew in 15 of its scans" in notes) == (True, True)


@pytest.mark.parametrize(
    "laser", [{}, {"sweep_order": "reverse", "upside_down": True, "time_offset_s": -SWEEP_S}]
)
def test_the_simulator_renders_the_skew_that_the_rig_undoes(write, laser):
    mount = {"x_m": 0.3, "yaw_deg": 40}
    laser = laser | {"rate_hz": 5, "sweep_s": SWEEP_S, "noise_scale": 0, "mount": mount}
    legs = [{"duration_s": 1, "forward_m_s": 0.6, "turn_deg_s": turn} for turn in (80, -60)]
    keys = {"duration_s": 2, "world": ROOM, "robot": {"commands": legs}}
    keys |= {"sensors": {"odometry": {"rate_hz": 50, "noise_scale": 0}, "laser": laser}}
    scenario = write("room.toml", tomli_w.dumps(keys))

    def worst(**rig):
        robot = driftlab.simulate(scenario, overrides={"rig.laser": rig})
        scans = [reading for reading in robot.readings() if isinstance(reading, RangeScan)]
        poses = robot.truth().trajectory.at(np.array([s.time for s in scans]).clip(0, 2)).poses
        sensors = [Pose(*pose).compose(robot.rig.sensors["laser"].mount.pose) for pose in poses]
        assert (len(scans), sum(robot.dropped.values())) == (10, 0)
        return max(map(off_the_walls, scans, sensors))

    assert worst() < 0.003
    assert worst(sweep_s=0) > 0.2
