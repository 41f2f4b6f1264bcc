"""Lines IMU samples up with the frames that fall between their stamps."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import spatial_rotation
from driftcore.interfaces.prior import Prior
from driftcore.sensors import Imu, ImuSensor, Reading
from driftcore.sensors.rig import Rig

_PATIENCE_S = 0.3  # a longer wait for a sample is a gap
_BLIND_SIGMA = 0.5  # rad/s: how far off a rate is that nobody measured


class Spin(NamedTuple):
    """A stretch of time, and the means of what the IMU felt in it."""

    rate: Floats
    force: Floats
    duration: float
    variance: float
    """Of each angle turned, biases aside."""


class ImuTimeline:
    """A frame waits for the next sample, whose interval is then split at the frame's time. If
    samples stay away, frames go ahead on the last rate. Only the rig's first IMU counts."""

    def __init__(self, rig: Rig, start_time: float | None) -> None:
        self._name, self.sensor = next(iter(rig.of_type(ImuSensor).items()))
        self._density = math.radians(self.sensor.gyro_noise_deg_s) ** 2
        self._mounting = spatial_rotation(*self.sensor.mount.angles)
        self._saturated = 0.99 * math.radians(self.sensor.gyro_range_deg_s)
        self._waiting: deque[Reading] = deque()
        self._reached = self._now = -math.inf if start_time is None else start_time
        self.last: Imu | None = None

    def feed(self, reading: Reading) -> Iterator[Spin | Reading]:
        """What can be acted on now that `reading` is in, in order."""
        self._now = reading.time
        if isinstance(reading, Imu):
            if reading.sensor == self._name and math.hypot(*reading.rate.tolist()) < 1e4:
                yield from self._follow(reading)
        elif reading.time <= self._reached:
            yield reading
        elif self.last is not None:
            self._waiting.append(reading)
            if reading.time - self.last.time > _PATIENCE_S:
                yield from self._advance(self.last, self.last, reading.time, _BLIND_SIGMA**2)

    def lead(self) -> Spin | None:
        """The likely turn from the last spin to the newest stamp, for an estimate to add."""
        if self.last is None or self._now <= self._reached:
            return None
        ahead = self._now - self._reached
        return Spin(self.last.rate, self.last.force, ahead, (_BLIND_SIGMA * ahead**2) ** 2)

    def _follow(self, imu: Imu) -> Iterator[Spin | Reading]:
        last, self.last = self.last or imu, imu
        if self._reached == -math.inf:
            self._reached = imu.time
        period, change = imu.time - last.time, math.dist(imu.rate.tolist(), last.rate.tolist())
        # Between two samples of the moment, the rate may have changed early or late.
        doubt = 0.0 if self.sensor.averaged else change**2 * period / 36
        if period > _PATIENCE_S or self._is_saturated(imu):
            doubt += _BLIND_SIGMA**2
        yield from self._advance(imu if self.sensor.averaged else last, imu, imu.time, doubt)

    def _is_saturated(self, imu: Imu) -> bool:
        is_fast = math.hypot(*imu.rate.tolist()) >= self._saturated
        return is_fast and np.abs(imu.rate @ self._mounting).max() >= self._saturated

    def _advance(self, last: Imu, imu: Imu, end: float, doubt: float) -> Iterator[Spin | Reading]:
        """To `end` on rates between two samples. `doubt` is a variance for each second."""
        while True:
            frame = self._waiting.popleft() if self._waiting else None
            time = frame.time if frame else end
            if (duration := time - self._reached) > 0:
                rate, force = imu.rate, imu.force
                if imu.time > last.time:
                    share = (imu.time - time + duration / 2) / (imu.time - last.time)
                    rate, force = (
                        rate + share * (last.rate - rate),
                        force + share * (last.force - force),
                    )
                self._reached = time
                yield Spin(rate, force, duration, (self._density + doubt) * duration)
            if frame is None:
                return
            yield frame


def start_rotation(prior: Prior, first: Imu) -> Floats:
    """The prior's attitude, or else the start's heading, level by the first sample's force."""
    if prior.attitude is not None:
        from scipy.spatial.transform import Rotation

        return Rotation.from_quat(np.array(prior.attitude.quaternion)).as_matrix()
    x, y, z = first.force.tolist() if np.isfinite(first.force).all() else (0, 0, 1)
    yaw = prior.start.yaw if prior.start else 0.0
    return spatial_rotation(yaw, math.atan2(-x, math.hypot(y, z)), math.atan2(y, z))
