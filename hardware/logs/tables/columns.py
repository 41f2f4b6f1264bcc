"""Matches a table's headers to the roles that sensor kinds declare, and converts their units."""

import math
import re

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from driftcore.arrays import Floats
from driftcore.errors import InputError, log, unknown
from driftcore.io.tables import ENDLESS, Table
from driftcore.sensors import Reading
from driftcore.sensors.kind import Column, TableForm
from driftcore.sensors.quantities import (
    ANGLE,
    DURATION,
    LENGTH,
    NUMBER,
    SPEED,
)
from driftcore.sensors.registry import READING_FORMATS
from driftcore.settings import Count, Real, Settings

_FASTEST_TURN = 9.0
"""A yaw that changes faster than this, in rad/s, is read as degrees. It is chosen."""
_FEW_EMPTY = 0.02
"""A column of stamps may lack this share, from damaged rows. It is chosen."""
DERIVED = re.compile(r"filtered|fused|ekf|slam|estimat|amcl|cmd|command")
"""In the name of a column or a file, these say that it is not a sensor's own."""
_SPELLINGS = (
    (r"[\s^*·]", ""),
    ("²", "2"),
    ("[µμ]|micro", "u"),
    ("milli", "m"),
    ("nano", "n"),
    ("centi", "c"),
    ("°|degrees?", "deg"),
    ("radians?", "rad"),
    ("met(er|re)s?", "m"),
    ("pixels?", "px"),
    ("sec(ond)?s?", "s"),
    ("dps", "deg/s"),
    ("tesla", "t"),
    ("gauss", "g"),
    ("^kmh$", "km/h"),
    ("_?(per|p)_?s", "/s"),
    ("_s", "/s"),
    ("/?s-1$", "/s"),
    ("/?s-2$|/s/s$|/ss$|(?<=^m)s2$", "/s2"),
    ("(?<=rad|deg)s$", "/s"),
)
_UNIT_IN_BRACKETS = re.compile(r"[\[(]([^\])]*)[\])]")
_UNIT_AT_END = re.compile(
    r"[\s_/]([mcn]?m|[muµn]?s|sec|seconds|m?g|px|m?dps|rpm|mps2?|ms2|kmh|[km]ph|[muµn]t|m?gauss|"
    r"(rad|deg|degrees|[cm]?m)([_/ ]?(per_)?s(\^?2)?)?)$"
)

TIME = Column(
    "time",
    DURATION,
    ".*headerstamp|.*stampsecs?|(unix|epoch|elapsed|date)?(time(stamp)?|stamp|t|ts)([mun]?s|sec)?"
    "|sec(ond)?s?(elapsed)?|millis(econds)?|micros(econds)?|nanos(econds)?|date|elapsed",
)
NANOSECONDS = Column("nanoseconds", NUMBER, "(.*stamp)?(nsecs?|nanosec)")
"""The second part of a stamp, as ROS splits it."""
SENSOR = Column("sensor", NUMBER, "sensor|camera|cam")
_TRUE = "(vicon|mocap|optitrack|truth|true|gt|groundtruth|reference|ref)"
_MESSAGE = "(odom|state)?(pose)*"
TRUE_POSITION = tuple(
    Column(f"true_{a}", LENGTH, f"{_TRUE}{_MESSAGE}(position|pos|p)?{a}|{a}{_TRUE}") for a in "xyz"
)
TRUE_QUATERNION = tuple(
    Column(f"true_q{a}", NUMBER, f"{_TRUE}{_MESSAGE}(orientation|quat(ernion)?|q){a}")
    for a in "xyzw"
)
TRUE_YAW = Column("true_yaw", ANGLE, f"{_TRUE}(yaw|theta|heading)|(yaw|theta){_TRUE}")


def table_forms() -> list[tuple[type[Reading], TableForm]]:
    """Every form of table that a sensor kind declares, in the registry's order."""
    return [(f.reading, form) for f in READING_FORMATS.values() for form in f.tables]


class TableOptions(Settings):
    columns: dict[str, Count | str] = Field(default_factory=dict)
    """The column for each role that the headers do not make clear, by its header or by its number
    from 1: `{ time = 1, heading = "Kurs" }`."""
    units: dict[str, Real | str] = Field(default_factory=dict)
    """The unit for each role, or the factor that gives SI units: `{ time = "ms", gyro = "deg/s",
    heading = -0.0174533 }`. `gyro` and `accel` stand for all three axes."""

    @field_validator("columns", "units")
    @classmethod
    def _check_roles(cls, keys: dict[str, object], info: ValidationInfo) -> dict[str, object]:
        own = [column.name for _, form in table_forms() for column in form.columns]
        groups = [name.partition("_")[0] for name in own if "_" in name]
        common = SENSOR, *TRUE_POSITION, *TRUE_QUATERNION, TRUE_YAW
        roles = [TIME.name, NANOSECONDS.name, *own, *(column.name for column in common)]
        known = dict.fromkeys(groups + roles if info.field_name == "units" else roles)
        for role in keys.keys() - known:
            raise ValueError(unknown("role", role, known))
        return keys


