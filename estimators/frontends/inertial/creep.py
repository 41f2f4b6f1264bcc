"""Tells a slow, steady turn from rest, by a field that keeps turning in the body's axes."""

import cmath
import math
from collections import deque

from driftcore.arrays import Floats
from estimators.models.magnetometer import MeanField

# These are chosen, and are tested on made-up turns of 0.3 to 5 degrees a second.
_LEAST_TURN = 0.04  # of the strength, by which the field must have turned, beyond its noise
_LONGEST_S = 40.0  # over which it may


class CreepDetector:
    """A magnet that comes near turns the field too, but not evenly, and not at one strength."""

    def __init__(self) -> None:
        self._seen: deque[tuple[float, Floats]] = deque()

    def add(
        self, time: float, mean: MeanField, noise: float, is_still: bool
    ) -> tuple[float, float] | None:
        """If the body has turned while it seemed still: by what angle, and in what time. `noise`
        is the sigma of each axis of the mean."""
        seen = self._seen
        if not is_still:
            seen.clear()
            return None
        seen.append((time, mean.field @ mean.rotation))
        while time - seen[0][0] > _LONGEST_S:
            seen.popleft()
        x, y, z = (mean.rotation @ seen[0][1]).tolist()
        first, now, least = complex(x, y), complex(*mean.field[:2]), _LEAST_TURN + 4 * noise
        departure = math.hypot(abs(now) - abs(first), mean.field[2] - z)
        if not 2 * departure < abs(now - first) > least:
            return None
        midway = complex(*(mean.rotation @ seen[len(seen) // 2][1])[:2])
        if abs(midway - (first + now) / 2) > abs(now - first) / 4:
            return None
        duration = time - seen[0][0]
        seen.clear()
        return (cmath.phase(first * now.conjugate()), duration) if duration > 0 else None
