"""Strapdown integration of a gyro, and with it the prediction that every attitude filter shares."""

from typing import ClassVar

from driftcore.geometry.kernels import rotation_matrix
from driftcore.interfaces.estimate import Attitude, Estimate
from driftcore.interfaces.estimator import Estimator, Streams
from driftcore.sensors import Imu, Reading
from estimators.core.noise import NoiseLevel
from estimators.core.timeline import Timeline
from estimators.models.imu import ATTITUDE, Gyro, ImuIncrement
from estimators.models.imu_strapdown import Strapdown, Walk
from estimators.models.imu_strapdown_kernels import integrate, turn_attitude

_MEMORY = 100.0  # degrees of freedom behind the noise level, about 30 keyframes; chosen
_PERIOD_S = 0.249  # between advances of the state; chosen for speed, and just under a round figure
_START = "start"  # the state's clone of the first attitude


class GyroOnly(Estimator):
    """The gyro alone, with the covariance that the rig's figures imply."""

    consumes: ClassVar[Streams] = (Imu,)
    baseline: ClassVar[str | None] = None
    allows_for_flaws: ClassVar[bool] = False
    """Whether the gyro is taken to lag, and its axes to be askew, of which a rig says nothing."""
    keeps_first_frame = True
    """Whether, with no prior attitude, the world is what the first sample made it."""

    def start(self) -> None:
        self.gyro = Gyro(self.rig, self.allows_for_flaws)
        self.timeline = Timeline(self.gyro, self.prior.start_time)
        self.noise = NoiseLevel(_MEMORY, least=1.0)
        """Of all the IMU's errors. A subclass learns it, but cannot see that it is too high."""
        self.has_begun = False

    def update(self, reading: Reading) -> None:
        if not self.has_begun:
            if not (isinstance(reading, Imu) and self.gyro.accepts(reading)):
                return
            self.begin(reading)
        strapdown = self.strapdown
        for event in self.timeline.feed(reading):
            if not isinstance(event, ImuIncrement):
                self.observe(event)
            elif integrate(strapdown.sums, strapdown.state.mean, *event) >= _PERIOD_S:
                self.advance()

    def begin(self, first: Imu) -> None:
        """The first sample levels the start."""
        self.strapdown = Strapdown(self.prior, self.gyro.sensor, first, self.allows_for_flaws)
        self.has_begun, self._first = True, None
        if self.keeps_first_frame and self.prior.attitude is None:
            self.strapdown.state.clone(ATTITUDE, _START)
            self._first = self.strapdown.rotation.copy()

    def advance(self) -> None:
        """Bring the state up to the newest sample. A subclass corrects it here."""
        self.strapdown.advance(self.noise.factor, Walk())
        self.strapdown.restart()

    def observe(self, reading: Reading) -> None:
        """A subclass takes other sensors' readings here."""

    def estimate(self) -> Estimate:
        return Estimate(attitude=self.attitude()) if self.has_begun else Estimate()

    def attitude(self) -> Attitude:
        """At the newest stamp."""
        strapdown, ahead = self.strapdown, self.timeline.extrapolate()
        if self._first is None:
            return strapdown.attitude(self.noise.factor, ahead, self.gyro.lag)
        attitude = strapdown.attitude(self.noise.factor, ahead, self.gyro.lag, _START)
        assert attitude.covariance is not None
        back = self._first @ rotation_matrix(strapdown.state[_START]).T
        turn_attitude(attitude.quaternion, attitude.covariance, back)
        return attitude
