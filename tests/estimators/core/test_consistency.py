"""The one health rule, and the windowed NIS."""

import numpy as np
import pytest

from driftlab import Compass, Health, Odometer, Odometry, Pose, Rig
from estimators.core.consistency import ConsistencyMonitor, Outcome
from estimators.core.kalman import Innovation
from estimators.core.timeline import Timeline
from estimators.models.wheels import Wheels

ACCEPTED, PARTIAL, REJECTED = Outcome


def monitor_after(*outcomes, silence_s=0, sensors="a"):
    """One outcome a second, from the `sensors` in turn, while odometry goes on."""
    timeline = Timeline(Wheels(Rig(sensors={"wheels": Odometer()})))
    monitor = ConsistencyMonitor(timeline, 3.0, 2)
    for time, outcome in enumerate([*outcomes, *[None] * silence_s]):
        list(timeline.feed(Odometry(time, "wheels", Pose(0.1), 1.0)))
        if outcome:
            monitor.record(Compass(time, sensors[time % len(sensors)], 0.0), outcome)
    return monitor, timeline


@pytest.mark.parametrize(
    ("outcomes", "silence_s", "health"),
    [
        ([ACCEPTED], 3, Health.TRACKING),
        ([ACCEPTED], 4, Health.DEGENERATE),
        ([], 1, Health.DEGENERATE),
        ([ACCEPTED, PARTIAL], 0, Health.DEGENERATE),
        ([ACCEPTED, REJECTED], 0, Health.TRACKING),
        ([ACCEPTED, REJECTED, REJECTED], 9, Health.LOST),
        ([REJECTED, REJECTED, ACCEPTED], 0, Health.TRACKING),
    ],
)
def test_health(outcomes, silence_s, health):
    assert monitor_after(*outcomes, silence_s=silence_s)[0].health() == health


def test_one_bad_sensor_beside_a_good_one_does_not_lose_the_robot():
    monitor, _ = monitor_after(*[ACCEPTED, REJECTED] * 5, sensors="ab")
    assert monitor.health() == Health.TRACKING
    assert [(s.readings, s.rejected) for s in monitor.sensors.values()] == [(5, 0), (5, 5)]


def test_overdue_odometry_is_degenerate():
    monitor, timeline = monitor_after(ACCEPTED)
    list(timeline.feed(reading := Compass(2.9, "a", 0.0)))
    monitor.record(reading, ACCEPTED)
    assert monitor.health() == Health.DEGENERATE


def test_the_windowed_nis_follows_a_change_of_the_noise(rng):
    monitor, _ = monitor_after()
    for start, variance in (0, 1.0), (100, 9.0):
        for time in start + np.arange(0, 100, 0.05):
            innovation = Innovation(variance * rng.chisquare(2), 0.0, 2)
            monitor.record(Compass(time, "a", 0.0), ACCEPTED, innovation)
        assert monitor.sensors["a"].nis == pytest.approx(variance, rel=0.2)
