"""A planar laser range scanner."""

import functools
import math
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from driftcore.arrays import Floats
from driftcore.sensors.base import Reading
from driftcore.sensors.kind import ReadingFormat, SensorKind, SerialForm, TableForm
from driftcore.sensors.scans import DirectScanner, Scan, scan_layout, scan_quantities
from driftcore.settings import NonNegative, Positive

LONGEST_SWEEP_S = 2.0
"""It is chosen, as slower than any scanner that is of use on the move."""


class RangeScan(Scan):
    """A scan of a laser or a similar sensor: the points where its rays meet obstacles.

    A ray that met nothing may be left out, or may have any range outside the sensor's limits.
    """

    __slots__ = ()
    label: ClassVar[str] = "range scans"


class Laser(DirectScanner):
    """A planar laser scanner, which measures the distance to the nearest obstacle along each ray.

    A ray with nothing to report has an infinite range. Estimators ignore a range that is outside
    the sensor's limits, and the run's notes count such ranges.
    """

    emits: ClassVar[type[Reading]] = RangeScan
    sees_walls: ClassVar[bool] = True
    kind: Literal["laser"] = "laser"

    max_range_m: Positive = 20.0
    range_sigma_m: Positive = 0.02
    height_m: NonNegative = 0.2
    """The height of the scan plane above the floor. The laser sees only what stands there."""
    upside_down: bool = False
    """Whether the laser is mounted upside down, so that its bearings run clockwise."""
    sweep_s: Annotated[NonNegative, Field(le=LONGEST_SWEEP_S)] = 0.0
    """The time from a scan's earliest ray, which has the scan's stamp, to its latest ray. The
    simulator renders the skew that motion causes in this time, and estimators get scans without
    it."""
    sweep_order: Literal["forward", "reverse", "unknown"] = "forward"
    """Whether a scan lists its rays in the order of time, or in reverse. If the order is unknown,
    it is found from the scans."""

    @property
    def measures_after_s(self) -> float:
        return self.time_offset_s + self.sweep_s / 2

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
    roughly_calibrated=True,
)
"""Figures that are chosen to be generous for an indoor laser of which nothing is known."""


def even_rays(scan: Scan) -> tuple[float, float, Floats]:
    """The first bearing, the step and the ranges. Uneven rays go to the nearest of an even fan."""
    known = np.isfinite(scan.bearings)
    ranges, bearings = scan.ranges[known], scan.bearings[known]
    steps = np.diff(bearings)
    if not steps.any():
        return float(bearings[0]) if len(bearings) else 0.0, 0.0, ranges
    if np.ptp(steps) < 1e-6:
        return float(bearings[0]), float(steps.mean()), ranges
    bearings = bearings % (2 * np.pi) if np.ptp(bearings) > 7 else bearings
    step = max(float(np.median(np.abs(steps[steps != 0]))), 1e-3)
    slots = np.round((bearings - bearings.min()) / step).astype(int)
    fan = np.full(slots.max() + 1, np.inf)
    fan[slots] = ranges
    return float(bearings.min()), step, fan


def _encode_line(scan: RangeScan) -> list[float]:
    """A serial line has an even fan, with ranges to 0.1 mm, which keeps it short."""
    first, step, ranges = even_rays(scan)
    return [first, step, *ranges.round(4).tolist()]


def _decode_line(sensor: str, time: float, numbers: Floats) -> RangeScan:
    if len(numbers) < 2 or not math.hypot(*numbers[:2]) < 1e3:
        raise ValueError("should hold the first bearing, the step, and the ranges")
    bearings = numbers[0] + numbers[1] * np.arange(len(numbers) - 2)
    return RangeScan(time, sensor, numbers[2:], bearings)


_LAYOUT = scan_layout(RangeScan)
_TABLE = TableForm.of(
    _LAYOUT, lambda sample: TYPICAL_LASER.model_dump(), file_name="laser|lidar|scan"
)
RANGE_SCAN_FORMAT = ReadingFormat(
    RangeScan,
    _LAYOUT,
    tables=(_TABLE,),
    serial=SerialForm(lambda: _encode_line, lambda name: functools.partial(_decode_line, name)),
    quantities=scan_quantities,
)
KIND = SensorKind(Laser, (RANGE_SCAN_FORMAT,))
