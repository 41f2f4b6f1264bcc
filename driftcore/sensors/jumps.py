"""Tells a reset or a jump of accumulated odometry from motion, by the twist and the other steps.

Accumulated poses and wheel counters are checked step by step, in every log and from every live
device. A jump is replaced by the motion that the measured velocity gives, or else by that of the
last three steps. There is one warning. A step is a jump in any of these cases:

- It is faster than 50 m/s.
- It ends at the origin, and no recent velocity leads there. At 10 Hz and 0.6 m/s, this finds a
  reset from over 2 cm or 2° away.
- It fits neither the steps before and after it nor the measured velocity. At 10 Hz and 0.6 m/s,
  this finds a jump of 4 cm or 6° if the velocity is measured, and of 11 cm or 15° if not. Along the
  direction of travel, a jump must be 6 cm larger.

These bounds grow with the period, and with the unevenness of the recent steps. A pose that stalls
for up to 2 s and then catches up counts as motion.

Each axis of a step is compared with what the velocities around it would have covered. A real change
of speed lasts into the next step, and a jump does not. So a doubtful step is held back and sent
with the next one. A very sudden start therefore costs one reading, but no distance. A doubtful step
is lost only if it is the last of the log.
"""

import itertools
import math
import statistics
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from driftcore.errors import log
from driftcore.geometry.planar import Pose, Twist

# All of these are chosen, and tests/driftcore/test_jumps.py holds them against real recordings.
_LEAST_LEAP_M, _FASTEST_M_S = 0.5, 50.0
"""No ground robot goes further than this distance plus what this speed covers."""
_SLACK = Twist(0.05, 0.05, 0.1)
"""In m and rad, the smallest jump that the other steps alone can show."""
_FINE_SLACK = Twist(0.02, 0.02, 0.03)
"""The same where a twist is measured too, or where the step ends at the origin."""
_ACCELERATION = Twist(20.0, 20.0, 40.0)
"""In m/s^2 and rad/s^2, more than tyres can give."""
_SUDDEN_CHANGE = Twist(2.0, 2.0, 4.0)
"""In m/s and rad/s, how far a twist may change at once, as simulators' do."""
_LONGEST_STALL_S = 2.0
"""A driver may repeat its pose for so long, and then catch up in one step."""
_SAME_STAMP_S = 1e-4
"""Stamps that are closer than this were repeated, or mended by a reader."""
_SLOW_M_S, _FAST_M_S = 1.0, 3.0
"""Any robot is taken to be able to go at the first speed, and one not yet known at the second."""
_HISTORY = 30
"""The steps that show how uneven a sensor's steps are."""


def is_beyond_any_robot(metres: float, duration: float) -> bool:
    return not abs(metres) <= _LEAST_LEAP_M + _FASTEST_M_S * duration


class Step(NamedTuple):
    time: float
    motion: Pose
    duration: float


class _Evidence(NamedTuple):
    step: Step
    travel: Twist
    span: float
    """The seconds in which the travel may have built up: the duration, and a stall before it."""
    twists: Sequence[Twist]
    is_jump: bool = False


