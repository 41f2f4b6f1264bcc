"""Changing a run by hand, and running it again."""

import math
import tomllib
from pathlib import Path

import numpy as np
import pygame
import pytest

import driftlab
from driftlab.display.viewer.drawing import dialogs
from tests.support import tum_files
from tests.support.live import RIG, Board
from tests.support.viewing import viewing


@pytest.mark.parametrize("by_gamepad", [False, True])
def test_driving_and_handing_back(by_gamepad):
    with viewing("laser-office", overrides={"duration_s": 5}) as user:
        robot = user.window.session.assembly.source
        if by_gamepad:
            user.post(pygame.JOYAXISMOTION, axis=1, value=1.0)
        else:
            user.post(pygame.KEYDOWN, key=pygame.K_DOWN)
        user.until(lambda: robot._body.velocity.forward == -1)
        user.post(pygame.WINDOWFOCUSLOST)
        user.until(lambda: not any(robot._body.velocity))
        user.press("b", "=", "=", "=")
        user.until(lambda: robot._body.velocity.forward > 0 and user.moment.time > 6)
    result = user.window.session.result
    assert (result.verdicts, any("by hand" in note for note in result.notes)) == ([], True)


def test_letting_go_of_a_key_after_handing_back_does_not_stop_the_robot():
    with viewing("laser-office") as user:
        robot = user.window.session.assembly.source
        user.post(pygame.KEYDOWN, key=pygame.K_DOWN)
        user.until(lambda: robot._body.velocity.forward == -1)
        user.press("b")
        user.post(pygame.KEYUP, key=pygame.K_DOWN)
        let_go_at = robot.time
        user.until(lambda: robot.time > let_go_at + 1)
        assert any(robot._body.velocity)


def test_kidnapping_with_the_mouse():
    with viewing("laser-office") as user:
        user.drag(user.pixel_of(10, 5.6), user.pixel_of(8, 5.6), pygame.BUTTON_RIGHT)
        user.until(lambda: user.moment.truth.poses[0, 0] > 8)
        wall = user.past.setting.map_shapes.walls[0].reshape(2, 2).mean(axis=0)
        user.drag(user.pixel_of(*wall), user.pixel_of(*wall), pygame.BUTTON_RIGHT)
        user.until(lambda: "does not fit" in user.window.state.message)
    truth = user.window.session.result.truth
    x, y, yaw = truth.trajectory.poses[truth.trajectory.times > truth.kidnaps[0]][0]
    assert (x, y, abs(yaw)) == pytest.approx((10, 5.6, math.pi), abs=0.1)
    assert len(truth.kidnaps) == 1


def test_a_sensor_is_switched_off_by_its_panel():
    with viewing("laser-office") as user:
        user.click_panel("laser")
        user.press("o")
        user.until(lambda: user.legend()[2] == "degenerate")
        user.press("o")
        user.until(lambda: user.legend()[2] == "tracking")


def test_the_keys_turn_a_sensors_noise_up():
    with viewing("slam-loop") as user:
        user.press("c", "c", "n", "n", "n", "m")
        sensor = user.window.session.assembly.source._sensors["landmarks"]
        user.until(lambda: sensor._config.noise_scale == 4)
        user.until(lambda: user.moment.sensor_notes == {"landmarks": "noise x4"})


@pytest.mark.parametrize(
    "name", ["odometry", "landmarks", "mirror", "stereo", "west", "camera", "imu"]
)
def test_every_simulated_sensor_obeys_a_change_of_noise(name):
    def last_numbers(factor):
        robot = driftlab.simulate("tour", overrides={"duration_s": 0.5})
        robot.scale_noise(name, factor)
        last = [reading for reading in robot.readings() if reading.sensor == name][-1]
        parts = "motion", "ranges", "pixels", "disparities", "rate"
        return np.array(next(getattr(last, part) for part in parts if hasattr(last, part)), float)

    exact = last_numbers(0)
    assert (
        np.nanmean(np.abs(last_numbers(4) - exact))
        > 2 * np.nanmean(np.abs(last_numbers(1) - exact))
        > 0
    )


def test_restart_and_switch_save_each_run():
    with viewing("slam-loop", seed=4) as user:
        user.post(pygame.KEYDOWN, key=pygame.K_UP)
        user.press("r")
        user.until(lambda: user.past.setting.seed == 5 and user.moment.time)
        user.until(lambda: user.moment.truth.poses[0, 1] > 0.1)
        user.press("l", "down", "return")
        user.until(lambda: user.past.setting.name == "slam-stop-and-go")
        user.press("l")
        row = [name for name, _ in dialogs.scenario_list()].index("msl-track")
        user.drag(*[user.window.screen.list_rows[row].center] * 2)
        user.until(lambda: user.past.setting.name == "msl-track")
        user.post(pygame.QUIT)
        assert not user.window.is_open
    assert sorted(path.parent.name for path in Path("runs").glob("*/metrics.json")) == [
        "msl-track-seed0", "slam-loop-seed4", "slam-loop-seed5", "slam-stop-and-go-seed0",
    ]  # fmt: skip


