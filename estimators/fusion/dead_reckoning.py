"""Dead reckoning, and with it the prediction that every filter on wheels shares."""

import math
from typing import Any

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from driftcore.interfaces.estimate import Estimate
from driftcore.interfaces.estimator import Estimator
from driftcore.sensors import Odometry, Reading
from estimators.core import kalman
from estimators.core.consistency import ConsistencyMonitor, Outcome
from estimators.core.losses import GATE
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
        odometry = wheels.Wheels(self.rig)
        self.timeline = Timeline(odometry, self.prior.start_time)
        self.state = wheels.start_state(self.prior, odometry.odometer)
        self.monitor = ConsistencyMonitor(self.timeline, self.timeout_s, self.rejections_to_lose)

    def update(self, reading: Reading) -> None:
        for event in self.timeline.feed(reading):
            if isinstance(event, wheels.Arc):
                self.predict(event)
            else:
                self.observe(event)

    def predict(self, arc: wheels.Arc) -> None:
        wheels.predict(self.state, arc)

    def observe(self, reading: Reading) -> None:
        if isinstance(reading, self.also_consumes):
            sensor: Any = self.rig.sensors[reading.sensor]
            factors = MODELS[sensor.kind](self.state, sensor, reading)
            if math.isfinite((innovation := kalman.update(self.state, factors, GATE)).nis):
                self.monitor.record(reading, Outcome.of(innovation), innovation)

    def pose_now(self) -> tuple[Pose, Floats]:
        return wheels.pose_after(self.state, self.timeline.extrapolate())


class DeadReckoning(WheeledFilter):
    """Odometry alone, with the covariance that the rig's noise implies."""

    consumes = (Odometry,)
    baseline = None

    def estimate(self) -> Estimate:
        return Estimate(*wheels.pose_after(self.state, None))