class JumpFilter:
    """For one sensor's steps. A jump is replaced by what the robot's velocity gives."""

    def __init__(self, sensor: str, causes: str) -> None:
        """`causes` completes "as when" in the warning."""
        self._sensor, self._causes = sensor, causes
        self._history: deque[_Evidence] = deque(maxlen=_HISTORY)
        self._motions: deque[_Evidence] = deque(maxlen=3)  # These are the last that were no jumps.
        self._doubted: _Evidence | None = None
        self._unsent: Step | None = None
        self._twist: Twist | None = None
        self._has_twist = False
        self._frozen_s = self._top_speed = 0.0
        self._has_warned = False

    def __call__(
        self, step: Step, twist: Twist | None = None, end: Pose | None = None
    ) -> Step | None:
        """None while `step` is in doubt; the next that is returned then spans it too.

        `twist` is the velocity measured at the step's end, and `end` the accumulated pose there.
        """
        now = self._evidence(step, twist)
        if doubted := self._doubted:
            self._doubted = None
            self._settle(doubted, is_jump=self._stands_out(doubted, after=now))
        if is_beyond_any_robot(math.hypot(step.motion.x, step.motion.y), now.span) or (
            end is not None and self._is_reset(now, end)
        ):
            self._settle(now, is_jump=True)
        elif self._stands_out(now):
            self._doubted = now
            return None
        else:
            self._settle(now, is_jump=False)
        settled, self._unsent = self._unsent, None
        return settled

    def _evidence(self, step: Step, twist: Twist | None) -> _Evidence:
        span = step.duration
        if span < _SAME_STAMP_S and any(step.motion):  # The stamp does not say how long it took.
            span = (self._motions and self._motions[-1].span) or _LONGEST_STALL_S
        if any(step.motion):
            span += self._frozen_s * (self._frozen_s <= _LONGEST_STALL_S)
            self._frozen_s = 0.0
        else:
            self._frozen_s += span
        before, self._twist = self._twist, twist
        twists: tuple[Twist, ...] = ()
        if before and twist:
            # A driver that differentiates its pose has the jump in its twist too.
            changes = zip(before, twist, _SUDDEN_CHANGE, _ACCELERATION, strict=True)
            if all(abs(b - a) <= at_once + rate * span for a, b, at_once, rate in changes):
                twists = before, twist
                self._has_twist = self._has_twist or any(twist)
        twists = twists if self._has_twist else ()
        span = step.duration if _stands(twists) else span
        return _Evidence(step, step.motion.travel(), span, twists)

    def _is_reset(self, now: _Evidence, end: Pose) -> bool:
        """Whether it ends no further from the origin than a usual step, and is no usual step."""
        if len(self._history) < _HISTORY // 6 or not any(now.travel):
            return False
        last = self._motions[-1].travel if self._motions else Twist()
        reach = 1.5 * math.hypot(last.forward, last.left) + 1e-3
        if math.hypot(end.x, end.y) > reach or abs(end.yaw) > 1.5 * abs(last.turn) + 1e-3:
            return False
        # A robot that merely passes the origin is no faster there than it was before.
        others = [_velocity([other]) for other in self._history if not other.is_jump]
        return self._exceeds(now, [*others, *now.twists], _FINE_SLACK, agility=0.0)

    def _stands_out(self, now: _Evidence, after: _Evidence | None = None) -> bool:
        slack = _FINE_SLACK if now.twists else _SLACK
        last = self._motions[-1].travel if self._motions else Twist()
        if all(abs(a - b) <= most for a, b, most in zip(now.travel, last, slack, strict=True)):
            return False
        velocities = [_velocity(self._motions), _velocity([*self._motions][-1:]), *now.twists]
        if not now.twists and not any(other.span for other in self._motions):
            velocities += [Twist(*[_FAST_M_S * sign] * 3) for sign in (-1, 1)]  # It is the first.
        if after:
            now = now._replace(span=max(now.span, min(after.step.duration, _LONGEST_STALL_S)))
            velocities.append(after.travel.times(1 / max(after.span, now.span, 1e-6)))
        return self._exceeds(now, velocities, slack, agility=0.25 if now.twists else 1.0)

    def _exceeds(
        self, now: _Evidence, velocities: Sequence[Twist], slack: Twist, agility: float
    ) -> bool:
        """Whether none of the velocities explains it. `agility` is a share of `_ACCELERATION`."""
        moving = [other.span for other in self._history if any(other.travel)]
        period = min(statistics.median(moving), _LONGEST_STALL_S) if moving else 0.0
        span = max(now.span, period)
        for axis, value in enumerate(now.travel):
            # Stamps that are taken on arrival may be a whole period off.
            covered = [0.0, *(velocity[axis] * (span + period) for velocity in velocities)]
            covered.append(0.0 if _stands(now.twists) else self._arrears(axis, span + period))
            # Speeding up and slowing down again within the step adds this much.
            spurt = agility * _ACCELERATION[axis] * span**2 / 4
            if axis < 2:
                able = _SLOW_M_S if len(moving) > _HISTORY // 2 else _FAST_M_S
                spurt = min(spurt, max(2 * self._top_speed, able) * span)
            excess = max(value - max(covered), min(covered) - value) - slack[axis] - spurt
            if excess > 0 and excess > 3 * self._unevenness(axis):
                return True
        return False

    def _arrears(self, axis: int, seconds: float) -> float:
        """If this axis has just stalled, what its velocity before would have covered by now."""
        stall = largest = arrears = 0.0
        for other in reversed(self._history):
            if other.is_jump or stall > _LONGEST_STALL_S:
                break
            if stall and abs(other.travel[axis]) > 5 * largest:
                arrears = _velocity([other])[axis] * (stall + seconds)
            stall, largest = stall + other.step.duration, max(largest, abs(other.travel[axis]))
        return arrears

    def _unevenness(self, axis: int) -> float:
        """The fifth largest change from step to step, since one stray pose makes three."""
        pairs = itertools.pairwise(other.travel[axis] for other in self._history)
        changes = sorted(abs(b - a) for a, b in pairs)
        return changes[-5] if len(changes) >= 5 else 0.0

    def _settle(self, evidence: _Evidence, *, is_jump: bool) -> None:
        step = evidence.step
        self._history.append(evidence._replace(is_jump=True) if is_jump else evidence)
        if is_jump:
            velocity = mean_twist(*evidence.twists) if evidence.twists else _velocity(self._motions)
            bridge = velocity.times(min(step.duration, _LONGEST_STALL_S)).arc()
            self._warn(step.time, bridge.motion_to(step.motion))
            step = step._replace(motion=bridge)
        else:
            self._motions.append(evidence)
            if evidence.span > 0:
                speed = math.hypot(step.motion.x, step.motion.y) / evidence.span
                self._top_speed = max(self._top_speed, speed)
        if held := self._unsent:
            step = Step(step.time, held.motion.compose(step.motion), held.duration + step.duration)
        self._unsent = step

    def _warn(self, time: float, jump: Pose) -> None:
        if not self._has_warned:
            self._has_warned = True
            log.warning(
                f"{self._sensor!r} leaps {math.hypot(jump.x, jump.y):.3g} m and "
                f"{abs(math.degrees(jump.yaw)):.0f} deg at {time:.2f} s, as when {self._causes}; "
                "such steps are replaced by what its velocity gives"
            )


def mean_twist(first: Twist, second: Twist) -> Twist:
    return Twist(*((a + b) / 2 for a, b in zip(first, second, strict=True)))


def _stands(twists: Sequence[Twist]) -> bool:
    """Whether they say so, which tells a standstill from a stall."""
    return bool(twists) and not any(map(any, twists))


def _velocity(steps: Sequence[_Evidence]) -> Twist:
    seconds = sum(step.span for step in steps)
    if not seconds > 0:
        return Twist()
    return Twist(*(sum(step.travel[axis] for step in steps) / seconds for axis in range(3)))
