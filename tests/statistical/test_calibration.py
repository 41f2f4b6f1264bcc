"""Calibration over many simulated robots, and on real ones. With -s, they print their figures."""

import functools
from pathlib import Path

import numpy as np
import pytest

import driftlab
from driftlab.batch.workers import pool_of
from tests.support import hidden_errors as hidden

SENSORS = {"laser": hidden.LASER, "landmarks": hidden.LANDMARKS}
BOUNDS = {
    "laser": {"mount.x_m": 0.01, "mount.y_m": 0.01, "mount.yaw_deg": 0.2, "time_offset_s": 0.005},
    "landmarks": {
        "mount.x_m": 0.02,
        "mount.y_m": 0.02,
        "mount.yaw_deg": 0.3,
        "time_offset_s": 0.005,
    },
}
ALL_SEEDS, ONE_SEED = (
    pytest.param(20, marks=pytest.mark.full),
    pytest.param(1, marks=pytest.mark.slow),
)
MISSED = pytest.mark.xfail(reason="docs/calibration.md says why", raises=AssertionError)
MISSES = [pytest.param(name, marks=MISSED) for name in (2, 3, "uwb-labyrinth")]
RAW = {"source.corrections": False}


def fit_in(folder, sensor, is_right, seed):
    errors = {} if is_right else hidden.drawn_errors(sensor, seed)
    return errors, hidden.fitted(hidden.robot(**{sensor: SENSORS[sensor]}), errors, seed, folder)


def fits(sensor, count, *, is_right):
    with pool_of(None if count > 1 else 1) as pool:
        return list(pool.map(functools.partial(fit_in, Path.cwd(), sensor, is_right), range(count)))


@pytest.mark.parametrize("count", [ONE_SEED, ALL_SEEDS])
@pytest.mark.parametrize("sensor", SENSORS)
def test_hidden_errors_are_found_within_their_sigmas(sensor, count):
    runs, scores = fits(sensor, count, is_right=False), []
    bounds = {f"{sensor}.{key}": bound for key, bound in BOUNDS[sensor].items()}
    for key in runs[0][0]:
        true, value, sigma = np.transpose([(e[key], *found[key][:2]) for e, found in runs])
        is_noise = "noise" in key or "sigma" in key
        errors = np.abs(value - true) / (true if is_noise else 1)
        scores += list((value - true) / sigma)
        print(f"{key}: RMS {np.sqrt(np.mean(errors**2)):.2g}, worst {errors.max():.2g}")
        if "odometry.noise" in key:  # Two minutes have too few steps to hold every seed to that.
            assert np.median(errors) < (0.2 if count > 1 else 0.4)
        else:
            usual = 0.2 if is_noise else 0.003 if key == "odometry.distance_scale" else 0.01
            assert errors.max() < bounds.get(key, usual), key
    inside, spread = np.mean(np.abs(scores) < 2), np.sqrt(np.mean(np.square(scores)))
    print(f"within 2 sigma: {inside:.3f}; RMS error over sigma: {spread:.2f}")
    assert (inside > 0.9 and 0.7 < spread < 1.3) if count > 1 else 0.4 < spread < 1.8


@pytest.mark.full
@pytest.mark.parametrize("sensor", SENSORS)
def test_a_right_rig_is_left_as_it_is(sensor):
    """Some fifteen tests at 99.9 % are made on each. Its thinned form is test_fit.py's circle."""
    runs = fits(sensor, 20, is_right=True)
    changed = [keys for _, found in runs if (keys := [k for k in found if found[k].changed])]
    print(changed)
    assert len(changed) <= 2


