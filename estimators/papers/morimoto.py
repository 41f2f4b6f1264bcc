"""EKF-SLAM as in Morimoto and Namerikawa, "Simultaneous Localization and Mapping Problem using
Extended Kalman Filter". Equation numbers are theirs.

The paper has three misprints. Eq. 3 should read atan2(dy, dx) - heading and hypot(dx, dy). With the
blocks of eq. 20 the Jacobian is [-Hv, Hp], as the proofs have it. The landmark prior is 2N wide,
not 12. Our state has the heading after the position, which changes no trace.

Let G = inv(Hp) Hv at the start. Theorem 1 says that at rest the robot's covariance tends to
Pv = inv(inv(P0v) + G' inv(P0m) G), and the map's to G Pv G'. Theorem 2 says that after one step
with the Jacobian F, the robot's tends to F Pv F' and the map's stays.
"""

import numpy as np

from driftcore.arrays import Floats, frozen
from driftcore.errors import InputError
from driftcore.geometry.planar import Pose, Twist
from driftcore.interfaces.estimate import Estimate, Landmarks
from driftcore.interfaces.estimator import Estimator, Options
from driftcore.sensors import UNNAMED, LandmarkSensor, Odometry, Reading, Sightings
from driftcore.settings import NonNegative
from estimators.core import kalman
from estimators.core.state import POSE
from estimators.core.timeline import Timeline
from estimators.models import landmarks, poses, wheels


class PaperOptions(Options):
    step_sigma_m: NonNegative | None = None
    """The standard deviation of the process noise in x and y, for each step in which the robot
    moves. At rest the noise is zero. Without this key it comes from the rig."""
    step_sigma_rad: NonNegative | None = None
    """The same as `step_sigma_m`, for the heading."""


def euler_step(pose: Pose, travel: Twist) -> tuple[Pose, Floats]:
    """The pose after one step (eq. 1), and the Jacobian by the pose (eq. 16)."""
    return poses.compose(pose, Pose(*travel))[:2]


class EkfSlamPaper(Estimator):
    """Landmark SLAM as published: a plain EKF on named landmarks, with no gate."""

    consumes = (Odometry, Sightings)
    Options = PaperOptions

    def start(self) -> None:
        sensors = self.rig.of_type(LandmarkSensor)
        if not any(sensor.named for sensor in sensors.values()):
            raise InputError("needs landmarks with ids, and the rig's have none; use ekf-slam")
        self._models = {name: landmarks.RangeBearing(s) for name, s in sensors.items()}
        self._timeline = Timeline(wheels.Wheels(self.rig), self.prior.start_time)
        self._state, known = wheels.start_state(self.prior, None), self.prior.landmarks
        self._ids = [] if known is None else known.ids.tolist()  # They name their blocks.
        if known is not None:
            landmarks.add_landmarks(self._state, self._ids, known.positions, known.covariances)
        self._map: Landmarks | None = None

    def update(self, reading: Reading) -> None:
        for event in self._timeline.feed(reading):
            if isinstance(event, wheels.Arc):
                self._predict(event)
            elif isinstance(event, Sightings):
                self._observe(event.usable())

    def estimate(self) -> Estimate:
        state, ids = self._state, self._ids
        self._map = self._map or landmarks.as_map(state, frozen(ids, int), state.starts(ids))
        pose, covariance = wheels.pose_after(state, self._timeline.extrapolate())
        return Estimate(pose, covariance, landmarks=self._map)

    def _predict(self, arc: wheels.Arc) -> None:
        """Eqs. 7 and 9."""
        (forward, left, turn), options = arc.variances, self.options
        shift = forward + left if options.step_sigma_m is None else options.step_sigma_m**2
        turn = turn if options.step_sigma_rad is None else options.step_sigma_rad**2
        pose, jacobian = euler_step(self._state.pose, arc.travel)
        of = self._state.columns(POSE), jacobian
        self._state.assign(POSE, pose, np.diag([shift, shift, turn]), of)

    def _observe(self, seen: Sightings) -> None:
        """Eqs. 10 to 14 for the landmarks in the state. The others join it."""
        state, model, names = self._state, self._models[seen.sensor], seen.ids.tolist()
        landmarks.check_room(len(names))
        if rows := [row for row, name in enumerate(names) if name in state.spans]:
            starts = state.starts([names[row] for row in rows])
            factors = model.factors(state, seen, np.array(rows), starts)
            kalman.update(state, factors, invariant=False)
        for row, name in enumerate(names):
            if name != UNNAMED and name not in state.spans:
                model.initialize(state, name, seen, row)
                self._ids.append(name)
        self._map = None
