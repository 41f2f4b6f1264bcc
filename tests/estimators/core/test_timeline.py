"""The timeline, the motion model, and dead reckoning."""

import numpy as np
import pytest

import driftlab
from driftlab import LandmarkSensor, Odometer, Odometry, Pose, Rig, Sightings, Twist
from estimators.core.timeline import Timeline
from estimators.models.wheels import Arc, Wheels

NOISE = {"forward_m": 0.02, "left_m": 0.01, "turn_rad": 0.01}
RIG = Rig(sensors={"wheels": Odometer(noise_per_second=NOISE), "camera": LandmarkSensor()})


def wheels(time, forward, duration=1.0):
    return Odometry(time, "wheels", Pose(forward), duration)


def frame(time):
    return Sightings(time, "camera", [], [])


def played(*readings):
    timeline = Timeline(Wheels(RIG))
    return [event for reading in readings for event in timeline.feed(reading)]


def test_an_arc_is_split_at_the_frames_within_it():
    events = played(wheels(0, 0, 0), frame(0.25), frame(0.5), wheels(1, 2))
    assert [e.travel.forward if isinstance(e, Arc) else f"{e.time} s" for e in events] == [
        0.5, "0.25 s", 0.5, "0.5 s", 1.0,
    ]  # fmt: skip
    assert sum(e.variances[0] for e in events if isinstance(e, Arc)) == pytest.approx(0.02**2)


def test_frames_go_ahead_on_a_wide_guess_when_odometry_stays_away():
    frames = [frame(1 + k / 2) for k in range(1, 10)]
    events = played(wheels(0, 0, 0), wheels(1, 1), *frames, wheels(6, 5, duration=5))
    moves = [event for event in events if isinstance(event, Arc)]
    assert [event for event in events if not isinstance(event, Arc)] == frames
    assert sum(move.travel.forward for move in moves) == pytest.approx(6)  # nothing counts twice
    assert min(move.variances[0] for move in moves[1:]) > 100 * moves[0].variances[0]


def test_equal_stamps_lose_no_motion():
    events = played(wheels(1, 1), wheels(1, 0.5, duration=0), frame(1), wheels(1, 0, duration=0))
    assert sum(e.travel.forward for e in events if isinstance(e, Arc)) == 1.5


def test_reversing_slowly_goes_backward_and_a_rest_adds_no_drift():
    estimator = driftlab.make_estimator("dead-reckoning", RIG)
    for step in range(100):
        estimator.update(Odometry(step / 10, "wheels", Twist(-0.005, 0, 0.002).arc(), 0.1))
    before = estimator.estimate()
    assert before.pose == pytest.approx(Twist(-0.5, 0, 0.2).arc())
    for step in range(600):
        estimator.update(wheels(10 + step / 10, 0, 0.1))
    assert estimator.estimate().pose == before.pose
    assert np.array_equal(estimator.estimate().covariance, before.covariance)


def test_dead_reckoning_does_not_go_on_where_odometry_has_stopped():
    estimator = driftlab.make_estimator("dead-reckoning", RIG)
    for reading in wheels(0, 0.1, 0.1), wheels(5, np.nan):
        estimator.update(reading)
    assert estimator.estimate().pose == pytest.approx((0.1, 0, 0))


def test_odometry_from_before_a_guess_adds_no_negative_variance():
    events = played(wheels(0, 0, 0), wheels(1, 1), frame(4), wheels(3, 1))
    assert min(min(event.variances) for event in events if isinstance(event, Arc)) >= 0


def test_a_gyro_counts_only_from_the_priors_start_time():
    rig = Rig(sensors={"imu": driftlab.ImuSensor()})
    gyro = driftlab.make_estimator("gyro-only", rig, driftlab.Prior(start_time=1.0))
    for step in range(201):
        gyro.update(driftlab.Imu(step / 100, "imu", [0, 0, 1], [0, 0, 9.8]))
    assert 2 * np.arcsin(gyro.estimate().attitude.quaternion[2]) == pytest.approx(1)


def test_a_reading_that_is_not_a_number_is_no_contradiction():
    rig = Rig(sensors={"wheels": Odometer(), "compass": driftlab.CompassSensor()})
    fusion = driftlab.make_estimator("fusion", rig)
    for heading in 0.1, np.nan, np.nan:
        fusion.update(driftlab.Compass(0.0, "compass", heading))
    estimate = fusion.estimate()
    assert (estimate.health, estimate.pose.yaw) == ("tracking", pytest.approx(0.1))
    assert not estimate.diagnostics.innovations


def test_noise_that_is_all_zero_is_taken_as_not_given():
    estimator = driftlab.make_estimator("dead-reckoning", Rig(sensors={"wheels": Odometer()}))
    estimator.update(wheels(1, 1))
    assert np.diag(estimator.estimate().covariance).min() > 0.01**2


def test_dead_reckoning_knows_how_wrong_it_is():
    keys = {
        "duration_s": 20,
        "sensors.odometry.noise_per_second": NOISE,
        "sensors.odometry.turn_scale_sigma": 0.05,
        "sensors.odometry.distance_scale_sigma": 0.05,
        "sensors.odometry.veer_sigma_rad_per_m": 0.01,
        "sensors.odometry.scrub_sigma_m": 0.2,
    }
    runs = [
        driftlab.run("slam-loop", estimators="dead-reckoning", seed=s, overrides=keys)
        for s in range(150)
    ]
    assert 0.8 < np.mean([run.metrics["dead-reckoning"]["nees"] for run in runs]) < 1.25
