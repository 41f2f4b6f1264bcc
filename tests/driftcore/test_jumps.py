"""Resets and jumps of accumulated odometry, against the path that was really driven."""

import math

import numpy as np
import pytest

from driftcore.geometry.planar import Pose, Twist
from driftcore.sensors import Odometry
from driftcore.sensors.odometry import PoseSteps
from hardware.logs.formats import open_log

CIRCLE = Twist(0.6, 0.0, 0.4)


def driven(twists, start=(0, 0, 0), period=0.1):
    poses = [Pose(*start)]
    for twist in twists[1:]:
        poses.append(poses[-1].compose(twist.times(period).arc()))
    return poses


def end_of(steps):
    pose = Pose()
    for step in steps:
        if isinstance(step, Odometry):
            pose = pose.compose(step.motion)
    return pose


def followed(poses, twists=None, times=None):
    steps = PoseSteps("odometry")
    times = np.arange(len(poses)) / 10 if times is None else times
    return end_of(map(steps.to, times, poses, twists or [None] * len(poses)))


def with_jump(poses, at, jump):
    return poses[:at] + [
        poses[at].compose(jump).compose(poses[at].motion_to(p)) for p in poses[at:]
    ]


@pytest.mark.parametrize("at", [1, 3, 40])
@pytest.mark.parametrize(
    ("jump", "needs_twist"),
    [
        ((300, 0, 0), False),
        ((0.4, 0, 0), False),
        ((0, -0.15, 0), False),
        ((0, 0, -0.3), False),
        ((0, 0.05, 0), True),
        ((0, 0, -0.12), True),
    ],
)
def test_a_jump_of_any_size_is_taken_out(caplog, at, jump, needs_twist):
    true = driven(twists := [CIRCLE] * 60, (3, 4, 1))
    poses = with_jump(true, at, Pose(*jump))
    assert followed(poses, twists) == pytest.approx(true[0].motion_to(true[-1]), abs=1e-6)
    if not needs_twist and at > 1:
        assert followed(poses) == pytest.approx(true[0].motion_to(true[-1]), abs=1e-6)
    assert f"at {at / 10:.2f} s" in caplog.text


@pytest.mark.parametrize(("period", "speed"), [(0.1, 0.02), (0.02, 1.0), (1.0, 0.1), (0.1, 25.0)])
def test_a_reset_is_taken_out_whatever_the_rate_and_speed(caplog, period, speed):
    true = driven([Twist(speed, 0, 0.02)] * 40, period=period)
    poses = true[:20] + [true[20].motion_to(pose) for pose in true[20:]]
    assert followed(poses, times=period * np.arange(40)) == pytest.approx(true[-1], abs=1e-6)
    assert len(caplog.records) == 1


def test_a_jump_just_after_a_stop_is_known_by_the_twist():
    true = driven(twists := [CIRCLE] * 20 + [Twist()] * 20)
    assert followed(with_jump(true, 30, Pose(0.3)), twists) == pytest.approx(true[-1], abs=1e-6)


def test_one_stray_pose_and_a_twist_that_jumps_with_its_pose():
    true = driven(twists := [CIRCLE] * 40)
    assert followed([*true[:20], Pose(2, 2, 2), *true[21:]]) == pytest.approx(true[-1], abs=1e-6)
    twists[20] = Twist(10.6, 0, 0.4)
    assert followed(with_jump(true, 20, Pose(1)), twists) == pytest.approx(true[-1], abs=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_sudden_starts_lost_messages_stalls_and_uneven_stamps_are_motion(caplog, seed):
    rng = np.random.default_rng(seed)
    twists = [Twist(*t) for t in np.repeat(rng.uniform(-3, 3, (12, 3)) * (1, 0, 1), 20, axis=0)]
    twists[100:130] = [Twist()] * 30
    true = driven(twists)
    poses = [*true[:50], *[true[49]] * 4, *true[54:]]
    kept = [k for k in range(240) if not 165 < k < 175]
    times = np.array(kept) / 10 + rng.uniform(0, 0.04, len(kept))
    for stated in None, [twists[k] for k in kept], [Twist()] * len(kept):
        assert followed([poses[k] for k in kept], stated, times) == pytest.approx(true[-1])
    assert not caplog.records


def test_a_twist_is_integrated_until_the_pose_moves(caplog):
    true = driven(twists := [CIRCLE] * 40)
    assert followed(true[:1] * 5 + true[5:], twists) == pytest.approx(true[-1])
    assert followed([Pose()] * 40, [Twist(0.001, 0, 0.01)] * 40) == Pose()
    assert not caplog.records
    assert followed([Pose(1, 2, 3)] * 40, twists) == pytest.approx(true[-1])
    assert followed([Pose(0, 0, p.yaw) for p in true], twists) == pytest.approx(true[-1])
    assert caplog.text.count("the twist is integrated") == 2
    assert followed(true[:10] + true[9:10] * 30, twists) == pytest.approx(true[9])
    assert "the pose is believed" in caplog.text


@pytest.mark.parametrize("kind", ["table", "carmen", "wheels"])
def test_every_kind_of_log_is_rid_of_a_reset(write, caplog, kind):
    true = driven([Twist(0.5, 0, 0)] * 40)
    rows = [(1 + k / 10, pose.x - (k >= 20)) for k, pose in enumerate(true)]
    head, line = {
        "table": ("t,x,y,yaw\n", "{0},{1},0,0\n"),
        "carmen": ("", "ODOM {1} 0 0 0 0 0 {0} host {0}\n"),
        "wheels": ("t,left,right\n", "{0},{1},{1}\n"),
    }[kind]
    source = open_log(write("log.csv", head + "".join(line.format(*r) for r in rows)), {}, "test")
    source.rig = source.rig.overridden({"odometry": {"track_m": 0.4}}, "test")
    assert end_of(source.readings()) == pytest.approx(true[-1], abs=1e-6)
    assert "leaps 1 m" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("carmen-mit-csail/mit-csail.clf", {}),
        ("uwb-labyrinth/odometry.csv", {}),
        ("ros2-turtlebot3-polito", {}),
        ("comma2k19/wheels.csv", {"track_m": 1.6}),
    ],
)
def test_real_odometry_has_no_jump(data, caplog, name, keys):
    """These stall and catch up, turn abruptly, have a wild twist, and start at speed."""
    with open_log(data(name), {}, "test") as source:
        source.rig = source.rig.overridden({"odometry": keys}, "test")
        assert math.hypot(*end_of(source.readings())[:2]) > 0
    assert "leaps" not in caplog.text
    assert "twist" not in caplog.text
