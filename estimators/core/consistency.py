"""The consistency monitor: from each sensor's innovations to the estimate's health, with no truth.

After Bar-Shalom, Li and Kirubarajan, "Estimation with Applications to Tracking and Navigation".
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from driftcore.interfaces.estimate import Health
from driftcore.sensors import Reading
from estimators.core.kalman import Innovation
from estimators.core.timeline import Timeline

_WINDOW_S = 10.0  # the time constant with which old innovations are forgotten; chosen


class Outcome(Enum):
    """What became of one reading."""

    ACCEPTED = auto()
    PARTIAL = auto()
    """It did not constrain every direction."""
    REJECTED = auto()
    """It contradicts the estimate."""

    @classmethod
    def of(cls, innovation: Innovation) -> "Outcome":
        return cls.ACCEPTED if innovation.is_accepted else cls.REJECTED


@dataclass(slots=True)
class SensorRecord:
    readings: int = 0
    rejected: int = 0
    updated_at: float = -math.inf
    nis_sum: float = 0.0
    dof_sum: float = 0.0

    @property
    def nis(self) -> float:
        """The windowed NIS per degree of freedom: near 1 if the noise is as stated."""
        return self.nis_sum / self.dof_sum if self.dof_sum else math.nan


class ConsistencyMonitor:
    def __init__(self, timeline: Timeline[Any], timeout_s: float, to_lose: int = 1) -> None:
        """After `timeout_s` with no usable reading, the health is `degenerate`. After `to_lose`
        rejections in a row it is `lost`. Any other sensor's agreement ends such a row, which
        tells a bad sensor from a robot that has slipped."""
        self._timeline, self._timeout_s, self._to_lose = timeline, timeout_s, to_lose
        self.sensors: defaultdict[str, SensorRecord] = defaultdict(SensorRecord)
        self.rejections_in_a_row = 0
        self.aided_at = -math.inf
        self._last = Outcome.ACCEPTED

    def record(
        self, reading: Reading, outcome: Outcome, innovation: Innovation | None = None
    ) -> None:
        record, time = self.sensors[reading.sensor], reading.time
        if innovation:
            kept = math.exp(min(record.updated_at - time, 0.0) / _WINDOW_S)
            record.nis_sum = kept * record.nis_sum + innovation.nis
            record.dof_sum, record.updated_at = kept * record.dof_sum + innovation.dof, time
        record.readings += 1
        if outcome is Outcome.REJECTED:
            record.rejected += 1
            self.rejections_in_a_row += 1
        else:
            self.rejections_in_a_row, self.aided_at, self._last = 0, time, outcome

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
