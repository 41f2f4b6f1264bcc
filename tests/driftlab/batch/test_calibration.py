"""The command calibrate on one simulated robot, and the logs that it refuses."""

import contextlib
import json
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import driftlab
from tests.support import hidden_errors as hidden

ERRORS = {
    "landmarks.mount.x_m": 0.22,
    "landmarks.mount.yaw_deg": -3.0,
    "landmarks.time_offset_s": -0.15,
    "landmarks.range_sigma_m": 0.06,
    "odometry.distance_scale": 1.03,
}
pytestmark = pytest.mark.xdist_group("calibrate")


def record(name, duration_s=30, errors=ERRORS, seed=0, **changes):
    table = hidden.robot(duration_s, landmarks=hidden.LANDMARKS | {"rate_hz": 5}) | changes
    return driftlab.run(hidden.saved(table, errors), seed=seed, out=name, record=True)


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    """A recording's folder, its run, and its calibration with no truth."""
    folder = tmp_path_factory.mktemp("calibrate")
    with contextlib.chdir(folder):
        result = record(folder / "<drive>")
        return folder, result, driftlab.calibrate("<drive>", truth=False, out=folder / "fit")


def test_the_folder_has_each_value_with_its_sigma(done):
    folder, _, calibration = done
    summary = json.loads((folder / "fit/calibration.json").read_text())
    assert (summary["format"], summary) == (1, calibration.summary())
    for key, value in ERRORS.items():
        found = summary["parameters"][f"rig.{key}"]
        assert (found["observable"], found["changed"]) == (True, True)
        assert abs(found["value"] - value) < 3 * found["sigma"] < 0.2 * abs(value)
    scale = summary["parameters"]["rig.landmarks.range_scale"]
    assert (scale["value"], scale["observable"], "map" in scale["advice"]) == (1, False, True)
    page = (folder / "fit/report.html").read_text()
    assert ("&lt;drive&gt;" in page, "<drive>" in page, "landmarks, bearing rad" in page) == (
        1,
        0,
        1,
    )


def test_the_rig_mends_the_run_and_the_twin_foresees_its_error(done):
    folder, before, calibration = done
    after = driftlab.replay(folder / "<drive>", rig=folder / "fit/rig.toml").metrics["fusion"]
    assert (before.metrics["fusion"]["verdict"], after["verdict"]) == ("inconsistent", "consistent")
    assert after["ate_m"] < before.metrics["fusion"]["ate_m"] / 3
    assert 0.5 < np.median(calibration.predictions["fusion"].twin) / after["ate_m"] < 2
    assert (
        calibration.rig == driftlab.simulate(folder / "robot.toml", rig=folder / "fit/rig.toml").rig
    )


def test_the_twin_drives_the_same_path_and_can_be_moved(done):
    folder, real, _ = done
    twin = driftlab.run(shutil.copytree(folder / "fit", Path("moved")) / "twin.toml")
    ours, theirs = (r.truth.trajectory.at(np.arange(1.0, 29)).poses for r in (twin, real))
    lengths = [np.linalg.norm(path[:, :2] - path[0, :2], axis=1) for path in (ours, theirs)]
    assert lengths[0] == pytest.approx(lengths[1], abs=0.05)


def test_the_command_that_a_verdict_names_runs_and_keeps_earlier_results(done, cli):
    folder, result, _ = done
    _, *words = shlex.split(result.advice.command)
    out = shutil.copytree(folder / "fit", Path(words[-1]))
    outcome = cli(*words)
    assert (outcome.status, "rig.landmarks.mount.x_m" in outcome.out) == (0, True)
    assert (out / "earlier-1/rig.toml").read_text() == (folder / "fit/rig.toml").read_text()
    # The recording has a truth, which gives the ranges a scale.
    found = json.loads((out / "calibration.json").read_text())["parameters"]
    assert found["rig.landmarks.range_scale"]["observable"]


def test_two_logs_make_one_fit(done):
    folder, _, one = done
    record("second", seed=1)
    two, key = (
        driftlab.calibrate([folder / "<drive>", "second"], truth=False),
        "rig.odometry.distance_scale",
    )
    assert 0.5 < two.parameters[key].sigma / one.parameters[key].sigma < 0.9


def test_a_calibrated_rig_is_left_as_it_is(done):
    folder, _, _ = done
    again = driftlab.calibrate(folder / "<drive>", truth=False, rig=folder / "fit/rig.toml")
    assert [key for key, found in again.parameters.items() if found.changed] == []


def test_a_truths_delay_and_marker_are_found_and_go_into_the_rig():
    truth = record("drive", errors={}).truth.trajectory
    marker = [driftlab.Pose(*pose).compose(driftlab.Pose(0.1, -0.05, 2.0)) for pose in truth.poses]
    poses = [driftlab.Pose(5, 3, 1).compose(pose) for pose in marker]
    np.savetxt("truth.txt", np.column_stack([truth.times + 0.08, poses]))
    driftlab.calibrate("drive", truth="truth.txt", out="fit")
    found = tomllib.loads(Path("fit/rig.toml").read_text())["truth"]
    assert found["time_offset_s"] == pytest.approx(-0.08, abs=0.003)
    assert found["mount"] == pytest.approx({"x_m": 0.1, "y_m": -0.05, "yaw_deg": 114.6}, rel=0.05)


@pytest.mark.parametrize(
    ("changes", "flags", "words"),
    [
        ({"duration_s": 4}, [], ["too short", "two minutes"]),
        ({"robot": {"start": hidden.START}}, [], ["stands still", "two minutes"]),
        ({"sensors": {"odometry": {}}}, ["--no-truth"], ["only odometry", "--truth"]),
        ({"sensors": {"imu": {"rate_hz": 20}}}, ["--no-truth"], ["neither odometry", "inspect"]),
        ({}, ["--truth", "far.txt"], ["does not cover", "--no-truth"]),
    ],
)
def test_a_log_that_shows_nothing_gets_one_line_and_no_rig(cli, write, changes, flags, words):
    record("drive", **{"duration_s": 12, "errors": {}} | changes)
    write("far.txt", "".join(f"{1000 + k} {k} 0 0.1\n" for k in range(20)))
    assert cli("calibrate", "drive", *flags, "--out", "fit").is_refusal("drive", *words)
    assert not Path("fit").exists()


def test_arguments_that_do_not_go_together_are_refused(done, cli, write):
    log = done[0] / "<drive>"
    assert cli("calibrate", log, log, "--truth", "a.txt").is_refusal("one file for each log")
    assert cli("calibrate", log, "--truth", "a.txt", "--no-truth").is_refusal("drop one")
    assert cli("calibrate", log, "--out", write("mine/notes.txt", "").parent).is_refusal("mine")
    record("other", errors={}, sensors={"odometry": {}, "landmarks": {"kind": "beacons"}})
    assert cli("calibrate", log, "other").is_refusal("other", "one robot at a time")
