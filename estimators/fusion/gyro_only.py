"""Strapdown integration of a gyro, and with it the prediction that every attitude filter shares."""

from typing import ClassVar

from driftcore.interfaces.estimate import Estimate
from driftcore.interfaces.estimator import Estimator, Streams
from driftcore.sensors import Imu, Reading
from estimators.core.noise import NoiseLevel
from estimators.core.timeline import Timeline
from estimators.models import imu

_MEMORY = 100.0  # degrees of freedom behind the noise level, about 30 keyframes; chosen


class GyroOnly(Estimator):
    """The gyro alone, with the covariance that the rig's figures imply."""

    consumes: ClassVar[Streams] = (Imu,)
    baseline: ClassVar[str | None] = None

    def start(self) -> None:
        self.gyro = imu.Gyro(self.rig)
        self.timeline = Timeline(self.gyro, self.prior.start_time)
        self._walks = imu.bias_walks(self.gyro.sensor)
        self.noise = NoiseLevel(_MEMORY, least=1.0)
        """Of all the IMU's errors. A subclass learns it, but cannot see that it is too high."""
        self.has_begun = False

    def update(self, reading: Reading) -> None:
        if not self.has_begun:
            if not (isinstance(reading, Imu) and self.gyro.accepts(reading)):
                return
            self.begin(reading)
        for event in self.timeline.feed(reading):
            if isinstance(event, imu.ImuIncrement):
                self.predict(event)
            else:
                self.observe(event)

    def begin(self, first: Imu) -> None:
        """The first sample levels the start."""
        self.state, self.has_begun = imu.start_state(self.prior, self.gyro.sensor, first), True

    def predict(self, step: imu.ImuIncrement) -> None:
        walks = self._walks
        if (factor := self.noise.factor) != 1:
            step = step._replace(variance=factor * step.variance)
            walks = factor * walks[0], factor * walks[1]
        imu.predict(self.state, step, walks)

    def observe(self, reading: Reading) -> None:
        """A subclass corrects the attitude here."""

    def estimate(self) -> Estimate:
        if not self.has_begun:
            return Estimate()
        return Estimate(attitude=imu.attitude_after(self.state, self.timeline.extrapolate()))