def of_optiodom(data, kind, purpose):
    logs = sorted(data("optiodom").glob(f"{kind}-{purpose}-*"))
    return logs, [log / "reference/truth.txt" for log in logs]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "geometry", "most"),
    [
        ("diff", {"track_m": 0.2}, 0.03),
        ("tricycle", {"wheelbase_m": 0.15, "driven": "front"}, 0.06),
    ],
)
def test_squares_calibrate_the_wheels_for_free_runs(data, kind, geometry, most):
    (logs, truths), keys = of_optiodom(data, kind, "square"), {"rig.odometry": geometry}
    driftlab.calibrate(logs, truth=truths, overrides=keys, out="fit")
    before, after = (
        np.mean(
            [
                driftlab.replay(log, "dead-reckoning", truth=truth, **rig).metrics[
                    "dead-reckoning"
                ]["position_rmse_m"]
                for log, truth in zip(*of_optiodom(data, kind, "free"), strict=True)
            ]
        )
        for rig in ({"overrides": keys}, {"rig": "fit/rig.toml"})
    )
    print(f"{kind}: {before:.4f} to {after:.4f}")
    assert after < most < before


def test_a_real_lasers_yaw_comes_back_from_ten_degrees_off(data):
    log, key = data("ros2-turtlebot4-olin"), "rig.laser.mount.yaw_deg"
    right, wrong = (
        driftlab.calibrate(log, overrides={key: yaw}).parameters[key] for yaw in (90, 100)
    )
    print(right, wrong)
    assert wrong.value == pytest.approx(right.value, abs=0.3)
    assert right.value == pytest.approx(90, abs=2)


@pytest.mark.slow
def test_a_real_radios_range_scale_is_found_with_no_truth(data):
    found = driftlab.calibrate(data("uwb-plaza2"), map=data("uwb-plaza2/reference/map.csv"))
    assert found.parameters["rig.beacons.range_scale"].value == pytest.approx(1.07, abs=0.005)
    assert found.parameters["rig.beacons.range_sigma_m"].value == pytest.approx(0.55, rel=0.1)


@pytest.mark.slow
def test_a_real_cameras_delay_and_depth_are_found_with_no_truth(data):
    found = driftlab.calibrate(data("mrclam6"), truth=False, overrides=RAW).parameters
    assert found["rig.landmarks.time_offset_s"].value == pytest.approx(-0.23, abs=0.05)
    assert found["rig.landmarks.range_measures"].value == 1


def ate_of_robot(log, rig, robot):
    result = driftlab.replay(log, rig=rig, overrides=RAW | {"source.robot": robot})
    return result.metrics["fusion"]["ate_m"]


@pytest.mark.full
def test_one_robots_rig_helps_the_others_of_its_make(data):
    log = data("mrclam6")
    driftlab.calibrate(log, truth=False, overrides=RAW, out="fit")
    with pool_of(None) as pool:
        before, after = (
            list(pool.map(functools.partial(ate_of_robot, log, rig), range(2, 6)))
            for rig in (None, Path("fit/rig.toml").resolve())
        )
    print(np.round([before, after], 3))
    assert np.mean(after) < 0.75 * np.mean(before)


def ates_of_twin(twin, seed):
    return {
        name: metrics["ate_m"] for name, metrics in driftlab.run(twin, seed=seed).metrics.items()
    }


@pytest.mark.full
@pytest.mark.parametrize("name", [1, 4, 5, "uwb-plaza2", *MISSES])
def test_a_twin_is_about_as_wrong_as_its_robot(data, name):
    log, keys = data("mrclam6"), {"overrides": {"source.robot": name}}
    if isinstance(name, str):
        log = data(name)
        keys = {"truth": log / "reference/truth.txt", "map": log / "reference/map.csv"}
    driftlab.calibrate(log, out="fit", **keys)
    before, real = (driftlab.replay(log, rig=rig, **keys).metrics for rig in (None, "fit/rig.toml"))
    with pool_of(None) as pool:
        runs = list(
            pool.map(functools.partial(ates_of_twin, Path("fit/twin.toml").resolve()), range(20))
        )
    twin = {estimator: np.median([run[estimator] for run in runs]) for estimator in real}
    for key, median in twin.items():
        print(name, key, np.round([before[key]["ate_m"], real[key]["ate_m"], median], 3))
    assert 1 / 1.5 < twin["fusion"] / real["fusion"]["ate_m"] < 1.5
