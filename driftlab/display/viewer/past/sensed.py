"""The latest readings of each sensor, and the few before them that its panel shows."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from driftcore.sensors import BeaconRanges, Features, Gnss, Image, Imu, Odometry, Reading
from driftcore.sensors.rig import Rig
from driftlab.display.reading_sample import ReadingSample
from driftlab.display.reading_series import has_series

# These are chosen. How many of the latest readings of each type a panel shows:
_RECENT = {Imu: 300, Odometry: 150, Features: 3}
_RECENT_OF_SERIES = 200  # And how many of any other sensor that has series to draw.
_MOST_PIXELS = 800 * 600  # A larger image is kept smaller.


@dataclass(frozen=True, slots=True, eq=False)
class ShrunkImage(Image):
    size_px: tuple[int, int]
    """The width and height that it had."""


class Sensed(NamedTuple):
    time: float
    latest: Mapping[str, Mapping[type[Reading], Reading]]
    """By sensor, its latest reading and what front ends made of it."""
    recent: Mapping[str, Sequence[Reading]]

    def latest_ranges(self, sensor: str) -> dict[int, tuple[float, float]]:
        """By beacon, the stamp and the length of its latest range."""
        return {
            beacon: (heard.time, length)
            for heard in self.recent.get(sensor, ())
            if isinstance(heard, BeaconRanges)
            for beacon, length in zip(heard.ids.tolist(), heard.ranges.tolist(), strict=True)
        }


class SensorLog:
    def __init__(self, rig: Rig) -> None:
        self.fixes = ReadingSample(rig.of_type(Gnss))
        self._with_series = {name for name, sensor in rig.sensors.items() if has_series(sensor)}
        self._latest: dict[str, Mapping[type[Reading], Reading]] = {}
        self._queues: dict[str, deque[Reading]] = {}
        self._recent: dict[str, Sequence[Reading]] = {}
        self._changed: set[str] = set()

    def add(self, made: Sequence[Reading]) -> None:
        """One reading, and what front ends made of it."""
        sensor = made[0].sensor
        self._latest[sensor] = {type(one): _shrunk(one) for one in made}
        for one in made:
            self.fixes(one)
            if length := _RECENT.get(type(one), _RECENT_OF_SERIES * (sensor in self._with_series)):
                self._queues.setdefault(sensor, deque(maxlen=length)).append(one)
                self._changed.add(sensor)

    def snapshot(self, time: float) -> Sensed:
        self._recent = self._recent | {name: tuple(self._queues[name]) for name in self._changed}
        self._changed.clear()
        return Sensed(time, dict(self._latest), self._recent)


def _shrunk(reading: Reading) -> Reading:
    if not isinstance(reading, Image) or math.prod(reading.pixels.shape[:2]) <= _MOST_PIXELS:
        return reading
    height, width = reading.pixels.shape[:2]
    scale = math.sqrt(_MOST_PIXELS / (width * height))
    size = math.ceil(scale * width), math.ceil(scale * height)
    small = np.asarray(cv2.resize(reading.pixels, size), np.uint8)
    return ShrunkImage(reading.time, reading.sensor, small, (width, height))
