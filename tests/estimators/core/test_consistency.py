"""The one health rule, and the innovations that go with it."""

import pytest

from driftlab import Compass, Health, Odometer, Odometry, Pose, Rig
from estimators.core.consistency import ConsistencyMonitor, Outcome
from estimators.core.kalman import Update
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


def test_overdue_odometry_is_degenerate():
    monitor, timeline = monitor_after(ACCEPTED)
    list(timeline.feed(reading := Compass(2.9, "a", 0.0)))
    monitor.record(reading, ACCEPTED)
    assert monitor.health() == Health.DEGENERATE


def test_innovations_are_published_once():
    monitor, _ = monitor_after()
    monitor.report(Compass(1.0, "a", 0.0), Update(2.5, 0.0, 1))
    monitor.reject(Compass(1.0, "b", 0.0), 2)
    monitor.publish(dict)
    first = monitor.diagnostics
    monitor.publish(dict)
    assert [(one.sensor, one.is_accepted) for one in first.innovations] == [("a", 1), ("b", 0)]
    assert not monitor.diagnostics.innovations
