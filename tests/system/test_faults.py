"""`kill -9` and a full disk, while results are made and saved."""

import contextlib
import itertools
import os
import resource
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import pytest

import driftlab
from driftcore.io.scratch import temporary_folder
from driftlab.running.run_folder import check_folder, staged
from tests.support import ROOT

SHORT = {"duration_s": 4, "limits": []}
SWEEP = {"estimators": "dead-reckoning", "seeds": 12, "overrides": SHORT}
# The start of a script, which can then kill itself at a chosen place.
KILLER = """
import os, driftlab
def die(*_, **__): os.kill(os.getpid(), 9)
"""


@pytest.fixture(autouse=True)
def _own_temporary_folder(monkeypatch):
    Path("tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(Path("tmp").resolve()))
    monkeypatch.setattr(tempfile, "tempdir", None)


@contextlib.contextmanager
def files_of_at_most(size):
    """Writes beyond that size fail, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        with mock.patch("sys.dont_write_bytecode", True):  # Python would keep a cut-off .pyc.
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def killed(script):
    """It returns once the script and all that it started have ended, since they hold its pipes."""
    line, environment = [sys.executable, "-c", KILLER + script], os.environ | {"PYTHONPATH": ROOT}
    done = subprocess.run(line, env=environment, capture_output=True, timeout=120, check=False)
    assert done.returncode == -signal.SIGKILL, done.stderr


def contents(folder):
    return {path.name: path.read_text() for path in Path(folder).iterdir() if path.is_file()}


def names_in(folder="."):
    return sorted(path.name for path in Path(folder).iterdir())


def hidden(folder):
    return list(Path(folder).glob(".*"))


def results(name):
    metrics = f'{{"estimators": {{"{name}": {{}}}}}}'
    return {f"{name}.tum": name, "metrics.json": metrics, "report.html": name}


def save(folder, name):
    with staged(folder, {"name": name}) as stage:
        for file, text in results(name).items():
            (stage / file).write_text(text)


def dies_in(work, step):
    """Whether a copy of this process was killed before that step among its changes to files."""
    if not (child := os.fork()):
        steps = itertools.count()

        def watch(event, _):
            if event in ("open", "os.rename", "os.mkdir") and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)

        try:
            sys.addaudithook(watch)
            work()
        finally:
            os._exit(0)
    return os.WIFSIGNALED(os.waitpid(child, 0)[1])


def test_a_kill_at_any_step_of_saving_leaves_the_old_results_or_the_new():
    seen = set()
    for step in itertools.count():
        save(folder := Path(f"out-{step}"), "old")
        if not dies_in(lambda: save(folder, "new"), step):
            break
        check_folder(folder)
        found = contents(folder)
        name = "new" if "new" in found.pop("scenario.toml").split('"') else "old"
        seen.add(name)
        assert found == results(name)
        assert not [file for stage in hidden(folder) for file in stage.glob("[!.]*")]
        if name == "new":
            shelved = [contents(shelf) for shelf in folder.glob("earlier-*")]
            assert results("old").items() <= {i for some in shelved for i in some.items()}
    assert seen == {"old", "new"}


def test_the_scratch_folder_of_a_living_process_is_left_alone():
    with temporary_folder() as one, staged(Path("out"), None) as other, temporary_folder():
        check_folder(Path("out"))
        assert (one.is_dir(), other.is_dir()) == (True, True)


def test_a_disk_that_is_full_already_is_refused_before_the_work():
    steps = []
    with files_of_at_most(0), pytest.raises(driftlab.DeviceError, match="free some space"):
        driftlab.calibrate("no log is read", out="out", progress=steps.append)
    assert (steps, names_in()) == ([], ["tmp"])


def test_a_disk_that_fills_leaves_an_earlier_score_as_it_was():
    path = [(t, t, t**2, 0) for t in range(9)]
    driftlab.score(path, path, out="out")
    before = contents("out")
    with files_of_at_most(2000), pytest.raises(driftlab.DeviceError, match="free some space"):
        driftlab.score(path[1:], path, out="out")
    assert (contents("out"), names_in("out")) == (before, sorted(before))


def test_a_sweep_whose_disk_fills_resumes_or_names_the_temporary_folder(caplog):
    whole = driftlab.sweep("slam-loop", jobs=1, **SWEEP).columns["ate_m"]
    for out, mend in (None, "TMPDIR"), ("out", "--out"):
        with files_of_at_most(8000), pytest.raises(driftlab.DeviceError, match=mend):
            driftlab.sweep("slam-loop", jobs=1, out=out, **SWEEP)
    assert driftlab.sweep("slam-loop", jobs=1, out="out", **SWEEP).columns["ate_m"] == whole
    assert ("going on from" in caplog.text, names_in("tmp")) == (True, [])


@pytest.mark.parametrize(
    "out", [pytest.param(None, marks=pytest.mark.slow), pytest.param("out", marks=pytest.mark.full)]
)
def test_a_killed_sweep_from_python_leaves_no_worker_and_resumes(out, caplog):
    keys = SWEEP | {"jobs": 2, "out": out}
    killed(f"driftlab.sweep('slam-loop', progress=lambda x: x < 0.4 or die(), **{keys})")
    assert len(hidden("tmp")) == (out is None)
    again = driftlab.sweep("slam-loop", jobs=1, out=out, **SWEEP)
    assert (again.columns["seed"], names_in("tmp")) == (list(range(12)), [])
    assert ("from the 5 of 12" in caplog.text) == bool(out)


@pytest.mark.full
def test_a_run_that_is_killed_in_its_smoother_leaves_its_whole_recording():
    keys = {"estimators": "ekf-slam", "overrides": SHORT, "out": "out", "record": True}
    trap = "import estimators.fusion.smoothing as s; s.smooth = die"
    killed(f"{trap}; driftlab.run('slam-loop', **{keys})")
    with pytest.raises(driftlab.InputError, match="replay out/recording"):
        driftlab.run("slam-loop", **keys)
    again = driftlab.replay("out/recording.mcap", "ekf-slam").tracks["ekf-slam"]
    whole = driftlab.run("slam-loop", estimators="ekf-slam", overrides=SHORT).tracks["ekf-slam"]
    assert again.smoothed.poses == pytest.approx(whole.smoothed.poses)


@pytest.mark.full
def test_a_calibration_that_is_killed_or_fills_the_disk_leaves_nothing():
    keys = {"duration_s": 20, "limits": []}
    driftlab.run("uwb-hall", estimators="dead-reckoning", overrides=keys, out="log", record=True)
    killed("driftlab.calibrate('log', out='out', progress=lambda x: x < 0.6 or die())")
    assert (len(hidden("out")), contents("out")) == (1, {})
    with files_of_at_most(5000), pytest.raises(driftlab.DeviceError, match="free some space"):
        driftlab.calibrate("log", out="out")
    assert names_in("out") == []
    assert driftlab.calibrate("log", out="out").predictions
