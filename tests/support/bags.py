"""Bags that rosbags writes from messages built here."""

from pathlib import Path

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

EPOCH = 1.7e9
STORES = {1: get_typestore(Stores.ROS1_NOETIC), 2: get_typestore(Stores.ROS2_HUMBLE)}
STORES[1].register(
    get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf/msg/tfMessage")
)
OUTSIDE_TYPES = {
    "nmea_msgs/msg/Sentence": "std_msgs/Header header,string sentence",
    "ackermann_msgs/msg/AckermannDrive": "float32 steering_angle,float32[1] rate,float32 speed,"
    "float32[2] acceleration_and_jerk",
    "ackermann_msgs/msg/AckermannDriveStamped": "std_msgs/Header header,AckermannDrive drive",
    **{
        f"{package}/msg/{name}": fields
        for package in ("gps_msgs", "gps_common")
        for name, fields in {
            "GPSStatus": "std_msgs/Header header,uint16 used,int32[] used_prn,uint16 visible,"
            "int32[] prn,int32[] z,int32[] azimuth,int32[] snr,int16 status,uint16[3] sources",
            "GPSFix": "std_msgs/Header header,GPSStatus status,float64[3] place,float64[6] motion,"
            "float64 time,float64[5] dilutions,float64 err,float64 err_horz,float64[8] errors,"
            "float64[9] covariance,uint8 covariance_type",
        }.items()
    },
}
"""As they are on the wire, with fields grouped."""
for store in STORES.values():
    store.register(get_types_from_msg("int32 beeps", "my_robot/msg/Mood"))
    for name, fields in OUTSIDE_TYPES.items():
        store.register(get_types_from_msg(fields.replace(",", "\n"), name))


def filled(store, kind, keys):
    """A message of zeros, but for `keys`."""
    fields = []
    for name, (node, detail) in store.fielddefs[kind][1]:
        value = keys.get(name.lower())
        if node.name == "NAME":
            value = filled(store, detail, value or {})
        elif node.name == "BASE":
            value = ("" if detail[0] == "string" else 0) if value is None else value
        elif detail[0][0].name == "NAME":
            value = [filled(store, detail[0][1], item) for item in value or ()]
        elif detail[0][1][0] == "string":
            value = value or []
        else:
            value = np.array([0] * detail[1] if value is None else value, detail[0][1][0]).ravel()
        fields.append(value)
    return store.types[kind](*fields)


def write_bag(messages, name="run.bag"):
    """From tuples of arrival, topic, type and keys."""
    store = STORES[1 if name.endswith(".bag") else 2]
    plugin = rosbag2.StoragePlugin.MCAP if "mcap" in name else rosbag2.StoragePlugin.SQLITE3
    is_ros1, connections = store is STORES[1], {}
    writer = (
        rosbag1.Writer(name) if is_ros1 else rosbag2.Writer(name, version=9, storage_plugin=plugin)
    )
    with writer:
        for arrival, topic, kind, keys in sorted(messages, key=lambda message: message[0]):
            kind = "tf/msg/tfMessage" if is_ros1 and "TF" in kind else kind
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            serialize = store.serialize_ros1 if is_ros1 else store.serialize_cdr
            content = serialize(filled(store, kind, keys), kind)
            writer.write(connections[topic], round((EPOCH + arrival) * 1e9), content)
    return Path(name)


def header(time, frame, epoch=EPOCH):
    seconds, nanoseconds = divmod(round(time * 1e9) + int(epoch) * 10**9, 10**9)
    return {"stamp": {"sec": seconds, "nanosec": nanoseconds}, "frame_id": frame}


def turned(*angles):
    return dict(zip("xyzw", Rotation.from_euler("ZYX", angles).as_quat(), strict=True))


def odometry(time, pose=(0, 0, 0), topic="/odom", **keys):
    place = {"position": {"x": pose[0], "y": pose[1]}, "orientation": turned(pose[2], 0, 0)}
    usual = {"header": header(time, "odom"), "child_frame_id": "base", "pose": {"pose": place}}
    return time, topic, "nav_msgs/msg/Odometry", usual | keys


def scan(time, ranges=(1, 2), first=0, step=0.1, topic="/scan", **keys):
    usual = {"header": header(time, "/laser"), "angle_min": first, "angle_increment": step}
    usual |= {"range_min": 0.1, "range_max": 12, "ranges": ranges}
    return time + 0.1, topic, "sensor_msgs/msg/LaserScan", usual | keys


def imu(time, **keys):
    usual = {"header": header(time, "imu"), "linear_acceleration": {"z": 9.8}}
    return time, "/imu", "sensor_msgs/msg/Imu", usual | keys


def tf(parent, child, x=0.0, angles=(0, 0, 0)):
    link = {"translation": {"x": x}, "rotation": turned(*angles)}
    links = [{"header": header(0, parent), "child_frame_id": child, "transform": link}]
    return 0, "/tf_static", "tf2_msgs/msg/TFMessage", {"transforms": links}


def link(time, parent, child, pose, topic="/tf"):
    """A planar transform."""
    move = {"translation": {"x": pose[0], "y": pose[1]}, "rotation": turned(pose[2], 0, 0)}
    links = [{"header": header(time, parent), "child_frame_id": child, "transform": move}]
    return time, topic, "tf2_msgs/msg/TFMessage", {"transforms": links}


def cloud(time, points, frame="laser", topic="/points", padding=0):
    """Each point is a row of the cloud, with so many bytes after it."""
    rows = np.pad(np.ascontiguousarray(points, "<f4").view("u1"), [(0, 0), (0, padding)])
    fields = [{"name": a, "offset": 4 * k, "datatype": 7, "count": 1} for k, a in enumerate("xyz")]
    keys = {"header": header(time, frame), "height": len(rows), "width": 1, "fields": fields}
    keys |= {"point_step": 12, "row_step": 12 + padding, "data": rows}
    return time + 0.1, topic, "sensor_msgs/msg/PointCloud2", keys
