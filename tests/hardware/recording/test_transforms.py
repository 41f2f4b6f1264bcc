"""A recording's tf tree, as a viewer would put it together from the file's own definitions."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

import driftlab
from tests.support.live import same_estimates


def matrix_of(position, quaternion):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_quat(quaternion).as_matrix(), position
    return matrix


def numbers(part, names):
    return [getattr(part, name) for name in names]


def seconds(header):
    return round(header.stamp.sec + header.stamp.nanosec / 1e9, 6)


class Tree:
    """It checks that each frame has one parent, and that every message's frame hangs from map."""

    def __init__(self, folder="out"):
        self.parents, self.links, self.odometry, frames = {}, defaultdict(dict), {}, set()
        with AnyReader([Path(folder, "recording.mcap")]) as reader:
            for connection, _, raw in reader.messages():
                message = reader.deserialize(raw, connection.msgtype)
                for link in getattr(message, "transforms", ()):
                    self.add(link)
                if hasattr(message, "header"):
                    frames.add(message.header.frame_id)
                if hasattr(message, "child_frame_id"):
                    pose = message.pose.pose
                    place = numbers(pose.position, "xyz"), numbers(pose.orientation, "xyzw")
                    self.odometry[seconds(message.header)] = message.child_frame_id, place
        assert (self.parents["base_link"], self.parents["odom"]) == ("odom", "map")
        assert frames | set(self.parents.values()) <= {"map", *self.parents}
        assert "map" not in self.parents

    def add(self, link):
        child, parent, move = link.child_frame_id, link.header.frame_id, link.transform
        assert self.parents.setdefault(child, parent) == parent
        place = numbers(move.translation, "xyz"), numbers(move.rotation, "xyzw")
        self.links[child][seconds(link.header)] = matrix_of(*place)

    def pose(self, frame, time=np.inf, root="map"):
        if frame == root:
            return np.eye(4)
        links = self.links[frame]
        link = links[max((t for t in links if t <= time), default=min(links))]
        return self.pose(self.parents[frame], time, root) @ link

    def path(self):
        times = np.array(list(self.links["base_link"]))
        return times, np.array([self.pose("base_link", time) for time in times])


def record(scenario, duration_s, estimator="dead-reckoning", **keys):
    keys |= {"duration_s": duration_s, "limits": []}
    return driftlab.run(scenario, estimators=estimator, overrides=keys, out="out", record=True)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"sensors.odometry.mount": {"x_m": 0.2, "yaw_deg": 90}},
        {"sensors.odometry.output": "wheels", "sensors.odometry.track_m": 0.4},
    ],
)
def test_odom_follows_the_odometry_and_map_the_truth(keys):
    run, tree = record("laser-office", 4, **keys), Tree()
    times, poses = tree.path()
    true = run.truth.trajectory.at(times)
    assert poses[:, :3, 3] == pytest.approx(true.positions, abs=0.03)
    assert poses[:, :3, :3] == pytest.approx(
        Rotation.from_quat(true.quaternions).as_matrix(), abs=0.05
    )
    for time, (child, place) in tree.odometry.items():
        assert tree.pose(child, time, "odom") == pytest.approx(matrix_of(*place), abs=1e-9)
    first, last = (tree.pose("base_link", time, "odom") for time in times[[0, -1]])
    travelled = np.linalg.norm(true.positions[-1] - true.positions[0])
    assert np.linalg.norm((last - first)[:3, 3]) == pytest.approx(travelled, rel=0.3)
    assert same_estimates(run, driftlab.replay("out"))


def test_with_no_odometry_map_carries_the_attitude():
    run = record("imu-curve", 3, "gyro-only", **{"sensors.camera.output": "features"})
    times, poses = Tree().path()
    true = Rotation.from_quat(run.truth.trajectory.at(times).quaternions)
    assert len(times) > 20
    assert poses[:, :3, :3] == pytest.approx(true.as_matrix(), abs=0.01)


def test_fixed_cameras_hang_from_map_where_they_are():
    run, tree = record("room-cameras", 2), Tree()
    assert len(run.truth.cameras) == 3
    for name, (position, rotation) in run.truth.cameras.items():
        frame = name.replace("-", "_")
        assert tree.parents[frame] == "map"
        assert tree.pose(frame)[:3] == pytest.approx(np.column_stack([rotation, position]))


ESTIMATOR = """
import numpy as np
import driftlab
from driftcore.sensors import CameraPose, Cameras

class Sideways(driftlab.Estimator):
    consumes = (driftlab.Odometry,)

    def update(self, reading):
        self.time = reading.time

    def estimate(self):
        poses = {"eye": CameraPose(np.array([1.0, 2, 3 + self.time]), np.eye(3))}
        pose = driftlab.Pose(5 + self.time, 0.1 * self.time, 0)
        return driftlab.Estimate(pose, cameras=Cameras.guessed(poses, 1, 1))
"""


def test_with_no_truth_the_first_estimator_places_the_robot_and_the_cameras(write):
    write("o.csv", "t,x,y,yaw\n" + "".join(f"{k / 10},{k / 10},0,0\n" for k in range(1, 80)))
    write("b.csv", "t,u,v\n1,2,3\n2,3,4\n")
    write("mine.py", ESTIMATOR)
    rig = """
        devices.a = { kind = "table", path = "o.csv", sensors = ["odom"] }
        devices.b = { kind = "table", path = "b.csv" }
        sensors.odom = { kind = "odometry", mount = { x_m = 0.1 } }
        sensors.eye = { kind = "fixed-camera", size_px = [64, 48], focal_px = 50 }
    """
    driftlab.replay(write("rig.toml", rig), "mine.py:Sideways", out="out", record=True)
    tree = Tree()
    assert tree.pose("base_link")[:2, 3] == pytest.approx((12.9, 0.79), abs=0.03)
    assert tree.pose("eye")[:3, 3] == pytest.approx((1, 2, 8.1), abs=0.2)
