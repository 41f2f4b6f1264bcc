"""The papers' experiments, run again: the findings that hang on no seed or machine.

A thinned sample is held to those findings whose margin is wide enough for its few seeds.
"""

import functools
from pathlib import Path

import numpy as np
import pytest

from driftlab.batch.reproduce import ishihara, ji, kobori, koyasu, morimoto
from driftlab.batch.reproduce.findings import Agreement
from driftlab.batch.workers import pool_of
from tests.support.thinning import ThinningExecutor

EXPERIMENT_COUNTS = {morimoto: 3, ishihara: 3, koyasu: 3, ji: 3, kobori: 4}


def in_one_process(paper):
    """The tests of a paper share its runs."""
    return pytest.mark.xdist_group(paper.__name__.rpartition(".")[2])


on_each_sample = pytest.mark.parametrize(
    "sample",
    [pytest.param("thinned", marks=pytest.mark.slow), pytest.param("full", marks=pytest.mark.full)],
)


@functools.cache
def experiments_of(paper, sample):
    with pool_of(None) if sample == "full" else ThinningExecutor() as pool:
        return list(paper.experiments(pool))


def findings_of(paper, sample):
    return [{f.what: f for f in found.findings} for found in experiments_of(paper, sample)]


def agreeing(findings):
    return {what for what, finding in findings.items() if finding.verdict == Agreement.AGREES}


def first_number(finding):
    return float(finding.ours.removeprefix("off by ").split()[0])


@on_each_sample
@pytest.mark.parametrize(
    "paper", [pytest.param(paper, marks=in_one_process(paper)) for paper in EXPERIMENT_COUNTS]
)
def test_experiments_say_that_they_are_simulated_and_can_be_drawn(paper, sample):
    assert len(experiments_of(paper, sample)) == EXPERIMENT_COUNTS[paper]
    for experiment in experiments_of(paper, sample):
        assert "Simulated" in experiment.setup
        assert "seed" in experiment.setup
        for finding in experiment.findings:
            assert "nan" not in finding.ours
            assert len(finding.what + finding.theirs + finding.ours) < 80
        assert experiment.plots
        for plot in experiment.plots:
            assert 1 <= len(plot.lines) <= 7
            for points in plot.lines.values():
                assert points.shape[1:] == (2,)
                assert np.isfinite(points).all()
                assert not plot.is_log or points[:, 1].min() > 0


@pytest.mark.slow
@in_one_process(morimoto)
def test_reproduce_prints_verdicts_and_draws_them(cli, monkeypatch):
    experiments = experiments_of(morimoto, "thinned")
    monkeypatch.setattr(morimoto, "experiments", lambda pool: experiments)
    status, out, _ = cli("reproduce", "ekf-slam", "--out", "out")
    assert (status, "is simulated" in out, "agrees" in out) == (0, True, True)
    assert Path("out/report.html").read_text().count("<svg viewBox") >= 3
    assert cli("reproduce", "ekf-slam", "--out", "out").is_refusal("is there already")


@on_each_sample
@in_one_process(morimoto)
def test_morimotos_theorems_and_tables(sample):
    first, second, _ = findings_of(morimoto, sample)
    assert agreeing(first) == set(first)
    inexact = {"robot trace, filter", "map trace, filter"}
    assert agreeing(second) >= set(second) - inexact
    for what in inexact:
        assert float(second[what].ours) == pytest.approx(float(second[what].theirs), rel=1e-3)


@on_each_sample
@in_one_process(morimoto)
def test_morimotos_map_settles_while_the_robots_trace_follows_its_drives(sample):
    *_, stop_and_go = findings_of(morimoto, sample)
    assert agreeing(stop_and_go) >= {"robot trace while driving", "map trace, driving or not"}


@on_each_sample
@in_one_process(ishihara)
def test_ishiharas_required_accuracy_holds_down_to_12_degrees_and_while_driving(sample):
    by_step, driving, spots = findings_of(ishihara, sample)
    assert agreeing(by_step) >= {f"error at {step}°, m" for step in (2, 3, 4, 6, 12)}
    assert "worst error in x or y, m" in agreeing(driving)
    assert agreeing(spots) >= {f"spot {spot}, error of the mean, m" for spot in (1, 2, 3)}


@on_each_sample
@in_one_process(ishihara)
def test_ishiharas_times_compare_only_as_trends(sample):
    by_step, driving, _ = findings_of(ishihara, sample)
    assert by_step["time at 12°, ms"].verdict == Agreement.INCOMPARABLE
    assert driving["time a frame, ms"].verdict == Agreement.INCOMPARABLE
    assert "time, adaptive over fixed" in agreeing(driving)


@on_each_sample
@in_one_process(koyasu)
def test_koyasus_method_mends_what_the_scans_show(sample):
    corridor, comparison, windows = findings_of(koyasu, sample)
    assert agreeing(corridor) >= {"final sideways error", "forward, against odometry"}
    assert agreeing(comparison) >= {
        "position: no uncertainty over proposed",
        "heading: proposed over odometry",
    }
    assert "k = 5 against the best" in agreeing(windows)


@on_each_sample
@in_one_process(ji)
def test_jis_cameras_converge_and_hold_the_path(sample):
    convergence, counts, paths = findings_of(ji, sample)
    assert "yaw error, guess to end" in agreeing(convergence)
    guess, _, end, _ = convergence["position error, guess to end"].ours.split()
    assert float(end) < float(guess)
    if sample == "full":  # It is halved over six seeds, but not over every two of them.
        assert "position error, guess to end" in agreeing(convergence)
    assert agreeing(paths) >= {"error of dead-reckoning", "error of mcl"}
    paper_rmse = first_number(paths["RMSE, cameras against laser"])
    assert first_number(paths["RMSE of camera-network"]) < paper_rmse < 0.12
    few, many = (counts[f"camera error, {count} particles"] for count in ("200", "200,000"))
    assert first_number(many) < first_number(few)


@on_each_sample
@in_one_process(kobori)
def test_koboris_fusion_beats_the_gyro_and_the_images_give_the_direction(sample):
    straight, curve, spectrum, translation = findings_of(kobori, sample)
    for table in straight, curve:
        for axis in "yaw", "roll", "pitch":
            fused = table[f"fused, {axis}, deg"]
            assert float(fused.ours) < float(fused.theirs)
    assert "fused over gyro only" in agreeing(straight)
    # The bound is imu-curve's limit for a single run.
    assert max(map(float, curve["gyro-vision, deg"].ours.split(","))) < 1.5
    if sample == "full":  # These hang on the gyro's biases, which each seed draws once.
        assert "fused over gyro only" in agreeing(curve)
        assert "gyro only, yaw, deg" in agreeing(straight)
    assert agreeing(spectrum) >= {"estimate's peak above 2 Hz", "power below 2 Hz"}
    assert "part along the optical axis, level" in agreeing(translation)
    assert first_number(translation["direction, level"]) < 1
    tilted = first_number(translation["part along the optical axis, 50 deg down"])
    assert tilted == pytest.approx(np.cos(np.radians(50)), abs=0.1)
