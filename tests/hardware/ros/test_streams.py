"""Which messages of a bag feed which sensor, and why the others do not."""

import functools
import itertools
import json
import math
import operator
from time import sleep

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from driftcore.geometry.planar import Pose, Twist
from hardware.live import ros_link
from hardware.logs.formats import open_log
from tests.support.bags import (
    EPOCH,
    STORES,
    cloud,
    filled,
    header,
    imu,
    link,
    odometry,
    scan,
    tf,
    turned,
    write_bag,
)

TIMES = [1 + k / 10 for k in range(11)]
TWIST = {"linear": {"x": 0.6}, "angular": {"z": 0.4}}
END = 1.5 * math.sin(0.4), 1.5 * (1 - math.cos(0.4)), 0.4
CAMERA_YAML = f"""
T_BS: {{data: {np.eye(4).ravel().tolist()}}}
resolution: [32, 32]
intrinsics: [50, 50, 16, 16]
"""


def opened(messages, name="run.bag", rig=None, **topics):
    source = open_log(write_bag(messages, name), {"topics": topics}, "test")
    source.rig = source.rig.overridden(rig or {}, "test")
    return source, list(source.readings())


def end_of(readings):
    return functools.reduce(Pose.compose, (r.motion for r in readings if r.sensor == "odometry"))


def at(time):
    return Twist(0.6, 0, 0.4).times(time).arc()


def message(time, topic, kind, frame, **keys):
    package, name = kind.split("/")
    return time, topic, f"{package}/msg/{name}", {"header": header(time, frame), **keys}


def twist(time, topic, frame="base_link"):
    return message(time, topic, "geometry_msgs/TwistStamped", frame, twist=TWIST)


def pose(time, topic, frame):
    x, y, yaw = at(time)
    place = {"position": {"x": x, "y": y}, "orientation": turned(yaw, 0, 0)}
    return message(time, topic, "geometry_msgs/PoseStamped", frame, pose=place)


@pytest.mark.parametrize(
    ("fixed", "odom", "base"),
    [
        ("map", "odom", "base_link"),
        ("/map", "/odom_combined", "/base_footprint"),
        ("map", "r2/odom", "r2/base_link"),
        ("site", "start", "cart"),
    ],
)
def test_odometry_on_tf_is_the_link_that_carries_the_sensors(caplog, fixed, odom, base):
    messages = [tf(base, "laser", x=0.3), scan(1)]
    for t in TIMES:
        messages += [link(t, fixed, odom, (t, 0, 0)), link(t, odom, base, at(t))]
        messages += [link(t, base, "wheel", (0, 1, t)), link(t, "r1/odom", "r1/base", (t, t, 0))]
    source, readings = opened(messages)
    assert end_of(readings) == pytest.approx(END, abs=1e-6)
    assert source.rig.sensors["laser"].mount.x_m == 0.3
    assert ("took /tf@start:cart" in caplog.text) == bool(caplog.text) == (odom == "start")


def test_a_link_from_the_map_is_no_odometry_but_may_be_chosen_as_the_truth():
    messages = [imu(1)] + [link(t, "map", "base_link", (t, 0, 0)) for t in TIMES]
    source, _ = opened(messages, "sqlite", truth="/tf@base_link")
    assert [*source.rig.sensors] == ["imu"]
    assert source.truth().trajectory.poses[:, 0] == pytest.approx(TIMES)


