"""The papers' experiments, run again: the findings that hang on no seed or machine.

A thinned sample is held to those findings whose margin is wide enough for its few seeds.
"""

import functools
import re
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from driftlab.batch.reproduce import ishihara, ji, kobori, kobori_trials, koyasu, morimoto
from driftlab.batch.reproduce.findings import Agreement
from driftlab.batch.reproduce.page import reproduce_page
from driftlab.batch.workers import pool_of
from tests.support.thinning import ThinningExecutor

EXPERIMENT_COUNTS = {morimoto: 3, ishihara: 3, koyasu: 4, ji: 3, kobori: 5}
# The seconds of the curve in a thinned sample; rendering and SIFT take most of its time.
THINNED_CURVE_S = 4


def in_one_process(paper):
    """The tests of a paper share its runs."""
    return pytest.mark.xdist_group(paper.__name__.rpartition(".")[2])


on_each_sample = pytest.mark.parametrize(
    "sample",
    [pytest.param("thinned", marks=pytest.mark.slow), pytest.param("full", marks=pytest.mark.full)],
)


@functools.cache
def experiments_of(paper, sample):
    if sample == "full":
        with pool_of(None) as pool:
            return list(paper.experiments(pool))
    with mock.patch.object(kobori_trials, "CURVE_S", THINNED_CURVE_S):
        return list(paper.experiments(ThinningExecutor()))


def findings_of(paper, sample):
    return [{f.what: f for f in found.findings} for found in experiments_of(paper, sample)]


def agreeing(findings):
    return {what for what, finding in findings.items() if finding.verdict == Agreement.AGREES}


def differing(findings):
    return {what for what, finding in findings.items() if finding.verdict == Agreement.DIFFERS}


def numbers(text):
    return [float(number) for number in re.findall(r"\d+\.?\d*", text)]


def first_number(finding):
    return numbers(finding.ours)[0]


@on_each_sample
@pytest.mark.parametrize(
    "paper", [pytest.param(paper, marks=in_one_process(paper)) for paper in EXPERIMENT_COUNTS]
)
def test_experiments_say_that_they_are_simulated_and_can_be_drawn(paper, sample):
    assert len(experiments_of(paper, sample)) == EXPERIMENT_COUNTS[paper]
    page = reproduce_page({paper.PAPER: experiments_of(paper, sample)})
    assert page.count("<svg viewBox") >= EXPERIMENT_COUNTS[paper]
    for experiment in experiments_of(paper, sample):
        assert "Simulated" in experiment.setup
        assert "seed" in experiment.setup
        for finding in experiment.findings:
            assert "nan" not in finding.ours
            assert len(finding.what + finding.theirs + finding.ours) < 80
        for plot in experiment.plots:
            assert 1 <= len(plot.lines) <= 7
            for points in plot.lines.values():
                assert points.shape[1:] == (2,)
                assert np.isfinite(points[~np.isnan(points).all(axis=1)]).all()  # but for breaks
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
    assert differing(second) == inexact | {"map: filter over theorem, %"}
    for what in inexact:
        assert float(second[what].ours) == pytest.approx(float(second[what].theirs), rel=1e-3)


@on_each_sample
@in_one_process(morimoto)
def test_morimotos_map_falls_below_the_theorems_limit_which_the_invariant_filter_keeps(sample):
    *_, stop_and_go = findings_of(morimoto, sample)
    assert "robot trace while driving" in agreeing(stop_and_go)
    finding = stop_and_go["map trace at the end / Theorem 1's"]
    published, limit = numbers(finding.ours)
    assert (finding.verdict, published < limit / 10) == (Agreement.DIFFERS, True)
    assert numbers(finding.why)[-1] == pytest.approx(limit, rel=0.02)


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
    assert "time, adaptive over fixed" not in differing(driving)


@on_each_sample
@in_one_process(koyasu)
def test_koyasus_method_mends_what_the_scans_show(sample):
    corridor, _, comparison, _ = findings_of(koyasu, sample)
    assert "final sideways error" in agreeing(corridor)
    assert first_number(comparison["heading: odometry over proposed"]) > 1.5
    if sample == "full":
        assert "forward, from odometry / from the truth" in agreeing(corridor)
        assert "position: no uncertainty over proposed" in agreeing(comparison)


@on_each_sample
@in_one_process(koyasu)
def test_koyasus_bars_hold_the_true_steps_and_flat_weights_cost_it_the_heading(sample):
    _, bars, comparison, _ = findings_of(koyasu, sample)
    assert "true steps inside the 3-sigma bars" in agreeing(bars)
    published, sharper, *ablations = (
        numbers(comparison[method].ours)[2]
        for method in ("proposed", "proposed, kappa = k", "no Kalman filter", "no uncertainty")
    )
    assert sharper < min(ablations) < max(ablations) < published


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
    among_cameras = numbers(paths["error of camera-network-paper"].why)[-4:]
    assert sample != "full" or among_cameras[-1] < among_cameras[0]
    paper_rmse = first_number(paths["RMSE, cameras against laser"])
    assert first_number(paths["RMSE of camera-network"]) < paper_rmse < 0.12
    few, many = (counts[f"camera error, {count} particles"] for count in ("200", "200,000"))
    assert first_number(many) < first_number(few)


@on_each_sample
@in_one_process(kobori)
def test_koboris_fusion_beats_the_gyro_and_the_images_give_the_direction(sample):
    straight, curve, spectrum, translation, stages = findings_of(kobori, sample)
    for table in straight, curve:
        for axis in "yaw", "roll", "pitch":
            fused = table[f"fused, {axis}, deg"]
            assert float(fused.ours) < float(fused.theirs)
    assert max(numbers(straight["fused over gyro only"].ours)) < 1
    # The bound is imu-curve's limit for a single run.
    assert max(map(float, curve["gyro-vision, deg"].ours.split(","))) < 1.5
    if sample == "full":  # These hang on the gyro's biases, which each seed draws once.
        assert "fused over gyro only" in agreeing(straight) - differing(curve)
        assert "gyro only, yaw, deg" in agreeing(straight)
    # A first-order filter that keeps 1 / 1.01 of its estimate passes 0.6 % at 0.3 of its rate.
    assert first_number(spectrum["share of the 3 Hz error in the estimate"]) < 2
    assert first_number(spectrum["share left in the corrected rate"]) == pytest.approx(100, abs=3)
    assert first_number(straight["images only, deg"]) < float(straight["gyro only, yaw, deg"].ours)
    assert "accelerometer's error left by six states" in agreeing(translation)
    assert sum(finding.verdict == Agreement.INCOMPARABLE for finding in stages.values()) == 5
    assert first_number(translation["direction, level"]) < 1
    tilted = first_number(translation["part along the optical axis, 50 deg down"])
    assert tilted == pytest.approx(np.cos(np.radians(50)), abs=0.1)
