"""`fusion` with any subset of sensors, with faults, and with bad input, in simulation."""

import copy
import dataclasses
import math
from pathlib import Path

import numpy as np
import pytest

import driftlab
from driftlab import Fix, Pose

WHEELS = {
    "rate_hz": 10,
    "noise_per_metre": {"forward_m": 0.015, "left_m": 0.005, "turn_deg": 1},
    "noise_per_radian": {"turn_deg": 1},
    "veer_sigma_deg_per_m": 0.7,
}
SENSORS = {
    "odometry": WHEELS,
    "imu": {"rate_hz": 20, "gyro_bias_deg_s": 0.5},
    "gnss": {"rate_hz": 2, "sigma_m": 0.1, "drift_sigma_m": 0.2, "mount": {"x_m": 0.2}},
    "compass": {"rate_hz": 2, "directions": 0, "sigma_deg": 2},
    "magnetometer": {"rate_hz": 5},
    "landmarks": {"rate_hz": 5, "max_range_m": 5, "range_sigma_m": 0.08, "bearing_sigma_deg": 1.5},
    "laser": {"rate_hz": 5},
    "lines": {"rate_hz": 5},
    "spare": WHEELS | {"kind": "odometry"},
}
EIGHT = [
    {"duration_s": 10, "forward_m_s": 0.5, "turn_deg_s": 18},
    {"duration_s": 10, "forward_m_s": 0.5, "turn_deg_s": -18},
]
SLIP = {"kind": "slip", "at_s": 8, "duration_s": 2, "wheels": "left", "loss": 0.8}
VEERING = {"sensors.odometry.veer_sigma_deg_per_m": 5}
ON_MAP = {"map": "world", "start_known": False}


def scenario(names, **keys):
    """In the tour's hall, which has something for every sensor."""
    Path("blank.toml").touch()
    robot = {"start": {"x_m": 2, "y_m": -2.5, "yaw_deg": 60}, "commands": EIGHT, "repeat": True}
    sensors = {name: SENSORS[name] for name in names.split()}
    return copy.deepcopy(
        {"duration_s": 16, "world": "arena", "robot": robot, "sensors": sensors} | keys
    )


def run(names, seed=0, **keys):
    return driftlab.run("blank.toml", seed=seed, overrides=scenario(names, **keys))


def errors(result, after_s=0.0):
    """The RMS errors of position and of heading."""
    track = result.tracks["fusion"]
    assert track.error is None
    late = track.times >= after_s
    gaps = track.poses[late] - result.truth.trajectory.at(track.times[late]).poses
    return math.sqrt(np.mean(gaps[:, :2] ** 2) * 2), np.degrees(
        np.sqrt(np.mean(driftlab.wrap(gaps[:, 2]) ** 2))
    )


@pytest.mark.parametrize(
    ("names", "most_m", "most_deg"),
    [
        ("odometry gnss", 0.6, 12),
        ("odometry gnss compass", 0.6, 6),
        ("odometry imu gnss magnetometer", 0.6, 6),
        ("imu gnss", 0.7, 25),
        ("gnss", 0.7, 45),
        ("odometry landmarks", 0.06, 1.5),
        ("landmarks", 0.12, 3),
        ("odometry laser", 0.04, 0.6),
        ("imu laser", 0.04, 0.6),
        ("odometry lines landmarks", 0.04, 1),
        ("odometry spare imu gnss compass magnetometer landmarks laser lines", 0.03, 0.4),
    ],
)
def test_it_finds_its_start_and_follows_the_robot(names, most_m, most_deg):
    result = run(names, prior=ON_MAP)
    position, heading = errors(result, after_s=8)
    assert (position < most_m, heading < most_deg) == (True, True), (position, heading)
    assert result.metrics["fusion"]["verdict"] == "consistent"
    assert result.tracks["fusion"].health[-1] == "tracking"


@pytest.mark.parametrize("names", ["odometry imu", "odometry spare", "odometry laser"])
def test_with_no_map_a_second_sensor_beats_the_wheels_alone(names):
    ours, wheels = (
        np.mean([errors(run(used, seed, **VEERING))[0] for seed in range(3)])
        for used in (names, "odometry")
    )
    assert ours < 0.8 * wheels


