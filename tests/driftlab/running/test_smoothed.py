"""What a run makes of an estimator's smoothed path: its metrics, its files and its faults."""

import csv
import json
import math
import os
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import driftlab
from driftcore.interfaces.pose_graph import Edges, PoseGraph
from driftlab.evaluation.closures import contradicted
from tests.support import tum_files
from tests.support.reports import Page
from tests.support.smoothers import ASIDE_M, SIGMA, Closer, square

NO_EDGES = Edges.none(3)
STRAY_EDGE = Edges(np.array([[0, 5]]), np.zeros((1, 3)), np.eye(3)[None])


def changed(**parts):
    class Changed(Closer):
        def smoothed_at(self, times):
            return replace(super().smoothed_at(times), **parts)

    return Changed


def test_its_metrics_are_the_known_errors_and_serve_as_limits():
    limits = [
        {"estimator": "Closer", "metric": "smoothed_ate_m", "max": 0.01},
        {"estimator": "Closer", "metric": "false_closures", "max": 0},
    ]
    result = square(limits=limits, **{"estimators.Closer.wrong_by_m": 1})
    metrics = result.metrics["Closer"]
    assert metrics["smoothed_position_rmse_m"] == pytest.approx(ASIDE_M)
    assert metrics["smoothed_nees"] == pytest.approx((ASIDE_M / SIGMA) ** 2 / 3)
    assert metrics["smoothed_heading_rmse_deg"] == pytest.approx(0, abs=1e-9)
    assert (metrics["ate_m"] > 0.2, "smoothed_map_rmse_m" in metrics) == (True, False)
    assert (metrics["loop_closures"], metrics["false_closures"]) == (1, 1)
    assert [verdict.passed for verdict in result.verdicts] == [True, False]


@pytest.mark.parametrize(
    ("error", "sigmas", "is_false"),
    [
        ((0.3, 0, 0), (1e-3, 1e-3, 1e-3), False),
        ((0.5, 0, 0), (1e-3, 1e-3, 1e-3), True),
        ((0, 0, math.pi), (0.1, 0.1, 0.1), True),
        ((3, 0, 0), (math.inf, 0.01, 0.01), False),  # It says nothing along its corridor.
        ((0, 3, 0), (math.inf, 0.01, 0.01), True),
    ],
)
def test_a_closure_is_false_where_it_claims_what_the_truth_denies(error, sigmas, is_false):
    times, poses = np.array([0.0, 0.5, 9]), np.array([[1.0, 2, 0.5], [2, 2, 2], [0, 0, 0]])
    true = driftlab.Pose(*poses[0]).motion_to(driftlab.Pose(*poses[1]))
    measured = np.tile(true.compose(driftlab.Pose(*error)), (2, 1))
    informations = np.tile(np.diag(np.power(sigmas, -2.0)), (2, 1, 1))
    closures = Edges(np.array([[0, 1], [0, 2]]), measured, informations)
    graph = PoseGraph(poses, NO_EDGES, closures, times=times)
    truth = driftlab.Trajectory.planar(times[:2], poses[:2])
    assert contradicted(graph, truth).tolist() == [is_false, False]
    assert contradicted(replace(graph, times=times + 99), truth) is None


def test_its_metrics_are_in_a_sweep_and_its_limits_in_regress(cli, write):
    limit = '{ estimator = "Closer", metric = "smoothed_nees", min = 0.5, seeds = 2 }'
    lines = [f"limits = [{limit}]", 'estimators = ["tests.support.smoothers:Closer"]']
    lines += ["duration_s = 17", "sensors.odometry.rate_hz = 2", "sensors.laser.rate_hz = 2"]
    write("mine.toml", "\n".join([*lines, 'world = "room"', "robot.start = { x_m = 2, y_m = 2 }"]))
    outcome = cli("regress", "mine.toml", "--jobs", 1, "--out", "out")
    assert (outcome.status, "smoothed_nees at least 0.5" in outcome.out) == (1, True)
    (results,) = Path("out").glob("*/results.csv")
    row = next(csv.DictReader(results.read_text().splitlines()))
    assert (float(row["smoothed_nees"]), row["loop_closures"]) == (pytest.approx(0.03), "1")


def test_the_files_of_a_run_and_their_setting_aside():
    square(out="out")
    causal, smoothed, truth = (
        np.loadtxt(f"out/{name}.tum") for name in ("Closer", "Closer-smoothed", "truth")
    )
    assert smoothed[:, 0].tolist() == causal[:, 0].tolist()
    assert smoothed[:, 1:3] == pytest.approx(truth[:, 1:3] + np.array([0, ASIDE_M]))
    assert np.abs(causal[:, 1] - truth[:, 1]).max() > 0.7
    kinds = [line.split()[0] for line in Path("out/Closer.g2o").read_text().splitlines()]
    assert (kinds.count("VERTEX_SE2"), kinds.count("EDGE_SE2")) == (35, 35)
    text = Page("out/report.html").text
    for words in ("with 1 loop closure.", "in hindsight", "no loop closed", "The smoothed map"):
        assert words in text

    square("dead-reckoning", out="out")
    assert list(Path("out").glob("Closer*")) == []
    assert len(list(Path("out/earlier-1").glob("Closer*"))) == 5


