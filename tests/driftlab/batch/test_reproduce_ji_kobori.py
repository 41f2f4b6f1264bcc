"""The findings of Ji's and Kobori's experiments that hold with a wide margin."""

import numpy as np
import pytest

from driftlab.batch.reproduce import ji, kobori
from driftlab.batch.reproduce.findings import Agreement
from driftlab.batch.workers import pool_of

pytestmark = pytest.mark.slow


def findings_of(paper):
    """For each experiment, its findings by name. Checks what every experiment must have."""
    with pool_of(None) as pool:
        experiments = list(paper.experiments(pool))
    for experiment in experiments:
        assert "Simulated" in experiment.setup
        assert "seed" in experiment.setup
        assert experiment.plots
        for plot in experiment.plots:
            assert 1 <= len(plot.lines) <= 7
            for points in plot.lines.values():
                assert points.shape[1] == 2
                assert np.isfinite(points).all()
    return [{finding.what: finding for finding in e.findings} for e in experiments]


def first_number(finding):
    return float(finding.ours.removeprefix("off by ").split()[0])


def test_ji_cameras_converge_and_hold_the_path():
    convergence, counts, paths = findings_of(ji)

    assert convergence["yaw error, guess to end"].verdict == Agreement.AGREES
    assert convergence["position error, guess to end"].verdict == Agreement.AGREES
    few, many = (counts[f"camera error, {count} particles"] for count in ("200", "200,000"))
    assert first_number(many) < first_number(few)
    assert paths["error of dead-reckoning"].verdict == Agreement.AGREES
    assert paths["error of mcl"].verdict == Agreement.AGREES
    paper_rmse = first_number(paths["RMSE, cameras against laser"])
    assert first_number(paths["RMSE of camera-network"]) < paper_rmse < 0.12


def test_kobori_fusion_beats_the_gyro_and_the_images_give_the_direction():
    straight, curve, spectrum, translation = findings_of(kobori)

    for table in straight, curve:
        assert table["fused over gyro only"].verdict == Agreement.AGREES
        for axis in "yaw", "roll", "pitch":
            fused = table[f"fused, {axis}, deg"]
            assert float(fused.ours) < float(fused.theirs)
    assert straight["gyro only, yaw, deg"].verdict == Agreement.AGREES
    assert spectrum["estimate's peak above 2 Hz"].verdict == Agreement.AGREES
    assert spectrum["power below 2 Hz"].verdict == Agreement.AGREES
    assert translation["part along the optical axis, level"].verdict == Agreement.AGREES
    assert first_number(translation["direction, level"]) < 1
    tilted = first_number(translation["part along the optical axis, 50 deg down"])
    assert tilted == pytest.approx(np.cos(np.radians(50)), abs=0.1)
