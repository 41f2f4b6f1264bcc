"""The filter as Morimoto and Namerikawa publish it. Equation numbers are theirs."""

import numpy as np

from driftcore.arrays import Floats, frozen
from driftcore.errors import InputError
from driftcore.geometry.planar import Pose, Twist
from driftcore.interfaces.estimate import Estimate, Landmarks
from driftcore.interfaces.estimator import Estimator, Options
from driftcore.sensors import UNNAMED, LandmarkSensor, Odometry, Reading, Sightings
from driftcore.settings import NonNegative
from estimators.core.motion_kernels import propagate
from estimators.core.timeline import Move, Timeline
from estimators.frontends.landmarks.belief import MapBelief, check_room


class PaperOptions(Options):
    # The additive noise Q of each step in which the robot moves. Unset, it is the rig's.
    step_sigma_m: NonNegative | None = None
    step_sigma_rad: NonNegative | None = None


def euler_step(pose: Pose, travel: Twist) -> tuple[Pose, Floats]:
    """The pose after one step (eq. 1), and the Jacobian by the pose (eq. 16)."""
    moved = pose.compose(Pose(*travel))
    return moved, np.array([[1, 0, pose.y - moved.y], [0, 1, moved.x - pose.x], [0, 0, 1]])


class EkfSlamPaper(Estimator):
    """Landmark SLAM as published: a plain EKF on named landmarks, with no gate."""

    consumes = (Odometry, Sightings)
    Options = PaperOptions

    def start(self) -> None:
        if not any(sensor.named for sensor in self.rig.of_type(LandmarkSensor).values()):
            raise InputError("needs landmarks with ids, and the rig's have none; use ekf-slam")
        self._timeline = Timeline(self.rig, self.prior.start_time)
        self._belief = MapBelief(self.rig, self.prior, odometer=None)
        known = [] if self.prior.landmarks is None else self.prior.landmarks.ids.tolist()
        self._slots = {name: slot for slot, name in enumerate(known)}
        self._map: Landmarks | None = None

    def update(self, reading: Reading) -> None:
        for event in self._timeline.feed(reading):
            if isinstance(event, Move):
                self._predict(event)
            elif isinstance(event, Sightings):
                self._observe(event.usable())

    def estimate(self) -> Estimate:
        belief = self._belief
        if self._map is None:
            ids = frozen(list(self._slots), int)
            self._map = belief.landmarks(ids, np.arange(len(ids)))
        return Estimate(*belief.pose_after(self._timeline.lead()), landmarks=self._map)

    def _predict(self, move: Move) -> None:
        """Eqs. 7 and 9."""
        belief, options = self._belief, self.options
        forward, left, turn = move.variances
        shift = forward + left if options.step_sigma_m is None else options.step_sigma_m**2
        turn = turn if options.step_sigma_rad is None else options.step_sigma_rad**2
        belief.mean[:3], jacobian = euler_step(belief.pose, move.travel)
        propagate(belief.covariance, jacobian, np.diag([shift, shift, turn]))

    def _observe(self, seen: Sightings) -> None:
        """Eqs. 10 to 14 for the landmarks in the state; the others join it."""
        belief, names = self._belief, seen.ids.tolist()
        check_room(len(names))
        rows = [row for row, name in enumerate(names) if name in self._slots]
        if rows:
            slots = np.array([self._slots[names[row]] for row in rows])
            belief.correct_plain(belief.sighted(seen, np.array(rows), slots))
        for row, name in enumerate(names):
            if name != UNNAMED and name not in self._slots:
                self._slots[name] = belief.place(seen, row)
        self._map = None