@pytest.mark.parametrize("name", ["compass", "magnetometer"])
def test_a_heading_sensor_turns_a_free_frame_to_north(name):
    track = (result := run(f"odometry imu {name}", prior={"start_known": False})).tracks["fusion"]
    assert track.poses[0, :2] == pytest.approx(0, abs=0.1)
    assert errors(result, after_s=2)[1] < 4


ALL = "odometry imu gnss landmarks laser lines"
FAULTS = {
    "odometry": {"scale": {"x": 1.5}},
    "imu": {"bias": {"gyro_z_deg_s": 5}},
    "gnss": {"shift_m": [3, 2]},
    "landmarks": {"mount": {"yaw_deg": 15}},
    "laser": {"mount": {"yaw_deg": 8}},
    "lines": {"scale": {"range": 1.3}},
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_sensor_that_dies_or_lies_does_no_harm_and_a_liar_is_named(name):
    keys = {"prior": {"map": "world"}, "duration_s": 40 if name == "gnss" else 20}
    event = {"sensor": name, "at_s": 12, "duration_s": 99}
    without = errors(run(ALL, **keys, estimators={"fusion": {"without": [name]}}))
    dead = run(ALL, **keys, events=[event | {"kind": "outage"}])
    lying = run(ALL, **keys, events=[event | {"kind": "fault"} | FAULTS[name]])
    for result in dead, lying:
        assert (np.array(errors(result)) < 2 * np.array(without)).all(), (errors(result), without)
    assert [r.metrics["fusion"]["verdict"] for r in (dead, lying)] == ["consistent", "inconsistent"]
    reason = lying.metrics["fusion"]["verdict_reason"].partition(
        "; it learned" if name != "imu" else ","
    )[0]
    assert [sensor for sensor in FAULTS if sensor in reason] == [name]


@pytest.mark.parametrize("names", ["odometry imu laser", "odometry imu landmarks laser lines"])
def test_a_kidnapped_robot_is_found_and_no_sensor_is_blamed(names):
    kidnap = {"kind": "kidnap", "at_s": 6, "to": {"x_m": -2, "y_m": -1, "yaw_deg": 100}}
    result = run(names, prior={"map": "world"}, events=[kidnap])
    assert result.metrics["fusion"]["recovery_s"] < 2.5
    assert errors(result, after_s=9)[0] < 0.04
    assert result.metrics["fusion"]["verdict"] == "consistent"


def test_a_gyro_overrules_wheels_that_slip_in_a_turn():
    result = run("odometry imu", events=[SLIP])
    assert errors(result)[1] < 3 < 30 < result.metrics["dead-reckoning"]["heading_rmse_deg"]


def test_an_imu_on_its_side_is_turned_upright():
    on_side = {"sensors.imu.mount": {"roll_deg": 90}, "rig.imu.mount": {"roll_deg": 0}}
    result = run("odometry imu", **on_side, events=[SLIP])
    assert errors(result)[1] < 3
    assert any("feels gravity along +y" in note for note in result.notes)


def car(change, prior=None):
    """The car, with a receiver whose datum is not stated. It gives the estimator, its last error
    on Earth, and the longest step of its path once that has begun."""
    table = {"duration_s": 40, "events": [], "sensors.gnss.jump_interval_s": 1e9}
    robot = driftlab.simulate("car-gnss", overrides=table)
    datum, sensors = robot.rig.sensors["gnss"].datum, dict(robot.rig.sensors)
    sensors["gnss"] = sensors["gnss"].model_copy(update={"datum": None})
    fusion = driftlab.make_estimator("fusion", driftlab.Rig(sensors=sensors), prior)
    path = []
    for reading in robot.readings():
        if reading := change(reading) if isinstance(reading, Fix) else reading:
            fusion.update(reading)
            path += [pose] if (pose := fusion.estimate().pose) else []
    end = fusion.estimate()
    place = datum.to_local(*end.datum.to_geodetic(np.array([end.pose[:2]]))[0])
    steps = np.linalg.norm(np.diff(np.array(path)[:, :2], axis=0), axis=1)
    return fusion, math.dist(place, robot.truth().trajectory.poses[-1, :2]), steps[40:].max()


def swapped(fix):
    return dataclasses.replace(
        fix, latitude_deg=fix.longitude_deg - 90, longitude_deg=fix.latitude_deg
    )


@pytest.mark.parametrize(
    "spoil",
    [
        lambda fix: Fix(fix.time, fix.sensor, 0.0, 0.0),
        lambda fix: Fix(fix.time, fix.sensor, math.nan, math.nan),
        lambda fix: Fix(fix.time, fix.sensor, 35.01, 135.0, status=-1),
        swapped,
    ],
)
@pytest.mark.parametrize("span", [(0, 0.1), (15, 25)])
def test_bad_fixes_leave_the_path_right(spoil, span):
    _, error, longest_step = car(lambda fix: spoil(fix) if span[0] <= fix.time < span[1] else fix)
    assert error < 5
    assert longest_step < 5


def test_late_fixes_give_a_datum_for_the_frame_that_the_robot_began_in():
    fusion, error, longest_step = car(lambda fix: fix if fix.time > 10 else None)
    assert error < 5
    assert longest_step < 5
    assert fusion.estimate().datum.yaw_deg == pytest.approx(-90, abs=10)


def test_with_a_start_in_another_frame_the_datum_is_learned():
    fusion, error, _ = car(lambda fix: fix, driftlab.Prior(start=Pose(100, 50, 0.5)))
    assert error < 5
    assert fusion.estimate().datum.yaw_deg == pytest.approx(-90 - math.degrees(0.5), abs=5)


def test_fixes_far_from_a_stated_datum_are_refused_with_a_hint():
    keys = {"duration_s": 8, "rig.gnss.datum": {"latitude_deg": 45, "longitude_deg": 35}}
    result = driftlab.run("car-gnss", overrides=keys | {"limits": []})
    assert result.metrics["fusion"]["verdict"] == "lost"
    assert any("latitude and longitude are not swapped" in note for note in result.notes)


def test_a_beacon_that_the_map_lacks_is_named_and_mapped(write):
    beacons = driftlab.simulate("uwb-hall").truth().landmarks
    missing, *rest = beacons
    write("map.csv", "id,x,y\n" + "".join("{},{},{}\n".format(k, *beacons[k]) for k in rest))
    keys = {"prior.map": "map.csv", "duration_s": 50, "limits": []}
    result = driftlab.run("uwb-hall", overrides=keys)
    assert errors(result, after_s=10)[0] < 0.3
    assert any(f"lacks the beacons {missing} " in note for note in result.notes)
    found = result.tracks["fusion"].final.landmarks
    assert found.positions[found.ids == missing][0] == pytest.approx(beacons[missing], abs=0.6)


def test_beacons_are_mapped_where_there_is_no_map():
    result = driftlab.run("uwb-hall", overrides={"prior": {}, "duration_s": 70, "limits": []})
    metrics = result.metrics["fusion"]
    assert metrics["landmarks"] >= 4
    assert metrics["ate_m"] < 0.35


def test_a_sensor_that_lacks_its_map_is_named_and_alone_it_is_refused():
    result = run("odometry lines", duration_s=2)
    assert any("'lines' was not used: it needs a map" in note for note in result.notes)
    with pytest.raises(driftlab.InputError, match="no sensor that it can use: 'lines' needs a map"):
        run("lines")
    with pytest.raises(driftlab.InputError, match=r"unknown sensor 'lazer'.*laser"):
        run("odometry laser", estimators={"fusion": {"without": ["lazer"]}})


@pytest.mark.parametrize("seed", range(3))
def test_asking_changes_nothing_and_covariances_stay_positive_under_any_noise_and_loss(seed):
    rng, keys = np.random.default_rng(seed), {"duration_s": 8, "prior": ON_MAP}
    for name in SENSORS:
        keys[f"sensors.{name}.noise_scale"] = rng.uniform(0, 4)
        keys[f"sensors.{name}.dropout_probability"] = rng.uniform(0, 0.4)
    track = run(" ".join(SENSORS), seed, **keys).tracks["fusion"]
    assert track.error is None
    assert (np.linalg.eigvalsh(track.covariances)[:, 0] > 0).all()
    robot = driftlab.simulate(
        "blank.toml", seed=seed, overrides=scenario(" ".join(SENSORS), **keys)
    )
    unasked = driftlab.make_estimator("fusion", robot.rig, robot.prior, seed=seed)
    for reading in robot.readings():
        unasked.update(reading)
    assert list(unasked.estimate().pose) == track.poses[-1].tolist()
