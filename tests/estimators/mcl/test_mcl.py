import dataclasses
import math

import numpy as np
import pytest
from scipy import stats

import driftlab
from driftlab import Compass, Health, LineScan, Pose, RangeScan, wrap
from estimators.mcl.resampling import Resampler, ResamplingOptions, kld_counts
from tests.support import simulate
from tests.support.feeding import feed, gap

NO_COMPASS = {"events.1": {"kind": "outage", "sensor": "compass", "at_s": 0, "duration_s": 99}}


def run(scenario, seed=0, **keys):
    result = driftlab.run(scenario, estimators="mcl", seed=seed, overrides=keys)
    return result.metrics["mcl"], result.tracks["mcl"], result.truth.trajectory


def test_kld_counts_match_the_published_figures_and_chi_square():
    assert math.ceil(kld_counts(np.array(10), 0.05, 0.99)) == 217
    assert kld_counts(np.array([10, 100]), 0.7, 0.99) == pytest.approx([15.5, 96.2], abs=0.05)
    bins = np.arange(3, 300)
    assert kld_counts(bins, 0.05, 0.99) == pytest.approx(
        stats.chi2.ppf(0.99, bins - 1) / 0.1, rel=3e-3
    )


def evenly(resampler, poses, weights):
    return resampler.evenly(poses, np.log(weights + 1e-30), 1.0)


