"""Bags that rosbags writes from hand-built messages, and real ones."""

import json
import math
import shutil
import sqlite3
from collections import Counter
from pathlib import Path

import cv2
import numpy as np
import pytest
from rosbags import rosbag2

import driftlab
from hardware.logs.formats import open_log
from tests.support.bags import EPOCH, header, imu, odometry, scan, tf, write_bag


def opened(messages, name="run.bag", **options):
    source = open_log(write_bag(messages, name), options, "test")
    return source, list(source.readings())


@pytest.fixture(scope="module")
def office():
    """Eight seconds of a laser that looks all round from the robot's middle."""
    keys = {"duration_s": 8, "sensors.laser.mount": {}, "sensors.laser.fov_deg": 360}
    robot = driftlab.simulate("laser-office", overrides=keys | {"sensors.laser.beams": 720})
    readings = list(robot.readings())
    return readings, driftlab.Pose(*robot.truth().trajectory.poses[-1])


def office_end(office, name, rays, *more):
    pose, messages = driftlab.Pose(40, -7, 3), list(more)
    for reading in office[0]:
        if reading.sensor == "odometry":
            messages.append(odometry(reading.time, pose := pose.compose(reading.motion)))
        else:
            step = reading.bearings[1] - reading.bearings[0]
            messages.append(scan(reading.time, *rays(reading.ranges, reading.bearings[0], step)))
    result = driftlab.replay(write_bag(messages, name), "scan-fusion", start=(3, 2.5, math.pi / 2))
    return result.tracks["scan-fusion"].poses[-1], result.notes


@pytest.mark.parametrize("name", ["run.bag", "sqlite", "mcap"])
def test_each_storage_gives_the_true_path(office, name):
    end, _ = office_end(office, name, lambda *rays: rays)
    assert end == pytest.approx(office[1], abs=0.03)


@pytest.mark.parametrize(
    ("angles", "rays"),
    [
        ((0, 0, math.pi), lambda ranges, first, step: (ranges, -first, -step)),
        ((2, 0, 0), lambda ranges, first, step: (ranges, first - 2, step)),
        ((2, math.pi, 0), lambda ranges, first, step: (ranges, 2 - math.pi - first, -step)),
        ((0, 0, 0), lambda ranges, first, step: (ranges[::-1], first + 719 * step, -step)),
    ],
)
def test_a_laser_upside_down_turned_or_backward_gives_the_same_path(office, angles, rays):
    upright, _ = office_end(office, "upright.bag", lambda *rays: rays)
    links = tf("base", "tower", x=0.5), tf("tower", "laser", x=-0.5, angles=angles)
    assert office_end(office, "other.bag", rays, *links)[0] == pytest.approx(upright, abs=0.005)


def test_bad_ranges_empty_scans_and_changing_counts_are_masked_and_counted(office):
    counts = iter([720, 721, 719, 0] * 21)

    def spoilt(ranges, first, step):
        ranges = np.resize(ranges, next(counts))
        if len(ranges):
            ranges[10:70:10] = np.nan, np.inf, 0, -1, 65.533, 11.9
        return ranges, first, step

    end, notes = office_end(office, "run.bag", spoilt)
    assert end == pytest.approx(office[1], abs=0.04)
    assert int(next(note for note in notes if "no usable range" in note).split()[0]) >= 300


def test_among_several_topics_it_says_which_it_took_and_how_to_choose(cli):
    messages = [(0, "/mood", "my_robot/msg/Mood", {})]
    for k in range(1, 5):
        messages += [odometry(k, (k, 0, 0)), odometry(k, (2 * k, 0, 0), "/odometry/filtered")]
    words = "replay", write_bag(messages), "--estimator", "dead-reckoning"
    _, out, err = cli(*words)
    assert "took /odom for 'odometry'" in err
    assert "/mood (Mood)" in out.partition("Not used:")[2]
    choice = err.split()[-1]
    assert cli(*words, "--set", choice, "--out", "out").err == ""
    assert np.loadtxt("out/dead-reckoning.tum")[-1, 1] == pytest.approx(6)
    assert cli(*words, "--set", "source.topics.odometry=/odon").is_refusal("did you mean '/odom'")
    assert cli(*words, "--set", "source.topics.odom=/odom").is_refusal("did you mean 'odometry'")
    assert cli(*words, "--set", "source.topics.laser=/odom").is_refusal("cannot feed 'laser'")
    _, out, _ = cli(*words, "--set", "source.topics.truth=/odometry/filtered", "--json")
    assert json.loads(out)["estimators"]["dead-reckoning"]["position_rmse_m"] == pytest.approx(
        math.sqrt(14 / 4)
    )


