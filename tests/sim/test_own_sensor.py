"""A user's own sensor in one file, from its scenario to its recording, tables and sweeps."""

import csv
import json
import math
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import driftlab
from driftcore.sensors.registry import KINDS, READING_FORMATS
from driftlab.batch.sweeps.study import plan_study
from driftlab.batch.sweeps.trial import run_trial
from hardware.clock import DeviceClock
from hardware.live import protocol
from tests.support import ROOT, simulate, tum_files

KIND = "my_sensor.py:DirectionFinder"
SHORT = "--set", "duration_s=5"
TEMPLATE = """\
import driftlab

class Gauge(driftlab.CustomSensor):
    measures = ("east_m", "angle_rad")
    sigma_m: float = 0.1

    def predict(self, pose, reading):
        return pose.x, pose.yaw

    def noise(self, reading):
        return self.sigma_m, 0.2

    def simulate(self, pose, rng):
        return {"east_m": pose.x, "angle_rad": pose.yaw}
"""


@pytest.fixture(autouse=True)
def _forgetting_kinds():
    before = [(registry, set(registry)) for registry in (KINDS, READING_FORMATS)]
    yield
    for registry, known in before:
        for key in registry.keys() - known:
            del registry[key]


@pytest.fixture
def example():
    """A copy of the example in a folder of its own, which is not the working directory."""
    Path("mine").mkdir()
    for name in "my_sensor.py", "my_sensor.toml":
        shutil.copy(ROOT / "examples" / name, "mine")
    return Path("mine/my_sensor.toml").resolve()


def gauge(write, old="", new="", **scenario):
    assert old in TEMPLATE
    write("gauge.py", TEMPLATE.replace(old, new))
    keys = {"kind": "gauge.py:Gauge"} | scenario.pop("keys", {})
    return simulate(sensors={"gauge": keys}, **{"duration_s": 0.2} | scenario)


def test_readings_are_of_the_mount_with_the_stated_noise_and_angles_wrap(write):
    keys = {"mount": {"x_m": 2}, "sigma_m": 0.3, "noise_scale": 2}
    robot = gauge(write, keys=keys, duration_s=80, robot={"start": {"yaw_deg": 180}})
    readings, sensor = list(robot.readings()), robot.rig.sensors["gauge"]
    assert np.mean([r.east_m for r in readings]) == pytest.approx(-2, abs=0.07)
    assert 3.1 < max(abs(r.angle_rad) for r in readings) <= math.pi
    residuals = [sensor.residual(driftlab.Pose(-2, 0, math.pi), r) for r in readings]
    assert np.std(residuals, axis=0) == pytest.approx([0.6, 0.4], rel=0.1)
    assert sensor.sigmas(readings[0]).tolist() == [0.3, 0.2]


def test_a_fault_names_the_users_columns(write):
    fault = {"kind": "fault", "sensor": "gauge", "at_s": 0.2, "bias": {"angle_deg": 90}}
    readings = gauge(write, keys={"noise_scale": 0}, events=[fault]).readings()
    assert [r.angle_rad for r in readings] == pytest.approx([0, math.pi / 2])