class NoSuchColumnError(InputError):
    """A table lacks the header that `columns` gives for a role."""

    def __init__(self, message: str, role: str = "") -> None:
        super().__init__(message)
        self.role = role


class Columns:
    """Each column serves one role, and the first to be taken has it."""

    def __init__(self, table: Table, options: TableOptions, key: str) -> None:
        self.table, self._options, self.key = table, options, key
        self.headers = table.layout.names_with(lambda header: _fits(TIME, header))
        self.uses: dict[int, str] = {}
        self._declared = {role: self._place(role, at) for role, at in options.columns.items()}

    def has(self, *roles: Column) -> bool:
        return all(self._find(role) is not None for role in roles)

    def is_at(self, role: Column, place: int) -> bool:
        return self._find(role) == place

    def is_declared(self, role: Column) -> bool:
        return role.name in self._declared

    def is_taken(self, role: Column) -> bool:
        return self._find(role) in self.uses

    def place(self, role: Column) -> int:
        column = self._find(role)
        assert column is not None
        if column not in self.uses and role is not TIME and len(rivals := self._fitting(role)) > 1:
            log.warning(
                f"{self.table.path}: took {self.headers[column]!r} for {role.name}; to choose, "
                f"--set {self.key}.columns.{role.name}={rivals[1] + 1}"
            )
        self.uses[column] = role.name
        return column

    def take(self, role: Column, otherwise: float = math.nan) -> Floats:
        """In SI units; `otherwise` throughout if there is no such column."""
        if not self.has(role):
            return np.full(len(self.table), otherwise)
        column = self.place(role)
        if role.words and column in self.table.texts:
            return self._meanings(role, column)
        values = self.table.stamps(column) if role is TIME else self.table.numbers(column)
        values = np.where(np.abs(values) < ENDLESS, values, np.nan)
        factor = self._stated_factor(role, column) or self._evident_factor(role, values)
        return values / round(1 / factor) if factor in (1e-3, 1e-6, 1e-9) else values * factor

    def states_unit(self, role: Column) -> bool:
        column = self._find(role)
        return column is not None and self._stated_factor(role, column) is not None

    def header(self, role: Column) -> str:
        """As it is typed to name the column in `columns`."""
        column = self._find(role)
        assert column is not None
        return split_header(self.headers[column])[0] or str(column + 1)

    def _meanings(self, role: Column, column: int) -> Floats:
        cells, rows, places = np.unique(self.table.words(column), True, True)
        meanings = []
        for cell, line in zip(cells.tolist(), self.table.lines[rows].tolist(), strict=True):
            known = [value for word, value in role.words if re.fullmatch(word, cell, re.I)]
            meanings.append(known[0] if known else self.table.layout.value(cell, line))
        return np.array(meanings, dtype=float)[places]

    def _find(self, role: Column) -> int | None:
        return next(iter(self._fitting(role)), None)

    def _fitting(self, role: Column) -> list[int]:
        if role.name in self._declared:
            return [self._declared[role.name]]
        fitting = [
            column
            for column, header in enumerate(self.headers)
            if self.uses.get(column, role.name) == role.name
            and column not in self._declared.values()
            and _fits(role, header)
        ]
        if role is NANOSECONDS:  # Those of a message's stamp go only with its own seconds.
            stamp = self._find(TIME)
            own = stamp is not None and "stamp" in self.headers[stamp]
            return [c for c in fitting if own or "stamp" not in self.headers[c]]
        if len(fitting) > 1:
            fitting.sort(key=self._as_time if role is TIME else self._as_reading)
        return fitting

    def _as_time(self, column: int) -> tuple[bool, ...]:
        """A sensor's own stamp comes before the logger's, and a time before a date.

        But not one that is unset, or that the rows of other topics lack.
        """
        header, stamps = self.headers[column], self.table.values[:, column]
        is_partial = column not in self.table.texts and (
            not np.any(stamps) or np.isnan(stamps).mean() > _FEW_EMPTY
        )
        return bool(is_partial), "header" not in header, header == "date"

    def _as_reading(self, column: int) -> tuple[bool, bool, str]:
        """A sensor's own before an estimate. Fields of one topic stay together, in any order."""
        header = self.headers[column]
        topic = re.match("/[^/]*", header)
        return (
            bool(DERIVED.search(header)),
            bool(topic) and "odom" not in header,
            topic[0] if topic else "",
        )

    def _place(self, role: str, at: int | str) -> int:
        where = f"{self.table.path}: {self.key}.columns.{role}"
        if isinstance(at, int):
            if at > len(self.headers):
                raise InputError(f"{where}: there are only {len(self.headers)} columns")
            return at - 1
        # The header is matched as it is written, and then without its unit.
        for spelling in _whole, split_header:
            for column, header in enumerate(self.headers):
                if spelling(header)[0] == spelling(at)[0]:
                    return column
        raise NoSuchColumnError(
            f"{where}: {unknown('column', at, filter(None, self.headers))}", role
        )

    def _stated_factor(self, role: Column, column: int) -> float | None:
        units, stated = role.quantity.units, self._options.units
        header = self.headers[column]
        in_header = time_unit(header) if role is TIME else split_header(header)[1]
        unit = stated.get(role.name, stated.get(role.name.partition("_")[0], in_header))
        if not isinstance(unit, str):
            return unit
        plain = plain_unit(unit)
        plain = "m/s" if plain == "ms" and role.quantity is SPEED else plain
        if not unit.strip("- ") or (role.quantity.takes_any_unit and plain not in units):
            return None
        if plain not in units:
            raise InputError(
                f"{self.table.path}: {self.headers[column] or role.name!r} is in {unit!r}; set "
                f"{self.key}.units.{role.name} to one of {', '.join(units)}, or to a factor"
            )
        return units[plain]

    def _evident_factor(self, role: Column, values: Floats) -> float:
        """SI, unless the numbers rule that out."""
        finite = np.abs(values[np.isfinite(values)])
        if role is TIME:
            return epoch_factor(finite)
        if role.quantity is not ANGLE or finite.max(initial=0) <= 7:
            return 1.0
        is_degrees = True
        if "yaw" in role.name:  # A yaw may add up over many turns, so its rate decides.
            with np.errstate(all="ignore"):
                rates = np.abs(np.diff(values) / np.diff(self.take(TIME)))
            is_degrees = len(finite) == 1 or bool(np.any(rates[np.isfinite(rates)] > _FASTEST_TURN))
        log.warning(
            f"{self.table.path}: the {role.name} reaches {finite.max():.0f}, and is read as "
            f"{'degrees' if is_degrees else 'radians'}; give its unit in its header or in "
            f"{self.key}.units.{role.name}"
        )
        return ANGLE.units["deg"] if is_degrees else 1.0


