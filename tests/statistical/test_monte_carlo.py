"""The bundled scenarios' limits on their first seeds, and what `regress --full` does not judge."""

import dataclasses
import functools
from pathlib import Path

import pytest

from driftlab.batch.regress.selection import select
from driftlab.batch.sweeps.campaign import run_studies
from driftlab.batch.sweeps.study import plan_study
from driftlab.batch.workers import pool_of
from estimators.registry import find_estimator
from scenarios.limits import Limit
from scenarios.loading import bundled_scenarios
from tests.support import ROOT
from tests.support.batch_cameras import batch_metrics
from tests.support.thinning import missed, thinned

BUILDING = "building-cameras"
# `make regress-full` leaves its runs here. They are taken over only while the code is unchanged.
FULL_RUNS = ROOT / "runs" / "regress-full"
AS_GOOD_AS_THE_BATCH = [
    Limit(estimator="camera-network", metric=key, relative_to="batch", min=0.8, max=1.2, seeds=20)
    for key in ("camera_position_error_m", "camera_angle_error_deg")
]


def study_of(name, *, is_full):
    (study,) = select([name], is_quick=False, is_full=is_full, first_seed=0).values()
    return study


def thinned_study_of(name):
    """It has no more seeds than the scenario gives to `regress`, which knows its cost."""
    full, usual = study_of(name, is_full=True), study_of(name, is_full=False)
    return dataclasses.replace(full, seeds=min(thinned(full.seeds), usual.seeds, key=len))


def limits_of(study):
    (variant,) = study.variants
    return variant.trial.scenario.limits


def runs_of(study, folder, jobs):
    """For each seed, the metrics by estimator."""
    ((group,),) = (summary.groups for summary in run_studies([(study, folder)], jobs))
    assert (group.errors, group.seeds) == ([], list(study.seeds))
    return [
        {
            name: {
                key: group.values(name, key)[row] for key in (*group.metrics_of(name), "verdict")
            }
            for name in group.estimators
        }
        for row in range(len(group.seeds))
    ]


def missed_in_the_building(study, runs, map_seeds):
    solves = map_seeds(functools.partial(batch_metrics, BUILDING), study.seeds)
    runs = [run | {"batch": solve} for run, solve in zip(runs, solves, strict=True)]
    return missed([*limits_of(study), *AS_GOOD_AS_THE_BATCH], runs)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted({*bundled_scenarios()} - {BUILDING}))
def test_a_scenario_meets_its_limits_on_its_first_seeds(name):
    study = thinned_study_of(name)
    assert limits_of(study)
    assert missed(limits_of(study), runs_of(study, Path("out"), jobs=1)) == []


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1 / 4, 4])
def test_the_first_seeds_show_a_covariance_that_is_off_by_a_factor_of_four(monkeypatch, factor):
    mcl, estimate = find_estimator("mcl"), find_estimator("mcl").estimate

    def scaled(self):
        honest = estimate(self)
        return dataclasses.replace(honest, covariance=factor * honest.covariance)

    monkeypatch.setattr(mcl, "estimate", scaled)
    study = thinned_study_of("laser-office")
    (line,) = missed(limits_of(study), runs_of(study, Path("out"), jobs=1))
    assert line.startswith("mcl nees")


@pytest.mark.slow
def test_the_building_meets_its_limits_and_nears_a_batch_solve_on_its_first_seed():
    study = thinned_study_of(BUILDING)
    assert missed_in_the_building(study, runs_of(study, Path("out"), jobs=1), map) == []


@pytest.mark.full
def test_the_building_meets_its_limits_and_is_as_good_as_a_batch_solve():
    study = study_of(BUILDING, is_full=True)
    assert study.seeds == range(20)
    runs = runs_of(study, FULL_RUNS / BUILDING, jobs=None)
    with pool_of(None) as pool:
        assert missed_in_the_building(study, runs, pool.map) == []


@pytest.mark.full
def test_both_attitude_methods_work_from_rendered_frames():
    """Its thinned form is Kobori's curve, in test_papers.py."""
    (summary,) = run_studies([(plan_study("imu-curve", range(10)), Path("out"))])
    ours, paper, gyro = (
        summary.groups[0].values(name, "attitude_rmse_deg").mean()
        for name in ("gyro-vision", "gyro-vision-paper", "gyro-only")
    )
    assert ours < 0.5
    assert paper < gyro / 2
