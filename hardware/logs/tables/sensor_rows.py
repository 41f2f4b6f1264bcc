"""The rows of a table that belong to one sensor, and the readings that they make."""

import math
from collections.abc import Iterator

import numpy as np

from driftcore.arrays import Floats, Ints, Mask
from driftcore.sensors import Reading
from driftcore.sensors.kind import Column, TableForm, TableSample
from hardware.logs.tables.columns import Columns


class SensorRows:
    """In a list, rows that share a stamp are one frame, and a stamp alone is an empty frame."""

    def __init__(self, form: TableForm, columns: Columns, times: Floats, is_ours: Mask) -> None:
        self.form = form
        values = np.column_stack([columns.take(role, math.nan) for role in form.columns])
        needed = values[:, [role.default is None for role in form.columns]]
        self.is_filled: Mask = is_ours & np.all(np.abs(needed) < 1e12, axis=1)
        self.is_blank: Mask = is_ours & np.all(np.isnan(needed), axis=1)
        for role, cells in zip(form.columns, values.T, strict=True):
            if role.default is not None:
                cells[np.isnan(cells)] = role.default
            if role.is_id:
                for row in np.flatnonzero((cells % 1 > 0) | (np.abs(cells) >= 2**53)):
                    problem = f"the {role.name} {cells[row]} should be a whole number"
                    raise columns.table.error(row, problem)
        self._times, self._values = times, values
        self._columns = columns
        if form.vet:
            values[self.is_filled] = form.vet(self.sample())

    def fill(self, role: Column, times: Floats, values: Floats) -> None:
        """Interpolate an optional column from another table, within that table's span."""
        is_given = np.isfinite(values)
        if is_given.any():
            found = np.interp(self._times, times[is_given], values[is_given], math.nan, math.nan)
            self._values[:, self.form.columns.index(role)] = found

    def sample(self) -> TableSample:
        columns, table = self._columns, self._columns.table
        found = list(filter(columns.has, self.form.columns))
        return TableSample(
            str(table.path),
            self._values[self.is_filled],
            frozenset(role.name for role in found),
            {role.name: columns.header(role) for role in found},
            frozenset(role.name for role in found if columns.states_unit(role)),
            table.lines[self.is_filled],
            columns.key,
            frozenset(role.name for role in found if columns.is_declared(role)),
        )

    def readings(self, sensor: str, *, keeps_blanks: bool) -> Iterator[Reading]:
        is_list, decode = self.form.is_list, self.form.decoder(sensor)
        rows = np.flatnonzero(self.is_filled | (self.is_blank & (is_list and keeps_blanks)))
        for time, numbers in self._frames(rows) if is_list else self._single_rows(rows):
            if (reading := decode(time, numbers)) is not None:
                yield reading

    def _single_rows(self, rows: Ints) -> Iterator[tuple[float, Floats]]:
        return ((self._times.item(row), self._values[row]) for row in rows)

    def _frames(self, rows: Ints) -> Iterator[tuple[float, Floats]]:
        starts = np.flatnonzero(np.diff(self._times[rows])) + 1
        for frame in np.split(rows, starts) if len(rows) else ():
            yield self._times.item(frame[0]), self._values[frame[self.is_filled[frame]]].ravel()
