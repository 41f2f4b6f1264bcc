"""What sensors of north share: the averaging of readings, and the rule for believing them again."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from driftcore.arrays import Floats
from driftcore.interfaces.diagnostics import Parameter
from estimators.core import kalman
from estimators.core.state import State
from estimators.frontends.inertial import heading
from estimators.frontends.inertial.magnetic_heading import patience
from estimators.models.imu_strapdown import Strapdown

# These are chosen.
_WANDER_S = 10.0  # on the move, for how long an error that depends on the place persists
_STILL_PACE = 0.01  # the share of a second at rest that counts as one on the move
_LONGEST_PERIOD_S = 2.0  # a longer gap between readings counts as this


class Situation(NamedTuple):
    """What the filter knows as it fuses a sensor of north."""

    moved: Floats
    """The rotation by which the attitude has been corrected since the readings were added."""
    is_still: bool
    has_gravity: bool
    is_tilt_in_doubt: bool
    is_heading_held: bool
    """Whether the prior or another sensor vouches for the heading, which is then not reset."""


class NorthAid(ABC):
    """One sensor's readings, which are averaged until the state is next advanced."""

    def __init__(self, name: str) -> None:
        self.name, self.block = name, f"{name} errors"
        self.newest: Any = None
        """The last reading, while there are some to fuse."""
        self.has_started = False
        self.doubts = 0
        """Counts the times that it has shown the gyro's bias to be wrong."""
        self._trusted_s = self._astray_s = 0.0
        self._time = math.nan

    @abstractmethod
    def add(self, reading: Any, strapdown: Strapdown) -> None: ...

    @abstractmethod
    def correct(self, state: State, situation: Situation) -> kalman.Update | None:
        """Fuse the readings. The first ones only start it."""

    def parameters(self, state: State) -> dict[str, Parameter]:
        return {}

    def notes(self) -> list[str]:
        note = f"{self.name!r} has overruled the gyro's heading and bias {times(self.doubts)}"
        return [note] if self.doubts else []

    def _elapse(self, is_still: bool) -> tuple[float, float]:
        """The time since the last readings, and how much of it was on the move."""
        period, self._time = self.newest.time - self._time, self.newest.time
        period = min(period, _LONGEST_PERIOD_S) if period > 0 else 0.0
        return period, period * (_STILL_PACE if is_still else 1.0)

    def _insist(self, state: State, situation: Situation, period: float, error: float) -> None:
        """Take readings that seem sound, but for a heading that is off by `error`. If that goes on
        and nothing else knows better, it is the gyro that has gone astray."""
        self._astray_s += 0.0 if situation.is_tilt_in_doubt else period
        if self._astray_s >= patience(self._trusted_s) and not situation.is_heading_held:
            heading.forget(state, error)
            heading.doubt(state, 0.0, abs(error) / self._astray_s)
            self._trusted_s, self._astray_s = self._astray_s, 0.0
            self.doubts += 1


def times(count: int) -> str:
    return "once" if count == 1 else f"{count} times"


def wander(state: State, columns: slice, variance: float, moving_s: float) -> None:
    """Let first-order Gauss-Markov errors of that variance run for some time."""
    kept = math.exp(-moving_s / _WANDER_S)
    state.mean[columns] *= kept
    state.covariance[columns] *= kept
    state.covariance[:, columns] *= kept
    for k in range(columns.start, columns.stop):
        state.covariance[k, k] += variance * (1 - kept**2)
