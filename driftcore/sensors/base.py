"""The entries of a rig: each sensor's mount, calibration and nominal noise. No true biases."""

import dataclasses
import math
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from driftcore.arrays import Floats
from driftcore.geometry.planar import Twist, wrap
from driftcore.sensors.readings import (
    UNNAMED,
    Compass,
    LineScan,
    Odometry,
    RangeScan,
    Reading,
    Sightings,
)
from driftcore.settings import (
    MotionSigma,
    Natural,
    NonNegative,
    Placement,
    Positive,
    Real,
    Settings,
)


class Monitor:
    """Watches one sensor's calibrated readings for what its user should hear of."""

    def see(self, reading: Any) -> None:
        pass

    def notes(self) -> list[str]:
        return []


class Sensor(Settings):
    """What every sensor of a rig has."""

    emits: ClassVar[type[Reading]]

    mount: Placement = Placement()
    """The sensor's frame in the body frame."""
    time_offset_s: Real = 0.0
    """Added to the sensor's stamps to give the time of measurement."""
    latency_s: NonNegative = 0.0
    """How long after its stamp a reading may arrive."""

    @property
    def gives(self) -> type[Reading]:
        """The type of its readings: `emits`, unless its settings decide."""
        return self.emits

    def calibrate(self, raw: Any) -> Reading:
        """The reading as estimators get it."""
        if not self.time_offset_s:
            return raw
        return dataclasses.replace(raw, time=self._measured_at(raw.time))

    def monitor(self, name: str) -> Monitor:
        return Monitor()

    def _measured_at(self, stamp: float) -> float:
        # Whole microseconds, so that stamps which should coincide do.
        return round(stamp + self.time_offset_s, 6) if self.time_offset_s else stamp


class MotionNoise(Settings):
    """Random error in travel, as the sigma that one unit of its cause builds up."""

    forward_m: MotionSigma = 0.0
    left_m: MotionSigma = 0.0
    turn_rad: MotionSigma = 0.0


class Odometer(Sensor):
    """Wheel odometry. Variances add up over time in motion, distance and angle turned."""

    emits: ClassVar[type[Reading]] = Odometry
    kind: Literal["odometry"] = "odometry"

    noise_per_second: MotionNoise = MotionNoise()
    noise_per_metre: MotionNoise = MotionNoise()
    noise_per_radian: MotionNoise = MotionNoise()
    # How far the constant errors of this kind of robot may be from zero.
    distance_scale_sigma: MotionSigma = 0.0
    """Relative error of distances."""
    turn_scale_sigma: MotionSigma = 0.0
    """Relative error of turns."""
    veer_sigma_rad_per_m: MotionSigma = 0.0
    """Unreported turning when driving, as unequal wheels cause."""
    scrub_sigma_m: MotionSigma = 0.0
    """Forward distance lost or gained for each radian turned on the move."""

    def variances(self, travel: Twist, duration: float) -> tuple[float, float, float]:
        """The nominal variances of `travel`: forward, left, turn. Wheels that stand add none."""
        distance, angle = math.hypot(travel.forward, travel.left), abs(travel.turn)
        if not (distance or angle):
            return 0.0, 0.0, 0.0
        s, m, r = self.noise_per_second, self.noise_per_metre, self.noise_per_radian
        return (
            s.forward_m**2 * duration + m.forward_m**2 * distance + r.forward_m**2 * angle,
            s.left_m**2 * duration + m.left_m**2 * distance + r.left_m**2 * angle,
            s.turn_rad**2 * duration + m.turn_rad**2 * distance + r.turn_rad**2 * angle,
        )

    def calibrate(self, raw: Odometry) -> Reading:
        mount, motion = self.mount, raw.motion
        if (mount.x_m or mount.y_m or mount.yaw_deg) and any(motion):
            motion = mount.pose.compose(motion).compose(mount.pose.inverse())
        elif not self.time_offset_s:
            return raw
        return Odometry(self._measured_at(raw.time), raw.sensor, motion, raw.duration)


TYPICAL_ODOMETER = Odometer(
    noise_per_metre=MotionNoise(forward_m=0.05, left_m=0.03, turn_rad=0.05),
    noise_per_radian=MotionNoise(forward_m=0.03, left_m=0.03, turn_rad=0.15),
    distance_scale_sigma=0.03,
    turn_scale_sigma=0.03,
    veer_sigma_rad_per_m=0.02,
)
"""Generous figures for an indoor robot of which nothing is known."""


class _Ranging(Sensor):
    min_range_m: NonNegative = 0.0
    max_range_m: Positive = 5.0

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        if self.min_range_m >= self.max_range_m:
            raise ValueError("min_range_m should be less than max_range_m")
        return self


