"""Loop closure for scans, in simulation and in real buildings."""

import numpy as np
import pytest

import driftlab
from estimators.core import pose_graph
from estimators.core.table import Table
from estimators.frontends.scans import loop_closure

OFFICE = {"prior": {}, "limits": [], "sensors.odometry.rate_hz": 10, "sensors.laser.rate_hz": 3}
KIDNAP = {"kind": "kidnap", "at_s": 50, "to": {"x_m": 9.7, "y_m": 5.6, "yaw_deg": 180}}
# Round the west block of the building and past the start, which leaves about 0.3 m of drift.
BLOCK = {
    "duration_s": 105,
    "limits": [],
    "robot.route.waypoints_m": [[18, 0], [18, 24], [0, 24], [0, 0], [16, 0]],
}


def outage(sensor, at_s, duration_s):
    return {"kind": "outage", "sensor": sensor, "at_s": at_s, "duration_s": duration_s}


def errors(result, poses, name="scan-fusion"):
    truth = result.truth.trajectory.at(result.tracks[name].times).poses
    return np.hypot(*(poses - truth)[:, :2].T)


@pytest.mark.parametrize("name", ["scan-fusion", "fusion"])
def test_a_closed_loop_corrects_the_filter_from_then_on_and_the_whole_path(name):
    closed = driftlab.run("laser-building", estimators=name, overrides=BLOCK)
    keys = BLOCK | {"estimators.scan-fusion.close_loops": False}
    chain = driftlab.run("laser-building", overrides=keys)
    track, drift = closed.tracks[name], errors(chain, chain.tracks["scan-fusion"].poses)
    assert errors(closed, track.poses, name)[-1] < min(0.1, drift[-1] / 3)
    assert (
        np.trace(track.covariances[-1]) < np.trace(chain.tracks["scan-fusion"].covariances[-1]) / 10
    )
    metrics = closed.metrics[name]
    assert metrics["smoothed_ate_m"] < chain.metrics["scan-fusion"]["ate_m"] / 1.5
    assert (metrics["loop_closures"] >= 1, metrics["false_closures"]) == (True, 0)
    assert chain.metrics["scan-fusion"]["loop_closures"] == 0
    graph = track.smoothed.graph  # It is the robot's, while the laser is 0.12 m ahead.
    assert pose_graph.chi_square(graph) < 3 * len(graph.steps.pairs)


def test_a_vague_start_turns_the_map_and_does_not_bend_it():
    sharp, vague = (
        driftlab.run("laser-building", overrides=BLOCK | {"duration_s": 40} | keys).metrics
        for keys in ({}, {"prior.start_sigma_rad": 0.3})
    )
    assert vague["scan-fusion"]["ate_m"] == pytest.approx(sharp["scan-fusion"]["ate_m"], rel=0.05)


@pytest.mark.slow
def test_stereo_profiles_close_loops_and_one_room_does_not_grow_the_graph():
    short, long = (
        driftlab.run("stereo-lab", estimators="scan-fusion", overrides={"duration_s": duration})
        for duration in (240, 420)
    )
    sizes = [len(result.tracks["scan-fusion"].smoothed.graph.poses) for result in (short, long)]
    assert sizes[1] < 1.15 * sizes[0]
    metrics = long.metrics["scan-fusion"]
    assert metrics["smoothed_position_rmse_m"] < min(metrics["position_rmse_m"], 0.04)
    assert 0.2 < metrics["smoothed_nees"] < 3


@pytest.mark.parametrize(
    "events",
    [[], [outage("laser", 0, 10)], [outage("laser", 10, 8)], [outage("laser", 10, 99)]],
    ids=["sound", "late", "gap", "dead"],
)
def test_the_smoothed_covariance_has_the_noise_of_the_wheels_between_scans(events):
    keys = OFFICE | {"duration_s": 25, "events": events}
    runs = (
        driftlab.run("laser-office", estimators="scan-fusion", seed=s, overrides=keys)
        for s in (0, 1)
    )
    assert 0.1 < np.mean([run.metrics["scan-fusion"]["smoothed_nees"] for run in runs]) < 3


def test_maps_that_a_kidnapping_has_left_apart_are_not_drawn_over_each_other():
    keys = OFFICE | {
        "duration_s": 58,
        "events": [KIDNAP],
        "estimators.scan-fusion.close_loops": False,
    }
    result = driftlab.run("laser-office", estimators="scan-fusion", overrides=keys)
    smoothed = result.tracks["scan-fusion"].smoothed
    assert len(smoothed.scans) == np.sum(smoothed.graph.times < 50)
    assert any("no scan tied its maps" in note for note in result.notes)
    assert result.metrics["scan-fusion"]["smoothed_nees"] < 3


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"sensors.compass": {"rate_hz": 2, "directions": 0, "sigma_deg": 5}},
        {"sensors.gnss": {"rate_hz": 1}, "events": [KIDNAP, outage("gnss", 0, 99)]},
    ],
    ids=["alone", "compass", "no fix"],
)
def test_a_kidnapped_robot_recognizes_the_place_and_the_path_is_right_throughout(more):
    keys = OFFICE | {"duration_s": 70, "events": [KIDNAP]} | more
    result = driftlab.run("laser-office", estimators="fusion", overrides=keys)
    track = result.tracks["fusion"]
    assert "lost" in track.health
    assert (track.health[-1], errors(result, track.poses, "fusion")[-1] < 0.05) == (
        "tracking",
        True,
    )
    is_between_scans = (track.times > 49.6) & (track.times < 50.1)  # The covariance covers those.
    assert errors(result, track.smoothed.poses, "fusion")[~is_between_scans].max() < 0.3
    assert result.metrics["fusion"]["smoothed_nees"] < 3


