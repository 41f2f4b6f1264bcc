"""One drive with two lasers, written in ways that mean the same, gives one path."""

import functools
import math

import numpy as np
import pytest

import driftlab
from driftcore.geometry.planar import Pose, Twist
from tests.support.bags import cloud, header, link, odometry, scan, tf, write_bag

START = Pose(5, 2, 0)
CIRCLE = Twist(0.6, 0, 0.4)
MOUNTS = Pose(0.2, 0, 0), Pose(-0.2, 0, math.pi)
BEARINGS = np.radians(np.arange(-119, 120, 2.0))
STEPS = 30
PLAIN = {
    "storage": "run.bag",
    "odometry": "topic",
    "topics": ("/scan_front", "/scan_rear"),
    "frames": ("odom", "base_link", "front", "rear"),
    "rays": "upright",
    "delay_s": 0.0,
    "origin": (0, 0, 0),
    "break": None,
}
REWRITES = {
    "storage": ["run.bag", "sqlite", "mcap"],
    "odometry": ["topic", "tf", "twist"],
    "topics": [PLAIN["topics"], ("/scan", "/scan"), ("/r1/lidar_b", "/r1/lidar_a/scan")],
    "frames": [PLAIN["frames"], ("r1/odom", "r1/base_footprint", "r1/b", "r1/a"), tuple("owxy")],
    "rays": ["upright", "upside down", "backward", "cloud", "echoes"],
    "delay_s": [0.0, 0.3, 1.0],
    "origin": [(0, 0, 0), (-40, 7, 3)],
    "break": [None, "reset", "jump"],
}


def true_pose(step):
    return START.compose(CIRCLE.times(step / 10).arc())


def ranges_from(pose):
    """In an empty room of 10 m by 7 m."""
    rays = np.column_stack([np.cos(pose.yaw + BEARINGS), np.sin(pose.yaw + BEARINGS)])
    return np.min((np.where(rays > 0, (10, 7), 0) - pose[:2]) / rays, axis=1)


def laser_message(form, time, ranges, topic, frame):
    first, step = BEARINGS[0], BEARINGS[1] - BEARINGS[0]
    if form == "cloud":
        points = np.column_stack([np.cos(BEARINGS), np.sin(BEARINGS), 0 * BEARINGS])
        return cloud(time, points * ranges[:, None], frame, topic)
    rays = {"upside down": (ranges, -first, -step), "backward": (ranges[::-1], -first, -step)}
    sent = scan(time, *rays.get(form, (ranges, first, step)), topic, header=header(time, frame))
    if form == "echoes":
        echoes = [{"echoes": [r, r + 1]} for r in ranges]
        return *sent[:2], "sensor_msgs/msg/MultiEchoLaserScan", sent[3] | {"ranges": echoes}
    return sent


def path_of(way, rng):
    odom, base, *lasers = way["frames"]
    roll = math.pi * (way["rays"] == "upside down")
    messages = [tf(base, f, m.x, (m.yaw, 0, roll)) for f, m in zip(lasers, MOUNTS, strict=True)]
    origin, twist = Pose(*way["origin"]), {"twist": {"linear": {"x": 0.6}, "angular": {"z": 0.4}}}
    for k in range(STEPS):
        time, driven = 1 + k / 10, START.motion_to(true_pose(k))
        if k == 15 and way["break"]:
            landing = (
                Pose()
                if way["break"] == "reset"
                else origin.compose(driven).compose(Pose(0, 0.4, 1))
            )
            origin = landing.compose(driven.inverse())
        pose = Pose() if way["odometry"] == "twist" else origin.compose(driven)
        if way["odometry"] == "tf":
            messages += [link(time, odom, base, pose), link(time, "map", odom, (k, 0, 0))]
        else:
            keys = {"header": header(time, odom), "child_frame_id": base, "twist": twist}
            messages.append(odometry(time, pose, **keys))
        if k:
            side = k % 2
            ranges = ranges_from(true_pose(k).compose(MOUNTS[side]))
            messages.append(
                laser_message(way["rays"], time, ranges, way["topics"][side], lasers[side])
            )
    delays = {topic: rng.uniform(0, way["delay_s"]) for topic in sorted({m[1] for m in messages})}
    bag = write_bag([(m[0] + delays[m[1]], *m[1:]) for m in messages], way["storage"])
    return driftlab.replay(bag, "scan-fusion", start=START).tracks["scan-fusion"]


@functools.cache
def plain_path():
    return path_of(PLAIN | {"storage": "plain.bag"}, np.random.default_rng(0))


def test_the_plain_bag_gives_the_true_path_from_both_lasers():
    track = plain_path()
    assert track.poses[-1] == pytest.approx(true_pose(STEPS - 1), abs=0.005)
    assert len(track.sensors) == 3


@pytest.mark.parametrize("seed", range(20))
def test_a_bag_that_is_rewritten_gives_the_same_path(seed):
    rng = np.random.default_rng(seed)
    way = {key: options[rng.integers(len(options))] for key, options in REWRITES.items()}
    track, plain = path_of(way, rng), plain_path()
    assert len(track.sensors) == 3, way
    assert track.times == pytest.approx(plain.times, abs=1e-5), way
    assert track.poses == pytest.approx(plain.poses, abs=1e-3), way
