"""Which column of a table holds what, and in which unit."""

import math
import re
from typing import NamedTuple

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from driftcore.arrays import Floats
from driftcore.errors import InputError, log, unknown
from driftcore.io.tables import ENDLESS, Table
from driftcore.sensors import GRAVITY
from driftcore.settings import Count, Real, Settings

_DEG = math.pi / 180
_FASTEST_TURN = 9.0  # rad/s, of a wheeled robot
# By quantity, its units as they are once spaces, carets and plurals are gone.
_UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60},
    "length": {"m": 1, "cm": 1e-2, "mm": 1e-3, "in": 0.0254, "ft": 0.3048},
    "angle": {"rad": 1, "deg": _DEG, "mrad": 1e-3},
    "speed": {"m/s": 1, "cm/s": 1e-2, "mm/s": 1e-3, "km/h": 1 / 3.6},
    "rate": {"rad/s": 1, "deg/s": _DEG, "mdeg/s": _DEG / 1e3, "rpm": 6 * _DEG},
    "force": {"m/s2": 1, "g": GRAVITY, "mg": GRAVITY / 1e3},
    "number": {"px": 1, "px2": 1, "": 1},
}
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
    ("_?(per|p)_?s", "/s"),
    ("_s", "/s"),
    ("/?s-1$", "/s"),
    ("/?s-2$|/s/s$|/ss$|(?<=^m)s2$", "/s2"),
    ("(?<=rad|deg)s$", "/s"),
)
_UNIT_IN_BRACKETS = re.compile(r"[\[(]([^\])]*)[\])]")
_UNIT_AT_END = re.compile(
    r"[\s_/]([mcn]?m|[muµn]?s|sec|seconds|m?g|px|m?dps|rpm|mps2?|ms2|"
    r"(rad|deg|degrees|[cm]?m)([_/ ]?(per_)?s(\^?2)?)?)$"
)

_TRUE = "(vicon|mocap|optitrack|truth|true|gt|groundtruth|reference|ref)"
_GYRO = "gyro(scope)?|gyr|angularvel(ocity)?|angvel|angularrate|rotationrate|omega|rate"
_ACCEL = "acc|accel|acceleration|accelerometer"


class _Role(NamedTuple):
    quantity: str
    headers: str
    """A pattern for the whole header, without its unit and all but its letters and digits."""


ROLES = {
    "time": _Role(
        "time",
        ".*headerstamp|.*stampsecs?|(unix|epoch|elapsed|date)?(time(stamp)?|stamp|t|ts)([mun]?s|sec)?"
        "|sec(ond)?s?(elapsed)?|millis(econds)?|micros(econds)?|nanos(econds)?|date|elapsed",
    ),
    "nanoseconds": _Role("number", "(.*stamp)?(nsecs?|nanosec)"),  # as ROS splits a stamp
    **{
        f"gyro_{a}": _Role("rate", f".*({_GYRO}){a}|(imu)?[gw]{a}|wrss{a}|{a}({_GYRO})")
        for a in "xyz"
    },
    **{
        f"accel_{a}": _Role("force", f"(?!.*ang).*({_ACCEL}){a}|(imu)?a{a}|arss{a}|{a}({_ACCEL})")
        for a in "xyz"
    },
    **{a: _Role("length", f"(odom(etry)?)?(pos(e|ition)?)?{a}|{a}odom") for a in "xy"},
    "yaw": _Role("angle", "(odom(etry)?)?(pose)?(yaw|theta|th|psi|heading)"),
    "forward": _Role(
        "speed", "v|vx|speed|vel(ocity)?|(forward|lin(ear)?)(speed|vel(ocity)?)?|.*linearx"
    ),
    "left": _Role("speed", "vy|(sideways|lateral)(speed|vel(ocity)?)?|.*lineary"),
    "turn": _Role(
        "rate", "w|wz|omega|turn(rate)?|yawrate|ang(ular)?(speed|vel(ocity)?)?|.*angularz"
    ),
    "range": _Role("length", "r|rho|range|dist(ance)?"),
    "bearing": _Role("angle", "b|phi|theta|bearing|angle|azimuth"),
    "id": _Role("number", "id|(landmark|tag|marker|beacon)(id)?|barcode"),
    "u": _Role("number", "u|px|cx|col(umn)?|(blob|pixel|cent(er|re|roid))x|x"),
    "v": _Role("number", "v|py|cy|row|(blob|pixel|cent(er|re|roid))y|y"),
    "area": _Role("number", "(blob)?(area|size)"),
    "heading": _Role("angle", "heading|compass(heading|yaw)?"),
    "sensor": _Role("number", "sensor|camera|cam"),
    **{f"true_{a}": _Role("length", f"{_TRUE}(position|pos|p)?{a}|{a}{_TRUE}") for a in "xyz"},
    **{f"true_q{a}": _Role("number", f"{_TRUE}(orientation|quat(ernion)?|q){a}") for a in "xyzw"},
    "true_yaw": _Role("angle", f"{_TRUE}(yaw|theta|heading)|(yaw|theta){_TRUE}"),
}


class TableOptions(Settings):
    columns: dict[str, Count | str] = Field(default_factory=dict)
    """By role, the column's header, or its number from 1."""
    units: dict[str, Real | str] = Field(default_factory=dict)
    """By role, or `gyro` or `accel` for all three: a unit, or the factor that gives SI."""

    @field_validator("columns", "units")
    @classmethod
    def _check_roles(cls, keys: dict[str, object], info: ValidationInfo) -> dict[str, object]:
        groups = ("gyro", "accel") if info.field_name == "units" else ()
        for role in keys.keys() - {*ROLES, *groups}:
            raise ValueError(unknown("role", role, [*groups, *ROLES]))
        return keys