def epoch_factor(stamps: Floats) -> float:
    """The factor to seconds. A large time counts from 1970, and its size gives away its unit."""
    finite = stamps[np.isfinite(stamps)]
    digits = math.log10(max(float(np.median(finite)), 1)) if len(finite) else 0
    return next((10.0**-p for p in (3, 6, 9) if 9 + p <= digits < 9.6 + p), 1.0)


def time_unit(header: str) -> str:
    """As `time (ms)`, `millis` and `stampns` state it; else nothing."""
    name, unit = split_header(header)
    prefix = re.search("^(milli|micro|nano)|(?<=.)([mun])s$", name)
    return plain_unit(unit or ((prefix[1] or prefix[2]) + "s" if prefix else ""))


def _fits(role: Column, header: str) -> bool:
    name, unit = split_header(header)
    if re.fullmatch(role.headers or role.name.replace("_", ""), name):
        return True
    is_named = role.headers_with_unit and re.fullmatch(role.headers_with_unit, name)
    return bool(is_named) and plain_unit(unit) in role.quantity.units


def _whole(header: str) -> tuple[str, str]:
    return "".join(header.lower().split()), ""


def split_header(header: str) -> tuple[str, str]:
    """The letters and digits of its name, and its unit."""
    header = header.lower().strip()
    if bracketed := _UNIT_IN_BRACKETS.search(header):
        name, unit = _UNIT_IN_BRACKETS.sub("", header), bracketed[1]
    elif ending := _UNIT_AT_END.search(header):
        name, unit = header[: ending.start()], ending[1]
    else:
        name, unit = header, ""
    return re.sub(r"[\W_]", "", name), unit


def plain_unit(unit: str) -> str:
    unit = re.sub(r"(?<=\w) (?=s\^?2?$)", "/", unit.lower().strip())
    for spelling, plain in _SPELLINGS:
        unit = re.sub(spelling, plain, unit)
    return unit
