import math

import numpy as np
import pytest

import driftlab
from driftlab import Health, Laser, Odometer, Odometry, Pose, RangeScan, Rig
from estimators.frontends.scans.segments import extract_segments
from estimators.papers import koyasu_kernels as paper_kernels
from estimators.papers.koyasu import grid_count
from estimators.papers.koyasu_window import RelativeWindow
from tests.support import simulate
from tests.support.feeding import feed, gap

ALONE = {"movers": [], "duration_s": 12}


def run(scenario, seed=0, out=None, **keys):
    result = driftlab.run(scenario, estimators="scan-fusion", seed=seed, overrides=keys, out=out)
    return result.metrics["scan-fusion"], result.tracks["scan-fusion"], result.truth.trajectory


def office_scan(pose=(3, 2.5, 90)):
    start = dict(zip(("x_m", "y_m", "yaw_deg"), pose, strict=True))
    return next(simulate(world="office", robot={"start": start}, sensors={"laser": {}}).readings())


def test_line_extraction_finds_the_walls_under_noise_and_false_points():
    rng = np.random.default_rng(0)
    bearings = np.radians(np.arange(-40, 130, 0.5))
    true = np.minimum(2 / np.cos(bearings).clip(1e-9), 3 / np.sin(bearings).clip(1e-9))
    disparities = np.round(40 / true + rng.normal(0, 0.5, len(true)))
    disparities[::20] = rng.uniform(1, 79, len(true[::20]))
    scan = extract_segments(RangeScan(0, "s", 40 / disparities, bearings), driftlab.OmniStereo())
    off_the_walls = np.abs(scan.points - (2, 3)).min(axis=1)
    assert len(scan.points) > 290
    assert np.percentile(off_the_walls, 90) < 0.05  # the raw points are 0.06 to 0.3 m off


@pytest.mark.parametrize(
    ("length", "count"), [(0.2, 5), (0.14, 3), (0.01, 3), (0.25, 5), (0.26, 7)]
)
def test_the_papers_grid(length, count):
    assert grid_count(length) == count


def test_the_papers_reprojection_of_a_wall_is_exact_and_has_no_gaps():
    bearings = np.radians(np.arange(720) / 2)
    profile = np.where(np.cos(bearings) > 0.7, 40 * np.cos(bearings) / 4, np.nan)
    moved, variances = paper_kernels.reproject(
        profile, 40.0, np.zeros(3), np.zeros((3, 3)), 2.0, 0.0, 0.0
    )
    assert moved[:100] == pytest.approx(40 * np.cos(bearings[:100]) / 2, abs=0.1)
    assert variances[0] == pytest.approx((4 / 2) ** 4)  # of a disparity that has doubled


def test_the_papers_filter_revises_the_past_as_least_squares_would():
    window, noise = (
        RelativeWindow(Pose(5, 5, math.pi / 2), np.zeros((3, 3))),
        np.diag([1, 1e-9, 1e-9]),
    )
    window.fuse([(Pose(1.0), noise)])
    window.fuse([(Pose(2.3), noise), (Pose(2.0), noise)])  # 2.3 from the base, 1.0 from the first
    assert (window.marginal(1)[0][0], window.marginal(2)[0][0]) == pytest.approx((1.1, 2.2))
    window.rebase()
    assert (window.marginal(1)[0][0], window.marginal(1)[1][0, 0]) == pytest.approx((1.1, 2 / 3))
    assert window.newest_in_world() == pytest.approx((5, 7.2, math.pi / 2))


def test_the_papers_step_is_between_its_two_newest_poses_as_they_are_known_now():
    window, noise = RelativeWindow(Pose(), np.zeros((3, 3))), np.diag([1, 1e-9, 1e-9])
    window.fuse([(Pose(1.0), noise)])
    window.fuse([(Pose(2.3), noise), (Pose(2.0), noise)])
    step, covariance = window.newest_step()  # 1.0 with a variance of 1, and 1.3 with one of 2
    assert (step.x, covariance[0, 0]) == pytest.approx((1.1, 2 / 3))


def test_without_the_kalman_filter_a_step_is_as_unsure_as_its_match_and_the_pose_adds_them_up():
    window, noise = RelativeWindow(Pose(), np.zeros((3, 3))), np.diag([0.01, 0.04, 0.09])
    for x in 1.0, 3.0:
        window.extend(Pose(x), noise)
    assert window.newest_step()[1] == pytest.approx(noise)
    assert window.covariance_in_world().diagonal() == pytest.approx([0.02, 0.08 + 4 * 0.09, 0.18])


@pytest.mark.full
def test_on_csail_the_paper_loses_to_odometry_only_while_the_lasers_yaw_is_left_out(data):
    log, truth = (data(f"carmen-mit-csail/{name}") for name in ("mit-csail.clf", "mit-cscail.log"))

    def over_odometry(**keys):
        metrics = driftlab.replay(log, "scan-fusion-paper", truth=truth, overrides=keys).metrics
        return metrics["scan-fusion-paper"]["ate_m"] / metrics["dead-reckoning"]["ate_m"]

    learned = driftlab.replay(log, "scan-fusion").tracks["scan-fusion"].final.diagnostics.states
    assert over_odometry() > 1
    assert over_odometry(**{"rig.laser.mount.yaw_deg": learned["laser.mount.yaw_deg"].value}) < 0.5


def test_the_paper_stays_bounded_with_a_window_of_one():
    keys = {"duration_s": 60, "estimators.scan-fusion-paper.k": 1}
    metrics = driftlab.run("stereo-lab", estimators="scan-fusion-paper", overrides=keys).metrics
    assert (
        metrics["scan-fusion-paper"]["position_rmse_m"]
        < metrics["dead-reckoning"]["position_rmse_m"]
    )


