"""Dead reckoning, and with it the prediction that every filter on wheels shares."""

import math
from typing import Any

from driftcore.arrays import Floats
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.estimate import Estimate, Health
from driftcore.interfaces.estimator import Estimator
from driftcore.sensors import Odometry, Reading
from estimators.core import kalman, recovery
from estimators.core.consistency import ConsistencyMonitor, Outcome
from estimators.core.losses import GATE
from estimators.core.noise import by_analogy
from estimators.core.timeline import Timeline
from estimators.models import wheels
from estimators.models.registry import MODELS


class WheeledFilter(Estimator):
    """An EKF that predicts by odometry. It fuses each stream of `also_consumes` that has a
    registered model, and a subclass adds those that need a front end."""

    timeout_s = 5.0
    rejections_to_lose = 2
    """The settings of its `ConsistencyMonitor`."""

    def start(self) -> None:
        self.wheels = wheels.Wheels(self.rig)
        self.timeline = Timeline(self.wheels, self.prior.start_time)
        self.state = wheels.start_state(self.prior, self.wheels.odometer)
        self.intrinsics = self.wheels.calibration(self.state)
        self.monitor = ConsistencyMonitor(self.timeline, self.timeout_s, self.rejections_to_lose)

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
        if isinstance(reading, self.also_consumes):
            sensor: Any = self.rig.sensors[reading.sensor]
            factors = MODELS[sensor.kind](self.state, sensor, reading)
            if math.isfinite((update := kalman.update(self.state, factors, GATE)).nis):
                self.monitor.record(reading, Outcome.of(update))
                self.monitor.report(reading, update)

    def learn_wheels(self, corrections: Floats, time: float, sensor_factor: float) -> None:
        """Call it after an update, with its `corrections` and that sensor's noise level."""
        self.wheels.noise.expect(by_analogy(sensor_factor))
        self.wheels.noise.learn(corrections)
        self.intrinsics.review(self.state, time, self.wheels.history.feigned_scale_errors())

    def learned(self) -> dict[str, Parameter]:
        """A subclass adds what it learns about its sensors."""
        return self.wheels.noise.parameters(self.wheels.name) | self.intrinsics.parameters(
            self.state
        )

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
