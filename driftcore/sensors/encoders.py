"""The raw readings of wheel encoders, on two wheels or on a steered vehicle, and their formats.

Tables, serial lines and `JointState` messages may give the wheels' own motion. Estimators never get
these raw readings: the keys under `rig.odometry` turn them into `Odometry`. If a key is missing,
the error message names it.

In a table, a differential drive has two roles that start with `left_` and `right_`. A steered
vehicle has one that starts with `wheel_`, and the role `steering`, which is an angle to the left.
The role's ending says what is measured:

| ending | meaning | a header for it |
|---|---|---|
| `_travel` | the distance rolled so far | `left`, `distance` |
| `_travel_step` | the distance since the previous row | `delta_left` |
| `_speed` | the speed over the ground | `left speed`, `speed` |
| `_ticks` | the encoder's count so far | `left ticks`, `ticks` |
| `_tick_step` | the ticks since the previous row | `delta left ticks` |
| `_tick_rate` | ticks per second | `left (ticks/s)` |
| `_angle` | the wheel's angle so far | `left (rad)` |
| `_rate` | the wheel's angular velocity | `left_rpm` |

Distances, ticks and angles may be counted from any origin. A header with `d`, `delta`, `diff`,
`inc` or `step` marks the change since the previous row. Numbers that go up and down under a
counter's header are also read as changes, and numbers that hardly change cause a warning. Both
warnings give the keys for the other interpretation.

A speed holds until the next row, for at most 5 s, and so does the steering angle beside it. Beside
a distance, the steering angle belongs to the step that ends in that row. A step that no vehicle can
make, as when a counter is reset, is left out with a warning.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import log
from driftcore.sensors.base import Reading
from driftcore.sensors.kind import (
    Column,
    Layout,
    ReadingFormat,
    SerialForm,
    TableForm,
    TableSample,
)
from driftcore.sensors.quantities import ANGLE, ANGULAR_RATE, DURATION, LENGTH, SPEED, Quantity

LONGEST_HOLD_S = 5.0
"""A velocity holds for at most this long. It is chosen."""


@dataclass(frozen=True, slots=True, eq=False)
class WheelTravel(Reading):
    """How far each wheel rolled in the last `duration` seconds, in the odometer's `wheel_unit`."""

    left: float
    right: float
    duration: float

    label: ClassVar[str] = "wheel travel"
    is_frame: ClassVar[bool] = False

    @property
    def rolled(self) -> tuple[float, ...]:
        return self.left, self.right


@dataclass(frozen=True, slots=True, eq=False)
class SteeredTravel(Reading):
    """How far the measured wheel rolled in the last `duration` seconds, in the `wheel_unit`."""

    distance: float
    steering: float
    """The angle meanwhile of a front wheel on the centre line, in radians to the left."""
    duration: float

    label: ClassVar[str] = "steered travel"
    is_frame: ClassVar[bool] = False

    @property
    def rolled(self) -> tuple[float, ...]:
        return (self.distance,)


Travel = WheelTravel | SteeredTravel


class TravelSteps:
    """Turns one sensor's counters, or its speeds, into the travel between them.

    A speed holds until the next (a zero-order hold), and the steering angle with it.
    """

    def __init__(self, gives: type[Travel], sensor: str, *, are_speeds: bool = False) -> None:
        self._gives, self._sensor, self._are_speeds = gives, sensor, are_speeds
        self._last: tuple[float, float, float] | None = None

    def __call__(self, time: float, numbers: Floats) -> Travel | None:
        """None for numbers that are not finite, or are older than the last."""
        is_steered = self._gives is SteeredTravel
        if len(numbers) != 2:
            meaning = "distance, steering" if is_steered else "left, right"
            raise ValueError(f"has {len(numbers)} values, not {meaning}")
        first, second = numbers.tolist()
        then, last_first, last_second = self._last or (time, first, second)
        if not math.isfinite(first + second) or time < then:
            return None
        self._last = time, first, second
        if self._are_speeds:
            held = min(time - then, LONGEST_HOLD_S)
            first, second = last_first * held, last_second * (1 if is_steered else held)
        else:
            first, second = first - last_first, second - (0 if is_steered else last_second)
        return self._gives(time, self._sensor, first, second, time - then)


class TravelSum:
    """Accumulates one sensor's travel into counters: the inverse of `TravelSteps`."""

    def __init__(self) -> None:
        self._counters = np.zeros(2)

    def __call__(self, travel: Travel) -> list[float]:
        if isinstance(travel, WheelTravel):
            self._counters += np.nan_to_num(travel.rolled)
        else:
            self._counters[:] = self._counters[0] + np.nan_to_num(travel.distance), travel.steering
        return self._counters.tolist()


class _Measure(NamedTuple):
    """One of the things that a table may give of a wheel."""

    role: str
    quantity: Quantity
    wheel_unit: str | None
    is_speed: bool
    words: str | None
    """A pattern for the words that name it in a header with no unit, if any do."""
    is_step: bool = False
    """Whether a row has what was rolled since the row before, and not the sum so far."""


