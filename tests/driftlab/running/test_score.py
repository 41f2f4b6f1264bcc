import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from evo.core import metrics as evo
from evo.tools import file_interface
from scipy.spatial.transform import Rotation

import driftlab
from driftcore.geometry.axes import axes_matrices, from_axes
from driftlab import Estimate, InputError, Pose, Trajectory
from driftlab.running.run_files import write_tum
from tests.support import ROOT, bags
from tests.support.reports import Page

TIMES = np.arange(300) / 10


def drive(*, in_space, noise=0.0, seed=0):
    """A vehicle that winds and stops once. Noise gives it drift, a scale and a frame of its own."""
    rng, wobble = np.random.default_rng(seed), in_space * 0.01 * np.sin(TIMES / 2)
    free = np.array([in_space, in_space, 1])
    turns = np.c_[wobble, wobble, 0.05 * np.cos(TIMES / 3)] + free * rng.normal(0, noise, (300, 3))
    steps = (0.08 + 0.03 * np.sin(TIMES)) * (np.abs(TIMES - 12) > 1) * (1 + 20 * noise)
    attitude, place = Rotation.from_rotvec(100 * noise * free), noise * np.array([900.0, -400, 0])
    places, quaternions = [], []
    for turn, step in zip(Rotation.from_rotvec(turns), steps, strict=True):
        places.append(place := place + attitude.apply([step, 0, 0]))
        quaternions.append((attitude := attitude * turn).as_quat())
    return Trajectory(TIMES, np.array(places), np.array(quaternions))


FLAT, SPATIAL = drive(in_space=False), drive(in_space=True)
FLAT_GUESS, SPATIAL_GUESS = (drive(in_space=s, noise=0.005) for s in (False, True))
ROWS = np.c_[TIMES, FLAT.poses]


def saved(name, path):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    write_tum(Path(name), path)
    return name


def only(*given, **keys):
    (metrics,) = driftlab.score(*given, **keys).metrics.values()
    return metrics


def by_evo(metric, *paths):
    metric.process_data(paths)
    return metric.get_statistic(evo.StatisticsType.rmse)


@pytest.mark.parametrize("align", [None, "none", "first", "rigid", "scale"])
@pytest.mark.parametrize("paths", [(FLAT, FLAT_GUESS), (SPATIAL, SPATIAL_GUESS)], ids=["2D", "3D"])
def test_ate_and_rpe_agree_with_evo(paths, align):
    files = saved("truth.tum", paths[0]), saved("mine.tum", paths[1])
    ours = only(files[1], files[0], align=align, rpe_distance_m=2, rpe_interval_s=0.3)
    truth, path = map(file_interface.read_tum_trajectory_file, files)
    if align == "first":
        path.align_origin(truth)
    elif align != "none":
        scale = path.align(truth, correct_scale=align == "scale")[2]
        assert ours.get("scale", 1) == pytest.approx(scale)
    shift, turn = evo.PoseRelation.translation_part, evo.PoseRelation.rotation_angle_deg
    by_way = {"delta": 2, "delta_unit": evo.Unit.meters, "pairs_from_reference": True}
    by_time = {"delta": 3, "delta_unit": evo.Unit.frames}
    theirs = {
        "ate_m": by_evo(evo.APE(shift), truth, path),
        "rpe_percent": by_evo(evo.RPE(shift, all_pairs=True, **by_way), truth, path) * 100 / 2,
        "rpe_deg_per_m": by_evo(evo.RPE(turn, all_pairs=True, **by_way), truth, path) / 2,
        "rpe_m_per_s": by_evo(evo.RPE(shift, all_pairs=True, **by_time), truth, path) / 0.3,
        "rpe_deg_per_s": by_evo(evo.RPE(turn, all_pairs=True, **by_time), truth, path) / 0.3,
    }
    assert {key: ours[key] for key in theirs} == pytest.approx(theirs, abs=1e-6)
    assert min(theirs.values()) > 0.001
    assert not {"nees", "verdict", "lost_share"} & ours.keys()


