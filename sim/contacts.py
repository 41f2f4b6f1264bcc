"""A record of a robot's collisions with walls."""

import math

from driftcore.geometry.planar import Pose

_CLEAR_M = 0.05
"""A robot must move this far unhindered before it can collide anew. It is chosen."""


class Contacts:
    def __init__(self) -> None:
        self.collisions: list[tuple[float, Pose]] = []
        """When and where each began."""
        self._blocked_s = 0.0
        self._blocked_since: float | None = None
        self._last_blocked_at: Pose | None = None

    def mark(self, time: float, pose: Pose, *, is_blocked: bool) -> None:
        """From `time` until the next mark, a wall keeps the robot from moving, or does not."""
        self._blocked_s = self.blocked_s(time)
        self._blocked_since = time if is_blocked else None
        if self._last_blocked_at and math.dist(pose[:2], self._last_blocked_at[:2]) > _CLEAR_M:
            self._last_blocked_at = None
        if is_blocked:
            if self._last_blocked_at is None:
                self.collisions.append((time, pose))
            self._last_blocked_at = pose

    def blocked_s(self, until: float) -> float:
        since = self._blocked_since
        return self._blocked_s + (0.0 if since is None else until - since)
