"""Going back and forth in a run, in bounded memory."""

import time
import tracemalloc
from pathlib import Path

import numpy as np
import pygame
import pytest

from driftlab.display.viewer.drawing.canvas import MEASURED
from driftlab.display.viewer.past import tables
from driftlab.display.viewer.past.archive import Archive
from driftlab.display.viewer.past.record import MarkKind
from driftlab.display.viewer.past.sensed import Sensed
from tests.support import tum_files
from tests.support.smoothers import SQUARE, Closer
from tests.support.viewing import has_colour, viewing


def test_watching_pausing_and_looking_round_change_no_result(cli):
    with viewing("tour", overrides={"duration_s": 3, "limits": []}, out=Path("seen")) as user:
        user.press("space", ".", "f", "tab", "[", "i", "u", "space", "=", "h", "escape")
        user.until(lambda: "The report is in seen" in user.window.state.message)
    assert cli("tour", "--set", "duration_s=3", "--set", "limits=[]", "--out", "unseen").status == 0
    assert len(tum_files("seen")) == 13  # of eight estimators, four smoothers and the truth
    assert tum_files("seen") == tum_files("unseen")


def test_pause_step_and_speed():
    with viewing("laser-office") as user:
        user.pause()
        before = user.moment.time
        time.sleep(0.1)
        user.window.tick()
        assert user.moment.time == before
        user.press(".", ".", ".")
        user.until(lambda: len(user.past.true_path.between(before, user.moment.time)) == 3)
        user.press(",", ",", ",")
        assert user.moment.time == before
        user.press("=", "=", "-", "space")
        user.until(lambda: "speed x8, achieved x" in user.window.state.status)


@pytest.mark.parametrize(
    ("scenario", "place"),
    [("laser-office", (10, 5.6)), pytest.param("tour", (-3, 2), marks=pytest.mark.slow)],
)
def test_kidnap_and_go_back_five_seconds_to_the_same_picture(scenario, place):
    with viewing(scenario, speed=1, pause_at_s=0.5) as user:
        user.go_to(1.5)
        before = user.picture_of_the_moment()
        user.click(user.pixel_of(*place), pygame.BUTTON_RIGHT)
        user.go_to(2.5)
        just_after = user.picture_of_the_moment()
        user.go_to(6.5)
        assert (user.picture_of_the_moment() != before).any(axis=2).mean() > 0.02
        user.press("[")
        assert np.array_equal(user.picture_of_the_moment(), before)
        user.go_to(2.5)
        assert np.array_equal(user.picture_of_the_moment(), just_after)
        assert (user.past._archive.size > 0, len(user.window.session.assembly.source._kidnaps)) == (
            True,
            1,
        )


def test_the_past_keeps_what_a_plug_in_goes_on_to_change_in_place():
    Path("square.toml").touch()
    with viewing("square.toml", estimators=[Closer], overrides=SQUARE) as user:
        user.go_to(12)
        before, scans = user.picture_of_the_moment(), len(user.moment.estimators[0].estimate.scans)
        user.go_to(17)
        closures = [mark.time for mark in user.past.marks() if mark.kind is MarkKind.CLOSURE]
        user.go_to(12)
        assert np.array_equal(user.picture_of_the_moment(), before)
        assert (len(user.moment.estimators[0].estimate.scans), closures[0]) == (scans, 16)


def test_the_time_bar_marks_events_and_losses_and_seeks():
    keys = {"duration_s": 10, "events": [{"kind": "kidnap", "at_s": 4}]}
    with viewing("laser-office", overrides=keys, from_s=6, pause_at_s=6.5) as user:
        user.until(lambda: user.player.is_paused and user.moment.time == 6.5)
        kidnap, loss = [mark for mark in user.past.marks() if mark.time > 1][:2]
        assert (kidnap, loss.words, 4 <= loss.time < 5.5) == (
            (4, MarkKind.EVENT, "kidnap"),
            "mcl is ambiguous",
            True,
        )
        bar = user.window.screen.time_bar
        column, row = round(bar.column_of(4)), bar.area.centery
        assert has_colour(user.picture()[bar.area.top :, column - 1 : column + 2], MEASURED)
        user.click((column - 3, row))
        assert user.moment.time == 4
        user.drag((column, row), (round(bar.column_of(2)), row))
        assert user.moment.time == pytest.approx(2, abs=0.11)
        user.press("end", "j")
        assert user.window.state.message.endswith(user.past.marks()[-1].words)
        user.press("home")
        assert user.moment.time == 0


