"""How the filters behave when the world is unkind."""

import math

import numpy as np
import pytest

import driftlab
from driftlab import UNNAMED, Health, LandmarkSensor, Odometer, Odometry, Pose, Rig, Sightings
from estimators.frontends.landmarks.joint_compatibility import pair_jointly
from tests.support import WAREHOUSE

POSTS = np.array([[3.0, 0.5], [1.0, 2.5], [-2.0, -1.0]])
RANGES, BEARINGS = np.hypot(*POSTS.T), np.arctan2(POSTS[:, 1], POSTS[:, 0])


class Bench:
    """A robot at rest among three posts."""

    def __init__(self, name="ekf-slam", named=True, frames=10):
        rig = Rig(sensors={"wheels": Odometer(), "camera": LandmarkSensor(named=named)})
        self.slam, self.time, self.named = driftlab.make_estimator(name, rig), 0.0, named
        self.look(frames=frames)

    def look(self, ranges=RANGES, bearings=BEARINGS, ids=(0, 1, 2), frames=1):
        for _ in range(frames):
            self.time += 0.1
            self.slam.update(Odometry(self.time, "wheels", Pose(), 0.1))
            self.slam.update(
                Sightings(self.time, "camera", ranges, bearings, ids if self.named else None)
            )
        return self.slam.estimate()


def warehouse(events, seed=0, **keys):
    overrides = {"duration_s": 100, "events": events, "limits": [], **keys}
    result = driftlab.run(WAREHOUSE, estimators="ekf-slam", seed=seed, overrides=overrides)
    track = result.tracks["ekf-slam"]
    truth = result.truth.trajectory.at(track.times)
    return result.metrics["ekf-slam"], track, np.hypot(*(track.poses - truth.poses)[:, :2].T)


@pytest.mark.parametrize("name", ["ekf-slam", "ekf-slam-paper"])
@pytest.mark.parametrize("bad", [math.nan, math.inf, 0.0, -1.0, 1e300])
def test_impossible_ranges_and_empty_frames_are_masked(name, bad):
    bench = Bench(name)
    bench.look([], [], [])
    estimate = bench.look([bad, bad], [0.2, 0.4], [0, 9])
    assert estimate.landmarks.positions == pytest.approx(POSTS)


@pytest.mark.parametrize("named", [True, False])
def test_one_range_20_m_off_is_gated(named):
    estimate = Bench(named=named).look(RANGES + np.array([20, 0, 0]))
    assert estimate.pose == pytest.approx((0, 0, 0), abs=1e-9)
    assert estimate.landmarks.positions == pytest.approx(POSTS)
    assert estimate.health == Health.TRACKING


def test_a_misread_first_sighting_does_not_stick():
    bench = Bench(frames=0)
    bench.look([7.0], [-1.0], [0])
    assert bench.look(frames=3).landmarks.positions == pytest.approx(POSTS)


def test_a_single_misread_id_stays_off_the_map():
    assert Bench().look([5.0], [2.0], [9]).landmarks.ids.tolist() == [0, 1, 2]


def test_a_second_sensor_that_looks_elsewhere_takes_nothing_away():
    inward = {"kind": "landmarks", "named": False, "rate_hz": 4, "fov_deg": 20, "max_range_m": 5}
    keys = {"duration_s": 120, "sensors.inward": inward | {"mount": {"yaw_deg": 90}}}
    both = driftlab.run("slam-anonymous", overrides=keys).metrics["ekf-slam"]
    assert both["landmarks"] >= 11


@pytest.mark.parametrize(
    "keys",
    [
        {"sensors.landmarks.rate_hz": 3},
        {"events": [{"kind": "outage", "sensor": "odometry", "at_s": 0, "duration_s": 5}]},
    ],
)
def test_motion_before_the_first_odometry_is_not_taken_for_rest(keys):
    runs = [
        driftlab.run("slam-loop", seed=s, overrides=keys | {"duration_s": 30}) for s in range(10)
    ]
    least = 0.05 if "events" in keys else 0.3  # the guess without odometry is wide on purpose
    assert least < np.mean([run.metrics["ekf-slam"]["nees"] for run in runs]) < 2


def test_of_two_sightings_with_one_id_the_fitting_one_is_taken():
    estimate = Bench().look([5.0, RANGES[0]], [2.0, BEARINGS[0]], [0, 0], frames=20)
    assert estimate.landmarks.positions == pytest.approx(POSTS)


def test_a_landmark_that_was_moved_is_mapped_again():
    estimate = Bench().look(RANGES * (2, 1, 1), frames=15)
    assert estimate.landmarks.positions == pytest.approx(POSTS * [[2], [1], [1]])
    assert estimate.pose == pytest.approx((0, 0, 0), abs=1e-9)


def test_an_unnamed_landmark_joins_the_map_only_once_it_is_confirmed():
    bench = Bench(named=False, frames=4)
    assert len(bench.look([], [], []).landmarks.ids) == 0
    assert bench.look().landmarks.ids.tolist() == [UNNAMED] * 3
    bench.look([6.0], [-1.0], frames=2)
    bench.look(frames=10)
    assert len(bench.look([6.0], [-1.0], frames=3).landmarks.ids) == 3


