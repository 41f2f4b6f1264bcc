"""`--rig` and `rig_file`, the truth's correction, and the `calibrate` command after a verdict."""

import csv
import html
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import driftlab
from driftlab import Pose, Trajectory
from driftlab.cli.options import parse_keys
from driftlab.running.job import Job
from tests.support import tum_files

SCENARIO = """
duration_s = 2
world = "nine-posts"
estimators = ["dead-reckoning"]
robot.commands = [{ duration_s = 20, forward_m_s = 0.2, turn_deg_s = 30 }]
sensors.odometry.noise_per_metre = { forward_m = 0.01, turn_rad = 0.01 }
sensors.landmarks = { range_sigma_m = 0.01, bearing_sigma_rad = 0.005 }
"""
TIMES = np.arange(21) / 10
PATH = [Pose(np.sin(t), 1 - np.cos(t), t) for t in TIMES]
MARKER = "[truth]\ntime_offset_s = -0.25\nmount = { x_m = 0.3, y_m = -0.1, yaw_deg = 90 }\n"


def rows(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in np.column_stack(columns))])


@pytest.fixture
def log(write):
    """Exact odometry round a circle, and a truth that is late and tracks a marker."""
    marker = np.array([pose.compose(Pose(0.3, -0.1, np.pi / 2)) for pose in PATH])
    write("truth.csv", rows("t,x,y,yaw", TIMES + 0.25, marker))
    write("positions.csv", rows("t,x,y", TIMES + 0.25, marker[:, :2]))
    write("log/mocap.csv", rows("t,true_x,true_y,true_yaw", TIMES + 0.25, marker))
    return write("log/odometry.csv", rows("t,x,y,yaw", TIMES, PATH)).parent


def test_each_layer_wins_over_the_one_below(write):
    keys = "distance_scale", "turn_scale", "wheel_scale", "left_scale"
    tables = ["\n".join(f"{key} = {level + 2}" for key in keys[level:]) for level in range(3)]
    write("a/own.toml", f"[sensors.odometry]\n{tables[0]}")
    write("a/s.toml", f'rig_file = "own.toml"\n{SCENARIO}[rig.odometry]\n{tables[1]}')
    write("given.toml", f"[sensors.odometry]\n{tables[2]}\nmount = {{ x_m = 1, yaw_rad = 1 }}")
    sets = ["rig.odometry.left_scale=5", "rig.odometry.mount={yaw_deg=3}"]
    job = Job("a/s.toml", overrides=parse_keys(sets, rig="given.toml"))
    job.assemble()
    told = job._replace(seed=1).assemble().source.rig.sensors["odometry"]  # as the viewer restarts
    assert [getattr(told, key) for key in keys] == [2, 3, 4, 5]
    assert (told.mount.x_m, told.mount.yaw_deg) == (1, 3)


def test_a_simulation_is_only_told_and_its_folder_needs_no_rig_file(write, caplog):
    write("s.toml", f'rig = "rig.toml"\n{SCENARIO}')
    sensors = '[sensors.odometry]\nkind = "odometry"\ndistance_scale = 2\n[sensors.laser]\n'
    rig = write("rig.toml", f'{sensors}[devices.base]\nkind = "serial"\n[drive]\n{MARKER}')
    run = driftlab.run("s.toml", out="a", overrides={"sensors.odometry.noise_scale": 0})
    true = run.truth.trajectory.poses[-1]
    assert true[2] == pytest.approx(np.radians(60))
    assert run.tracks["dead-reckoning"].poses[-1] == pytest.approx(true * (2, 2, 1))
    assert caplog.messages == [f"{rig}: passed over laser, which the source does not have"]
    rig.unlink()
    driftlab.run("a", out="b")
    assert tum_files("a") == tum_files("b")


def test_a_sweep_varies_the_rig_file(write, cli):
    write("s.toml", SCENARIO)
    for name, scale in ("a", 1.5), ("b", 1.0):
        write(f"{name}.toml", f"sensors.odometry.distance_scale = {scale}")
    words = "--seeds", 1, "--jobs", 1, "--vary", "rig_file=a.toml,b.toml", "--out", "out"
    assert cli("sweep", "s.toml", *words).status == 0
    wrong, right = csv.DictReader(Path("out/results.csv").read_text().splitlines())
    assert float(wrong["position_rmse_m"]) > 5 * float(right["position_rmse_m"])
    stored = tomllib.loads(Path("out/scenario.toml").read_text())
    assert stored["rig"] == {"odometry": {"distance_scale": 1.5}}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("sensors.odometry.turn_scael = 1", ["sensors.odometry", "did you mean 'turn_scale'"]),
        ("sensors.odometry.turn_scale = 0", ["sensors.odometry.turn_scale", "greater than 0"]),
        ('sensors.odometry = { kind = "imu", gyro_scale = 1 }', ["odometry.kind", "is 'imu'"]),
        ("sensors.wheels.turn_scale = 1", ["has none of wheels", "odometry"]),
        ("sensors.odometry = 3", ["sensors.odometry", "should be a table"]),
        ("rig.odometry.turn_scale = 1", ["unknown key 'rig'"]),
        ("truth.mount.x = 1", ["truth.mount", "unknown key 'x'"]),
        ("format = 2", ["upgrade"]),
        ("", ["is empty"]),
    ],
)
def test_a_bad_rig_file_is_named_with_its_key(log, write, cli, text, words):
    write("rig.toml", text)
    assert cli("inspect", log, "--rig", "rig.toml").is_refusal("rig.toml: ", *words)


