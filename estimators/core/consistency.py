"""The consistency monitor: from each sensor's innovations to the estimate's health, with no truth.

After Bar-Shalom, Li and Kirubarajan, "Estimation with Applications to Tracking and Navigation".
"""

import math
from collections.abc import Callable, Mapping, Sequence
from enum import Enum, auto
from typing import Any

from driftcore.geometry.planar import Pose
from driftcore.interfaces.diagnostics import Diagnostics, Innovation, Parameter
from driftcore.interfaces.estimate import Health
from driftcore.sensors import Reading
from estimators.core.kalman import Update
from estimators.core.noise import Corrections, Residuals
from estimators.core.timeline import Timeline

# What was learned changes slowly. It is listed afresh after so long and so many updates; chosen.
_STATES_PERIOD_S, _STATES_UPDATES = 1.0, 16
_LEAST_GAIN = 1e-6  # of a Kalman update; below it, a correction is rounding error. Chosen.


class Outcome(Enum):
    """What became of one reading."""

    ACCEPTED = auto()
    PARTIAL = auto()
    """It did not constrain every direction."""
    REJECTED = auto()
    """It contradicts the estimate."""

    @classmethod
    def of(cls, update: Update) -> "Outcome":
        return cls.ACCEPTED if update.is_accepted else cls.REJECTED


class ConsistencyMonitor:
    def __init__(self, timeline: Timeline[Any], timeout_s: float, to_lose: int = 1) -> None:
        """After `timeout_s` with no usable reading, the health is `degenerate`. After `to_lose`
        rejections in a row it is `lost`. Any other sensor's agreement ends such a row, which
        tells a bad sensor from a robot that has slipped."""
        self._timeline, self._timeout_s, self._to_lose = timeline, timeout_s, to_lose
        self.rejections_in_a_row = self._unlisted = 0
        self.aided_at = self._listed_at = -math.inf
        self._last = Outcome.ACCEPTED
        self.moves, self.last_move = 0, Pose()
        """How often a sensor was allowed to move the robot, and the last jump asked for."""
        self.innovations: list[Innovation] = []
        """Those since the last `publish`."""
        self.diagnostics = Diagnostics()

    def record(self, reading: Reading, outcome: Outcome) -> None:
        if outcome is Outcome.REJECTED:
            self.rejections_in_a_row += 1
        else:
            self.rejections_in_a_row, self.aided_at, self._last = 0, reading.time, outcome

    def vouch(self, reading: Reading, corrections: Corrections) -> None:
        """Take the `corrections` of an update, which tell how sharply it confirmed the pose."""

    def may_move(self, reading: Reading, jump: Pose) -> bool:
        """Whether that reading may move the robot by more than the covariance allows. The `jump`
        is in the robot's axes. A filter with one aid has nobody to object."""
        self.note_jump(jump)
        return True

    def note_jump(self, jump: Pose) -> None:
        """The robot has moved by about that much more than its motion model allowed."""
        self.moves, self.last_move = self.moves + 1, jump

    def is_excluded(self, sensor: str) -> bool:
        """Whether its readings are only to be tested, since other sensors contradict them."""
        return False

    def report(
        self,
        reading: Reading,
        update: Update,
        whitened: Sequence[float] = (),
        *,
        noise_det: float = math.nan,
    ) -> None:
        """`noise_det` is the determinant of the noise's covariance, by which it was whitened."""
        (nis, _, dof, is_accepted), density = (
            update,
            update.log_likelihood - math.log(noise_det) / 2,
        )
        described = nis, dof, is_accepted, whitened, math.nan, 0, density
        self.innovations.append(Innovation(reading.time, reading.sensor, *described))

    def report_pose(self, reading: Reading, residuals: Residuals) -> None:
        """Report a match by what it does to the pose: forward, left and in heading."""
        whitened, nis, dof, density = [math.nan] * 3, 0.0, 0, 0.0
        for axis, (step, variance, information) in enumerate(residuals.corrections):
            if variance * information > _LEAST_GAIN**2:
                whitened[axis] = step / math.sqrt(variance)
                nis, dof = nis + step * step / variance, dof + 1
                density += math.log(information / math.tau) / 2
        self.innovations.append(
            Innovation(
                reading.time,
                reading.sensor,
                nis,
                dof,
                True,
                whitened,
                log_likelihood=density - nis / 2,
            )
        )

    def reject(
        self, reading: Reading, dof: int, range_m: float = math.nan, target: int = 0
    ) -> None:
        """Report a measurement that fitted nothing."""
        self.innovations.append(
            Innovation(reading.time, reading.sensor, math.inf, dof, False, (), range_m, target)
        )

    def publish(self, learned: Callable[[], Mapping[str, Parameter]]) -> None:
        """End an estimator's `update`: move its innovations into `diagnostics`."""
        if self.innovations or self.diagnostics.innovations:
            states, now = self.diagnostics.states, self._timeline.now
            self._unlisted += 1
            if self._unlisted >= _STATES_UPDATES and now - self._listed_at >= _STATES_PERIOD_S:
                states, self._listed_at, self._unlisted = learned(), now, 0
            self.diagnostics, self.innovations = Diagnostics(self.innovations, states), []

    @property
    def is_lost(self) -> bool:
        return self.rejections_in_a_row >= self._to_lose

    @property
    def is_unaided(self) -> bool:
        return not self._timeline.now - self.aided_at <= self._timeout_s

    def health(self, *, is_localized: bool = True, is_ambiguous: bool = False) -> Health:
        """An estimator may say that it has found no pose yet, or several that fit."""
        if self.is_lost or not is_localized:
            return Health.LOST
        if is_ambiguous:
            return Health.AMBIGUOUS
        if self._last is Outcome.PARTIAL or self.is_unaided or self._timeline.is_overdue:
            return Health.DEGENERATE
        return Health.TRACKING
