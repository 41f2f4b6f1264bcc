"""A table as a source."""

import heapq
import re
from collections.abc import Iterator
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from driftcore.arrays import Floats, Mask
from driftcore.errors import InputError, log
from driftcore.geometry.trajectory import Trajectory, Truth, yaw_to_quaternion
from driftcore.interfaces.source import Channel, Source
from driftcore.io.tables import read_table
from driftcore.sensors import Imu, Reading
from driftcore.sensors.kind import TableForm, required
from driftcore.sensors.registry import KINDS, READING_FORMATS, reading_type_of
from driftcore.sensors.rig import Rig, SensorTables, build_rig
from hardware.logs.tables.columns import (
    NANOSECONDS,
    SENSOR,
    TIME,
    TRUE_POSITION,
    TRUE_QUATERNION,
    TRUE_YAW,
    Columns,
    NoSuchColumnError,
    TableOptions,
    table_forms,
)
from hardware.logs.tables.sensor_rows import SensorRows
from hardware.true_poses import TRUTH, TruePath, TruePose


class NoReadingsError(InputError):
    """A file is whole, and holds nothing that is known."""


class TableLog(Source):
    """With no sensors declared, there is one for each kind of reading that the headers show."""

    def __init__(
        self,
        path: Path,
        options: TableOptions,
        declared: SensorTables | None = None,
        key: str = "source",
    ) -> None:
        self._path, self._options, self._key = path, options, key
        self._columns, times = _in_time_order(path, options, key)
        self._times, self._truth = times, self._read_truth(times)
        self._sensors: dict[str, SensorRows] = {}
        self._joined: list[Channel] = []
        if declared:
            tables = {name: self._declared(name, keys, times) for name, keys in declared.items()}
        else:
            tables = self._recognized(times)
        super().__init__(build_rig(tables, str(path)))
        self._check(times)

    def rename(self, sensor: str, name: str) -> None:
        self._sensors[name] = self._sensors.pop(sensor)
        self.rig = Rig(sensors={name if n == sensor else n: s for n, s in self.rig.sensors.items()})

    def add_accelerometer(self, other: "TableLog | Path") -> bool:
        """Give a gyro that has no forces those in `other`, if it has any."""
        roles = [role for role in READING_FORMATS[Imu].tables[0].columns if "accel" in role.name]
        if "imu" not in self._sensors or self._columns.has(*roles):
            return False
        if isinstance(other, TableLog):
            columns, times = other._columns, other._times
        else:
            try:
                columns, times = _in_time_order(other, self._options, self._key)
            except (NoReadingsError, NoSuchColumnError):
                return False
        if not columns.has(*roles):
            return False
        for role in roles:
            self._sensors["imu"].fill(role, times, columns.take(role))
        if isinstance(other, Path):
            self._joined = [
                Channel(f"{other.name}: {header}", "column", None, columns.uses.get(place))
                for place, header in enumerate(columns.headers)
            ]
        return True

    def raw_readings(self) -> Iterator[Reading]:
        is_shared = len({rows.form for rows in self._sensors.values()}) > 1
        each = (rows.readings(s, keeps_blanks=not is_shared) for s, rows in self._sensors.items())
        return heapq.merge(*each, key=attrgetter("time"))

    def truth(self) -> Truth:
        return Truth(self._truth)

    def channels(self) -> list[Channel]:
        columns = self._columns
        return [
            Channel(header or f"column {place + 1}", "column", None, use, self._why_unused(place))
            for place, header in enumerate(columns.headers)
            for use in [columns.uses.get(place)]
        ] + self._joined

    def _why_unused(self, place: int) -> str | None:
        """For a column whose header is known, what the nearest kind of reading lacks."""
        columns = self._columns
        if place in columns.uses:
            return None
        lacks = [
            (sum(map(columns.has, needs)) / len(needs), gives.label, needs)
            for gives, form in table_forms()
            if (needs := required(form.columns))
            and any(columns.is_at(role, place) for role in needs)
        ]
        if not lacks:
            return None
        _, label, needs = max(lacks, key=lambda lack: lack[0])
        if missing := [role.name for role in needs if not columns.has(role)]:
            return f"would give {label} beside a column of {' and '.join(missing)}"
        return f"could give {label}, but other columns were taken or the rig has no such sensor"

    def _declared(self, sensor: str, keys: dict[str, Any], times: Floats) -> dict[str, Any]:
        """Find the rows of a sensor that a rig file declares, and return its keys."""
        columns, gives = self._columns, reading_type_of(keys)
        forms = READING_FORMATS[gives].tables
        if "output" not in keys:  # The table may show which it is.
            formats = KINDS[keys["kind"]].formats
            forms += tuple(f for other in formats for f in other.tables if f.implies)
        if not forms:
            raise InputError(f"{self._path}: a table cannot hold the {gives.label} of {sensor!r}")
        form = next(filter(self._fits, forms), None)
        if form is None:
            usual = (form for form in forms if len(form.implies) < 2)
            needs = (", ".join(role.name for role in required(form.columns)) for form in usual)
            raise InputError(
                f"{self._path}: {sensor!r} needs the columns {' or '.join(needs)}; "
                + self._how_to_name(forms[0])
            )
        self._sensors[sensor] = SensorRows(form, columns, times, self._rows_of(sensor))
        # The values are in SI once a header's unit is applied, and must not be scaled twice.
        return (
            keys
            | dict(form.implies)
            | dict(
                role.unit_key
                for role in form.columns
                if role.unit_key and role.unit_key[0] in keys and columns.states_unit(role)
            )
        )

    def _rows_of(self, sensor: str) -> Mask:
        """A column of names shares the rows out among the sensors."""
        columns = self._columns
        if not columns.has(SENSOR):
            return np.ones(len(columns.table), dtype=bool)
        names = columns.table.words(columns.place(SENSOR))
        if not (names == sensor).any():
            raise InputError(
                f"{self._path}: no row is of {sensor!r}; call the rig's sensors as the table "
                f"does: {', '.join(np.unique(names)[:10])}"
            )
        return names == sensor

    def _recognized(self, times: Floats) -> SensorTables:
        """Find the sensors that the headers show, and return their keys."""
        columns, tables, seen, advice = self._columns, SensorTables(), set(), []
        for gives, form in table_forms():
            if gives in seen or not self._fits(form) or form is not self._best_alternative(form):
                continue
            if any(map(columns.is_taken, required(form.columns))):
                continue  # An earlier kind has a role of the same name, and has its column.
            if isinstance(form.undeclared, str):
                advice.append(form.undeclared)
                continue
            rows = SensorRows(form, columns, times, np.ones(len(times), dtype=bool))
            if columns.has(SENSOR):
                names = np.unique(columns.table.words(columns.place(SENSOR))[rows.is_filled])
                if len(names) > 1:
                    raise InputError(
                        f"{self._path}: has the {gives.label} of several sensors "
                        f"({', '.join(names[:5])}); declare them in a rig file"
                    )
            keys = form.undeclared(rows.sample()) | dict(form.implies)
            if (
                keys["kind"] == "compass"
                and "gnss" in tables
                and "heading" not in self._options.units
            ):
                log.warning(
                    f"{self._path}: the heading is read as counter-clockwise from east; for a "
                    f"receiver's course, --set {self._key}.units.heading=-0.0174533 "
                    "--set rig.compass.mount.yaw_deg=-90"
                )
            tables[keys["kind"]], self._sensors[keys["kind"]] = keys, rows
            seen.update(KINDS[keys["kind"]].reading_types)
        if not tables and advice:
            raise NoReadingsError(f"{self._path}: {advice[0]}")
        if not tables and self._truth is None:
            forms = (form for _, form in table_forms())
            nearest = max(forms, key=lambda form: sum(map(columns.has, required(form.columns))))
            raise NoReadingsError(
                f"{self._path}: has no columns that Driftlab knows as readings; "
                + self._how_to_name(nearest)
            )
        return tables

    def _fits(self, form: TableForm) -> bool:
        return self._columns.has(*required(form.columns))

    def _best_alternative(self, form: TableForm) -> TableForm:
        """Of the forms that require the same columns, the one that the table has most columns of.

        The file's name breaks a tie, and then the registry's order.
        """

        def evidence(other: TableForm) -> tuple[int, bool]:
            is_named = other.file_name and re.search(other.file_name, self._path.stem, re.I)
            return sum(map(self._columns.has, other.columns)), bool(is_named)

        needs = required(form.columns)
        return max((f for _, f in table_forms() if required(f.columns) == needs), key=evidence)

    def _how_to_name(self, form: TableForm) -> str:
        headers = ", ".join(filter(None, self._columns.headers))[:200] or "no header"
        needs = required(form.columns)
        role = next((role for role in needs if not self._columns.has(role)), needs[0])
        return f"it has {headers}; name them, as --set {self._key}.columns.{role.name}=2"

    def _read_truth(self, times: Floats) -> Trajectory | None:
        columns = self._columns
        if columns.has(*TRUE_QUATERNION):
            turns = np.column_stack([columns.take(role) for role in TRUE_QUATERNION])
        elif columns.has(*TRUE_POSITION[:2], TRUE_YAW):
            with np.errstate(invalid="ignore"):
                turns = yaw_to_quaternion(columns.take(TRUE_YAW))
        elif columns.has(*TRUE_POSITION[:2]):
            turns = np.tile([0.0, 0.0, 0.0, 1.0], (len(times), 1))
        else:
            return None
        path, places = TruePath(), [columns.take(role, 0.0) for role in TRUE_POSITION]
        for time, *numbers in np.column_stack([times, *places, turns]).tolist():
            path.add(TruePose(time, TRUTH, tuple(numbers)))
        truth = path.trajectory()
        if truth is None:
            log.warning(f"{self._path}: no row has a whole true pose, so its truth is not used")
        elif not (columns.has(*TRUE_QUATERNION) or columns.has(TRUE_YAW)):
            return Trajectory.of_positions(truth.times, truth.positions)
        return truth

    def _check(self, times: Floats) -> None:
        is_used = np.zeros(len(times), dtype=bool)
        for rows in self._sensors.values():
            is_used |= rows.is_filled | (rows.is_blank & rows.form.is_list)
            steps = np.diff(np.unique(times[rows.is_filled]))
            period = float(np.median(steps)) if len(steps) else 0.0
            if period >= rows.form.longest_period_s and not self._columns.states_unit(TIME):
                raise InputError(
                    f"{self._path}: the rows are {period:g} apart, so the time seems not "
                    f"to be in seconds; say what it is, as --set {self._key}.units.time=ms"
                )
        for name, rows in self._sensors.items():
            if not (rows.is_filled.any() or rows.form.is_list) and len(self._sensors) > 1:
                log.warning(f"{self._path}: no row has all the columns of {name!r}")
        if self._truth is not None:  # A row may hold the truth alone.
            is_blank = np.all([rows.is_blank for rows in self._sensors.values()], axis=0)
            is_used |= is_blank & np.isin(times, self._truth.times)
        if self._sensors:
            self._columns.table.without(~is_used, "with an empty cell or no sensor of the rig")


def _in_time_order(path: Path, options: TableOptions, key: str) -> tuple[Columns, Floats]:
    table = read_table(path, with_text=True)
    columns = Columns(table, options, key)
    if not len(table) or not columns.has(TIME):
        problem = "has no column that is headed as the time" if len(table) else "has no rows"
        raise NoReadingsError(
            f"{path}: {problem}; give it a header such as time,gyro_x,gyro_y,gyro_z, or name "
            f"the columns, as --set {key}.columns.time=1"
        )
    times = columns.take(TIME) + columns.take(NANOSECONDS, 0.0) / 1e9
    rows = table.order_by(times)
    columns.table = table.rows(rows)
    return columns, times[rows]
