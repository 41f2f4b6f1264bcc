"""Wheel travel and steering, against circles whose geometry is known."""

import math
from pathlib import Path

import numpy as np
import pytest

import driftlab
from driftcore.sensors import TYPICAL_ODOMETER, Odometer
from hardware.logs.formats import open_log

TIMES = np.linspace(0, 5, 101)
RADIUS, TRACK, WHEELBASE, WHEEL = 4.0, 0.5, 2.0, 0.1
TURNED = TIMES * math.pi / 10
QUARTER_CIRCLE = pytest.approx([RADIUS, RADIUS, math.pi / 2], abs=2e-3)
SIDES = np.outer(TURNED, [RADIUS - TRACK / 2, RADIUS + TRACK / 2])
SPEEDS = np.tile(SIDES[-1] / 5, (len(TIMES), 1))
STEERING = np.full(len(TIMES), math.atan(WHEELBASE / RADIUS))
TICKS = np.round(SIDES / 1e-4)


def saved(header, *columns):
    np.savetxt("log.csv", np.column_stack([TIMES, *columns]), delimiter=",", header=f"t,{header}")
    return Path("log.csv")


def end_of(log, **keys):
    source, pose = open_log(log, {}, "test"), driftlab.Pose()
    source.rig = source.rig.overridden({"odometry": keys}, "test")
    for step in source.readings():
        assert type(step) is driftlab.Odometry
        pose = pose.compose(step.motion)
    return list(pose)


@pytest.mark.parametrize(
    ("header", "values", "keys"),
    [
        ("left,right", SIDES + 100, {}),
        ("left_mm,right_mm", SIDES * 1000, {}),
        ("left speed,right speed", SPEEDS, {}),
        ("left (km/h),right (km/h)", SPEEDS * 3.6, {}),
        ("v_l,v_r", SPEEDS, {}),
        ("left ticks,right ticks", TICKS, {"metres_per_tick": 1e-4}),
        ("left,right", TICKS, {"metres_per_tick": 1e-4}),
        ("left (ticks),right (ticks)", (TICKS + 30_000) % 2**16, {"metres_per_tick": 1e-4}),
        ("ticks_l,ticks_r", (TICKS - 500) % 2**32 - 2**31, {"metres_per_tick": 1e-4}),
        ("enc_left,enc_right", TICKS % 4096, {"metres_per_tick": 1e-4, "wraps_at": 4096}),
        (
            "left_count,right_count",
            TICKS,
            {"ticks_per_turn": math.tau * 1000, "wheel_radius_m": WHEEL},
        ),
        ("left (ticks/s),right (ticks/s)", SPEEDS * 1e4, {"metres_per_tick": 1e-4}),
        ("left wheel (rad),right wheel (rad)", SIDES / WHEEL, {"wheel_radius_m": WHEEL}),
        ("left speed (rad/s),right speed (rad/s)", SPEEDS / WHEEL, {"wheel_radius_m": WHEEL}),
        ("left_rpm,right_rpm", SPEEDS / WHEEL * 60 / math.tau, {"wheel_radius_m": WHEEL}),
        ("left,right", SIDES / [-1, 1.1], {"left_scale": -1, "right_scale": 1.1}),
    ],
)
def test_two_wheels_drive_a_quarter_circle(header, values, keys):
    assert end_of(saved(header, values), track_m=TRACK, **keys) == QUARTER_CIRCLE


@pytest.mark.parametrize(
    ("wheel_radius", "keys"),
    [
        (RADIUS, {}),
        (RADIUS - 0.76, {"mount": {"y_m": 0.76}}),
        (math.hypot(RADIUS, WHEELBASE), {"driven": "front"}),
        (math.hypot(RADIUS + 0.5, WHEELBASE), {"driven": "front", "mount": {"y_m": -0.5}}),
    ],
)
def test_each_wheel_of_a_steered_vehicle_runs_on_its_own_circle(wheel_radius, keys):
    keys = keys | {"wheelbase_m": WHEELBASE}
    assert end_of(saved("distance,steering", wheel_radius * TURNED, STEERING), **keys) == (
        QUARTER_CIRCLE
    )
    speeds = np.full(len(TIMES), wheel_radius * math.pi / 10 / 0.9)
    log = saved("speed,steering_deg", speeds, 15 * (np.degrees(STEERING) + 2))
    keys |= {"steering_scale": 1 / 15, "steering_offset_deg": -2, "wheel_scale": 0.9}
    assert end_of(log, **keys) == QUARTER_CIRCLE


