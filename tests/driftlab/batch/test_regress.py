import dataclasses
from pathlib import Path
from xml.etree import ElementTree

import pytest

import driftlab
from driftlab.batch.regress.selection import select
from estimators.registry import find_estimator

WHEELS = """
duration_s = 5
estimators = ["dead-reckoning"]
robot.commands = [{ duration_s = 60, forward_m_s = 1, turn_deg_s = 10 }]
sensors.odometry.noise_per_metre = { forward_m = 0.02, left_m = 0.02, turn_deg = 2 }
"""
METHODS = {
    "ekf-slam": "slam-loop",
    "mcl": "msl-track",
    "scan-fusion": "stereo-lab",
    "camera-network": "room-cameras",
    "gyro-vision": "imu-curve",
}


def with_limit(metric, bound, more=""):
    limit = f'{{ estimator = "dead-reckoning", metric = "{metric}", {bound} }}'
    return f"{WHEELS}limits = [{limit}]\n{more}"


def test_a_folder_of_scenarios_a_table_and_junit(cli, write):
    nasty = '=<a href="x">&, b'
    write("mine/good.toml", with_limit("ate_m", "max = 1"))
    write("mine/deep/bad.toml", with_limit("ate_m", "max = 1e-9", f"name = '{nasty}'"))
    write("mine/absent.toml", with_limit("map_rmse_m", "max = 1, seeds = 9", "regress.seeds = 1"))
    write("mine/capped.toml", with_limit("nees", "max = 3, seeds = 5", "regress.seeds = 2"))
    write("mine/deep/results.csv", "")
    write("mine/world.toml", "walls = []")
    status, out, err = cli("regress", "mine", "--jobs", 1, "--junit", "j.xml", "--out", "out")
    assert (status, "world.toml: passed over" in err) == (1, True)
    assert "MISSED  absent: dead-reckoning map_rmse_m at most 1, mean of 9 seeds: absent" in out
    root = ElementTree.parse("j.xml").getroot()
    assert [root.get(key) for key in ("tests", "failures", "errors", "skipped")] == list("8201")
    assert {s.get("name") for s in root if s.get("failures") == "1"} == {"absent", nasty}
    assert cli("regress", "mine/good.toml", "mine/capped.toml", "--full", "--jobs", 1).status == 0
    assert len(Path("runs/regress/capped/results.csv").read_text().splitlines()) == 6


def test_a_baseline_names_what_got_worse_by_more_than_the_spread(cli, write):
    def against_baseline(more, *words):
        write("s.toml", with_limit("ate_m", "max = 9, seeds = 12", more))
        return cli("regress", "s.toml", "--jobs", 1, *words).out

    against_baseline("", "--out", "base")
    assert "Nothing" in against_baseline("", "--baseline", "base", "--first-seed", 100)
    noisy = against_baseline("sensors.odometry.noise_scale = 3", "--baseline", "base")
    assert "WORSE   s: dead-reckoning ate_m" in noisy
    assert "dead-reckoning nees" in noisy
    assert "ate_m:" not in against_baseline(
        "sensors.odometry.noise_scale = 0.3", "--baseline", "base"
    )


def test_what_would_be_lost_or_cannot_be_read_is_refused(cli, write):
    write("s.toml", WHEELS)
    write("thesis/text.txt", "mine")
    assert cli("regress", "s.toml", "--junit", "thesis/text.txt").is_refusal("no JUnit file")
    assert cli("regress", "s.toml", "--out", "thesis").is_refusal("not Driftlab results")
    assert cli("regress", "s.toml", "--baseline", "thesis").is_refusal("no results")
    assert cli("regress", "thesis").is_refusal("no scenario")
    assert cli("reproduce", "mcll").is_refusal("did you mean 'mcl'")


def test_quick_covers_all_five_methods():
    studies = select([], is_quick=True, is_full=False, first_seed=0)
    assert {
        study.variants[0].trial.estimators[0]: name for name, study in studies.items()
    } == METHODS


def test_a_limit_on_an_estimator_that_is_left_out_is_not_forgotten():
    (study,) = select(["imu-curve"], is_quick=True, is_full=False, first_seed=0).values()
    assert [limit.estimator for limit in study.variants[0].left_out] == ["gyro-vision-paper"]


def mirrored(reading):
    """With the sign of its turn flipped."""
    if isinstance(reading, driftlab.Odometry):
        return dataclasses.replace(reading, motion=reading.motion._replace(yaw=-reading.motion.yaw))
    if isinstance(reading, driftlab.Imu):
        return dataclasses.replace(reading, rate=reading.rate * (1, 1, -1))
    if isinstance(reading, driftlab.Sightings | driftlab.LineScan | driftlab.RangeScan):
        return dataclasses.replace(reading, bearings=-reading.bearings)
    return reading


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_flipped_sign_fails_regress(cli, monkeypatch, method):
    broken, update = find_estimator(method), find_estimator(method).update
    monkeypatch.setattr(broken, "update", lambda self, reading: update(self, mirrored(reading)))
    status, out, _ = cli("regress", METHODS[method], "--quick", "--jobs", 1)
    assert (status, f"MISSED  {METHODS[method]}: {method} " in out) == (1, True)


@pytest.mark.slow
def test_a_covariance_ten_times_too_small_fails_regress(cli, monkeypatch):
    broken, estimate = find_estimator("mcl"), find_estimator("mcl").estimate

    def overconfident(self):
        honest = estimate(self)
        return dataclasses.replace(honest, covariance=honest.covariance / 10)

    monkeypatch.setattr(broken, "estimate", overconfident)
    status, out, _ = cli("regress", "laser-office", "--jobs", 1)
    assert (status, out.count("MISSED"), "mcl nees" in out) == (1, 1, True)
