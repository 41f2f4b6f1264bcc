"""Fault detection and exclusion among several sensors, by a vote on the predicted pose.

A sensor that contradicts the pose is either wrong itself, or has seen motion that the prediction
missed. The other sensors decide: it may move the robot only if they would not have noticed such a
move, and it is excluded while it goes on contradicting a pose that they confirm.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from driftcore.geometry.planar import Pose
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.estimate import Health
from driftcore.sensors import Reading
from estimators.core.consistency import ConsistencyMonitor, Outcome
from estimators.core.losses import GATE, chi2_gate
from estimators.core.noise import Corrections
from estimators.core.timeline import Timeline

# These are chosen.
_FAULTY, _SOUND = 0.6, 0.2  # shares of recent readings rejected, between which nothing changes
_MOST_WEIGHT = 0.4  # of one reading in that share, so that one outlier never makes a fault
_FRESH_S = 1.5  # for which a reading speaks for the pose; longer than a slow sensor's period
_TIMEOUT_S = 5.0  # with no usable reading, after which the health is `degenerate`
_RELATIVE_TRUST_S = 60.0  # for which a map that may drift outweighs one that cannot
_OBJECTION = 3.0**2  # the rise in chi-square for which other sensors deny a move
_KEPT_OBJECTIONS = 0.7  # the share of that rise which counts again at the next request
_MOST_EVIDENCE = 64  # measurements, whose likelihoods are kept


class Role(Enum):
    """What a sensor's agreement says about the pose."""

    ABSOLUTE = auto()
    """It is right in the given frame."""
    MAPPING = auto()
    """It is right relative to a map that was made on the way."""
    SUPPORTING = auto()
    """Nothing, since the sensor measures only the heading or a step."""


@dataclass(eq=False)
class _Record:
    role: Role
    patience_s: float
    time: float = -math.inf
    outcome: Outcome = Outcome.ACCEPTED
    rejected_share: float = 0.0
    testimony: Sequence[tuple[float, float]] = ((0.0, 0.0),) * 3
    """Forward, left and in heading: its last innovation in sigmas, and one over that sigma."""
    accepted_at: float = -math.inf
    agreed_at: float = -math.inf
    """When most of its recent readings had been accepted."""
    faulty_at: float = -math.inf
    objections: float = 0.0
    displaced_by: set["_Record"] = field(default_factory=set)
    """Those that have moved the robot since it last agreed. They only confirm themselves."""
    is_excluded: bool = False
    is_ambiguous: bool = False
    excluded_s: float = 0.0
    first_excluded_at: float = math.nan


