"""Real rclpy nodes. `make test-ros2` gives them a network of their own."""

import collections
import contextlib
import importlib
import json
import math
import os
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import driftlab
from hardware.logs.formats import open_log
from tests.support.live import ONWARD, same_estimates, stand_in, started, wait_until

pytestmark = pytest.mark.ros2
LASER_ROBOT = ONWARD.replace("rig.toml", "laser-robot")


@pytest.fixture(autouse=True)
def _only_loopback(monkeypatch, tmp_path):
    from tests.support.with_loopback import interfaces_up

    assert interfaces_up() == ["lo"], "run these with make test-ros2"
    assert os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
    monkeypatch.setenv("ROS_HOME", str(tmp_path))


@contextlib.contextmanager
def foreign_robot(*, stamped, clock_off_s=0):
    """Written with rclpy's own message classes. It gives the speeds that it is sent.

    Like a real base, it ignores a command whose stamp is not of the present on its own clock.
    """
    import rclpy
    from geometry_msgs.msg import Twist, TwistStamped
    from nav_msgs.msg import Odometry
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.qos import qos_profile_sensor_data
    from sensor_msgs.msg import LaserScan

    context, speeds, is_over = rclpy.Context(), [], threading.Event()
    context.init(args=[])
    node = rclpy.create_node("robot", context=context)
    wheels = node.create_publisher(Odometry, "/odom", 10)
    laser = node.create_publisher(LaserScan, "/scan", qos_profile_sensor_data)
    kind = TwistStamped if stamped else Twist

    def obey(order):
        stamp = order.header.stamp if stamped else None
        if not stamp or abs(stamp.sec + stamp.nanosec / 1e9 - time.time() - clock_off_s) < 1:
            speeds.append(getattr(order, "twist", order).linear.x)

    node.create_subscription(kind, "/cmd_vel", obey, 10)
    began = time.time()

    def publish():
        odometry = Odometry(child_frame_id="base_link")
        scan = LaserScan(angle_min=-1.0, angle_increment=1.0, range_min=0.25, range_max=8.0)
        scan.ranges = [2.0, math.inf, 3.0]
        odometry.header.stamp = scan.header.stamp = node.get_clock().now().to_msg()
        odometry.header.stamp.sec += clock_off_s
        odometry.pose.pose.position.x = time.time() - began
        wheels.publish(odometry)
        laser.publish(scan)

    node.create_timer(0.05, publish)
    executor = SingleThreadedExecutor(context=context)
    executor.add_node(node)

    def spin():
        while not is_over.is_set():
            executor.spin_once(0.05)

    thread = threading.Thread(target=spin)
    thread.start()
    try:
        yield speeds
    finally:
        is_over.set()
        thread.join()
        node.destroy_node()
        context.try_shutdown()


def test_one_scenario_meets_its_limits_over_ros_2_topics():
    driftlab.run("laser-office", overrides={"duration_s": 2})  # compiles
    with stand_in("laser-office", "--ros2", "--speed", 2) as rig:
        result = driftlab.run("laser-office", source=rig, drive=True)
    assert [verdict.passed for verdict in result.verdicts] == [True, True, None, None]
    assert result.truth.trajectory.poses[:, 0].max() > 11
    assert same_estimates(result, driftlab.replay(result.folder))


@pytest.mark.parametrize(
    ("scenario", "seconds"), [("msl-camera", 2), ("room-cameras", 2), ("imu-curve", 2)]
)
def test_images_clouds_and_imu_samples_cross_too(scenario, seconds):
    method = {"m": "mcl", "r": "camera-network", "i": "gyro-vision"}[scenario[0]]
    keys = {"duration_s": seconds, "limits": []}
    with stand_in(scenario, "--ros2") as rig:
        result = driftlab.run(scenario, estimators=method, source=rig, overrides=keys)
    errors = result.metrics[method]
    assert errors.get("position_rmse_m", 0) < 0.1
    assert errors.get("heading_rmse_deg", errors.get("attitude_rmse_deg")) < 3
    assert same_estimates(result, driftlab.replay(result.folder))


def test_joint_states_fixes_and_magnetic_fields_cross_too(write):
    scenario = write(
        "yard.toml",
        "robot.commands = [{ duration_s = 60, forward_m_s = 0.5 }]\n"
        'sensors = { odometry = { output = "wheels" }, gnss = {}, magnetometer = {} }',
    )
    with stand_in(scenario, "--ros2", "--roam") as rig:
        result = driftlab.replay(rig, "dead-reckoning", overrides={"duration_s": 1.5}, out="out")
    assert result.metrics["dead-reckoning"]["ate_m"] < 0.02
    assert result.tracks["dead-reckoning"].poses[-1, 0] > 0.3
    with open_log(result.folder, {}, "test") as recording:
        last = {reading.sensor: reading for reading in recording.readings()}
    assert last["gnss"].is_usable
    assert 2e-5 < np.linalg.norm(last["magnetometer"].field) < 7e-5


