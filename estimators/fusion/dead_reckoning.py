"""Dead reckoning, and with it the prediction that every filter on wheels shares."""

from collections.abc import Iterable
from typing import Any

from driftcore.arrays import Floats
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.estimate import Estimate, Health
from driftcore.interfaces.estimator import Estimator
from driftcore.sensors import Odometry, Reading
from estimators.core import recovery
from estimators.core.consistency import ConsistencyMonitor
from estimators.core.timeline import Timeline
from estimators.frontends.aid import Aid, Context
from estimators.models import wheels


class WheeledFilter(Estimator):
    """An EKF that predicts by odometry. A subclass adds the aids that correct it."""

    timeout_s = 5.0
    rejections_to_lose = 2
    """The settings of its `ConsistencyMonitor`."""

    def start(self) -> None:
        self.wheels = wheels.Wheels(self.rig)
        self.timeline = Timeline(self.wheels, self.prior.start_time)
        self.state = wheels.start_state(self.prior, self.wheels.odometer)
        self.intrinsics = self.wheels.calibration(self.state)
        self.monitor = ConsistencyMonitor(self.timeline, self.timeout_s, self.rejections_to_lose)
        self.context = Context(self.prior, self.state, self.wheels, self.intrinsics, self.monitor)
        self.aids: dict[str, Aid] = {}

    def add_aid(self, aid: Aid, sensors: Iterable[str]) -> None:
        self.aids |= dict.fromkeys(sensors, aid)

    def update(self, reading: Reading) -> None:
        for event in self.timeline.feed(reading):
            if isinstance(event, wheels.Arc):
                self.predict(event)
            else:
                self.observe(event)
        self.monitor.publish(self.learned)

    def predict(self, arc: wheels.Arc) -> None:
        wheels.predict(self.state, arc)

    def observe(self, reading: Reading) -> None:
        if aid := self.aids.get(reading.sensor):
            aid.observe(reading)

    def learned(self) -> dict[str, Parameter]:
        learned = self.wheels.noise.parameters(self.wheels.name)
        learned |= self.intrinsics.parameters(self.state)
        for aid in dict.fromkeys(self.aids.values()):
            learned |= aid.learned()
        return learned

    def estimate_with(
        self, unmodelled: Floats | None = None, *, is_localized: bool = True, **parts: Any
    ) -> Estimate:
        """The estimate at the newest stamp, with the covariance of errors that are not in the
        state. A robot that is lost may be anywhere."""
        pose, covariance = wheels.pose_after(self.state, self.wheels.until_now(self.timeline))
        if (health := self.monitor.health(is_localized=is_localized)) is Health.LOST:
            unmodelled = recovery.ANYWHERE.covariance
        covariance = covariance if unmodelled is None else covariance + unmodelled
        return Estimate(pose, covariance, health, diagnostics=self.monitor.diagnostics, **parts)


class DeadReckoning(WheeledFilter):
    """Odometry alone, with the covariance that the rig's noise implies."""

    consumes = (Odometry,)
    baseline = None

    def estimate(self) -> Estimate:
        return Estimate(*wheels.pose_after(self.state, None))