def test_playing_beyond_the_time_of_the_pause_does_not_jump_back_to_it():
    with viewing("slam-loop", speed=1, pause_at_s=20) as user:
        user.go_to(30)
        user.press("space", "c")
        assert (user.player.is_paused, user.moment.time >= 30) == (False, True)


def test_the_wheel_acts_on_what_is_shown():
    with viewing("slam-loop") as user:
        user.go_to(2)
        charts = user.window.screen.charts
        user.post(pygame.MOUSEMOTION, pos=charts.area.center, rel=(0, 0))
        assert charts.times == (0, 10)
        user.post(pygame.MOUSEWHEEL, y=1)
        assert charts.times == (0, 8)
        user.press("l")
        picked = user.window.state.menu
        user.post(pygame.MOUSEWHEEL, y=-1)
        assert (user.window.state.menu, charts.times) == (picked + 1, (0, 8))


def test_the_charts_zoom_scroll_and_seek():
    with viewing("slam-loop", from_s=100, pause_at_s=100) as user:
        user.until(lambda: user.player.is_paused and user.moment.time == 100)
        charts = user.window.screen.charts
        column, row = charts.area.left + 144, charts.area.centery
        user.post(pygame.MOUSEMOTION, pos=(column, row), rel=(0, 0))
        user.post(pygame.MOUSEWHEEL, y=-1)
        assert charts.times == (62.5, 100)
        user.drag((column - 72, row), (column + 72, row))
        assert charts.times == pytest.approx((43.75, 81.25), abs=0.2)
        user.click((column, row))
        assert user.moment.time == pytest.approx(62.5, abs=1)


@pytest.mark.parametrize(
    "words", [("--from", 3), ("--view", "--from", 3, "--pause-at", 2), ("--view", "--from", "nan")]
)
def test_a_time_that_cannot_be_used_is_refused(cli, words):
    assert cli("slam-loop", *words).is_refusal("--from")


def test_an_endless_archive_is_bounded_in_memory_and_on_disk_and_keeps_its_start():
    archive = Archive(most_bytes=2_000_000)
    tracemalloc.start()
    try:
        for number in range(20_000):
            archive.append(Sensed(number, {}, np.full(500, number)))
        archive._writer.shutdown()
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert (archive.size <= 2_000_000, held < 1_000_000) == (True, True)  # of 80 MB
    found = np.array([archive.at(time).recent[0] for time in range(0, 20_000, 50)])
    gaps = np.arange(0, 20_000, 50) - found
    assert (found[0], gaps.min(), gaps.max() < 500, gaps[-5:].any()) == (0, 0, True, False)


def test_a_full_disk_costs_the_past_and_not_the_run(monkeypatch, caplog):
    def refuse():
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    archive = Archive()
    for number in range(100):
        archive.append(Sensed(number, {}, {}))
    archive._writer.shutdown()
    assert (archive.at(10), archive.at(99).time, caplog.text.count("No space")) == (None, 99, 1)


def test_a_full_table_thins_its_older_half(monkeypatch):
    monkeypatch.setattr(tables, "_MOST_ROWS", 128)
    table = tables.Table.empty(1)
    for time_s in range(5000):
        table.append([time_s])
    times = table.between()[:, 0]
    assert (len(times) <= 128, times[0], (np.diff(times) > 0).all()) == (True, 0, True)
    assert times[-64:].tolist() == list(range(4936, 5000))