@pytest.mark.parametrize(
    "form",
    [
        lambda t: odometry(t, twist={"twist": TWIST}),
        lambda t: (*odometry(t)[:3], {"header": header(t, "odom"), "twist": {"twist": TWIST}}),
        lambda t: odometry(t, (math.nan, math.nan, 0), twist={"twist": TWIST}),
        lambda t: twist(t, "/wheel/velocity"),
        lambda t: message(
            t, "/twist", "geometry_msgs/TwistWithCovarianceStamped", "", twist={"twist": TWIST}
        ),
        lambda t: pose(t, "/pose", "odom"),
        lambda t: message(
            t,
            "/vehicle/state",
            "ackermann_msgs/AckermannDriveStamped",
            "base_link",
            drive={"speed": 0.6, "steering_angle": math.atan(1 / 1.5)},
        ),
    ],
    ids=["frozen", "zeros", "nan", "twist", "covariance", "pose", "ackermann"],
)
def test_odometry_from_a_twist_a_pose_or_a_steered_speed(form):
    messages = [form(t) for t in TIMES] + [twist(1, "/cmd"), twist(1, "/vel", "gps")]
    _, readings = opened(messages, "sqlite", {"odometry": {"wheelbase_m": 1.0}})
    assert end_of(readings) == pytest.approx(END, abs=1e-6)


def test_a_refusal_says_why_each_stream_was_no_use_and_its_advice_works(cli):
    messages = [(0, "/mood", "my_robot/msg/Mood", {}), image("/eye/image", "eye")]
    for t in TIMES:
        messages += [twist(t, "/cmd_vel"), pose(t, "/amcl_pose", "map")]
        messages += [link(t, "map", "base_link", at(t))]
    words = "replay", write_bag(messages), "--estimator", "dead-reckoning"
    refusal = cli(*words).err.splitlines()[-1]
    for clause in (
        "/mood (Mood): holds no reading",
        "/eye/image (Image): has no CameraInfo",
        "/cmd_vel (TwistStamped): seems to be a command",
        "/amcl_pose (PoseStamped): is not named as odometry",
        "/tf@map:base_link (TFMessage): does not lead from odom",
    ):
        assert clause in refusal
    for advice in refusal.split("--set ")[1:]:
        assert cli(*words, "--set", advice.partition(")")[0], "--out", "out").status == 0
        assert np.loadtxt("out/dead-reckoning.tum")[-1, 1:3] == pytest.approx(END[:2], abs=1e-4)
    found = json.loads(cli("inspect", words[1], "--json").out)["channels"]
    assert "command" in next(c["reason"] for c in found if c["name"] == "/cmd_vel")


@pytest.mark.parametrize(
    ("files", "clauses"),
    [
        (
            {"log.csv": "t,heading,gyro_x,gyro_y,volts\n1,0,0,0,9\n2,0,0,0,9\n"},
            ["gyro_y (column): would give IMU samples beside a column of gyro_z", "volts (column)"],
        ),
        ({"log.clf": "ODOM 0 0 0 0 0 0 1 h 1\nSONAR 1 2 1 h 1\n"}, ["SONAR (message): holds no"]),
        (
            {"seq/cam0/data.csv": "", "seq/lidar/0.bin": "", "seq/imu0/data.csv": "1,0,0,0,0,0,9\n"}
            | {"seq/cam0/sensor.yaml": CAMERA_YAML},
            ["cam0 (folder): has no frames", "lidar (folder): holds no"],
        ),
        ({"a/a.csv": "t,volts\n1,9\n", "a/b.csv": "amps\n1\n"}, ["a.csv", "b.csv (file): has no"]),
    ],
)
def test_a_refusal_of_any_other_log_names_what_was_there(cli, write, files, clauses):
    for name, text in files.items():
        write(name, text)
    err = cli("replay", name.partition("/")[0], "--estimator", "scan-fusion").err
    assert all(clause in err.splitlines()[-1] for clause in clauses), err


def two_lasers(rear_from=0):
    messages = [odometry(1), tf("base", "front", x=0.2), tf("base", "rear", x=-0.2)]
    messages += [scan(t, [1, 1], header=header(t, "front")) for t in range(1, 60, 2)]
    return messages + [scan(t, [2, 2], header=header(t, "rear")) for t in range(rear_from, 60, 2)]


def mounts_and_ranges(source, readings):
    scans = (r for r in readings if r.sensor != "odometry")
    return {(r.sensor, source.rig.sensors[r.sensor].mount.x_m, r.ranges[0]) for r in scans}


