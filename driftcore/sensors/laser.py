"""A planar laser range scanner."""

from typing import ClassVar, Literal

from driftcore.sensors.base import Reading
from driftcore.sensors.scans import RangeScan, Scanner
from driftcore.settings import (
    NonNegative,
    Positive,
)


class Laser(Scanner):
    """A planar range scanner."""

    emits: ClassVar[type[Reading]] = RangeScan
    sees_walls: ClassVar[bool] = True
    kind: Literal["laser"] = "laser"

    max_range_m: Positive = 20.0
    range_sigma_m: Positive = 0.02
    height_m: NonNegative = 0.2
    upside_down: bool = False
    """Rolled half a turn about its forward axis, so that its bearings run clockwise."""

    def calibrate(self, raw: RangeScan) -> Reading:
        if self.upside_down:
            raw = RangeScan(raw.time, raw.sensor, raw.ranges, -raw.bearings)
        return super().calibrate(raw)


TYPICAL_LASER = Laser(
    min_range_m=0.05,
    range_sigma_m=0.015,
    range_sigma_per_m=0.001,
    bias_sigma_m=0.03,
    bias_sigma_deg=0.4,
)
"""Generous figures for an indoor laser of which nothing is known."""