def test_a_bad_override_is_not_blamed_on_the_rig_file(log, write, cli):
    write("rig.toml", "sensors.odometry.turn_scale = 1")
    outcome = cli("replay", log, "--rig", "rig.toml", "--set", "rig.odometry.turn_scale=0")
    assert outcome.is_refusal("--set rig.odometry.turn_scale")


def test_the_truth_is_corrected_in_the_run_its_recording_and_the_viewer(log, write):
    rig = write("rig.toml", MARKER)
    assert driftlab.replay(log, "dead-reckoning").metrics["dead-reckoning"]["ate_m"] > 0.02
    for run in (
        driftlab.replay(log, "dead-reckoning", rig=rig, out="a", record=True),
        driftlab.replay(log / "odometry.csv", "dead-reckoning", rig=rig, truth="truth.csv"),
        driftlab.replay("a"),
    ):
        assert run.truth.trajectory.poses[:20] == pytest.approx(np.array(PATH[:20]), abs=1e-6)
    assembly = Job(None, str(log), ["dead-reckoning"], overrides={"rig_file": rig}).assemble()
    assert assembly.truth_around(1.0).at(TIMES[10:11]).poses[0] == pytest.approx(PATH[10])
    assert assembly.source.truth().trajectory.times[0] == 0.25


def test_a_rig_file_as_the_source_corrects_its_own_truth(log, write):
    device = '[devices.file]\nkind = "table"\npath = "log/odometry.csv"\n[sensors.odometry]\n'
    robot = write("robot.toml", device + MARKER)
    run = driftlab.replay(robot, "dead-reckoning", truth="truth.csv")
    assert run.metrics["dead-reckoning"]["ate_m"] < 1e-6


def test_a_truth_of_positions_gets_only_the_delay(log, write):
    run = driftlab.replay(log, "dead-reckoning", rig=write("r.toml", MARKER), truth="positions.csv")
    assert run.truth.trajectory.times[0] == 0
    assert run.truth.trajectory.positions[0] == pytest.approx([0.3, -0.1, 0])
    assert any("source.truth_mount) is not applied" in note for note in run.notes)


def test_a_marker_is_taken_off_a_body_that_tilts(rng):
    body, places = Rotation.random(5, rng), rng.normal(size=(5, 3))
    turned = (body * Rotation.from_euler("z", 0.7)).as_quat()
    marker = Trajectory(TIMES[:5], places + body.apply([0.3, -0.1, 0]), turned)
    found = marker.of_body(0.0, Pose(0.3, -0.1, 0.7))
    assert found.positions == pytest.approx(places)
    assert Rotation.from_quat(found.quaternions).as_matrix() == pytest.approx(body.as_matrix())


def test_a_verdict_that_suspects_the_rig_gives_the_command(write, cli):
    write("s.toml", SCENARIO)
    words = "--estimator", "ekf-slam", "--map", "nine-posts", "--set", "duration_s=6"
    assert "calibrate" not in cli("s.toml", *words, "--record", "--out", "my log").out
    rig = write("a rig.toml", "sensors.landmarks = { range_scale = 1.1, max_range_m = 11 }")
    here = Path.cwd()
    simulated = cli("s.toml", *words, "--rig", rig, "--out", "b").out
    assert f"again with --record --out {here}/b, and then:" in simulated
    assert f"driftlab calibrate {here}/b/recording.mcap --out {here}/b-calibration" in simulated

    keys = "rig.landmarks.max_range_m=12", "rig.odometry.mount={x_m=0}", "source.until_s=5"
    sets = [word for key in keys for word in ("--set", key)]
    words = "--truth", "my log/truth.tum", "--map", "nine-posts", "--rig", rig.name, *sets
    printed = cli("replay", "my log", *words, "--out", "c").out
    (command,) = (line.strip() for line in printed.splitlines() if "driftlab calibrate" in line)
    assert shlex.split(command) == [
        *("driftlab", "calibrate", f"{here}/my log", "--truth", f"{here}/my log/truth.tum"),
        *("--map", "nine-posts", "--rig", str(rig), "--set", keys[2], "--set", keys[0]),
        *("--out", f"{here}/c-calibration"),
    ]
    assert command in html.unescape(Path("c/report.html").read_text())
    assert "calibrate" not in Path("c/metrics.json").read_text()