def test_pairing_is_joint_where_nearest_neighbours_would_be_wrong():
    # Sightings at 0.8 and 1.8 of landmarks at 0 and 1, under one shared error along x.
    sightings, landmarks = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])
    innovations = np.c_[[0.8, -0.2, 1.8, 0.8], np.zeros(4)]
    covariance = np.kron(np.ones((4, 4)), np.eye(2)) + 0.01 * np.eye(8)
    costs = np.full(4, -50.0)
    assert pair_jointly(
        sightings, landmarks, innovations, covariance, gate=14, costs=costs
    ).sure == [0, 3]
    alone = pair_jointly(
        sightings[:2], landmarks[:2], innovations[:2], covariance[:4, :4], gate=14, costs=costs
    )
    assert (alone.sure, alone.unsure) == ([], [0, 1])


def test_unnamed_landmarks_close_the_loop():
    result = driftlab.run("slam-anonymous", seed=1, overrides={"duration_s": 500})
    assert result.metrics["ekf-slam"]["landmarks"] == 20
    assert result.metrics["ekf-slam"]["map_rmse_m"] < 0.15
    assert result.metrics["ekf-slam"]["smoothed_ate_m"] < 0.08
    assert result.metrics["ekf-slam"]["loop_closures"] == 1


@pytest.mark.slow
def test_honest_with_mounts_rates_latency_clutter_and_biased_wheels():
    runs = [warehouse([], seed, duration_s=30)[0] for seed in range(20)]
    assert 0.6 < np.mean([metrics["nees"] for metrics in runs]) < 1.6


def test_a_kidnapping_is_noticed_and_mended():
    kidnap = {"kind": "kidnap", "at_s": 60, "to": {"x_m": 8, "y_m": 2, "yaw_deg": 120}}
    metrics, track, _ = warehouse([kidnap])
    assert metrics["recovery_s"] < 2
    assert metrics["map_rmse_m"] < 0.05
    assert set(track.times[track.health == Health.LOST].round()) <= {60, 61}
    assert metrics["lost_share"] > 0
    assert metrics["smoothed_ate_m"] < 0.03 < 0.2 < metrics["ate_m"]


@pytest.mark.parametrize("named", [True, False])
def test_a_slip_does_not_shut_the_gate_for_good(named):
    slip = {"kind": "slip", "at_s": 55, "duration_s": 0.3, "wheels": "left", "loss": 0.4}
    metrics, _, errors = warehouse([slip], **{"sensors.camera.named": named})
    assert metrics["landmarks"] == 18
    assert errors[-1000:].max() < 0.3


@pytest.mark.parametrize("sensor", ["wheels", "camera"])
def test_an_outage_is_reported_and_ridden_out(sensor):
    metrics, track, errors = warehouse(
        [{"kind": "outage", "sensor": sensor, "at_s": 55, "duration_s": 12}]
    )
    assert set(track.health[(track.times > 61) & (track.times < 66)]) == {Health.DEGENERATE}
    assert track.health[-1] == Health.TRACKING
    assert errors[track.times > 70].max() < 0.3
    assert metrics["nees"] < 4


@pytest.mark.parametrize("named", [True, False])
def test_surveyed_landmarks_correct_a_rough_start(named):
    world = driftlab.simulate(WAREHOUSE).truth().landmarks
    prior = {
        "start": {"x_m": 2.3, "y_m": 1.8, "yaw_deg": 5},
        "start_sigma_m": 0.3,
        "start_sigma_deg": 5,
        "landmark_sigma_m": 0.01,
        "landmarks": [{"id": name, "x_m": x, "y_m": y} for name, (x, y) in world.items()],
    }
    metrics, track, errors = warehouse(
        [], prior=prior, duration_s=30, **{"sensors.camera.named": named}
    )
    assert errors[track.times > 5].max() < 0.1
    assert metrics["landmarks"] == 18


def test_a_rough_survey_is_no_place_to_linearize(rng):
    world = driftlab.simulate("slam-loop").truth().landmarks
    rough = [(name, *rng.normal(point, 2)) for name, point in world.items()]
    survey = [{"id": name, "x_m": float(x), "y_m": float(y)} for name, x, y in rough]
    keys = {"duration_s": 300, "prior.landmark_sigma_m": 2, "prior.landmarks": survey}
    metrics = driftlab.run("slam-loop", estimators="ekf-slam", overrides=keys).metrics
    assert metrics["ekf-slam"]["map_rmse_m"] < 0.2


def test_covariances_settle_at_rest_and_the_maps_never_grows():
    robot = driftlab.simulate("slam-stop-and-go")
    slam = driftlab.make_estimator("ekf-slam-paper", robot.rig, robot.prior)
    pose_trace, map_trace = {}, {}
    for reading in robot.readings():
        slam.update(reading)
        estimate = slam.estimate()
        pose_trace[reading.time] = np.trace(estimate.covariance)
        map_trace[reading.time] = np.trace(estimate.landmarks.covariances.sum(axis=0))
    for start, end in (1, 200), (400, 600), (800, 1000):
        fall = pose_trace[start] - pose_trace[end]
        assert 0 <= pose_trace[end - 50] - pose_trace[end] < 0.01 * fall
    assert np.diff(list(map_trace.values())).max() <= 1e-15


@pytest.mark.parametrize("name", ["ekf-slam", "ekf-slam-paper"])
def test_covariances_stay_symmetric_and_positive(name):
    result = driftlab.run(WAREHOUSE, estimators=name, overrides={"duration_s": 80})
    track = result.tracks[name]
    for covariances in track.covariances, track.final.landmarks.covariances:
        assert np.allclose(covariances, covariances.transpose(0, 2, 1), rtol=1e-9, atol=1e-15)
        assert np.linalg.eigvalsh(covariances).min() > 0
