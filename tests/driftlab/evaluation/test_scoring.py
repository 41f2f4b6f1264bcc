import dataclasses
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from driftlab import UNNAMED, Attitude, Estimate, Landmarks, Pose, Prior, Trajectory, Truth
from driftlab.evaluation.scoring import score
from driftlab.running.estimate_log import EstimateLog
from scenarios.limits import Limit

TIMES = np.arange(101) / 10
PATH = np.c_[np.cos(TIMES), np.sin(TIMES), TIMES]
TRUTH = Truth(Trajectory.planar(TIMES, PATH), {1: (0, 0), 2: (4, 0), 3: (0, 3)})
TOLD = Prior(start=Pose())


def scored(estimates, truth=TRUTH, prior=TOLD):
    estimate_log = EstimateLog()
    for time, estimate in zip(TIMES, estimates, strict=True):
        estimate_log.write(time, estimate)
    return score(estimate_log.track(np.ones(1), None), truth, prior)


def test_a_constant_offset_has_closed_form_errors():
    offset, covariance = np.array([0.3, 0.4, 0.1]), np.diag([0.3, 0.2, 0.1]) ** 2
    metrics, notes = scored(Estimate(pose + offset, covariance) for pose in PATH)
    assert metrics["position_rmse_m"] == pytest.approx(0.5)
    assert metrics["heading_rmse_deg"] == pytest.approx(math.degrees(0.1))
    assert metrics["ate_m"] == pytest.approx(0, abs=1e-12)
    assert metrics["nees"] == pytest.approx((1 + 4 + 1) / 3)
    assert notes == []


def test_an_estimator_that_was_told_no_start_is_aligned_at_its_start():
    metrics, _ = scored((Estimate(Pose(*PATH[0]).motion_to(Pose(*p))) for p in PATH), prior=Prior())
    assert (metrics["position_rmse_m"], metrics["heading_rmse_deg"]) == pytest.approx(
        (0, 0), abs=1e-9
    )
    assert "nees" not in metrics


def test_partial_truth_is_not_extrapolated():
    half = Truth(Trajectory.planar(TIMES[:51], PATH[:51]))
    metrics, notes = scored(
        (Estimate(p + 9 * (t > 5)) for t, p in zip(TIMES, PATH, strict=True)), half
    )
    assert metrics["position_rmse_m"] == pytest.approx(0)
    assert metrics["truth_coverage"] == pytest.approx(0.5, abs=0.01)
    assert "covers 50%" in notes[0]


def test_truth_on_another_clock_and_a_robot_that_never_moves_are_explained():
    metrics, notes = scored(map(Estimate, PATH), Truth(Trajectory.planar(TIMES + 1e9, PATH)))
    assert "position_rmse_m" not in metrics
    assert "share a clock" in notes[0]
    metrics, notes = scored(map(Estimate, PATH), Truth(Trajectory.planar(TIMES, 0 * PATH)))
    assert "ate_m" not in metrics
    assert "cannot be aligned" in notes[0]


def test_recovery_lasts_until_the_error_stays_small():
    kidnapped = dataclasses.replace(TRUTH, kidnaps=(4.0,))
    errors = np.zeros_like(PATH)
    errors[[40, 41, 42, 50], 0] = 1
    assert scored(map(Estimate, PATH + errors), kidnapped)[0]["recovery_s"] == pytest.approx(1.1)
    errors[-1, 0] = 1
    assert "recovery_s" not in scored(map(Estimate, PATH + errors), kidnapped)[0]


@pytest.mark.parametrize("ids", [[2, 1], [UNNAMED, UNNAMED], [2, UNNAMED]])
def test_the_map_is_scored_after_its_own_alignment(ids):
    landmarks = Landmarks(np.array(ids), np.array([[4.2, 0.5], [0, 0.5]]), np.zeros((2, 2, 2)))
    metrics, _ = scored(Estimate(pose, landmarks=landmarks) for pose in PATH)
    assert (metrics["map_rmse_m"], metrics["landmarks"]) == (pytest.approx(0.1), 2)


def test_an_attitude_alone_gets_no_position_metrics():
    tilted = Rotation.from_rotvec([0.02, 0, 0]) * Rotation.from_quat(TRUTH.trajectory.quaternions)
    covariance = np.diag([0.01, 1, 1]) ** 2
    metrics, _ = scored(Estimate(attitude=Attitude(q, covariance)) for q in tilted.as_quat())
    assert metrics["attitude_rmse_deg"] == pytest.approx(math.degrees(0.02))
    assert metrics["nees"] == pytest.approx(4 / 3)
    assert not {"position_rmse_m", "ate_m"} & set(metrics)


@pytest.mark.parametrize(
    ("keys", "values", "passed"),
    [
        ({}, [1, 2], True),
        ({}, [1, 2.1], False),
        ({}, [1, math.nan], False),
        ({}, [None], False),
        ({"min": 1.5}, [1], False),
        ({"seeds": 3}, [9, 9], None),
        ({"seeds": 3}, [0, 1, 5], True),
        ({"seeds": 3}, [0, 1, None], False),
        ({"seeds": 4, "share": 0.75}, [1, 1, 1, 99], True),
        ({"seeds": 4, "share": 0.75}, [1, 1, None, 99], False),
        ({"relative_to": "b"}, [19], True),
        ({"relative_to": "b"}, [21], False),
    ],
)
def test_limits(keys, values, passed):
    runs = [{"a": {} if v is None else {"nees": v}, "b": {"nees": 10}} for v in values]
    assert Limit(estimator="a", metric="nees", max=2, **keys).judge(runs).passed is passed
