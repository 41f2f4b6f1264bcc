"""What `regress` leaves out for its cost: the limits that need more seeds than it runs."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from driftlab.batch.regress.selection import select
from driftlab.batch.sweeps.campaign import run_studies
from driftlab.batch.sweeps.study import plan_study
from scenarios.loading import bundled_scenarios, load_scenario
from tests.support.batch_cameras import beside_the_batch

pytestmark = pytest.mark.slow


CAPPED = [name for name in bundled_scenarios() if load_scenario(name)[0].regress.seeds]


@pytest.mark.parametrize("name", sorted({*CAPPED} - {"building-cameras", "tour"}))
def test_all_limits_are_met(name):
    (study,) = select([name], is_quick=False, is_full=True, first_seed=0).values()
    ((group,),) = (summary.groups for summary in run_studies([(study, Path("out"))]))
    assert group.errors == []
    assert [f"{v.limit}: {v.value}" for v in group.verdicts() if not v.passed] == []


def test_the_building_meets_its_limits_and_is_as_good_as_a_batch_solve():
    scenario, _ = load_scenario("building-cameras")
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        runs = list(pool.map(beside_the_batch, [scenario.name] * 20, range(20)))
    verdicts = [limit.judge(runs) for limit in scenario.limits]
    print(*(f"{verdict.limit}: {verdict.value:.3f}" for verdict in verdicts), sep="\n")
    assert all(verdict.passed for verdict in verdicts)
    for metric in "camera_position_error_m", "camera_angle_error_deg":
        ours, batch = (
            np.mean([run[k][metric] for run in runs]) for k in ("camera-network", "batch")
        )
        print(f"{metric}: {ours:.3f}, and the batch solve {batch:.3f}")
        assert 0.8 * batch < ours < 1.2 * batch


def test_both_attitude_methods_work_from_rendered_frames():
    (summary,) = run_studies([(plan_study("imu-curve", range(10)), Path("out"))])
    ours, paper, gyro = (
        summary.groups[0].values(name, "attitude_rmse_deg").mean()
        for name in ("gyro-vision", "gyro-vision-paper", "gyro-only")
    )
    assert ours < 0.5
    assert paper < gyro / 2