def test_a_file_that_was_edited_is_loaded_anew(write):
    for sigma in "0.1", "0.5":
        assert gauge(write, "0.1", sigma).rig.sensors["gauge"].sigma_m == float(sigma)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("class Gauge", "class Guage", "did you mean 'Guage'"),
        ("(driftlab.CustomSensor)", "", r"unknown subclass of driftlab\.CustomSensor 'Gauge'"),
        ("import driftlab", "import driftlob", "line 1: the plug-in cannot be loaded"),
        ("sigma_m: float", "sigma_m", "line 3: .*non-annotated attribute"),
        ("sigma_m: float", "sigma_m: driftlab.Source", r"gauge\.py:Gauge: Unable to generate"),
        ("float = 0.1", "float", r"sensors\.gauge\.sigma_m: is missing"),
        ("sigma_m: float = 0.1", "kind: str = 'gauge'", "sets kind"),
        ("sigma_m: float", "rate_hz: float", "has the simulator's key rate_hz"),
        ('("east_m", "angle_rad")', '("east_m")', "measures should list its columns"),
        ('"angle_rad")', '"angle_deg")', "'angle_deg' should be in radians"),
        ('"angle_rad")', '"east_rad")', "the column 'east_rad' is taken"),
        ('"angle_rad")', '"time")', "the column 'time' is taken"),
        ('"angle_rad")', '"Angle (rad)")', "should be in lower case"),
        ('"angle_rad")', '"tag_id")', "move it from measures to given"),
        ("def predict", "def foresee", "has no method predict"),
        ("def simulate", "def invent", "has no method simulate"),
        ("pose.x, pose.yaw\n", "pose.x\n", "predict gave 0.0; return a number for each of: east_m"),
        ("pose.x, pose.yaw\n", "pose.z, 0\n", r"Gauge\.predict failed at line 8 \(AttributeError"),
        ("self, pose, reading", "self, pose", r"predict failed \(TypeError: .* 3 were given"),
        ("self.sigma_m, 0.2", "0.1, 0", r"noise gave \[0.1, 0.0\]"),
        ("self.sigma_m, 0.2", "None", "noise gave None"),
        ('"east_m": pose.x', '"west_m": 1', "simulate gave {'west_m': 1, "),
        ('"east_m": pose.x', '"east_m": 1 / 0', "simulate failed at line 14"),
    ],
)
def test_a_mistake_in_the_class_gets_one_line(write, old, new, message):
    def use():
        robot = gauge(write, old, new)
        robot.rig.sensors["gauge"].residual(driftlab.Pose(), next(robot.readings()))

    with pytest.raises(driftlab.InputError, match=message) as refusal:
        use()
    assert "\n" not in str(refusal.value)


def test_a_file_with_no_class_or_no_such_file_is_refused():
    for kind, message in ("my.py", "name the class too"), ("my.py:Mine", "no such file"):
        with pytest.raises(driftlab.InputError, match=message):
            simulate(sensors={"it": {"kind": kind}})


def test_the_example_is_fused_and_checked_by_the_monitor(example):
    lie = {"kind": "fault", "sensor": "radio", "at_s": 15, "scale": {"bearing": -1}}
    honest, lying = (
        driftlab.run(example, overrides={"duration_s": 30, "events": events}).summary()[
            "estimators"
        ]
        for events in ([], [lie])
    )
    assert honest["fusion"]["position_rmse_m"] < honest["dead-reckoning"]["position_rmse_m"] / 2
    assert honest["fusion"]["nis_radio"] == pytest.approx(1, abs=0.3)
    assert honest["fusion"]["verdict"] == "consistent"
    assert lying["fusion"]["rejected_share_radio"] > 0.3


def test_readings_that_cannot_be_predicted_are_left_out(example):
    overrides = {"duration_s": 20, "rig.radio.masts_m": [[-3, -2], [12, -1], [10, 9]]}
    metrics = driftlab.run(example, overrides=overrides).summary()["estimators"]["fusion"]
    assert metrics["position_rmse_m"] < 0.3


def test_a_run_folder_repeats_its_run_from_another_working_directory(example, cli, monkeypatch):
    assert cli("run", "mine/my_sensor.toml", *SHORT, "--out", "first").status == 0
    monkeypatch.chdir("mine")
    assert cli("run", "../first", "--out", "again").status == 0
    assert tum_files("again") == tum_files("../first")


def test_a_recording_runs_no_code_until_its_kind_is_named_again(example, cli):
    cli("run", example, *SHORT, "--record", "--out", "first")
    code = example.with_suffix(".py")
    code.write_text(f"{code.read_text()}\nopen('ran', 'w').close()\n")

    bare = cli("replay", "first", "--out", "bare")
    assert (bare.status, cli("run", "bare", "--out", "bare-again").status) == (0, 0)
    assert f"--set rig.radio.kind={code}:DirectionFinder" in bare.err
    stream = json.loads(cli("inspect", "first", "--json").out)["streams"]["radio"]
    assert stream["gives"] == "measurements of bearing_rad"
    assert stream["ranges"]["mast_id"] == [0, 3]
    assert not Path("ran").exists()
    assert tum_files("bare-again") == tum_files("bare") != tum_files("first")

    cli("replay", "first", "--set", f"rig.radio.kind=mine/{KIND}", "--out", "named")
    assert Path("ran").exists()
    cli("run", "named", "--out", "named-again")
    assert tum_files("named-again") == tum_files("named") == tum_files("first")
    assert "runs no code" not in cli("run", example, "--source", "first", "--out", "lent").err
    assert tum_files("lent")["fusion.tum"] == tum_files("first")["fusion.tum"]


