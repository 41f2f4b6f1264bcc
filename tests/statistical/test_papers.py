"""Morimoto, Ishihara and Koyasu, run again: the findings that hang on no seed or machine."""

import functools

import numpy as np
import pytest

from driftlab.batch.reproduce import ishihara, koyasu, morimoto
from driftlab.batch.reproduce.findings import Agreement
from driftlab.batch.workers import pool_of

pytestmark = pytest.mark.slow


@functools.cache
def experiments_of(paper):
    with pool_of(None) as pool:
        return list(paper.experiments(pool))


def findings_of(paper):
    return [{f.what: f for f in experiment.findings} for experiment in experiments_of(paper)]


def agreeing(findings):
    return {what for what, finding in findings.items() if finding.verdict == Agreement.AGREES}


@pytest.mark.parametrize("paper", [morimoto, ishihara, koyasu])
def test_experiments_say_that_they_are_simulated_and_can_be_drawn(paper):
    assert len(experiments_of(paper)) == 3
    for experiment in experiments_of(paper):
        assert "Simulated" in experiment.setup
        assert "seeds" in experiment.setup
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


def test_morimotos_theorems_and_tables():
    first, second, _ = findings_of(morimoto)
    assert agreeing(first) == set(first)
    inexact = {"robot trace, filter", "map trace, filter"}
    assert agreeing(second) >= set(second) - inexact
    for what in inexact:
        assert float(second[what].ours) == pytest.approx(float(second[what].theirs), rel=1e-3)


def test_morimotos_map_settles_while_the_robots_trace_follows_its_drives():
    *_, stop_and_go = findings_of(morimoto)
    assert agreeing(stop_and_go) >= {"robot trace while driving", "map trace, driving or not"}


def test_ishiharas_required_accuracy_holds_down_to_12_degrees_and_while_driving():
    by_step, driving, spots = findings_of(ishihara)
    assert agreeing(by_step) >= {f"error at {step}°, m" for step in (2, 3, 4, 6, 12)}
    assert "worst error in x or y, m" in agreeing(driving)
    assert agreeing(spots) >= {f"spot {spot}, error of the mean, m" for spot in (1, 2, 3)}


def test_ishiharas_times_compare_only_as_trends():
    by_step, driving, _ = findings_of(ishihara)
    assert by_step["time at 12°, ms"].verdict == Agreement.INCOMPARABLE
    assert driving["time a frame, ms"].verdict == Agreement.INCOMPARABLE
    assert "time, adaptive over fixed" in agreeing(driving)


def test_koyasus_method_mends_what_the_scans_show():
    corridor, comparison, windows = findings_of(koyasu)
    assert agreeing(corridor) >= {"final sideways error", "forward, against odometry"}
    assert agreeing(comparison) >= {
        "position: no uncertainty over proposed",
        "heading: proposed over odometry",
    }
    assert "k = 5 against the best" in agreeing(windows)