class VotingMonitor(ConsistencyMonitor):
    def __init__(self, timeline: Timeline[Any]) -> None:
        super().__init__(timeline, _TIMEOUT_S)
        self._records: dict[str, _Record] = {}
        self._locating: list[_Record] = []
        self.evidence: deque[float] = deque(maxlen=_MOST_EVIDENCE)
        """The log likelihoods of the latest measurements, but for a constant."""
        self._disputed_at = -math.inf
        self._is_lost = False
        self.missed_turn = -math.inf, 0.0
        """When a sensor last turned the robot by more than the covariance allowed, and how far."""

    def enrol(self, sensor: str, role: Role, patience_s: float = 0.5) -> None:
        """A sensor is faulty once most of its readings were rejected for about `patience_s`."""
        self._records[sensor] = _Record(role, patience_s)
        self._locating = [r for r in self._records.values() if r.role is not Role.SUPPORTING]

    def set_ambiguous(self, sensor: str, is_ambiguous: bool) -> None:
        """A sensor that fits several poses is no witness for one of them."""
        self._records[sensor].is_ambiguous = is_ambiguous

    def is_confirmed(self, reading: Reading) -> bool:
        """Whether another sensor has long borne the pose out, in the given frame."""
        witnesses = self._witnesses(self._records[reading.sensor], reading.time)
        return any(r.role is Role.ABSOLUTE and r.agreed_at == r.time for r in witnesses)

    def take_evidence(self) -> list[float]:
        taken = list(self.evidence)
        self.evidence.clear()
        return taken

    def set_patience(self, sensor: str, patience_s: float) -> None:
        self._records[sensor].patience_s = patience_s

    def record(self, reading: Reading, outcome: Outcome) -> None:
        own, now = self._records[reading.sensor], reading.time
        elapsed, is_rejected = min(now - own.time, _FRESH_S), outcome is Outcome.REJECTED
        weight = min(elapsed / own.patience_s, _MOST_WEIGHT)
        own.rejected_share += weight * (is_rejected - own.rejected_share)
        own.time, own.outcome, own.excluded_s = (
            now,
            outcome,
            own.excluded_s + own.is_excluded * elapsed,
        )
        if not is_rejected:
            own.accepted_at, own.objections = now, 0.0
            own.displaced_by.clear()
        if own.rejected_share > _FAULTY:
            own.faulty_at = now
        elif own.rejected_share < _SOUND and not is_rejected:
            own.agreed_at = now

        has_witness = (is_rejected or own.is_excluded) and bool(self._witnesses(own, now))
        if own.is_excluded:
            own.is_excluded = own.rejected_share > _SOUND and not self._is_unconfirmed(own, now)
        elif own.rejected_share > _FAULTY and has_witness:
            own.is_excluded = True
            own.first_excluded_at = min(now, own.first_excluded_at)
        if own.role is not Role.SUPPORTING and not (own.is_excluded or has_witness):
            super().record(reading, outcome)
            self._is_lost = own.rejected_share > _FAULTY and (is_rejected or self._is_lost)
            if outcome is Outcome.PARTIAL and self._is_confirmed_in_full(now):
                self._last = Outcome.ACCEPTED

    def vouch(self, reading: Reading, corrections: Corrections) -> None:
        own = self._records[reading.sensor]
        own.testimony = [
            (step / math.sqrt(variance), math.sqrt(information)) if variance > 0 else (0.0, 0.0)
            for step, variance, information in corrections
        ]
        if own.role is not Role.SUPPORTING and own.testimony[2][0] ** 2 > chi2_gate(GATE, 1):
            self.missed_turn = reading.time, corrections[2][0]

    def may_move(self, reading: Reading, jump: Pose) -> bool:
        own, now = self._records[reading.sensor], reading.time
        witnesses = self._witnesses(own, now)
        # One that was last heard while this sensor still agreed cannot know what happened since.
        # They count if there is nobody else, unless the motion since then is in dispute.
        is_disputed = self._disputed_at > own.accepted_at
        fresh = [r for r in witnesses if r.time > own.accepted_at]
        witnesses = fresh if fresh or is_disputed else witnesses
        against = [
            sum(
                (d * sharpness - surprise) ** 2 - surprise**2
                for (surprise, sharpness), d in zip(r.testimony, jump, strict=True)
            )
            for r in witnesses
        ]
        if witnesses and not is_disputed and own.outcome is not Outcome.REJECTED:
            # A gyro that has agreed with the wheels speaks against a sudden turn, at first.
            helpers = (r for r in self._records.values() if r.role is Role.SUPPORTING)
            fresh = [r for r in helpers if r.accepted_at >= own.time and not r.is_excluded]
            against += [(jump.yaw * r.testimony[2][1] / 2) ** 2 for r in fresh]
        # Two sensors do not begin to lie together, so even an excluded one may second the move.
        others = [r for r in self._locating if r is not own]
        fellows = (
            r
            for r in others
            if not r.is_excluded or abs(r.accepted_at - own.accepted_at) < _FRESH_S
        )
        seconding = sum(
            r.outcome is Outcome.REJECTED and r.rejected_share > _FAULTY * own.is_excluded
            for r in fellows
            if now - r.time <= _FRESH_S
        )
        # Objections add up, so that one vague reading does not let a lasting lie through.
        own.objections = sum(against) + _KEPT_OBJECTIONS * own.objections * bool(witnesses)
        objectors = max(sum(x > _OBJECTION for x in against), 1)
        if own.objections > _OBJECTION and objectors > seconding:
            return False
        for other in others:
            sigmas = (
                d * sharpness for (_, sharpness), d in zip(other.testimony, jump, strict=True)
            )
            if math.hypot(*sigmas) ** 2 > _OBJECTION and not other.is_excluded:
                other.displaced_by.add(own)
        own.is_excluded = False
        self.note_jump(jump)
        if own.role is not Role.SUPPORTING:
            self.missed_turn = now, jump.yaw
        return True

    def overrule(self, reading: Reading) -> None:
        """A gyro has turned the robot against the prediction, which nobody else has seen yet."""
        self._disputed_at = reading.time
        self.note_jump(Pose())

    def is_excluded(self, sensor: str) -> bool:
        return self._records[sensor].is_excluded

    def is_faulty(self, sensor: str) -> bool:
        return self._records[sensor].rejected_share > _FAULTY

    def has_witness(self, reading: Reading) -> bool:
        return bool(self._witnesses(self._records[reading.sensor], reading.time))

    def has_accepted(self, sensor: str) -> bool:
        """Whether any reading of it has been used."""
        return sensor in self._records and self._records[sensor].accepted_at > -math.inf

    def is_sound(self, sensor: str) -> bool:
        return self._records[sensor].rejected_share < _SOUND

    def forgive(self, sensor: str) -> None:
        """Forget its rejections, since the pose was to blame."""
        self._records[sensor].rejected_share, self._is_lost = 0.0, False

    @property
    def is_lost(self) -> bool:
        return self._is_lost

    def health(self, *, is_localized: bool = True, is_ambiguous: bool = False) -> Health:
        if self._is_lost or not is_localized:
            return Health.LOST
        if is_ambiguous:
            return Health.AMBIGUOUS
        if self._locating:
            is_weak = self._last is Outcome.PARTIAL or self.is_unaided
        else:
            is_weak = self._timeline.is_overdue
        return Health.DEGENERATE if is_weak else Health.TRACKING

    def parameters(self) -> dict[str, Parameter]:
        return {
            f"{name}.excluded_s": Parameter(record.excluded_s, stated=0.0, tolerance=_TIMEOUT_S)
            for name, record in self._records.items()
            if record.excluded_s
        }

    def notes(self, began_at: float) -> list[str]:
        return [
            f"{name!r} contradicted the other sensors from "
            f"{record.first_excluded_at - began_at:.1f} s into the run, and was left out for "
            f"{record.excluded_s:.1f} s"
            for name, record in self._records.items()
            if record.excluded_s
        ]

    def _witnesses(self, accused: _Record, now: float) -> list[_Record]:
        """The sensors that confirm the pose, and whose word counts against that of `accused`."""
        return [
            r
            for r in self._locating
            if now - r.time <= _FRESH_S and r.outcome is not Outcome.REJECTED
            if self._counts_against(r, accused, now)
        ]

    def _counts_against(self, witness: _Record, accused: _Record, now: float) -> bool:
        if witness is accused or witness.is_excluded or witness.is_ambiguous:
            return False
        if witness in accused.displaced_by:
            return False
        if witness.role is Role.MAPPING and accused.role is Role.ABSOLUTE:
            # After a kidnapping it has begun a new map, which agrees with any pose.
            return witness.faulty_at < accused.agreed_at > now - _RELATIVE_TRUST_S
        return True

    def _is_unconfirmed(self, accused: _Record, now: float) -> bool:
        """Whether no other sensor has borne the pose out lately."""
        others = (r for r in self._locating if self._counts_against(r, accused, now))
        return all(now - r.agreed_at > _FRESH_S for r in others)

    def _is_confirmed_in_full(self, now: float) -> bool:
        usable = (r for r in self._locating if not r.is_excluded and now - r.time <= _FRESH_S)
        return any(r.outcome is Outcome.ACCEPTED for r in usable)
