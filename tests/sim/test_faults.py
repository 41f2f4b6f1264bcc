"""A sensor that lies, compared with the same run in which it does not."""

import dataclasses
import math

import numpy as np
import pytest

from driftlab import InputError
from tests.support import simulate
from tests.support.simulation import commanded

POINT = [{"id": 1, "x_m": 3, "y_m": 1}]
WORLD = {
    "walls": [{"points_m": [[-4, -4], [4, -4], [4, 4], [-4, 4]], "closed": True}],
    "lines": [{"points_m": [[-2, -2], [2, -2], [2, 2], [-2, 2]], "closed": True}],
    "landmarks": POINT,
    "beacons": [{"id": 2, "x_m": -3, "y_m": 2}],
}
MOVING = commanded(9, forward_m_s=0.5, turn_deg_s=20)
SENSORS = {
    "odometry": {},
    "imu": {},
    "landmarks": {},
    "laser": {"beams": 20},
    "lines": {},
    "stereo": {},
    "camera": {"size_px": [32, 24], "focal_px": 25},
    "fixed-camera": {"pose": {"z_m": 3, "tilt_deg": 90}},
    "gnss": {},
    "beacons": {},
    "compass": {"directions": 0},
    "magnetometer": {},
}


def sent(kind, fault=None, robot=MOVING, **keys):
    """The raw readings by tenths of a second. A fault covers the third and the fourth."""
    events = [{"kind": "fault", "sensor": kind, "at_s": 0.3, "duration_s": 0.2} | (fault or {})]
    sensors = {kind: SENSORS[kind] | {"rate_hz": 10} | keys}
    source = simulate(
        duration_s=0.6, world=WORLD, robot=robot, sensors=sensors, events=events if fault else []
    )
    return {round(10 * reading.time): reading for reading in source.raw_readings()}


def numbers(reading):
    names = [f.name for f in dataclasses.fields(reading) if f.name not in ("time", "sensor")]
    return np.nan_to_num(np.concatenate([np.ravel(getattr(reading, n)) for n in names])).tolist()


@pytest.mark.parametrize("kind", SENSORS)
def test_a_frozen_sensor_repeats_itself_and_then_goes_on_as_if_it_had_not(kind):
    honest, lying = sent(kind), sent(kind, {"frozen": True})
    assert lying.keys() == honest.keys()
    for tenth, reading in lying.items():
        assert numbers(reading) == numbers(honest[2 if tenth in (3, 4) else tenth])


@pytest.mark.parametrize("kind", SENSORS)
def test_a_moved_sensor_reads_as_one_that_is_mounted_so(kind):
    before = {"x_m": 0.1} | ({"z_m": 0.8} if kind == "camera" else {})
    keys = {"noise_scale": 0} | ({"pixel_sigma": 0} if kind == "camera" else {})
    lying = sent(kind, {"mount": {"x_m": 0.2, "yaw_deg": 10}}, mount=before, **keys)
    honest = sent(kind, mount=before, **keys)
    moved = sent(kind, mount=before | {"x_m": 0.1 + 0.2, "yaw_deg": 10}, **keys)
    assert numbers(lying[4]) == pytest.approx(numbers(moved[4]))
    assert numbers(lying[4]) != numbers(honest[4])
    assert [numbers(lying[t]) for t in (2, 6)] == [numbers(honest[t]) for t in (2, 6)]


@pytest.mark.parametrize("kind", ["gnss", "beacons", "landmarks", "laser", "fixed-camera"])
def test_a_shifted_sensor_reads_as_if_the_robot_were_elsewhere(kind):
    lying = sent(kind, {"shift_m": [0.5, -0.3]}, noise_scale=0)
    elsewhere = sent(kind, robot=MOVING | {"start": {"x_m": 0.5, "y_m": -0.3}}, noise_scale=0)
    assert numbers(lying[4]) == pytest.approx(numbers(elsewhere[4]), rel=1e-9)


@pytest.mark.parametrize("kind", ["landmarks", "laser", "lines", "beacons"])
def test_ranges_are_scaled_and_then_biased(kind):
    honest, lying = sent(kind), sent(kind, {"scale": {"range": 1.5}, "bias": {"range_cm": 20}})
    assert lying[3].ranges == pytest.approx(1.5 * honest[3].ranges + 0.2)
    assert lying[5].ranges == pytest.approx(honest[5].ranges)


@pytest.mark.parametrize(("unit", "bias"), [("rad/s", math.radians(3)), ("deg/s", 3)])
def test_a_bias_is_in_the_unit_of_its_key_whatever_the_sensor_reports_in(unit, bias):
    lying = sent("imu", {"bias": {"gyro_z_deg_s": 3}}, gyro_unit=unit)
    assert lying[4].rate - sent("imu", gyro_unit=unit)[4].rate == pytest.approx([0, 0, bias])


def test_one_wheel_can_lie():
    honest = sent("odometry", output="wheels")[4]
    lying = sent("odometry", {"scale": {"left": 0.5}}, output="wheels")[4]
    assert lying.rolled == pytest.approx((honest.left / 2, honest.right))


def test_a_fault_with_no_duration_lasts():
    fault = {"kind": "fault", "sensor": "compass", "at_s": 1, "bias": {"heading_deg": 30}}
    compass = {"directions": 0, "sigma_deg": 0, "rate_hz": 0.01}
    robot = simulate(duration_s=300, sensors={"compass": compass}, events=[fault])
    assert np.degrees([r.heading for r in robot.readings()]) == pytest.approx([0, 30, 30, 30])


@pytest.mark.parametrize(
    ("kind", "fault", "message"),
    [
        ("laser", {"bias": {"range": 1}}, r"events\.0\.bias: unknown key 'range'.*'range_m'"),
        ("beacons", {"scale": {"beacon": 2}}, r"events\.0\.scale: unknown key 'beacon'"),
        ("camera", {"scale": {"u": 2}}, "pictures have no columns; use mount"),
        ("laser", {"mount": {"roll_deg": 5}}, r"events\.0\.mount: unknown key 'roll_deg'"),
        ("laser", {"sensor": "lazer"}, "did you mean 'laser'"),
    ],
)
def test_a_fault_that_means_nothing_for_its_sensor_is_refused(kind, fault, message):
    with pytest.raises(InputError, match=message):
        sent(kind, fault)
