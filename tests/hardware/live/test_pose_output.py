"""The pose that goes back to the robot: by itself, over a pseudo-terminal, and to a mock node."""

import collections
import itertools
import math
import time
from pathlib import Path

import numpy as np
import pytest

import driftlab
from driftlab import Estimate, Health, Odometer, Odometry, Pose, Rig, Twist
from hardware.live import ros_link, ros_output, serial_link
from hardware.live.pose_output import PoseOutput
from tests.support.bags import STORES, filled, header, imu, link, odometry, tf, turned
from tests.support.live import ONWARD, RIG, Board, same_estimates

CURVE = Twist(1.0, 0.0, 0.5)


def on_the_curve(seconds):
    return Pose(2 * math.sin(seconds / 2), 2 - 2 * math.cos(seconds / 2), seconds / 2)


def output_after(steps, odometer, estimated_at, estimate, motion=CURVE):
    reports = []
    output = PoseOutput(Rig(sensors={"wheels": odometer}), reports.append)
    for step in range(1, steps + 1):
        if step == steps:
            output.correct(estimated_at, estimate)
        output.hear(Odometry(step / 10, "wheels", motion.times(0.1).arc(), 0.1))
    return reports


def test_a_late_estimate_is_carried_to_the_newest_calibrated_odometry():
    odometer, start = Odometer(distance_scale=2), Pose(3, -1, 2)
    *before, last = output_after(10, odometer, 0.63, Estimate(start), Twist(0.5, 0, 0.5))
    assert (last.time, last.age_s) == pytest.approx((1, 0.37))
    assert last.pose == pytest.approx(start.compose(on_the_curve(0.37)))
    assert (last.velocity, last.covariance) == (pytest.approx(CURVE), None)
    assert {(report.pose, report.health) for report in before} == {(None, Health.LOST)}


def test_its_covariance_is_that_of_samples(rng):
    odometer = Odometer(noise_per_metre={"forward_m": 0.1, "left_m": 0.02, "turn_rad": 0.01})
    start, covariance = Pose(3, -1, 1), np.diag([0.02, 0.01, 0.1]) ** 2
    report = output_after(5, odometer, 0.2, Estimate(start, covariance), Twist(1.0))[-1]
    starts = rng.multivariate_normal(start, covariance, 20_000)
    motions = rng.normal((0.3, 0, 0), np.sqrt(0.3) * np.array([0.1, 0.02, 0.01]), (20_000, 3))
    ends = [Pose(*a).compose(Pose(*b)) for a, b in zip(starts, motions, strict=True)]
    assert report.covariance == pytest.approx(np.cov(np.transpose(ends)), rel=0.06, abs=2e-5)


def test_an_old_estimate_is_lost_whatever_it_said():
    report = output_after(40, Odometer(), 0.5, Estimate(Pose(), 1e-4 * np.eye(3)))[-1]
    assert (report.health, report.reason) == (Health.LOST, "has no recent estimate")
    assert report.covariance[0, 0] > 1e4


def test_without_odometry_each_estimate_goes_out_once():
    reports = []
    output = PoseOutput(Rig(sensors={"gnss": driftlab.Gnss()}), reports.append)
    for stamp in 1, 1, 2:
        output.correct(stamp, Estimate(Pose(stamp)))
    output.fail(3)
    assert [(r.time, r.pose.x, r.reason) for r in reports] == [
        (1, 1, "is tracking"),
        (2, 2, "is tracking"),
        (3, 2, "has failed"),
    ]


@pytest.fixture
def board(write):
    write("rig.toml", RIG)
    write("onward.toml", ONWARD)
    made = Board()
    yield made
    made.unplug()


def test_the_line_has_the_present_pose_though_readings_are_held(board, cli):
    keys = "duration_s=0.8", "rig.odometry.latency_s=0.2", "prior.start={x_m=1,y_m=2,yaw_deg=90}"
    assert (
        cli("onward.toml", "--publish", "--out", "out", *(f"--set={k}" for k in keys)).status == 0
    )
    assert board.speeds == []
    lines, track = np.array(board.poses), np.loadtxt("out/dead-reckoning.tum")
    assert np.isnan(lines[0, 1:4]).all()
    assert lines[0, 7] == 3
    stamps, x, y, yaw, *sigmas, _ = lines[lines[:, 7] == 0].T
    assert len(stamps) > 5
    # The board's wheels go one metre for each second of its clock.
    assert y == pytest.approx(2 + stamps - track[0, 0], abs=1e-3)
    assert (x, yaw) == (pytest.approx(1), pytest.approx(math.pi / 2, abs=1e-4))
    assert 0 < np.min(sigmas) < np.max(sigmas) < 0.3


