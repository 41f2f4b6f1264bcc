"""The declaration of a sensor kind: its rig entry, and how its readings are written as numbers.

Rigs, scenarios, tables, recordings, the serial protocol and `inspect` know a kind by this alone.
"""

import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from driftcore.arrays import Floats, Ints
from driftcore.errors import unknown
from driftcore.sensors.base import Picture, Reading, Sensor
from driftcore.sensors.quantities import NUMBER, Quantity

Decoder = Callable[[float, Floats], Reading | None]
"""Turns one sensor's times and numbers into readings. It may remember the ones before."""
Encoder = Callable[[Any], Iterable[float]]
"""Turns one sensor's readings into numbers. It may remember the ones before."""


class Column(NamedTuple):
    """One number of a reading. Users know its name as a *role*, in `columns` and `units`."""

    name: str
    quantity: Quantity = NUMBER
    headers: str = ""
    """A pattern for a table's header, in lower case, with no unit and only letters and digits.

    By default the header is the name.
    """
    default: float | None = None
    """The value where it is left out. A column with no default is required."""
    is_id: bool = False
    """Whether its values must be whole numbers."""
    unit_key: tuple[str, str] | None = None
    """A rig key that states its unit, and the value of that key which means SI."""
    headers_with_unit: str = ""
    """A pattern for further headers, which fit only if they state a unit of the quantity."""
    words: tuple[tuple[str, float], ...] = ()
    """Patterns for words that its cells may hold, in any case, and the number that each means."""


def required(columns: Iterable[Column]) -> tuple[Column, ...]:
    return tuple(column for column in columns if column.default is None)


@dataclass(frozen=True)
class Layout:
    """A reading as rows of numbers, with nothing lost."""

    columns: tuple[Column, ...]
    """The optional ones come last."""
    to_columns: Callable[[Any], tuple[Any, ...]]
    """Gives a number for each column of a reading, or an array if it is a list."""
    from_rows: Callable[[float, str, Floats], Reading]
    """Makes a reading from its time, its sensor's name and an array (rows, columns)."""
    is_list: bool = False
    """Whether a reading has a row for each of any number of things, and not just one row."""

    def __post_init__(self) -> None:
        needed = required(self.columns)
        if not needed or self.columns[: len(needed)] != needed:
            raise ValueError("a layout needs its required columns first, and at least one")

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.columns)

    def flatten(self, reading: Reading) -> Floats:
        """The reading's numbers, row after row."""
        return np.array(self.to_columns(reading), dtype=float).T.ravel()

    def restore(self, sensor: str, time: float, numbers: Floats) -> Reading:
        """The inverse of `flatten`. A ValueError says what is wrong with the numbers.

        A single row may leave out all of its optional columns.
        """
        width = len(self.columns)
        if len(numbers) % width if self.is_list else len(numbers) != width:
            if self.is_list or len(numbers) + len(self._defaults) != width:
                each = " for each item" * self.is_list
                raise ValueError(f"has {len(numbers)} values, not {', '.join(self.names)}{each}")
            numbers = np.concatenate((numbers, self._defaults))
        rows = numbers.reshape(-1, width)
        for place in self._id_places:
            ids = rows[:, place]
            if not np.all((np.abs(ids) < 2**53) & (ids == np.round(ids))):
                raise ValueError("ids should be whole numbers")
        return self.from_rows(time, sensor, rows)

    def summarize(self, reading: Reading) -> dict[str, ArrayLike]:
        """The reading's columns in the units that `inspect` shows, each by its name and unit."""
        shown: dict[str, ArrayLike] = {}
        for column, values in zip(self.columns, self.to_columns(reading), strict=True):
            unit = column.quantity.shown_in
            label = f"{column.name} {unit}".strip()
            shown[label] = np.divide(values, column.quantity.units.get(unit, 1))
        return shown

    def decoder(self, sensor: str) -> Decoder:
        return functools.partial(self.restore, sensor)

    @functools.cached_property
    def _defaults(self) -> Floats:
        return np.array([column.default for column in self.columns if column.default is not None])

    @functools.cached_property
    def _id_places(self) -> list[int]:
        return [place for place, column in enumerate(self.columns) if column.is_id]


class SerialForm(NamedTuple):
    """The numbers of a serial line, after the sensor's name and the time."""

    encoder: Callable[[], Encoder]
    """Makes the encoder for one sensor."""
    decoder: Callable[[str], Decoder]
    """Makes the decoder for a sensor's name. A new one is made when the device restarts."""


