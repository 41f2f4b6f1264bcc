"""The window's own event loop, on SDL's dummy driver."""

import contextlib
import json
import math
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import cv2
import numpy as np
import PIL.Image
import pygame
import pytest

import driftlab
from driftcore.interfaces.pose_graph import Edges, PoseGraph
from driftlab.display.labels import CLOSURE_COLOUR, colour_of
from driftlab.display.viewer import overlays
from driftlab.display.viewer.canvas import faded
from driftlab.display.viewer.history import History
from driftlab.display.viewer.scan_layer import scan_points
from driftlab.display.viewer.screen import Screen
from driftlab.display.viewer.state import LAYERS, Camera, ViewState
from driftlab.display.viewer.window import Window, start_run
from driftlab.running.execution import execute
from driftlab.running.job import Job
from tests.support import ROOT, tum_files
from tests.support.live import RIG, Board, started, wait_until
from tests.support.smoothers import SQUARE, Closer


@pytest.fixture(autouse=True)
def _no_screen(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")


class User:
    def __init__(self, window):
        self.window = window

    @property
    def history(self):
        return self.window.session.history

    def post(self, kind, **details):
        pygame.event.post(pygame.Event(kind, details))
        self.window.tick()

    def press(self, *names):
        for name in names:
            self.post(pygame.KEYDOWN, key=pygame.key.key_code(name))
            self.post(pygame.KEYUP, key=pygame.key.key_code(name))

    def drag(self, start, end, button=pygame.BUTTON_LEFT):
        self.post(pygame.MOUSEBUTTONDOWN, pos=start, button=button)
        if start != end:
            self.post(pygame.MOUSEMOTION, pos=end, rel=np.subtract(end, start).tolist())
        self.post(pygame.MOUSEBUTTONUP, pos=end, button=button)

    def until(self, condition):
        wait_until(lambda: self.window.tick() or condition())
        self.window.tick()

    def watch(self, seconds):
        end = self.history.time + seconds
        self.until(lambda: self.history.time >= end)

    def pause(self):
        self.press("space")
        time.sleep(0.05)
        since = time.monotonic()
        self.until(lambda: self.window.session.last_active_at > since)

    def pixel_of(self, x, y):
        area = self.window.screen.map_area
        place = self.window.state.camera.to_pixels(np.array([x, y]), area.size) + area.topleft
        return tuple(place.round().astype(int).tolist())

    def picture(self):
        self.window.tick()
        return pygame.surfarray.array3d(pygame.display.get_surface()).swapaxes(0, 1)

    def map_picture(self):
        area = self.window.screen.map_area
        return self.picture()[area.top : area.bottom - 70, area.left : area.right]


@contextlib.contextmanager
def viewing(scenario, speed=4, **job):
    with contextlib.closing(Window(start_run(Job(scenario, **job), speed))) as window:
        user = User(window)
        user.until(lambda: user.history.time > 0)
        yield user


def test_watching_pausing_and_looking_round_change_no_result(cli):
    with viewing("tour", overrides={"duration_s": 3, "limits": []}, out=Path("seen")) as user:
        user.press("space", ".", "f", "tab", "space", "=", "h", "escape")
        user.until(lambda: "The report is in seen" in user.window.state.message)
    assert cli("tour", "--set", "duration_s=3", "--set", "limits=[]", "--out", "unseen").status == 0
    assert len(tum_files("seen")) == 13  # of eight estimators, four smoothers and the truth
    assert tum_files("seen") == tum_files("unseen")


def test_pause_step_and_speed():
    with viewing("laser-office") as user:
        user.pause()
        before = user.history.time
        time.sleep(0.1)
        assert user.history.time == before
        user.press(".", ".", ".")
        user.until(lambda: user.history.time >= before + 0.1)
        time.sleep(0.2)
        assert 0.1 <= user.history.time - before < 0.35
        user.press("=", "=", "-", "space")
        assert "speed x8" in user.window.state.status


def test_a_robot_is_drawn_where_it_is_believed_to_be_through_pan_zoom_and_follow():
    with viewing("slam-loop", speed=64) as user:
        user.watch(30)
        user.pause()
        place, camera = user.history.estimators[0].pose[:2], user.window.state.camera

        def drawn_at():
            column, row = user.pixel_of(*place)
            assert tuple(user.picture()[row, column]) == colour_of(0)
            return np.array([column, row])

        first, scale = drawn_at(), camera.scale
        user.drag((500, 400), (470, 420))
        assert drawn_at() - first == pytest.approx([-30, 20], abs=1)
        user.press("f")
        user.post(pygame.MOUSEWHEEL, y=2)
        assert camera.scale == pytest.approx(scale * 1.25**2)
        assert drawn_at() == pytest.approx(user.window.screen.map_area.center, abs=1)
        user.press("0")
        assert drawn_at() == pytest.approx(first, abs=1)


def test_a_plug_in_has_every_part_drawn_and_each_layer_can_be_hidden():
    class Everything(driftlab.Estimator):
        consumes = (driftlab.Odometry,)

        def update(self, reading):
            pass

        def estimate(self):
            ring = driftlab.Pose(1, 1).to_world(np.random.default_rng(0).normal(size=(99, 2)))
            eye = driftlab.CameraPose(np.array([2.0, 0, 2]), np.eye(3)[[2, 0, 1]])
            return driftlab.Estimate(
                driftlab.Pose(1, 1),
                np.eye(3) / 4,
                landmarks=driftlab.Landmarks([1], [[0, 2]], [np.eye(2) / 9]),
                particles=driftlab.Particles(np.c_[ring, np.zeros(99)], np.ones(99) / 99),
                scans=(driftlab.PlacedScan(driftlab.Pose(3), ring),),
                cameras=driftlab.Cameras({"c": driftlab.CameraState.MOVED}, {"c": eye}, np.eye(6)),
                graph=PoseGraph(np.array([[5.0, 2, 0], [6, 3, 0]]), Edges.none(3)),
            )

    with viewing("laser-office", estimators=[Everything]) as user:
        user.watch(1)
        user.pause()
        whole = user.map_picture()
        for layer, key in LAYERS.items():
            user.press(key)
            assert (user.map_picture()[100:] != whole[100:]).any(), layer
            user.press(key)
        legend = user.window.screen.map_area.move(40, 20).topleft
        user.drag(legend, legend, pygame.BUTTON_RIGHT)
        assert not (user.map_picture()[100:] == colour_of(0)).all(axis=2).any()
        assert (whole[100:] == colour_of(0)).all(axis=2).any()


def test_the_map_snaps_together_when_a_loop_closes():
    Path("square.toml").touch()
    assembly = Job("square.toml", estimators=[Closer], overrides=SQUARE).assemble()
    history, pictures = History(assembly), {}
    screen, state = Screen(history), ViewState(layers={"scan maps", "pose graphs"})
    state.camera = Camera(np.array([9.0, 5.5]), scale=40, is_fitting=False)

    def picture(screen):
        area = screen.map_area
        return (
            screen.draw(state, in_window=False).pixels[area.top : area.bottom, : area.right].copy()
        )

    def film(reading, loop):
        pictures[reading.time] = picture(screen)

    execute(assembly, watchers=[history, film])
    assert (pictures[17] == picture(Screen(history))).all()
    before, after = (pictures[time][120:] for time in (15.5, 16))
    settled = faded(colour_of(0), 0.55)
    assert (after == settled).all(axis=2).sum() < 0.7 * (before == settled).all(axis=2).sum()
    assert [(one == CLOSURE_COLOUR).all(axis=2).any() for one in (before, after)] == [False, True]


def test_a_huge_map_is_thinned_and_stays_in_place(rng):
    ring = np.column_stack([np.cos(np.arange(500)), np.sin(np.arange(500))])
    scans = [driftlab.PlacedScan(driftlab.Pose(3, 0, yaw), ring) for yaw in rng.normal(size=900)]
    points = scan_points(scans, driftlab.Pose(1, 1, math.pi / 2))
    assert 50_000 < len(points) <= 101_000
    assert np.abs(np.hypot(*(points - np.array([1, 4])).T) - 1).max() < 1e-9


def test_the_strip_chart_has_the_errors_that_are_scored():
    with viewing(
        "slam-loop", speed=1000, overrides={"duration_s": 30, "prior.start_known": False}
    ) as user:
        user.until(lambda: user.window.session.is_over)
        result, rows = user.window.session.result, np.array(user.history.estimators[0].samples)
    track, true = result.tracks["ekf-slam"], result.truth.trajectory.poses
    placed = driftlab.Pose(*true[0]).compose(driftlab.Pose(*track.poses[-1]))
    assert rows[-1, 1:3] == pytest.approx(placed[:2] - true[-1, :2])
    # It starts facing along the map's y, so the map's x is its own y.
    assert rows[-1, 4] == pytest.approx(3 * math.sqrt(track.covariances[-1, 1, 1]))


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
        user.until(lambda: robot._body.velocity.forward > 0 and user.history.time > 6)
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
        user.until(lambda: user.history.truth.poses[0, 0] > 8)
        wall = user.history.map_shapes.walls[0].reshape(2, 2).mean(axis=0)
        user.drag(user.pixel_of(*wall), user.pixel_of(*wall), pygame.BUTTON_RIGHT)
        user.until(lambda: "does not fit" in user.window.state.message)
    truth = user.window.session.result.truth
    x, y, yaw = truth.trajectory.poses[truth.trajectory.times > truth.kidnaps[0]][0]
    assert (x, y, abs(yaw)) == pytest.approx((10, 5.6, math.pi), abs=0.1)
    assert len(truth.kidnaps) == 1


def test_a_sensor_is_switched_off_by_its_panel():
    with viewing("laser-office") as user:
        screen, mcl = user.window.screen, user.history.estimators[0]
        panel = screen.panels.areas["laser"].move(screen.panel_area.topleft).center
        user.drag(panel, panel)
        user.press("o")
        user.until(lambda: mcl.estimate.health == "degenerate")
        user.press("o")
        user.until(lambda: mcl.estimate.health == "tracking")


def test_the_keys_turn_a_sensors_noise_up():
    with viewing("slam-loop") as user:
        user.press("c", "c", "n", "n", "n", "m")
        sensor = user.window.session.assembly.source._sensors["landmarks"]
        user.until(lambda: sensor._config.noise_scale == 4)
        assert user.window.state.sensor_notes == {"landmarks": "noise x4"}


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
        user.until(lambda: user.history.assembly.scenario.seed == 5 and user.history.time)
        user.until(lambda: user.history.truth.poses[0, 1] > 0.1)
        user.press("l", "down", "return")
        user.until(lambda: user.history.assembly.scenario.name == "slam-stop-and-go")
        user.press("l")
        row = [name for name, _ in overlays.scenario_list()].index("msl-track")
        user.drag(*[user.window.screen.menu_rows[row].center] * 2)
        user.until(lambda: user.history.assembly.scenario.name == "msl-track")
        user.post(pygame.QUIT)
        assert not user.window.is_open
    assert sorted(path.parent.name for path in Path("runs").glob("*/metrics.json")) == [
        "msl-track-seed0", "slam-loop-seed4", "slam-loop-seed5", "slam-stop-and-go-seed0",
    ]  # fmt: skip


def test_screenshot_video_gif_help_and_any_window_size():
    with viewing("slam-loop") as user:
        user.pause()
        plain = user.picture()
        user.press("p", "v")
        for size in (200, 150), (1601, 903):
            pygame.display.set_mode(size, pygame.RESIZABLE)
            time.sleep(0.05)
            assert user.picture().shape[1::-1] == size
        assert user.window.screen.panel_area.right > 1590
        user.press("v", "g", "h")
        time.sleep(0.11)
        assert user.picture().mean() < plain.mean()
    assert np.array_equal(PIL.Image.open("runs/slam-loop-1.png"), plain)
    assert cv2.VideoCapture("runs/slam-loop-1.mp4").get(cv2.CAP_PROP_FRAME_COUNT) >= 3
    assert PIL.Image.open("runs/slam-loop-1.gif").n_frames >= 2


def test_the_controls_work_while_an_estimator_is_stuck_and_after_one_has_failed():
    gate = threading.Event()

    class Stuck(driftlab.Estimator):
        consumes = (driftlab.Odometry,)

        def update(self, reading):
            if reading.time > 1:
                gate.wait()
                raise KeyError

        def estimate(self):
            return driftlab.Estimate(driftlab.Pose())

    with viewing("slam-loop", estimators=[Stuck]) as user:
        try:
            user.until(lambda: "Waiting" in user.window.state.message)
            user.press("h")
            assert user.window.state.shows_help
        finally:
            gate.set()
        user.until(lambda: user.history.estimators[0].has_failed)
        user.watch(2)


@pytest.mark.parametrize("may_drive", [True, False])
def test_a_live_robot_moves_only_with_drive_and_while_a_key_is_held(write, may_drive):
    write("rig.toml", RIG)
    board = Board()
    with viewing(None, source="rig.toml", estimators=["dead-reckoning"], drive=may_drive) as user:
        user.post(pygame.JOYAXISMOTION, axis=1, value=-1.0)
        user.post(pygame.KEYDOWN, key=pygame.K_w, mod=pygame.KMOD_LCTRL)
        user.press("space")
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


def test_a_step_that_never_ends_can_be_broken_off_with_the_results_kept():
    class Endless(driftlab.Estimator):
        consumes = (driftlab.Odometry,)

        def update(self, reading):
            while reading.time > 3:
                time.sleep(0.01)

        def estimate(self):
            return driftlab.Estimate(driftlab.Pose())

    with viewing("slam-loop", speed=100, estimators=[Endless], out=Path("out")) as user:
        user.until(lambda: "Waiting" in user.window.state.message and user.history.time == 3)
        user.window.session.break_off()
    assert len(np.loadtxt("out/Endless.tum")) == 4


def test_a_bag_is_watched_but_not_driven(data):
    source = str(data("ros1-mit-racecar"))
    with viewing(None, source=source, estimators=["scan-fusion"]) as user:
        user.watch(2)
        user.press("w")
        assert "cannot be driven" in user.window.state.message
        assert (user.map_picture()[100:] == colour_of(0)).all(axis=2).any()


@pytest.mark.slow
def test_ctrl_c_keeps_the_results_with_or_without_a_window():
    default = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    for name, words in {"seen": ["--view"], "unseen": []}.items():
        words += ["--set", "duration_s=1e6", "--record", "--out", name]
        with started("slam-loop", *words, **default) as process:
            file = Path(name, "recording.mcap")
            wait_until(lambda file=file: file.exists() and file.stat().st_size > 20_000)
            process.send_signal(signal.SIGINT)
            _, err = process.communicate(timeout=60)
        assert (process.returncode, err) == (130, "")
        assert "cut short" in json.loads(Path(name, "metrics.json").read_text())["notes"][-1]
        assert len(np.loadtxt(f"{name}/ekf-slam.tum")) > 3


def test_with_no_display_view_is_refused_and_capture_works(cli, monkeypatch):
    for name in "SDL_VIDEODRIVER", "DISPLAY", "WAYLAND_DISPLAY":
        monkeypatch.delenv(name, raising=False)
    assert cli("slam-loop", "--view").is_refusal("needs a display")
    words = "slam-loop", "--set", "duration_s=20", "--set", "limits=[]", "--speed", 20, "--capture"
    for name in "a.mp4", "a.gif", "a.png":
        assert cli(*words, name).status == 0
    assert cv2.VideoCapture("a.mp4").get(cv2.CAP_PROP_FRAME_COUNT) == 31
    assert (PIL.Image.open("a.gif").n_frames, PIL.Image.open("a.png").size) == (11, (1280, 800))
    assert cli(*words, "a.png").is_refusal("is there already")
    assert cli(*words, "a.avi").is_refusal(".mp4, .gif or .png")


def test_a_headless_run_never_imports_pygame():
    code = "import sys, driftlab.cli as c; c.invoke(sys.argv[1:]); exit('pygame' in sys.modules)"
    words = "tour", "--set", "duration_s=0.2"
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    subprocess.run([sys.executable, "-c", code, *words], env=environment, check=True)
    assert Path("runs/tour-seed0/report.html").exists()


def test_the_colours_stay_apart_for_the_colour_blind():
    """In CIELAB, through the matrices of Machado, Oliveira and Fernandes for full dichromacy."""
    protan = [[0.1523, 1.0526, -0.2049], [0.1145, 0.7863, 0.0992], [-0.0039, -0.0481, 1.0520]]
    deutan = [[0.3673, 0.8606, -0.2280], [0.2801, 0.6725, 0.0474], [-0.0118, 0.0429, 0.9689]]
    linear = (np.array([colour_of(index) for index in range(7)]) / 255) ** 2.2
    for eye in protan, deutan:
        seen = (linear @ np.transpose(eye)).clip(0, 1) ** (1 / 2.2)
        lab = cv2.cvtColor(seen[None].astype(np.float32), cv2.COLOR_RGB2Lab)[0]
        gaps = np.linalg.norm(lab[:, None] - lab, axis=2)
        assert gaps[np.triu_indices(7, 1)].min() > 12


def test_the_readme_opens_with_a_small_picture():
    assert "(docs/tour.png)" in (ROOT / "README.md").read_text()[:600]
    assert (ROOT / "docs/tour.png").stat().st_size < 1e6