def test_the_frames_of_one_topic_are_found_chosen_or_declared(write):
    both = {("laser", 0.2, 1), ("laser_rear", -0.2, 2)}
    assert mounts_and_ranges(*opened(two_lasers())) == both
    assert mounts_and_ranges(*opened(two_lasers(), "b.bag", laser="scan@rear")) == {
        ("laser", -0.2, 2)
    }
    rig = """
        devices.log = { kind = "bag", path = "run.bag" }
        sensors = { odometry = {}, laser_rear = { kind = "laser" }, laser = {} }
    """
    source = open_log(write("rig.toml", rig), {}, "test")
    assert mounts_and_ranges(source, list(source.readings())) == both


def test_a_frame_that_begins_late_is_never_taken_for_the_first(caplog):
    source, readings = opened(two_lasers(rear_from=50))
    assert mounts_and_ranges(source, readings) == {("laser", 0.2, 1)}
    assert "5 messages on /scan" in "".join(source.notes())
    assert caplog.text.endswith("--set source.topics.laser_2=/scan@rear\n")
    found = mounts_and_ranges(*opened(two_lasers(rear_from=50), "b.bag", laser_2="/scan@rear"))
    assert found == {("laser", 0.2, 1), ("laser_2", -0.2, 2)}


def test_two_odometers_on_one_topic_are_not_mixed(caplog):
    messages = [odometry(t, at(t)) for t in TIMES]
    messages += [odometry(t, (9, t, 0), header=header(t, "map")) for t in TIMES]
    assert end_of(opened(messages, "sqlite")[1]) == pytest.approx(END, abs=1e-6)
    assert "and not /odom@map:base" in caplog.text


def test_the_last_static_transform_holds_even_over_a_later_one_on_tf():
    links = [link(t, "base", "laser", (x, 0, 0), "/tf_static") for t, x in ((0, 1), (99, 2))]
    source, _ = opened([odometry(1), scan(1), *links, link(100, "base", "laser", (3, 0, 0))])
    assert source.rig.sensors["laser"].mount.x_m == 2


@pytest.mark.parametrize("most", [math.inf, 3e38, 0])
def test_a_laser_that_states_no_greatest_range_keeps_its_far_returns(most):
    source, (seen,) = opened([scan(1, [0.05, 25, 90, math.inf], range_max=most)])
    laser = source.rig.sensors["laser"]
    assert seen.returns(laser.min_range_m, laser.max_range_m)[0].tolist() == [25, 90]


def image(topic, frame):
    keys = {"width": 16, "height": 16, "step": 16, "encoding": "mono8", "data": [0] * 256}
    return message(1, topic, "sensor_msgs/Image", frame, **keys)


@pytest.mark.parametrize(
    ("infos", "taken"),
    [
        ([("/rear/camera_info", "rear")], None),
        ([("/rear/camera_info", "")], None),
        ([("/camera_info", "rear")], None),
        ([("/front/camera_info", "rear")], None),
        ([("/camera_info", "")], 0),
        ([("/front/camera_info", "front_link")], 0),
        ([("/rear/camera_info", "rear"), ("/lenses/a", "front")], 1),
        ([("/front/camera_info", "rear"), ("/front/camera_info", "front")], 1),
        ([("/other/camera_info", "front"), ("/front/camera_info", "front")], 1),
    ],
)
def test_a_lens_belongs_to_the_camera_with_its_frame_or_namespace(infos, taken):
    messages = [image("/front/image", "front"), image("/front/image", "rear")]
    for k, (topic, frame) in enumerate(infos):
        lens = {"width": 16, "height": 16, "k": [50 + k, 0, 1, 0, 50, 1, 0, 0, 1]}
        messages.append(message(1, topic, "sensor_msgs/CameraInfo", frame, **lens))
    source, readings = opened(messages, camera="/front/image@front")
    focals = [camera.focal_px[0] for camera in source.rig.sensors.values()]
    assert (focals, len(readings)) == (([], 0) if taken is None else ([50 + taken], 1))


