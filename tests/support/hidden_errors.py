"""Simulated robots whose rigs are wrong by amounts that only the test knows."""

import copy
import functools
from pathlib import Path

import numpy as np
import tomli_w

import driftlab
from driftlab.batch.calibration.drives import read_drive
from estimators.calibration.fit import fit
from scenarios.overrides import apply_override

ODOMETRY = {
    "rate_hz": 25,
    "noise_per_metre": {"forward_m": 0.01, "left_m": 0.005, "turn_rad": 0.01},
    "noise_per_radian": {"turn_rad": 0.02},
}
LASER = {"rate_hz": 10, "mount": {"x_m": 0.12}, "beams": 271, "fov_deg": 270, "max_range_m": 12}
LANDMARKS = {"rate_hz": 10, "max_range_m": 8, "range_sigma_m": 0.03, "bearing_sigma_rad": 0.01}
POSTS = [
    {"id": 4 * row + column, "x_m": 4.1 * column + 0.3 * row, "y_m": 1.2 + 3.6 * row}
    for row in range(3)
    for column in range(4)
]
WAYPOINTS = [[2.9, 5.6], [9.7, 5.6], [9.7, 2.8], [9.7, 5.6], [12, 5.6], [12, 8.9], [5, 8.9]]
ROUTE = {"speed_m_s": 0.8, "waypoints_m": [*WAYPOINTS, [5, 5.6], [2.9, 5.6], [3, 2.5]]}
START = {"x_m": 3, "y_m": 2.5, "yaw_deg": 90}


def robot(duration_s=120, odometry=None, **sensors):
    """A scenario in the office if it has a laser, and else among posts and beacons."""
    beacons = [post | {"id": post["id"] + 100} for post in POSTS[::3]]
    table = {
        "duration_s": duration_s,
        "world": "office" if "laser" in sensors else {"landmarks": POSTS, "beacons": beacons},
        "robot": {"start": START, "route": ROUTE, "repeat": True},
        "sensors": {"odometry": ODOMETRY | (odometry or {})} | sensors,
    }
    return copy.deepcopy(table)


def saved(table, errors, name="robot.toml"):
    """`errors` has the true values by SENSOR.KEY. The rig goes on stating those of `table`."""
    table, path = copy.deepcopy(table), Path(name)
    path.write_text(tomli_w.dumps(table))
    rig = driftlab.simulate(path).rig
    for key, value in errors.items():
        sensor, *parts = key.split(".")
        apply_override(table, f"rig.{key}", functools.reduce(getattr, parts, rig.sensors[sensor]))
        apply_override(table, f"sensors.{key}", value)
    path.write_text(tomli_w.dumps(table))
    return path


def fitted(table, errors, seed=0, folder=Path()):
    """The findings by SENSOR.KEY."""
    source = driftlab.simulate(saved(table, errors, folder / f"robot-{seed}.toml"), seed=seed)
    drive = read_drive("robot", source, None, False)
    return {".".join(name): found for name, found in fit([drive]).findings.items()}


def drawn_errors(sensor, seed):
    """Of the mount, the delay and the wheels, and of each noise by up to a factor of 3."""
    rng, stated = np.random.default_rng([19, seed]), {"laser": 0.12, "landmarks": 0.0}[sensor]
    spans = {"mount.x_m": 0.1, "mount.y_m": 0.1, "mount.yaw_deg": 4, "time_offset_s": 0.08}
    errors = {f"{sensor}.{key}": rng.uniform(-span, span) for key, span in spans.items()}
    errors[f"{sensor}.mount.x_m"] += stated
    errors["odometry.distance_scale"] = rng.uniform(0.96, 1.04)
    errors["odometry.turn_scale"] = rng.uniform(0.95, 1.05)
    errors["odometry.veer_rad_per_m"] = rng.uniform(-0.02, 0.02)
    of_wheels, of_sensor = 3 ** rng.uniform(-1, 0.3), 3 ** rng.uniform(-1, 0.7)
    for cause in "noise_per_metre", "noise_per_radian":
        errors |= {f"odometry.{cause}.{a}": of_wheels * v for a, v in ODOMETRY[cause].items()}
    sigmas = {"range_sigma_m": 0.02} if sensor == "laser" else LANDMARKS
    errors |= {f"{sensor}.{k}": of_sensor * v for k, v in sigmas.items() if "sigma" in k}
    return {key: float(value) for key, value in errors.items()}
