"""Every bundled scenario over as many seeds as its limits ask for."""

from pathlib import Path

import numpy as np
import pytest

from driftlab.sweep import sweep
from scenarios.loading import bundled_scenarios, load_scenario

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", bundled_scenarios())
def test_all_limits_are_met(name):
    scenario, origin = load_scenario(name)
    result = sweep(
        scenario, origin, range(max(limit.seeds for limit in scenario.limits)), Path("out")
    )
    assert result.errors == []
    assert [f"{v.limit}: {v.value}" for v in result.verdicts if not v.passed] == []
    if name == "slam-loop":  # the plain filter's overconfidence is what the scenario is for
        assert np.mean([run["ekf-slam-paper"]["nees"] for run in result.runs.values()]) > 1.25