@pytest.mark.parametrize("knows_start", [True, False])
def test_a_runs_own_files_give_its_metrics(cli, knows_start):
    robot = driftlab.simulate("slam-loop", overrides={"duration_s": 40, "robot.start.x_m": 0.5})
    robot.prior = robot.prior if knows_start else driftlab.Prior()
    run = driftlab.replay(robot, "ekf-slam", out="run").metrics
    names = *run, "ekf-slam-smoothed"
    printed = cli("score", *(f"run/{n}.tum" for n in names), "--truth", "run/truth.tum", "--json")
    found = json.loads(printed.out)["estimators"]
    assert printed.out == Path("runs/score-ekf-slam/metrics.json").read_text()
    for name, metrics in run.items():
        assert {"ate_m", "position_rmse_m", "rpe_percent", "rpe_deg_per_m"} <= found[name].keys()
        assert found[name] == pytest.approx({key: metrics[key] for key in found[name]}, abs=1e-6)
    for key in "ate_m", "position_rmse_m":
        assert found[names[-1]][key] == pytest.approx(run["ekf-slam"][f"smoothed_{key}"], abs=1e-6)


def test_a_loop_of_ones_own_gets_the_metrics_of_a_run():
    keys = {"seed": 2, "overrides": {"duration_s": 40}}
    robot, estimates = driftlab.simulate("slam-loop", **keys), []
    slam = driftlab.make_estimator("ekf-slam", robot.rig, robot.prior)
    for reading in robot.readings():
        slam.update(reading)
        estimates.append((reading.time, slam.estimate()))
    result = driftlab.score({"mine": estimates}, robot, out="out")
    run = driftlab.run("slam-loop", estimators="ekf-slam", **keys).metrics["ekf-slam"]
    assert {"nees", "nis", "map_rmse_m", "verdict"} <= (mine := result.metrics["mine"]).keys()
    assert mine == pytest.approx({key: run[key] for key in mine})
    assert np.nanmean(result.nees["mine"]) == pytest.approx(run["nees"])
    assert "NEES" in Page("out/report.html").text


def test_nees_needs_a_covariance_and_no_fit():
    offset, covariance = np.array([0.3, 0.4, 0.1]), np.diag([0.3, 0.2, 0.1]) ** 2
    sure = {t: Estimate(Pose(*pose + offset), covariance) for t, *pose in ROWS}
    bare = {t: Estimate(estimate.pose) for t, estimate in sure.items()}
    assert only(sure, ROWS, align="none")["nees"] == pytest.approx(2)
    assert "nees" not in only(sure, ROWS, align="rigid") | only(bare, ROWS, align="none")


def test_other_rates_and_a_partial_overlap():
    times = np.arange(15.03, 45, 0.07)
    line = np.c_[times, 2 * times, 0 * times + 0.3, 0 * times]
    result = driftlab.score(line, np.c_[TIMES, 2 * TIMES, 0 * TIMES, 0 * TIMES], align="none")
    assert result.metrics["estimate"]["ate_m"] == pytest.approx(0.3)
    assert any("covers 50%" in note for note in result.notes)


def test_sparse_poses_get_a_longer_rpe_and_a_note():
    truth = np.c_[TIMES, 7 * TIMES, 0 * TIMES, 0 * TIMES]
    result = driftlab.score(truth * (1, 1.02, 1, 1), truth)
    metrics = result.metrics["estimate"]
    assert (metrics["rpe_distance_m"], metrics["rpe_percent"]) == pytest.approx((10, 2), 0.03)
    assert any("over 10 m" in note for note in result.notes)


def test_positions_alone_and_rows_of_nan(write, caplog):
    rows = np.c_[TIMES, FLAT_GUESS.positions[:, :2]]
    whole = only(np.delete(np.c_[TIMES, FLAT_GUESS.poses], 7, axis=0), FLAT)
    rows[7, 1] = math.nan
    file = write("gps.csv", "t,x,y\n" + "".join("{},{},{}\n".format(*row) for row in rows))
    for estimate in rows, file:
        found = only(estimate, FLAT, out="out")
        assert found == pytest.approx({"ate_m": whole["ate_m"], "truth_coverage": 1})
    assert caplog.text.count("with NaN") == 2
    assert "heading error" not in Page("out/report.html").text


def test_a_flat_estimate_leaves_out_the_truths_heights_and_so_does_planar():
    hilly = replace(FLAT, positions=FLAT.positions + np.outer(np.sin(TIMES), (0, 0, 1)))
    assert only(FLAT, hilly)["ate_m"] == pytest.approx(0, abs=1e-9)
    assert only(hilly, FLAT, planar=True)["ate_m"] == pytest.approx(0, abs=1e-9)
    assert only(hilly, FLAT, align="none")["ate_m"] == pytest.approx(0.5**0.5, abs=0.01)