def test_a_recording_is_not_read_by_a_class_whose_columns_have_changed(example, cli, write):
    cli("run", example, "--set", "duration_s=1", "--record", "--out", "first")
    write("gauge.py", TEMPLATE)
    refusal = cli("replay", "first", "--set", "rig.radio.kind=gauge.py:Gauge")
    assert refusal.is_refusal("east_m, angle_rad", "gives mast_id, bearing_rad")
    assert cli("replay", "first", "--set", "rig.radio.kind=laser").is_refusal("file.py:Class")


def test_a_rig_file_reads_it_from_a_table_in_the_units_of_the_headers(example, write, cli):
    write("mine/log.csv", "t,Mast,bearing [deg]\n1,0,90\n1,1,-45\n2,0,\n3,1,10\n")
    rig = f'[sensors.radio]\nkind = "{KIND}"\nmasts_m = [[0, 5], [3, -3]]\n'
    write("mine/rig.toml", rig + '[devices.log]\nkind = "table"\npath = "log.csv"\n')
    findings = json.loads(cli("inspect", "mine/rig.toml", "--json").out)
    stream = findings["streams"]["radio"]
    assert (stream["count"], stream["ranges"]["bearing deg"]) == (3, [-45, 90])
    assert not [note for note in findings["notes"] if "stamps" in note]


def test_it_is_read_from_serial_lines(example, write, caplog):
    rig = driftlab.load_rig(write("mine/rig.toml", f'[sensors.r]\nkind = "{KIND}"\nmasts_m = []'))
    reader = protocol.LineReader({"r": rig.sensors["r"].sends}, DeviceClock("board"))
    heard = [reader.read("r", [b"5", mast, b"-0.25"], 0.0) for mast in (b"2", b"3")]
    assert [(r.time, r.mast_id, r.bearing_rad) for r in heard] == [(5, 2, -0.25), (5, 3, -0.25)]
    assert "equal stamps" not in caplog.text
    with pytest.raises(ValueError, match="whole numbers"):
        reader.read("r", [b"6", b"2.5", b"0"], 0.0)


def test_it_is_read_from_a_bag(example, write, cli):
    driftlab.run(example, overrides={"duration_s": 2}, out="first", record=True)
    rig = f'[sensors.radio]\nkind = "mine/{KIND}"\nmasts_m = []\n'
    write("rig.toml", f'{rig}[devices.bag]\nkind = "bag"\npath = "first/recording.mcap"\n')
    from_bag, recorded = (cli("inspect", log, "--json") for log in ("rig.toml", "first"))
    ours, theirs = (json.loads(each.out)["streams"]["radio"] for each in (from_bag, recorded))
    assert (ours["count"], ours["ranges"]) == (theirs["count"], theirs["ranges"])
    assert "equal stamps" not in from_bag.err


def test_a_cluster_worker_needs_neither_the_class_nor_its_file(example):
    (variant,) = plan_study(example, range(1), overrides={"duration_s": 5}).variants
    here, sent = run_trial(variant.trial, 3), pickle.dumps(variant.trial)
    shutil.rmtree("mine")
    there = run_trial(pickle.loads(sent), 3, is_remote=True)
    assert there.metrics["fusion"]["position_rmse_m"] == here.metrics["fusion"]["position_rmse_m"]


@pytest.mark.slow
def test_worker_processes_sweep_one_of_its_keys(example, cli):
    varied = "--vary", "sensors.radio.sigma_deg=0.1,5"
    cli("sweep", example, *SHORT, *varied, "--seeds", 2, "--jobs", 2, "--out", "out")
    runs = Path("out/results.csv").read_text()
    rows = [row for row in csv.DictReader(runs.splitlines()) if row["estimator"] == "fusion"]
    fine, coarse = (
        [float(row["position_rmse_m"]) for row in rows if row["sensors.radio.sigma_deg"] == sigma]
        for sigma in ("0.1", "5")
    )
    assert len(fine) == len(coarse) == 2
    assert max(fine) < min(coarse)