def test_a_false_loop_is_taken_back(monkeypatch):
    """The first recognition is forced on it, one room too far along the corridor."""
    recognize, taken_back, forced = loop_closure.PlaceSearch.recognize, [], []
    convince, take_back = loop_closure.LoopCloser._is_convincing, loop_closure.LoopCloser._take_back

    def shifted(search, candidates):
        found = recognize(search, candidates)
        if forced or not found or found.place < 8:  # At the corner it would not even begin.
            return found if forced else None
        forced.append(loop_closure._GATE)
        monkeypatch.setattr(loop_closure, "_GATE", np.inf)
        return found._replace(place=found.place + 7)

    def convinced(closer, loop, *rest):
        monkeypatch.setattr(loop_closure, "_GATE", forced[0])
        return (len(forced) == 1 and not forced.append(loop)) or convince(closer, loop, *rest)

    monkeypatch.setattr(loop_closure.PlaceSearch, "recognize", shifted)
    monkeypatch.setattr(loop_closure.LoopCloser, "_is_convincing", convinced)
    monkeypatch.setattr(
        loop_closure.LoopCloser, "_take_back", lambda *a: (taken_back.append(a[1]), take_back(*a))
    )
    route = [*BLOCK["robot.route.waypoints_m"], [18, 0], [18, 20]]
    keys = BLOCK | {"robot.route.waypoints_m": route, "duration_s": 130}
    keys["sensors.odometry.noise_per_metre"] = {"forward_m": 0.08, "turn_deg": 3}
    metrics = driftlab.run("laser-building", overrides=keys).metrics["scan-fusion"]
    assert forced[1] in taken_back
    assert (metrics["false_closures"], metrics["smoothed_ate_m"] < 0.3) == (0, True)


def test_asking_for_the_smoothed_path_changes_nothing():
    ends = []
    for is_asked in False, True:
        robot = driftlab.simulate("stereo-lab")
        estimator = driftlab.make_estimator("scan-fusion", robot.rig, robot.prior)
        for count, reading in enumerate(robot.readings()):
            estimator.update(reading)
            if is_asked and count % 60 == 1:
                estimator.smoothed_at(np.array([reading.time]))
        ends.append(estimator.estimate().pose)
    assert ends[0] == ends[1]


def test_a_table_keeps_its_rows_in_order(rng):
    table, rows = Table(number=0, pair=(0.0, 0.0)), []
    for number in range(100):
        table.append(number=number, pair=(number, -number))
        rows.append(number)
        if number % 7 == 6:
            table.remove(np.array([gone := rng.integers(len(rows))]))
            del rows[gone]
    assert (table.number.tolist(), table.pair[:, 1].tolist()) == (rows, [-row for row in rows])


def on_relations(track, path):
    """The count of Kuemmerle's relations that fall on its stamps, and their mean errors."""
    smoothed = np.c_[track.times, track.smoothed.poses]
    (found,) = driftlab.score(smoothed, relations=path).metrics.values()
    return found["relations"], found["relation_error_m"], found["relation_error_deg"]


@pytest.mark.slow
def test_csail_closes(data):
    log, truth = (data(f"carmen-mit-csail/{name}") for name in ("mit-csail.clf", "mit-cscail.log"))
    result = driftlab.replay(log, truth=truth)
    assert result.metrics["fusion"]["smoothed_ate_m"] <= 0.15
    count, metres, degrees = on_relations(result.tracks["fusion"], log.with_suffix(".relations"))
    assert (count, metres <= 0.04, degrees <= 0.5) == (1172, True, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most_m"), [("aces", 0.2), ("freiburg-101", 0.2), ("seattle", 0.2), ("killian", 1.5)]
)
def test_real_buildings_close_and_the_filter_covers_its_drift(data, name, most_m):
    log, truth = (data(f"carmen-loops/{name}{end}") for end in (".clf.gz", "-reference.txt"))
    result = driftlab.replay(log, "scan-fusion", truth=truth)
    metrics = result.metrics["scan-fusion"]
    assert metrics["smoothed_ate_m"] <= most_m
    assert (metrics["inside_95_share"] >= 0.8, metrics["verdict"]) == (True, "consistent")
    assert metrics["nees"] > 0.1
    if name == "killian":
        relations = data("carmen-loops/killian.relations")
        count, metres, _ = on_relations(result.tracks["scan-fusion"], relations)
        assert (count, metres <= 0.06) == (658, True)
