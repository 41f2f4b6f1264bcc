"""The velocity limiter and watchdog of a live robot. It is given the time, and owns no clock."""

import math
from collections.abc import Iterable
from typing import Annotated

from pydantic import Field

from driftcore.geometry.planar import Twist
from driftcore.settings import NonNegative, Positive, Settings

_MISSED_PERIODS = 5
"""A sensor counts as silent after this many of its usual periods. The number is chosen."""


class DriveConfig(Settings):
    """The limits within which `--drive` may move a live robot."""

    device: str | None = None
    """The device that gets the commands. By default it is the only serial or ROS 2 device that is
    not a satellite receiver."""
    max_speed_m_s: NonNegative
    """The highest speed that is sent. A faster command is slowed along the same curve."""
    max_turn_deg_s: NonNegative
    """The highest rate of turn that is sent."""
    sideways: bool = False
    """Whether the robot can move sideways."""
    timeout_s: Annotated[Positive, Field(ge=0.1, le=10)] = 0.5
    """The robot is stopped when commands or readings stall for this long."""

    def limited(self, twist: Twist) -> Twist:
        """Slowed as a whole, so that the robot keeps to the same curve."""
        twist = Twist(twist.forward, twist.left * self.sideways, twist.turn)
        speed, turn = math.hypot(twist.forward, twist.left), abs(math.degrees(twist.turn))
        shares = self.max_speed_m_s / (speed or 1), self.max_turn_deg_s / (turn or 1)
        return twist.times(min(1.0, shares[0] if speed else 1.0, shares[1] if turn else 1.0))


class VelocityLimiter:
    """Passes on a request while it and the readings behind it are fresh, and all is alive.

    `watched` names the devices and sensors. Each may be silent for the timeout, or for five of its
    usual periods.
    """

    def __init__(self, config: DriveConfig, watched: Iterable[str]) -> None:
        self.config = config
        self._requested, self._requested_at, self._informed_at = Twist(), -math.inf, -math.inf
        self._last_alive = dict.fromkeys(watched, -math.inf)
        self._periods = dict.fromkeys(self._last_alive, 0.0)

    def request(self, twist: Twist, now: float, informed_at: float) -> None:
        """`informed_at` is when the newest reading that the caller has seen arrived."""
        self._requested = self.config.limited(twist)
        self._requested_at, self._informed_at = now, informed_at

    def mark_alive(self, name: str, now: float) -> None:
        if name in self._last_alive:
            gap, usual = now - self._last_alive[name], self._periods[name]
            if gap < math.inf:
                # The gap is capped, so that one outage does not pass for the usual period.
                self._periods[name] += 0.1 * (min(gap, 2 * usual + 0.5) - usual)
            self._last_alive[name] = now

    def output(self, now: float) -> tuple[Twist, str | None]:
        """The velocity to send, and why it is not the one requested."""
        if not any(self._requested):
            return Twist(), None
        if now - self._requested_at > self.config.timeout_s:
            return Twist(), self.stop_reason(now, now) or "no command came"
        stop_reason = self.stop_reason(now, self._informed_at + now - self._requested_at)
        return (Twist() if stop_reason else self._requested), stop_reason

    def stop_reason(self, now: float, informed_at: float) -> str | None:
        """What would keep a request from holding, if it were made now."""
        timeout = self.config.timeout_s
        for name, last_alive in self._last_alive.items():
            if now - last_alive > max(
                timeout, min(_MISSED_PERIODS * self._periods[name], 4 * timeout)
            ):
                return f"{name} is silent"
        return "the estimators lag behind the readings" if now - informed_at > timeout else None
