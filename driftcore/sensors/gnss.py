"""A satellite receiver's fixes."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Literal

from numpy.typing import ArrayLike

from driftcore.arrays import Floats
from driftcore.errors import log
from driftcore.geometry.geodesy import Datum
from driftcore.sensors.base import Reading, ReadingCheck, Sensor
from driftcore.sensors.coordinates import HEMISPHERES, LATITUDE, LONGITUDE, in_degrees
from driftcore.sensors.kind import Column, Layout, ReadingFormat, SensorKind, TableForm
from driftcore.sensors.quantities import LENGTH
from driftcore.settings import NonNegative, Positive

NO_FIX, FIX, SBAS_FIX, GBAS_FIX = -1, 0, 1, 2
"""The values of a fix's status, as in ROS's sensor_msgs/NavSatStatus."""
_STATUS_BY_QUALITY = {1: FIX, 2: SBAS_FIX, 3: FIX, 4: GBAS_FIX, 5: GBAS_FIX, 9: SBAS_FIX}
"""By the quality indicator of NMEA's GGA sentence, of which 4 and 5 are RTK."""
_INHABITED_DEG = -60.0, 72.0
"""The latitudes between which nearly all people live."""


@dataclass(frozen=True, slots=True, eq=False)
class Fix(Reading):
    """A GNSS fix: the position of the antenna in WGS 84."""

    latitude_deg: float
    """The latitude, which is positive to the north."""
    longitude_deg: float
    """The longitude, which is positive to the east."""
    altitude: float = math.nan
    """The altitude in metres, or NaN."""
    accuracy: float = math.nan
    """The standard deviation in metres that the receiver states for each horizontal axis, or
    NaN."""
    status: int = FIX
    """As in ROS's `NavSatStatus`: -1 is no fix, 0 a fix, 1 SBAS, and 2 GBAS or RTK."""

    label: ClassVar[str] = "GNSS fixes"
    is_frame: ClassVar[bool] = False

    @property
    def is_usable(self) -> bool:
        """False if the receiver has no lock, or if the fix is at 0, 0 or is not on Earth."""
        latitude, longitude = abs(self.latitude_deg), abs(self.longitude_deg)
        is_on_earth = latitude <= 90 and longitude <= 180
        return self.status >= FIX and is_on_earth and max(latitude, longitude) > 1e-4


class Gnss(Sensor):
    """A satellite receiver. Its `mount` is the position of the antenna (the lever arm).

    The error of each axis is white noise plus a first-order Gauss-Markov drift. Where a fix states
    its accuracy, both are scaled to add up to that accuracy.
    """

    emits: ClassVar[type[Reading]] = Fix
    kind: Literal["gnss"] = "gnss"

    datum: Datum | None = None
    """The place on Earth of the map's origin. Without it, the origin is at the first fix."""
    sigma_m: Positive = 0.5
    """The standard deviation of the white noise of each axis."""
    drift_sigma_m: NonNegative = 2.5
    """The standard deviation of the slow drift of each axis."""
    drift_s: Positive = 100.0
    """The time constant of the drift."""

    def reading_check(self, name: str) -> ReadingCheck:
        return _FixCheck(name)


def status_of_quality(quality: float) -> int:
    """From NMEA's quality indicator. What is dead-reckoned or typed in is no fix."""
    return _STATUS_BY_QUALITY.get(int(quality), NO_FIX) if math.isfinite(quality) else NO_FIX


class _FixCheck(ReadingCheck):
    """Counts the fixes that are of no use, and warns once of a place that suggests a swap."""

    def __init__(self, name: str) -> None:
        self._name, self._fixes, self._has_warned = name, 0, False
        self._faults: Counter[str] = Counter()

    def observe(self, fix: Fix) -> None:
        self._fixes += 1
        latitude, longitude = fix.latitude_deg, fix.longitude_deg
        if fix.status < FIX or math.isnan(latitude + longitude):
            self._faults["had no lock"] += 1
            return
        if not fix.is_usable:
            is_zero = abs(latitude) + abs(longitude) < 1
            self._faults["were at 0, 0" if is_zero else "were not on Earth"] += 1
        south, north = _INHABITED_DEG
        if not (self._has_warned or south < latitude < north) and south < longitude < north:
            self._has_warned = True
            place = "past the pole" if abs(latitude) > 90 else "near a pole"
            log.warning(
                f"{self._name!r} is at latitude {latitude:.4f}, longitude {longitude:.4f}, "
                f"{place}; if latitude and longitude are swapped, swap them back"
            )

    def notes(self) -> list[str]:
        return [
            f"{count} of {self._fixes} fixes of {self._name!r} {fault}, and are not used"
            for fault, count in self._faults.items()
        ]


