"""The baseline for every method that has wheels."""

from driftcore.interfaces.estimate import Estimate
from driftcore.interfaces.estimator import Estimator
from driftcore.sensors import Odometry, Reading
from estimators.core.motion import RobotBelief
from estimators.core.timeline import Move, Timeline


class DeadReckoning(Estimator):
    """Odometry alone, with the covariance that the rig's noise implies."""

    consumes = (Odometry,)
    baseline = None

    def start(self) -> None:
        self._timeline = Timeline(self.rig, self.prior.start_time)
        self._belief = RobotBelief(self.prior, self._timeline.odometer)

    def update(self, reading: Reading) -> None:
        for move in self._timeline.feed(reading):
            if isinstance(move, Move):
                self._belief.move(move)

    def estimate(self) -> Estimate:
        return Estimate(*self._belief.pose_after(None))