def test_topics_are_found_by_type_and_nothing_is_sent_without_drive(cli, write):
    write("any.toml", '[devices.ros]\nkind = "ros2"')
    with foreign_robot(stamped=False) as speeds, listener("") as (_, heard):
        found = json.loads(cli("inspect", "any.toml", "--seconds", 1, "--json").out)["streams"]
        assert cli(write("s.toml", LASER_ROBOT), "--set", "duration_s=0.5").status == 0
    assert found["laser"]["ranges"]["range m"] == [2, 3]
    assert np.mean(found["odometry"]["ranges"]["forward m/s"]) == pytest.approx(1, abs=0.3)
    assert (speeds, any(heard.values())) == ([], False)


@pytest.mark.parametrize(("stamped", "clock_off_s"), [(False, 0), (True, 0), (True, -(10**9))])
def test_cmd_vel_is_as_the_robot_takes_it_and_ctrl_c_stops_it(write, stamped, clock_off_s):
    default = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with (
        foreign_robot(stamped=stamped, clock_off_s=clock_off_s) as speeds,
        started(write("s.toml", LASER_ROBOT), "--drive", **default) as process,
    ):
        wait_until(lambda: speeds and speeds[-1])
        process.send_signal(signal.SIGINT)
        _, err = process.communicate(timeout=30)
        wait_until(lambda: not speeds[-1], 5)
    assert (process.returncode, "Traceback" in err, max(speeds)) == (130, False, 0.2)


def test_with_no_robot_it_is_exit_3(cli):
    status, _, err = cli("inspect", "laser-robot", "--set", "source.devices.ros.patience_s=0.5")
    assert (status, len(err.splitlines())) == (3, 1)
    assert "no topic of nav_msgs/msg/Odometry" in err


@contextlib.contextmanager
def listener(namespace):
    """A node of rclpy's own message classes. It gives itself, and by topic what it has heard."""
    import rclpy
    from diagnostic_msgs.msg import DiagnosticArray
    from nav_msgs.msg import Odometry
    from rclpy.executors import SingleThreadedExecutor

    context, heard = rclpy.Context(), collections.defaultdict(list)
    context.init(args=[])
    node = rclpy.create_node("listener", context=context)
    kinds = {"/driftlab/odometry": Odometry, "/diagnostics": DiagnosticArray}
    with contextlib.suppress(ImportError):  # The wheels lack it, and a ROS setup has it.
        kinds["/tf"] = importlib.import_module("tf2_msgs.msg").TFMessage
    for topic, kind in kinds.items():
        node.create_subscription(kind, namespace + topic, heard[topic].append, 100)
    executor, is_over = SingleThreadedExecutor(context=context), threading.Event()
    executor.add_node(node)

    def spin():
        while not is_over.is_set():
            executor.spin_once(0.05)

    thread = threading.Thread(target=spin)
    thread.start()
    try:
        yield node, heard
    finally:
        is_over.set()
        thread.join()
        node.destroy_node()
        context.try_shutdown()


def test_the_pose_the_map_and_diagnostics_are_published_and_an_initial_pose_is_obeyed():
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from nav_msgs.msg import OccupancyGrid
    from rclpy.qos import DurabilityPolicy, QoSProfile

    def is_at(x, y):
        place = poses[-1].pose.pose.position if poses else None
        return place and math.hypot(place.x - x, place.y - y) < 0.05

    both = "--estimator", "dead-reckoning", "--estimator", "mcl"
    wrong_start = "--set", "prior.start={x_m=14,y_m=2}"
    with stand_in("laser-office", "--ros2") as rig, listener("/stand_in") as (node, heard):
        poses, grids = heard["/driftlab/odometry"], []
        words = "laser-office", "--source", rig, *both, *wrong_start, "--publish", "--out", "out"
        with started(*words) as process:
            wait_until(lambda: is_at(14, 2))
            latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            node.create_subscription(OccupancyGrid, "/stand_in/map", grids.append, latched)
            teller = node.create_publisher(PoseWithCovarianceStamped, "/stand_in/initialpose", 1)
            wait_until(teller.get_subscription_count)
            given = PoseWithCovarianceStamped()
            given.header.frame_id, pose = "map", given.pose.pose
            pose.position.x, pose.position.y = 3.2, 2.3
            pose.orientation.z = pose.orientation.w = math.sqrt(0.5)
            teller.publish(given)
            wait_until(lambda: is_at(3.2, 2.3) and grids, 20)
            count = len(poses)
            wait_until(lambda: len(poses) > count + 20, 20)
            process.terminate()
            process.communicate(timeout=30)
    assert (poses[-1].header.frame_id, poses[-1].child_frame_id) == ("map", "base_link")
    assert poses[-1].pose.covariance[[0, 7]] == pytest.approx(0.25, rel=0.01)
    assert np.array_equal(grids[0].data, driftlab.load_map("office").occupancy.cells.ravel())
    assert heard["/diagnostics"][-1].status[0].message == "dead-reckoning is tracking"
    if "/tf" in heard:  # The robot stands at the origin of its odometry.
        (link,) = heard["/tf"][-1].transforms
        assert (link.header.frame_id, link.child_frame_id) == ("map", "odom")
        assert link.transform.translation.x == pytest.approx(3.2)
    again = driftlab.replay("out", out="again")
    assert again.tracks["mcl"].poses[-1, :2] == pytest.approx([3, 2.5], abs=0.05)
    assert Path("out/mcl.tum").read_bytes() == Path("again/mcl.tum").read_bytes()