@pytest.mark.parametrize(
    ("header", "keys"),
    [
        ("left,right", ["track_m"]),
        ("speed,steering", ["wheelbase_m"]),
        ("left ticks,right ticks", ["track_m", "metres_per_tick"]),
        ("left (rad),right (rad)", ["wheel_radius_m"]),
    ],
)
def test_missing_geometry_is_one_line_and_leaves_no_run(cli, header, keys):
    words = "replay", saved(header, SIDES / 10), "--estimator", "dead-reckoning", "--out", "out"
    assert cli(*words).is_refusal(*(f"--set rig.odometry.{key}=" for key in keys))
    assert not Path("out").exists()


def test_a_reset_counter_and_an_impossible_angle_lose_only_their_steps(caplog):
    reset = SIDES + 500 * (TIMES < 2)[:, None]
    assert end_of(saved("left,right", reset), track_m=TRACK)[2] == pytest.approx(0.99 * math.pi / 2)
    log = saved("distance,steering", RADIUS * TURNED, np.where(TIMES == 2, 2, STEERING))
    assert end_of(log, wheelbase_m=WHEELBASE)[2] == pytest.approx(0.99 * math.pi / 2)
    assert [word in caplog.text for word in ("wraps_at", "in degrees")] == [True, True]


def test_a_rig_file_need_not_say_which_form_its_table_has(write):
    saved("left,right", SIDES)
    rig = 'devices.log = { kind = "table", path = "log.csv" }\nsensors.odometry.track_m = 0.5'
    assert end_of(write("rig.toml", rig)) == QUARTER_CIRCLE


def test_a_recording_keeps_the_wheels_so_that_a_replay_may_correct_the_track():
    def replayed(log, track, **keys):
        overrides = {"rig.odometry.track_m": track} if track else {}
        result = driftlab.replay(log, "dead-reckoning", overrides=overrides, **keys)
        return result.tracks["dead-reckoning"].poses

    first = replayed(saved("left,right", SIDES), 2 * TRACK, out="out", record=True)
    assert replayed("out", None).tobytes() == first.tobytes()
    assert list(replayed("out", TRACK)[-1]) == QUARTER_CIRCLE


def test_only_the_typical_noise_follows_the_size_of_the_vehicle():
    typical = TYPICAL_ODOMETER.model_dump()
    car = Odometer(**typical | {"track_m": 1.6})
    assert (car.noise_per_metre.turn_rad, car.veer_sigma_rad_per_m) == (0.0125, 0.005)
    assert Odometer(**car.model_dump()) == car == Odometer(track_m=1.6).with_typical_noise()
    own = Odometer(**typical | {"track_m": 1.6, "noise_per_metre": {"turn_rad": 0.05}})
    assert own.noise_per_metre.turn_rad == 0.05


@pytest.mark.parametrize(
    ("name", "keys", "most_ate_m"),
    [
        ("diff-free-4", {"track_m": 0.2}, 0.05),
        (
            "tricycle-square-2",
            {"wheelbase_m": 0.156, "driven": "front", "steering_offset_rad": -0.02},
            0.08,
        ),
    ],
)
def test_optiodom_follows_its_motion_capture(data, name, keys, most_ate_m):
    log = data(f"optiodom/{name}")
    result = driftlab.replay(
        log, "dead-reckoning", truth=log / "reference/truth.txt", overrides={"rig.odometry": keys}
    )
    assert result.metrics["dead-reckoning"]["ate_m"] < most_ate_m
