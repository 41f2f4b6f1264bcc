"""Range and bearing to point landmarks."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from driftcore.arrays import Floats, Ints, Mask, frozen
from driftcore.errors import log
from driftcore.geometry.planar import wrap
from driftcore.sensors.base import RangingSensor, Reading, set_columns
from driftcore.sensors.columns import BEARING, ID, RANGE, UNNAMED, range_limit
from driftcore.sensors.kind import Layout, ReadingFormat, SensorKind, TableForm, TableSample
from driftcore.settings import NonNegative, Positive, Real


@dataclass(frozen=True, slots=True, eq=False, init=False)
class Sightings(Reading):
    """Range-bearing measurements of the landmarks that were seen at one moment, if any."""

    ranges: Floats
    """(n,) The distance from the sensor to each landmark, in metres."""
    bearings: Floats
    """(n,) The directions, in radians counter-clockwise from the sensor's x axis."""
    ids: Ints
    """(n,) Each landmark's id, or `UNNAMED` if the correspondence is unknown."""

    label: ClassVar[str] = "landmark sightings"

    def __init__(
        self,
        time: float,
        sensor: str,
        ranges: ArrayLike,
        bearings: ArrayLike,
        ids: ArrayLike | None = None,
    ) -> None:
        names = np.full(np.shape(ranges), UNNAMED) if ids is None else ids
        Reading.__init__(self, time, sensor)
        set_columns(self, ranges=frozen(ranges), bearings=frozen(bearings), ids=frozen(names, int))

    def usable(self) -> "Sightings":
        """Return the sightings that have a finite, positive range and a finite bearing."""
        ranges = self.ranges.tolist()  # For a handful of values, a list is far quicker than NumPy.
        if abs(sum(ranges, sum(self.bearings.tolist()))) < 1e9 and min(ranges, default=1.0) > 0:
            return self
        return self.pick((self.ranges > 0) & (self.ranges < 1e12) & np.isfinite(self.bearings))

    def pick(self, keep: Mask) -> "Sightings":
        if keep.all():
            return self
        return Sightings(
            self.time, self.sensor, self.ranges[keep], self.bearings[keep], self.ids[keep]
        )


class LandmarkSensor(RangingSensor):
    """A sensor that measures the range and the bearing to point landmarks.

    It reports `range_scale * d + range_offset_m`, where `range_measures` says what d is. Estimators
    get the true distance and bearing, with all the known errors taken out.
    """

    emits: ClassVar[type[Reading]] = Sightings
    kind: Literal["landmarks"] = "landmarks"

    named: bool = True
    """Whether sightings carry their landmark's id. False also hides the ids that a log has."""
    max_range_m: Positive = 10.0
    fov_deg: Annotated[Positive, Field(le=360)] = 360.0
    """The whole width of the field of view, which is centred on the sensor's x axis."""
    range_sigma_m: Positive = 0.1
    """The standard deviation of the noise of a range, at zero range."""
    range_sigma_per_m: NonNegative = 0.0
    """This is added to `range_sigma_m` for each metre of range."""
    bearing_sigma_rad: Positive = 0.03
    """The standard deviation of the noise of a bearing."""
    range_measures: Literal["distance", "depth"] = "distance"
    """Whether the sensor measures the distance to the landmark, or its depth along the sensor's
    axis, as a camera does that judges by size."""
    range_scale: Positive = 1.0
    """The known factor by which the sensor multiplies the range."""
    range_offset_m: Real = 0.0
    """The known length that the sensor adds to every range."""
    range_scale_per_rad: Real = 0.0
    """This is added to `range_scale` for each radian of bearing, as by a camera whose axis is off.
    It needs a `fov_deg` below 180."""
    bearing_scale: Positive = 1.0
    """The known factor by which the sensor multiplies the bearing, as a camera does whose focal
    length is off. It needs a `fov_deg` below 180."""

    @model_validator(mode="after")
    def _check_view(self) -> "LandmarkSensor":
        if self.range_measures == "depth" and self.fov_deg >= 180:
            raise ValueError("a sensor that measures depth needs fov_deg below 180")
        if self._has_lens_error and self.fov_deg >= 180:
            raise ValueError("range_scale_per_rad and bearing_scale need fov_deg below 180")
        if abs(self.range_scale_per_rad) * math.radians(self.fov_deg / 2) >= self.range_scale:
            raise ValueError("range_scale_per_rad makes ranges negative within fov_deg; lower it")
        return self

    @property
    def _has_lens_error(self) -> bool:
        return self.range_scale_per_rad != 0 or self.bearing_scale != 1

    def calibrate(self, raw: Sightings) -> Reading:
        of_ranges = self.range_measures, self.range_scale, self.range_offset_m
        if self._has_lens_error or of_ranges != ("distance", 1, 0):
            scales: Any = self.range_scale
            bearings = raw.bearings
            with np.errstate(invalid="ignore", divide="ignore"):
                if self._has_lens_error:
                    bearings = wrap(bearings) / self.bearing_scale
                    scales += self.range_scale_per_rad * bearings
                ranges = (raw.ranges - self.range_offset_m) / scales
                if self.range_measures == "depth":
                    ranges = ranges / np.cos(bearings)
            ranges = np.where(raw.ranges > 0, ranges, np.nan)
            raw = dataclasses.replace(raw, ranges=ranges, bearings=bearings)
        if not self.named:
            raw = dataclasses.replace(raw, ids=np.full_like(raw.ids, UNNAMED))
        return super().calibrate(raw)


def _quantities(seen: Sightings, sensor: LandmarkSensor) -> dict[str, ArrayLike]:
    ranges, bearings = seen.ranges, np.degrees(seen.bearings)
    return {"sightings": len(ranges), "range m": ranges, "bearing deg": bearings}


def _undeclared(sample: TableSample) -> dict[str, Any]:
    """A sensor with the range and the field of view that the table shows."""
    if not (named := ID.name in sample.found):
        log.warning(
            f"{sample.file}: is read as landmarks with no ids; for line scans, put 'line' "
            "in its name or declare the sensor in a rig file"
        )
    widest = np.degrees(np.arccos(np.cos(sample.rows[:, 1])).max(initial=0))
    fov = min(2.0 * math.ceil(widest) + 2, 360.0)
    return {"kind": "landmarks", "named": named, "fov_deg": fov, "max_range_m": range_limit(sample)}


_LAYOUT = Layout(
    (RANGE, BEARING, ID),
    lambda seen: (seen.ranges, seen.bearings, seen.ids),
    lambda time, sensor, rows: Sightings(time, sensor, rows[:, 0], rows[:, 1], rows[:, 2]),
    is_list=True,
)
_TABLE = TableForm.of(_LAYOUT, _undeclared)
_FORMAT = ReadingFormat(Sightings, _LAYOUT, (_TABLE,), quantities=_quantities, is_intermittent=True)
KIND = SensorKind(LandmarkSensor, (_FORMAT,))
