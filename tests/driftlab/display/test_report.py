import io
import os
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from scipy.stats import chi2

import driftlab
from driftlab.display.report import plots, svg
from driftlab.display.report.chart import Chart, extremes
from driftlab.display.report.printing import printed
from driftlab.evaluation.residuals import Scored
from tests.support.reports import Page

NASTY = "<script>alert(1)</script>"


def nasty_run():
    class Broken(driftlab.Estimator):
        consumes = (driftlab.Odometry,)

        def update(self, reading):
            raise ValueError(NASTY)

        def estimate(self):
            pass

    keys = {"name": NASTY, "description": NASTY, "duration_s": 3}
    estimators = ["mcl", "scan-fusion", Broken]
    return driftlab.run("laser-office", estimators=estimators, overrides=keys, out="out")


def test_it_is_one_file_in_which_users_text_stays_text():
    nasty_run()
    page = Page("out/report.html")
    assert ("script" in page.tags, page.text.count(NASTY)) == (False, 4)
    assert [link for link in page.links if not link.startswith("data:")] == []
    for words in (
        "Paths",
        "x error (m)",
        "NEES:",
        "step (ms)",
        "The final map",
        "mcl position_rmse_m at",
    ):
        assert words in page.text
    assert not re.search(r"\bnan\b|\binf\b", re.sub(r"base64,[^\"]*", "", page.html))


@pytest.mark.slow
def test_it_renders_in_chromium_with_no_errors():
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium")
    nasty_run()
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --enable-logging=stderr --dump-dom"
    flags += " --no-sandbox" * (os.geteuid() == 0)
    address = Path("out/report.html").resolve().as_uri()
    words = [browser, *flags.split(), f"--user-data-dir={Path('profile').resolve()}", address]
    done = subprocess.run(words, capture_output=True, text=True, timeout=120, check=True)
    assert "CONSOLE" not in done.stderr
    assert (done.stdout.count("<svg viewBox") > 15, "<script" in done.stdout) == (True, False)


@pytest.mark.parametrize(
    ("parts", "is_sound"),
    [
        ({"scans": (driftlab.PlacedScan(driftlab.Pose(), np.empty((0, 2))),)}, True),
        ({"scans": (driftlab.PlacedScan(driftlab.Pose(), np.full((1, 2), np.nan)),)}, False),
        ({"particles": driftlab.Particles(np.zeros((4, 2)), np.ones(4))}, False),
    ],
)
def test_odd_parts_of_an_estimate_cost_no_results(parts, is_sound):
    class Odd(driftlab.Estimator):
        consumes = (driftlab.Odometry,)

        def update(self, reading):
            pass

        def estimate(self):
            return driftlab.Estimate(driftlab.Pose(), **parts)

    result = driftlab.run("slam-loop", estimators=Odd, overrides={"duration_s": 2}, out="out")
    assert (result.passed, Path("out/report.html").exists()) == (is_sound, True)


def test_a_line_is_drawn_where_its_axes_say():
    chart = Chart("t", "s", (0, 10), (0.01, 100), is_log=True)
    chart.line(np.array([[0, 0.01], [5, 1], [np.nan, np.nan], [10, 100]]), "red")
    root = ElementTree.fromstring(svg.drawn(chart))
    width, height = float(root[0].get("width")), float(root[0].get("height"))
    assert root[0][-1].get("d") == f"M0 {height:g}L{width / 2:g} {height / 2:g}M{width:g} 0"
    (one,) = (t for t in root.findall("text") if t.text == "1")
    assert float(one.get("y")) == pytest.approx(float(root[0].get("y")) + height / 2, abs=5)


def test_a_picture_is_printed_where_its_corners_say():
    chart = Chart("t", "x", (0, 10), (0, 10), is_map=True)
    chart.picture(
        np.array([[0, 1], [0, 0]], np.uint8), ["#ff0000"], np.array([[8, 0], [8, 4], [4, 0]])
    )
    figure = printed([chart], 2)
    pixels = np.array(Image.open(io.BytesIO(figure.as_bytes("png", figure.dpi))))[::-1]
    middle = np.argwhere((pixels[..., :3] == (255, 0, 0)).all(axis=2)).mean(axis=0)[::-1]
    assert figure.axes[0].transData.inverted().transform(middle) == pytest.approx((7, 3), abs=0.2)


def test_thinning_keeps_every_spike():
    values = np.zeros(100_003)
    values[[5, 70_001, -1]] = 9, -7, 3
    kept = extremes(np.arange(len(values)), values)
    assert (len(kept) <= 600, kept[kept[:, 1] != 0, 1].tolist()) == (True, [9, -7, 3])


def test_the_plotted_errors_and_bounds_are_those_of_the_metrics():
    robot = driftlab.simulate("slam-loop")
    result = driftlab.run("slam-loop", overrides={"duration_s": 99})
    scored = Scored.of(result.tracks["ekf-slam"], result.truth.trajectory, robot.prior)
    rmse = np.sqrt(np.mean(np.sum(scored.errors[:, :2] ** 2, axis=1)))
    assert rmse == pytest.approx(result.metrics["ekf-slam"]["position_rmse_m"])
    for dof, bounds in plots._NEES_BOUNDS.items():
        assert bounds == pytest.approx(chi2.ppf([0.025, 0.975], dof) / dof, rel=1e-3)


@pytest.mark.parametrize("text", ["t,v,w\n1.7e9,0,0\n", "t,gx,gy,gz\n0,0,0,0\n0.1,0,0,0\n"])
def test_a_run_of_one_row_or_no_motion_and_no_truth_has_a_report(write, text):
    name = "gyro-only" if "gx" in text else "dead-reckoning"
    driftlab.replay(write("log.csv", text), name, out="out")
    assert "no true path" in Page("out/report.html").text