def test_of_two_cameras_the_one_with_a_lens_is_taken():
    lens = {"width": 16, "height": 16, "k": [50, 0, 1, 0, 50, 1, 0, 0, 1]}
    info = message(1, "/front/camera_info", "sensor_msgs/CameraInfo", "front", **lens)
    source, _ = opened([image("/a/image", "a"), image("/front/image", "front"), info])
    assert [channel.use for channel in source.channels()] == [None, "lens", "camera"]


@pytest.mark.parametrize("mark", [0, -1])
@pytest.mark.parametrize(
    "topics", [("/cam/gyro/sample", "/cam/accel/sample"), ("/imu_b", "/imu_a")]
)
def test_a_gyro_and_an_accelerometer_on_two_topics_are_one_imu(caplog, mark, topics):
    absent = [mark] + [0] * 8
    messages = [tf("base_link", "gyro"), tf("gyro", "accel", angles=(math.pi / 2, 0, 0))]
    for t in np.arange(100, 120) / 100:
        keys = {"angular_velocity": {"z": t}, "linear_acceleration_covariance": absent}
        messages.append(message(t, topics[0], "sensor_msgs/Imu", "gyro", **keys))
    for t in np.arange(0.99, 1.2, 0.016):
        keys = {"linear_acceleration": {"x": t, "z": 9.8}, "angular_velocity_covariance": absent}
        messages.append(message(t, topics[1], "sensor_msgs/Imu", "accel", **keys))
    source, samples = opened(messages)
    assert ([*source.rig.sensors], len(samples), caplog.text) == (["imu"], 20, "")
    for sample in samples:
        t = sample.time - EPOCH
        assert [*sample.rate, *sample.force] == pytest.approx([0, 0, t, 0, t, 9.8], abs=1e-4)


def test_of_several_echoes_the_nearest_in_range_counts_and_a_sonar_must_be_chosen():
    rays = [{"echoes": echoes} for echoes in ([3, 2], [], [0, math.nan, 4])]
    keys = {"ranges": rays, "angle_increment": 0.5, "range_min": 0.1, "range_max": 9}
    echoes = message(1, "/echoes", "sensor_msgs/MultiEchoLaserScan", "laser", **keys)
    sonar = message(2, "/sonar", "sensor_msgs/Range", "sonar", range=1.5, max_range=4)
    _, (seen,) = opened([echoes, sonar])
    assert (seen.ranges.tolist(), seen.bearings.tolist()) == ([2, math.inf, 4], [0, 0.5, 1])
    for name in "ros1.bag", "sqlite":
        source, (ping,) = opened([sonar], name, laser="/sonar")
        assert ping.ranges.tolist() == [1.5]
        assert source.rig.sensors["laser"].max_range_m == pytest.approx(4, abs=1e-3)


@pytest.mark.parametrize("angles", [(0, 0, 0), (1, 0.3, 0), (0, 0, math.pi)])
def test_a_3d_cloud_gives_the_walls_and_not_the_floor_or_the_ceiling(angles):
    bearings = np.radians(np.arange(-170, 180, 10))
    rings = (3, 0.0), (3, 0.1), (5, 0.05), (1, -0.5), (2, 1.5), (0, 0), (math.nan, 0)
    points = np.array([(r * math.cos(b), r * math.sin(b), z) for r, z in rings for b in bearings])
    mount = tf("base_link", "laser", angles=angles)
    mount[3]["transforms"][0]["transform"]["translation"]["z"] = 0.5
    own = Rotation.from_euler("ZYX", angles).inv().apply(points)
    others = cloud(1, own, "map", "/a"), cloud(1, own, "eye", "/depth")
    source, (seen,) = opened([mount, cloud(1, own, padding=4), *others])
    assert seen.ranges == pytest.approx([3] * 35, abs=1e-5)
    in_body = (seen.bearings + source.rig.sensors["laser"].mount.pose.yaw + math.pi) % math.tau
    assert np.sort(in_body) - math.pi == pytest.approx(bearings, abs=1e-5)


