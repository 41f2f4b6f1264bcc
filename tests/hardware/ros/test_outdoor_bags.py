"""Fixes, magnetic fields and joint states in bags, and several sensors of one kind."""

import math

import numpy as np
import pytest

import driftlab
from hardware.logs.formats import open_log
from tests.support.bags import header, imu, odometry, tf, write_bag

GEOMETRY = {"track_m": 0.5, "wheelbase_m": 2.0, "wheel_radius_m": 0.1}


def fix(time, topic="/fix", frame="gps", status=0, variances=(0, 0, 0), stated=2):
    keys = {"header": header(time, frame), "latitude": 48.123456789, "longitude": -11.5}
    keys |= {"status": {"status": status}, "position_covariance_type": stated}
    return (
        time,
        topic,
        "sensor_msgs/msg/NavSatFix",
        keys | {"position_covariance": np.diag(variances)},
    )


def field(time, y):
    keys = {"header": header(time, "imu"), "magnetic_field": {"y": y}}
    return time, "/mag", "sensor_msgs/msg/MagneticField", keys


def joints(time, values, part="position"):
    keys = {"header": header(time, ""), "name": [*values], part: [*values.values()]}
    return time, "/joint_states", "sensor_msgs/msg/JointState", keys


def opened(bag, odometer=None, **options):
    source = open_log(write_bag(bag) if isinstance(bag, list) else bag, options, "test")
    source.rig = source.rig.overridden({"odometry": odometer} if odometer else {}, "test")
    return source, list(source.readings())


def end_of(readings):
    pose = driftlab.Pose()
    for step in (reading for reading in readings if reading.sensor == "odometry"):
        pose = pose.compose(step.motion)
    return list(pose)


@pytest.mark.parametrize("name", ["run.bag", "mcap"])
def test_a_fix_has_its_status_accuracy_and_lever_arm(name):
    messages = [
        fix(1, variances=(1, 7, 99)),
        fix(2, status=-1),
        fix(3, status=2, variances=(1, 1, 1), stated=0),
        fix(4, status=-2, variances=(1e308,) * 3),
    ]
    source, fixes = opened(write_bag([tf("base_link", "gps", x=0.4), *messages], name))
    assert [(f.latitude_deg, f.status) for f in fixes] == [(48.123456789, s) for s in (0, -1, 2, 0)]
    np.testing.assert_equal([f.accuracy for f in fixes], [2, math.nan, math.nan, math.nan])
    assert source.rig.sensors["gnss"].mount.x_m == 0.4
    assert "1 of 4 fixes of 'gnss' had no lock" in source.notes()[0]


def test_a_magnetometer_is_turned_into_the_body():
    _, (sample,) = opened([tf("base_link", "imu", angles=(0, 0, math.pi / 2)), field(1, 5e-5)])
    assert sample.field == pytest.approx([0, 0, 5e-5])


def test_zero_fields_an_arm_and_wheels_of_unknown_size_do_not_stop_a_bag():
    wheels, arm = {"left_wheel": 0, "right_wheel": 0}, {"left_elbow": 0, "right_elbow": 0}
    for name, moving in ("wheels.bag", wheels), ("arm.bag", arm):
        source, readings = opened(write_bag([imu(1), field(1, 0), joints(1, moving)], name))
        assert [*source.rig.sensors] == [reading.sensor for reading in readings] == ["imu"]
        assert ("rig.odometry.wheel_radius_m" in "".join(source.notes())) == (moving is wheels)
        assert [channel.name for channel in source.channels() if channel.use] == ["/imu"]


@pytest.mark.parametrize(
    ("radii", "steering", "part"),
    [
        ({"wheel_left_joint": 3.75, "wheel_right_joint": 4.25, "caster_wheel": 9}, {}, "position"),
        ({"fl_wheel": 3.7, "rl_wheel": 3.8, "fr_wheel": 4.25, "rr_wheel": 4.25}, {}, "velocity"),
        (
            {"left_rear_wheel": 3.5, "right_rear_wheel": 4.5, "left_front_wheel": 9},
            {"left_steering_hinge": math.atan(0.5) + 0.02, "right_steering": math.atan(0.5) - 0.02},
            "position",
        ),
    ],
)
def test_joints_drive_a_quarter_circle(radii, steering, part):
    messages = [joints(2.05, {"elbow": 1})]
    for k in range(51):
        turned = math.pi / 10 * (k / 10 if part == "position" else 1)
        wheels = {name: radius * turned / 0.1 for name, radius in radii.items()}
        messages.append(joints(1 + k / 10, wheels | steering, part))
    assert end_of(opened(messages, GEOMETRY)[1]) == pytest.approx([4, 4, math.pi / 2], abs=1e-4)


def test_joints_with_other_names_can_be_named(caplog):
    bag = write_bag([joints(k, {"m1": k, "m2": k}) for k in (1, 2)])
    choice = {"topics": {"odometry": "/joint_states"}}
    assert opened(bag, GEOMETRY, **choice)[1] == []
    assert "m1, m2, and no values for rig.odometry.left_joints" in caplog.text
    named = GEOMETRY | {"left_joints": ["m1"], "right_joints": ["m2"]}
    assert end_of(opened(bag, named, **choice)[1]) == pytest.approx([0.1, 0, 0])


def test_a_further_topic_is_a_sensor_only_if_it_is_another_device(caplog):
    def gyro(topic, frame):
        return 1, topic, *imu(1, header=header(1, frame))[2:]

    messages = [gyro("/imu/data", "imu"), gyro("/imu/data_raw", "imu"), gyro("/mast/imu", "mast")]
    messages += [fix(1), fix(1, "/gps2/fix", "rear"), fix(1, "/base_station/fix", "tripod")]
    messages += [odometry(1, topic=topic) for topic in ("/odom", "/odom_raw", "/visual_odom")]
    source, readings = opened(messages)
    unused = [channel.name for channel in source.channels() if not channel.use]
    assert unused == ["/base_station/fix", "/imu/data_raw", "/odom_raw"]
    assert len({reading.sensor for reading in readings}) == 6
    assert "and not /imu/data_raw;" in caplog.text


def test_the_turtlebot_3s_joints_agree_with_its_own_odometry(data):
    """Its odometry takes the heading from its gyro, so only distances can be compared."""

    def driven(*odometer, **topics):
        topics |= {"laser": "", "imu": ""}
        _, steps = opened(data("ros2-turtlebot3-polito"), *odometer, topics=topics)
        return sum(step.motion.travel().forward for step in steps)

    burger = {"track_m": 0.16, "wheel_radius_m": 0.033}
    assert driven(burger, odometry="/joint_states") == pytest.approx(driven(), rel=0.02)