@pytest.mark.slow
def test_poses_take_half_of_a_slow_link_at_most(board, monkeypatch):
    calls = itertools.count(1)  # By this clock, an odometry line comes every 10 ms.
    monkeypatch.setattr(serial_link, "steady_time", lambda: next(calls) / 100)
    keys = {"duration_s": 1, "source.devices.base.baud": 19_200}
    driftlab.run("onward.toml", overrides=keys, publish=True)
    assert 12 <= len(board.poses) <= 23  # 960 bytes a second, in lines of 50 to 70


@pytest.mark.slow
def test_a_lost_estimator_says_so_and_stops_the_robot_that_it_steers(board, caplog):
    class Doubter(driftlab.Estimator):
        consumes, is_lost = (driftlab.Odometry,), False

        def update(self, reading):
            self.is_lost |= board.is_moving()

        def estimate(self):
            return Estimate(Pose(), health=Health.LOST if self.is_lost else Health.TRACKING)

    keys = {"duration_s": 1.5, "robot": {"route": {"waypoints_m": [[9, 0]]}, "steer_by": "Doubter"}}
    both = ["dead-reckoning", Doubter]
    driftlab.run("onward.toml", estimators=both, overrides=keys, drive=True, publish=True)
    assert [code for code, _ in itertools.groupby(line[7] for line in board.poses)] == [3, 0, 3]
    assert (max(board.speeds), board.speeds[-10:]) == (0.3, [0] * 10)
    assert "told to stop: Doubter is lost" in caplog.text


def test_only_a_live_robot_takes_a_pose(cli):
    assert cli("slam-loop", "--publish").is_refusal("--publish", "live robot")


ORIGIN = Pose(40, -7, 2)  # Where the robot's own odometry happens to have it at time 0.
STORE = STORES[2]


@pytest.fixture
def ros_robot(monkeypatch, write):
    """A mock node, since the wheels of rclpy have no tf. It runs at five times real time."""

    class Node:
        extra = staticmethod(lambda t: [])

        def __init__(self, name):
            self.topics, self.clock = set(), (1 + k / 20 for k in itertools.count())
            self.unsubscribe, self.close = self.topics.remove, self.topics.clear
            self.now = time.time

        def sent_at(self, t):
            stated = odometry(t, ORIGIN.compose(on_the_curve(t)), header=header(t, "wheels"))
            return [stated, tf("base", "laser"), *self.extra(t)]

        def offered(self):
            return {topic: kind for _, topic, kind, _ in self.sent_at(1)}

        def subscribe(self, topic, kind):
            self.topics.add(topic)
            return topic

        def publisher(self, topic, kind, is_latched=False):
            def publish(content):
                self.heard[topic].append(STORE.deserialize_cdr(content, kind))

            return collections.namedtuple("Publisher", "publish")(publish)

        def receive(self, seconds):
            time.sleep(0.01)
            return [
                (topic, bytes(STORE.serialize_cdr(filled(STORE, kind, keys), kind)))
                for _, topic, kind, keys in self.sent_at(next(self.clock))
                if topic in self.topics
            ]

    Node.heard = collections.defaultdict(list)
    monkeypatch.setattr(ros_link, "Node", Node)
    monkeypatch.setattr(ros_link, "_SETTLED_S", 0.1)
    for module in ros_link, ros_output:
        monkeypatch.setattr(module, "is_installed", lambda kind: True)
    write("robot.toml", 'devices.ros.kind = "ros2"')
    return Node


def planar(position, quaternion):
    return Pose(position.x, position.y, 2 * math.atan2(quaternion.z, quaternion.w))


def seconds_of(message):
    return message.header.stamp.sec % 1000 + message.header.stamp.nanosec / 1e9


def published(estimator="dead-reckoning", seconds=2, **options):
    keys = {"duration_s": seconds} | options.pop("overrides", {})
    return driftlab.replay("robot.toml", estimator, publish=True, overrides=keys, **options)


