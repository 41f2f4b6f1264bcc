"""The baseline for every method that has a gyro."""

from driftcore.interfaces.estimate import Estimate
from driftcore.interfaces.estimator import Estimator
from driftcore.sensors import Imu, Reading
from estimators.core.imu_timeline import ImuTimeline, Spin, start_rotation
from estimators.frontends.inertial.belief import AttitudeBelief


class GyroOnly(Estimator):
    """The gyro alone, with the covariance that the rig's figures imply."""

    consumes = (Imu,)
    baseline = None

    def start(self) -> None:
        self._timeline = ImuTimeline(self.rig, self.prior.start_time)
        self._belief: AttitudeBelief | None = None

    def update(self, reading: Reading) -> None:
        spins = [spin for spin in self._timeline.feed(reading) if isinstance(spin, Spin)]
        if self._belief is None and (first := self._timeline.last):
            rotation = start_rotation(self.prior, first)
            self._belief = AttitudeBelief(rotation, self.prior, self._timeline.sensor)
        if self._belief:
            for spin in spins:
                self._belief.turn(spin)

    def estimate(self) -> Estimate:
        if self._belief is None:
            return Estimate()
        return Estimate(attitude=self._belief.attitude(self._timeline.lead()))
