import csv
import errno
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import driftlab
from driftlab.running import run_files
from scenarios.loading import bundled_scenarios
from tests.support import ROOT, WAREHOUSE, tum_files

SHORT = ("slam-loop", "--set", "duration_s=260")
# Their limits are judged in tests/statistical. Here each runs for so many seconds.
LONG_SCENARIOS = {
    "building-cameras": 12,
    "room-cameras-video": 2,
    "imu-straight": 0.6,
    "imu-curve": 0.6,
    "imu-occluded": 0.6,
    "stereo-camera": 10,
    "tour": 2,
    "msl-camera": 1,
    "slam-theorems": 50,
    "slam-stop-and-go": 50,
    "stereo-crowd": 10,
}


def test_list_has_a_line_for_everything(cli):
    names = [line.split()[0] for line in cli("list").out.splitlines()]
    assert {*bundled_scenarios(), "ekf-slam", "dead-reckoning", "warehouse", "mrclam"} <= set(names)


def test_help_loads_no_heavy_library():
    code = "import sys, driftlab.cli as c; c.invoke(['--help']); print(*sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert "replay" in words
    assert not {"numpy", "numba", "scipy", "pydantic", "shapely"} & set(words)


@pytest.mark.parametrize("name", sorted(LONG_SCENARIOS))
def test_each_long_scenario_gets_going(name):
    overrides = {"duration_s": LONG_SCENARIOS[name], "limits": []}
    result = driftlab.run(name, overrides=overrides)
    assert result.passed
    assert all(track.times[-1] == overrides["duration_s"] for track in result.tracks.values())


def test_a_run_ends_with_a_table_and_its_folder(cli):
    outcome = cli(*SHORT, "--estimator", "ekf-slam")
    assert (outcome.status, outcome.err) == (0, "")
    assert "dead-reckoning" in outcome.out
    assert "ekf-slam-paper" not in outcome.out
    folder = Path(outcome.out.split()[-1])
    assert {path.name for path in folder.iterdir()} == {
        "metrics.json", "scenario.toml", "truth.tum", "ekf-slam.tum", "dead-reckoning.tum",
        "report.html", "ekf-slam-landmarks.csv", "ekf-slam-smoothed.tum", "ekf-slam.g2o",
        "diagnostics.npz",
    }  # fmt: skip
    assert np.loadtxt(folder / "ekf-slam.tum")[:, 0].tolist() == list(range(261))
    assert cli(*SHORT).out.split()[-1] != str(folder)


def test_json_is_all_that_is_printed_and_python_gives_the_same(cli):
    printed = json.loads(cli("run", *SHORT, "--seed", 4, "--json", "--out", "out").out)
    assert printed == json.loads(Path("out/metrics.json").read_text())
    assert [printed[key] for key in ("format", "scenario", "seed", "passed")] == [
        1,
        "slam-loop",
        4,
        True,
    ]
    result = driftlab.run("slam-loop", seed=np.int64(4), overrides={"duration_s": np.float64(260)})
    assert result.metrics["ekf-slam"]["ate_m"] == printed["estimators"]["ekf-slam"]["ate_m"]
    saved = np.loadtxt("out/ekf-slam.tum")
    assert saved[:, 1:3] == pytest.approx(result.tracks["ekf-slam"].poses[:, :2], abs=1e-9)


def test_a_missed_limit_is_exit_1(cli):
    outcome = cli(*SHORT, "--set", "limits.1.max=0.001")
    assert outcome.status == 1
    assert "MISSED  ekf-slam ate_m at most 0.001" in outcome.out