@pytest.mark.parametrize("mount", [{}, {"x_m": 0.3, "yaw_deg": 90}])
def test_map_to_odom_and_the_robots_own_odometry_give_the_pose(ros_robot, mount):
    published(start=(1, 2, 0.5), map="office", overrides={"rig.odometry.mount": mount})
    poses, links = ros_robot.heard["/driftlab/odometry"], ros_robot.heard["/tf"]
    offset = Pose(mount.get("x_m", 0), 0, math.radians(mount.get("yaw_deg", 0)))
    assert len(poses) == len(links) > 10
    for message, (one,) in zip(poses, (m.transforms for m in links), strict=True):
        assert (one.header.frame_id, one.child_frame_id) == ("map", "wheels")
        assert (message.header.frame_id, message.child_frame_id) == ("map", "base")
        stated = ORIGIN.compose(on_the_curve(seconds_of(one) - seconds_of(header_at_zero())))
        by_tf = planar(one.transform.translation, one.transform.rotation).compose(stated)
        pose = planar(message.pose.pose.position, message.pose.pose.orientation)
        assert pose.compose(offset).motion_to(by_tf) == pytest.approx((0, 0, 0), abs=1e-5)
    ((grid,), office) = ros_robot.heard["/map"], driftlab.load_map("office").occupancy
    assert (grid.data.reshape(grid.info.height, grid.info.width) == office.cells).all()
    statuses = [message.status[0] for message in ros_robot.heard["/diagnostics"]]
    assert [(s.level, s.message) for s in statuses[:2]] == [
        (2, "dead-reckoning has no position"),
        (0, "dead-reckoning is tracking"),
    ]


def header_at_zero():
    return filled(STORE, "nav_msgs/msg/Odometry", {"header": header(0, "")})


def test_tf_is_left_to_a_localizer_that_is_there_already(ros_robot, caplog):
    ros_robot.extra = staticmethod(lambda t: [link(t, "map", "wheels", (0, 0, 0))])
    published(seconds=1)
    assert (bool(ros_robot.heard["/driftlab/odometry"]), ros_robot.heard["/tf"]) == (True, [])
    assert "/tf is not published, since another node places the frame 'wheels'" in caplog.text


def test_a_map_of_scans_is_published_where_none_was_given(ros_robot):
    class Mapper(driftlab.Estimator):
        consumes = (driftlab.Odometry,)

        def update(self, reading):
            pass

        def estimate(self):
            wall = np.column_stack([np.full(41, 2.02), np.linspace(-1, 1, 41)])
            return Estimate(Pose(), scans=[driftlab.PlacedScan(Pose(), wall)])

    published(Mapper)
    (grid,) = ros_robot.heard["/map"]
    columns = np.nonzero(grid.data.reshape(grid.info.height, -1) == 100)[1]
    walls = grid.info.origin.position.x + (columns + 0.5) * grid.info.resolution
    assert (len(walls) > 30, walls) == (True, pytest.approx(2.02, abs=0.05))


@pytest.mark.slow
def test_an_initial_pose_is_obeyed_and_its_recording_repeats_that(ros_robot, caplog):
    def given(frame, x):
        pose = {"position": {"x": x, "y": 30}, "orientation": turned(1, 0, 0)}
        keys = {"header": header(9e5, frame), "pose": {"pose": pose}}
        return 0, "/initialpose", "geometry_msgs/msg/PoseWithCovarianceStamped", keys

    waiting = [given("map", 20), given("map", math.nan), given("odom", 50)]

    def extra(t):
        turning = imu(t, angular_velocity={"z": 0.5}, linear_acceleration={"z": 9.81})
        is_due = waiting and len(ros_robot.heard["/driftlab/odometry"]) > 30
        return [turning, *([waiting.pop()] if is_due else [])]

    ros_robot.extra = staticmethod(extra)
    result = published("fusion", seconds=4, out="out")
    for track in result.tracks.values():
        jump = np.argmax(track.poses[:, 1] > 20)
        assert (track.error, track.smoothed) == (None, None)
        assert track.poses[jump] == pytest.approx([20, 30, 1], abs=0.11)
        assert track.covariances[jump, 0, 0] == pytest.approx(0.25, rel=0.1)
    assert ros_robot.heard["/driftlab/odometry"][-1].pose.pose.position.y > 30
    assert "is in the frame 'odom'" in caplog.text
    assert "out of range" in caplog.text
    assert same_estimates(result, driftlab.replay(Path("out")))
