"""Rows that are appended one at a time, and read as whole columns."""

from typing import TYPE_CHECKING, Any

import numpy as np

from driftcore.arrays import Ints, Mask


class Table:
    def __init__(self, **defaults: Any) -> None:
        """Each column's default gives its shape and its type."""
        self._columns = {name: np.array([default] * 16) for name, default in defaults.items()}
        self._defaults = defaults
        self._resize(0)

    def __len__(self) -> int:
        return self._count

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> np.ndarray:
            """A view of a column, which lasts until a row is added or removed."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy of a view is no view of the copied column."""
        vars(self).update(state)
        self._resize(self._count)

    def append(self, **row: Any) -> None:
        count, row = self._count, self._defaults | row
        for name, column in self._columns.items():
            if count == len(column):
                column = self._columns[name] = np.concatenate([column, column])
            column[count] = row[name]
        self._resize(count + 1)

    def remove(self, which: Ints | Mask) -> None:
        """It takes time in proportion to the rows from the first of them on."""
        gone = np.flatnonzero(which) if which.dtype == bool else which
        if len(gone):
            rest = np.setdiff1d(np.arange(first := gone.min(), self._count), gone)
            self._resize(int(first) + len(rest))
            for column in self._columns.values():
                column[first : self._count] = column[rest]

    def _resize(self, count: int) -> None:
        self._count = count
        for name, column in self._columns.items():
            setattr(self, name, column[:count])