class LandmarkSensor(_Ranging):
    """Range and bearing to point landmarks."""

    emits: ClassVar[type[Reading]] = Sightings
    kind: Literal["landmarks"] = "landmarks"

    named: bool = True
    """Whether sightings carry their landmark's id. Set to false, it hides the ids of a log."""
    max_range_m: Positive = 10.0
    fov_deg: Annotated[Positive, Field(le=360)] = 360.0
    range_sigma_m: Positive = 0.1
    range_sigma_per_m: NonNegative = 0.0
    """Added to `range_sigma_m` for each metre of range."""
    bearing_sigma_rad: Positive = 0.03
    # The sensor reports range_scale * d + range_offset_m, where d is the distance to the
    # landmark, or its depth along the sensor's axis as a camera that judges by size gives it.
    range_measures: Literal["distance", "depth"] = "distance"
    range_scale: Positive = 1.0
    range_offset_m: Real = 0.0

    @model_validator(mode="after")
    def _check_view(self) -> "LandmarkSensor":
        if self.range_measures == "depth" and self.fov_deg >= 180:
            raise ValueError("a sensor that measures depth needs fov_deg below 180")
        return self

    def calibrate(self, raw: Sightings) -> Reading:
        if (self.range_measures, self.range_scale, self.range_offset_m) != ("distance", 1, 0):
            ranges = (raw.ranges - self.range_offset_m) / self.range_scale
            if self.range_measures == "depth":
                with np.errstate(invalid="ignore"):
                    ranges = ranges / np.cos(raw.bearings)
            raw = dataclasses.replace(raw, ranges=np.where(raw.ranges > 0, ranges, np.nan))
        if not self.named:
            raw = dataclasses.replace(raw, ids=np.full_like(raw.ids, UNNAMED))
        return super().calibrate(raw)


class CompassSensor(Sensor):
    """The heading in the map's frame, perhaps to the nearest of a few directions."""

    emits: ClassVar[type[Reading]] = Compass
    kind: Literal["compass"] = "compass"

    directions: Annotated[Natural, Field(le=36_000)] = 8
    """How many it can tell apart; 0 for a continuous reading."""
    sigma_deg: NonNegative = 5.0
    """Of the heading, before it is rounded."""

    def calibrate(self, raw: Compass) -> Reading:
        heading = wrap(raw.heading - math.radians(self.mount.yaw_deg))
        return Compass(self._measured_at(raw.time), raw.sensor, heading)


class Scanner(_Ranging):
    """A sensor that gives ranges along rays, by itself or through a front end."""

    sees_walls: ClassVar[bool] = False
    """Or else painted lines."""

    # The sigma at range r is range_sigma_m + range_sigma_per_m * r + range_sigma_per_m2 * r^2.
    range_sigma_m: Positive = 0.01
    range_sigma_per_m: NonNegative = 0.0
    range_sigma_per_m2: NonNegative = 0.0
    # The part of a fitted pose's error that no number of scans averages out: mount, calibration.
    bias_sigma_m: NonNegative = 0.0
    bias_sigma_deg: NonNegative = 0.0

    def monitor(self, name: str) -> Monitor:
        return _BlankRays(name, self)

    def bias_covariance(self) -> Floats:
        """(3, 3) over a fitted pose's x, y and yaw."""
        return (
            np.diag([self.bias_sigma_m, self.bias_sigma_m, math.radians(self.bias_sigma_deg)]) ** 2
        )

    def range_sigmas(self, ranges: Floats) -> Floats:
        return self.range_sigma_m + ranges * (
            self.range_sigma_per_m + ranges * self.range_sigma_per_m2
        )


class _BlankRays(Monitor):
    def __init__(self, name: str, scanner: Scanner) -> None:
        self._name, self._bounds = name, (scanner.min_range_m, scanner.max_range_m)
        self._rays = self._blank = 0

    def see(self, reading: Reading) -> None:
        if isinstance(reading, RangeScan):  # most rays of a line scan meet nothing
            ranges, (least, most) = reading.ranges, self._bounds
            self._rays += len(ranges)
            self._blank += len(ranges) - int(np.count_nonzero((ranges > least) & (ranges < most)))

    def notes(self) -> list[str]:
        note = f"{self._blank} of the {self._rays} rays of {self._name!r} had no usable range"
        return [note] if self._blank else []


RayStep = Annotated[Positive, Field(ge=0.1, le=90)]


class LineSensor(Scanner):
    """The distance to the nearest painted line, all round."""

    emits: ClassVar[type[Reading]] = LineScan
    kind: Literal["lines"] = "lines"

    step_deg: RayStep = 6.0
    range_sigma_per_m2: NonNegative = 0.008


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