@pytest.mark.parametrize("may_drive", [True, False])
def test_a_live_robot_moves_only_with_drive_and_while_a_key_is_held(write, may_drive):
    write("rig.toml", RIG)
    board = Board()
    with viewing(None, source="rig.toml", estimators=["dead-reckoning"], drive=may_drive) as user:
        user.post(pygame.JOYAXISMOTION, axis=1, value=-1.0)
        user.post(pygame.KEYDOWN, key=pygame.K_w, mod=pygame.KMOD_LCTRL)
        user.watch(0.3)
        assert not any(board.speeds)
        user.post(pygame.KEYDOWN, key=pygame.K_w)
        if may_drive:
            user.until(board.is_moving)
            user.post(pygame.KEYUP, key=pygame.K_w)
            user.until(lambda: not board.is_moving())
            user.post(pygame.JOYBUTTONDOWN, button=4)
            user.until(board.is_moving)
        else:
            assert "--drive" in user.window.state.message
    assert board.was_stopped() if may_drive else board.speeds == []
    board.unplug()


def test_a_run_that_was_changed_in_the_window_repeats_from_its_folder(cli):
    with viewing("laser-office", overrides={"duration_s": 2}, out=Path("a")) as user:
        user.post(pygame.KEYDOWN, key=pygame.K_LEFT)
        user.watch(0.5)
        user.post(pygame.KEYUP, key=pygame.K_LEFT)
        user.drag(user.pixel_of(10, 5.6), user.pixel_of(8, 5.6), pygame.BUTTON_RIGHT)
        user.press("c", "c", "n", "o", "b", "=", "=")
        user.watch(1)
        user.until_next_run("c", "c", "x", *["down"] * 3, "right", "return")
        user.watch(0.2)
        user.until(lambda: user.moment.sensor_notes == {"laser": "off"})
    saved = tomllib.loads(Path("a/scenario.toml").read_text())
    kinds = [event["kind"] for event in saved["events"]]
    assert kinds[-6:] == ["drive", "drive", "kidnap", "noise", "mute", "resume"]
    for folder in "a", "a/earlier-1":
        assert cli(folder, "--out", folder + "-again").status == 0
        assert tum_files(folder) == tum_files(folder + "-again")
    assert tum_files("a") != tum_files("a/earlier-1")


def test_an_option_and_the_assumed_noise_are_changed_as_set_would(cli):
    keys = {"duration_s": 20, "limits": []}
    with viewing("slam-loop", speed=100, seed=3, overrides=keys, out=Path("a")) as user:
        user.press("x")
        form = user.window.state.form
        rows = [entry.key for entry in form.entries]
        form.pick(rows.index("estimators.ekf-slam.gate_probability"))
        user.type("7")
        user.press("return")
        assert "gate_probability" in form.problem
        user.press("backspace")
        user.type("0.9")
        form.pick(rows.index("rig.landmarks.bearing_sigma_deg"))
        user.type("4")
        user.until_next_run("right", "return")
        user.until(lambda: user.window.session.is_over)
        user.until_next_run("t")
        user.until(lambda: user.window.session.is_over)
    keys |= {"estimators.ekf-slam.gate_probability": 0.9, "rig.landmarks.bearing_sigma_deg": 8}
    driftlab.run("slam-loop", seed=3, overrides=keys, out="b")
    assert tum_files("a") == tum_files("a/earlier-2") == tum_files("b")


@pytest.mark.slow
def test_a_live_run_has_a_past_and_is_run_again_from_its_recording(write):
    write("rig.toml", RIG)
    board = Board()
    with viewing(None, source="rig.toml", estimators=["dead-reckoning"], out=Path("a")) as user:
        user.watch(0.2)
        user.pause()
        paused_at = user.moment.time
        user.until(lambda: user.past.end > paused_at + 0.2)
        assert (user.moment.time, "the robot goes on" in user.window.state.status) == (
            paused_at,
            True,
        )
        user.press("end", "c", "o")
        assert (user.moment.time > paused_at + 0.2, user.window.state.status) == (True, "live")
        user.watch(0.2)
        user.press("o")
        user.watch(0.2)
        user.until_next_run("t")
        user.until(lambda: user.window.session.is_over)
    board.unplug()
    assert "mute" in Path("a/scenario.toml").read_text()
    assert tum_files("a") == tum_files(user.window.session.result.folder)


def test_a_robot_that_its_estimate_steers_is_taken_over_and_handed_back():
    with viewing("steer-by-estimate") as user:
        robot = user.window.session.assembly.source
        user.until(lambda: robot._body.velocity.forward > 0)
        user.post(pygame.KEYDOWN, key=pygame.K_DOWN)
        user.until(lambda: robot._body.velocity.forward < 0)
        user.watch(0.2)
        assert robot._body.velocity.forward < 0
        user.press("b")
        user.until(lambda: robot._body.velocity.forward > 0)
