"""One IMU from a gyro and an accelerometer that have a topic each, as RealSense cameras publish."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from driftcore.arrays import Floats
from driftcore.sensors import Imu
from hardware.ros.messages import xyz

_LONGEST_GAP_S = 0.2
"""A rate waits so long for a force, and takes none from further away. It is chosen to be below the
latency that is allowed a live robot."""
_MOST_FORCES = 2000
"""The forces that are kept while no rate comes. The number is chosen."""
_ABSENT = math.nan, math.nan, math.nan


def rate_of(message: Any) -> tuple[float, float, float]:
    """An IMU marks what it does not measure with a variance of -1."""
    return (
        _ABSENT if message.angular_velocity_covariance[0] == -1 else xyz(message.angular_velocity)
    )


def force_of(message: Any) -> tuple[float, float, float]:
    """Other drivers leave zeros, which no accelerometer on the ground measures."""
    force = xyz(message.linear_acceleration)
    return force if any(force) and message.linear_acceleration_covariance[0] != -1 else _ABSENT


def has_rate(samples: Sequence[Any]) -> bool:
    return any(math.hypot(*rate_of(message)) > 0 for message in samples)


def has_force(samples: Sequence[Any]) -> bool:
    return any(math.hypot(*force_of(message)) > 0 for message in samples)


class ImuHalves:
    """Gives a sample at each stamp of the gyro, with the force interpolated there."""

    def __init__(self, sensor: str) -> None:
        self._sensor = sensor
        self._rates: deque[tuple[float, tuple[float, float, float]]] = deque()
        self._forces: deque[tuple[float, Floats]] = deque(maxlen=_MOST_FORCES)

    def add_rate(self, time: float, message: Any) -> list[Imu]:
        self._rates.append((time, rate_of(message)))
        return self.until(max(time - _LONGEST_GAP_S, self._forces[-1][0] if self._forces else 0))

    def add_force(self, time: float, message: Any, to_gyro: Floats) -> list[Imu]:
        self._forces.append((time, to_gyro @ force_of(message)))
        return self.until(time)

    def until(self, end: float) -> list[Imu]:
        samples = []
        while self._rates and self._rates[0][0] <= end:
            time, rate = self._rates.popleft()
            samples.append(Imu(time, self._sensor, rate, self._force_at(time)))
        return samples

    def _force_at(self, time: float) -> Floats:
        forces = self._forces
        while len(forces) > 1 and forces[1][0] <= time:
            forces.popleft()
        around = (forces[k] for k in range(min(len(forces), 2)))
        near = [pair for pair in around if abs(pair[0] - time) <= _LONGEST_GAP_S]
        if len(near) == 2 and near[0][0] < time:
            (before, first), (after, second) = near
            return first + (second - first) * (time - before) / (after - before)
        return near[0][1] if near else np.array(_ABSENT)