@pytest.mark.parametrize(
    ("bins", "adaptive", "count"), [(10, True, 217), (1, True, 50), (1, False, 900)]
)
@pytest.mark.parametrize("draw", [evenly, Resampler.independently])
def test_resampling_draws_what_the_bins_call_for(bins, adaptive, count, draw):
    poses = np.c_[np.arange(1000) * bins // 1000 - 4.95, np.full((1000, 2), 0.01)]
    options = ResamplingOptions(particles=900, adaptive=adaptive)
    assert len(draw(Resampler(options, np.random.default_rng(0)), poses, np.ones(1000))) == count


@pytest.mark.parametrize("draw", [evenly, Resampler.independently])
def test_resampling_draws_by_weight(draw):
    options = ResamplingOptions(particles=20_000, adaptive=False)
    drawn = draw(Resampler(options, np.random.default_rng(0)), np.eye(3), np.array([1.0, 0, 3]))
    assert drawn.mean(axis=0) == pytest.approx([0.25, 0, 0.75], abs=0.01)


def test_the_paper_keeps_headings_within_45_degrees_of_the_compass():
    robot = driftlab.simulate("msl-track")
    mcl = driftlab.make_estimator("mcl-paper", robot.rig, robot.prior, adaptive=False, particles=75)
    mcl.update(Compass(0, "compass", math.pi))
    mcl.update(LineScan(0, "lines", [], []))
    assert np.degrees(mcl.estimate().particles.poses[:, 2]) == pytest.approx([135] * 75)


@pytest.mark.parametrize(
    ("scenario", "name"),
    [("msl-track", "mcl"), ("msl-track", "mcl-paper"), ("laser-office", "mcl")],
)
def test_impossible_ranges_empty_scans_and_changing_lengths_do_no_harm(scenario, name):
    rng = np.random.default_rng(0)

    def spoil(scan):
        ranges = scan.ranges.copy()
        ranges[rng.permutation(len(ranges))[:7]] = np.nan, np.inf, -np.inf, 0, -1, 1e308, 25
        length = rng.choice([0, len(ranges), len(ranges) - 1, len(ranges) - 2])
        return type(scan)(scan.time, scan.sensor, ranges[:length], scan.bearings[:length])

    estimate, true = feed(scenario, spoil, name)
    assert gap(estimate.pose, true) < (0.08 if name == "mcl" else 0.3)
    assert estimate.particles.weights.sum() == pytest.approx(1)
    assert np.isfinite(estimate.covariance).all()


def test_impossible_ranges_are_counted():
    scan = RangeScan(0, "laser", [np.nan, np.inf, 0, -1, 30, 2], np.zeros(6))
    source = driftlab.simulate("laser-office")
    source.raw_readings = lambda: iter([scan])
    assert "5 of the 6 rays of 'laser' had no usable range" in " ".join(
        driftlab.replay(source, "mcl").notes
    )


@pytest.mark.parametrize("laser", [{"upside_down": True}, {"mount": {"y_m": 0.1, "yaw_deg": 90}}])
def test_a_laser_that_is_mounted_oddly_gives_the_same_path(laser):
    keys = {f"sensors.laser.{key}": value for key, value in laser.items()}

    def backwards(scan):
        return RangeScan(scan.time, scan.sensor, scan.ranges[::-1], scan.bearings[::-1])

    estimate, true = feed("laser-office", backwards, **keys)
    assert gap(estimate.pose, true) < 0.05


def test_a_map_with_a_turned_origin_gives_the_same_path():
    robot = driftlab.simulate("laser-office", overrides={"duration_s": 4})
    chart, turn = robot.prior.occupancy, Pose(3, -7, 0.7)
    chart = dataclasses.replace(chart, origin=turn.compose(chart.origin))
    mcl = driftlab.make_estimator("mcl", robot.rig, driftlab.Prior(occupancy=chart))
    for reading in robot.readings():
        mcl.update(reading)
    assert gap(mcl.estimate().pose, turn.compose(Pose(*robot.truth().trajectory.poses[-1]))) < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_without_a_compass_it_reports_one_of_the_two_mirror_poses_as_ambiguous(seed):
    _, track, truth = run("msl-kidnap", seed, duration_s=14, **NO_COMPASS)
    late = track.times > 12
    poses, true = track.poses[late], truth.at(track.times[late]).poses
    side = 1 if abs(wrap(poses[0, 2] - true[0, 2])) < 1 else -1
    assert np.abs(poses[:, :2] - side * true[:, :2]).max() < 0.1  # and it never changes sides
    assert set(track.health[late]) == {Health.AMBIGUOUS}
    particles = track.final.particles
    assert particles.weights @ particles.poses[:, :2] == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_compass_that_comes_late_settles_the_side(seed):
    outage = {"kind": "outage", "sensor": "compass", "at_s": 0, "duration_s": 2}
    estimate, true = feed("msl-kidnap", seed=seed, events=[outage])
    assert (estimate.health, gap(estimate.pose, true) < 0.08) == (Health.TRACKING, True)


@pytest.mark.parametrize("rate", [2, 30])
def test_false_compass_readings_do_not_flip_a_track(rate):
    keys = {"sensors.compass.rate_hz": rate, "sensors.compass.false_probability": 0.15}
    metrics, _, _ = run("msl-track", duration_s=15, **keys)
    assert (metrics["lost_share"], metrics["position_rmse_m"] < 0.03) == (0, True)


def test_a_compass_that_keeps_disagreeing_turns_a_wrong_start_round():
    _, track, truth = run(
        "msl-track", duration_s=4, **{"prior.start": {"x_m": -4.5, "yaw_deg": -90}}
    )
    assert set(track.health[(track.times > 0.6) & (track.times < 1.4)]) == {Health.AMBIGUOUS}
    assert (track.health[-1], gap(track.final.pose, Pose(*truth.poses[-1])) < 0.08) == (
        Health.TRACKING,
        True,
    )


@pytest.mark.parametrize(("sigma", "health"), [(1, Health.TRACKING), (10, Health.AMBIGUOUS)])
def test_a_vague_start_settles_the_side_only_if_it_can(sigma, health):
    prior = {
        "map": "world",
        "start": {"x_m": 3.5, "y_m": 1},
        "start_sigma_m": sigma,
        "start_sigma_rad": 3,
    }
    estimate, true = feed("msl-track", prior=prior, events=[NO_COMPASS["events.1"]])
    assert (estimate.health, gap(estimate.pose, true) < 0.08) == (health, True)


def test_on_a_wrong_map_it_seldom_claims_to_track():
    _, track, _ = run("laser-office", duration_s=10, **{"prior.map": "lab"})
    assert np.mean(track.health == Health.TRACKING) < 0.25


def test_readings_that_it_cannot_use_are_refused():
    robot = driftlab.simulate("msl-camera")
    mcl = driftlab.make_estimator("mcl", robot.rig, robot.prior)
    with pytest.raises(driftlab.InputError, match="find_lines"):
        mcl.update(driftlab.Image(0, "mirror", np.zeros((9, 9, 3), np.uint8)))
    with pytest.raises(driftlab.InputError, match="choose from: mirror"):
        mcl.update(LineScan(0, "eye", [], []))


def test_a_known_start_needs_no_compass():
    metrics, _, _ = run("msl-track", duration_s=10, events=[NO_COMPASS["events.1"]])
    assert (metrics["ambiguous_share"], metrics["position_rmse_m"] < 0.03) == (0, True)


@pytest.mark.parametrize("seed", range(3))
def test_a_laser_finds_itself_and_survives_a_kidnapping(seed):
    kidnap = {"kind": "kidnap", "at_s": 4, "to": {"x_m": 14.5, "y_m": 2.5, "yaw_deg": 200}}
    metrics, track, _ = run(
        "laser-office", seed, duration_s=8, events=[kidnap], **{"prior.start_known": False}
    )
    assert metrics["recovery_s"] <= 1
    assert (track.health[0], track.health[-1]) == (Health.AMBIGUOUS, Health.TRACKING)


def test_scans_that_fit_nowhere_are_reported_as_lost():
    rng = np.random.default_rng(0)

    def noise(scan):
        return LineScan(scan.time, scan.sensor, rng.uniform(0.5, 3, 60), scan.bearings)

    assert feed("msl-track", noise, duration_s=1)[0].health == Health.LOST


def test_between_two_parallel_walls_it_is_degenerate_and_its_ellipse_is_long():
    walls = [{"points_m": [[-40, y], [40, y]]} for y in (-1, 1.5)]
    robot = {"commands": [{"duration_s": 9, "forward_m_s": 1}]}
    estimate, true = feed(
        "laser-office", world={"walls": walls}, robot=robot, movers=[], duration_s=9
    )
    sigmas = np.sqrt(np.diag(estimate.covariance))
    assert estimate.health == Health.DEGENERATE
    assert sigmas[0] > 5 * sigmas[1]
    assert abs(estimate.pose.x - true.x) < 3 * sigmas[0]


def test_with_no_scans_it_says_so_and_its_covariance_grows():
    outage = {"kind": "outage", "sensor": "lines", "at_s": 2, "duration_s": 5}
    metrics, track, _ = run("msl-track", duration_s=9, events=[outage])
    blind = (track.times > 3.1) & (track.times < 7)
    assert set(track.health[blind]) == {Health.DEGENERATE}
    assert np.all(np.diff(np.linalg.det(track.covariances[blind])) > 0)
    assert (track.health[-1], metrics["nees"] < 3) == (Health.TRACKING, True)


def test_a_minute_at_rest_brings_no_drift_and_no_collapse():
    estimate, true = feed("msl-track", duration_s=60, **{"robot.commands": []})
    assert gap(estimate.pose, true) < 0.02
    assert np.diag(estimate.covariance).min() > 1e-4**2
    assert estimate.particles.poses.std(axis=0).min() > 1e-3


def test_lines_and_a_laser_serve_one_filter_together():
    world = {
        "field": {},
        "walls": [{"points_m": [[-10, -7], [10, -7], [10, 7], [-7, 7]], "closed": True}],
    }
    robot = simulate(
        duration_s=2,
        world=world,
        prior={"map": "world", "start_known": False},
        robot={"start": {"x_m": -5, "y_m": 3}},
        sensors={"odometry": {}, "lines": {}, "laser": {}},
    )
    track = driftlab.replay(robot, "mcl").tracks["mcl"]
    assert (track.health[-1], gap(track.final.pose, Pose(-5, 3, 0)) < 0.05) == (
        Health.TRACKING,
        True,
    )
