import math
from pathlib import Path

import numpy as np
import pytest
from evo.core import metrics, sync
from evo.tools import file_interface

import driftlab
from driftlab import InputError
from hardware.logs.formats import open_log
from hardware.logs.truth_files import read_truth

FILES = {
    "Barcodes.dat": "# Subject Barcode\n1 5\n2 14\n6 63\n7 81\n",
    "Landmark_Groundtruth.dat": "6 3 0 0.001 0.001\n7 3 1 0.001 0.001\n",
    "Robot2_Odometry.dat": "# Time v w\n10.0 0.5 0\n11.0 0 0.25\n11.0 0 0.5\n12.0 0 0\n",
    "Robot2_Measurement.dat": (
        "10.0 63 3.095 0\n10.0 5 1 0\n10.0 81 3.095 0.3\n10.0 99 2 0\n"
        "10.001 63 3.095 0\n10.001 81 3.095 0.3\n"
    ),
    "Robot2_Groundtruth.dat": "10 0 0 0\n11 0.4 0 0\n12.5 0.5 0 0.5\n",
}


@pytest.fixture
def folder(write):
    def make(rename=lambda name: name, without=()):
        for name, text in FILES.items():
            if not any(word in name for word in without):
                write(f"a log/{rename(name)}", text)
        return Path("a log")

    return make


def test_commands_are_held_delayed_and_ranges_calibrated(folder, caplog):
    seen, _, *odometry = open_log(folder(), {}, "test").readings()
    assert [(r.time, *r.motion) for r in odometry] == [
        (10.2, 0, 0, 0), (11.2, 0.5, 0, 0), (11.2, 0, 0, 0), (12.2, 0, 0, 0.5),
    ]  # fmt: skip
    assert seen.ids.tolist() == [6, 7]  # the other robot is left out
    assert seen.ranges == pytest.approx([3, 3 / math.cos(0.3)])
    assert "line 4: skipped 1 row whose barcode is not in Barcodes.dat" in caplog.text


def test_without_corrections_stamps_and_ranges_are_those_of_the_files(folder):
    log = open_log(folder(), {"corrections": False}, "test")
    first, seen, *_ = log.readings()
    assert (first.time, seen.time, *seen.ranges) == (10.0, 10.0, 3.095, 3.095)
    assert log.rig.sensors["landmarks"].range_sigma_per_m == 0.008


def test_a_course_copy_gives_the_same_result(folder, write):
    published = driftlab.replay(folder(), "ekf-slam")
    for name, text in FILES.items():
        rows = [line.split() for line in text.splitlines() if line[0] != "#"]
        floats = "".join(" ".join(f"{float(cell):.3f}" for cell in row) + "\n" for row in rows)
        write(f"course/ds1_{name.replace('Robot2_', '').replace('Odometry', 'Control')}", floats)
    for path in "course", "course/ds1_Control.dat":
        copy = driftlab.replay(path, "ekf-slam")
        assert np.array_equal(copy.tracks["ekf-slam"].poses, published.tracks["ekf-slam"].poses)
        for key in "ate_m", "map_rmse_m":
            assert copy.metrics["ekf-slam"][key] == published.metrics["ekf-slam"][key]


def test_the_first_robot_is_used_unless_another_is_picked(folder, write, caplog):
    log = folder()
    write(log / "Robot4_Odometry.dat", "50 1 0\n51 1 0\n")
    assert driftlab.replay(log, "dead-reckoning").tracks["dead-reckoning"].times[0] == 10.2
    assert "robots 2, 4; using Robot2_Odometry.dat" in caplog.text
    picked = driftlab.replay(log, "dead-reckoning", overrides={"source.robot": 4})
    assert picked.tracks["dead-reckoning"].times[0] == 50.2
    with pytest.raises(InputError, match="unknown robot 3; choose from: 2, 4"):
        driftlab.replay(log, "dead-reckoning", overrides={"source.robot": 3})
    with pytest.raises(InputError, match="ekf-slam needs landmark sightings"):
        driftlab.replay(log / "Robot4_Odometry.dat", "ekf-slam")


def test_without_truth_the_errors_are_absent(folder):
    result = driftlab.replay(folder(without=["Groundtruth"]), "ekf-slam", out="out")
    assert not {"ate_m", "nees", "map_rmse_m", "position_rmse_m"} & set(result.metrics["ekf-slam"])
    assert not Path("out/truth.tum").exists()


def test_without_the_barcode_table_the_published_robots_are_left_out(folder):
    result = driftlab.replay(folder(without=["Barcodes"]), "ekf-slam")
    assert result.tracks["ekf-slam"].final.landmarks.ids.tolist() == [63, 81]


@pytest.mark.parametrize(
    ("name", "text", "warning"),
    [
        ("Robot2_Odometry.dat", "10 0 23\n11 0 23\n", "line 1: the turn rate looks like deg/s"),
        (
            "Robot2_Odometry.dat",
            "9 0 0\n70 0 0\n2 0 0\n",
            "line 3: skipped 1 row from where the clock",
        ),
        ("Robot2_Measurement.dat", "", "has no sighting of a landmark"),
        ("Robot2_Groundtruth.dat", "", "It is not used"),
    ],
)
def test_what_looks_wrong_is_warned_of(folder, write, caplog, name, text, warning):
    log = folder()
    write(log / name, text)
    assert driftlab.replay(log, "ekf-slam").passed
    assert warning in caplog.text


