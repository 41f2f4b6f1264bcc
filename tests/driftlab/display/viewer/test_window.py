"""The window beside a run that is stuck, interrupted or has no display."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import PIL.Image
import PIL.ImageSequence
import pytest

import driftlab
from tests.support import ROOT
from tests.support.live import started, wait_until
from tests.support.viewing import viewing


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
        user.until(lambda: user.moment.estimators[0].has_failed)
        user.watch(2)


def test_a_step_that_never_ends_can_be_broken_off_with_the_results_kept():
    class Endless(driftlab.Estimator):
        consumes = (driftlab.Odometry,)

        def update(self, reading):
            while reading.time > 3:
                time.sleep(0.01)

        def estimate(self):
            return driftlab.Estimate(driftlab.Pose())

    with viewing("slam-loop", speed=100, estimators=[Endless], out=Path("out")) as user:
        user.until(lambda: "Waiting" in user.window.state.message and user.moment.time == 2)
        user.window.session.break_off()
    assert len(np.loadtxt("out/Endless.tum")) == 4


@pytest.mark.slow
def test_ctrl_c_keeps_the_results_with_or_without_a_window(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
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
    assert cli(*words, "a.png").status == 0
    assert PIL.Image.open("a.png").size == (1280, 800)
    assert cli(*words, "a.png").is_refusal("is there already")
    assert cli(*words, "a.avi").is_refusal(".mp4, .gif or .png")


def test_a_headless_run_never_imports_pygame():
    code = "import sys, driftlab.cli as c; c.invoke(sys.argv[1:]); exit('pygame' in sys.modules)"
    words = "tour", "--set", "duration_s=0.2"
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    subprocess.run([sys.executable, "-c", code, *words], env=environment, check=True)
    assert Path("runs/tour-seed0/report.html").exists()


def test_the_readme_opens_with_a_small_picture():
    assert "docs/tour.png" in (ROOT / "README.md").read_text().partition("\n## ")[0]
    assert (ROOT / "docs/tour.png").stat().st_size < 1e6