@pytest.mark.parametrize(
    ("stamps", "epoch", "cause"),
    [
        ([1.0, 1.1, -EPOCH, 1.3, -EPOCH, 1.5], EPOCH, "zero stamps"),
        ([-EPOCH] * 6, EPOCH, "zero stamps"),
        ([50.0, 50.1, 50.2, 0.01, 0.11, 0.21], 0, "clock restarted"),
        ([1.0, 1.1, 9e5, 1.3, 1.4, 1.5], 0, "clock leapt"),
    ],
)
def test_a_faulty_clock_gets_one_warning_and_steady_times(caplog, stamps, epoch, cause):
    lead = [imu(k / 10 - 2, header=header(-EPOCH, "imu")) for k in range(20) if stamps[0] < 0]
    messages = [imu(k / 10, header=header(s, "imu", epoch)) for k, s in enumerate(stamps)]
    _, readings = opened(lead + messages)
    assert np.diff([reading.time for reading in readings[-6:]]) == pytest.approx(
        [0.1] * 5, abs=1e-5
    )
    assert [cause in record.message for record in caplog.records] == [True]


def test_equal_stamps_divide_by_nothing_and_inspect_counts_them(cli):
    bag = write_bag([odometry(1 + k // 2, (k / 10, 0, 0)) for k in range(8)])
    track = driftlab.replay(bag, "dead-reckoning").tracks["dead-reckoning"]
    assert (len(track.times), track.poses[-1, 0]) == (4, pytest.approx(0.7))
    assert "4 stamps that equal the one before" in cli("inspect", bag).out


def test_a_topic_that_arrives_in_a_late_burst_keeps_its_stamps(caplog):
    messages = [imu(k / 10) for k in range(60)]
    messages += [(max(k / 10, 4 * (k > 9)), *odometry(k / 10)[1:]) for k in range(60)]
    _, readings = opened(messages)
    assert [r.time - EPOCH for r in readings] == pytest.approx(np.arange(120) // 2 / 10, abs=1e-5)
    assert "clock" not in caplog.text


def test_a_topic_on_another_clock_is_lined_up_by_arrival(caplog):
    messages = [odometry(k / 10) for k in range(9)]
    messages += [scan(k / 10, header=header(77 + k / 10, "base", 0)) for k in range(5)]
    source, readings = opened(messages)
    assert (len(readings), source.dropped) == (14, {})
    assert "'laser' is on another clock" in caplog.text


@pytest.mark.parametrize(("variance", "density"), [(0, None), (1e308, None), (4e-4, 2e-3)])
def test_a_variance_of_zero_or_1e308_is_not_given(variance, density):
    gyro = {"angular_velocity_covariance": np.eye(3) * variance}
    wheels = {"twist": {"covariance": np.eye(6) * variance}}
    source, _ = opened(
        [m for k in range(9) for m in (imu(k / 100, **gyro), odometry(k / 100, **wheels))]
    )
    expected = math.degrees(density) if density else driftlab.ImuSensor().gyro_noise_deg_s
    assert source.rig.sensors["imu"].gyro_noise_deg_s == pytest.approx(expected)
    assert source.rig.sensors["odometry"].noise_per_second.turn_rad == pytest.approx(density or 0)
    assert source.rig.sensors["odometry"].noise_per_metre.forward_m > 0


def test_an_imu_is_turned_into_the_body_and_what_it_lacks_is_nan():
    keys = {"angular_velocity": {"y": 1.0}, "linear_acceleration_covariance": [-1] + [0] * 8}
    _, (sample,) = opened([tf("base_link", "imu", angles=(0, 0, math.pi / 2)), imu(1, **keys)])
    assert sample.rate == pytest.approx([0, 0, 1])
    assert np.isnan(sample.force).all()


def camera_bag(kind, name="run.bag", beside=(), **keys):
    lens = {"width": 32, "height": 16, "k": [50, 0, 15, 0, 51, 8, 0, 0, 1], "d": [0.1, 0, 0, 0, 0]}
    image = {"header": header(1, "eye"), "width": 32, "height": 16} | keys
    return opened(
        [
            (1, "/left/camera_info", "sensor_msgs/msg/CameraInfo", lens),
            (1, "/right/camera_info", "sensor_msgs/msg/CameraInfo", {}),
            (1, "/left/image", f"sensor_msgs/msg/{kind}", image),
            *beside,
        ],
        name,
    )


@pytest.mark.parametrize(
    ("encoding", "pattern", "colour"),
    [
        ("bgr8", [[10, 20, 30]], (10, 20, 30)),
        ("rgb8", [[10, 20, 30]], (30, 20, 10)),
        ("rgba8", [[10, 20, 30, 9]], (30, 20, 10)),
        ("mono8", [[10]], (10, 10, 10)),
        ("mono16", [[99, 10]], (10, 10, 10)),
        ("bayer_rggb8", [[10, 20], [20, 30]], (30, 20, 10)),
        ("bayer_grbg8", [[20, 10], [30, 20]], (30, 20, 10)),
        ("yuv422", [[128, 235]], (255, 255, 255)),
    ],
)
def test_image_encodings_with_padded_rows(encoding, pattern, colour):
    rows = np.tile(pattern, (16 // len(pattern), 32 // len(pattern)))
    data = np.pad(rows, [(0, 0), (0, 4)])
    source, (image,) = camera_bag("Image", encoding=encoding, data=data, step=data.shape[1])
    assert (image.pixels.shape, tuple(image.pixels[8, 8])) == ((16, 32, 3), colour)
    assert source.rig.sensors["camera"].focal_px == (50, 51)


@pytest.mark.parametrize(
    ("frame", "angles", "ahead"),
    [
        ("eye", (0, 0, 0), (1, 0, 0)),
        ("eye", (-math.pi / 2, 0, -math.pi / 2), (1, 0, 0)),
        ("eye_optical_frame", (0, 0, 0), (0, 0, 1)),
    ],
)
def test_a_cameras_frame_may_be_upright_or_optical(frame, angles, ahead):
    keys = {"header": header(1, frame), "encoding": "mono8", "data": [0] * 512, "step": 32}
    source, _ = camera_bag("Image", beside=[tf("base_link", frame, 0, angles)], **keys)
    middle = source.rig.sensors["camera"].directions(np.array([[15.0, 8]]))
    assert middle[0] == pytest.approx(ahead, abs=1e-6)


def test_compressed_images_and_those_that_are_broken(caplog):
    pixels = np.random.default_rng(0).integers(255, size=(16, 32, 3), dtype=np.uint8)
    content = cv2.imencode(".png", pixels)[1]
    _, (image,) = camera_bag("CompressedImage", "sqlite", format="png", data=content)
    assert np.array_equal(image.pixels, pixels)
    source, readings = camera_bag("CompressedImage", format="png", data=content[:50])
    assert (readings, source.notes()[0]) == ([], "1 messages of 'camera' were not usable")


@pytest.mark.parametrize(
    ("stated", "expected"),
    [("rgb8; png compressed bgr8", (1, 2, 3)), ("rgb8; png compressed rgb8", (3, 2, 1))],
)
def test_a_compressed_image_says_in_which_order_its_colours_are(stated, expected):
    content = cv2.imencode(".png", np.full((16, 32, 3), (1, 2, 3), np.uint8))[1]
    _, (image,) = camera_bag("CompressedImage", format=stated, data=content)
    assert tuple(image.pixels[0, 0]) == expected


@pytest.mark.parametrize("mode", ["FILE", "MESSAGE"])
def test_a_compressed_ros_2_bag(mode, monkeypatch):
    plain = rosbag2.Writer

    def packing(*words, **keys):
        writer = plain(*words, **keys)
        writer.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
        return writer

    monkeypatch.setattr(rosbag2, "Writer", packing)
    _, readings = opened([odometry(1), odometry(2, (3, 0, 0))], "sqlite")
    assert [reading.motion.x for reading in readings] == [0, 3]


def test_a_rig_file_declares_what_a_bag_does_not_say(write):
    write_bag([odometry(1), scan(1), scan(1, [5, 6], topic="/white")])
    rig = """
        devices.log = { kind = "bag", path = "../run.bag", topics = { lines = "/white" } }
        sensors = { odometry = {}, lines = {}, laser = { mount = { x_m = 0.3 } } }
    """
    source = open_log(write("rigs/rig.toml", rig), {}, "test")
    readings = {reading.sensor: reading for reading in source.readings()}
    assert (type(readings["lines"]), readings["lines"].ranges.tolist()) == (
        driftlab.LineScan,
        [5, 6],
    )
    laser = source.rig.sensors["laser"]
    assert (laser.mount.x_m, laser.max_range_m) == (0.3, pytest.approx(12, abs=1e-3))


def test_a_ros_2_bag_opens_by_any_of_its_files_or_without_its_metadata():
    folder = write_bag([odometry(1), odometry(2)], "sqlite")
    shutil.copytree(folder, "bare", ignore=shutil.ignore_patterns("*.yaml"))
    for path in folder, *folder.iterdir(), Path("bare"):
        assert len(list(open_log(path, {}, "test").readings())) == 2


REAL = {
    "ros1-husky-imu": ({"odometry": 3952, "imu": 11865, "gnss": 989}, "gyro-only"),
    "ros1-mit-racecar": ({"odometry": 350, "laser": 281}, "scan-fusion"),
    "ros1-raspicam-image": ({"camera": 1}, None),
    "ros2-mcap-simulated": ({"odometry": 2639}, "dead-reckoning"),
    "ros2-turtlebot3-polito": ({"odometry": 990, "laser": 504, "imu": 990}, "scan-fusion"),
    "ros2-turtlebot4-olin": ({"odometry": 920, "laser": 357}, "scan-fusion"),
}


@pytest.mark.parametrize("name", REAL)
def test_real_bags_are_inspected_and_replayed_as_they_are(cli, data, name):
    (counts, estimator), found = REAL[name], json.loads(cli("inspect", data(name), "--json").out)
    assert {sensor: stream["count"] for sensor, stream in found["streams"].items()} == counts
    for file in data(name).rglob("*.db3"):
        query = "select name from messages join topics on topics.id = topic_id"
        rows = sqlite3.connect(f"{file.as_uri()}?immutable=1", uri=True).execute(query)
        listed = {c["name"]: c["messages"] for c in found["channels"] if c["messages"]}
        assert listed == Counter(topic for (topic,) in rows)
    if estimator:
        assert cli("replay", data(name), "--estimator", estimator).status == 0
    else:
        assert cli("replay", data(name)).is_refusal("can run on it: none")


@pytest.mark.parametrize("start", [(6.86, -8.36, 1.78), None])
def test_mcl_follows_the_turtlebot_4_to_the_reference_pose(data, start):
    chart = data("map-olin-mac/mac_1st_floor_final.yaml")
    track = driftlab.replay(data("ros2-turtlebot4-olin"), "mcl", map=chart, start=start).tracks[
        "mcl"
    ]
    x, y, yaw = track.poses[-1] - (9.05, -14.00, -0.94)
    assert math.hypot(x, y) < 0.3
    assert abs(yaw) < math.radians(5)


@pytest.mark.parametrize(
    ("name", "until_s", "box"),
    [
        ("ros1-mit-racecar", 99, (1.5, 7, 1, 2.5)),
        ("ros1-mit-racecar", 99, (4.5, 7.5, -3, -1.2)),
        ("ros2-turtlebot3-polito", 43, (0.1, 1.7, 0.2, 0.5)),
        ("ros2-turtlebot3-polito", 99, (1.7, 2.1, -1.8, 0.2)),
    ],
)
def test_a_wall_that_many_scans_saw_is_single_and_straight(data, name, until_s, box):
    result = driftlab.replay(data(name), "scan-fusion", overrides={"source.until_s": until_s})
    seen = [s.pose.to_world(s.points) for s in result.tracks["scan-fusion"].final.scans]
    seen = [p[np.all((p > box[::2]) & (p < box[1::2]), axis=1)] for p in seen]
    wall = np.vstack(seen) - np.vstack(seen).mean(axis=0)
    assert sum(len(points) > 5 for points in seen) >= 3
    assert np.percentile(np.abs(wall @ np.linalg.svd(wall, full_matrices=False)[2][1]), 80) < 0.035