def test_subjects_in_place_of_barcodes_are_refused(folder, write):
    log = folder()
    write(log / "Robot2_Measurement.dat", "10.5 6 3 0\n10.5 7 3 0.3\n")
    with pytest.raises(InputError, match="barcodes, not subjects"):
        driftlab.replay(log, "ekf-slam")


def test_a_log_takes_no_keys_or_guesses_from_the_simulator(folder, cli):
    folder(rename=lambda name: f"unpacked/{name}".replace("Meas", "x"))
    assert cli(
        "replay", "a log", "--estimator", "ekf-slam", "--set", "sensors.landmarks.fov_deg=9"
    ).is_refusal("use rig.landmarks.fov_deg")
    assert cli("replay", "a log", "--estimator", "dead-reckoning").status == 0
    result = driftlab.run("slam-stop-and-go", source=folder())
    assert (result.metrics["ekf-slam"]["landmarks"], result.verdicts) == (2, [])


def test_the_rig_can_be_overridden_and_the_saved_scenario_repeats_the_replay(folder):
    keys = {"rig.odometry.time_offset_s": 0, "rig.landmarks.range_offset_m": 1.065}
    first = driftlab.replay(folder(), "ekf-slam", overrides=keys, out="first")
    assert first.tracks["dead-reckoning"].times.tolist() == [10, 11, 12]
    assert first.tracks["ekf-slam"].final.landmarks.positions[0] == pytest.approx([2, 0], abs=1e-3)
    driftlab.run("first/scenario.toml", out="again")
    assert Path("first/ekf-slam.tum").read_bytes() == Path("again/ekf-slam.tum").read_bytes()


@pytest.mark.parametrize(
    "text",
    [
        "100.5 1 2 0.6\n101.5 1 2 0.6\n",
        "# timestamp tx ty tz qx qy qz qw\n100.5 1 2 0 0 0 {z} {w}\n101.5 1 2 0 0 0 {z} {w} \n",
        "#t [ns],x,y,z,q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []\n100500000000,1,2,0,{w},0,0,{z}\n",
        "t x y yaw_deg\n100.5 1 2 34.377468\n",
        "t[ns] x y yaw\n100500000000 1 2 0.6\n",
        "t,px,py,pz,w,x,y,z\n100.5,1,2,0,{w},0,0,{z}\n",
        "t x y z qw qx qy qz\ns m m m - - - -\n100.5 1 2 0 {w} 0 0 {z}\n",
        "%time(ns),p.x,p.y,p.z,o.x,o.y,o.z,o.w\n100500000000,1,2,0,0,0,{z},{w}\n",
        "100.5 1 2 0 0 0 {z} {w} 7\n",
        "#time(ns),px,py,pz,qw,qx,qy,qz,vx\n100500000000,1,2,0,{w},0,0,{z},9\n",
    ],
)
def test_truth_is_read_in_each_layout(write, text):
    path = read_truth(write("truth", text.format(z=math.sin(0.3), w=math.cos(0.3))))
    assert (path.times[0], *path.poses[0]) == pytest.approx((100.5, 1, 2, 0.6))


@pytest.mark.parametrize(
    "text", ["", "1 2\n", "t v w\n1 2 3\n", "1 0 0 179\n2 0 0 -179\n", "1 2 3 4 5 6 7 8\n"]
)
def test_other_truth_is_refused(write, text):
    with pytest.raises(InputError, match=r"truth\.txt"):
        read_truth(write("truth.txt", text))


def test_euroc_truth_agrees_with_evo(data):
    path = data("euroc-v101/groundtruth/V1_01_easy.csv")
    ours, theirs = read_truth(path), file_interface.read_euroc_csv_trajectory(path)
    assert np.allclose(ours.times, theirs.timestamps, rtol=0, atol=1e-6)
    assert np.allclose(
        np.roll(ours.quaternions, 1, axis=1), theirs.orientations_quat_wxyz, atol=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize(("robot", "dead_reckoning"), [(1, 2.12), (3, 3.17)])
def test_the_real_recording(data, robot, dead_reckoning):
    result = driftlab.replay(
        data("mrclam6"), "ekf-slam", overrides={"source.robot": robot}, out="out"
    )
    scores = result.metrics["ekf-slam"]
    assert scores["ate_m"] <= 0.15
    assert scores["map_rmse_m"] <= 0.05
    assert scores["landmarks"] == 15
    assert 0.5 < scores["nees"] < 2
    assert result.metrics["dead-reckoning"]["ate_m"] == pytest.approx(dead_reckoning, rel=0.05)

    files = (file_interface.read_tum_trajectory_file(f"out/{n}.tum") for n in ("truth", "ekf-slam"))
    truth, estimate = sync.associate_trajectories(*files)
    assert estimate.check()[0]
    estimate.align(truth)
    ape = metrics.APE()
    ape.process_data((truth, estimate))
    assert ape.get_statistic(metrics.StatisticsType.rmse) == pytest.approx(
        scores["ate_m"], rel=1e-4
    )
