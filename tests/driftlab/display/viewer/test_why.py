"""The legend, the innovations and the panels, against what the run reports."""

import math

import numpy as np
import pytest

import driftlab
from driftlab.display.labels import colour_of
from driftlab.display.viewer.drawing.canvas import REJECTED, USED
from driftlab.display.viewer.past import tables
from driftlab.display.viewer.past.health import MEANINGS
from driftlab.display.viewer.past.record import MarkKind
from tests.support.viewing import viewing


def test_the_charts_have_the_errors_that_are_scored():
    with viewing(
        "slam-loop", speed=1000, overrides={"duration_s": 30, "prior.start_known": False}
    ) as user:
        user.until(lambda: user.window.session.is_over)
        result, rows = user.window.session.result, user.past.tracks[0].between()
    track, true = result.tracks["ekf-slam"], result.truth.trajectory.poses
    placed = driftlab.Pose(*true[0]).compose(driftlab.Pose(*track.poses[-1]))
    assert rows[-1, tables.ERRORS][:2] == pytest.approx(placed[:2] - true[-1, :2])
    # It starts facing along the map's y, so the map's x is its own y.
    assert rows[-1, tables.BOUNDS][0] == pytest.approx(3 * math.sqrt(track.covariances[-1, 1, 1]))


def test_the_legend_has_the_error_and_the_nees_that_are_scored():
    with viewing("slam-loop", speed=1000, overrides={"duration_s": 60}) as user:
        user.until(lambda: user.window.session.is_over)
        user.go_to(40)
    result = user.window.session.result
    for index, name in enumerate(result.tracks):
        row = np.searchsorted(result.tracks[name].times, 40)
        error, nees, *_ = user.legend(index)
        number, unit = error.split()
        metres = float(number) / {"m": 1, "mm": 1000}[unit]
        assert metres == pytest.approx(np.hypot(*result.errors[name][row, :2]), abs=0.005)
        assert nees == pytest.approx(result.nees[name][row])
    assert [user.legend(index)[2] for index in (0, 1)] == ["tracking", "unchecked"]


@pytest.mark.slow
def test_the_legend_tells_why_an_estimator_is_not_tracking():
    events = [
        {"kind": "outage", "at_s": 2, "duration_s": 8, "sensor": "laser"},
        {"kind": "kidnap", "at_s": 12},
    ]
    with viewing("laser-office", estimators=["scan-fusion"], overrides={"events": events}) as user:
        user.go_to(9)
        assert user.legend()[2:] == ("degenerate", "no reading tested for 7 s")
        user.go_to(13)
        user.go_to(next(mark.time for mark in user.past.marks() if mark.kind is MarkKind.LOSS))
        word, reason = user.legend()[2:]
        assert (word, reason.startswith("laser: rejected")) == ("lost", True)
    assert {*driftlab.Health, "unchecked", "failed"} == set(MEANINGS)


SIGHTED = {"odometry": {}, "landmarks": {"rate_hz": 5}}


def test_accepted_and_rejected_sightings_are_drawn_and_charted():
    fault = {"kind": "fault", "at_s": 10, "sensor": "landmarks", "bias": {"range_m": -1.0}}
    keys = {"events": [fault], "duration_s": 10.2, "limits": []}
    with viewing("tour", estimators=["ekf-slam"], overrides=keys | {"sensors": SIGHTED}) as user:
        user.press("i")
        charts, seen = user.window.screen.charts.area, []
        for time_s in 9.8, 10:
            user.go_to(time_s)
            plots = user.picture()[charts.top : charts.bottom - 20, : charts.right]
            seen.append(
                [is_near(p, c) for p in (user.map_picture(), plots) for c in (USED, REJECTED)]
            )
        assert seen == [[True, False, True, False], [False, True, True, True]]
        user.until(lambda: user.player.seek(11) or user.window.session.is_over)
    reported = user.window.session.result.tracks["ekf-slam"].innovations["landmarks"]
    assert (
        user.past.innovations[0].between()[:, tables.ACCEPTED].tolist()
        == reported.is_accepted.tolist()
    )


def test_the_charts_overlay_the_estimators():
    with viewing("slam-loop") as user:
        user.go_to(30)
        charts = user.window.screen.charts
        rows = slice(charts.area.top, charts.area.bottom), slice(charts.area.right)
        assert not is_near(user.picture()[rows], colour_of(1))
        user.click(charts.tabs["overlay"].center)
        assert is_near(user.picture()[rows], colour_of(1))


def test_a_click_enlarges_a_panel_and_another_closes_it():
    with viewing("laser-office") as user:
        user.go_to(1)
        plain = user.map_picture()
        user.click_panel("odometry")
        speeds = np.flatnonzero(is_near(user.map_picture(), colour_of(0), axis=0))
        assert np.ptp(speeds) > 500
        user.click(user.window.screen.map_area.center)
        assert np.array_equal(user.map_picture(), plain)


def is_near(picture, colour, axis=None):
    """Thin lines are blended with the ground."""
    return (np.abs(picture - np.array(colour)).max(axis=2) < 30).any(axis=axis)