def _fix(time: float, sensor: str, numbers: Floats) -> Fix:
    """An accuracy of zero is not given, and nor is an empty status."""
    latitude, longitude, altitude, accuracy, status = numbers.tolist()
    accuracy = accuracy if 0 < accuracy < math.inf else math.nan
    status = math.floor(status) if abs(status) < 128 else FIX
    return Fix(time, sensor, latitude, longitude, altitude, accuracy, status)


def _fix_of_table(sensor: str, time: float, numbers: Floats) -> Fix:
    """Tables also give the status as NMEA's quality, or as the dimensions of the solution.

    They may give the hemispheres apart from the angles.
    """
    own, (quality, dimensions, *signs) = numbers[:-4].copy(), numbers[-4:].tolist()
    own[:2] = [
        -abs(angle) if sign < 0 else angle for angle, sign in zip(own[:2], signs, strict=True)
    ]
    if dimensions < 2 or own[-1] < FIX:
        own[-1] = NO_FIX
    elif not math.isnan(quality):
        own[-1] = status_of_quality(quality)
    return _fix(time, sensor, own)


def _quantities(fix: Fix, sensor: Gnss) -> dict[str, ArrayLike]:
    if not fix.is_usable:
        return {"status": fix.status}
    place = {"latitude deg": fix.latitude_deg, "longitude deg": fix.longitude_deg}
    return {**place, "altitude m": fix.altitude, "accuracy m": fix.accuracy, "status": fix.status}


_LOCKED, _UNLOCKED = (
    r"a|true|yes|ok|valid|(status.)?fix|[23]d(.?fix)?",
    r"v|false|no|invalid|(status.)?no.?fix",
)
_OF = "(gps|gnss|fix|field)?"
_LAYOUT = Layout(
    (
        LATITUDE,
        LONGITUDE,
        Column("altitude", LENGTH, f"{_OF}(alt(itude)?|ele(vation)?|height)", math.nan),
        Column("accuracy", LENGTH, f"{_OF}((h|horizontal)?accuracy|hacc|eph|sigma)", math.nan),
        Column(
            "status",
            headers=f"{_OF}(status)?status",
            default=FIX,
            words=((_LOCKED, FIX), (_UNLOCKED, NO_FIX)),
        ),
    ),
    lambda fix: (fix.latitude_deg, fix.longitude_deg, fix.altitude, fix.accuracy, fix.status),
    lambda time, sensor, rows: _fix(time, sensor, rows[0]),
)
_TABLE = TableForm(
    (
        *_LAYOUT.columns,
        Column(
            "fix_quality",
            headers=f"{_OF}(qual(ity)?|valid|lock)|hasfix",
            default=math.nan,
            words=((_LOCKED, 1), (_UNLOCKED, 0)),
        ),
        Column(
            "fix_type",
            headers="(gps|gnss)?fix(type|mode)",
            default=math.nan,
            words=((_LOCKED, 3), (_UNLOCKED, 0)),
        ),
        *HEMISPHERES,
    ),
    lambda sensor: partial(_fix_of_table, sensor),
    lambda sample: {"kind": "gnss"},
    longest_period_s=40.0,  # Trackers log a fix as seldom as every 30 s.
    vet=in_degrees,
)
_FORMAT = ReadingFormat(Fix, _LAYOUT, (_TABLE,), quantities=_quantities, is_intermittent=True)
KIND = SensorKind(Gnss, (_FORMAT,))
