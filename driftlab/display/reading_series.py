"""The numbers that the report and the viewer draw of fixes, ranges, fields and users' readings."""

import dataclasses
import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from driftcore import sensors as kinds
from driftcore.arrays import Floats
from driftcore.geometry.geodesy import Datum
from driftcore.io.tables import ENDLESS
from driftcore.sensors import Odometer, Odometry, Reading, Sensor
from driftcore.sensors.gnss import GBAS_FIX
from driftcore.sensors.registry import READING_FORMATS

# What each status of a fix is called, from `NO_FIX` up.
FIX_STATUSES = "no fix", "fix", "SBAS", "RTK, GBAS"
# A step shorter than this many metres shows no steering angle; chosen.
_LEAST_TRAVEL_M = 1e-4
# An axis spans at least this share of the largest value on it; chosen.
_LEAST_SPAN = 0.1
# The most columns of a user's reading that are drawn; chosen to keep them legible.
_MOST_COLUMNS = 6
# The annotations of a field that holds one value, as types or as text.
_SMALL_TYPES = float, int, bool, str, "float", "int", "bool", "str"


class Series(NamedTuple):
    """One quantity over time."""

    title: str
    times: Floats
    values: Floats
    targets: Floats | None = None
    """For each value, the id of what it was measured to."""
    levels: tuple[str, ...] = ()
    """The words that the values 0, 1 and so on stand for, if they are not measures."""

    @property
    def span(self) -> float:
        """The height of an axis for it, on which a steady value looks steady."""
        finite = self.values[np.isfinite(self.values)]
        return float(max(np.ptp(finite), _LEAST_SPAN * np.abs(finite).max())) or 1.0

    def by_target(self) -> list[tuple[str, Floats]]:
        """Each id, with its finite rows of time and value."""
        rows = np.column_stack([self.times, self.values])
        is_finite = np.isfinite(self.values)
        if self.targets is None:
            return [("", rows[is_finite])]
        names = np.unique(self.targets[is_finite])
        return [(f"{name:.15g}", rows[is_finite & (self.targets == name)]) for name in names]


def is_steered(sensor: Sensor) -> bool:
    return isinstance(sensor, Odometer) and sensor.wheelbase_m is not None


def is_users_own(sensor: Sensor) -> bool:
    """Not if its readings hold arrays, which could be too large to keep."""
    reading = sensor.gives
    is_small = all(field.type in _SMALL_TYPES for field in dataclasses.fields(reading))
    return issubclass(reading, kinds.Measurement) or (is_small and reading not in READING_FORMATS)


def has_series(sensor: Sensor) -> bool:
    is_built_in = isinstance(sensor, kinds.Gnss | kinds.BeaconSensor | kinds.Magnetometer)
    return is_built_in or is_steered(sensor) or is_users_own(sensor)


def series_of(sensor: Sensor, readings: Sequence[Any]) -> list[Series]:
    """For a sensor that `has_series`. Those that have no finite value are left out."""
    if not readings:
        return []
    times = np.array([reading.time for reading in readings])
    if isinstance(sensor, kinds.Gnss):
        levels = [fix.is_usable * (1 + min(fix.status, GBAS_FIX)) for fix in readings]
        accuracies = [fix.accuracy if fix.is_usable else math.nan for fix in readings]
        found = [
            Series("status", times, np.array(levels, dtype=float), levels=FIX_STATUSES),
            Series("stated accuracy, m", times, np.array(accuracies)),
        ]
    elif isinstance(sensor, kinds.BeaconSensor):
        times = np.repeat(times, [len(heard.ids) for heard in readings])
        ranges = np.concatenate([heard.ranges for heard in readings])
        ids = np.concatenate([heard.ids for heard in readings]).astype(float)
        found = [Series("range, m", times, ranges, ids)]
    elif isinstance(sensor, kinds.Magnetometer):
        fields = field_shares(readings)
        found = [
            Series("field's bearing, deg", times, np.degrees(np.arctan2(*fields.T[1::-1]))),
            Series("strength over its median", times, np.linalg.norm(fields, axis=1)),
        ]
    elif isinstance(sensor, Odometer):
        speeds = [step.motion.x / (step.duration or math.nan) for step in readings]
        angles = [steering_angle(sensor, step) for step in readings]
        found = [
            Series("speed, m/s", times, np.array(speeds)),
            Series("steering, deg", times, np.degrees(angles)),
        ]
    else:
        found = _columns(times, readings)
    return [series for series in found if np.isfinite(series.values).any()]


def steering_angle(odometer: Odometer, step: Odometry) -> float:
    """That of the bicycle which makes this step. It is NaN at rest."""
    travel = step.motion.travel()
    if not abs(travel.forward) > _LEAST_TRAVEL_M:
        return math.nan
    return math.atan((odometer.wheelbase_m or math.nan) * travel.turn / travel.forward)


def field_shares(readings: Sequence[Reading]) -> Floats:
    """(n, 3) each field over their median strength; NaN for one that is zero or not finite."""
    samples = [one.field for one in readings if isinstance(one, kinds.MagneticField)]
    fields = np.reshape(samples, (-1, 3))
    fields = np.where(np.abs(fields) < ENDLESS, fields, math.nan)
    is_sound = (strengths := np.linalg.norm(fields, axis=1)) > 0
    usual = np.median(strengths[is_sound]) if is_sound.any() else 1.0
    return np.where(is_sound[:, None], fields / usual, math.nan)


def usable_fixes(readings: Sequence[Reading]) -> Floats:
    """(n, 2) latitude and longitude in degrees."""
    fixes = (fix for fix in readings if isinstance(fix, kinds.Fix) and fix.is_usable)
    return np.reshape([(fix.latitude_deg, fix.longitude_deg) for fix in fixes], (-1, 2))


def east_and_north(degrees: Floats, origin: Floats) -> Floats:
    """(n, 2) metres from `origin`, which is one such row."""
    latitude, longitude = origin.tolist()
    return Datum(latitude_deg=latitude, longitude_deg=longitude).to_points(degrees)


def _columns(times: Floats, readings: Sequence[Any]) -> list[Series]:
    """Each field of a user's reading that is a number, by the id among them if there is one."""
    names = [field.name for field in dataclasses.fields(readings[0]) if field.name != "time"]
    columns = {
        name: np.array([float(v) if isinstance(v, Real) else math.nan for v in values])
        for name in names
        if (values := [getattr(reading, name, None) for reading in readings])
    }
    ids = [name for name in names if name.rpartition("_")[2] == "id"]
    shown = getattr(readings[0], "measures", None) or [name for name in names if name not in ids]
    targets = columns[ids[0]] if ids and np.isfinite(columns[ids[0]]).all() else None
    found = [Series(name, times, columns[name], targets) for name in shown if name in columns]
    return [series for series in found if np.isfinite(series.values).any()][:_MOST_COLUMNS]
