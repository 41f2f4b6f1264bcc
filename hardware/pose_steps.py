"""Odometry comes as a pose that adds up, so that a lost message loses no motion."""

import math

from driftcore.errors import log
from driftcore.geometry.planar import Pose
from driftcore.sensors import Odometry
from hardware.clock import DeviceClock

_FASTEST_M_S = 50.0
_LEAST_LEAP_M = 0.5


class PoseSteps:
    """From one sensor's poses to the motion between them.

    When its device's clock restarts, the next pose counts from a new origin.
    """

    def __init__(self, sensor: str, clock: DeviceClock | None = None) -> None:
        self._sensor, self._clock, self._restarts = sensor, clock, 0
        self._last: tuple[float, Pose] | None = None
        self._has_warned = False

    def to(self, time: float, pose: Pose) -> Odometry | None:
        """None for a pose that is not finite, or is older than the last."""
        if self._clock and self._clock.restarts != self._restarts:
            self._restarts, self._last = self._clock.restarts, None
        then, last = self._last or (time, pose)
        if not all(abs(value) < 1e12 for value in pose) or time < then:
            return None
        self._last = time, pose
        motion = last.motion_to(pose) if pose != last else Pose()
        if (leap := math.hypot(motion.x, motion.y)) > _LEAST_LEAP_M + _FASTEST_M_S * (time - then):
            if not self._has_warned:
                log.warning(
                    f"{self._sensor!r} leaps {leap:.3g} m at {time:.2f} s, as when odometry is "
                    "reset or is not in metres; such steps are left out"
                )
            self._has_warned = True
            return None
        return Odometry(time, self._sensor, motion, time - then)


class PoseSum:
    """The reverse."""

    def __init__(self) -> None:
        self._pose = Pose()

    def after(self, odometry: Odometry) -> Pose:
        if any(odometry.motion) and math.isfinite(sum(odometry.motion)):
            self._pose = self._pose.compose(odometry.motion)
        return self._pose
