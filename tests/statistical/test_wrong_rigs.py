"""The five methods under noise that the rig misstates, and after a kidnapping."""

import functools

import numpy as np
import pytest

import driftlab
from driftlab.batch.workers import pool_of
from scenarios.loading import load_scenario

# For each method: a scenario, its keys, and the metric of its error.
CASES = {
    "ekf-slam": ("slam-loop", {"duration_s": 600}, "position_rmse_m"),
    "mcl": ("msl-track", {}, "position_rmse_m"),
    "scan-fusion": ("stereo-lab", {}, "position_rmse_m"),
    "camera-network": ("room-cameras", {}, "position_rmse_m"),
    "gyro-vision": ("imu-curve", {"sensors.camera.output": "features"}, "attitude_rmse_deg"),
}
NOT_NOISE = "bias_sigma", "turn_scale_sigma", "gyro_range", "gyro_unit", "accel_unit"
CALIBRATION = {"gyro_offset_deg_s", "gyro_scale"}


def told(sensor, factor):
    """The rig keys that state `factor` times the sensor's noise."""
    keys = {}
    for key, value in sensor.nominal().model_dump(exclude=CALIBRATION).items():
        if key.startswith("noise_per"):
            keys[key] = {axis: factor * sigma for axis, sigma in value.items()}
        elif "sigma" in key or key.startswith(("gyro_", "accel_")):
            keys |= {} if key.startswith(NOT_NOISE) else {key: factor * value}
    return keys


def error_and_nees(method, factor, is_told, seed):
    name, keys, metric = CASES[method]
    for sensor, config in load_scenario(name)[0].sensors.items():
        keys = keys | {f"sensors.{sensor}.noise_scale": factor, "limits": []}
        keys |= {f"rig.{sensor}": told(config, factor)} if is_told else {}
    metrics = driftlab.run(name, estimators=method, seed=seed, overrides=keys).metrics[method]
    return metrics[metric], metrics["nees"]


@pytest.mark.full
@pytest.mark.parametrize("factor", [3, 1 / 3])
@pytest.mark.parametrize("method", CASES)
def test_a_method_learns_the_noise_nearly_as_well_as_it_is_told(method, factor):
    with pool_of(None) as pool:
        (error, nees), (best, _) = (
            np.mean([*pool.map(functools.partial(error_and_nees, method, factor, t), range(20))], 0)
            for t in (False, True)
        )
    print(f"{method}, {factor:.2g}: NEES {nees:.2f}, error {error:.3g}, {error / best:.2f} of told")
    assert 0.4 < nees < 3
    assert error < 1.3 * best


@pytest.mark.slow
@pytest.mark.parametrize("method", CASES)
def test_three_times_the_noise_is_not_nine_times_the_nees(method):
    """The thinned form of the test above, with bounds twice as wide for its two seeds."""
    assert 0.2 < np.mean([error_and_nees(method, 3, False, seed)[1] for seed in range(2)]) < 6


@pytest.mark.parametrize(
    ("method", "name", "at_s", "to", "keys"),
    [
        ("ekf-slam", "slam-loop", 30, (-9.5, 0, 0), {}),
        ("ekf-slam", "slam-anonymous", 60, (-9.5, 1, -90), {"sensors.landmarks.rate_hz": 2}),
        ("scan-fusion", "laser-office", 2, (12, 8.9, 160), {}),
        ("mcl", "laser-office", 2, (12, 8.9, 160), {}),
        ("camera-network", "room-cameras", 35, (2, 5, 0), {}),
    ],
)
def test_a_kidnapped_estimator_is_back_or_lost_within_three_seconds(method, name, at_s, to, keys):
    place = dict(zip(("x_m", "y_m", "yaw_deg"), to, strict=True))
    keys = keys | {"events": [{"kind": "kidnap", "at_s": at_s, "to": place}], "limits": []}
    result = driftlab.run(name, estimators=method, overrides=keys | {"duration_s": at_s + 9})
    track = result.tracks[method]
    errors = np.hypot(*(track.poses - result.truth.trajectory.at(track.times).poses)[:, :2].T)
    is_lost = track.health == "lost"
    assert not is_lost[track.times < at_s].any()
    assert (is_lost | (errors < 0.5))[track.times > at_s + 3].all()


def test_false_rays_do_not_lose_the_robot():
    keys = {"duration_s": 20, "sensors.laser.false_probability": 0.3}
    metrics = driftlab.run("laser-office", overrides=keys).metrics["mcl"]
    assert (metrics["lost_share"] < 0.02, metrics["verdict"]) == (True, "consistent")


@pytest.mark.parametrize("method", ["mcl", "scan-fusion"])
def test_a_wrong_mount_is_learned_and_named(method):
    result = driftlab.run("wrong-mount", overrides={"duration_s": 15})
    states = result.tracks[method].final.diagnostics.states
    assert states["laser.mount.x_m"].value == pytest.approx(0.17, abs=0.01)
    assert states["laser.mount.yaw_deg"].value == pytest.approx(2, abs=0.4)
    assert "laser.mount" in result.metrics[method]["verdict_reason"]


@pytest.mark.parametrize(("yaw_deg", "verdict"), [(90, "consistent"), (100, "inconsistent")])
def test_a_real_lasers_wrong_mount_is_noticed(data, yaw_deg, verdict):
    chart, keys = (
        data("map-olin-mac/mac_1st_floor_final.yaml"),
        {"rig.laser.mount.yaw_deg": yaw_deg},
    )
    log, start = data("ros2-turtlebot4-olin"), (6.86, -8.36, 1.78)
    metrics = driftlab.replay(log, "mcl", map=chart, start=start, overrides=keys).metrics["mcl"]
    assert metrics["verdict"] == verdict
    assert ("laser.mount.yaw_deg" in metrics["verdict_reason"]) == (yaw_deg == 100)


def is_covered_or_warned_of(metrics):
    return metrics["inside_95_share"] >= 0.8 or metrics["verdict"] != "consistent"


@pytest.mark.parametrize(
    "robots",
    [
        pytest.param((3, 5), marks=pytest.mark.slow),
        pytest.param(range(1, 6), marks=pytest.mark.full),
    ],
)
def test_the_robots_of_mrclam(data, robots):
    ates, smoothed = [], []
    for name in "mrclam6", "mrclam9":
        for robot in robots:
            result = driftlab.replay(data(name), "ekf-slam", overrides={"source.robot": robot})
            metrics, poses = result.metrics["ekf-slam"], result.tracks["ekf-slam"].poses
            assert max(metrics["map_rmse_m"], metrics["smoothed_map_rmse_m"]) < 0.1
            assert np.hypot(*np.diff(poses[:, :2], axis=0).T).max() < 1
            if name == "mrclam6":
                assert is_covered_or_warned_of(metrics)
                ates.append(metrics["ate_m"])
                smoothed.append(metrics["smoothed_ate_m"])
    assert np.mean(smoothed) <= 0.09
    assert (np.mean(ates) <= 0.15, max(ates) <= 0.22) == (True, True)