class TableSample(NamedTuple):
    """What a table shows of one sensor."""

    file: str
    rows: Floats
    """(n, columns) in SI units."""
    found: frozenset[str]
    """The names of the columns that the table has."""
    headers: Mapping[str, str]
    """The header of each of those, or else its number."""
    stated: frozenset[str]
    """Those of them whose unit is stated."""
    lines: Ints
    """The line of each row."""
    key: str
    """Where the table's `columns` and `units` are set, such as "source"."""
    declared: frozenset[str] = frozenset()
    """The names of the columns that `columns` gives."""


class TableForm(NamedTuple):
    """One way for a table to hold one type of reading."""

    columns: tuple[Column, ...]
    decoder: Callable[[str], Decoder]
    """Makes the decoder for a sensor's name."""
    undeclared: Callable[[TableSample], dict[str, Any]] | str
    """Gives the rig keys, with `kind`, of a sensor that no rig file declares.

    Where they cannot be guessed, this is the advice to the user instead.
    """
    is_list: bool = False
    """Whether the rows that share a stamp are one reading."""
    longest_period_s: float = 10.0
    """Rows that are this far apart suggest that the time is not in seconds. It is chosen."""
    file_name: str = ""
    """A pattern for a file's name, which picks this among forms that require the same columns."""
    implies: tuple[tuple[str, Any], ...] = ()
    """The rig keys that follow from a table's having this form."""
    vet: Callable[[TableSample], Floats] | None = None
    """Gives the rows as they are to be read. An InputError says why they cannot be."""

    @classmethod
    def of(
        cls, layout: Layout, undeclared: Callable[[TableSample], dict[str, Any]] | str, **more: Any
    ) -> "TableForm":
        """The form that has the columns of `layout`."""
        # A list has no rows while nothing is in view, so a longer period is chosen for it.
        usual: dict[str, Any] = {"longest_period_s": 30.0} if layout.is_list else {}
        return cls(layout.columns, layout.decoder, undeclared, layout.is_list, **usual | more)


@dataclass(frozen=True)
class ReadingFormat:
    """How one type of reading is stored, sent and summarized."""

    reading: type[Reading]
    layout: Layout | None = None
    """What a recording stores. A `Picture` has none, and is stored as an image."""
    tables: tuple[TableForm, ...] = ()
    """The first whose columns a table has is used."""
    serial: SerialForm | None = None
    """By default a serial line has the numbers of the layout."""
    quantities: Callable[[Any, Any], Mapping[str, ArrayLike]] | None = None
    """What `inspect` shows of a calibrated reading and its sensor, each by its name and unit.

    By default these are the columns of the layout.
    """
    is_intermittent: bool = False
    """Whether a working device may send none while it sees nothing.

    A live robot is not stopped by the silence of such a sensor.
    """

    def __post_init__(self) -> None:
        if self.layout is None and not issubclass(self.reading, Picture):
            raise ValueError(f"{self.reading.__name__} needs a layout, to be recorded")

    def serial_form(self) -> SerialForm | None:
        """None if a serial link cannot carry it."""
        if self.serial or (layout := self.layout) is None:
            return self.serial
        return SerialForm(lambda: layout.flatten, layout.decoder)

    def summarize(self, reading: Reading, sensor: Sensor) -> Mapping[str, ArrayLike]:
        if self.quantities:
            return self.quantities(reading, sensor)
        return self.layout.summarize(reading) if self.layout else {}


def kind_name(sensor: type[Sensor]) -> str:
    """The default of its field `kind`."""
    name = getattr(sensor.model_fields.get("kind"), "default", None)
    if not isinstance(name, str):
        raise ValueError(f'{sensor.__name__} needs a field such as kind: Literal["x"] = "x"')
    return name


class SensorKind(NamedTuple):
    """All that the layers above need to know of a kind of sensor, apart from its models."""

    sensor: type[Sensor]
    """The rig entry."""
    formats: tuple[ReadingFormat, ...]
    """One for each type of reading that it can give."""

    @property
    def name(self) -> str:
        return kind_name(self.sensor)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The values of its key `output`, if it has one, which chooses the type of reading."""
        field = self.sensor.model_fields.get("output")
        return get_args(field.annotation) if field else ()

    @property
    def reading_types(self) -> list[type[Reading]]:
        """Every type of raw reading that it can send."""
        return [self.sends({"output": output}) for output in self.outputs] or [self.sends({})]

    def sends(self, keys: Mapping[str, Any]) -> type[Reading]:
        """The type of raw reading, from keys not yet checked; a ValueError if they are bad."""
        if "output" not in keys or not self.outputs:
            return self.sensor.model_construct().sends
        if keys["output"] not in self.outputs:
            raise ValueError(unknown("output", keys["output"], self.outputs))
        return self.sensor.model_construct(output=keys["output"]).sends