@pytest.mark.parametrize(
    "scenario",
    ["slam-anonymous"]
    + [
        pytest.param(longer, marks=pytest.mark.slow)
        for longer in (WAREHOUSE, "msl-match", "laser-office", "stereo-crowd")
    ],
)
def test_a_seed_and_the_saved_scenario_each_repeat_a_run_byte_for_byte(cli, scenario):
    words = [scenario, "--set", "duration_s=75", "--set", "robot.start.yaw_rad=0.1"]
    cli(*words, "--seed", 7, "--out", "first")
    again = [sys.executable, ROOT / "run_scenario.py", *words, "--seed", "7", "--out", "again"]
    subprocess.run(again, capture_output=True, check=False)
    cli("first/scenario.toml", "--out", "saved")
    cli(*words, "--seed", 8, "--out", "other")
    assert len(tum_files("first")) >= 3
    assert tum_files("first") == tum_files("again") == tum_files("saved") != tum_files("other")
    assert Path("first/scenario.toml").read_text() == Path("saved/scenario.toml").read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("nowhere.toml", ["nowhere.toml", "no such file"]),
        ("slam-lop", ["did you mean 'slam-loop'", "slam-theorems"]),
        ("replay nowhere --estimator ekf-slam", ["nowhere", "no such file"]),
        ("replay . --estimator ekf-slam", ["not a log", "MRCLAM"]),
        ("replay .", ["not a log", "ROS", "CSV"]),
        ("replay . --estimator ekf-slam --start 1,2", ["X,Y,YAW_DEG"]),
        ("slam-loop --estimator ekf", ["unknown estimator 'ekf'", "ekf-slam-paper"]),
        ("slam-loop --estimator gone.py:A", ["gone.py", "no such file"]),
        ("slam-loop --estimator no_such_module:A", ["no_such_module", "install"]),
        ("slam-anonymous --estimator ekf-slam-paper", ["needs landmarks with ids", "ekf-slam"]),
        ("slam-loop --set sensors={odometry={}}", ["needs landmark sightings", "dead-reckoning"]),
        ("slam-loop --set duraton_s=5", ["--set duraton_s", "did you mean 'duration_s'"]),
        ("slam-loop --set sensors.landmarks.rate=5", ["sensors.landmarks", "'rate_hz'"]),
        ("slam-loop --set sensors.landmark.rate_hz=5", ["did you mean 'landmarks'"]),
        ("slam-loop --set sensors.landmarks.rate_hz=-1", ["rate_hz", "greater than 0"]),
        ("slam-loop --set sensors.landmarks.range_sigma_m=nan", ["range_sigma_m", "finite"]),
        ("slam-loop --set sensors.landmarks.fov_deg=true", ["fov_deg", "number"]),
        ("slam-loop --set estimators.ekf-slam.gate=1", ["estimators.ekf-slam", "gate_probability"]),
        ("slam-loop --set rig.wheels.latency_s=1", ["unknown sensor 'wheels'", "odometry"]),
        ("slam-loop --set rig.odometry.delay_s=1", ["rig.odometry", "time_offset_s"]),
        ("slam-loop --set world=ring", ["unknown world 'ring'", "landmark-ring"]),
        ("slam-loop --set source.robot=3", ["--source"]),
        ("slam-loop --set limits.0.metric=ate", ["limits.0", "ate_m"]),
        ("slam-loop --set limits.0.estimator=ekf", ["limits.0", "ekf-slam"]),
        ("slam-loop --set events.0.kind=flood", ["events.0", "slip, kidnap, outage"]),
        ("slam-loop --set robot.commands.5.duration_s=1", ["0 to 1"]),
        ("slam-loop --set duration_s", ["KEY=VALUE"]),
        ("slam-loop --set world=warehouse", ["robot.start", "in a wall"]),
        ("~nobody-at-all/x.toml", ["no such file"]),
        ("swep slam-loop", ["did you mean 'sweep'"]),
        ("slam-loop --estimator mine.py", ["mine.py:MyFilter"]),
        ("slam-loop --estimator mcl", ["needs line scans or range scans"]),
        ("msl-track --set prior={}", ["mcl needs a map of painted lines", "--map"]),
        ("msl-track --set prior.map=gone.yaml", ["gone.yaml", "no such file"]),
        ("msl-track --set world.field.length_m=4", ["penalty_area_depth_m", "less than 2"]),
        ("stereo-lab --set sensors.stereo.blind_deg=[-60,288]", ["blind_deg", "hidden sector"]),
        ("slam-loop --sed 3", ["--sed", "--seed"]),
        ("slam-loop --seed -1", ["--seed"]),
        ("sweep slam-loop --seeds 0 --out o", ["--seeds"]),
        ("sweep slam-loop --seeds 2 --estimator nope --out o", ["unknown estimator"]),
    ],
)
def test_bad_input_is_exit_2_and_one_line(cli, arguments, words):
    assert cli(*arguments.split()).is_refusal(*words)
    assert list(Path().iterdir()) == []


