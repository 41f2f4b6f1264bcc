"""A small, clean file for each reader of text, with the files that belong beside it."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

import driftlab
from hardware.logs.formats import open_log
from hardware.logs.truth_files import read_truth
from scenarios.loading import load_scenario
from worlds.config import load_world
from worlds.g2o_file import read_g2o

EPOCH = 1_400_000_000
STEPS = range(1, 13)
PICTURE = cv2.imencode(".png", np.tile(np.uint8([0, 255]), (48, 32)))[1].tobytes()


class Sample(NamedTuple):
    file: str
    files: dict[str, str | bytes]
    read: Callable[[Path], object]
    """From the path of `file`, to all that it was understood as."""

    @property
    def text(self):
        return self.files[self.file]

    def save(self, folder, content=None):
        """With `content` in place of its own file's."""
        for name, given in (self.files | ({} if content is None else {self.file: content})).items():
            path = Path(folder, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(given if isinstance(given, bytes) else given.encode())
        return Path(folder, self.file)


def table(header, row):
    return header + "\n" + "".join(row(k) + "\n" for k in STEPS)


def path_of(trajectory):
    parts = trajectory.times, trajectory.positions, trajectory.quaternions
    return np.column_stack(parts).round(6).tolist()


def log_in(path):
    with open_log(path, {}, "test") as source:
        readings = [(round(r.time, 6), repr(r).partition(",")[2]) for r in source.readings()]
        truth = source.truth()
    return source.rig, readings, truth.landmarks, truth.trajectory and path_of(truth.trajectory)


def map_in(path):
    chart = driftlab.load_map(path).occupancy
    return chart.cells.tolist(), chart.resolution, chart.origin


SETTINGS = {
    "a.toml": 'name = "a"\nseed = 27\nestimators = ["mcl"]\n[sensors.odometry]\nrate_hz = 2.5\n',
    "w.toml": "landmarks = [{ id = 27, x_m = 1.5, y_m = -2 }]\n"
    "[[walls]]\npoints_m = [[0, 0], [4, 1]]\n",
    "r.toml": "[sensors.laser]\nmax_range_m = 12.5\n[sensors.compass]\ndirections = 27\n",
    "map.yaml": "image: map.png\nresolution: 0.05\norigin: [-1.5, 2.25, 0.0]\nnegate: 0\n",
    "map.png": PICTURE,
    "cameras.yaml": (
        "# The cameras of the lab, as they were calibrated after the new lamps went in.\n"
        "cameras:\n- name: top\n  rvec: [3.0, 0.1, 0.0]\n  tvec: [0.5, 1.0, 2.5]\n"
    ),
}
TABLES = {
    "imu.csv": table(
        "time,gyro_x,gyro_y,gyro_z", lambda k: f"{EPOCH + k / 32:.5f},0.{k:02},-0.5,2"
    ),
    "tags.csv": table("time,id,range,bearing", lambda k: f"{EPOCH + k}.25,27,{k}.5,-0.25"),
    "truth.tum": table("# t x y z qx qy qz qw", lambda k: f"{EPOCH + k}.25 {k}.5 2 0 0 0 0.6 0.8"),
    "laser.clf": table(
        "PARAM robot_frontlaser_offset 0.25 host 0",
        lambda k: f"FLASER 181 {'2.5 ' * 181}{k}.25 0 0 {k} 0 0 {EPOCH + k}.25 host 0.5",
    ),
}
ODOMETRY = {
    "poses.csv": table("time,x,y,qx,qy,qz,qw", lambda k: f"{EPOCH + k}.25,{k}.5,2,0,0,0.6,0.8"),
    "wheels.csv": table(
        "time,delta_left,delta_right", lambda k: f"{EPOCH + k}.25,0.{k:02},0.03125"
    ),
    "named.csv": table("yaw_deg,y_mm,time,x_mm", lambda k: f"27,2,{EPOCH + k}.25,{k}.25"),
    "04.txt": table("# KITTI", lambda k: f"0.6 0 0.8 {k}.5 0 1 0 2 -0.8 0 0.6 0.25"),
    "times.txt": "".join(f"{k}.25\n" for k in STEPS),
}
NMEA = "".join(
    f"$GPGGA,1200{k:02}.00,4807.{k:03},N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,\n"
    f"$GPRMC,1200{k:02}.00,A,4807.{k:03},N,01131.000,E,0.5,84.4,230324,,\n"
    f"$GPGST,1200{k:02}.00,1,1,1,0,0.5,0.5,1\n"
    for k in STEPS
)
OTHERS = {
    "drive.nmea": NMEA,
    "graph.g2o": table("VERTEX_SE2 0 0 0 0", lambda k: f"VERTEX_SE2 {k} {k}.5 2 0.25")
    + table("FIX 0", lambda k: f"EDGE_SE2 {k - 1} {k} 1.5 0 0.25 27 0 0 27 0 2.25"),
    "marks.csv": table("id,x,y,sigma", lambda k: f"{k},{k}.5,2,0.25"),
}
MRCLAM = {
    "Barcodes.dat": "# Subject Barcode\n1 5\n6 27\n7 81\n",
    "Robot1_Odometry.dat": table("# Time v w", lambda k: f"{EPOCH + k}.25 0.{k:02} -0.25"),
    "Robot1_Measurement.dat": table("# Time Subject r b", lambda k: f"{EPOCH + k}.5 27 {k}.5 0.25"),
}
EUROC = {
    "imu0/data.csv": table(
        "#timestamp [ns],wx,wy,wz,ax,ay,az", lambda k: f"{EPOCH + k}250000000,0,2,0.{k:02},0,0,9.75"
    ),
    "cam0/data.csv": table("#timestamp,filename", lambda k: f"{EPOCH + k}250000000,{k}.png"),
    "cam0/sensor.yaml": "T_BS:\n  data: [0, 0, 1, 0.5, -1, 0, 0, 0, 0, -1, 0, 0.2, 0, 0, 0, 1]\n"
    "resolution: [64, 48]\ncamera_model: pinhole\nintrinsics: [50.5, 51, 30, 25]\n"
    "distortion_model: radial-tangential\ndistortion_coefficients: [-0.1, 0.01, 0.0, 0.0]\n",
    "imu0/sensor.yaml": "gyroscope_noise_density: 0.001\n",
    **{f"cam0/data/{k}.png": PICTURE for k in STEPS},
}
KITTI = {
    "oxts/timestamps.txt": "".join(f"2011-09-26 13:04:{k + 10}.250000000\n" for k in STEPS),
    **{f"oxts/data/{k - 1:010}.txt": f"49.5 8 {k}{' 0.25' * 27}\n" for k in STEPS},
}


def graph_in(path):
    graph = read_g2o(path).graph
    return graph.poses.tolist(), graph.steps.measured.tolist(), graph.steps.informations.tolist()


def marks_in(path):
    marks = driftlab.load_map(path).landmarks
    return marks.ids.tolist(), marks.positions.tolist(), marks.covariances.tolist()


def truth_in(path):
    return path_of(read_truth(path))


def wheels_in(path):
    with open_log(path, {}, "test") as source:
        return list(map(repr, source.raw_readings()))


SAMPLES = {
    "scenario": Sample("a.toml", SETTINGS, lambda path: load_scenario(path)[0]),
    "world": Sample("w.toml", SETTINGS, lambda path: load_world(str(path), Path(), "test")),
    "rig": Sample("r.toml", SETTINGS, driftlab.load_rig),
    "map": Sample("map.yaml", SETTINGS, map_in),
    "calibration": Sample("cameras.yaml", SETTINGS, lambda p: repr(driftlab.load_cameras(p).poses)),
    "IMU table": Sample("imu.csv", TABLES, log_in),
    "landmark table": Sample("tags.csv", TABLES, log_in),
    "TUM": Sample("truth.tum", TABLES, truth_in),
    "named truth": Sample("named.csv", ODOMETRY, truth_in),
    "KITTI poses": Sample("04.txt", ODOMETRY, truth_in),
    "odometry table": Sample("poses.csv", ODOMETRY, log_in),
    "wheel table": Sample("wheels.csv", ODOMETRY, wheels_in),
    "landmark map": Sample("marks.csv", OTHERS, marks_in),
    "NMEA": Sample("drive.nmea", OTHERS, log_in),
    "g2o": Sample("graph.g2o", OTHERS, graph_in),
    "CARMEN": Sample("laser.clf", TABLES, log_in),
    "MRCLAM odometry": Sample("Robot1_Odometry.dat", MRCLAM, log_in),
    "MRCLAM sightings": Sample("Robot1_Measurement.dat", MRCLAM, log_in),
    "EuRoC IMU": Sample("imu0/data.csv", EUROC, lambda path: log_in(path.parent)),
    "EuRoC frames": Sample("cam0/data.csv", EUROC, lambda path: log_in(path.parent)),
    "EuRoC camera": Sample("cam0/sensor.yaml", EUROC, lambda path: log_in(path.parent)),
    "KITTI stamps": Sample("oxts/timestamps.txt", KITTI, lambda path: log_in(path.parent)),
}
