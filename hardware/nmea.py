"""NMEA 0183: a receiver's GGA, RMC, GLL, GST and ZDA sentences, joined into one fix an epoch."""

import contextlib
import functools
import math
import operator
import re
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime

from driftcore.interfaces.source import Channel
from driftcore.sensors import Fix
from driftcore.sensors.gnss import FIX, GBAS_FIX, NO_FIX, SBAS_FIX, status_of_quality

DAY_S = 86_400.0
SENTENCE = re.compile(r"\$([A-OQ-Z][A-Z]([A-Z]{3}),[ -#%-)+-~]*)(?:\*([0-9A-Fa-f]{0,2}))?")
"""Its body, its type and its checksum. A talker that begins with P is a maker's own."""
POSITIONS = frozenset({"GGA", "RMC", "GLL"})
_LEAST_FIELDS = {"GGA": 12, "RMC": 10, "GLL": 7, "GST": 8, "ZDA": 5}
"""By type, the fields up to the last that is read, with the sentence's name."""
_STATUS_BY_MODE = {"": FIX, "A": FIX, "P": FIX, "D": SBAS_FIX, "R": GBAS_FIX, "F": GBAS_FIX}
"""By the mode indicator. The other modes are dead reckoning, manual input and no fix."""
_CLOCK = re.compile(r"([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d*)?)")
_ANGLE = re.compile(r"(\d{0,3})([0-5]\d(?:\.\d*)?)")
_ACCURACY_HOLDS_S = 2.0
"""GST often comes once a second among faster fixes, so its figure is chosen to hold this long."""


@dataclass
class Epoch:
    """What the sentences with one time of day say."""

    clock: float
    """Seconds since midnight, in UTC."""
    midnight: float | None = None
    """When that was, in seconds since 1970, if a sentence gives the date."""
    place: tuple[float, float] = math.nan, math.nan
    altitude: float = math.nan
    accuracy: float = math.nan
    status: int = NO_FIX
    types: set[str] = field(default_factory=set)

    def fix(self, time: float, sensor: str) -> Fix:
        return Fix(time, sensor, *self.place, self.altitude, self.accuracy, self.status)

    def time_near(self, other: float) -> float:
        """The time with its time of day that is nearest to `other`."""
        return self.clock + DAY_S * round((other - self.clock) / DAY_S)


class Epochs:
    """Joins sentences into epochs. Of one epoch's positions GGA's counts, since it says most."""

    def __init__(self) -> None:
        self.current: Epoch | None = None
        self.counts: Counter[str] = Counter()
        """The intact sentences, by talker and type."""
        self.damaged = 0
        self.untimed: Counter[str] = Counter()
        """By type, the sentences of a receiver that does not know the time yet."""
        self._has_checksums = False
        self._accuracy = math.nan, math.nan  # These are the latest sigma, and its time of day.

    def feed(self, line: str) -> list[Epoch]:
        """The epochs with a position's sentence that `line` ends. Other text is passed over."""
        ended = []
        for match in SENTENCE.finditer(line):
            before = self.current
            try:
                self._take(*match.groups())
            except ValueError:
                self.damaged += 1
            if before and before is not self.current and before.types & POSITIONS:
                ended.append(before)
        return ended

    def channels(self, sensor: str) -> list[Channel]:
        return [
            Channel(f"${name}", "NMEA sentence", n, sensor if name[2:] in _LEAST_FIELDS else None)
            for name, n in sorted(self.counts.items())
        ]

    def _take(self, body: str, kind: str, checksum: str | None) -> None:
        # A checksum is optional, but among sentences that have one, one without was cut short.
        if checksum is not None or self._has_checksums:
            if (checksum or "").upper() != f"{functools.reduce(operator.xor, body.encode()):02X}":
                raise ValueError("has a wrong checksum")
            self._has_checksums = True
        fields = body.strip().split(",")
        if len(fields) < _LEAST_FIELDS.get(kind, 0):
            raise ValueError("is cut short")
        if kind in _LEAST_FIELDS:
            if clock := fields[5 if kind == "GLL" else 1]:
                self._add(self._epoch_at(_seconds(clock)), kind, fields)
            else:
                self.untimed[kind] += 1
        self.counts[fields[0]] += 1

    def _epoch_at(self, clock: float) -> Epoch:
        if self.current is None or self.current.clock != clock:
            sigma, then = self._accuracy
            holds = (clock - then) % DAY_S < _ACCURACY_HOLDS_S
            self.current = Epoch(clock, accuracy=sigma if holds else math.nan)
        return self.current

    def _add(self, epoch: Epoch, kind: str, fields: list[str]) -> None:
        if kind == "GST":
            epoch.accuracy = math.hypot(*map(_number, fields[6:8])) / math.sqrt(2) or math.nan
            self._accuracy = epoch.accuracy, epoch.clock
        elif kind == "ZDA":
            epoch.midnight = _midnight("".join(fields[2:5]), "%d%m%Y") or epoch.midnight
        elif kind == "GGA":
            _place(epoch, fields[2:6], status_of_quality(_number(fields[6])))
            # NavSatFix has the height above the ellipsoid, and GGA that above the geoid.
            epoch.altitude = _number(fields[9]) + _number(fields[11] or "0")
        else:
            first, validity, mode = (3, 2, 12) if kind == "RMC" else (1, 6, 7)
            status = _STATUS_BY_MODE.get("".join(fields[mode : mode + 1]), NO_FIX)
            if "GGA" not in epoch.types:
                is_valid = fields[validity] == "A"
                _place(epoch, fields[first : first + 4], status if is_valid else NO_FIX)
            if kind == "RMC":
                epoch.midnight = epoch.midnight or _midnight(fields[9], "%d%m%y")
        epoch.types.add(kind)


def _place(epoch: Epoch, fields: list[str], status: int) -> None:
    latitude, north, longitude, east = fields
    if latitude and longitude and north and east:
        epoch.place = _degrees(latitude, north, ("N", "S")), _degrees(longitude, east, ("E", "W"))
        epoch.status = status
    else:
        epoch.place, epoch.status = (math.nan, math.nan), NO_FIX


def _degrees(text: str, side: str, sides: tuple[str, str]) -> float:
    """From degrees and minutes, as dddmm.mmmm."""
    if not (parts := _ANGLE.fullmatch(text)):
        raise ValueError("is not an angle")
    return (int(parts[1] or 0) + float(parts[2]) / 60) * (1, -1)[sides.index(side)]


def _seconds(text: str) -> float:
    if not (parts := _CLOCK.fullmatch(text)):
        raise ValueError("is not a time of day")
    return 3600 * int(parts[1]) + 60 * int(parts[2]) + float(parts[3])


def _number(text: str) -> float:
    return float(text) if text else math.nan


@functools.lru_cache(4)
def _midnight(date: str, form: str) -> float | None:
    with contextlib.suppress(ValueError):
        return datetime.strptime(date, form).replace(tzinfo=UTC).timestamp()
    return None