def test_a_body_that_is_not_upright_has_an_attitude_error_and_no_heading_error():
    on_its_side = from_axes(SPATIAL, np.eye(3), Rotation.from_rotvec([0, 1.5, 0]).as_matrix())
    assert "heading_rmse_deg" in only(SPATIAL, SPATIAL)
    assert only(on_its_side, on_its_side).keys() & {"heading_rmse_deg", "yaw_rmse_deg"} == {
        "yaw_rmse_deg"
    }


def in_axes(path, name):
    return from_axes(path, *(matrix.T for matrix in axes_matrices(name)))


@pytest.mark.parametrize(
    ("ours", "theirs", "stated"),
    [
        ("optical", "optical", None),
        ("enu", "optical", None),
        ("optical", "enu", None),
        ("ned", "enu", "ned"),
    ],
)
def test_other_axes_give_the_same_scores(ours, theirs, stated):
    level = drive(in_space=False, noise=0.001)
    found = only(in_axes(level, ours), in_axes(FLAT, theirs), axes=stated)
    assert found == pytest.approx(only(level, FLAT))


def test_axes_that_are_not_known_are_suspected():
    notes = driftlab.score(in_axes(SPATIAL, "ruf"), SPATIAL).notes
    assert any("--axes" in note for note in notes)


def kitti(name, path):
    matrices = np.dstack([Rotation.from_quat(path.quaternions).as_matrix(), path.positions])
    np.savetxt(name, matrices.reshape(-1, 12))
    return name


def test_kitti_poses_without_stamps_are_paired_by_row():
    expected = only(SPATIAL_GUESS, SPATIAL)
    mine, truth = kitti("mine.txt", SPATIAL_GUESS), kitti("00.txt", SPATIAL)
    assert only(mine, SPATIAL) == pytest.approx(expected)
    assert only(SPATIAL_GUESS, truth) == pytest.approx(expected)
    timeless = {key: value for key, value in expected.items() if not key.endswith("_s")}
    assert only(mine, truth) == pytest.approx(timeless)
    with pytest.raises(InputError, match="300 KITTI poses and no times, and short"):
        only(kitti("short.txt", SPATIAL_GUESS.rows(slice(1, None))), truth)


def test_topics_of_a_bag_a_recording_and_a_table_of_both_paths(write):
    expected = only(FLAT_GUESS, FLAT)["ate_m"]
    paths = {"/slam": FLAT_GUESS.poses, "/mocap": FLAT.poses}
    bags.write_bag(
        bags.odometry(t, pose, topic)
        for topic, poses in paths.items()
        for t, pose in zip(TIMES, poses, strict=True)
    )
    found = driftlab.score("run.bag:/slam", "run.bag:/mocap").metrics
    assert found["slam"]["ate_m"] == pytest.approx(expected)
    with pytest.raises(InputError, match=r"name one as run\.bag:/mocap; it has /mocap, /slam"):
        only("run.bag:/slam", "run.bag")

    rows = "".join(",".join(map(str, row)) + "\n" for row in np.c_[ROWS, FLAT_GUESS.poses])
    table = write("both.csv", "t,gt_x,gt_y,gt_yaw,x,y,yaw\n" + rows)
    assert only(table, table)["ate_m"] == pytest.approx(expected)

    run = driftlab.run("slam-loop", overrides={"duration_s": 20}, out="run", record=True)
    for truth in "run", "run/recording.mcap":
        assert only("run/ekf-slam.tum", truth)["ate_m"] == pytest.approx(
            run.metrics["ekf-slam"]["ate_m"]
        )


def test_a_time_offset_is_given_found_or_a_key_of_the_truth():
    late, expected = replace(FLAT_GUESS, times=TIMES + 100.3), only(FLAT_GUESS, FLAT)["ate_m"]
    found = only(late, FLAT, time_offset_s="auto")
    assert found["time_offset_s"] == pytest.approx(-100.3, abs=0.02)
    for keys in {"time_offset_s": -100.3}, {"overrides": {"source.truth_time_offset_s": 100.3}}:
        assert only(late, FLAT, **keys)["ate_m"] == pytest.approx(expected, rel=0.01)