def test_an_error_in_a_file_names_the_file_and_the_key(cli, write):
    write("mine.toml", "[sensors.odometry]\nrate_hz = 5\nmont = {x_m = 1}\n")
    assert cli("mine.toml", "--set", "sensors.odometry.rate_hz=2").is_refusal(
        "mine.toml: sensors.odometry:", "did you mean 'mount'"
    )


def test_paths_in_a_scenario_start_from_its_own_folder(cli, write):
    write("lab/room.toml", "landmarks = [{id = 1, x_m = 1, y_m = 0}]")
    write(
        "lab/mine.toml",
        'world = "room.toml"\nestimators = ["ekf-slam"]\n[sensors.odometry]\n[sensors.landmarks]',
    )
    assert driftlab.run("lab/mine.toml").metrics["ekf-slam"]["landmarks"] == 1


def test_a_name_stays_text_on_the_terminal_and_in_paths(cli):
    outcome = cli(*SHORT, "--set", 'name="../[red]\\u001b[2J"')
    assert outcome.out.startswith("../[red]\\x1b[2J, seed 0")
    assert [path.name for path in Path().iterdir()] == ["runs"]


def test_no_folder_is_overwritten(cli, write):
    write("thesis/scenario.toml", "mine")
    assert cli(*SHORT, "--out", "thesis").is_refusal("thesis", "new or empty folder")
    assert cli(*SHORT, "--out", "thesis/scenario.toml").is_refusal("is a file")
    assert cli(*SHORT, "--out", "thesis/scenario.toml/below").is_refusal("cannot be written")
    cli(*SHORT, "--out", "out")
    first = tum_files("out")
    write("out/mine.tum", "")
    assert cli(*SHORT, "--out", "out", "--estimator", "dead-reckoning").status == 0
    assert tum_files("out/earlier-1") == first
    assert set(tum_files("out")) == {"truth.tum", "dead-reckoning.tum", "mine.tum"}


def test_a_full_disk_leaves_the_earlier_results_whole(cli, monkeypatch):
    cli(*SHORT, "--out", "out")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}

    def fail(path, _):
        path.write_text("0.0 1")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(run_files, "write_tum", fail)
    outcome = cli(*SHORT, "--out", "out")
    assert (outcome.status, "No space left" in outcome.err) == (3, True)
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_a_sweep_has_a_row_for_each_run_and_estimator(cli):
    words = *SHORT, "--set", "limits=[]"  # They are for ten laps.
    outcome = cli("sweep", *words, "--seeds", 3, "--first-seed", 5, "--jobs", 2, "--out", "out")
    with Path("out/results.csv").open() as file:
        rows = {(row["seed"], row["estimator"]): row for row in csv.DictReader(file)}
    assert (outcome.status, len(rows)) == (0, 9)
    alone = driftlab.run("slam-loop", seed=6, overrides={"duration_s": 260})
    assert float(rows["6", "ekf-slam"]["nees"]) == alone.metrics["ekf-slam"]["nees"]
    assert rows["6", "dead-reckoning"]["map_rmse_m"] == ""
    assert float(rows["6", "ekf-slam"]["nis_landmarks"]) == alone.metrics["ekf-slam"]["nis"]
    assert rows["6", "ekf-slam"]["verdict"] == "consistent"
    assert "3 consistent" in outcome.out