@pytest.mark.parametrize(("package", "name"), [("gps_common", "run.bag"), ("gps_msgs", "sqlite")])
def test_a_gps_fix(package, name):
    def fix(time, status, **keys):
        keys |= {"place": [48.5, -11.25, 500], "status": {"status": status, "prn": [3, 7]}}
        return message(time, "/gps", f"{package}/GPSFix", "gps", **keys)

    stated = {"covariance": np.eye(3) * 4, "covariance_type": 2}
    _, fixes = opened([fix(1, 19, **stated), fix(2, 33, err_horz=4.895), fix(3, -1)], name)
    assert {(f.latitude_deg, f.longitude_deg, f.altitude) for f in fixes} == {(48.5, -11.25, 500)}
    assert [f.status for f in fixes] == [2, 1, -1]
    assert [f.accuracy for f in fixes] == pytest.approx([2, 2, math.nan], abs=1e-3, nan_ok=True)


def test_nmea_sentences_are_fixes_on_the_bags_clock(caplog):
    def sentence(time, body):
        text = f"${body}*{functools.reduce(operator.xor, body.encode()):02X}"
        return message(time, "/nmea", "nmea_msgs/Sentence", "gps", sentence=text)

    messages = []
    for k in 1, 2, 3:
        messages += [sentence(k, f"GPGGA,12000{k},4830.0,N,01115.0,W,1,8,1,500,M,0,M,,")]
        messages += [sentence(k, "GPGSV,1,1,00")]
    _, fixes = opened(messages)
    assert [f.time - EPOCH for f in fixes] == pytest.approx([1, 2, 3], abs=1e-5)
    assert ({(f.latitude_deg, f.longitude_deg) for f in fixes}, caplog.text) == (
        {(48.5, -11.25)},
        "",
    )


def test_a_live_robot_is_understood_as_its_bag_would_be(monkeypatch, write):
    """The node is a mock, since the wheels of rclpy have no tf."""

    def sent_at(t):
        gyro, accel = {"angular_velocity": {"z": 0.4}}, {"linear_acceleration": {"z": 9.8}}
        return [
            *(tf("base_link", frame, x) for frame, x in (("front", 0.2), ("rear", -0.2))),
            link(t, "odom", "base_link", at(t)),
            *(scan(t, [r, r], header=header(t, f)) for f, r in (("front", 1), ("rear", 2))),
            message(t, "/gyro", "sensor_msgs/Imu", "base_link", **gyro),
            message(t, "/accel", "sensor_msgs/Imu", "base_link", **accel),
            twist(t, "/cmd_vel"),
        ]

    class Node:
        def __init__(self, name):
            self.topics, self.clock = set(), itertools.count(1, 0.02)
            self.unsubscribe, self.close = self.topics.remove, self.topics.clear

        def offered(self):
            return {topic: kind for _, topic, kind, _ in sent_at(0)}

        def subscribe(self, topic, kind):
            assert topic != "/cmd_vel"
            self.topics.add(topic)
            return topic

        def receive(self, seconds):
            sleep(0.02)
            store, sent = STORES[2], sent_at(next(self.clock))
            return [
                (topic, bytes(store.serialize_cdr(filled(store, kind, keys), kind)))
                for _, topic, kind, keys in sent
                if topic in self.topics
            ]

    monkeypatch.setattr(ros_link, "Node", Node)
    monkeypatch.setattr(ros_link, "is_installed", lambda kind: True)
    monkeypatch.setattr(ros_link, "_SETTLED_S", 0.1)
    with open_log(write("robot.toml", 'devices.ros.kind = "ros2"'), {}, "test") as robot:
        readings = list(itertools.islice(robot.readings(), 20))
    last = {reading.sensor: reading for reading in readings}
    scans = [last["laser"], last["laser_rear"]]
    assert mounts_and_ranges(robot, scans) == {("laser", 0.2, 1), ("laser_rear", -0.2, 2)}
    assert last["odometry"].motion == pytest.approx(at(0.02), abs=1e-6)
    assert [*last["imu"].rate, *last["imu"].force] == pytest.approx([0, 0, 0.4, 0, 0, 9.8])
