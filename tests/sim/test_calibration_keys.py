"""The rig keys that hold a calibration: what they correct, and the simulator's inverse of it."""

import math

import numpy as np
import pytest

import driftlab
from driftlab import ImuSensor, InputError, Laser, LineSensor, Odometer, Odometry, Twist
from estimators.models.wheel_kernels import arc_step
from tests.support import simulate

WHEELS = {"distance_scale": 1.05, "turn_scale": 0.9, "veer_rad_per_m": 0.04, "scrub_m": -0.06}
GYRO = {"gyro_offset_deg_s": {"x": 1, "y": -2, "z": 3}, "gyro_scale": 1.1}
IRON = {"field_offset_ut": {"x": 10, "y": -20, "z": 5}}
RANGES = {"range_scale": 1.04, "range_offset_m": -0.1}
TILTED = {"mount": {"yaw_deg": 70, "pitch_deg": 20, "roll_deg": 150}}
SQUARE = {"points_m": [[-3, -3], [3, -3], [3, 3], [-3, 3]], "closed": True}
# It drives straight, curves both ways, backs, pivots, spins and stands.
SPEEDS = (0.5, 0), (0.5, 0.7), (0.3, -1), (-0.4, 0.5), (0.02, 1), (0, -1), (0, 0)
DRIVE = {"commands": [{"duration_s": 0.3, "forward_m_s": v, "turn_rad_s": w} for v, w in SPEEDS]}


def numbers(sensor, told=None, robot=DRIVE):
    world = {"walls": [SQUARE], "lines": [{"points_m": [[1, -2], [1, 2]]}]}
    sensors = {"it": sensor | {"noise_scale": 0}}
    source = simulate(duration_s=2.1, robot=robot, world=world, sensors=sensors)
    source.rig = source.rig.overridden({"it": told or {}}, "test")
    field = {"odometry": "motion", "imu": "rate", "magnetometer": "field"}.get(sensor["kind"])
    return np.array([getattr(reading, field or "ranges") for reading in source.readings()])


@pytest.mark.parametrize(
    ("sensor", "keys"),
    [
        ({"kind": "odometry", "mount": {"x_m": 0.3, "y_m": 0.1, "yaw_deg": 40}}, WHEELS),
        ({"kind": "odometry", "output": "wheels"}, WHEELS),
        ({"kind": "odometry", "output": "steering", "mount": {"y_m": 0.1}}, WHEELS),
        ({"kind": "imu", "gyro_unit": "deg/s"} | TILTED, GYRO),
        ({"kind": "magnetometer"} | TILTED, IRON),
        ({"kind": "laser", "upside_down": True, "beams": 20}, RANGES),
        ({"kind": "lines"}, RANGES),
    ],
)
def test_the_rig_takes_out_what_the_simulator_puts_in(sensor, keys):
    is_steered = sensor.get("output") == "steering"
    robot = {"commands": DRIVE["commands"][:2]} if is_steered else DRIVE
    honest = numbers(sensor, robot=robot)
    assert numbers(sensor | keys, robot=robot) == pytest.approx(honest, abs=1e-11)


def test_an_error_that_the_rig_is_not_told_has_the_stated_size_in_the_body_axes():
    imu, magnetometer = {"kind": "imu"} | TILTED, {"kind": "magnetometer"} | TILTED
    untold = {"gyro_offset_deg_s": dict.fromkeys("xyz", 0), "gyro_scale": 1}
    expected = numbers(imu) / 1.1 + np.radians([1, -2, 3])
    assert numbers(imu | GYRO, untold) == pytest.approx(expected, abs=1e-9)
    fields = numbers(magnetometer | IRON, {"field_offset_ut": dict.fromkeys("xyz", 0)})
    assert fields == pytest.approx(numbers(magnetometer) + np.array([10, -20, 5]) * 1e-6)
    ranges = numbers({"kind": "lines"} | RANGES, {"range_scale": 1, "range_offset_m": 0})
    assert ranges == pytest.approx(1.04 * numbers({"kind": "lines"}) - 0.1)


@pytest.mark.parametrize("travel", [(0.3, 0.05, 0.2), (-0.3, 0, 0.2), (0.01, 0, -0.5), (0, 0, 1)])
def test_odometry_is_corrected_as_the_filters_model_it(travel):
    step = Odometer(**WHEELS).calibrate(Odometry(1.0, "it", Twist(*travel).arc(), 0.1))
    modelled, *_ = arc_step(np.zeros(3), np.array([0.05, -0.1, 0.04, -0.06]), *map(float, travel))
    assert step.motion == pytest.approx(modelled)


@pytest.mark.parametrize("kind", [Laser, LineSensor])
@pytest.mark.parametrize("keys", [(1.1, 0.3), (0.9, -0.3)])
def test_a_ray_with_no_return_keeps_none(kind, keys):
    sensor = kind(min_range_m=0.1, max_range_m=5, range_scale=keys[0], range_offset_m=keys[1])
    ranges = [0, 0.1, 5, 5.1, math.inf, math.nan, 2]
    scan = sensor.calibrate(sensor.emits(0.0, "it", ranges, np.zeros(7)))
    assert scan.returns(0.1, 5)[0] == pytest.approx([(2 - keys[1]) / keys[0]])


def test_a_gyro_offset_in_radians_is_refused():
    with pytest.raises(InputError, match="gyro_offset_rad_s is not converted; use gyro_offset_deg"):
        simulate(sensors={"imu": {"gyro_offset_rad_s": {"z": 0.1}}})


def test_a_calibrated_gyro_still_shows_its_saturation():
    sensor = ImuSensor(gyro_range_deg_s=100, gyro_scale=0.9, gyro_offset_deg_s={"z": 5})
    at_the_end = sensor.calibrate(driftlab.Imu(0.0, "it", np.radians([0, 0, 100])))
    assert 0.95 * at_the_end.rate[2] < sensor.saturated_rad_s <= at_the_end.rate[2]


def test_what_the_filter_learns_is_the_value_for_the_rig(tmp_path):
    (tmp_path / "s.toml").write_text("""
        duration_s = 10
        world = "nine-posts"
        robot.commands = [{ duration_s = 10, turn_deg_s = 40 }]
        sensors.odometry = { turn_scale = 1.5, noise_per_radian.turn_rad = 0.005 }
        sensors.landmarks = { bearing_sigma_rad = 0.005 }
        rig.odometry = { turn_scale = 1.4, turn_scale_sigma = 0.1 }
    """)
    run = driftlab.run(tmp_path / "s.toml", estimators=["ekf-slam"])
    learned = run.tracks["ekf-slam"].learned["odometry.turn_scale"]
    assert learned.stated == 1.4
    assert learned.value == pytest.approx(1.5, abs=3 * learned.sigma)
    assert learned.sigma < 0.005
