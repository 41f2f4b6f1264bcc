"""The verdicts of `reproduce`: each test can fail, and noise does not pass for agreement."""

import numpy as np
import pytest
from scipy import stats

from driftlab.batch.reproduce.findings import Agreement, Control, Experiment, Plot, claim, ordering
from driftlab.batch.reproduce.page import reproduce_page


def verdict_on(leads):
    return ordering("", "", "", leads, "", "").verdict


@pytest.mark.parametrize(
    ("holds", "control_holds", "verdict"),
    [(True, False, "agrees"), (True, True, "undecided"), (False, False, "differs")],
)
def test_a_claim_agrees_only_if_its_control_fails_the_same_test(holds, control_holds, verdict):
    assert claim("", "", "", holds, "", "", Control("odometry", control_holds)).verdict == verdict


def test_an_ordering_is_decided_where_students_test_is():
    verdicts = set()
    for leads in np.random.default_rng(0).normal(0, 1, (200, 6)):
        expected = Agreement.AGREES if leads.mean() > 0 else Agreement.DIFFERS
        is_decided = stats.ttest_1samp(leads, 0).pvalue < 0.05
        assert verdict_on(leads) == (expected if is_decided else Agreement.UNDECIDED)
        verdicts.add(verdict_on(leads))
    assert len(verdicts) == 3


def test_an_ordering_needs_two_runs_and_all_its_parts():
    ahead, unclear = np.array([1.0, 1.1, 0.9]), np.array([1.0, -1, 0.5])
    assert verdict_on([5.0]) == Agreement.UNDECIDED
    assert verdict_on(np.transpose([ahead, ahead])) == Agreement.AGREES
    assert verdict_on(np.transpose([ahead, unclear])) == Agreement.UNDECIDED
    assert verdict_on(np.transpose([unclear, -ahead])) == Agreement.DIFFERS


def test_a_plots_axes_reach_its_bars_and_dots():
    line = {"error": np.array([[0.0, 0], [1, 0]])}
    plot = Plot("", "", line, bars={"error": np.array([1, 300])}, dots={"far": np.array([[50, 0]])})
    page = reproduce_page({"": [Experiment("", "", [], [plot])]})
    assert all(f">{tick}</text>" in page for tick in (-200, 200, 40))