def test_relations_have_closed_form_errors(write):
    turned = np.c_[TIMES, 0 * TIMES + 5, TIMES, 0 * TIMES + math.pi / 2]  # 1 m/s, straight ahead
    lines = "1 3 2 0.3 0 0 0 0.1", "9.05 4 -5.15 0 0 0 0 -0.3", "1 99 0 0 0 0 0 0"
    result = driftlab.score(turned, relations=write("a.relations", "\n".join(lines) + "\n"))
    assert result.metrics["estimate"] == pytest.approx(
        {
            "relations": 2,
            "relation_error_m": 0.2,
            "relation_sigma_m": 0.1,
            "relation_error_deg": math.degrees(0.2),
            "relation_sigma_deg": math.degrees(0.1),
        }
    )
    assert result.notes == ["2 of the 3 relations fall on its poses, and are scored"]


def test_files_of_one_stem_are_told_apart_and_results_are_kept(cli):
    files = [saved(name, FLAT_GUESS) for name in ("a/x.tum", "b/x.tum", "b/x.txt", "<i>.tum")]
    again = files[0], Path(files[0]).absolute()
    line = "score", *files, *again, "--truth", saved("truth.tum", FLAT), "--out", "out"
    assert cli(*line).status == 0
    saved("out/truth.tum", FLAT)
    assert "b/x.txt" in cli(*line).out
    names = json.loads(Path("out/earlier-1/metrics.json").read_text())["estimators"]
    assert list(names) == ["a/x", "b/x.tum", "b/x.txt", "<i>"]
    assert Path("out/truth.tum").exists()
    assert "<i>" in Page("out/report.html").text


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("a.tum", "--truth or --relations"),
        ("none.tum --truth a.tum", "none.tum: no such file"),
        ("one.tum --truth a.tum", "one.tum: has one pose"),
        ("a.tum --truth one.tum", "one.tum: has one pose"),
        ("late.tum --truth a.tum", "--time-offset"),
        ("two.tum --truth late.tum --time-offset auto", "shows no offset"),
        ("a.tum --truth a.tum --time-offset soon", "seconds, or auto"),
        ("a.tum --truth a.tum --align rigit", "did you mean 'rigid'"),
        ("a.tum --truth a.tum --axes up", "--axes: should be one of"),
        ("a.tum --truth a.tum --rpe-distance 0", "above zero"),
        ("a.tum --truth a.tum --set seed=1", "under source"),
        ("a.tum --truth a.tum --set source.truth_axis=ned", "truth_axes"),
        ("a.tum --truth a.tum --out .", "holds a.tum"),
        ("a.tum --relations late.tum", "no relation"),
        ("a.tum:/odom --truth a.tum", "is no ROS bag"),
        ("a.tum --truth laser.toml", "is a live robot"),
    ],
)
def test_refusals(cli, write, line, words):
    saved("a.tum", FLAT)
    saved("one.tum", FLAT.rows(slice(1)))
    saved("two.tum", FLAT.rows(slice(2)))
    saved("late.tum", replace(FLAT, times=TIMES + 1e3))
    write("laser.toml", (ROOT / "hardware/rigs/laser-robot.toml").read_text())
    assert cli("score", *line.split()).is_refusal(words)
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("estimate", "words"),
    [
        ([], "no estimate"),
        (ROWS[:, ::-1], "first column should be the time"),
        (np.zeros((9, 5)), "rows of t, x, y"),
        (ROWS * math.nan, "has no pose"),
        ([Estimate(Pose())] * 3, "item 0: it should be a pair"),
        ([(1, Estimate(Pose())), (0, Estimate(Pose()))], "item 1: its time"),
        ([(0, Estimate(Pose(math.nan)))], "item 0: the pose should be finite"),
        ([FLAT, FLAT], "in a dict"),
    ],
)
def test_refusals_in_python(estimate, words):
    with pytest.raises(InputError, match=words):
        driftlab.score(estimate, FLAT)


@pytest.mark.parametrize(("rows", "share"), [(np.r_[:76], "25%"), (np.r_[:100, 219:300], "60%")])
def test_a_path_that_ends_early_or_has_a_gap_says_so(rows, share):
    notes = driftlab.score({"lost": ROWS[rows], "whole": ROWS}, FLAT).notes
    (note,) = (note for note in notes if "of the truth's time" in note)
    assert ("lost" in note, "whole" in note, share in note) == (True, False, True)


def test_a_data_frame_is_never_read_against_the_names_of_its_columns():
    assert only(pd.DataFrame(ROWS), FLAT)["ate_m"] < 1e-9
    with pytest.raises(InputError, match="to_numpy"):
        driftlab.score(pd.DataFrame(ROWS, columns=["t", "x", "y", "z"]), FLAT)
