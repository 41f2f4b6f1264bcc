"""Decides what velocity a live robot may have. It is given the time, and owns no clock."""

import math
from collections.abc import Iterable
from typing import Annotated

from pydantic import Field

from driftcore.geometry.planar import Twist
from driftcore.settings import NonNegative, Positive, Settings

_MISSED_PERIODS = 5


class DrivePlan(Settings):
    device: str | None = None
    """By default the only one that can drive."""
    max_speed_m_s: NonNegative
    max_turn_deg_s: NonNegative
    sideways: bool = False
    timeout_s: Annotated[Positive, Field(ge=0.1, le=10)] = 0.5
    """How long commands or readings may stall."""

    def limited(self, twist: Twist) -> Twist:
        """Slowed as a whole, so that the robot keeps to the same curve."""
        twist = Twist(twist.forward, twist.left * self.sideways, twist.turn)
        speed, turn = math.hypot(twist.forward, twist.left), abs(math.degrees(twist.turn))
        shares = self.max_speed_m_s / (speed or 1), self.max_turn_deg_s / (turn or 1)
        return twist.times(min(1.0, shares[0] if speed else 1.0, shares[1] if turn else 1.0))


class Governor:
    """The wish holds while it is fresh, the readings that it rests on are, and all `watched` talk.

    Those are devices and sensors. Each may be silent for the timeout or five of its usual periods.
    """

    def __init__(self, plan: DrivePlan, watched: Iterable[str]) -> None:
        self.plan = plan
        self._wish, self._wished_at, self._informed_at = Twist(), -math.inf, -math.inf
        self._heard = dict.fromkeys(watched, -math.inf)
        self._periods = dict.fromkeys(self._heard, 0.0)

    def wish(self, twist: Twist, now: float, informed_at: float) -> None:
        """`informed_at` is when the newest reading that the caller has seen arrived."""
        self._wish, self._wished_at, self._informed_at = self.plan.limited(twist), now, informed_at

    def hear(self, name: str, now: float) -> None:
        if name in self._heard:
            gap, usual = now - self._heard[name], self._periods[name]
            if gap < math.inf:  # one outage must not pass for the usual period
                self._periods[name] += 0.1 * (min(gap, 2 * usual + 0.5) - usual)
            self._heard[name] = now

    def verdict(self, now: float) -> tuple[Twist, str | None]:
        """The velocity to send, and why it is not the one wished for."""
        if not any(self._wish):
            return Twist(), None
        if now - self._wished_at > self.plan.timeout_s:
            return Twist(), self.hindrance(now, now) or "no command came"
        hindrance = self.hindrance(now, self._informed_at + now - self._wished_at)
        return (Twist() if hindrance else self._wish), hindrance

    def hindrance(self, now: float, informed_at: float) -> str | None:
        """What would keep a wish from holding, if it were made now."""
        timeout = self.plan.timeout_s
        for name, heard in self._heard.items():
            if now - heard > max(timeout, min(_MISSED_PERIODS * self._periods[name], 4 * timeout)):
                return f"{name} is silent"
        return "the estimators lag behind the readings" if now - informed_at > timeout else None