_TICK_UNITS = "tick", "ticks", "count", "counts", "pulse", "pulses"
_TICKS = Quantity(dict.fromkeys(_TICK_UNITS, 1.0))
_TICK_RATE = Quantity({f"{unit}/s": 1.0 for unit in _TICK_UNITS})
_ROTATION = Quantity({**ANGLE.units, "rev": math.tau})
_TICK_WORDS, _TRAVEL_WORDS = "ticks?|counts?|pulses?", "travel|dist(ance)?|pos(ition)?|odo(meter)?|"
_MEASURES = (
    _Measure("tick_step", _TICKS, "ticks", False, _TICK_WORDS, is_step=True),
    _Measure("travel_step", LENGTH, None, False, _TRAVEL_WORDS, is_step=True),
    _Measure("tick_rate", _TICK_RATE, "ticks", True, "(tick|count|pulse)(rate|spersec(ond)?)"),
    _Measure("rate", ANGULAR_RATE, "rad", True, None),
    _Measure("angle", _ROTATION, "rad", False, None),
    _Measure("ticks", _TICKS, "ticks", False, _TICK_WORDS),
    _Measure("speed", SPEED, None, True, "speed|vel(ocity)?|v"),
    _Measure("travel", LENGTH, None, False, _TRAVEL_WORDS),
)
"""Those that only a unit tells apart come first."""
_ANY_WORDS = "|".join(["rate|angle|omega|w", *(m.words for m in _MEASURES if m.words)])
_STEP_WORDS = "delta|diff|inc(r(ement)?)?s?|steps?"
_FEWEST_ROWS = 20
_STILL_TICKS, _STILL_M = 200, 0.1
"""Counters that stay within these over a whole log may be steps. All three are chosen."""
_STEERING = Column("steering", ANGLE, "steer(ing)?(ang(le)?)?")


def _column(wheel: str, measure: _Measure) -> Column:
    """`wheel` is "left", "right", or "wheel" for the one that a steered vehicle measures."""

    def headers(words: str) -> str:
        part = "(rear|wheel|motor|enc(oder)?)*"
        step, side = f"({_STEP_WORDS})", f"({wheel}|{wheel[0]})"
        if measure.is_step:
            part = f"(rear|wheel|motor|enc(oder)?|{step})*"
        named = f"(?=.){part}({words})"
        if wheel != "wheel":
            named = f"{part}{side}{part}({words})|{part}({words}){part}{side}"
        return f"d({named})|(?=.*{step})({named}){step}?" if measure.is_step else named

    plain = headers(measure.words) if measure.words else "(?!)"
    role = f"{wheel}_{measure.role}"
    return Column(role, measure.quantity, plain, headers_with_unit=headers(_ANY_WORDS))


def _summed(wheels: int, sample: TableSample) -> Floats:
    rows = sample.rows.copy()
    rows[:, :wheels] = rows[:, :wheels].cumsum(axis=0)
    return rows


def _counters(roles: list[str], sample: TableSample) -> Floats:
    """Steps under a counter's header would leave the robot trembling on one spot."""
    counts, is_ticks = sample.rows[:, : len(roles)], roles[0].endswith("ticks")
    if len(counts) < _FEWEST_ROWS or sample.declared.intersection(roles) or not counts.any():
        return sample.rows
    changes, span = np.diff(counts, axis=0), np.ptp(counts, axis=0).max()
    signs = np.sign(changes.T[changes.T != 0])
    # A counter, even one that wraps, mostly goes on in one direction. Steps go up and down.
    dithers = len(signs) >= _FEWEST_ROWS and abs(signs.mean()) < 0.3 < np.mean(np.diff(signs) != 0)
    dithers = dithers and span < np.abs(changes).sum(axis=0).max() / 3
    dithers = dithers and np.mean(np.abs(changes) > span / 2) < 0.05
    still, largest = _STILL_TICKS if is_ticks else _STILL_M, np.abs(counts).max()

    def keys(names: list[str]) -> str:
        pairs = zip(names, map(sample.headers.get, roles), strict=True)
        return " ".join(f"--set {sample.key}.columns.{name}={header}" for name, header in pairs)

    if dithers and span > max(largest / 5, still / 50):
        log.warning(
            f"{sample.file}: the wheels' numbers go up and down, and are read as each row's own "
            f"travel; if they are sums, {keys(roles)}"
        )
        return _summed(len(roles), sample)
    if span < still and largest < 10 * still and not (len(signs) and abs(signs.mean()) == 1):
        steps = [f"{role.removesuffix('s')}_step" for role in roles]
        log.warning(
            f"{sample.file}: the wheels' numbers hardly change, so the robot stands; if they are "
            f"each row's own travel and not sums, {keys(steps)}"
        )
    return sample.rows


def travel_formats(undeclared: Callable[[TableSample], dict[str, Any]]) -> list[ReadingFormat]:
    def declare(gives: type[Travel], output: str, names: tuple[str, str]) -> ReadingFormat:
        def form(measure: _Measure) -> TableForm:
            columns = _column("wheel", measure), _STEERING
            if gives is WheelTravel:
                columns = _column("left", measure), _column("right", measure)
            unit = (("wheel_unit", measure.wheel_unit),) if measure.wheel_unit else ()
            decoder = partial(TravelSteps, gives, are_speeds=measure.is_speed)
            wheels = [column.name for column in columns if column is not _STEERING]
            vet = None
            if measure.is_step:
                vet = partial(_summed, len(wheels))
            elif measure.role in ("ticks", "travel"):
                vet = partial(_counters, wheels)
            implies = ("output", output), *unit
            return TableForm(columns, decoder, undeclared, implies=implies, vet=vet)

        layout = Layout(
            (*map(Column, names), Column("duration", DURATION)),
            lambda travel: (*(getattr(travel, name) for name in names), travel.duration),
            lambda time, sensor, rows: gives(time, sensor, *rows[0].tolist()),
        )
        serial = SerialForm(TravelSum, partial(TravelSteps, gives))
        return ReadingFormat(gives, layout, tuple(map(form, _MEASURES)), serial)

    return [
        declare(WheelTravel, "wheels", ("left", "right")),
        declare(SteeredTravel, "steering", ("distance", "steering")),
    ]
