"""The drawings of fixes, beacons, fields, steering and users' sensors."""

import math
import re

import numpy as np
import PIL.Image
import pytest

import driftlab
from driftlab.display.labels import FIX_COLOUR, colour_of
from driftlab.display.reading_sample import ReadingSample
from driftlab.display.reading_series import series_of
from driftlab.display.viewer.drawing.scene import Scene
from driftlab.display.viewer.drawing.screen import Screen
from driftlab.display.viewer.past.history import History
from driftlab.display.viewer.past.tables import PLACE
from driftlab.display.viewer.state import ViewState
from driftlab.running.api import prepare
from driftlab.running.execution import execute
from tests.support import ROOT
from tests.support.reports import Page

SCENARIO = f"""
duration_s = 4
estimators = ["dead-reckoning"]
world.beacons = [{{ id = 27, x_m = 9, y_m = 0 }}, {{ id = 28, x_m = 0, y_m = 9 }}]
[robot]
drive = "steered"
wheelbase_m = 2
commands = [{{ duration_s = 4, forward_m_s = 1, turn_rad_s = 0.25 }}]
[sensors]
odometry = {{ output = "steering", wheelbase_m = 2 }}
gnss = {{ states_accuracy = true, dropout_probability = 0.3, without_lock = "zeros" }}
beacons = {{}}
magnetometer = {{}}
radio = {{ kind = '{ROOT}/examples/my_sensor.py:DirectionFinder', masts_m = [[-3, -2], [5, 1]] }}
"""


def watched(*arguments):
    assembly = prepare(*arguments)
    history = History(assembly)
    execute(assembly, None, [history])
    history.flush()
    screen, scene = Screen(), Scene(history, history.latest, ViewState())
    return screen, scene, screen.draw(scene).pixels


def test_the_report_and_the_viewer_draw_every_new_kind(cli, write):
    write("a.toml", SCENARIO)
    assert cli("a.toml", "--out", "out", "--capture", "view.png").err == ""
    page = Page("out/report.html")
    titles = "GNSS fixes", "gnss: status", "beacons: range, m", "beacons 27", "radio 1"
    titles += "magnetometer: x and y", "odometry: steering, deg", "radio: bearing_rad"
    assert [title for title in titles if title not in page.text] == []
    assert not re.search(r"\bnan\b|\binf\b", page.html)

    screen, (past, _, state, *_), _ = watched("a.toml", None, (), None, {})
    pixels = np.array(PIL.Image.open("view.png"))
    for name, area in screen.panels.areas.items():
        left, top, width, height = area.move(screen.panel_area.topleft)
        panel = pixels[top : top + height, left : left + width].astype(int)
        assert (np.ptp(panel, axis=2) > 100).sum() > 10, f"{name} has nothing in colour"
    fix = next(fix for fix in past.sensor_log.fixes.of("gnss") if fix.is_usable)
    place = past.setting.rig.sensors["gnss"].datum.to_local(fix.latitude_deg, fix.longitude_deg)
    at = state.camera.to_pixels(np.array(place), screen.map_area.size) + screen.map_area.topleft
    assert tuple(pixels[int(at[1]), int(at[0])]) == FIX_COLOUR


def test_the_steering_is_that_of_the_bicycle_model():
    step = driftlab.Odometry(0.1, "odometry", driftlab.Twist(-1, 0, -0.25).times(0.1).arc(), 0.1)
    _, steering = series_of(driftlab.Odometer(wheelbase_m=2), [step])
    assert steering.values == pytest.approx([math.degrees(math.atan(0.5))])


def test_a_long_runs_sample_is_bounded_and_has_every_beacon_throughout():
    sample = ReadingSample(["tag"])
    for count in range(20_000):
        sample(driftlab.Compass(count, "tag", count % 4))
    kept = np.array([(reading.time, reading.heading) for reading in sample.of("tag")])
    counts = np.histogram2d(*kept.T, bins=(5, 4))[0]
    assert (len(kept) <= 3000, counts.min() > 0.9 * counts.mean()) == (True, True)


def test_a_long_path_is_laid_on_a_far_truth_of_positions_and_fills_the_view(write):
    times = np.arange(400.0)
    write("log.csv", "t,v,w\n" + "".join(f"{time},20,0.005\n" for time in times))
    arc = 4000 * np.c_[np.sin(0.005 * times), 1 - np.cos(0.005 * times)]
    np.savetxt("truth.txt", np.c_[times, driftlab.Pose(5e5, 5e6, 2).to_world(arc)])
    keys = {"source.truth": "truth.txt"}
    screen, scene, pixels = watched(None, "log.csv", "dead-reckoning", None, keys)
    assert scene.chosen.frame == pytest.approx((5e5, 5e6, 2), abs=1e-3)
    trail = scene.chosen.frame.to_world(scene.past.tracks[0].between()[:, PLACE])
    at = scene.state.camera.to_pixels(trail, screen.map_area.size)
    assert ((at > 0) & (at < screen.map_area.size)).all()
    assert np.ptp(at, axis=0).max() > 400
    assert (pixels == colour_of(0)).all(axis=2).any()
