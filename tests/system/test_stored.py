"""Files as releases wrote them. They are never rewritten: a new format gets a new folder."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import driftlab
from driftlab.batch.regress.baseline import read_baseline
from hardware.live.protocol import LineSplitter
from hardware.logs.truth_files import read_truth
from hardware.rigs.rig_file import load_rig_file
from tests.support import ROOT

STORED = ROOT / "tests/stored/format-1"


def test_a_scenario_and_its_world():
    result = driftlab.run(STORED / "scenario.toml")
    assert (result.passed, result.truth.kidnaps) == (True, (4,))
    assert result.truth.landmarks == {7: (2, 1), 8: (3, -1), 9: (4, 0.5)}


def test_a_rig():
    rig, whole = driftlab.load_rig(STORED / "rig.toml"), load_rig_file(STORED / "rig.toml")
    assert (rig.sensors["front"].mount.x_m, rig.sensors["imu"].gyro_unit) == (0.12, "deg/s")
    assert (whole.devices["base"].baud, whole.drive.max_speed_m_s) == (57600, 0.3)


def test_a_run_folder_repeats_its_run_and_is_known_for_results(cli):
    folder = shutil.copytree(STORED / "run", Path("run"))
    result, truth = driftlab.run(folder), read_truth(folder / "truth.tum")
    assert result.truth.trajectory.poses == pytest.approx(truth.poses, abs=1e-6)
    assert set(json.loads((folder / "metrics.json").read_text())["estimators"]) == set(
        result.tracks
    )
    assert cli(STORED / "scenario.toml", "--out", folder).status == 0
    assert (folder / "earlier-1/metrics.json").exists()


def test_a_sweep_folder_serves_as_a_baseline():
    (columns,) = read_baseline(STORED / "sweeps").values()
    assert [len(values) for (_, metric), values in columns.items() if metric == "ate_m"] == [2] * 3


def test_a_recording():
    result = driftlab.replay(STORED / "recording.mcap")
    assert (result.seed, result.metrics["ekf-slam"]["landmarks"]) == (5, 4)
    assert result.metrics["ekf-slam"]["position_rmse_m"] < 0.3


def test_a_map():
    chart = driftlab.load_map(STORED / "run/scan-fusion-map.yaml").occupancy
    corners = chart.centres(*np.nonzero(chart.cells == 100))
    assert np.ptp(corners, axis=0) == pytest.approx((6, 4), abs=0.2)


def test_a_calibration():
    cameras = driftlab.load_cameras(STORED / "cameras.yaml")
    assert (len(cameras.calibrated), cameras.joint_covariance.shape) == (3, (18, 18))
    assert [pose.position[2] for pose in cameras.poses.values()] == pytest.approx(
        [2.6] * 3, abs=0.2
    )


def test_a_calibrations_folder_runs_its_twin_with_its_rig():
    folder = STORED / "calibration"
    found = json.loads((folder / "calibration.json").read_text())["parameters"]
    rig = driftlab.simulate(folder / "twin.toml", rig=folder / "rig.toml").rig
    assert rig.sensors["landmarks"].mount.yaw_deg == found["rig.landmarks.mount.yaw_deg"]["value"]
    assert driftlab.run(folder / "twin.toml").metrics["fusion"]["ate_m"] < 0.1


def test_serial_lines():
    splitter = LineSplitter()
    names = [name for name, _ in splitter.feed((STORED / "serial.txt").read_bytes())]
    assert (names, splitter.damaged) == (["odometry", "imu", "landmarks", "drive"], 0)


@pytest.mark.parametrize(
    ("name", "opener"),
    [
        ("scenario.toml", driftlab.run),
        ("world.toml", driftlab.load_map),
        ("rig.toml", driftlab.load_rig),
        ("cameras.yaml", driftlab.load_cameras),
    ],
)
def test_a_later_format_is_refused_as_such(write, name, opener):
    text = (STORED / name).read_text().replace("format = 1", "format = 2")
    with pytest.raises(driftlab.InputError, match=r"has format 2.*upgrade"):
        opener(write(name, text.replace("format: 1", "format: 2")))
