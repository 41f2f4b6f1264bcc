"""A finished run opens from its folder, and nothing runs again."""

from pathlib import Path

import numpy as np
import pytest

import driftlab
from driftlab.display.labels import colour_of
from driftlab.display.viewer.past.saved_run import SavedRun
from tests.support import ROOT
from tests.support.viewing import has_colour, viewing, viewing_folder

KEYS = {"duration_s": 7, "events": [{"kind": "kidnap", "at_s": 4}], "limits": []}


@pytest.mark.slow
def test_a_folder_shows_what_the_run_showed(monkeypatch):
    with viewing("laser-office", speed=1, overrides=KEYS, out=Path("a"), record=True) as user:
        user.go_to(7)
        legends = {time_s: user.go_to(time_s) or user.legend() for time_s in (2, 4.5, 6)}
        marks, scan = user.past.marks(), user.moment.sensed.latest["laser"][driftlab.RangeScan]
    monkeypatch.setattr("driftlab.running.loop.Loop.step", None)
    with viewing_folder("a") as user:
        for time_s, (error, nees, *health) in legends.items():
            user.go_to(time_s)
            assert user.legend() == (error, pytest.approx(nees, rel=1e-3), *health)
        user.until(lambda: user.moment.sensed.latest)
        assert np.allclose(
            user.moment.sensed.latest["laser"][driftlab.RangeScan].ranges,
            scan.ranges,
            equal_nan=True,
        )
        assert user.past.marks() == marks
        user.press("o")
        assert "T runs it again" in user.window.state.message


def test_a_folder_of_the_first_release_opens_with_what_it_has():
    with viewing_folder(ROOT / "tests/stored/format-1/run") as user:
        user.press("end", "i", "u", "c", "z", "x")
        assert (user.moment.time, user.legend()[3]) == (5, "this folder keeps no health")
        assert user.legend()[0].endswith("m")
        assert has_colour(user.map_picture(), colour_of(0))
        assert [mark.words for mark in user.past.marks()] == ["kidnap"]


def test_the_stored_diagnostics_open():
    past = SavedRun(ROOT / "tests/stored/diagnostics-1")
    assert (past.end, len(past.innovations[0]) > 0, len(past.setting.map_shapes.walls)) == (
        5,
        True,
        7,
    )
    assert np.isfinite(past.tracks[0].between()[-1]).all()


def test_the_folder_of_a_log_needs_neither_the_log_nor_its_plug_in(write):
    write("log.csv", "t,v,w\n" + "".join(f"{1.7e9 + k / 10},1,0.1\n" for k in range(50)))
    write(
        "mine.py", "from estimators.fusion.dead_reckoning import *\nclass Mine(DeadReckoning): pass"
    )
    driftlab.replay("log.csv", ["mine.py:Mine"], out="a")
    Path("log.csv").unlink()
    write("mine.py", "raise SystemExit")
    with viewing_folder("a", 1, 3, 3) as user:
        user.until(lambda: user.moment.time == 3)
        assert (user.legend()[0], user.moment.estimators[0].pose.yaw) == (
            "",
            pytest.approx(0.3, abs=0.02),
        )


def test_the_diagnostics_move_aside_and_a_bad_folder_is_refused(cli):
    for _ in range(2):
        driftlab.run("slam-loop", overrides={"duration_s": 3}, out="a")
    good = Path("a/earlier-1/diagnostics.npz").read_bytes()
    assert Path("a/diagnostics.npz").read_bytes() == good
    assert cli("view", "nowhere").is_refusal("is not the folder of a run")
    for arrays, words in (
        ({"format": 2}, "upgrade"),
        ({"format": 1}, "delete it"),
        ({"format": np.array([print])}, "delete it"),
    ):
        np.savez("a/diagnostics.npz", **arrays)
        assert cli("view", "a").is_refusal(words)
    Path("a/diagnostics.npz").write_bytes(good[:-50])
    assert cli("view", "a").is_refusal("delete it")
    Path("a/ekf-slam.tum").write_text("1 2 three")
    assert cli("view", "a").is_refusal("ekf-slam.tum")
    Path("a/metrics.json").write_text("[]")
    assert cli("view", "a").is_refusal("metrics.json")