class Columns:
    """Each column serves one role, and the first to be taken has it."""

    def __init__(self, table: Table, options: TableOptions, key: str) -> None:
        self.table, self._options, self._key = table, options, key
        self.headers = table.layout.names
        self.uses: dict[int, str] = {}
        self._declared = {role: self._place(role, at) for role, at in options.columns.items()}

    def has(self, *roles: str) -> bool:
        return all(self._find(role) is not None for role in roles)

    def place(self, role: str) -> int:
        column = self._find(role)
        assert column is not None
        if column not in self.uses and role != "time" and len(rivals := self._fitting(role)) > 1:
            log.warning(
                f"{self.table.path}: took {self.headers[column]!r} for {role}; to choose, "
                f"--set {self._key}.columns.{role}={rivals[1] + 1}"
            )
        self.uses[column] = role
        return column

    def take(self, role: str, otherwise: float = math.nan) -> Floats:
        """In SI units; `otherwise` throughout if there is no such column."""
        if not self.has(role):
            return np.full(len(self.table), otherwise)
        column = self.place(role)
        values = self.table.stamps(column) if role == "time" else self.table.numbers(column)
        values = np.where(np.abs(values) < ENDLESS, values, np.nan)
        factor = self._stated_factor(role, column) or self._evident_factor(role, values)
        return values / round(1 / factor) if factor in (1e-3, 1e-6, 1e-9) else values * factor

    def states_unit(self, role: str) -> bool:
        column = self._find(role)
        return column is not None and self._stated_factor(role, column) is not None

    def _find(self, role: str) -> int | None:
        return next(iter(self._fitting(role)), None)

    def _fitting(self, role: str) -> list[int]:
        if role in self._declared:
            return [self._declared[role]]
        fitting = [
            column
            for column, header in enumerate(self.headers)
            if self.uses.get(column, role) == role
            and column not in self._declared.values()
            and re.fullmatch(ROLES[role].headers, _split(header)[0])
        ]
        if role == "time":  # a sensor's own stamp, rather than the logger's; a time, not a day
            fitting.sort(key=lambda c: ("header" not in self.headers[c], self.headers[c] == "date"))
        return fitting

    def _place(self, role: str, at: int | str) -> int:
        where = f"{self.table.path}: {self._key}.columns.{role}"
        if isinstance(at, int):
            if at > len(self.headers):
                raise InputError(f"{where}: there are only {len(self.headers)} columns")
            return at - 1
        for spelling in _whole, _split:  # as it is written; or else without its unit
            for column, header in enumerate(self.headers):
                if spelling(header)[0] == spelling(at)[0]:
                    return column
        raise InputError(f"{where}: {unknown('column', at, filter(None, self.headers))}")

    def _stated_factor(self, role: str, column: int) -> float | None:
        units, stated = _UNITS[ROLES[role].quantity], self._options.units
        name, in_header = _split(self.headers[column])
        if role == "time" and (prefix := re.search("^(milli|micro|nano)|(?<=.)([mun])s$", name)):
            in_header = in_header or (prefix[1] or prefix[2]) + "s"
        unit = stated.get(role, stated.get(role.partition("_")[0], in_header))
        if not isinstance(unit, str):
            return unit
        if not unit.strip("- ") or ROLES[role].quantity == "number":
            return None
        plain = _plain_unit(unit)
        plain = "m/s" if plain == "ms" and ROLES[role].quantity == "speed" else plain
        if plain not in units:
            raise InputError(
                f"{self.table.path}: {self.headers[column] or role!r} is in {unit!r}; set "
                f"{self._key}.units.{role} to one of {', '.join(units)}, or to a factor"
            )
        return units[plain]

    def _evident_factor(self, role: str, values: Floats) -> float:
        """SI, unless the numbers rule that out."""
        finite = np.abs(values[np.isfinite(values)])
        if role == "time" and len(finite):  # since 1970, in some unit
            digits = math.log10(max(float(np.median(finite)), 1))
            return next((10.0**-p for p in (3, 6, 9) if 9 + p <= digits < 9.6 + p), 1.0)
        if ROLES[role].quantity != "angle" or finite.max(initial=0) <= 7:
            return 1.0
        is_degrees = True
        if "yaw" in role:  # which may well add up over many turns
            with np.errstate(all="ignore"):
                rates = np.abs(np.diff(values) / np.diff(self.take("time")))
            is_degrees = len(finite) == 1 or bool(np.any(rates[np.isfinite(rates)] > _FASTEST_TURN))
        log.warning(
            f"{self.table.path}: the {role} reaches {finite.max():.0f}, and is read as "
            f"{'degrees' if is_degrees else 'radians'}; give its unit in its header or in "
            f"{self._key}.units.{role}"
        )
        return _DEG if is_degrees else 1.0


def _whole(header: str) -> tuple[str, str]:
    return "".join(header.lower().split()), ""


def _split(header: str) -> tuple[str, str]:
    """The letters and digits of its name, and its unit."""
    header = header.lower().strip()
    if bracketed := _UNIT_IN_BRACKETS.search(header):
        name, unit = _UNIT_IN_BRACKETS.sub("", header), bracketed[1]
    elif ending := _UNIT_AT_END.search(header):
        name, unit = header[: ending.start()], ending[1]
    else:
        name, unit = header, ""
    return re.sub(r"[\W_]", "", name), unit


def _plain_unit(unit: str) -> str:
    unit = re.sub(r"(?<=\w) (?=s\^?2?$)", "/", unit.lower().strip())
    for spelling, plain in _SPELLINGS:
        unit = re.sub(spelling, plain, unit)
    return unit