def test_the_saved_maps_and_the_path_on_earth_are_the_smoothed_ones():
    datum = driftlab.Datum(latitude_deg=10, longitude_deg=20)
    tilt = Rotation.from_euler("x", 0.2)

    def marks(x):
        return driftlab.Landmarks(
            [1, 2], np.array([[0.0, 0], [x, 0]]), np.tile(np.eye(2), (2, 1, 1))
        )

    class Mapper(Closer):
        def estimate(self):
            pose = driftlab.Pose(*self.pose[:2], self.pose.yaw + 1)
            attitude = driftlab.Attitude((Rotation.from_euler("z", pose.yaw) * tilt).as_quat())
            parts = {"attitude": attitude, "landmarks": marks(3), "datum": datum}
            return driftlab.Estimate(pose, scans=self.placed(0.05), **parts)

        def smoothed_at(self, times):
            return replace(super().smoothed_at(times), landmarks=marks(2.2))

    world = {"landmarks": [{"id": 1, "x_m": 0, "y_m": 0}, {"id": 2, "x_m": 2, "y_m": 0}]}
    world["walls"] = [{"points_m": [[7.02, -9], [7.02, 9]]}]
    result = square(Mapper, out="out", world=world)
    metrics = result.metrics["Mapper"]
    assert (metrics["map_rmse_m"], metrics["smoothed_map_rmse_m"]) == pytest.approx((0.5, 0.1))
    assert driftlab.load_map("out/Mapper-landmarks.csv").landmarks.positions[1, 0] == 2.2
    grid = driftlab.load_map("out/Mapper-map.yaml").occupancy
    assert grid.centres(*(grid.cells > 0).nonzero())[:, 0] == pytest.approx(7.025)
    line = json.loads(Path("out/Mapper.geojson").read_text())["features"][0]["geometry"]
    start = datum.to_local(*line["coordinates"][0][::-1])
    assert start == pytest.approx((3.2, 2 + ASIDE_M), abs=2e-3)
    attitudes = Rotation.from_quat(np.loadtxt("out/Mapper-smoothed.tum")[:, 4:])
    true = Rotation.from_quat(result.truth.trajectory.quaternions) * tilt
    assert (attitudes * true.inv()).magnitude().max() < 1e-6


def test_an_estimator_keeps_a_name_that_is_like_a_smoothed_file():
    uses = {"a": "tests.support.smoothers:Closer", "A-smoothed": "dead-reckoning"}
    square((), out="out", estimators={name: {"use": use} for name, use in uses.items()})
    assert set(tum_files("out")) == {"a.tum", "a~smoothed.tum", "A-smoothed.tum", "truth.tum"}


class Raises(Closer):
    def smoothed_at(self, times):
        return 1 / 0


class Older(Closer):
    def smoothed_at(self):
        pass


class GivesAnArray(Closer):
    def smoothed_at(self, times):
        return np.zeros((len(times), 3))


@pytest.mark.parametrize(
    ("estimator", "words"),
    [
        (Raises, "(ZeroDivisionError: division by zero); see "),
        (Older, "takes 1 positional argument"),
        (GivesAnArray, "should return a driftlab.Smoothed"),
        (changed(poses=np.zeros((2, 3))), "poses should have shape (35, 3), not (2, 3)"),
        (changed(covariances=np.full((35, 3, 3), np.nan)), "covariances should be finite"),
        (changed(scans=[driftlab.PlacedScan(driftlab.Pose(), np.zeros(3))]), "a scan needs"),
        (changed(graph=PoseGraph(np.zeros((2, 3)), STRAY_EDGE)), "between its own rows"),
        (changed(loop_closures="many"), "TypeError"),
    ],
)
def test_a_smoother_that_fails_costs_only_a_note(estimator, words):
    result = square(estimator)
    (track,), (note,) = result.tracks.values(), result.notes
    assert (result.passed, track.smoothed, len(track.times)) == (True, None, 35)
    assert "no smoothed path" in note
    assert words in note


def test_an_older_plug_in_may_have_data_of_that_name():
    result = square(type("Older", (Closer,), {"smoothed_at": [1.5]}))
    assert (result.passed, result.notes) == (True, [])


def test_ctrl_c_while_it_smooths_keeps_the_causal_results():
    class Slow(Closer):
        def smoothed_at(self, times):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        square(Slow, out="out")
    assert set(tum_files("out")) == {"Slow.tum", "truth.tum"}
    assert len(np.loadtxt("out/Slow.tum")) == 35


def test_a_run_that_ctrl_c_ends_is_still_smoothed():
    class Stopped(Closer):
        def update(self, reading):
            super().update(reading)
            if reading.time == 5 and reading.sensor == "laser":
                os.kill(os.getpid(), signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        square(Stopped, out="out")
    assert np.loadtxt("out/Stopped-smoothed.tum")[-1, 0] == 5
