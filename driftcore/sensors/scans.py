"""The base classes of the sensor kinds that give ranges along rays."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from driftcore.arrays import Floats, Mask, frozen
from driftcore.sensors.base import RangingSensor, Reading, ReadingCheck, set_columns
from driftcore.sensors.columns import BEARING, RANGE
from driftcore.sensors.kind import Layout
from driftcore.settings import NonNegative, Positive, Real


@dataclass(frozen=True, slots=True, eq=False, init=False)
class Scan(Reading):
    """Ranges along rays from the sensor, each with its own bearing. There may be none.

    A ray that met nothing may be left out, or have any range that is not within the sensor's.
    """

    ranges: Floats
    """(n,) The distance along each ray, in metres."""
    bearings: Floats
    """(n,) The direction of each ray, in radians counter-clockwise from the sensor's x axis."""

    def __init__(self, time: float, sensor: str, ranges: ArrayLike, bearings: ArrayLike) -> None:
        Reading.__init__(self, time, sensor)
        set_columns(self, ranges=frozen(ranges), bearings=frozen(bearings))

    def returns(self, min_range: float, max_range: float) -> tuple[Floats, Floats]:
        """Return the ranges and bearings of the rays that met something within those bounds."""
        keep = (self.ranges > min_range) & (self.ranges < max_range) & np.isfinite(self.bearings)
        return self.ranges[keep], self.bearings[keep]


class Scanner(RangingSensor):
    """A sensor that gives ranges along rays, by itself or through a front end."""

    sees_walls: ClassVar[bool] = False
    """Or else painted lines."""

    range_sigma_m: Positive = 0.01
    """The constant term a of the standard deviation a + b r + c r² of a range r."""
    range_sigma_per_m: NonNegative = 0.0
    """The factor b of the standard deviation a + b r + c r² of a range r."""
    range_sigma_per_m2: NonNegative = 0.0
    """The factor c of the standard deviation a + b r + c r² of a range r."""
    bias_sigma_m: NonNegative = 0.0
    """The standard deviation of the position error that the mount and the calibration leave in a
    fitted pose, however many scans there are. Estimators add it to their covariance. The simulator
    does not draw it."""
    bias_sigma_deg: NonNegative = 0.0
    """The same as `bias_sigma_m`, for the heading."""
    sets_clock: bool = False
    """Whether this sensor's stamps are the true times. A delay between it and the odometry is then
    taken to be the odometry's."""

    def reading_check(self, name: str) -> ReadingCheck:
        # Most rays of a line scan meet nothing, so only a wall scanner's are counted.
        return _BlankRays(name, self) if self.sees_walls else ReadingCheck()

    def bias_covariance(self) -> Floats:
        """(3, 3) over a fitted pose's x, y and yaw."""
        return (
            np.diag([self.bias_sigma_m, self.bias_sigma_m, math.radians(self.bias_sigma_deg)]) ** 2
        )

    @property
    def range_noise(self) -> tuple[float, float, float]:
        """The sigma of a range r is a + b r + c r^2 for these a, b and c."""
        return self.range_sigma_m, self.range_sigma_per_m, self.range_sigma_per_m2

    @property
    def hidden_share(self) -> float:
        """The part of a range's variance that neighbouring rays may have in common, so that no
        scan shows it. With errors of calibration, that is all of it."""
        return float(self.roughly_calibrated or self.bias_sigma_m > 0)

    def range_sigmas(self, ranges: Floats) -> Floats:
        a, b, c = self.range_noise
        return a + ranges * (b + ranges * c)


class DirectScanner(Scanner):
    """A scanner that sends ranges itself: range_scale * distance + range_offset_m."""

    range_scale: Positive = 1.0
    """The known factor in `reported = range_scale * distance + range_offset_m`. Estimators get the
    distance. A ray counts only if both lengths are within the sensor's range."""
    range_offset_m: Real = 0.0
    """The known length that the sensor adds to every range."""

    @property
    def corrects_ranges(self) -> bool:
        return self.range_scale != 1 or self.range_offset_m != 0

    def is_return(self, ranges: Floats) -> Mask:
        """Any other ray is left as it is, lest a correction bring it within the limits."""
        return (ranges > self.min_range_m) & (ranges < self.max_range_m)

    def calibrate(self, raw: Any) -> Reading:
        if self.corrects_ranges:
            distances = (raw.ranges - self.range_offset_m) / self.range_scale
            ranges = np.where(self.is_return(raw.ranges), distances, raw.ranges)
            raw = type(raw)(raw.time, raw.sensor, ranges, raw.bearings)
        return super().calibrate(raw)


class _BlankRays(ReadingCheck):
    def __init__(self, name: str, scanner: Scanner) -> None:
        self._name, self._bounds = name, (scanner.min_range_m, scanner.max_range_m)
        self._rays = self._blank = 0

    def observe(self, reading: Reading) -> None:
        if isinstance(reading, Scan):
            ranges, (least, most) = reading.ranges, self._bounds
            self._rays += len(ranges)
            self._blank += len(ranges) - int(np.count_nonzero((ranges > least) & (ranges < most)))

    def notes(self) -> list[str]:
        note = f"{self._blank} of the {self._rays} rays of {self._name!r} had no usable range"
        return [note] if self._blank else []


RayStep = Annotated[Positive, Field(ge=0.1, le=90)]


def scan_layout(scan_type: type[Scan]) -> Layout:
    return Layout(
        (RANGE, BEARING),
        lambda scan: (scan.ranges, scan.bearings),
        lambda time, sensor, rows: scan_type(time, sensor, rows[:, 0], rows[:, 1]),
        is_list=True,
    )


def scan_quantities(scan: Scan, sensor: Scanner) -> dict[str, ArrayLike]:
    ranges, bearings = scan.returns(sensor.min_range_m, sensor.max_range_m)
    return {"rays": len(scan.ranges), "range m": ranges, "bearing deg": np.degrees(bearings)}
