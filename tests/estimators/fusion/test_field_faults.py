"""`fusion` on tables with the faults of real logs, from a path that is known in closed form."""

import math
from pathlib import Path

import numpy as np
import pytest

import driftlab

BEACONS = {1: (-8, -6), 2: (30, -8), 3: (32, 28), 4: (-9, 26), 5: (12, 35), 6: (12, -12)}
RADIUS_M, CENTRE = 8.0, (12.0, 10.0)


def circle(hz, seconds=40):
    """Times, x, y and yaw, at 1 m/s."""
    t = np.arange(0, seconds, 1 / hz)
    angle = t / RADIUS_M
    return t, CENTRE[0] + RADIUS_M * np.sin(angle), CENTRE[1] - RADIUS_M * np.cos(angle), angle


def odometry(rng, seconds=40):
    t = circle(10, seconds)[0]
    return "t,v,omega", np.c_[t, rng.normal((1, 1 / RADIUS_M), 0.01, (len(t), 2))]


def fixes(rng, hz=1, sigma=0.5, seconds=40):
    t, x, y, _ = circle(hz, seconds)
    x, y = rng.normal((x, y), sigma)
    rows = np.c_[t, 48 + y / 111190.3, 11 + x / 74625.4, np.full(len(t), 1.4 * sigma)]
    return "t,latitude,longitude,accuracy", rows


def imu(rng):
    t, mean = circle(20)[0], (0, 0, 1 / RADIUS_M, 0, 1 / RADIUS_M, 9.81)
    rows = np.c_[t, rng.normal(mean, 0.002, (len(t), 6))]
    return "t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z", rows


def ranges(rng, beacons=BEACONS):
    t, x, y, _ = circle(2)
    rows = np.vstack(
        [
            np.c_[t, 0 * t + k, rng.normal(np.hypot(x - a, y - b), 0.1)]
            for k, (a, b) in beacons.items()
        ]
    )
    return "t,beacon,range", rows[np.argsort(rows[:, 0], kind="stable")]


def replay(beacons=None, **tables):
    Path("log").mkdir()
    for name, (header, rows) in tables.items():
        np.savetxt(f"log/{name}.csv", rows, "%.12g", ",", header=header, comments="")
    np.savetxt("truth.csv", np.transpose(circle(10, 120)), "%.9g", ",", header="t,x,y,yaw")
    if beacons:
        rows = "".join(f"{k},{x},{y}\n" for k, (x, y) in beacons.items())
        Path("map.csv").write_text("id,x,y\n" + rows)
    result = driftlab.replay("log", ["fusion"], truth="truth.csv", map=beacons and "map.csv")
    assert result.tracks["fusion"].error is None
    return result.metrics["fusion"], " ".join(result.notes), result.tracks["fusion"]


def test_centimetre_fixes_do_not_make_the_delay_run_away(rng):
    metrics, _, track = replay(odometry=odometry(rng), gnss=fixes(rng, 10, 0.01))
    assert metrics["ate_m"] < 0.03
    assert abs(track.learned["gnss.time_offset_s"].value) < 0.05


def test_fixes_alone_are_followed_without_a_spin(rng):
    metrics, *_ = replay(gnss=fixes(rng, seconds=120))
    assert metrics["ate_m"] < 0.9
    assert metrics["heading_rmse_deg"] < 45


def test_a_pause_of_an_hour_is_bridged(rng):
    header, rows = fixes(rng)
    rows[20:, 0] += 3600
    *_, track = replay(gnss=(header, rows))
    places = (rows[:, [2, 1]] - rows[0, [2, 1]]) * (74625.4, 111190.3)
    assert np.linalg.norm(track.poses[-15:, :2] - places[-15:], axis=1).mean() < 1


def test_a_first_fix_from_another_place_is_dropped(rng):
    header, rows = fixes(rng)
    rows[0, 1] += 0.05
    metrics, notes, _ = replay(odometry=odometry(rng), gnss=(header, rows))
    assert metrics["ate_m"] < 1.5
    assert "in 1 of its fixes" in notes


def test_a_first_row_of_nan_is_no_header(rng):
    header, rows = fixes(rng)
    rows[0, 1:] = math.nan
    assert replay(odometry=odometry(rng), gnss=(header, rows))[0]["ate_m"] < 1.5


def test_swapped_coordinates_that_are_on_earth_are_named(rng):
    header, rows = fixes(rng)
    metrics, notes, _ = replay(odometry=odometry(rng), gnss=(header, rows[:, [0, 2, 1, 3]]))
    assert metrics["verdict"] != "consistent"
    assert "turn left where the wheels turn right" in notes


def test_a_gyro_with_the_wrong_sign_is_named(rng):
    header, rows = imu(rng)
    rows[:, 3] *= -1
    metrics, notes, _ = replay(odometry=odometry(rng), imu=(header, rows))
    assert metrics["verdict"] == "inconsistent"
    assert "check the sign of its z axis" in notes


def test_a_first_sample_of_zeros_does_not_hide_which_way_is_up(rng):
    header, rows = imu(rng)
    rows[:, [2, 3, 5, 6]] *= -1
    rows[0, 1:] = 0
    metrics, notes, _ = replay(odometry=odometry(rng), imu=(header, rows))
    assert metrics["ate_m"] < 0.3
    assert "feels gravity along -z" in notes


def test_a_compass_whose_zero_is_not_that_of_the_map_has_its_offset_learned(rng):
    t, *_, yaw = circle(2)
    compass = "t,heading", np.c_[t, driftlab.wrap(rng.normal(yaw + 2, 0.03))]
    metrics, _, track = replay(BEACONS, odometry=odometry(rng), ranges=ranges(rng), compass=compass)
    assert metrics["position_rmse_m"] < 0.2
    assert track.learned["compass.offset_deg"].value == pytest.approx(math.degrees(2), abs=5)


def test_a_misplaced_beacon_is_named(rng):
    metrics, notes, _ = replay(BEACONS | {4: (-5, 22)}, odometry=odometry(rng), ranges=ranges(rng))
    assert metrics["position_rmse_m"] < 0.6
    assert "the beacons 4 often did not fit" in notes


def test_more_unknown_beacons_than_are_kept_at_once_are_mapped_in_turn(rng):
    beacons = dict(enumerate(rng.uniform(-5, 30, (18, 2)).tolist()))
    metrics, *_ = replay(odometry=odometry(rng), imu=imu(rng), ranges=ranges(rng, beacons))
    assert metrics["landmarks"] >= 17