def test_the_paper_and_its_ablations_beat_odometry_in_the_lab():
    metrics = driftlab.run("stereo-lab", overrides={"duration_s": 60}).metrics
    errors = {name: scores["position_rmse_m"] for name, scores in metrics.items()}
    assert len(set(errors.values())) == 5
    assert max(errors, key=errors.get) == "dead-reckoning"


@pytest.mark.parametrize("seed", range(5))
def test_in_the_corridor_the_side_is_corrected_and_the_ellipse_lies_along_it(seed):
    metrics, track, truth = run("stereo-corridor", seed)
    assert np.abs(truth.poses[-1, :2]) == pytest.approx([1.6, 0.14], abs=0.01)
    assert metrics["final_sideways_error_m"] <= 0.05
    assert set(track.health[1:]) == {Health.DEGENERATE}
    variances, axes = np.linalg.eigh(track.covariances[-1, :2, :2])
    assert abs(axes[0, 1]) > math.cos(math.radians(10))
    assert variances[1] > 4 * variances[0]
    assert metrics["nees"] < 15  # the slip along the corridor cannot be seen, and is three sigmas


def test_between_two_parallel_walls_a_laser_leaves_the_distance_to_odometry():
    keys = {
        "world": "corridor",
        "robot": {"commands": [{"duration_s": 9, "forward_m_s": 1}]},
        "prior": {},
    }
    metrics, track, _ = run("laser-office", **ALONE, **keys)
    assert track.health[-1] == Health.DEGENERATE
    assert track.poses[-1, 0] == pytest.approx(9, abs=0.3)
    assert metrics["final_sideways_error_m"] < 0.03
    assert metrics["nees"] < 4


def test_a_fast_spin_with_ten_matching_points_falls_back_to_odometry_and_says_so():
    fusion = driftlab.make_estimator(
        "scan-fusion", Rig(sensors={"wheels": Odometer(), "laser": Laser()})
    )
    scan = office_scan()
    fusion.update(RangeScan(0, "laser", scan.ranges[:130], scan.bearings[:130]))
    fusion.update(Odometry(0.1, "wheels", Pose(yaw=2.1), 0.1))
    fusion.update(RangeScan(0.1, "laser", scan.ranges[120:250], scan.bearings[120:250] - 2.1))
    assert fusion.estimate().health == Health.DEGENERATE
    assert fusion.estimate().pose == pytest.approx((0, 0, 2.1))


def test_the_search_widens_when_odometry_is_worse_than_it_claims():
    noise = {"forward_m": 0.01, "left_m": 0.01, "turn_rad": 0.01}
    rig = Rig(sensors={"wheels": Odometer(noise_per_metre=noise), "laser": Laser()})
    fusion, before, after = (
        driftlab.make_estimator("scan-fusion", rig),
        office_scan(),
        office_scan((3.3, 3.2, 125)),
    )
    fusion.update(RangeScan(0, "laser", before.ranges, before.bearings))
    fusion.update(Odometry(1, "wheels", Pose(0.2), 1))
    fusion.update(RangeScan(1, "laser", after.ranges, after.bearings))
    assert gap(fusion.estimate().pose, Pose(0.7, -0.3, math.radians(35))) < 0.04


@pytest.mark.parametrize("name", ["scan-fusion", "scan-fusion-paper"])
def test_impossible_ranges_empty_scans_and_changing_lengths_do_no_harm(name):
    rng = np.random.default_rng(0)

    def spoil(scan):
        ranges = scan.ranges.copy()
        ranges[rng.permutation(720)[:7]] = np.nan, np.inf, -np.inf, 0, -1, 1e308, ranges[0] + 20
        order = np.arange(rng.choice([0, 2, 719, 720, 720, 721])) % 720
        return RangeScan(scan.time, scan.sensor, ranges[order], scan.bearings[order])

    estimate, true = feed("laser-office", spoil, name, **ALONE, **{"sensors.laser.beams": 720})
    assert gap(estimate.pose, true) < (0.1 if name == "scan-fusion" else 0.8)


@pytest.mark.parametrize(
    "laser", [{}, {"upside_down": True}, {"mount": {"y_m": 0.1, "yaw_deg": 90}}]
)
def test_a_laser_that_is_mounted_oddly_or_counts_backwards_gives_the_same_path(laser):
    def backwards(scan):
        return RangeScan(scan.time, scan.sensor, scan.ranges[::-1], scan.bearings[::-1])

    keys = {f"sensors.laser.{key}": value for key, value in laser.items()}
    estimate, true = feed("laser-office", backwards, "scan-fusion", **ALONE, **keys)
    assert gap(estimate.pose, true) < 0.06


def test_a_minute_at_rest_adds_no_drift_and_no_keyframes():
    robot = {"start": {"x_m": 2.5, "y_m": 1.8}, "commands": [{"duration_s": 2, "forward_m_s": 0.3}]}
    _, track, _ = run("stereo-lab", robot=robot, duration_s=62)
    assert np.abs(track.poses[-1] - track.poses[2]).max() < 0.015
    assert np.trace(track.covariances[-1]) > 0.2 * np.trace(track.covariances[2])
    assert len(track.final.scans) == 2


def test_mcl_localizes_on_the_map_that_a_run_saved():
    run("laser-office", out="mapped", **{"duration_s": 45})
    keys = {
        "prior.map": "mapped/scan-fusion-map.yaml",
        "prior.start_known": False,
        "duration_s": 15,
    }
    result = driftlab.run("laser-office", seed=1, overrides=keys)
    assert result.metrics["mcl"]["recovery_s"] < 1
    assert result.tracks["mcl"].health[-1] == Health.TRACKING
