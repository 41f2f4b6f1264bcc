"""The tour, with one sensor dead or lying from mid-run. test_fusion.py has a quick form."""

import functools

import pytest

import driftlab
from driftlab.batch.workers import pool_of

LIES = {
    "odometry": {"scale": {"x": 1.3}},
    "imu": {"bias": {"gyro_z_deg_s": 3}},
    "mirror": {"mount": {"yaw_deg": 10}},
    "stereo": {"mount": {"yaw_deg": 10}},
    "landmarks": {"scale": {"range": 1.3}},
    "west": {"shift_m": [0.5, 0.3]},
    "camera": {"frozen": True},
}


def metrics_with(sensor, fault):
    event = {"sensor": sensor, "at_s": 22, "duration_s": 99}
    keys = {
        "absent": {"estimators.fusion.without": [sensor]},
        "dead": {"events": [event | {"kind": "outage"}]},
        "lying": {"events": [event | {"kind": "fault"} | LIES[sensor]]},
    }
    result = driftlab.run("tour", estimators="fusion", overrides=keys[fault] | {"limits": []})
    return result.metrics["fusion"]


@pytest.mark.full
@pytest.mark.parametrize("sensor", LIES)
def test_fusion_stays_within_twice_its_error_without_the_sensor_and_names_a_liar(sensor):
    with pool_of(None) as pool:
        faults = "absent", "dead", "lying"
        absent, dead, lying = pool.map(functools.partial(metrics_with, sensor), faults)
    for key in "position_rmse_m", "heading_rmse_deg":
        assert max(dead[key], lying[key]) < 2 * absent[key]
    assert (dead["verdict"], lying["verdict"]) == ("consistent", "inconsistent")
    assert sensor in lying["verdict_reason"].partition(" and not ")[0]
